"""Finds where each field lies in each of many records, by following their schema."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..avro_schemas import Schema

Numbers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Objects = NDArray[np.object_]

MAX_DEPTH = 8
MAX_ITEMS = 32
"""A record that is nested deeper, or has more items in an array or a map, is not walked."""
PADDING = 256
"""Spare bytes after the last record, so that a read of fixed width never runs off the end."""
_MORE_FOLLOWS = 0x80
_LOW_SEVEN_BITS = 0x7F
"""Avro writes a number seven bits to a byte. The eighth bit says that another byte follows."""
_WIDTHS = {"null": 0, "float": 4, "double": 8}


class Spans(NamedTuple):
    """A stretch of each record. At least `PADDING` bytes follow the last."""

    data: bytes
    starts: Numbers
    stops: Numbers

    def take(self, rows: Numbers) -> "Spans":
        """The stretches of these rows, which are distinct and in order."""
        return self if len(rows) == len(self.starts) else Spans(self.data, self.starts[rows], self.stops[rows])

    def each(self) -> list[bytes]:
        """Each stretch as bytes, in a list."""
        return self.objects().tolist()  # type: ignore[no-any-return]

    def objects(self) -> Objects:
        """Each stretch as bytes, in an array. Those of one length are cut out together, as there are few lengths."""
        sizes = self.stops - self.starts
        found = np.full(len(self.starts), b"", object)
        for size in np.flatnonzero(np.bincount(sizes)).tolist():
            if size > 0:
                rows = np.flatnonzero(sizes == size)
                found[rows] = windows(self.data, size)[self.starts[rows]].astype(object)
        return found

    def table(self, width: int) -> NDArray[np.uint8]:
        """A row of `width` bytes for each stretch. Past a stretch's end stands whatever follows it."""
        return windows(self.data, width)[self.starts].view(np.uint8).reshape(-1, width)


def windows(data: bytes | bytearray, width: int) -> NDArray[Any]:
    """A view whose item n is the `width` bytes from place n on, so that one indexing reaches many stretches."""
    return np.ndarray(len(data) - width + 1, f"V{width}", data, strides=1)


class Content(NamedTuple):
    """What is learnt of one field on the way. Each part is None where the type has no such thing."""

    number: Numbers | None = None
    """An int or a long."""
    choice: Numbers | None = None
    """A boolean, an enum's symbol or a union's branch, as a small number."""
    payload: Spans | None = None
    """A string's or bytes' own bytes."""
    present: Flags | None = None
    """Where an optional value is not null."""


def _kind_of(schema: Schema) -> str:
    if isinstance(schema, list):
        return "union"
    if isinstance(schema, str):
        return schema
    kind: str = schema["type"]
    return kind


