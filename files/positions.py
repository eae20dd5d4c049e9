"""Reads a positions file. Each series, account and set of counts is validated once, however often it appears."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import Any

from ..schemas.fields import Count, Model, Name
from ..schemas.memo import Memo
from ..schemas.position import SERIES_FIELDS, Series, SeriesKey
from ..schemas.results import Holding, Holdings
from .layouts import ORIGIN, POSITIONS
from .options import ReadOptions
from .table import BadCells, BadRow, Table, validated

_CACHE_LIMIT = 300_000
_COUNT_COLUMNS = ("long", "short", "quantity", "side", "revision")

Counts = tuple[int, int, int]
"""Long, short and revision."""
Row = tuple[str, Counts, Series, int]
"""Account, counts, series and line."""
Shelf = dict[str, Row]
"""One series' rows, by account."""


class _Account(Model):
    account: Name


class _Counts(Model):
    long: Count = 0
    short: Count = 0
    revision: Count = 0


@dataclass(frozen=True)
class Duplicate:
    row: Row
    message: str


@dataclass
class Book:
    """The standing row of each position in a file."""

    rows: dict[SeriesKey, Shelf] = field(default_factory=lambda: defaultdict(dict))
    collided: list[Shelf] = field(default_factory=list)
    """Further rows of those series, which an adjustment has brought there from other series."""
    restated: list[Row] = field(default_factory=list)
    """Rows that a higher revision in the same file replaces."""
    duplicates: list[Duplicate] = field(default_factory=list)
    bad_rows: list[BadRow] = field(default_factory=list)

    def by_series(self) -> Iterator[Holdings]:
        """The open positions. Rows of one series that disagree on its price or lot come as separate groups."""
        for accounts in (*self.rows.values(), *self.collided):
            groups: dict[int, tuple[Series, list[Holding]]] = {}
            last, rows = None, list[Holding]()
            for account, (long, short, _), series, _ in accounts.values():
                if series is not last:
                    last, rows = groups.setdefault(id(series), (series, []))
                if long or short:
                    rows.append((account, long, short))
            yield from (Holdings(*group) for group in groups.values() if group[1])


def read_positions(path: Path, options: ReadOptions, *, allow_collided: bool = False) -> Book:
    """In adjusted positions an account may have several rows in one series. Unless allowed, they are duplicates."""
    return _Reader(Table(path, POSITIONS, options), allow_collided).read()


