"""Reads records of one writer schema as columns of the reader's fields."""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
from fastavro import schemaless_reader
from numpy.typing import NDArray

from ..avro_schemas import Schema, fields_of, record_of
from ..fields import SCALE, Model, field_check
from ..memo import Memo, own_memo
from .dictionary import Dictionary
from .walker import Content, Flags, Numbers, Objects, Spans, Walker

INVALID = object()
"""Stands for a value that fastavro or the model refuses."""
Texts = NDArray[np.bytes_]
"""UTF-8 in a column of fixed width, at a fifth of the memory of as many `bytes`."""
_MAX_VALUES = 200_000
_MAX_FORMS = 1 << 40
_LONGEST_NAME = 64


def objects(values: Iterable[Any], count: int = -1) -> Objects:
    """A column of Python objects."""
    return np.fromiter(values, object, count)


class ColumnReader:
    """Reads batches of one writer schema.

    fastavro resolves each distinct value from the writer's type to the reader's, and the model checks it."""

    def __init__(self, header: bytes, writer: Schema, reader: Schema, model: type[Model]) -> None:
        self.header = header
        self.model = model
        self.writer_types = {field["name"]: field["type"] for field in fields_of(writer)}
        self.reader_fields = {field["name"]: field for field in fields_of(reader)}
        self.decoders = own_memo(self._decoder, len(self.reader_fields))
        self.dictionaries = {name: Dictionary(_MAX_VALUES) for name in self.reader_fields}
        self.valid_forms: set[tuple[int, ...]] = set()

    def read(self, values: Sequence[bytes | None]) -> "Columns":
        return Columns(self, values)

    def _decoder(self, name: str) -> Memo[bytes, Any]:
        written = [{"name": name, "type": self.writer_types[name]}] if name in self.writer_types else []
        check = field_check(self.model, name) if name in self.model.model_fields else lambda value: value
        if self.writer_types.get(name) == self.reader_fields[name]["type"] == "string":
            return Memo(partial(_text, check), 1000)
        return Memo(partial(_decoded, name, record_of(written), record_of([self.reader_fields[name]]), check), 1000)


def _decoded(name: str, writer: Schema, reader: Schema, check: Callable[[Any], Any], data: bytes) -> Any:
    try:
        record: Any = schemaless_reader(BytesIO(data), writer, reader)
        return check(record[name])
    except Exception:  # Damaged bytes surface as almost any error. The general path will say which.
        return INVALID


def _text(check: Callable[[Any], Any], data: bytes) -> Any:
    """Ids differ in every record, and a call to fastavro costs several times their check."""
    start = 1
    while data[start - 1] >= 0x80:  # Its length comes first.
        start += 1
    try:
        return check(data[start:].decode())
    except ValueError:
        return INVALID


def _is_only_a_choice(schema: Schema) -> bool:
    """A record's form says all that there is to say of such a field."""
    return bool(schema == "boolean" or (isinstance(schema, dict) and schema["type"] == "enum"))


