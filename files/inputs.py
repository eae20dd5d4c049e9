"""Reads events, prices and orders."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from ..schemas.errors import ExdateError, describe, quoted
from ..schemas.event import Event
from ..schemas.fields import Model
from ..schemas.market import Close, Dividend, OpenInterest
from ..schemas.text import decoded
from .layouts import DIVIDENDS, OPEN_INTEREST, PRICES, Layout
from .options import ReadOptions
from .table import BadRow, Table

M = TypeVar("M", bound=Model)
F = TypeVar("F", Close, OpenInterest)
MAX_DOCUMENT_BYTES = 50 << 20


@dataclass
class Read(Generic[M]):
    records: list[M] = field(default_factory=list)
    bad_rows: list[BadRow] = field(default_factory=list)


def read_table(path: Path, layout: Layout, model: type[M], options: ReadOptions) -> Read[M]:
    table = Table(path, layout, options)
    return Read([record for _, record in table.records(model)], table.bad_rows)


def read_dividends(path: Path, options: ReadOptions) -> Read[Dividend]:
    table, lines = Table(path, DIVIDENDS, options), dict[Dividend, int]()
    for line, dividend in table.records(Dividend):
        if (first := lines.setdefault(dividend, line)) != line:
            cause = "a dividend is listed twice; add up two real ones in one row"
            table.bad_rows.append(BadRow(f"{table.name} lines {first} and {line}: {cause}"))
    return Read(list(lines), table.bad_rows)


def read_closes(path: Path, options: ReadOptions) -> Read[Close]:
    return _read_facts(Table(path, PRICES, options), Close)


def read_open_interest(path: Path, options: ReadOptions) -> Read[OpenInterest]:
    return _read_facts(Table(path, OPEN_INTEREST, options), OpenInterest)


def _read_facts(table: Table, model: type[F]) -> Read[F]:
    """The standing facts. Of two different ones at the highest revision, neither is used, and nor is another
    market's close of that share: it would pass for the only one."""
    standing: dict[object, list[tuple[int, F]]] = {}
    for line, fact in table.records(model):
        rivals = standing.setdefault(fact.identity, [])
        if not rivals or fact.revision > rivals[0][1].revision:
            rivals[:] = [(line, fact)]
        elif fact.revision == rivals[0][1].revision and fact != rivals[0][1]:
            rivals.append((line, fact))
    doubtful = set()
    for (first, fact), (second, _), *_ in (rivals for rivals in standing.values() if len(rivals) > 1):
        doubtful.add(fact.subject)
        message = (
            f"{table.name} lines {first} and {second}: two different rows for {fact.subject[1]} on {fact.date} at one "
            "revision; remove one, or give the right one a higher revision"
        )
        table.bad_rows.append(BadRow(message))
    return Read([fact for (_, fact), *_ in standing.values() if fact.subject not in doubtful], table.bad_rows)


def read_document(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_DOCUMENT_BYTES + 1)
    if len(data) > MAX_DOCUMENT_BYTES:
        raise ExdateError(f"{path}: the file is larger than {MAX_DOCUMENT_BYTES >> 20} MiB")
    return data


def text_of(data: bytes, source: Path, encoding: str | None = None) -> str:
    try:
        return decoded(data, encoding)
    except UnicodeError:
        raise ExdateError(f"{source}: this is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}") from None


def events_in(text: str, source: Path) -> Read[Event]:
    """Reads one JSON object, a list of them, or JSON Lines."""
    read: Read[Event] = Read()
    for number, item in enumerate(_json_items(text, source), 1):
        try:
            read.records.append(Event.model_validate(item))
        except ValidationError as error:
            name = f" ({quoted(item['event_id'])})" if isinstance(item, dict) and "event_id" in item else ""
            read.bad_rows.append(BadRow(f"{source} event {number}{name}, {describe(error)}"))
    return read


def _json_items(text: str, source: Path) -> Iterator[Any]:
    decoder = json.JSONDecoder(parse_float=Decimal, parse_constant=str, object_pairs_hook=_without_repeats)
    at, text = 0, text.rstrip()
    while at < len(text):
        while text[at].isspace():
            at += 1
        try:
            value, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise ExdateError(
                f"{source} line {error.lineno} column {error.colno}: not valid JSON: {error.msg}"
            ) from None
        except RecursionError:
            raise ExdateError(f"{source}: the JSON is nested far deeper than an event's four levels") from None
        except (ValueError, ArithmeticError) as error:
            line = text.count("\n", 0, at) + 1
            raise ExdateError(f"{source}, from line {line}: not usable JSON: {str(error)[:100]}") from None
        yield from value if isinstance(value, list) else [value]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if values.setdefault(key, value) != value:
            raise ValueError(f"{quoted(key)} is given twice with different values")
    return values
