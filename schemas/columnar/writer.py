"""Writes many records whose first fields differ and whose last fields are shared."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from operator import add, getitem
from typing import Any, NamedTuple

import numpy as np
from fastavro import parse_schema
from numpy.typing import NDArray

from ..avro_schemas import Schema, fields_of, record_of, write_avro
from ..memo import Memo
from .walker import Numbers, Spans, windows


class ByteColumn(NamedTuple):
    """Some bytes for each record: the first `sizes` bytes of each row. A single row stands for all of them."""

    table: NDArray[np.uint8]
    sizes: Numbers

    @staticmethod
    def of(values: Sequence[bytes]) -> "ByteColumn":
        sizes = np.fromiter(map(len, values), np.int64, len(values))
        width = int(sizes.max(initial=1))
        return ByteColumn(np.array(values, f"S{width}").view(np.uint8).reshape(-1, width), sizes)

    @staticmethod
    def of_texts(texts: NDArray[np.bytes_]) -> "ByteColumn":
        return ByteColumn(texts.view(np.uint8).reshape(len(texts), texts.itemsize), np.strings.str_len(texts))

    @staticmethod
    def only_where(flags: NDArray[np.bool_], text: bytes) -> "ByteColumn":
        """The text where a flag is set, and nothing elsewhere."""
        return ByteColumn.of([b"", text]).take(flags.astype(np.int64))

    def take(self, rows: Numbers) -> "ByteColumn":
        return ByteColumn(self.table.take(rows, axis=0), self.sizes.take(rows))

    def last(self, count: int) -> "ByteColumn":
        """The last bytes of each row. None may be shorter."""
        return _shifted(self.table, self.sizes - count, np.full_like(self.sizes, count))


class ColumnWriter:
    """Encodes records of one schema as a head and a tail.

    The **head** is every field up to the last that is `varying`. The rest is the **tail**, which callers keep.

    A column is an array of numbers or flags; of whole units for a decimal; or, for a string, the `ByteColumn`s that
    make it up. Any other value is the same in each record. A field that is not given takes the schema's default.
    """

    def __init__(self, schema: Schema, varying: Collection[str]) -> None:
        fields = fields_of(schema)
        size = 1 + max(at for at, field in enumerate(fields) if field["name"] in varying)
        self._head = fields[:size]
        self._encoded = {
            field["name"]: Memo(partial(write_avro, parse_schema(field["type"])), 20_000) for field in fields
        }
        self.tail_schema = record_of(fields[size:])
        self.tail_fields = [field["name"] for field in fields[size:]]
        self._tail_types = [field["type"] for field in fields[size:]]
        self._tail_defaults = [field.get("default") for field in fields[size:]]
        self._tail_encoded = [self._encoded[name] for name in self.tail_fields]

    def tail(self, values: Mapping[str, Any]) -> bytes:
        """Encodes the shared fields."""
        return b"".join(self._tail_parts(values))

    def tail_with_gaps(self, values: Mapping[str, Any], decimals: Sequence[str]) -> bytes:
        """The same as a `%` format that takes the `decimal_bytes` of these fields, which are in the schema's order."""
        assert list(decimals) == [name for name in self.tail_fields if name in decimals]
        parts = []
        for name, kind, encoded in zip(self.tail_fields, self._tail_types, self._tail_parts(values), strict=True):
            if name not in decimals:
                parts.append(encoded.replace(b"%", b"%%"))
            elif isinstance(kind, list):
                parts.append(encoded[:1] + b"%b")  # The union's branch stays.
            else:
                parts.append(b"%b")
        return b"".join(parts)

    def _tail_parts(self, values: Mapping[str, Any]) -> Iterator[bytes]:
        """Most values recur from tail to tail, so fastavro's encoding of each is kept. The loops run in C."""
        in_order = map(values.get, self.tail_fields, self._tail_defaults)
        return map(getitem, self._tail_encoded, in_order)

    def records(self, header: bytes, columns: Mapping[str, Any], tails: list[bytes]) -> list[bytes]:
        """Encodes the heads, and puts each before its tail."""
        parts: list[ByteColumn] = []
        constant = header
        for field in self._head:
            column = columns.get(field["name"], field.get("default"))
            if not isinstance(column, np.ndarray | tuple):
                constant += self._encoded[field["name"]][column]
                continue
            if constant:
                parts.append(ByteColumn.of([constant]))
                constant = b""
            parts += _encoded(field["type"], column)
        if constant:
            parts.append(ByteColumn.of([constant]))
        return _joined(parts, tails)


