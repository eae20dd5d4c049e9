"""Carries a book, untraded, through every event up to a date. It gives what `--full-book` would, night by night."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from ..engine.census import shared_findings
from ..engine.chain import Night, PriceOn, first_codes, nights_of
from ..engine.outcome import Outcome
from ..engine.results import Holdings, Raised
from ..schemas.adjustment import Adjustment, Finding
from ..schemas.errors import ExdateError, quoted
from ..schemas.event import event_ids_in, join_event_ids
from ..schemas.outputs import AdjustedSeries
from ..schemas.position import Order, Series, SeriesKey
from .book import Book, PartialSeries
from .collisions import hold_unmergeable, merged
from .full_book import refuse_unwritable
from .job import Job, Step, finish_job, new_job, unless_adjusted_already
from .reading.inputs import Read
from .reading.table import BadRow
from .stale_rows import EventIndex

_ORIGIN = ("old_product", "old_strike", "old_version", "old_lot_size", "old_underlying")


class _Carried(NamedTuple):
    """Some holders of one series, and how it came to be."""

    holdings: Holdings
    path: tuple[Step, ...] = ()


def carry_book(
    adjustments: list[Adjustment],
    book: Book,
    through: date,
    price_on: PriceOn | None,
    orders: Read[Order] | None = None,
    bad_rows: Iterable[BadRow] = (),
) -> Job:
    """Applies the events in order.

    `price_on` gives the settlement prices of days after a row's own. Without it, as in an estimate, prices stay put.
    """
    _refuse_several_days(book, through, first_codes(adjustments))
    due = [each for each in adjustments if (each.effective_date or date.min) <= through]
    job = new_job(due, book, orders)
    live = [_Carried(holdings) for holdings in book.by_series()]
    open_rows = sum(len(each.holdings.rows) for each in live)
    job.positions.passed_over["rows with no contracts"] += book.standing_rows - open_rows
    job.positions.unaffected = open_rows
    for night in nights_of(due, through):
        live = _Overnight(job, book, night, price_on).carried(live)
    job.results.positions = [each.holdings for each in live if each.path]
    job.untouched = [each.holdings for each in live if not each.path]
    job.paths = list({id(each.path): each.path for each in live if each.path}.values())
    finish_job(job, book, orders, bad_rows, set(), EventIndex(due, is_for_later_days=True))
    return job


def _refuse_several_days(book: Book, through: date, first_code: Callable[[str, str], str]) -> None:
    """Each day's row would be carried by itself, and the position paid once for each."""
    days: dict[tuple[str, str, str], date] = {}
    for key, rows in book.rows.items():
        if key.business_date > through:
            raise ExdateError(f"--through {through} is before the book's date, {key.business_date}")
        for account in rows:
            day = days.setdefault((key.venue, first_code(key.venue, key.product), account), key.business_date)
            if day != key.business_date:
                raise ExdateError(
                    f"{book.name} has {key.product}, or what it was or became, for the account {quoted(account)} on "
                    f"{day} and on {key.business_date}; only one day's book can be carried, so leave out one"
                )


