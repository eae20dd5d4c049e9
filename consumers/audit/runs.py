"""Checks that each payment run had its signature, and that what is owed, posted and booked by hand adds up."""

from collections import Counter
from datetime import UTC, datetime

from ...producers.balances import Balances
from ...schemas.decisions import Approval
from ...schemas.errors import ExdateError, Unavailable
from ...schemas.fields import from_units, plain
from ...schemas.topics import OPENING_LOG, POSTING_LOG, POSTINGS
from ...schemas.wire import Wire
from ..log.interface import Log, finish
from ..log.postings import pieces_in, read_run, whole_runs
from ..log.progress import Progress
from ..readers.opening import net_payments
from ..readers.published import TopicReader
from ..readers.status import Overview
from ..service.runs import lines_of_run
from .report import AuditReport, Difference


def check_runs(log: Log, wire: Wire, progress: Progress, report: AuditReport) -> None:
    """Reads every line. The sums are checked only if the group has stood still meanwhile."""
    end = log.ends([POSTING_LOG])[POSTING_LOG]
    overview = Overview(log, wire)
    if not end and overview.decisions.load().required_after is None:
        return
    try:
        status = overview.status(datetime.now(UTC))
        posted = _check_signatures(log, wire, overview, end, report)
    except Unavailable:
        raise
    except ExdateError as damage:
        report.add(Difference("wrong", POSTINGS, 0, None, "", "", str(damage)))
        return
    owed = net_payments(TopicReader(log, wire))
    if overview.decisions.opening and progress.is_idle and Progress.read(log) == progress == status.progress:
        _check_sums(overview, owed, posted, report)


def _check_signatures(log: Log, wire: Wire, overview: Overview, end: int, report: AuditReport) -> Balances:
    """Gives all that has been posted, the opening balance included."""
    signatures = Counter(
        (record.by, record.at, record.decision.run.digest)
        for _, record in overview.decisions.approvals
        if isinstance(record.decision, Approval) and record.decision.run
    )
    posted = Balances()
    if overview.decisions.opening:
        finish(read_run(log, wire, OPENING_LOG, overview.decisions.opening.balance, posted, lambda _: True))
    recorded = {run.number: run for run in overview.controls.runs if run.first_offset < end}
    for run, lines in whole_runs(pieces_in(log, wire, POSTING_LOG, 0, end)):
        report.outputs_read += run.lines
        signature = run.approved_by, run.approved_at, lines.digest()
        signatures[signature] -= 1
        if signatures[signature] < 0:
            detail = f"run {run.number} has lines that no approval signed"
            report.add(Difference("extra", POSTINGS, 0, run.first_offset, "", "", detail))
        record = recorded.pop(run.number, None)
        if record is None or (record.lines, record.events) != (run.lines, run.events):
            detail = f"run {run.number} is not as the members recorded it"
            report.add(Difference("wrong", POSTINGS, 0, run.first_offset, "", "", detail))
        for kind, nets in lines.items():
            posted.add(kind, *nets)
    for number in recorded:
        report.add(Difference("missing", POSTINGS, 0, None, "", "", f"run {number} was made, and is not whole"))
    return posted


def _check_sums(overview: Overview, owed: Balances, posted: Balances, report: AuditReport) -> None:
    """An event that `status` shows as waiting for nothing must have nothing left to post."""
    left = owed.less(posted)
    with_cash = {kind.event for kind, _ in left.items()}
    for key, event in overview.events.items():
        if (
            event.waits
            or overview.aged_days.intersection(event.days)
            or not (key in with_cash or overview.decisions.bookings([key]))
        ):
            continue
        run = overview.cash_waits(key).run
        for kind, account, units in lines_of_run(key.venue, left.of([key]), Balances(), run.basis).of([key]).lines():
            detail = f"{plain(from_units(units))} {kind.currency} is owed, and neither posted nor booked by hand"
            report.add(Difference("missing", POSTINGS, 0, None, key.event_id, account, detail), kind.value_date)
