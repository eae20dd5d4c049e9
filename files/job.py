"""The whole adjustment, on a book in memory."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date

from ..engine import calendars
from ..engine.census import shared_findings
from ..engine.outcome import Outcome, new_contracts, owed
from ..engine.rulebook import Rulebook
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
        results.exceptions.append((_duplicate(outcome.event_id if outcome else "", duplicate.message), account))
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


def _duplicate(event_id: str, message: str) -> Finding:
    return Finding(severity="held", code="duplicate_position", event_id=event_id, message=message)


def fill_book(job: Job, rulebook: Rulebook) -> None:
    """Turns the affected positions into the whole of the next day's book."""
    results = job.results
    overridden = {
        (adjustment.key[0], adjustment.last_cum_date): adjustment.effective_date
        for adjustment in results.adjustments
        if adjustment.status == "final" and adjustment.event.last_cum_date
    }
    for series, rows in job.untouched:
        next_day = overridden.get((series.key.venue, series.business_date)) or _next_day(series, rulebook)
        if next_day is None:
            message = f"{series.key}: no calendar gives {series.venue}'s next trading day; add it with --rulebook"
            finding = Finding(severity="held", code="unknown_venue", message=message)
            results.exceptions += [(finding, account) for account, _, _ in rows]
        elif series.expiry >= next_day:
            results.positions.append(Holdings(series.model_copy(update={"business_date": next_day}), rows))
    by_key: dict[object, list[Holdings]] = defaultdict(list)
    for series, rows in results.positions:
        by_key[series.key].append(Holdings(series, [row for row in rows if row[1] or row[2]]))
    results.positions = [merged for groups in by_key.values() for merged in _merged(groups, results)]


def _next_day(series: Series, rulebook: Rulebook) -> date | None:
    rules = rulebook.rules(series.venue, series.business_date)
    return calendars.next_trading_day(series.business_date, rules.calendar, rules.also_closed) if rules else None


def _merged(groups: list[Holdings], results: Results) -> list[Holdings]:
    """Leaves each account one row in a series."""
    if len(groups) == 1:
        return groups
    by_account: dict[str, list[tuple[Series, int, int]]] = defaultdict(list)
    for series, rows in groups:
        for account, long, short in rows:
            by_account[account].append((series, long, short))
    merged = [Holdings(series, [row for row in rows if len(by_account[row[0]]) == 1]) for series, rows in groups]
    for account, parts in by_account.items():
        if len(parts) == 1:
            continue
        first = parts[0][0]
        if len({(series.lot_size, series.underlying, series.currency) for series, _, _ in parts}) > 1:
            event_id = max(getattr(series, "event_id", "") for series, _, _ in parts)
            message = f"{first.key}: series with different lot sizes land on it; book them under separate codes"
            results.exceptions.append((_duplicate(event_id, message), account))
        else:
            holding = account, sum(part[1] for part in parts), sum(part[2] for part in parts)
            merged.append(Holdings(_common_terms([series for series, _, _ in parts]), [holding]))
    return merged


def _common_terms(parts: list[Series]) -> Series:
    """What the merged series disagree on, such as an old strike or a price, is left blank rather than guessed."""
    base = max(parts, key=lambda series: len(series.__dict__))
    values = base.__dict__
    blank = {
        name: None for name in values if any(part.__dict__.get(name, values[name]) != values[name] for part in parts)
    }
    blank.pop("venue", None)
    return base.model_copy(update=blank)
