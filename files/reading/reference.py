"""Tables of product data and settlement prices, which fill in what a position's row lacks."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from ...schemas.errors import ExdateError, Fault, faults, quoted
from ...schemas.fields import check_isin, field_check, venue_of
from ...schemas.position import Series
from . import spelling
from .columns import FILLED, REFERENCE, SHARE_CODES
from .header import find_header
from .options import ReadOptions
from .spelling import ANY_FUTURE, Month
from .table import CURRENCY_SIGN, BadCells, Table, Values, refuse_bad_rows

_MATCHED_ON = ("date", "venue", "kind", "expiry", "strike", "version")
_FUTURES = {"future", "dividend_future"}
_KINDS_WITHIN = {"option": {"call", "put"}, ANY_FUTURE: _FUTURES}
DayOf = Callable[[date | Month], date]


class _Entry(NamedTuple):
    place: str
    values: Values
    detail: int
    """How many columns it is matched on. A series' own row beats its product's."""


class Reference:
    """The rows of all the `--reference` tables, by product, contract month and strike."""

    def __init__(self, options: ReadOptions) -> None:
        self.columns: set[str] = set()
        self.has_versions = False
        self._note = options.note
        self._expiries: dict[tuple[str, Month | None], set[date]] = defaultdict(set)
        self._has_warned = False
        self._entries: dict[tuple[object, ...], list[_Entry]] = defaultdict(list)
        for path in options.references:
            table = Table(path, REFERENCE, options)
            if "settlement_price" in table.columns:
                needed = ("kind", "expiry", "date") if "strike" in table.columns else ("kind", "date")
                for name in needed:
                    table.refuse_if_unused_heading_is(name, "without which a price could go to the wrong series")
            self.columns |= table.columns.intersection(FILLED)
            self.has_versions |= "version" in table.columns
            for line, values in table.each_row(_normalised):
                entry = _Entry(f"{table.name} line {line}", values, sum(name in values for name in _MATCHED_ON))
                self._entries[values["product"], _month(values.get("expiry")), values.get("strike")].append(entry)
                if isinstance(values.get("expiry"), date):
                    self._expiries[values["product"], _month(values["expiry"])].add(values["expiry"])
            refuse_bad_rows(table.bad_rows, "a reference table must be whole, or another row's terms could be taken")

    def expiry_in(self, product: str, month: Month) -> date | None:
        """A product's expiry day in a month, if the tables have exactly one."""
        days = self._expiries.get((product, month), ())
        return min(days) if len(days) == 1 else None

    def share_of(self, product: str) -> str | None:
        """The share that a product is on, if the tables name exactly one."""
        shares = {entry.values.get("underlying") for entry in self._entries.get((product, None, None), ())} - {None}
        return next((share for share in shares if share and ":" not in share), None) if len(shares) == 1 else None

    def price_on(self, series: Series) -> Decimal | None:
        """A series' settlement price, from a row that names its business date. Raises `ExdateError`."""
        row = {name: value for name, value in series.terms().items() if value is not None}
        row.pop("settlement_price", None)
        matching = self._matching(row, lambda expiry: expiry if isinstance(expiry, date) else series.expiry)
        try:
            source = _fill(row, "settlement_price", [entry for entry in matching if "date" in entry.values])
            if source:
                self._check_price(row, source)
        except BadCells as bad:
            raise ExdateError(f"the settlement price of {series.key}: {bad.found[0].cause}") from None
        return source and source.values["settlement_price"]

    def fill_venue(self, row: Values) -> None:
        """Fills in the venue alone. It comes before the other terms, since a contract month needs its calendar."""
        if self._entries and "venue" not in row:
            _fill(row, "venue", list(self._matching(row, None)))

    def fill(self, row: Values, day_of: DayOf, *, names_only_a_share: bool = False) -> None:
        """Fills in the terms that the row lacks. Raises `BadCells` if rows that match equally well disagree."""
        entries = list(self._matching(row, day_of)) if self._entries else []
        if "version" not in row:
            versions = {entry.values.get("version", 0) for entry in entries if "expiry" in entry.values}
            if len(versions) == 1 and versions != {0}:
                row["version"] = versions.pop()
            entries = [entry for entry in entries if entry.values.get("version") in (None, row.get("version", 0))]
        if row.get("kind") == ANY_FUTURE and any(entry.values.get("kind") == "dividend_future" for entry in entries):
            row["kind"] = "dividend_future"
        if names_only_a_share and any(":" in entry.values.get("underlying", "") for entry in entries):
            row.pop("underlying", None)  # A broker's column has no room for a package.
        if not entries:
            return
        for name in FILLED:
            if name in row:
                continue
            fitting = entries
            if name == "lot_size":
                # An adjusted series has a lot of its own, so a lot with no version is the standard one's.
                fitting = [entry for entry in entries if entry.values.get("version", 0) == row.get("version", 0)]
            source = _fill(row, name, fitting)
            if source and name == "settlement_price":
                self._check_price(row, source)

    def _check_price(self, row: Values, source: _Entry) -> None:
        currency = source.values.get("currency") or source.values.get(CURRENCY_SIGN)
        if currency and currency != row.get("currency", currency):
            cause = f"{source.place} gives it in {currency}, but the row is in {row['currency']}"
            raise BadCells(Fault("settlement_price", cause))
        if "strike" in row and "strike" not in source.values and not self._has_warned:
            self._note(f"{source.place} gives a price and no strike, so all the options that it matches get it")
            self._has_warned = True

    def _matching(self, row: Values, day_of: DayOf | None) -> Iterator[_Entry]:
        """The entries for the row's own month and strike, and those that leave either open."""
        months = [_month(row["expiry"]), None] if "expiry" in row else [None]
        strikes = [Decimal(row["strike"]), None] if "strike" in row else [None]
        for month in months:
            for strike in strikes:
                for entry in self._entries.get((row.get("product"), month, strike), ()):
                    if _agrees(entry.values, row, day_of):
                        yield entry