class Walker:
    """A cursor in each record. Once a record fails a check it is not `walked`, and its cursor means nothing."""

    def __init__(self, values: Sequence[bytes | None]) -> None:
        present: Sequence[Any] = values if all(values) else [value or b"" for value in values]
        sizes = np.fromiter(map(len, present), np.int64, len(present))
        self.data = b"".join([*present, bytes(PADDING + 1)])
        self._bytes = np.frombuffer(self.data, np.uint8)
        self._beyond = len(self.data) - PADDING
        self.ends = sizes.cumsum()
        self.at: Numbers = self.ends - sizes
        self.walked: Flags = np.ones(len(values), np.bool_)

    def expect(self, fixed: bytes) -> None:
        """Steps over bytes that every record must have here."""
        self.walked &= windows(self.data, len(fixed))[self.at].view(f"S{len(fixed)}") == fixed
        self._skip(len(fixed))

    def finish(self) -> None:
        """Fails the records whose cursor is not at their end."""
        self.walked &= self.at == self.ends

    def value(self, schema: Schema, live: Flags | None = None, depth: int = 0) -> Content:
        """Steps over one value in each `live` record; None stands for all of them."""
        kind = _kind_of(schema)
        match kind if depth < MAX_DEPTH else "too deep":
            case "int" | "long":
                return Content(number=self._long(live))
            case "boolean":
                return Content(choice=self._choice(2, live, zigzag=False))
            case "enum":
                return Content(choice=self._choice(len(schema["symbols"]), live))
            case "string" | "bytes":
                size = self._long(live)
                start = self.at
                self.walked &= size >= 0
                self._skip(np.maximum(size, 0))
                return Content(payload=Spans(self.data, start, self.at))
            case "null" | "float" | "double" | "fixed":
                width = schema["size"] if kind == "fixed" else _WIDTHS[kind]
                self._skip(width if live is None else width * live)
            case "union":
                return self._union(schema, live, depth + 1)
            case "record":
                for field in schema["fields"]:
                    self.value(field["type"], live, depth + 1)
            case "array":
                self._items([schema["items"]], live, depth + 1)
            case "map":
                self._items(["string", schema["values"]], live, depth + 1)
            case _:
                self.walked &= False if live is None else ~live
        return Content()

    def _union(self, branches: list[Schema], live: Flags | None, depth: int) -> Content:
        index = self._choice(len(branches), live)
        content = Content()
        present = None
        for number, branch in enumerate(branches):
            if branch != "null":
                present = index == number if live is None else live & (index == number)
                if present.any():
                    content = self.value(branch, None if present.all() else present, depth)
        if len(branches) - branches.count("null") != 1:
            return Content(choice=index)
        # An optional value has two branches, so the lowest bit is the branch and the others are the value's choice.
        choice = index if content.choice is None else index + 2 * content.choice
        return content._replace(choice=choice, present=present)

    def _items(self, item: list[Schema], live: Flags | None, depth: int) -> None:
        """Steps over an array or a map of one block and then the end, as nearly every writer has it."""
        count = self._choice(MAX_ITEMS + 1, live)
        for number in range(int((count * self.walked).max(initial=0))):
            for part in item:
                self.value(part, self.walked & (count > number), depth)
        self._choice(1, count > 0)

    def _choice(self, choices: int, live: Flags | None, *, zigzag: bool = True) -> Numbers:
        """Reads a number from 0 to below `choices`. A record with any other fails, and gives 0."""
        number = self._long(live) if zigzag else self._byte(live).astype(np.int64)
        # Seen as unsigned, a negative number is too large as well, so one comparison checks both ends.
        unsigned = number.view(np.uint64)
        if unsigned.max(initial=0) >= choices:
            fits = unsigned < choices
            self.walked &= fits
            return number * fits
        return number

    def _long(self, live: Flags | None) -> Numbers:
        """Reads a zigzag number of up to 56 bits."""
        byte = self._byte(live)
        if byte.max(initial=0) < _MORE_FOLLOWS:
            small = byte.view(np.int8)
            return ((small >> 1) ^ -(small & 1)).astype(np.int64)
        zigzag = (byte & _LOW_SEVEN_BITS).astype(np.int64)
        for shift in range(7, 56, 7):
            going = byte >= _MORE_FOLLOWS
            if not going.any():
                break
            byte = self._byte(None if going.all() else going)
            zigzag |= (byte & _LOW_SEVEN_BITS).astype(np.int64) << shift
        self.walked &= byte < _MORE_FOLLOWS
        return (zigzag >> 1) ^ -(zigzag & 1)

    def _byte(self, live: Flags | None) -> NDArray[np.uint8]:
        """Reads a byte of each live record, and gives 0 for the others. Multiplying by flags is the fastest mask."""
        byte: NDArray[np.uint8] = self._bytes.take(self.at, mode="clip")
        self.at = self.at + (1 if live is None else live)
        return byte if live is None else byte * live

    def _skip(self, sizes: int | NDArray[Any]) -> None:
        self.at = np.minimum(self.at + sizes, self._beyond)