class _Reader:
    def __init__(self, table: Table, allow_collided: bool) -> None:
        self._table, self._book, self._line = table, Book(bad_rows=table.bad_rows), 0
        self._origin_columns = [column for column in ORIGIN if column in table.places]
        self._origins: dict[int, tuple[Series, tuple[str, ...]]] = {}
        self._shelves: dict[tuple[SeriesKey, tuple[str, ...]], Shelf] | None = {} if allow_collided else None
        self._series_columns = [column for column in SERIES_FIELDS if column in table.places]
        self._count_columns = [column for column in _COUNT_COLUMNS if column in table.places]
        self._rivals: dict[tuple[int, str], tuple[Shelf, Row]] = {}

    def read(self) -> Book:
        places = self._table.places
        series_cells = itemgetter(*(places[column] for column in (*self._series_columns, *self._origin_columns)))
        # The first cell twice, so that there is a tuple even for a single signed quantity.
        count_cells = itemgetter(*(places[column] for column in (*self._count_columns, self._count_columns[0])))
        account_at = places["account"]
        series_of = Memo(self._series, _CACHE_LIMIT)
        counts_of = Memo(self._counts, _CACHE_LIMIT)
        account_of = Memo(self._account, _CACHE_LIMIT)
        for line, cells in self._table.rows():
            self._line = line
            try:
                series, accounts = series_of[series_cells(cells)]
                row = account_of[cells[account_at]], counts_of[count_cells(cells)], series, line
            except BadCells:
                checks = (
                    (series_of, series_cells(cells)),
                    (account_of, cells[account_at]),
                    (counts_of, count_cells(cells)),
                )
                self._table.reject(line, cells, BadCells(f for memo, key in checks for f in _faults(memo, key)))
                continue
            if accounts.setdefault(row[0], row) is not row:
                self._restate(accounts, row)
        self._hold_duplicates()
        self._restate_collided()
        return self._book

    def _series(self, cells: tuple[str, ...]) -> tuple[Series, Shelf]:
        values = self._table.values(self._line, zip(self._series_columns, cells, strict=False))
        if values.get("kind") in ("future", "dividend_future") and not values.get("strike", "").strip("0."):
            values.pop("strike", None)
        series = validated(Series, values)
        if origin := cells[len(self._series_columns) :]:
            self._origins[id(series)] = series, origin
        return series, self._shelf(series.key, origin)

    def _shelf(self, key: SeriesKey, origin: tuple[str, ...]) -> Shelf:
        if self._shelves is None:
            return self._book.rows[key]
        if (key, origin) not in self._shelves:
            shelf = self._shelves[key, origin] = {}
            if self._book.rows.setdefault(key, shelf) is not shelf:
                self._book.collided.append(shelf)
        return self._shelves[key, origin]

    def _have_collided(self, one: Row, other: Row) -> bool:
        return bool(self._origins) and self._origins[id(one[2])][1] != self._origins[id(other[2])][1]

    def _account(self, cell: str) -> str:
        return validated(_Account, self._table.values(self._line, [("account", cell)])).account

    def _counts(self, cells: tuple[str, ...]) -> Counts:
        gross = "long" in self._count_columns and "short" in self._count_columns
        unused = ("quantity", "side") if gross else ("long", "short")
        given = [(name, cell) for name, cell in zip(self._count_columns, cells, strict=False) if name not in unused]
        values = self._table.values(self._line, given)
        if not values.keys() & {"long", "short", "quantity"}:
            raise BadCells([("long" if gross else "quantity", "is required")])
        if not gross:
            quantity, side = values.pop("quantity"), values.pop("side", None)
            if "side" in self._count_columns and quantity and (side is None or (side == "buy" and quantity < 0)):
                raise BadCells([("side", "is blank, or contradicts the sign of the quantity")])
            values["short" if quantity < 0 or side == "sell" else "long"] = abs(quantity)
        counts = validated(_Counts, values)
        return counts.long, counts.short, counts.revision

    def _restate(self, accounts: Shelf, row: Row) -> None:
        account, counts, series, _ = row
        standing = accounts[account]
        if counts[2] > standing[1][2]:
            self._book.restated.append(standing)
            self._rivals.pop((id(accounts), account), None)
            accounts[account] = row
        elif counts[2] < standing[1][2]:
            self._book.restated.append(row)
        elif (counts, series) != standing[1:3] or self._have_collided(standing, row):
            self._rivals.setdefault((id(accounts), account), (accounts, row))

    def _restate_collided(self) -> None:
        """A higher revision restates all of an account's rows in a series, wherever they came from."""
        latest: dict[tuple[SeriesKey, str], int] = {}
        shelves = [(key, shelf) for (key, _), shelf in (self._shelves or {}).items()] if self._book.collided else []
        for key, shelf in shelves:
            for account, (_, _, revision), _, _ in shelf.values():
                if revision > latest.get((key, account), 0):
                    latest[key, account] = revision
        for key, shelf in shelves if latest else ():
            for account in [name for name, row in shelf.items() if row[1][2] < latest.get((key, name), 0)]:
                self._book.restated.append(shelf.pop(account))

    def _hold_duplicates(self) -> None:
        for accounts, rival in self._rivals.values():
            first, key = accounts.pop(rival[0]), rival[2].key
            cause = (
                f"two adjusted series have landed on {key}; add the rows up, as `adjust --full-book` does"
                if self._have_collided(first, rival)
                else f"two different rows for {key} at one revision; "
                "remove one, or give the right one a higher revision"
            )
            message = f"{self._table.name} lines {first[3]} and {rival[3]}: {cause}"
            self._book.duplicates.append(Duplicate(first, message))


def _faults(memo: Any, key: object) -> list[tuple[str, str]]:
    check: Callable[[object], object] = memo.__getitem__
    try:
        check(key)
    except BadCells as bad:
        return bad.found
    return []