def with_share_codes(options: ReadOptions) -> ReadOptions:
    """Takes the CUSIPs and tickers from the reference tables. One that has nothing else is no reference for series."""
    isins: dict[str, dict[str, str]] = {"cusip": {}, "ticker": {}}
    others: list[Path] = []
    quiet = replace(options.quietly(), layouts=(), columns={})
    for path in options.references:
        try:
            table = Table(path, SHARE_CODES, quiet)
        except ExdateError:
            others.append(path)
            continue
        for line, row in table.each_row(dict):
            _take_codes(row, isins, f"{table.name} line {line}")
        if _has_series_terms(path, replace(quiet, columns=options.columns)):
            others.append(path)
    return replace(options, isins=isins["cusip"], tickers=isins["ticker"], references=others)


def _take_codes(row: Values, isins: dict[str, dict[str, str]], place: str) -> None:
    isin = row.get("isin", "")
    if not isin or ":" in isin:  # A package is no share.
        return
    try:
        check_isin(isin)
    except ValueError as error:
        raise ExdateError(f"{place}, isin: {error}") from None
    if "cusip" in row and isins["cusip"].setdefault(row["cusip"], isin) != isin:
        raise ExdateError(f"{place}: {row['cusip']} has two ISINs")
    # One ticker may be two companies' on two markets, or one share's before and after. It then names neither.
    if "ticker" in row and isins["ticker"].setdefault(row["ticker"], isin) != isin:
        isins["ticker"][row["ticker"]] = ""


def _has_series_terms(path: Path, options: ReadOptions) -> bool:
    try:
        find_header(path, REFERENCE, options)
    except ExdateError:
        return False
    return True


def _normalised(values: Values) -> Values:
    if "product" not in values:
        raise BadCells(Fault("product", "is required"))
    for name in values.keys() & {"strike", "lot_size", "settlement_price"}:
        values[name] = Decimal(values[name])
    if not values.get("strike"):
        values.pop("strike", None)
    _check_terms(values)
    if "kind" in values:
        is_option = spelling.squeezed(values["kind"]) in ("o", "opt", "option", "options")
        try:
            values["kind"] = "option" if is_option else spelling.kind(values["kind"])
        except ValueError as error:
            raise BadCells(Fault("kind", f"{error}, nor option")) from None
    return values


def _check_terms(values: Values) -> None:
    """A bad cell would otherwise be blamed on each position that takes it."""
    found = []
    for name in FILLED:
        if name in values:
            try:
                field_check(Series, name)(values[name])
            except ValidationError as error:
                found += [Fault(name, cause) for _, cause in faults(error)]
    if found:
        raise BadCells(*found)


def _month(expiry: date | Month | None) -> Month | None:
    return None if expiry is None else Month(expiry.year, expiry.month)


def _agrees(entry: Values, row: Values, day_of: DayOf | None) -> bool:
    """Whether a reference entry contradicts the row in nothing that both of them give."""

    def differs(in_entry: str, in_row: str, key: Callable[[Any], object] = lambda value: value) -> bool:
        return in_entry in entry and in_row in row and key(entry[in_entry]) != key(row[in_row])

    if differs("date", "business_date") or differs("version", "version") or differs("venue", "venue", venue_of):
        return False
    if "expiry" in entry and differs("flex", "flex"):
        return False
    if "kind" in entry and "kind" in row:
        theirs = _KINDS_WITHIN.get(entry["kind"], {entry["kind"]})
        ours = _KINDS_WITHIN.get(row["kind"], {row["kind"]})
        # Many tables call a dividend future a future.
        if not theirs & ours and not (theirs == {"future"} and ours <= _FUTURES):
            return False
    return day_of is None or not differs("expiry", "expiry", day_of)


def _fill(row: Values, name: str, entries: list[_Entry]) -> _Entry | None:
    """Fills in one column from the most detailed entry that has it, and gives that entry."""
    giving = [entry for entry in entries if name in entry.values]
    if not giving:
        return None
    first = max(giving, key=lambda entry: entry.detail)
    same: Callable[[Any], object] = venue_of if name == "venue" else lambda value: value
    for other in giving:
        if other.detail == first.detail and same(other.values[name]) != same(first.values[name]):
            values = " and ".join(quoted(entry.values[name]) for entry in (first, other))
            raise BadCells(
                Fault(name, f"{first.place} and {other.place} both match, and give {values}; tell them apart")
            )
    row[name] = first.values[name]
    return first
