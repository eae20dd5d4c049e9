"""What the journal says has moved under each event."""

from collections import defaultdict
from datetime import date

from ...engine.schedule import products_of
from ...schemas.adjustment import Adjustment
from ...schemas.event import EventKey
from ...schemas.topics import JOURNAL, POSITIONS, Partition
from ..log.days import day_totals
from ..log.interface import Log, finish
from ..log.journal import JournalReader


class Movements:
    """Follows every partition's journal. Few planning steps ask, so it reads only when one does."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._reader = JournalReader(log)
        self._adjusted: dict[EventKey, set[tuple[Partition, date]]] = defaultdict(set)
        self._events_of: dict[tuple[Partition, date], list[EventKey]] = {}
        self._is_fresh = False

    def expire(self) -> None:
        """Makes the next question read what is new."""
        self._is_fresh = False

    def days(self, event: EventKey) -> set[date]:
        """The days on which positions that the event has adjusted stand."""
        self._refresh()
        return {day for _, day in self._adjusted.get(event, ())}

    def days_beyond_correction(self, event: EventKey) -> set[date]:
        """Those of them whose records have aged out."""
        self._refresh()
        places = self._adjusted.get(event, set())
        starts = self._log.starts({partition for partition, _ in places})
        lost = set()
        for partition, day in places:
            state = self._reader.journals[partition].day(day)
            if state and (state.closed or state.first_offset < min(starts[partition], state.end_offset)):
                lost.add(day)
        return lost

    def has_lepos(self, adjustment: Adjustment) -> bool:
        """Whether a LEPO is open in an event's products, on its day."""
        self._refresh()
        day = adjustment.last_cum_date
        return day is not None and day_totals(self._reader.journals, day).has_lepos(
            adjustment.key, products_of(adjustment)
        )

    def _refresh(self) -> None:
        """It waits for no open transaction. A payment that is made meanwhile is reversed, as if nothing had moved."""
        if self._is_fresh:
            return
        partitions = [Partition(JOURNAL, number) for number in range(self._log.partition_count(JOURNAL))]
        for partition, end in self._log.stable_ends(partitions).items():
            finish(self._reader.catch_up(partition.number, end))
        for source, day in self._reader.changed:
            if source.topic == POSITIONS:
                self._take(source, day)
        self._reader.changed.clear()
        self._is_fresh = True

    def _take(self, source: Partition, day: date) -> None:
        place = source, day
        for event in self._events_of.pop(place, ()):
            self._adjusted[event].discard(place)
        state = self._reader.journals[source].day(day)
        assert state is not None
        self._events_of[place] = [EventKey(each.venue, each.event_id) for each in state.events if each.positions]
        for event in self._events_of[place]:
            self._adjusted[event].add(place)
