"""Reads a positions file. Each series, account and set of quantities is validated once, however often it appears."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ...engine.results import Holding
from ...schemas.errors import Fault, NeedsOptions, listed, quoted
from ...schemas.event import event_ids_in
from ...schemas.fields import Count, Model, Name
from ...schemas.memo import Memo
from ...schemas.position import SERIES_FIELDS, PositionRow, Quantities, Series
from ..book import Book, ByAccount, PartialSeries
from .columns import LAYOUT_COLUMNS, ORIGIN, POSITIONS, TERMS
from .competing_rows import CompetingRows, Lots
from .header_advice import reference_advice
from .options import ReadOptions
from .series import ADJUSTED_ROOT_OF, SeriesReader, UnknownExpiryDay, contracts_in
from .table import BadCells, PassedOver, Table, Values, validated

_CACHE_LIMIT = 300_000
_COUNTS_SHARES = "XNSE"
_QUANTITY_COLUMNS = ("long", "short", "quantity", "side", "revision")
_SERIES_COLUMNS = (*SERIES_FIELDS, *ORIGIN, "event_id", "quantity_unit", *(column.name for column in LAYOUT_COLUMNS))
_row = partial(tuple.__new__, PositionRow)
"""Quicker than the constructor, and every row of a book passes here."""


class _Account(Model):
    account: Name


class _Quantities(Model):
    long: Count = 0
    short: Count = 0
    revision: Count = 0


class _Destination(NamedTuple):
    """Where the rows of one series go: into the book, or else to `take`."""

    series: Any
    accounts: ByAccount | None
    take: Callable[[list[str]], None] | None = None


def read_positions(
    path: Path, options: ReadOptions, *, allow_collided: bool = False, needs_terms: Callable[[PartialSeries], bool]
) -> Book:
    """Reads a positions file into a book.

    In adjusted positions an account may have several rows in one series. Unless `allow_collided`, they are duplicates.
    It refuses if a series `needs_terms` that no column of the file or the reference could give.
    """
    reader = _Reader(Table(path, POSITIONS, options), allow_collided)
    book = reader.read()
    reader.check_columns_for([series for series in book.partial if series.rows and needs_terms(series)])
    return book


class _Reader:
    """Turns each row's cells into a series, an account and quantities. `CompetingRows` settles rows that compete."""

    def __init__(self, table: Table, allow_collided: bool) -> None:
        self._table = table
        self._series_reader = SeriesReader(table)
        self._book = Book(table.name, bad_rows=table.bad_rows, passed_over=table.passed_over)
        self._competing = CompetingRows(table, self._book, allow_collided)
        self._series_cells = table.projection(_SERIES_COLUMNS)
        self._account_cells = table.projection(["account"], filtering=False)
        self._quantity_cells = table.projection(_QUANTITY_COLUMNS, filtering=False)
        self._has_quantity = "quantity" in table.columns and not table.columns >= {"long", "short"}
        self._unit_unsaid: list[Series | PartialSeries] = []
        self._destinations = Memo(self._destination, _CACHE_LIMIT)
        self._accounts = Memo(self._account, _CACHE_LIMIT)
        self._quantities = Memo(self._quantities_in, _CACHE_LIMIT)

    def read(self) -> Book:
        table = self._table
        book = self._book
        if not table.columns >= {"long", "short"}:
            table.refuse_if_unused_heading_is(
                "side", "without which a short position could be taken as long", having="sell"
            )
        self._read_rows()
        self._competing.settle(self._accounts.values())
        self._refuse_if_it_may_count_shares()
        reference = self._series_reader.reference
        book.columns = frozenset(table.columns | reference.columns | ({"version"} if reference.has_versions else set()))
        book.is_whole_market = table.layout.whole_market
        book.rows_read = table.rows_read
        book.has_lepo_column = "lepo" in table.places
        book.passed_over["restated rows"] += len(book.restated)
        book.sources = {name: table.heading_of(name) for name in ("product", "underlying", "business_date")}
        return book

    def _read_rows(self) -> None:
        # The loop runs a million times, so all that it uses is a local name, and a usual row costs only lookups.
        destinations = self._destinations
        accounts_by_key = self._accounts
        quantities = self._quantities
        series_key = self._series_cells.key
        account_key = self._account_cells.key
        quantity_key = self._quantity_cells.key
        for line, cells in self._table.rows():
            try:
                series, accounts, take = destinations[series_key(cells)]
                if accounts is None:
                    take(cells)  # type: ignore[misc]
                    continue
                account = accounts_by_key[account_key(cells)]
                row = _row((account, quantities[quantity_key(cells)], series, line))
            except BadCells as bad:
                self._table.reject(cells, self._all_faults(cells, bad))
                continue
            if accounts.setdefault(account, row) is not row:
                self._competing.add_second_row(accounts, row)

    def check_columns_for(self, needed: list[PartialSeries]) -> None:
        """Refuses the file if these series lack a term for which neither it nor the reference has a column."""
        table = self._table
        given = table.columns | self._series_reader.reference.columns
        lacking = {name for series in needed for name in series.lacking}
        absent = [name for name in TERMS if name in lacking and name not in given]
        if absent:
            products = listed(sorted({series.product for series in needed}))
            cause = f"{table.name} has no {', '.join(absent)} for {products}. {reference_advice(absent, table.header)}"
            if not table.layout.recognised_by and table.header.unused:
                cause += f". Or name a heading with --columns, among {listed(map(quoted, table.header.unused), 30)}"
            raise NeedsOptions(cause, "--reference", "PRODUCTS.csv")

    def _destination(self, key: Any) -> _Destination:
        try:
            values = self._series_cells.values(key)
        except PassedOver as passed:
            return _Destination(None, None, partial(self._pass_over, passed.reason, self._day_in(passed.cells)))
        origin = tuple(values.pop(name, "") for name in ORIGIN) if "old_product" in self._table.places else ()
        event_ids = values.pop("event_id", None)
        is_index = values.pop("is_index", False)
        is_lot = values.pop("is_lot", False)
        values = {name: value for name, value in values.items() if name not in ORIGIN}
        unit = values.pop("quantity_unit", None) if self._has_quantity else "contracts"
        values.pop("quantity_unit", None)
        values, lacks_its_day = self._completed(values)
        adjusted_root_of = values.pop(ADJUSTED_ROOT_OF, ())
        self._check_strike_column(values)
        lacking = (*(name for name in TERMS if name not in values), *(["expiry"] if lacks_its_day else []))
        lot = _lot_in(values) if unit == "shares" else None
        if lacking and "product" in values and "business_date" in values:
            found = PartialSeries(values, lacking, bool(is_index), self._table.line)
            found.is_in_shares = unit == "shares" and lot is None
            found.adjusted_root_of = adjusted_root_of if "underlying" in lacking else ()
            (self._competing.partial_lots if is_lot else self._book.partial).append(found)
            self._note_unit(unit, values, found)
            return _Destination(None, None, partial(self._take_partial, found, lot))
        series = validated(Series, values)
        self._note_unit(unit, values, series)
        if event_ids:
            self._book.carried_events[series.key].update(event_ids_in(event_ids))
            self._book.made_by[id(series)] = series, event_ids_in(event_ids)
        accounts = self._competing.accounts_in(series, origin)
        if is_lot:
            lots = Lots(series, accounts)
            self._competing.lots.append(lots)
            return _Destination(None, None, partial(self._take_lot, lots, lot))
        if lot:
            return _Destination(None, None, partial(self._take_in_shares, series, accounts))
        return _Destination(series, accounts)

    def _completed(self, values: Values) -> tuple[Values, bool]:
        """Also says if the expiry day is unknown, which matters only if an event touches the product."""
        reader = self._series_reader
        try:
            return reader.with_defaults(reader.completed(dict(values))), False
        except UnknownExpiryDay:
            del values["expiry"]
            return reader.with_defaults(reader.completed(values)), True

    def _note_unit(self, unit: str | None, values: Values, series: Series | PartialSeries) -> None:
        if unit is None and values.get("venue") == _COUNTS_SHARES:
            self._unit_unsaid.append(series)

    def _refuse_if_it_may_count_shares(self) -> None:
        """Indian brokers give quantities in shares, and clearing firms in contracts."""
        are_multiples = []
        for series in self._unit_unsaid:
            if isinstance(series, Series):
                lot: Decimal | None = series.lot_size
                sizes = [max(row.quantities[:2]) for row in self._book.rows.get(series.key, {}).values()]
            else:
                lot = _lot_in(series.values)
                sizes = [max(row.long, row.short) for row in series.rows]
            are_multiples += [Fraction(size) % Fraction(lot) == 0 for size in sizes if size and lot and lot != 1]
        if are_multiples and all(are_multiples):
            cause = (
                f"{self._table.name}: every quantity is a multiple of its lot, as if it counted shares. Say which with "
                "positions.quantity_unit, as shares or contracts"
            )
            raise NeedsOptions(cause, "--set", "positions.quantity_unit=UNIT")

    def _check_strike_column(self, values: Values) -> None:
        table = self._table
        if values.get("kind") in ("call", "put") and "strike" not in table.columns and table.header.unused:
            unused = listed(map(quoted, table.header.unused), 30)
            cause = f"{table.header.place}: options need a strike. Name its heading with --columns, among {unused}"
            raise NeedsOptions(cause, "--columns", "strike=HEADING")

    def _day_in(self, cells: dict[str, str]) -> date | None:
        with suppress(ValueError, NeedsOptions):
            return self._table.cell_value("business_date", cells.get("business_date", ""))  # type: ignore[no-any-return]
        return None

    def _pass_over(self, reason: str, day: date | None, cells: list[str]) -> None:
        self._book.passed_over[reason] += 1
        if day:
            with suppress(BadCells, PassedOver):
                self._book.other_accounts[day].add(self._accounts[self._account_cells.key(cells)])

    def _row_in(self, cells: list[str], series: Any, lot: Decimal | None) -> PositionRow:
        """With a `lot`, the file counts shares."""
        long, short, revision = self._quantities[self._quantity_cells.key(cells)]
        if lot:
            long = contracts_in(long, lot)
            short = contracts_in(short, lot)
        account = self._accounts[self._account_cells.key(cells)]
        return PositionRow(account, Quantities(long, short, revision), series, self._table.line)

    def _take_partial(self, series: PartialSeries, lot: Decimal | None, cells: list[str]) -> None:
        account, (long, short, _), _, _ = self._row_in(cells, series, lot)
        series.rows.append(Holding(account, long, short))

    def _take_lot(self, lots: Lots, lot: Decimal | None, cells: list[str]) -> None:
        row = self._row_in(cells, lots.series, lot)
        lots.rows.append(row._replace(quantities=row.quantities._replace(revision=0)))

    def _take_in_shares(self, series: Series, accounts: ByAccount, cells: list[str]) -> None:
        row = self._row_in(cells, series, series.lot_size)
        if accounts.setdefault(row.account, row) is not row:
            self._competing.add_second_row(accounts, row)

    def _account(self, key: Any) -> str:
        return validated(_Account, self._account_cells.values(key)).account

    def _quantities_in(self, key: Any) -> Quantities:
        columns = self._table.columns
        values = self._quantity_cells.values(key)
        quantity = values.pop("quantity", None)
        side = values.pop("side", None)
        has_long_or_short = "long" in values or "short" in values
        if self._table.layout.recognised_by:
            is_gross = has_long_or_short
        else:
            is_gross = columns >= {"long", "short"} or "quantity" not in columns
        if is_gross:
            if not has_long_or_short:
                raise BadCells(Fault("long", "is required"))
        else:
            if quantity is None:
                raise BadCells(Fault("quantity", "is required"))
            if "side" in columns and quantity and (side is None or (side == "buy" and quantity < 0)):
                raise BadCells(Fault("side", "is blank, or contradicts the sign of the quantity"))
            if quantity < 0 or side == "sell":
                values |= {"long": 0, "short": abs(quantity)}
            else:
                values |= {"long": quantity, "short": 0}
        found = validated(_Quantities, values)
        return Quantities(found.long, found.short, found.revision)

    def _all_faults(self, cells: list[str], first: BadCells) -> BadCells:
        """Reads each part of a bad row again, since the first fault stopped the others from being seen."""
        found: list[Fault] = []
        for memo, projection in (
            (self._destinations, self._series_cells),
            (self._accounts, self._account_cells),
            (self._quantities, self._quantity_cells),
        ):
            try:
                memo[projection.key(cells)]
            except BadCells as bad:
                found += bad.found
        return BadCells(*dict.fromkeys(found or first.found))


def _lot_in(values: Values) -> Decimal | None:
    lot = Decimal(values.get("lot_size", 0))
    return lot if lot > 0 else None
