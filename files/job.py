"""The whole adjustment, on a book in memory."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ..engine.census import shared_findings
from ..engine.outcome import Outcome, new_contracts, owed
from ..engine.schedule import Schedule, outcome_of
from ..schemas.adjustment import Adjustment, Finding
from ..schemas.position import Order, Series
from ..schemas.results import Holding, Holdings, Payments, Results
from .positions import Book
from .table import BadRow


@dataclass
class Job:
    results: Results
    changes: list[tuple[Series, Outcome, list[Holding]]] = field(default_factory=list)
    """Each old series that was adjusted, for the report."""
    untouched: list[Holdings] = field(default_factory=list)


def adjust_book(
    adjustments: list[Adjustment], book: Book, orders: Iterable[Order] = (), bad_rows: Iterable[BadRow] = ()
) -> Job:
    schedule, results = Schedule(adjustments), Results(adjustments)
    job, waits = Job(results), set[Finding]()
    for holdings in book.by_series():
        outcome = outcome_of(schedule, holdings.series)
        if outcome is None:
            job.untouched.append(holdings)
        else:
            waits.update(outcome.waits)
            _apply(job, holdings, outcome)
    cancellations = {found.cancellation_id: found for order in orders if (found := schedule.cancel(order))}
    results.cancellations = list(cancellations.values())
    shared = [finding for adjustment in adjustments for finding in adjustment.findings]
    shared += shared_findings(waits, results.positions)
    results.exceptions += [(finding, "") for finding in shared]
    for bad in (*bad_rows, *book.bad_rows):
        results.exceptions.append((Finding(severity="held", code=bad.code, message=bad.message), bad.account))
    for duplicate in book.duplicates:
        account, _, series, _ = duplicate.row
        outcome = outcome_of(schedule, series)
        results.exceptions.append((duplicate_finding(outcome.event_id if outcome else "", duplicate.message), account))
    return job


def _apply(job: Job, holdings: Holdings, outcome: Outcome) -> None:
    results, rows, most = job.results, holdings.rows, outcome.most_contracts
    for account, long, short in (oversized := [row for row in rows if row[1] > most or row[2] > most]):
        results.exceptions += [(finding, account) for finding in outcome.sized_for(long, short).findings]
    if oversized:
        rows = [row for row in rows if row[1] <= most and row[2] <= most]
    for leg in outcome.legs:
        new = (
            rows
            if leg.multiple == 1
            else [(account, *new_contracts(leg.multiple, long, short)) for account, long, short in rows]
        )
        results.positions.append(Holdings(leg.series, new))
    for due in outcome.dues:
        amounts = [
            (account, *owed(due.units, due.multiple, long, short)) for account, long, short in rows if long != short
        ]
        results.payments.append(Payments(due.terms, due.id_suffix, amounts))
    results.exceptions += [(finding, row[0]) for finding in outcome.findings for row in rows]
    if outcome.legs and rows:
        job.changes.append((holdings.series, outcome, rows))


def duplicate_finding(event_id: str, message: str) -> Finding:
    return Finding(severity="held", code="duplicate_position", event_id=event_id, message=message)
