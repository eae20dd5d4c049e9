"""The whole adjustment, on a book in memory."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..engine.census import shared_findings
from ..engine.other_venues import differences_between_venues
from ..engine.outcome import Outcome, finding_on
from ..engine.results import Holdings, Raised, Results
from ..engine.schedule import Schedule, doubt_about_orders, outcome_of
from ..schemas.adjustment import Adjustment, Finding
from ..schemas.event import event_ids_in
from ..schemas.position import Order, Series
from .book import Book, PartialSeries
from .reading.inputs import Read
from .reading.table import BadRow
from .stale_rows import EventIndex
from .totals import ControlTotals

INDEX_CONTRACTS = "index contracts"
WITHOUT_TERMS = "contracts without terms that no event names"


class Step(NamedTuple):
    """What one night makes of a contract."""

    old: Series
    new: Series
    multiple: int


@dataclass
class Job:
    """A book's results, and what became of each row that has none."""

    results: Results
    positions: ControlTotals
    orders: ControlTotals
    untouched: list[Holdings] = field(default_factory=list)
    passed_over: list[PartialSeries] = field(default_factory=list)
    has_matches: bool = False
    """Some position is on an event, whatever came of it."""
    paths: list[tuple[Step, ...]] = field(default_factory=list)
    """Each contract's steps, if the book is carried through several days."""


def adjust_book(
    adjustments: list[Adjustment], book: Book, orders: Read[Order] | None = None, bad_rows: Iterable[BadRow] = ()
) -> Job:
    """Applies the adjustments to every position and order. `bad_rows` are those of the other input files."""
    job = new_job(adjustments, book, orders)
    waits = _adjust_positions(job, Schedule(adjustments), book)
    finish_job(job, book, orders, bad_rows, waits, EventIndex(adjustments))
    return job


def new_job(adjustments: list[Adjustment], book: Book, orders: Read[Order] | None) -> Job:
    """A job that has counted what was read, and has no results yet."""
    orders = orders or Read()
    return Job(
        Results(adjustments),
        ControlTotals("Positions", "adjusted", book.rows_read, passed_over=book.passed_over.copy()),
        ControlTotals("Orders", "cancelled", orders.rows_read, passed_over=orders.passed_over.copy()),
    )


def finish_job(
    job: Job,
    book: Book,
    orders: Read[Order] | None,
    bad_rows: Iterable[BadRow],
    waits: set[Finding],
    events: EventIndex,
) -> None:
    """Once the positions are adjusted, cancels the orders and accounts for every other row."""
    results = job.results
    schedule = Schedule(results.adjustments)
    orders = orders or Read()
    waits = waits | _cancel_orders(job, schedule, orders)
    about_events = [finding for adjustment in results.adjustments for finding in adjustment.findings]
    about_events += differences_between_venues(results.adjustments)
    results.exceptions += map(Raised, about_events + shared_findings(waits, results.positions))
    for bad in (*bad_rows, *orders.bad_rows, *book.bad_rows):
        finding = Finding(severity="held", code="invalid_record", message=bad.message)
        results.exceptions.append(Raised(finding, bad.account))
    job.positions.held += len(book.bad_rows)
    for row, message, rows in book.duplicates:
        outcome = outcome_of(schedule, row.series)
        results.exceptions.append(Raised(duplicate_finding(outcome.event_id if outcome else "", message), row.account))
        job.positions.held += rows
        job.has_matches |= outcome is not None
    _hold_or_pass_over(job, book, events)


def _adjust_positions(job: Job, schedule: Schedule, book: Book) -> set[Finding]:
    """Returns the findings that are raised once for an event."""
    waits: set[Finding] = set()
    open_rows = 0
    for holdings in book.by_series():
        open_rows += len(holdings.rows)
        outcome = unless_adjusted_already(outcome_of(schedule, holdings.series), holdings.series, book)
        adjusted = 0
        if outcome:
            waits.update(outcome.waits)
            adjusted = job.results.add(holdings, outcome)
        if outcome is None or outcome.leaves_it_alone:
            job.untouched.append(holdings)
            job.positions.unaffected += len(holdings.rows)
        else:
            job.positions.done += adjusted
            job.positions.held += len(holdings.rows) - adjusted
            job.has_matches = True
    job.positions.passed_over["rows with no contracts"] += book.standing_rows - open_rows
    return waits


def unless_adjusted_already(outcome: Outcome | None, series: Series, book: Book) -> Outcome | None:
    """Holds the rows whose `event_id` says that they are the results of an event that would now adjust them."""
    if outcome is None or outcome.leaves_it_alone or id(series) not in book.made_by:
        return outcome
    _, made_by = book.made_by[id(series)]
    for event_id in event_ids_in(outcome.event_id):
        if event_id in made_by:
            message = f"{outcome.key}: {event_id} has adjusted this row already; start from the book as it was before"
            about = {"venue": outcome.key.venue, "event_id": event_id, "message": message}
            return Outcome(
                outcome.key, event_id, findings=(Finding(severity="held", code="already_adjusted", **about),)
            )
    return outcome


def _cancel_orders(job: Job, schedule: Schedule, orders: Read[Order]) -> set[Finding]:
    """Returns the warnings about orders that nearly match an event."""
    found = [schedule.cancel(order) for order in orders.records]
    cancellations = [each for each in found if each]
    job.results.cancellations = list({each.cancellation_id: each for each in cancellations}.values())
    job.orders.done = len(job.results.cancellations)
    job.orders.held = len(orders.bad_rows)
    job.orders.unaffected = found.count(None)
    job.orders.passed_over["repeated rows"] += len(cancellations) - job.orders.done
    doubts = (doubt_about_orders(schedule, order) for order in orders.records)
    return {doubt for doubt in doubts if doubt}


def _hold_or_pass_over(job: Job, book: Book, events: EventIndex) -> None:
    for series in book.partial:
        rows = [row for row in series.rows if row.long or row.short]
        job.positions.passed_over["rows with no contracts"] += len(series.rows) - len(rows)
        if rows and (adjustment := events.touching(series)):
            finding = finding_on(adjustment, "held", "invalid_record", series.complaint(book.name))
            job.results.exceptions += [Raised(finding, row.account) for row in rows]
            job.positions.held += len(rows)
            job.has_matches = True
        elif rows:
            job.positions.passed_over[INDEX_CONTRACTS if series.is_index else WITHOUT_TERMS] += len(rows)
            job.passed_over.append(series)


def duplicate_finding(event_id: str, message: str) -> Finding:
    """The hold on two rows for one position."""
    return Finding(severity="held", code="duplicate_position", event_id=event_id, message=message)
