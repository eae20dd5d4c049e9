"""What a replay takes over from the journal. A day that cannot be replayed stays closed, and keeps its state."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import date

from ...engine.totals import Sums, summed_products
from ...schemas.event import EventKey
from ...schemas.journal import DayState, EventTotals
from ...schemas.topics import Partition
from ..log.decisions import Decisions
from ..log.history import Timeline
from ..log.journal import Journal
from ..log.note import Note
from ..service.ageing import ANY_VENUE, NOT_APPLIED, aged, effects

_OFFSET_GONE = -1
"""Stands for the offset of an invalid record that has aged out."""


class CarriedDays:
    """Gathers one input topic's days from the old partitions, and deals them out to the new ones."""

    def __init__(self, timeline: Timeline, journals: Mapping[Partition, Journal], decisions: Decisions) -> None:
        self._timeline = timeline
        self._journals = journals
        self._decisions = decisions
        self._states: dict[date, dict[int, DayState]] = defaultdict(dict)
        """By day, and then by the old partition's number."""
        self.closed: set[date] = set()
        """The days that are closed in any partition."""

    def take(self, source: Partition, note: Note | None, start: int, handled: int) -> None:
        """Takes in the days of an old partition, which now begins at offset `start` and was read up to `handled`."""
        journal = self._journals[source]
        rescan = note.rescan if note else None
        for state in filter(None, map(journal.day, journal.days())):
            day = state.business_date
            if not state.closed and _has_lost_records(state, start, handled):
                state = aged(state, self._timeline, start)
            if not state.closed and not state.aged_venues:
                state = state.model_copy(update={"applied": effects(self._timeline.on(day, state.step))})
            if rescan and rescan.day == day and rescan.offset <= handled:
                state = state.model_copy(update={"applied": dict.fromkeys(state.applied, NOT_APPLIED)})
            gone = self._invalid_and_gone(source, state, start)
            self._states[day][source.number] = state.model_copy(update={"invalid": gone})
            if state.closed:
                self.closed.add(day)

    def _invalid_and_gone(self, source: Partition, state: DayState, start: int) -> dict[str, tuple[int, ...]]:
        """The listings with an invalid record that aged out unacknowledged. One still there will be refused again."""
        gone: dict[str, tuple[int, ...]] = {}
        for listing, offsets in state.invalid.items():
            aged_out = (offset for offset in offsets if offset < start)
            may_have_more = start > 0 and self._may_have_more_open(source, offsets)
            if may_have_more or self._decisions.open_records(source, aged_out):
                gone[listing] = (_OFFSET_GONE,)
        return gone

    def _may_have_more_open(self, source: Partition, offsets: tuple[int, ...]) -> bool:
        return self._decisions.may_have_open_before(self._journals[source], offsets)

    def for_partition(self, number: int, partitions: int) -> Iterator[DayState]:
        """The days that one of the new partitions starts with.

        Accounts may have moved, so what is known of a day holds for all partitions. Its totals stand in one. An open
        day is counted afresh, and its old totals only tell the planner, until then, that something has moved.
        """
        for day, states in sorted(self._states.items()):
            everywhere = states.values()
            mine = [state for old_number, state in states.items() if old_number % partitions == number]
            is_closed = day in self.closed
            aged_venues = {venue for state in everywhere for venue in state.aged_venues}
            has_results = is_closed or any(state.has_results for state in everywhere)
            if not (has_results or aged_venues or any(state.snapshots or state.invalid for state in mine)):
                continue
            venues = {venue for state in everywhere if is_closed or state.aged_venues for venue in state.venues}
            if is_closed:
                aged_venues |= venues - {ANY_VENUE}
            not_replayed = [state for state in everywhere if state.aged_venues or (is_closed and state.has_results)]
            refused: Counter[str] = Counter()
            for state in mine:
                refused += Counter(state.refused)
            yield DayState(
                business_date=day,
                venues=tuple(sorted(venues)),
                has_results=has_results,
                closed=is_closed,
                aged_venues=tuple(sorted(aged_venues)),
                applied=_agreed(not_replayed),
                refused=dict(refused),
                invalid={listing: gone for state in mine for listing, gone in state.invalid.items()},
                events=_event_totals(mine),
                products=summed_products(product for state in mine for product in state.products),
                ever_adjusted=tuple(sorted({name for state in mine for name in state.ever_adjusted})),
                shares_adjusted={name: shares for state in mine for name, shares in state.shares_adjusted.items()},
                with_lepos=tuple(sorted({name for state in mine for name in state.with_lepos})),
                snapshots=tuple(snapshot for state in mine for snapshot in state.snapshots),
            )


def _has_lost_records(state: DayState, start: int, handled: int) -> bool:
    has_records = state.first_offset < state.end_offset
    if has_records:
        return state.first_offset < start
    # With no records of its own, it has an earlier generation's results, whose inputs may be the lost ones.
    return state.has_results and handled < start


def _event_totals(states: list[DayState]) -> tuple[EventTotals, ...]:
    sums: dict[EventKey, Sums] = defaultdict(Sums)
    for state in states:
        for event in state.events:
            sums[EventKey(event.venue, event.event_id)].add(event)
    return tuple(sums[key].totals(key) for key in sorted(sums))


def _agreed(states: list[DayState]) -> dict[str, str]:
    """Each event's applied effect. One that the partitions had brought to different versions is applied in none."""
    agreed = {}
    for name in sorted({name for state in states for name in state.applied}):
        applied = {state.applied.get(name, "") for state in states}
        agreed[name] = applied.pop() if len(applied) == 1 else NOT_APPLIED
    return agreed
