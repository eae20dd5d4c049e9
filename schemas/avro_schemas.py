"""Loads the .avsc files and names schemas by their fingerprints."""

import json
from functools import cache
from importlib.resources import files
from io import BytesIO
from typing import Any

from fastavro import parse_schema, schemaless_writer
from fastavro.schema import expand_schema, fingerprint, to_parsing_canonical_form

Schema = Any
SINGLE_OBJECT = b"\xc3\x01"
HEADER_SIZE = 10


def schema_text(topic: str) -> str:
    """The text of a topic's .avsc file. `topic` may be any of its `schema_names`."""
    return files(__package__).joinpath("avro", *f"{topic}.avsc".split("/")).read_text("utf-8")


@cache
def schema_of(topic: str) -> Schema:
    """A topic's parsed schema."""
    return parse_schema(json.loads(schema_text(topic)))


def fields_of(schema: Schema) -> list[dict[str, Any]]:
    """A record's fields, each with its type spelt out, so that it can stand alone."""
    expanded: Schema = expand_schema(schema)
    return list(expanded["fields"])


def record_of(fields: list[dict[str, Any]]) -> Schema:
    """A record schema of these fields.

    A record is its fields concatenated, so any run of its fields is a record of its own.
    """
    return parse_schema({"type": "record", "name": "Fields", "fields": fields})


def write_avro(schema: Schema, values: Any) -> bytes:
    """A record's body, with no header."""
    buffer = BytesIO()
    schemaless_writer(buffer, schema, values, disable_tuple_notation=True)
    return buffer.getvalue()


def single_object_header(schema: Schema) -> bytes:
    """The marker and fingerprint that name a schema in single-object framing."""
    return SINGLE_OBJECT + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))


@cache
def header_of(topic: str) -> bytes:
    """The single-object header of a topic's schema."""
    return single_object_header(schema_of(topic))


def logical_types(schema: Schema) -> list[tuple[str, int]]:
    """Each logical type in a schema, with its scale. A fingerprint leaves these out, so they are compared apart."""
    if isinstance(schema, list):
        return [found for branch in schema for found in logical_types(branch)]
    if not isinstance(schema, dict):
        return []
    if "logicalType" in schema:
        return [(schema["logicalType"], schema.get("scale", 0))]
    return logical_types([schema[part] for part in ("type", "fields", "items", "values") if part in schema])