class Columns:
    """One batch. Where a method takes `rows`, they rise, and each was walked."""

    def __init__(self, reader: ColumnReader, values: Sequence[bytes | None]) -> None:
        self._reader = reader
        self._records = values
        walker = Walker(values)
        self._spans: dict[str, Spans] = {}
        self._contents: dict[str, Content] = {}
        walker.expect(reader.header)
        for name, schema in reader.writer_types.items():
            start = walker.at
            self._contents[name] = walker.value(schema)
            self._spans[name] = Spans(walker.data, start, walker.at)
        walker.finish()
        self.walked: Flags = walker.walked
        self._nothing = Spans(walker.data, walker.ends, walker.ends)

    def spans(self, names: Collection[str], rows: Numbers) -> list[Spans]:
        """These fields' bytes, in the writer's order. Neighbours make one span."""
        runs: list[Spans] = []
        for spans in (spans for name, spans in self._spans.items() if name in names):
            if runs and runs[-1].stops is spans.starts:
                spans = spans._replace(starts=runs.pop().starts)
            runs.append(spans)
        return [spans.take(rows) for spans in runs or [self._nothing]]

    def values(self, name: str, rows: Numbers) -> Objects:
        """The model's value in each row, or `INVALID`."""
        (spans,) = self.spans([name], rows)
        decoder = self._reader.decoders[name]
        return self._reader.dictionaries[name].look_up(
            [spans], lambda new: map(decoder.__getitem__, spans.take(new).each())
        )

    def numbers(self, name: str, rows: Numbers) -> Numbers:
        """A valid int, long, boolean or default."""
        content = self._contents.get(name, Content())
        return self.values(name, rows).astype(np.int64) if content.number is None else content.number[rows]

    def payloads(self, name: str, rows: Numbers) -> list[bytes]:
        """A valid string's or bytes' own bytes."""
        if (payload := self._contents.get(name, Content()).payload) is not None:
            return payload.take(rows).each()
        return [value.encode() if isinstance(value, str) else value for value in self.values(name, rows)]

    def names(self, name: str, rows: Numbers) -> Texts:
        """A field of the type `Name`; empty where it is not valid.

        Nearly every record has another account or order id, so remembering their verdicts would not pay. Printable
        ASCII with no outer space is plainly a name, and the model is asked only about the rest.
        """
        payload = self._contents.get(name, Content()).payload
        if payload is None or self._reader.writer_types[name] != "string":
            return self._checked_names(name, rows)
        payload = payload.take(rows)
        sizes = payload.stops - payload.starts
        width = int(np.clip(sizes.max(initial=1), 1, _LONGEST_NAME))
        table = payload.table(width)
        table[np.arange(width) >= sizes[:, None]] = 0
        texts: Texts = table.view(f"S{width}")[:, 0]
        is_visible = table - np.uint8(ord("!")) <= ord("~") - ord("!")
        if np.count_nonzero(is_visible) == sizes.sum() and sizes.all():
            return texts
        printable = np.count_nonzero(is_visible | (table == ord(" ")), axis=1)
        is_plain = (printable == sizes) & (np.strings.str_len(np.strings.strip(texts)) == sizes)
        unusual = np.flatnonzero(~is_plain)
        checked = self._checked_names(name, rows[unusual])
        texts = texts.astype(np.promote_types(texts.dtype, checked.dtype))
        texts[unusual] = checked
        return texts

    def _checked_names(self, name: str, rows: Numbers) -> Texts:
        return np.array([b"" if each is INVALID else each.encode() for each in self.values(name, rows)], np.bytes_)

    def valid(self, rows: Numbers, checked: Collection[str], is_valid: Callable[[bytes | None], bool]) -> Numbers:
        """The rows that the model takes, given that their `checked` fields are valid.

        Two things are taken for granted, which spare a look at each record. A number's check is a range. And a rule
        across fields depends only on a record's form: its enums, booleans and nulls. `is_valid` judges a whole record.
        """
        for name in self._reader.reader_fields.keys() - checked:
            if name in self._contents and not _is_only_a_choice(self._reader.writer_types[name]):
                rows = self._valid_values(name, self._contents[name], rows)
        return self._valid_forms(rows, is_valid)

    def _valid_values(self, name: str, content: Content, rows: Numbers) -> Numbers:
        given = rows if content.present is None else rows[content.present[rows]]
        if not given.size:
            return rows
        numbers = self._in_order(name, content, given)
        if numbers is not None:
            spans = self._spans[name]
            decoder = self._reader.decoders[name]
            ends = given[[numbers.argmin(), numbers.argmax()]]
            if all(decoder[spans.data[spans.starts[row] : spans.stops[row]]] is not INVALID for row in ends):
                return rows
        invalid = given[self.values(name, given) == INVALID]
        return np.setdiff1d(rows, invalid, assume_unique=True) if invalid.size else rows

    def _in_order(self, name: str, content: Content, rows: Numbers) -> Numbers | None:
        """Numbers that rise with the field's values, if there are such."""
        if content.number is not None:
            return content.number if len(rows) == len(content.number) else content.number[rows]
        schema = self._reader.writer_types[name]
        schema = next(branch for branch in schema if branch != "null") if isinstance(schema, list) else schema
        if content.payload is None or not isinstance(schema, dict) or schema.get("logicalType") != "decimal":
            return None
        payload = content.payload.take(rows)
        sizes = payload.stops - payload.starts
        if schema.get("scale", 0) > SCALE or sizes.max() > 8 or sizes.min() < 1:
            return None
        return payload.table(8).view(">i8")[:, 0].astype(np.int64) >> (64 - 8 * sizes)

    def _valid_forms(self, rows: Numbers, is_valid: Callable[[bytes | None], bool]) -> Numbers:
        """The model judges one record of each form, and that verdict stands for the others."""
        choices = [
            content.choice
            for name, content in self._contents.items()
            if content.choice is not None and name in self._reader.reader_fields
        ]
        codes = np.zeros(len(self.walked), np.int64)
        possible = 1
        for choice in choices:
            most = int(choice.max(initial=0))
            if most > choice.min(initial=most):
                codes = codes * (most + 1) + choice
                possible *= most + 1
        if possible > _MAX_FORMS:
            return rows[:0]
        codes = codes[rows]
        # numpy sorts 16-bit numbers several times faster.
        _, firsts = np.unique(codes.astype(np.uint16) if possible < 1 << 16 else codes, return_index=True)
        known = self._reader.valid_forms
        refused = []
        for first in firsts.tolist():
            form = tuple(int(choice[rows[first]]) for choice in choices)
            if form not in known and is_valid(self._records[rows[first]]) and len(known) < _MAX_VALUES:
                known.add(form)
            if form not in known:
                refused.append(codes[first])
        return rows[~np.isin(codes, refused)] if refused else rows
