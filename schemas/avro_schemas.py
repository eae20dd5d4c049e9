"""Loads the .avsc files and names schemas by their fingerprints."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

from fastavro import parse_schema
from fastavro.schema import fingerprint, to_parsing_canonical_form

Schema = Any
SINGLE_OBJECT = b"\xc3\x01"
HEADER_SIZE = 10


def schema_text(topic: str) -> str:
    return (files(__package__) / "avro" / f"{topic}.avsc").read_text("utf-8")


@cache
def schema_of(topic: str) -> Schema:
    return parse_schema(json.loads(schema_text(topic)))


def partial_schema(topic: str, first: int, count: int) -> Schema:
    """A record is its fields concatenated, so any run of its fields is a record of its own."""
    whole = json.loads(schema_text(topic))
    return parse_schema({**whole, "fields": whole["fields"][first : first + count]})


def single_object_header(schema: Schema) -> bytes:
    return SINGLE_OBJECT + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))


@cache
def header_of(topic: str) -> bytes:
    return single_object_header(schema_of(topic))


def logical_types(schema: Schema) -> list[tuple[str, int]]:
    """What a fingerprint leaves out. Two schemas with one fingerprint still differ if a decimal's scale does."""
    if isinstance(schema, list):
        return [found for branch in schema for found in logical_types(branch)]
    if not isinstance(schema, dict):
        return []
    if "logicalType" in schema:
        return [(schema["logicalType"], schema.get("scale", 0))]
    return logical_types([schema[part] for part in ("type", "fields", "items", "values") if part in schema])
