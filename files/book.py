"""A positions file once it is read: the standing row of each position, and what became of every other row."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from ..engine.results import Holding, Holdings
from ..schemas.fields import venue_of
from ..schemas.position import PositionRow, Series, SeriesKey
from .reading.table import BadRow

ByAccount = dict[str, PositionRow]
_holding = partial(tuple.__new__, Holding)
"""Quicker than the constructor, and every row of a book passes here."""


class Duplicate(NamedTuple):
    """A position that is held because the file has conflicting rows for it."""

    row: PositionRow
    message: str
    rows: int
    """How many of the file's rows are held with it."""


@dataclass(eq=False)
class PartialSeries:
    """A series whose terms the file and the reference do not give in full. That matters only if an event touches it."""

    values: dict[str, Any]
    lacking: tuple[str, ...]
    is_index: bool
    line: int
    rows: list[Holding] = field(default_factory=list)
    is_in_shares: bool = False
    """Its rows count shares, since no lot is known to turn them into contracts."""
    adjusted_root_of: tuple[str, ...] = ()
    """For an adjusted US root of unknown deliverable: the plain root, and the share if the file names it."""

    @property
    def product(self) -> str:
        return str(self.values["product"])

    @property
    def name(self) -> tuple[object, ...]:
        """Identifies the series by the fields of a `SeriesKey` up to its strike."""
        values = self.values
        venue = venue_of(values.get("venue") or "")
        strike = Decimal(values.get("strike") or 0)
        return (
            values.get("business_date"),
            venue,
            values.get("product"),
            values.get("kind"),
            values.get("expiry"),
            strike,
        )

    def complaint(self, source: str) -> str:
        """Says which terms are missing from the file `source`, and how to give them."""
        series = self.product
        remedy = "add a row for it to a --reference table"
        if self.adjusted_root_of:
            series += " is an adjusted root, which may deliver anything, and"
            remedy = "add a row with what it delivers, as OCC's memo gives it, to a --reference table"
        elif "expiry" in self.lacking:
            remedy = "the file gives only its month, so add a row with its expiry day to a --reference table"
        elif "lot_size" in self.lacking and self.values.get("version"):
            series += f" version {self.values['version']}"
            remedy = "add a row for it, with its version, to a --reference table"
        return f"{source}, from line {self.line}: {series} has no {', '.join(self.lacking)}; {remedy}"


@dataclass
class Book:
    """The positions of one file by series and account, with the rows that were set aside."""

    name: str = ""
    rows: dict[SeriesKey, ByAccount] = field(default_factory=lambda: defaultdict(dict))
    collided: list[ByAccount] = field(default_factory=list)
    """Further rows of those series, which an adjustment has brought there from other series."""
    restated: list[PositionRow] = field(default_factory=list)
    """Rows that a higher revision in the same file replaces."""
    duplicates: list[Duplicate] = field(default_factory=list)
    bad_rows: list[BadRow] = field(default_factory=list)
    partial: list[PartialSeries] = field(default_factory=list)
    rows_read: int = 0
    passed_over: Counter[str] = field(default_factory=Counter)
    other_accounts: dict[date, set[str]] = field(default_factory=lambda: defaultdict(set))
    """The accounts that have shares or cash on each day."""
    carried_events: dict[SeriesKey, set[str]] = field(default_factory=lambda: defaultdict(set))
    """The events that the file says have made each series."""
    made_by: dict[int, tuple[Series, list[str]]] = field(default_factory=dict)
    """The same row by row, under the `id` of the series that such rows share, which is kept so that it stays good."""
    has_lepo_column: bool = True
    sources: dict[str, str] = field(default_factory=dict)
    """Where the product, the underlying and the date were taken from."""
    columns: frozenset[str] = frozenset()
    """Those that the file or the reference gives."""
    is_whole_market: bool = False

    @property
    def standing_rows(self) -> int:
        return sum(map(len, (*self.rows.values(), *self.collided)))

    def by_series(self, *, with_empty: bool = False) -> Iterator[Holdings]:
        """Groups the open positions by series. Rows that disagree on its price or lot come as separate groups."""
        for accounts in (*self.rows.values(), *self.collided):
            groups: dict[int, Holdings] = {}
            current: Series | None = None
            rows: list[Holding] = []
            for account, (long, short, _), series, _ in accounts.values():
                # Neighbouring rows nearly always share their series, which saves a lookup for each.
                if series is not current:
                    current = series
                    rows = groups.setdefault(id(series), Holdings(series, [])).rows
                if long or short:
                    rows.append(_holding((account, long, short)))
            yield from (group for group in groups.values() if group.rows or with_empty)
