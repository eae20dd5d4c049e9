"""Decides which row stands where a positions file has several for one account in one series."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ...schemas.errors import quoted
from ...schemas.position import PositionRow, Quantities, Series, SeriesKey
from ..book import Book, ByAccount, Duplicate, PartialSeries
from .table import TOTAL, Table

Origin = tuple[str, ...]
"""A row's cells in the `ORIGIN` columns, which name the series that an adjustment brought it from."""
_PositionId = tuple[int, str]
"""The `id` of a series' `ByAccount`, and an account in it."""
_FIELDS_IN_NAME = SeriesKey._fields.index("strike") + 1
"""How much of a `SeriesKey` a `PartialSeries.name` has."""


@dataclass
class Lots:
    """The rows that list one series' positions lot by lot."""

    series: Series
    accounts: ByAccount
    rows: list[PositionRow] = field(default_factory=list)


@dataclass
class _Rivals:
    """Rows for one position that conflict at one revision. The first is still in `accounts`."""

    accounts: ByAccount
    second: PositionRow
    rows: int = 2


class _Repeat(NamedTuple):
    """A row that equals an earlier one in every column that we read."""

    accounts: ByAccount
    first: PositionRow
    again: PositionRow


class CompetingRows:
    """Leaves a book with one row for each position, and accounts for every other row."""

    def __init__(self, table: Table, book: Book, allow_collided: bool) -> None:
        self._table = table
        self._book = book
        self._allow_collided = allow_collided
        self.lots: list[Lots] = []
        self.partial_lots: list[PartialSeries] = []
        self._origins: dict[int, tuple[Series, Origin]] = {}
        """By the series' `id`. The series is kept too, so that no other can be given its `id`."""
        self._by_origin: dict[tuple[SeriesKey, Origin], ByAccount] = {}
        self._rivals: dict[_PositionId, _Rivals] = {}
        self._repeats: list[_Repeat] = []

    def accounts_in(self, series: Series, origin: Origin) -> ByAccount:
        """Gives the place in the book for a series' rows. If collisions are allowed, each origin has its own."""
        if origin:
            self._origins[id(series)] = series, origin
        key = series.key
        if not self._allow_collided:
            return self._book.rows[key]
        if (key, origin) not in self._by_origin:
            accounts: ByAccount = {}
            self._by_origin[key, origin] = accounts
            if key in self._book.rows:
                self._book.collided.append(accounts)
            else:
                self._book.rows[key] = accounts
        return self._by_origin[key, origin]

    def add_second_row(self, accounts: ByAccount, row: PositionRow) -> None:
        """Takes a row for a position that already has one, as a restatement, a rival or a repeat."""
        book = self._book
        standing = accounts[row.account]
        position = id(accounts), row.account
        if row.quantities.revision > standing.quantities.revision:
            book.restated.append(standing)
            if rivals := self._rivals.pop(position, None):
                book.passed_over["restated rows"] += rivals.rows - 1
            accounts[row.account] = row
        elif row.quantities.revision < standing.quantities.revision:
            book.restated.append(row)
        elif position in self._rivals:
            self._rivals[position].rows += 1
        elif (
            (row.quantities, row.series) != (standing.quantities, standing.series)
            or self._have_collided(standing, row)
            or self._table.layout.repeats_are_duplicates
        ):
            self._rivals[position] = _Rivals(accounts, row)
        else:
            self._repeats.append(_Repeat(accounts, standing, row))

    def settle(self, account_names: Iterable[str]) -> None:
        """Decides all that had to wait until the whole file was read."""
        self._check_repeats()
        self._pass_over_subtotals(account_names)
        self._add_up_lots()
        self._add_partial_lots()
        self._hold_duplicates()
        self._restate_collided()

    def _have_collided(self, one: PositionRow, other: PositionRow) -> bool:
        if not self._origins:
            return False
        _, ones_origin = self._origins[id(one.series)]
        _, others_origin = self._origins[id(other.series)]
        return ones_origin != others_origin

    def _check_repeats(self) -> None:
        """Rows that differ only in a column that we do not read, such as a trade's id, may well be two holdings."""
        differing = self._table.differing({repeat.again.line: repeat.first.line for repeat in self._repeats})
        for accounts, first, again in self._repeats:
            if again.line in differing and accounts[again.account] is first:
                rivals = self._rivals.setdefault((id(accounts), again.account), _Rivals(accounts, again, rows=1))
                rivals.rows += 1
            else:
                self._book.passed_over["repeated rows"] += 1

    def _pass_over_subtotals(self, account_names: Iterable[str]) -> None:
        """An account called Total is none, if in each series it has the sum of the others."""
        for name in {name for name in account_names if TOTAL.fullmatch(name)}:
            its_series = [rows for rows in self._book.rows.values() if name in rows]
            has_rivals = any((id(rows), name) in self._rivals for rows in its_series)
            if has_rivals or not all(_is_sum_of_the_others(name, rows) for rows in its_series):
                self._table.options.note(f"{self._table.name}: {quoted(name)} is no sum, so it is taken as an account")
                continue
            for rows in its_series:
                del rows[name]
                self._book.passed_over["totals"] += 1

    def _add_up_lots(self) -> None:
        """A position's lots count only if the file has no row for the whole of it."""
        made_of_lots: set[_PositionId] = set()
        for lots in self.lots:
            for row in lots.rows:
                position = id(lots.accounts), row.account
                whole = lots.accounts.setdefault(row.account, row)
                if whole is row:
                    made_of_lots.add(position)
                    continue
                self._book.passed_over["lots of a position"] += 1
                if position in made_of_lots:
                    total = Quantities._make(map(sum, zip(whole.quantities, row.quantities, strict=True)))
                    lots.accounts[row.account] = whole._replace(quantities=total)

    def _add_partial_lots(self) -> None:
        """Lots of a series that lacks terms also count only if the file has no row for the whole position."""
        if not self.partial_lots:
            return
        book = self._book
        wholes = {(*series.name, row.account) for series in book.partial for row in series.rows}
        for key, rows in book.rows.items():
            wholes.update((*key[:_FIELDS_IN_NAME], account) for account in rows)
        for series in self.partial_lots:
            alone = [row for row in series.rows if (*series.name, row.account) not in wholes]
            book.passed_over["lots of a position"] += len(series.rows) - len(alone)
            series.rows = alone
            book.partial.append(series)

    def _hold_duplicates(self) -> None:
        for rivals in self._rivals.values():
            second = rivals.second
            first = rivals.accounts.pop(second.account)
            key = second.series.key
            if self._have_collided(first, second):
                cause = f"two adjusted series have landed on {key}; add the rows up, as `adjust --full-book` does"
            elif self._table.layout.repeats_are_duplicates:
                cause = f"two rows for {key} in one account; add them up, or tell them apart by an account column"
            else:
                cause = f"two different rows for {key}; add them up, remove one, or raise the right one's revision"
            message = f"{self._table.name} lines {first.line} and {second.line}: {cause}"
            self._book.duplicates.append(Duplicate(first, message, rivals.rows))

    def _restate_collided(self) -> None:
        """A higher revision restates all of an account's rows in a series, wherever they came from."""
        if not self._book.collided:
            return
        latest: dict[tuple[SeriesKey, str], int] = {}
        for (key, _), rows in self._by_origin.items():
            for row in rows.values():
                if row.quantities.revision > latest.get((key, row.account), 0):
                    latest[key, row.account] = row.quantities.revision
        if not latest:
            return
        for (key, _), rows in self._by_origin.items():
            outdated = [row for row in rows.values() if row.quantities.revision < latest.get((key, row.account), 0)]
            for row in outdated:
                self._book.restated.append(rows.pop(row.account))


def _is_sum_of_the_others(account: str, rows: ByAccount) -> bool:
    nets = {name: row.quantities.long - row.quantities.short for name, row in rows.items()}
    its_net = nets.pop(account)
    return bool(nets) and sum(nets.values()) == its_net
