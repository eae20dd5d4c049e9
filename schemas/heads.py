"""The few Avro primitives that the per-account head of a record is made of.

Heads are written by hand because there are millions of them. The shared terms behind a head go through fastavro
and pydantic, once per series.
"""

import json
import re
from functools import cache, partial
from typing import Any

from fastavro import parse_schema

from .avro_schemas import Schema, partial_schema, schema_text
from .fields import Model
from .memo import Memo
from .topics import MODELS
from .wire import M, read_avro, write_avro

LONG = rb"[\x80-\xff]{0,9}[\x00-\x7f]"
"""A pattern for any Avro long."""
_ONE_LONG = re.compile(LONG)


def long_bytes(number: int) -> bytes:
    rest = (number << 1) ^ (number >> 63)
    out = bytearray()
    while rest > 0x7F:
        out.append(rest & 0x7F | 0x80)
        rest >>= 7
    out.append(rest)
    return bytes(out)


_SIZES = Memo(long_bytes, 2000)


def sized(data: bytes) -> bytes:
    """Avro bytes, or an Avro string given as UTF-8."""
    return _SIZES[len(data)] + data


def read_long(data: bytes, at: int) -> tuple[int, int]:
    """The Avro long at `at`, and where the next field starts."""
    byte = data[at]
    if byte < 0x80:
        return (byte >> 1) ^ -(byte & 1), at + 1
    found = _ONE_LONG.match(data, at)
    if found is None:
        raise IndexError("the bytes end inside a number")
    rest = 0
    for byte in reversed(found[0]):
        rest = rest << 7 | byte & 0x7F
    return (rest >> 1) ^ -(rest & 1), found.end()


def read_sized(data: bytes, at: int) -> tuple[bytes, int]:
    size, at = read_long(data, at)
    if not 0 <= size <= len(data) - at:
        raise IndexError("the bytes end inside a string")
    return data[at : at + size], at + size


def _head_size(topic: str) -> int:
    return len(MODELS[topic].HEAD)  # type: ignore[attr-defined]


@cache
def _field_writers(topic: str) -> list[tuple[str, Memo[Any, bytes]]]:
    """Most of a series' values recur in other series, so fastavro's encoding of each is kept."""
    fields = json.loads(schema_text(topic))["fields"][_head_size(topic) :]
    return [(field["name"], Memo(partial(write_avro, parse_schema(field["type"])), 5000)) for field in fields]


def write_tail(topic: str, terms: Model) -> bytes:
    values = terms.__dict__
    return b"".join([encoded[values[name]] for name, encoded in _field_writers(topic)])


@cache
def _tail_schema(topic: str, model: type[Model]) -> Schema:
    return partial_schema(topic, _head_size(topic), len(model.model_fields))


def read_tail(topic: str, model: type[M], tail: bytes) -> M:
    """`model` has the fields that follow the head, or the first few of them."""
    return read_avro(model, tail, _tail_schema(topic, model))
