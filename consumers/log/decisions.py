"""Follows the decisions topic: acknowledgements, approvals, expected sources, and what a replay has carried over."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple, assert_never

from ...producers.exceptions import BEYOND_RETENTION, INVALID_RECORD
from ...schemas.decisions import (
    Acknowledgement,
    Approval,
    ApprovalRequired,
    ApprovedCash,
    CarriedAdjustment,
    Closure,
    Decision,
    ExpectedSources,
    Generation,
    Loss,
)
from ...schemas.errors import InvalidRecord
from ...schemas.event import EventKey
from ...schemas.fields import venue_of
from ...schemas.journal import Refused
from ...schemas.topics import DECISION_LOG, DECISIONS, Partition
from ...schemas.wire import Wire
from .hold_state import AgedState, HoldState
from .interface import Log, finish, scan
from .wait_kinds import CHANGED_SINCE


class LoggedDecision(NamedTuple):
    """A decision, and where it stands in the decisions topic."""

    offset: int
    record: Decision


class Acknowledged(NamedTuple):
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
        self._closures: dict[tuple[str, str], list[Acknowledged]] = defaultdict(list)
        """By subject and code, oldest first."""
        self._by_subject: dict[str, list[Acknowledged]] = defaultdict(list)
        self._by_hand: dict[str, list[Acknowledged]] = defaultdict(list)
        self._approved_cash: dict[tuple[EventKey, str], tuple[ApprovedCash, Decision]] = {}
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

    def closing(self, subject: str, code: str, state: str = "") -> Decision | None:
        """The acknowledgement that closes this cause as it now stands."""
        found = self._closures.get((subject, code), [])
        states = [state]
        if HoldState.parse(state):
            found = [each for each in self.booked_by_hand(subject) if each.closure.code == code]
        elif code == BEYOND_RETENTION:
            found = found[-1:]  # Each correction by hand starts from the one before.
            states.append(AgedState.parse(state).cause)  # What was dealt with on an open day stays so once it closes.
        return next((record for closure, record in reversed(found) if closure.state in states), None)

    def acknowledged(self, subject: str) -> list[Acknowledged]:
        """All that has ever been acknowledged of an event, oldest first."""
        return self._by_subject.get(subject, [])

    def booked_by_hand(self, subject: str) -> list[Acknowledged]:
        """The holds on an event that someone has dealt with outside exdate, and has not said to be undone."""
        return self._by_hand.get(subject, [])

    def approved_cash(self, event: EventKey, effect: str) -> tuple[ApprovedCash, Decision] | None:
        """What the last person to approve a version with this effect was shown."""
        return self._approved_cash.get((event, effect))

    def refused(self) -> list[Refused]:
        """The decisions that cannot be read."""
        if not self._unreadable:
            return []
        return [Refused(code=INVALID_RECORD, count=len(self._unreadable), last_offset=self._unreadable[-1])]

    def was_corrected_by_hand(self, subject: str) -> bool:
        """Whether a hold on this event has ever been acknowledged for a closed day."""
        found = self._closures.get((subject, BEYOND_RETENTION), ())
        return any(AgedState.parse(closure.state).is_by_hand for closure, _ in found)

    def closing_record(self, partition: Partition, code: str, offset: int) -> Decision | None:
        """The first acknowledgement that closes the refused record at this offset."""
        for closure, record in self._closures.get((self.subject_of(partition), code), ()):
            # A closure with a count also covers every refusal before its offset.
            if offset == closure.offset or (closure.count and offset < closure.offset):
                return record
        return None

    def still_open(self, partition: Partition, refused: Refused) -> int:
        """How many of a partition's refused records nobody has acknowledged, together or singly."""
        closures = [closure for closure, _ in self._closures.get((self.subject_of(partition), refused.code), ())]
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
                for closure in sorted(decided.closures, key=lambda closure: closure.code != CHANGED_SINCE):
                    self._take_closure(Acknowledged(closure, record))
            case ExpectedSources():
                self._expected[venue_of(decided.venue)].append(decided)
            case Approval():
                self.approvals.append(LoggedDecision(offset, record))
                for shown in decided.shown:
                    self._approved_cash[EventKey(venue_of(decided.venue), shown.event_id), shown.effect] = shown, record
            case ApprovalRequired():
                if self.required_after is None:
                    self.required_after = decided.step
            case CarriedAdjustment():
                self.carried.append(decided.record)
            case Generation():
                self._generation = decided
                self.generation_offset = offset
            case _:
                assert_never(decided)

    def _take_closure(self, new: Acknowledged) -> None:
        closure = new.closure
        self._closures[closure.subject, closure.code].append(new)
        self._by_subject[closure.subject].append(new)
        if HoldState.parse(closure.state) is None:
            return
        standing = [each for each in self._by_hand[closure.subject] if not _ends(closure, each.closure)]
        if closure.code != CHANGED_SINCE:
            standing.append(new)
        self._by_hand[closure.subject] = standing


def _ends(new: Closure, earlier: Closure) -> bool:
    """Whether a closure says that an earlier booking by hand no longer stands."""
    if new.text:
        return earlier.state in new.undoes
    # Release 1.1.0 gave no text. It went by the last closure of each code, under the effect that it last saw.
    new_state = HoldState.parse(new.state)
    earlier_state = HoldState.parse(earlier.state)
    assert new_state and earlier_state
    return new.code == earlier.code or new_state.effect != earlier_state.effect
