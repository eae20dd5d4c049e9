"""What a replay takes over from the journal. A day that cannot be replayed stays closed, and keeps its state."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import date

from ...producers.exceptions import INVALID_RECORD
from ...schemas.event import EventKey
from ...schemas.journal import DayState
from ...schemas.topics import Partition
from ..log.decisions import Decisions
from ..log.history import Timeline
from ..log.journal import Journal
from ..log.note import Note
from ..service.ageing import ANY_VENUE, NOT_APPLIED, aged, effects
from ..service.tally import Sums


class CarriedDays:
    """The days of one input topic."""

    def __init__(self, timeline: Timeline, journals: Mapping[Partition, Journal], decisions: Decisions) -> None:
        self._timeline, self._journals, self._decisions = timeline, journals, decisions
        self._states: dict[date, dict[int, DayState]] = defaultdict(dict)
        self.closed: set[date] = set()

    def take(self, source: Partition, note: Note | None, start: int, handled: int) -> None:
        journal = self._journals[source]
        for state in filter(None, map(journal.day, journal.days())):
            day, has_records = state.business_date, state.first_offset < state.end_offset
            # With no records of its own, it has an earlier generation's results, whose inputs may be the lost ones.
            if not state.closed and (
                state.first_offset < start if has_records else state.has_results and handled < start
            ):
                state = aged(state, self._timeline, start)
            if not state.closed and not state.aged_venues:
                state = state.model_copy(update={"applied": effects(self._timeline.on(day, state.step))})
            if note and note.rescan and note.rescan.day == day and note.rescan.offset <= handled:
                state = state.model_copy(update={"applied": dict.fromkeys(state.applied, NOT_APPLIED)})
            # An invalid record that is still there will be refused again. One that has gone has no offset any more.
            gone = {
                listing: (-1,)
                for listing, offsets in state.invalid.items()
                if any(at < start and not self._decisions.closing_record(source, INVALID_RECORD, at) for at in offsets)
            }
            self._states[day][source.number] = state.model_copy(update={"invalid": gone})
            self.closed.update([day] * state.closed)

    def for_partition(self, number: int, partitions: int) -> Iterator[DayState]:
        """Accounts may have moved, so what is known of a day holds for all partitions. Its totals stand in one."""
        for day, states in sorted(self._states.items()):
            everywhere, is_closed = states.values(), day in self.closed
            mine = [state for old, state in states.items() if old % partitions == number]
            aged_venues = {venue for state in everywhere for venue in state.aged_venues}
            has_results = is_closed or any(state.has_results for state in everywhere)
            if not (has_results or aged_venues or any(state.snapshots or state.invalid for state in mine)):
                continue
            venues = {venue for state in everywhere for venue in state.venues if is_closed or state.aged_venues}
            sums: dict[EventKey, Sums] = defaultdict(Sums)
            for event in (event for state in mine for event in state.events if is_closed):
                sums[EventKey(event.venue, event.event_id)].add(event)
            yield DayState(
                business_date=day,
                venues=tuple(sorted(venues)),
                has_results=has_results,
                closed=is_closed,
                aged_venues=tuple(sorted(aged_venues | (venues - {ANY_VENUE} if is_closed else set()))),
                applied=_agreed([s for s in everywhere if s.aged_venues or (is_closed and s.has_results)]),
                refused=dict(sum((Counter(state.refused) for state in mine), Counter[str]())),
                invalid={listing: gone for state in mine for listing, gone in state.invalid.items()},
                events=tuple(sums[key].totals(key) for key in sorted(sums)),
                snapshots=tuple(snapshot for state in mine for snapshot in state.snapshots),
            )


def _agreed(states: list[DayState]) -> dict[str, str]:
    """An event that the partitions had brought to different versions has been applied in none."""
    found = {name: {state.applied.get(name, "") for state in states} for each in states for name in each.applied}
    return {name: effect.pop() if len(effect) == 1 else NOT_APPLIED for name, effect in sorted(found.items())}
