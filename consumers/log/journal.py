"""What the journal topic says of each input partition."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import lru_cache
from typing import Any

from ...producers.exceptions import BEYOND_RETENTION, INVALID_RECORD
from ...producers.outbox import Outbox
from ...schemas.errors import ExdateError, InvalidRecord
from ...schemas.journal import ANY_LISTING, DayState, JournalEntry, Reached, Refused
from ...schemas.memo import Memo
from ...schemas.topics import JOURNAL, Partition
from ...schemas.wire import Wire
from .interface import Log, scan

_WIRE = Wire()
_MAX_LISTINGS = 200
MAX_OFFSETS = 20
"""A day remembers so many of a product's invalid records."""
_MAX_JOURNALS = 10**6
"""More than there can be partitions, so that no journal is ever dropped."""
_KEY = re.compile(rb"([a-z]+)/([0-9]+)/([0-9]{4}-[0-9]{2}-[0-9]{2}|[a-z_]+)")
"""An entry's key: the input topic, its partition, and the entry's name, which is a date or a word."""


def _is_day(name: str) -> bool:
    return name[0].isdigit()


def _name_of(state: DayState | Refused | Reached) -> str:
    if isinstance(state, DayState):
        return str(state.business_date)
    if isinstance(state, Refused):
        return state.code
    return state.type


class Journal:
    """One input partition's entries. They are kept as bytes, since years of them are seldom asked for."""

    def __init__(self, source: Partition) -> None:
        self.source = source
        self._values: dict[str, bytes] = {}
        self._unwritten: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._values)

    def take(self, name: str, value: bytes) -> None:
        """Keeps an entry that was read from the topic."""
        self._values[name] = value

    def days(self) -> list[date]:
        """The business dates that have an entry, in order."""
        return sorted(date.fromisoformat(name) for name in self._values if _is_day(name))

    def day(self, day: date) -> DayState | None:
        """The entry for one business date, if there is one."""
        state = self._state(str(day))
        return state if isinstance(state, DayState) else None

    def refused(self) -> list[Refused]:
        """The counts of refused records, one for each code that has any."""
        states = (self._state(code) for code in (BEYOND_RETENTION, INVALID_RECORD))
        return [state for state in states if isinstance(state, Refused)]

    @property
    def reached(self) -> int:
        """The highest offset that was given to `reach`."""
        state = self._state("reached")
        return state.offset if isinstance(state, Reached) else 0

    def reach(self, offset: int) -> None:
        """Records that the partition has been handled up to an offset. It never moves back."""
        if offset > self.reached:
            self.put(Reached(offset=offset))

    @property
    def handled(self) -> int:
        """An offset that the partition has reached at least."""
        ends = (state.end_offset for state in map(self.day, self.days()) if state)
        return max([self.reached, *ends, *(refused.last_offset + 1 for refused in self.refused())])

    def ensure(self, day: date) -> DayState:
        """A day's entry, which is made if there is none."""
        return self.update(day)

    def update(self, day: date, **fields: Any) -> DayState:
        """Sets fields of a day's entry, which is made if need be, and written only if it has changed."""
        old = self.day(day)
        state = (old or DayState(business_date=day)).model_copy(update=fields)
        if state != old:
            self.put(state)
        return state

    def count_refused(self, code: str, offsets: Iterable[int]) -> None:
        """Adds the records at these offsets to the count for a code."""
        offsets = list(offsets)
        if not offsets:
            return
        so_far = next((each.count for each in self.refused() if each.code == code), 0)
        self.put(Refused(code=code, count=so_far + len(offsets), last_offset=max(offsets)))

    def note_invalid(self, day: date, by_listing: Mapping[str, Sequence[int]]) -> None:
        """Remembers a day's latest invalid records by listing. Listings that do not fit count as `ANY_LISTING`."""
        merged = dict(self.update(day).invalid)
        for listing, offsets in by_listing.items():
            name = listing if listing in merged or len(merged) < _MAX_LISTINGS else ANY_LISTING
            all_offsets = sorted((*merged.get(name, ()), *offsets))
            merged[name] = tuple(all_offsets[-MAX_OFFSETS:])
        self.update(day, invalid=merged)

    def put(self, state: DayState | Refused | Reached) -> None:
        """Replaces an entry, to be written with the next `changes`."""
        name = _name_of(state)
        entry = JournalEntry(source_topic=self.source.topic, source_partition=self.source.number, state=state)
        self._values[name] = _WIRE.encode(JOURNAL, entry)
        self._unwritten.add(name)

    @property
    def has_changes(self) -> bool:
        """Whether any entry waits to be written."""
        return bool(self._unwritten)

    def changes(self) -> Outbox:
        """Hands over the unwritten entries for the transaction in hand. If that fails, this object must be dropped."""
        outbox = Outbox()
        for name in sorted(self._unwritten):
            outbox.add(JOURNAL, f"{self.source.topic}/{self.source.number}/{name}".encode(), self._values[name])
        self._unwritten.clear()
        return outbox

    def _state(self, name: str) -> DayState | Refused | Reached | None:
        try:
            return _decoded(self._values[name]).state if name in self._values else None
        except InvalidRecord as cause:
            raise ExdateError(f"the journal's entry {name} for {self.source} cannot be read: {cause}") from None


@lru_cache(maxsize=64)
def _decoded(value: bytes) -> JournalEntry:
    return _WIRE.decode(JOURNAL, JournalEntry, value)


class JournalReader:
    """Follows the journal topic, and keeps a `Journal` for each input partition."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._offsets: dict[Partition, int] = defaultdict(int)
        self.journals: Memo[Partition, Journal] = Memo(Journal, _MAX_JOURNALS)
        self.changed: set[tuple[Partition, date]] = set()
        """The days whose entries have been read since the caller last emptied this."""

    def catch_up(self, number: int, end: int | None = None) -> Iterator[None]:
        """Reads one partition's new entries. Without an end, it waits for every transaction that is open there."""
        partition = Partition(JOURNAL, number)
        if end is None:
            end = self._log.ends([partition])[partition]
        for batch in scan(self._log, partition, self._offsets[partition], end):
            for offset, key, value in batch.records():
                found = _KEY.fullmatch(key or b"")
                if not found or not value:
                    raise ExdateError(f"{partition} offset {offset} is no journal entry; only members may write there")
                source_topic, source_number, entry_name = found.groups()
                source = Partition(source_topic.decode(), int(source_number))
                name = entry_name.decode()
                self.journals[source].take(name, value)
                if _is_day(name):
                    self.changed.add((source, date.fromisoformat(name)))
            self._offsets[partition] = batch.next_offset
            yield