class _Overnight:
    """One night's work on the book."""

    def __init__(self, job: Job, book: Book, night: Night, price_on: PriceOn | None) -> None:
        self._job = job
        self._book = book
        self._night = night
        self._price_on = price_on
        self._waits: set[Finding] = set()
        self._adjusted: list[_Carried] = []

    def carried(self, live: list[_Carried]) -> list[_Carried]:
        results = self._job.results
        first_change = len(results.changes)
        results.positions = []
        untouched = [each for each in live if not self._take(each)]
        results.exceptions += map(Raised, shared_findings(self._waits, results.positions))
        return self._with_collisions_settled(untouched, first_change)

    def _take(self, carried: _Carried) -> bool:
        """Adjusts or holds some positions. False if the night leaves them alone."""
        series, rows = carried.holdings
        is_closed = not any(row.long or row.short for row in rows) if carried.path else False
        if is_closed or not self._night.may_touch(series):
            return False
        tonight = self._night.as_it_stands(series, self._price_of(carried))
        outcome = unless_adjusted_already(self._night.outcome(tonight), series, self._book)
        if outcome is None:
            return False
        if carried.path or series.business_date < self._night.day:
            outcome = outcome._replace(findings=tuple(map(self._with_its_cure, outcome.findings)))
        self._waits.update(outcome.waits)
        positions = self._job.results.positions
        first_new = len(positions)
        adjusted = self._job.results.add(Holdings(tonight, rows), outcome)
        if outcome.leaves_it_alone:
            return False
        self._count(len(rows), adjusted, is_first_step=not carried.path)
        for new in positions[first_new:]:
            self._adjusted.append(_Carried(new, (*carried.path, Step(tonight, new.series, _multiple(outcome, new)))))
        return True

    def _with_its_cure(self, finding: Finding) -> Finding:
        """On a later day than the book's, restating the position would not give it a price."""
        if finding.code != "missing_settlement_price" or self._price_on is None:
            return finding
        cause, _, _ = finding.message.rpartition("; ")
        cure = f"for {finding.event_id}, give this series' price of {self._night.day} in a --reference table"
        return finding.model_copy(update={"message": f"{cause}; {cure}"})

    def _price_of(self, carried: _Carried) -> Decimal | None:
        """A settlement price serves only its own day. An adjusted series' price is the day before's, carried over."""
        series = carried.holdings.series
        if self._price_on is None or (series.business_date == self._night.day and not carried.path):
            return series.settlement_price
        return self._price_on(self._night.as_it_stands(series, None))

    def _count(self, rows: int, adjusted: int, *, is_first_step: bool) -> None:
        totals = self._job.positions
        self._job.has_matches = True
        if is_first_step:
            totals.unaffected -= rows
            totals.done += rows
        held = min(totals.done, rows - adjusted)
        totals.done -= held
        totals.held += held

    def _with_collisions_settled(self, untouched: list[_Carried], first_change: int) -> list[_Carried]:
        products = {each.holdings.series.product for each in self._adjusted}
        by_key: dict[SeriesKey, list[_Carried]] = defaultdict(list)
        live = []
        for each in (*untouched, *self._adjusted):
            series, rows = each.holdings
            if series.product in products and any(row.long or row.short for row in rows):
                own_rows = each._replace(holdings=Holdings(series, list(rows)))
                by_key[series.key._replace(business_date=date.min)].append(own_rows)
            else:
                live.append(each)
        groups = [[each.holdings for each in landing] for landing in by_key.values()]
        hold_unmergeable(self._job, groups, self._job.results.changes[first_change:])
        for landing in by_key.values():
            paths = {id(each.holdings.series): each.path for each in landing}
            longest = max(paths.values(), key=len)
            for series, rows in merged([each.holdings for each in landing]):
                if rows:
                    live.append(_Carried(Holdings(series, rows), paths.get(id(series), longest)))
        return [_from_its_origin(each) for each in live]


def _multiple(outcome: Outcome, new: Holdings) -> int:
    return next(leg.multiple for leg in outcome.legs if leg.series is new.series)


def _from_its_origin(carried: _Carried) -> _Carried:
    """After several steps, a row names all the events, and its old terms are those of the book that was given."""
    series, rows = carried.holdings
    if len(carried.path) < 2 or not isinstance(series, AdjustedSeries):
        return carried
    steps = [step.new for step in carried.path if isinstance(step.new, AdjustedSeries)]
    event_id = join_event_ids(name for step in steps for name in event_ids_in(step.event_id))
    if series.event_id == event_id:
        return carried
    # A term that a merger has left blank stays so.
    origin = {name: getattr(steps[0], name) for name in _ORIGIN if getattr(series, name) is not None}
    whole = series.model_copy(update={**origin, "event_id": event_id, "ratio": None})
    return carried._replace(holdings=Holdings(whole, rows))


def fill_book_through(job: Job, through: date, price_on: PriceOn) -> list[PartialSeries]:
    """Turns a carried book into the whole book of its last day. Gives its contracts that have no terms."""
    refuse_unwritable(job.passed_over)
    book = []
    for series, rows in (*job.results.positions, *job.untouched):
        open_rows = [row for row in rows if row.long or row.short]
        if open_rows and series.expiry >= through:
            book.append(Holdings(_on(through, series, price_on), open_rows))
    job.results.positions = book
    later = {"business_date": through, "settlement_price": None}
    live = [each for each in job.passed_over if each.values.get("expiry", date.max) >= through]
    return [replace(each, values={k: v for k, v in (each.values | later).items() if v is not None}) for each in live]


def _on(day: date, series: Series, price_on: PriceOn) -> Series:
    if series.business_date == day:
        return series
    moved = series.model_copy(update={"business_date": day})
    return moved.model_copy(update={"settlement_price": price_on(moved)})
