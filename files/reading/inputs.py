"""Reads prices, orders and the other small tables."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from ...schemas.errors import ExdateError, tallied
from ...schemas.fields import Model
from ...schemas.market import Close, Dividend, OpenInterest, SettlementPrice
from ...schemas.memo import Memo
from ...schemas.position import Order
from ...schemas.text import decoded
from .columns import DIVIDENDS, OPEN_INTEREST, ORDERS, PRICES, SETTLEMENT_PRICES
from .layout import OWN
from .options import ReadOptions
from .reference import Reference
from .series import SeriesReader
from .sources import source_of
from .spelling import squeezed
from .symbols import series_named
from .table import BadRow, Numbered, PassedOver, Table, Values

M = TypeVar("M", bound=Model)
F = TypeVar("F", Close, OpenInterest)
_HISTORY = {"open", "high", "low", "close"}
_ADJUSTED = {"adjclose", "adjustedclose"}
"""Beside one of these, the plain close is the raw one."""
_MIB = 1024 * 1024
MAX_DOCUMENT_BYTES = 50 * _MIB


@dataclass
class Read(Generic[M]):
    """The good records of one file, and what became of its other rows."""

    records: list[M] = field(default_factory=list)
    bad_rows: list[BadRow] = field(default_factory=list)
    rows_read: int = 0
    passed_over: Counter[str] = field(default_factory=Counter)
    may_be_rewritten: bool = False
    """It is a price history with no raw close."""
    is_a_list: bool = False
    """It is an exchange's list of corporate actions."""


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
    table = Table(path, PRICES, options)
    # At NSE a product's code is its share's ticker. Elsewhere the two may be different companies'.
    products = Reference(options.quietly()) if table.layout.constants.get("market") == "XNSE" else None

    def with_isin(values: Values) -> Values:
        ticker = values.pop("ticker", None)
        if "isin" in values or ticker is None:
            return values
        isin = options.tickers.get(ticker) or (products and products.share_of(ticker))
        if not isin:
            raise PassedOver("closes whose ticker no --reference table of ticker and isin names", {})
        return values | {"isin": isin}

    closes = _read_facts(table, Close, with_isin)
    headings = set(map(squeezed, table.header.cells))
    closes.may_be_rewritten = table.layout.name == OWN and headings >= _HISTORY and headings.isdisjoint(_ADJUSTED)
    return closes


def read_open_interest(path: Path, options: ReadOptions) -> Read[OpenInterest]:
    """Reads a table of products' open interest."""
    return _read_facts(Table(path, OPEN_INTEREST, options), OpenInterest)


def _read_facts(table: Table, model: type[F], completed: Callable[[Values], Values] = dict) -> Read[F]:
    """Reads each fact at its highest revision.

    Of two different ones at that revision, neither is used, and nor is another market's close of that share: it would
    pass for the only one.
    """
    standing: dict[object, Numbered[F]] = {}
    rival_lines: dict[object, int] = {}
    for row in table.records(model, completed):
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
    return Read(
        [fact for _, fact in standing.values() if fact.subject not in doubtful], table.bad_rows, table.rows_read
    )


def read_document(path: Path) -> bytes:
    """Reads a whole file, and refuses one that is too large."""
    with source_of(path).path.open("rb") as file:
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
