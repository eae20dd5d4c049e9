"""Follows the decisions topic: acknowledgements, approvals, expected sources, and what a replay has carried over."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple, assert_never

from ...engine.outcome import digest
from ...producers.exceptions import INVALID_RECORD
from ...schemas.decisions import (
    Acknowledgement,
    Approval,
    ApprovalRequired,
    ApprovedCash,
    Booking,
    CarriedAdjustment,
    ChecksBegin,
    Closure,
    Decided,
    Decision,
    ExpectedSources,
    Generation,
    Loss,
    Opening,
)
from ...schemas.errors import InvalidRecord
from ...schemas.event import EventKey
from ...schemas.fields import venue_of
from ...schemas.journal import NetCash, Refused
from ...schemas.topics import DECISION_LOG, DECISIONS, Partition
from ...schemas.wire import Wire
from .acknowledged import Acknowledged, after_closure
from .interface import Log, finish, scan
from .journal import MAX_OFFSETS, Journal
from .wait_kinds import CHANGED_SINCE


class LoggedDecision(NamedTuple):
    """A decision, and where it stands in the decisions topic."""

    offset: int
    record: Decision


class Shown(NamedTuple):
    """What an approver was shown of one event, and the approval."""

    event: ApprovedCash
    record: Decision
    offset: int


class _Closed(NamedTuple):
    """A closure, and the acknowledgement that holds it."""

    closure: Closure
    record: Decision


class Decisions:
    """All that has been decided before `offset`, arranged for looking up."""

    def __init__(self, log: Log, wire: Wire) -> None:
        self._log = log
        self._wire = wire
        self.offset = 0
        self._generation: Generation | None = None
        self._expected: dict[str, list[ExpectedSources]] = defaultdict(list)
        self._closures: dict[str, list[_Closed]] = defaultdict(list)
        """By subject, oldest first."""
        self._by_digest: dict[str, Decision] = {}
        self._acknowledged: dict[str, list[Acknowledged]] = {}
        self._bookings: dict[str, dict[tuple[str, str], Booking]] = defaultdict(dict)
        self._shown: dict[EventKey, list[Shown]] = defaultdict(list)
        self.opening: Opening | None = None
        self._opening_cash: dict[EventKey, tuple[NetCash, ...]] = {}
        self.first_nights: dict[str, date] | None = None
        """By venue, if an upgrade brought in the check of each night."""
        self.changed: set[EventKey] | None = set()
        """The events that have been decided on since the caller last emptied this; None if that may be any."""
        self.required_after: int | None = None
        """The step that stood when approval was turned on, if it has been."""
        self.approvals: list[LoggedDecision] = []
        self.generation_offset = 0
        """The approvals before here were an earlier generation's."""
        self.carried: list[bytes] = []
        """The encoded adjustment records that a replay has brought from the old topics."""
        self._unreadable: list[int] = []

    @property
    def generation(self) -> str:
        """The name that a replay gave these topics; empty if no replay made them."""
        return self._generation.name if self._generation else ""

    @property
    def is_complete(self) -> bool:
        """False while a replay into these topics is unfinished."""
        return self._generation is None or self._generation.is_complete

    @property
    def losses(self) -> tuple[Loss, ...]:
        """The input that replays have found to have aged out unread."""
        return self._generation.losses if self._generation else ()

    def subject_of(self, partition: Partition) -> str:
        """Names a partition for a closure. Its generation is part of that, as offsets mean nothing in another."""
        return f"{partition} {self.generation}".strip()

    def expected_sources(self, venue: str, day: date) -> tuple[str, ...]:
        """The sources that must send a manifest for a venue and day, by the latest decision that covers the day."""
        for expected in reversed(self._expected.get(venue, ())):
            if expected.from_date <= day:
                return expected.sources
        return ()

    def closures(self, subject: str) -> list[_Closed]:
        """All that has ever been acknowledged of an event, a night or a partition, oldest first."""
        return self._closures.get(subject, [])

    def closing(self, subject: str, code: str, state: str = "") -> Decision | None:
        """The first acknowledgement of a cause that belongs to no event."""
        found = (record for closure, record in self.closures(subject) if (closure.code, closure.state) == (code, state))
        return next(found, None)

    def closing_by_digest(self, name: str) -> Decision | None:
        """The first acknowledgement of the cause that advice named by a digest."""
        return self._by_digest.get(name)

    def acknowledged(self, event: EventKey) -> list[Acknowledged]:
        """An event's closed causes, less those whose booking by hand has been undone."""
        return self._acknowledged.get(str(event), [])

    def bookings(self, events: Iterable[EventKey]) -> list[Booking]:
        """The latest figure for each account and currency that was booked by hand for some events."""
        return [booking for event in events for booking in self._bookings.get(str(event), {}).values()]

    def digest_of_bookings(self, events: Iterable[EventKey]) -> str:
        """Changes whenever someone states, or may have made, a booking by hand for one of some events."""
        events = sorted(events)
        causes = [(each.code, each.state) for key in events for each in self.acknowledged(key) if each.may_be_booked]
        figures = [(each.account, each.currency, each.figures) for each in self.bookings(events)]
        return digest(causes, figures) if causes or figures else ""

    def shown(self, event: EventKey) -> list[Shown]:
        """What each person who approved an event was shown of it, oldest first."""
        return self._shown.get(event, [])

    def opening_cash(self, event: EventKey) -> tuple[NetCash, ...]:
        """An event's part in the opening balance."""
        return self._opening_cash.get(event, ())

    def refused(self) -> list[Refused]:
        """The decisions that cannot be read."""
        if not self._unreadable:
            return []
        return [Refused(code=INVALID_RECORD, count=len(self._unreadable), last_offset=self._unreadable[-1])]

    def closing_record(self, partition: Partition, code: str, offset: int) -> Decision | None:
        """The first acknowledgement that closes the refused record at this offset."""
        for closure, record in self.closures(self.subject_of(partition)):
            # A closure with a count also covers every refusal before its offset.
            if closure.code == code and (offset == closure.offset or (closure.count and offset < closure.offset)):
                return record
        return None

    def open_records(self, partition: Partition, offsets: Iterable[int]) -> list[int]:
        """The invalid records among these that nobody has acknowledged."""
        return [offset for offset in offsets if not self.closing_record(partition, INVALID_RECORD, offset)]

    def may_have_open_before(self, journal: Journal, offsets: tuple[int, ...]) -> bool:
        """Whether a list of invalid records may have lost an open one, since the journal keeps only the latest."""
        counted = [each for each in journal.refused() if each.code == INVALID_RECORD]
        if len(offsets) < MAX_OFFSETS or not any(self.still_open(journal.source, each) for each in counted):
            return False
        closures = (closure for closure, _ in self.closures(self.subject_of(journal.source)))
        return not any(each.code == INVALID_RECORD and each.count and each.offset >= offsets[0] for each in closures)

    def still_open(self, partition: Partition, refused: Refused) -> int:
        """How many of a partition's refused records nobody has acknowledged, together or singly."""
        closures = [each for each, _ in self.closures(self.subject_of(partition)) if each.code == refused.code]
        together = [(closure.count, closure.offset) for closure in closures if closure.count]
        closed_together, last_offset = max(together, default=(0, -1))
        closed_singly = {closure.offset for closure in closures if not closure.count and closure.offset > last_offset}
        return max(0, refused.count - closed_together - len(closed_singly))

    def catch_up(self, end: int) -> Iterator[None]:
        """Reads the new decisions before `end`, and yields after each batch."""
        for batch in scan(self._log, DECISION_LOG, self.offset, end):
            for offset, _, value in batch.records():
                try:
                    self._take(offset, self._wire.decode(DECISIONS, Decision, value))
                except InvalidRecord:
                    self._unreadable.append(offset)
            self.offset = batch.next_offset
            yield

    def load(self) -> "Decisions":
        """Reads to the end, for a command that has nothing else to do meanwhile."""
        finish(self.catch_up(self._log.ends([DECISION_LOG])[DECISION_LOG]))
        return self

    def _take(self, offset: int, record: Decision) -> None:
        decided = record.decision
        match decided:
            case Acknowledgement():
                self._take_acknowledgement(offset, decided, record)
            case ExpectedSources():
                self._expected[venue_of(decided.venue)].append(decided)
            case Approval():
                self.approvals.append(LoggedDecision(offset, record))
                for cash in decided.shown:
                    key = EventKey(venue_of(decided.venue), cash.event_id)
                    self._shown[key].append(Shown(cash, record, offset))
            case ApprovalRequired():
                self._take_approval_required(decided)
            case CarriedAdjustment():
                self.carried.append(decided.record)
            case Generation():
                self._generation = decided
                self.generation_offset = offset
            case ChecksBegin():
                if self.first_nights is None:
                    self.first_nights = decided.first_days
            case _:
                assert_never(decided)
        events = _events_in(decided)
        self.changed = None if events is None or self.changed is None else self.changed | events

    def _take_acknowledgement(self, offset: int, decided: Acknowledgement, record: Decision) -> None:
        closures = decided.closures
        if any(map(self._replaces_an_unseen_total, decided.bookings)):
            closures = tuple(each.model_copy(update={"has_amounts": False}) for each in closures)
        for closure in sorted(closures, key=lambda closure: closure.code != CHANGED_SINCE):
            self._closures[closure.subject].append(_Closed(closure, record))
            self._by_digest.setdefault(closure.digest, record)
            if _is_about_an_event(closure):
                so_far = self._acknowledged.get(closure.subject, [])
                self._acknowledged[closure.subject] = after_closure(so_far, closure, record, offset)
        for booking in decided.bookings:
            latest = self._bookings[booking.subject].get((booking.account, booking.currency))
            is_overtaken = booking.restates and latest and latest.figures != booking.restates
            if not is_overtaken:
                self._bookings[booking.subject][booking.account, booking.currency] = booking

    def _replaces_an_unseen_total(self, booking: Booking) -> bool:
        """Two people have each stated a total at the same moment, so neither may be the whole."""
        latest = self._bookings[booking.subject].get((booking.account, booking.currency))
        return latest is not None and not booking.restates and latest.amount != booking.total_before

    def _take_approval_required(self, decided: ApprovalRequired) -> None:
        """Only the first step counts, and the first opening balance. An upgrade gives the two apart."""
        if self.required_after is None:
            self.required_after = decided.step
        if self.opening is None and decided.opening:
            self.opening = decided.opening
            events = decided.opening.balance.events
            self._opening_cash = {EventKey(each.venue, each.event_id): each.cash for each in events}


def _is_about_an_event(closure: Closure) -> bool:
    """Refused records have no state, and a night's subject has no colon."""
    return bool(closure.state and EventKey.parse(closure.subject).event_id)


def _events_in(decided: Decided) -> set[EventKey] | None:
    """The events that a decision bears on; None if it may be any."""
    if isinstance(decided, Approval):
        return {EventKey(venue_of(decided.venue), decided.event_id)}
    if isinstance(decided, Acknowledgement) and all(map(_is_about_an_event, decided.closures)):
        subjects = {each.subject for each in decided.closures} | {each.subject for each in decided.bookings}
        return set(map(EventKey.parse, subjects))
    return None
