"""The Avro schema that a pydantic model implies. Run it as a module to rewrite schemas/avro/."""

import inspect
import json
from datetime import date
from decimal import Decimal
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from exdate.schemas.fields import PRECISION, SCALE
from exdate.schemas.topics import MODELS

SIMPLE = {
    str: "string",
    int: "long",
    bool: "boolean",
    bytes: "bytes",
    NoneType: "null",
    date: {"type": "int", "logicalType": "date"},
    Decimal: {"type": "bytes", "logicalType": "decimal", "precision": PRECISION, "scale": SCALE},
}


def avro_type(annotation, name, defined):
    origin, args = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return avro_type(args[0], name, defined)
    if origin in (Union, UnionType):
        return [avro_type(arg, name, defined) for arg in sorted(args, key=lambda arg: arg is not NoneType)]
    if origin is tuple:
        return {"type": "array", "items": avro_type(args[0], name, defined)}
    if origin is dict:
        return {"type": "map", "values": avro_type(args[1], name, defined)}
    if origin is Literal:
        return {"type": "enum", "name": name, "symbols": list(args)}
    return SIMPLE.get(annotation) or avro_record(annotation, defined)


def avro_record(model, defined):
    if model in defined:
        return model.__name__
    defined.add(model)
    head = getattr(model, "HEAD", ())
    fields = []
    for name in (*head, *(name for name in model.model_fields if name not in head)):
        info = model.model_fields[name]
        kind = avro_type(info.annotation, model.__name__ + name.title().replace("_", ""), defined)
        fields.append({"name": name, "type": kind, "doc": info.description})
        if not info.is_required():
            fields[-1]["default"] = info.default
    return {"type": "record", "name": model.__name__, "doc": inspect.getdoc(model), "fields": fields}


def avro_schema(topic):
    return json.loads(json.dumps({"namespace": "exdate", **avro_record(MODELS[topic], set())}))


def laid_out(node, depth=0):
    """JSON with one line for each field that holds no record."""
    flat = json.dumps(node, ensure_ascii=False)
    if '"fields"' not in flat and not (isinstance(node, list) and '"doc"' in flat):
        return flat
    indent = "\n" + "  " * (depth + 1)
    if isinstance(node, list):
        return f"[{indent}{(',' + indent).join(laid_out(item, depth + 1) for item in node)}{indent[:-2]}]"
    pairs = (f'"{key}": {laid_out(value, depth + 1)}' for key, value in node.items())
    return f"{{{indent}{(',' + indent).join(pairs)}{indent[:-2]}}}"


if __name__ == "__main__":
    for topic in MODELS:
        (Path(__file__).parents[2] / "schemas/avro" / f"{topic}.avsc").write_text(laid_out(avro_schema(topic)) + "\n")
