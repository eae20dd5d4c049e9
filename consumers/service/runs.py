"""Makes the payment run that an approval signed, or records that the approval has lapsed."""

from collections.abc import Collection, Generator, Iterable, Iterator
from datetime import date
from itertools import chain

import structlog

from ...engine.schedule import Schedule
from ...producers.balances import Balances, Line
from ...producers.outbox import Outbox
from ...producers.rows import Rows
from ...producers.template_cache import TemplateCache
from ...producers.templates import PaymentKind
from ...schemas.controls import Lapse, LapseCause
from ...schemas.decisions import Approval, Decision, Deduction, RunBasis
from ...schemas.errors import Unavailable
from ...schemas.event import EventKey
from ...schemas.fields import to_units, venue_of
from ...schemas.topics import CONTROL_LOG, OPENING_LOG, POSTING_LOG
from ...schemas.wire import Wire
from ..log.controls import Controls, outbox_of
from ..log.cursor import Context
from ..log.decisions import Decisions
from ..log.history import LATEST
from ..log.interface import Log, await_stable
from ..log.postings import outboxes_of, read_run, run_of
from .standing_input import StandingInput

_ROWS_PER_PIECE = 100_000
_STABLE_SECONDS = 10
logger = structlog.get_logger()


def add_owed(owed: Balances, rows: Rows, cache: TemplateCache, events: Collection[EventKey] | None = None) -> None:
    """Adds what some events, or all, owe on these positions."""
    for some in rows.pieces(_ROWS_PER_PIECE):
        for kind, payments in cache.for_rows(some).payments_by_kind(some):
            if events is None or kind.event in events:
                owed.add(kind, some.account[payments.row], payments.units)


def read_posted(
    log: Log, wire: Wire, decisions: Decisions, controls: Controls, events: Collection[EventKey]
) -> Generator[None, None, Balances]:
    """What the opening balance and all runs have posted for some events."""
    posted = Balances()

    def is_theirs(kind: PaymentKind) -> bool:
        return kind.event in events

    if decisions.opening and any(map(decisions.opening_cash, events)):
        yield from read_run(log, wire, OPENING_LOG, decisions.opening.balance, posted, is_theirs)
    for run in controls.runs_of(events):
        yield from read_run(log, wire, POSTING_LOG, run, posted, is_theirs)
    return posted


def deducted(venue: str, deductions: Iterable[Deduction]) -> Balances:
    """Bookings by hand as a balance."""
    lines = []
    for each in deductions:
        kind = PaymentKind(EventKey(venue, each.event_id), each.currency, each.value_date)
        lines.append(Line(kind, each.account, to_units(each.amount)))
    return Balances().add_lines(lines)


def lines_of_run(venue: str, owed: Balances, posted: Balances, basis: RunBasis) -> Balances:
    """What is owed, less what was posted, less what was booked by hand. The approver and the member both use this."""
    closed = {(each.event_id, each.value_date) for each in basis.closed}
    lines = owed.less(posted, deducted(venue, basis.deductions))
    lines = lines.where(lambda kind: (kind.event.event_id, kind.value_date) not in closed)
    return lines.without(basis.left_out)


class RunMaker:
    """Serves the approvals of one turn of the planner, which share one reading of each day's positions."""

    def __init__(self, context: Context, controls: Controls) -> None:
        self._context = context
        self._controls = controls
        self._input: StandingInput | None = None
        self._owed: dict[date, Balances] = {}

    def records_for(self, approval: Approval, record: Decision) -> Generator[None, None, Iterator[Outbox]]:
        """What to commit for an approval whose versions have been released: its run, its lapse, or nothing."""
        log = self._context.log
        controls = self._controls
        ends = log.ends([POSTING_LOG, CONTROL_LOG])
        await_stable(log, ends, _STABLE_SECONDS)
        yield from controls.catch_up(ends[CONTROL_LOG])
        key = EventKey(venue_of(approval.venue), approval.event_id)
        lines = yield from self._signed_lines(key, approval)
        if not isinstance(lines, Balances):
            logger.info("approval lapsed", event_id=approval.event_id, by=record.by, cause=lines)
            signed = {"approved_by": record.by, "approved_at": record.at}
            return iter([outbox_of(Lapse(**key._asdict(), **signed, cause=lines, last_run=len(controls.runs)))])
        if not lines:
            return iter(())
        if log.ends([POSTING_LOG])[POSTING_LOG] != ends[POSTING_LOG]:
            raise Unavailable("another member has just made a payment run")
        controls.check_against_postings(ends[POSTING_LOG])
        run = run_of(lines, len(controls.runs) + 1, ends[POSTING_LOG], record.by, record.at)
        logger.info("making a payment run", run=run.number, lines=run.lines, event_id=approval.event_id, by=record.by)
        return chain(outboxes_of(run, lines, self._context.wire), [outbox_of(run)])

    def _signed_lines(self, key: EventKey, approval: Approval) -> Generator[None, None, Balances | LapseCause]:
        """The lines that were signed, worked out again; or why they no longer hold."""
        context = self._context
        group = context.history.group(key)
        if context.history.digest(group) != approval.digest:
            return "event_changed"
        signed = approval.run
        if signed is None:
            return Balances()
        if self._controls.last_run(group) != signed.last_run:
            return "other_run"
        owed = Balances()
        for day in signed.basis.days:
            for kind, nets in (yield from self._owed_on(day)).items():
                if kind.event in group:
                    owed.add(kind, *nets)
        # Asked after the reading, so that no row can have been missed for its age.
        if any(map(self._standing().has_aged_out, signed.basis.days)):
            return "aged_out"
        if context.decisions.digest_of_bookings(group) != signed.bookings:
            return "booking_changed"
        posted = yield from read_posted(context.log, context.wire, context.decisions, self._controls, group)
        lines = lines_of_run(key.venue, owed, posted, signed.basis)
        return lines if lines.digest() == signed.digest else "lines_changed"

    def _owed_on(self, day: date) -> Generator[None, None, Balances]:
        """By all the positions that have been sent, whether or not an applier has come to them."""
        if day not in self._owed:
            history = self._context.history
            cache = TemplateCache(Schedule(history.in_force.on(day, LATEST)))
            owed = Balances()
            for rows in self._standing().watched_rows(day, history):
                if rows is not None:
                    add_owed(owed, rows, cache)
                yield
            self._owed[day] = owed
        return self._owed[day]

    def _standing(self) -> StandingInput:
        if self._input is None:
            context = self._context
            partitioner = context.partitioning.partitioner
            self._input = StandingInput(context.log, context.wire, partitioner, waits_for_writers=False)
        return self._input
