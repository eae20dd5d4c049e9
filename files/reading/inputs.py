"""Reads events, prices and orders."""

import json
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from ...schemas.errors import ExdateError, describe, quoted, tallied
from ...schemas.event import Event
from ...schemas.fields import Model
from ...schemas.market import Close, Dividend, OpenInterest, SettlementPrice
from ...schemas.memo import Memo
from ...schemas.position import Order
from ...schemas.text import decoded
from . import markets, spelling
from .columns import DIVIDENDS, OPEN_INTEREST, ORDERS, PRICES, SETTLEMENT_PRICES
from .header import series_named
from .options import ReadOptions
from .reference import Reference
from .series import SeriesReader
from .table import BadRow, Numbered, Table, Values

M = TypeVar("M", bound=Model)
F = TypeVar("F", Close, OpenInterest)
_MIB = 1024 * 1024
MAX_DOCUMENT_BYTES = 50 * _MIB


@dataclass
class Read(Generic[M]):
    """The good records of one file, and what became of its other rows."""

    records: list[M] = field(default_factory=list)
    bad_rows: list[BadRow] = field(default_factory=list)
    rows_read: int = 0
    passed_over: Counter[str] = field(default_factory=Counter)


def read_orders(path: Path, options: ReadOptions) -> Read[Order]:
    """Reads a table of open orders."""
    table = Table(path, ORDERS, options)
    products: Memo[str, str] = Memo(lambda name: series_named(name).get("product", name), 50_000)

    def by_product(values: Values) -> Values:
        """An order may name its series, of which only the product matters."""
        return values | {"product": products[values["product"]]} if "product" in values else values

    orders = [order for _, order in table.records(Order, by_product)]
    return Read(orders, table.bad_rows, table.rows_read, table.passed_over)


def read_settlement_prices(path: Path, options: ReadOptions) -> Read[SettlementPrice]:
    """Reads a table of futures' daily settlement prices."""
    table = Table(path, SETTLEMENT_PRICES, options)
    series = SeriesReader(table, Reference(ReadOptions()))
    return Read([price for _, price in table.records(SettlementPrice, series.with_expiry_day)], table.bad_rows)


def read_dividends(path: Path, options: ReadOptions) -> Read[Dividend]:
    """Reads a table of dividends. One that is listed twice is a bad row."""
    table = Table(path, DIVIDENDS, options)
    lines: dict[Dividend, int] = {}
    for line, dividend in table.records(Dividend):
        first = lines.setdefault(dividend, line)
        if first != line:
            cause = "a dividend is listed twice; add up two real ones in one row"
            table.bad_rows.append(BadRow(f"{table.name} lines {first} and {line}: {cause}"))
    return Read(list(lines), table.bad_rows)


def read_closes(path: Path, options: ReadOptions) -> Read[Close]:
    """Reads a table of shares' closing prices."""
    return _read_facts(Table(path, PRICES, options), Close)


def read_open_interest(path: Path, options: ReadOptions) -> Read[OpenInterest]:
    """Reads a table of products' open interest."""
    return _read_facts(Table(path, OPEN_INTEREST, options), OpenInterest)


def _read_facts(table: Table, model: type[F]) -> Read[F]:
    """Reads each fact at its highest revision.

    Of two different ones at that revision, neither is used, and nor is another market's close of that share: it would
    pass for the only one.
    """
    standing: dict[object, Numbered[F]] = {}
    rival_lines: dict[object, int] = {}
    for row in table.records(model):
        fact = row.record
        earlier = standing.get(fact.identity)
        if earlier is None or fact.revision > earlier.record.revision:
            standing[fact.identity] = row
            rival_lines.pop(fact.identity, None)
        elif fact.revision == earlier.record.revision and fact != earlier.record:
            rival_lines.setdefault(fact.identity, row.line)
    doubtful = set()
    for identity, (line, fact) in standing.items():
        if identity not in rival_lines:
            continue
        doubtful.add(fact.subject)
        day, name = fact.subject
        message = (
            f"{table.name} lines {line} and {rival_lines[identity]}: two different rows for {name} on {day} at one "
            "revision; remove one, or give the right one a higher revision"
        )
        table.bad_rows.append(BadRow(message))
    if table.passed_over:
        table.options.note(f"{table.name}: passed over {tallied(table.passed_over)}")
    return Read([fact for _, fact in standing.values() if fact.subject not in doubtful], table.bad_rows)


def read_document(path: Path) -> bytes:
    """Reads a whole file, and refuses one that is too large."""
    with path.open("rb") as file:
        data = file.read(MAX_DOCUMENT_BYTES + 1)
    if len(data) > MAX_DOCUMENT_BYTES:
        raise ExdateError(f"{path}: the file is larger than {MAX_DOCUMENT_BYTES // _MIB} MiB")
    return data


def text_of(data: bytes, source: Path, encoding: str | None = None) -> str:
    """Decodes the bytes of the file `source`, and refuses them if they are not text."""
    try:
        return decoded(data, encoding)
    except UnicodeError:
        raise ExdateError(f"{source}: this is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}") from None


def events_in(text: str, source: Path, venues: Container[str] = ()) -> Read[Event]:
    """Reads one JSON object, a list of them, or JSON Lines."""
    read: Read[Event] = Read()
    for number, item in enumerate(_json_items(text, source), 1):
        try:
            read.records.append(Event.model_validate(_in_our_words(item, venues)))
        except ValidationError as error:
            name = f" ({quoted(item['event_id'])})" if isinstance(item, dict) and "event_id" in item else ""
            read.bad_rows.append(BadRow(f"{source} event {number}{name}, {describe(error)}"))
    return read


def _in_our_words(item: Any, venues: Container[str]) -> Any:
    """Venues and markets by their everyday names, and GBp for pence. A currency in any other spelling is refused."""
    if not isinstance(item, dict):
        return item
    if isinstance(venue := item.get("venue"), str):
        item["venue"] = markets.venue(venue, venues)
    if isinstance(market := item.get("price_market"), str):
        item["price_market"] = markets.market(market)
    if isinstance(action := item.get("action"), dict) and action.get("currency") == "GBp":
        action["currency"] = spelling.currency("GBp")
    return item


def _json_items(text: str, source: Path) -> Iterator[Any]:
    decoder = json.JSONDecoder(parse_float=Decimal, parse_constant=str, object_pairs_hook=_without_repeats)
    text = text.rstrip()
    at = 0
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
