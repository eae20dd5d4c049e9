"""Says in a producer's terms why its Avro schema cannot be read as ours: the field, and the cure."""

from collections.abc import Iterator
from typing import Any

from .avro_schemas import Schema, fields_of
from .errors import listed, quoted
from .topics import MODELS

_PROMOTIONS = {"int": ("long",), "string": ("bytes",), "bytes": ("string",)}
_DATE = '{"type": "int", "logicalType": "date"}'
_DECIMAL = '{"type": "bytes", "logicalType": "decimal", "precision": 38, "scale": 10}'
_MOST_CAUSES = 4


def mismatch(writer: Schema, ours: Schema) -> str:
    """The causes in words; empty if the two schemas' names and fields agree."""
    if not isinstance(writer, dict) or writer.get("type") != "record":
        return f"its schema is no record; write a record called {_short_name(ours)}"
    name = _short_name(writer)
    home = next((topic for topic, model in MODELS.items() if model.__name__ == name), None)
    if home and name != _short_name(ours):
        return f"it is a record of {home}, and so was sent to the wrong topic"
    return listed(_causes(writer, ours), _MOST_CAUSES, "; ")


def _causes(writer: Schema, ours: Schema) -> Iterator[str]:
    if _short_name(writer) != _short_name(ours):
        yield f"its record is called {quoted(_short_name(writer))}, so rename it {_short_name(ours)}"
    theirs = {field["name"]: field["type"] for field in fields_of(writer)}
    for field in fields_of(ours):
        name = field["name"]
        if name not in theirs:
            if "default" not in field:
                yield f"its schema has no field {name}, so add it as {_in_words(field['type'])}"
        elif not any(
            _fits(branch, wanted) for branch in _branches(theirs[name]) for wanted in _branches(field["type"])
        ):
            yield f"its field {name} is {_as_written(theirs[name])}, so make it {_in_words(field['type'])}"


def _short_name(named: Any) -> str:
    return str(named["name"]).rpartition(".")[2]


def _branches(kind: Any) -> list[dict[str, Any]]:
    """A type's alternatives other than null, each spelt as an object."""
    alternatives = kind if isinstance(kind, list) else [kind]
    spelt = [each if isinstance(each, dict) else {"type": each} for each in alternatives]
    return [each for each in spelt if each["type"] != "null"] or spelt


def _fits(theirs: dict[str, Any], ours: dict[str, Any]) -> bool:
    if theirs["type"] == "null":
        return True
    if "logicalType" in ours and theirs.get("logicalType") != ours["logicalType"]:
        return False
    if theirs["type"] == ours["type"] and "name" in ours:
        return _short_name(theirs) == _short_name(ours)
    return bool(theirs["type"] == ours["type"]) or ours["type"] in _PROMOTIONS.get(str(theirs["type"]), ())


def _as_written(kind: Any) -> str:
    first = _branches(kind)[0]
    if "name" in first:
        return f"the {first['type']} {quoted(_short_name(first))}"
    return (
        f"{quoted(first['logicalType'])} on {first['type']}" if "logicalType" in first else f"a plain {first['type']}"
    )


def _in_words(kind: Any) -> str:
    first = _branches(kind)[0]
    if first["type"] == "enum":
        return f"an enum called {_short_name(first)} with the symbols {', '.join(first['symbols'])}"
    if "name" in first:
        return f"the record {_short_name(first)}"
    return {"date": _DATE, "decimal": _DECIMAL}.get(first.get("logicalType", ""), str(first["type"]))