def decimal_bytes(units: int) -> bytes:
    """One decimal as fastavro writes it: its length, which is zigzag-coded, and then its two's complement."""
    size = units.bit_length() // 8 + 1
    return (2 * size).to_bytes() + units.to_bytes(size, signed=True)


def _encoded(schema: Schema, column: Any) -> list[ByteColumn]:
    match schema if isinstance(schema, str) else schema.get("logicalType", schema["type"]):
        case "int" | "long" | "date":
            return [_longs(column)]
        case "boolean":
            return [ByteColumn(column.astype(np.uint8).reshape(-1, 1), np.ones(1, np.int64))]
        case "string" | "bytes":
            return [_longs(sum(part.sizes for part in column)), *column]
        case "decimal":
            return _encoded("bytes", [_twos_complement(column)])
    raise TypeError(f"{schema} cannot vary by record")


def _longs(numbers: Any) -> ByteColumn:
    """Avro's variable-length zigzag coding, for numbers of less than 63 bits."""
    numbers = numbers.astype(np.int64, copy=False)
    rest = (numbers << 1) ^ (numbers >> 63)
    table = np.empty((len(rest), (int(rest.max(initial=1)).bit_length() + 6) // 7 or 1), np.uint8)
    sizes = np.ones(len(rest), np.int64)
    for column in table.T:
        is_followed = rest > 0x7F
        column[:] = rest.astype(np.uint8) | is_followed * np.uint8(0x80)
        sizes += is_followed
        rest >>= 7
    return ByteColumn(table, sizes)


def digits(numbers: Numbers) -> ByteColumn:
    """Numbers from zero up, as text."""
    width = len(str(numbers.max(initial=0)))
    table = np.empty((len(numbers), width), np.uint8)
    sizes = np.ones(len(numbers), np.int64)
    for column in table.T[::-1]:
        higher = numbers // 10
        column[:] = numbers - 10 * higher + ord("0")
        sizes += higher > 0
        numbers = higher
    return _shifted(table, width - sizes, sizes)


def _twos_complement(numbers: NDArray[Any]) -> ByteColumn:
    """Numbers beyond 63 bits come as an array of Python integers."""
    magnitudes = abs(numbers)
    width = int(magnitudes.max(initial=0)).bit_length() // 8 + 1
    table = np.empty((len(numbers), width), np.uint8)
    sizes = np.ones(len(numbers), np.int64)
    for place, column in enumerate(table.T[::-1]):
        column[:] = (numbers >> 8 * place) & 0xFF
        if place:
            sizes += magnitudes >= 1 << (8 * place - 1)
    return _shifted(table, width - sizes, sizes)


def _shifted(table: NDArray[np.uint8], starts: Numbers, sizes: Numbers) -> ByteColumn:
    """Moves to the left bytes that start further right in their rows."""
    count, width = table.shape
    starts = np.arange(count) * width + starts
    return ByteColumn(Spans(table.tobytes() + bytes(width), starts, starts).table(int(sizes.max(initial=1))), sizes)


def _joined(parts: Sequence[ByteColumn], tails: list[bytes]) -> list[bytes]:
    """Puts the parts of each record end to end. A part is written whole, and the next overwrites its excess."""
    room = sum(part.table.shape[1] for part in parts)
    buffer = bytearray(room * (len(tails) + 1))
    starts = np.arange(len(tails)) * room
    at = starts
    for table, sizes in parts:
        windows(buffer, table.shape[1])[at] = table.view(f"V{table.shape[1]}")[:, 0]
        at = at + sizes
    return list(map(add, Spans(bytes(buffer), starts, at).each(), tails))
