"""Works out a partition's journal for topics that release 1.0.0 wrote, from its note, its inputs and its results."""

from collections import defaultdict
from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any

from ...engine.census import COLLISION
from ...producers.exceptions import BEYOND_RETENTION
from ...schemas.errors import InvalidRecord
from ...schemas.event import EventKey
from ...schemas.fields import venue_of
from ...schemas.journal import DayState, Uncorrected
from ...schemas.memo import Memo
from ...schemas.outputs import ExceptionRecord
from ...schemas.topics import (
    ADJUSTED_POSITIONS,
    CANCELLATIONS,
    EVENT_LOG,
    EVENTS,
    EXCEPTIONS,
    JOURNAL,
    ORDERS,
    PAYMENTS,
    POSITIONS,
    PRICE_LOG,
    RESULTS_OF,
    Partition,
)
from ...schemas.wire import Wire
from ..log.cursor import Context, Cursor
from ..log.decoding import Decoder
from ..log.entries import SHARED_TERMS, Entry, read_entries, read_tail
from ..log.history import History
from ..log.interface import Log, finish, scan, scan_all
from ..log.journal import Journal, JournalReader
from ..log.note import FORMAT, Note
from ..log.partitioning import Partitioning
from .ageing import ANY_VENUE, NOT_APPLIED, effects
from .intake import Extent, Intake
from .selector import Selection, Selector
from .tally import Sums

_RESULTS_KEPT_AT_LEAST = timedelta(30)


def opened_journals(
    context: Context, cursor: Cursor, sources: list[Partition], selector: Selector | None = None
) -> Generator[None, None, list[Journal]]:
    """For a partition's owner. A migration commits with the note's new format, which release 1.0.0 refuses."""
    reader = JournalReader(context.log)
    yield from reader.catch_up(cursor.partition.number)
    journals = [reader.journals[source] for source in sources]
    if cursor.note.format < FORMAT:
        for journal in journals:
            migration = Migration(context.log, context.wire, context.history, journal)
            yield from migration.run(cursor.offset, cursor.note, selector)
        note = cursor.note.but(format=FORMAT, days={}, older=None, format_1_end=cursor.offset)
        cursor.commit([journal.changes() for journal in journals], cursor.offset, note)
    return journals


def read_journals(
    log: Log, wire: Wire, history: History, partitioning: Partitioning, committed: Mapping[Partition, tuple[int, Note]]
) -> Mapping[Partition, Journal]:
    """For a reader. Where no member has migrated a partition yet, that is done in memory."""
    reader = JournalReader(log)
    for number in range(log.partition_count(JOURNAL)):
        finish(reader.catch_up(number))
    for source in (*partitioning.inputs(), PRICE_LOG):
        offset, note = committed.get(EVENT_LOG if source == PRICE_LOG else source, (None, None))
        results = [Partition(topic, source.number) for topic in RESULTS_OF.get(source.topic, ())]
        is_old = note.format < FORMAT if note else any(log.ends(results).values())
        if is_old and not reader.journals[source]:
            selector = (
                Selector(source.topic, wire, partitioning, history) if source.topic in (POSITIONS, ORDERS) else None
            )
            end = log.ends([source])[source] if offset is None else offset
            finish(Migration(log, wire, history, reader.journals[source]).run(end, note, selector))
    return reader.journals


class Migration:
    def __init__(self, log: Log, wire: Wire, history: History, journal: Journal) -> None:
        self._log, self._wire, self._history, self._journal, self._source = log, wire, history, journal, journal.source
        self._sums: dict[date, dict[EventKey, Sums]] = defaultdict(lambda: defaultdict(Sums))
        self._uncorrected: dict[date, list[Uncorrected]] = defaultdict(list)
        self._first_cited: dict[date, int] = {}
        self._today = datetime.now(UTC).date()
        results = (Partition(topic, journal.source.number) for topic in RESULTS_OF.get(journal.source.topic, ()))
        self._results_have_aged = any(log.starts(results).values())

    def run(self, offset: int, note: Note | None, selector: Selector | None) -> Iterator[None]:
        """`note` is None if the group's offsets have been lost."""
        yield from self._read_exceptions()
        if selector is None or self._source.topic not in (POSITIONS, ORDERS):
            return
        for topic in RESULTS_OF[self._source.topic]:
            yield from self._read_results(topic)
        start, intake = self._log.starts([self._source])[self._source], Intake(0)
        for batch in scan(self._log, self._source, start, offset):
            selection = selector.select(self._source, batch, Decoder(self._wire, self._source.topic, note))
            intake.add(batch, Selection(firsts=selection.firsts))
            selector.forget_all_but({snapshot.day for snapshot in selection.firsts})
            yield
        planned = self._history.days_changed(0, self._history.step)
        first_seen = min(intake.extents, key=lambda day: intake.extents[day].first, default=date.max)
        for day in sorted({*intake.extents, *(note.days if note else ()), *planned, *self._sums, *self._uncorrected}):
            is_seen = bool(note and day in note.days)
            if note:
                in_older = note.older and day <= min(note.older[0], self._today)
                first = note.days[day][0] if is_seen else note.older[1] if note.older and in_older else start
            elif self._has_all_results_of(day):
                first = self._first_cited.get(day, 0 if day <= min(first_seen, self._today) else start)
            else:
                first = 0
            if first < start or day in intake.extents:
                state = self._state(day, extent := intake.extents.get(day), note, has_aged=first < start)
                if not is_seen and self._has_all_results_of(day) and not (self._sums[day] or self._uncorrected[day]):
                    # Nothing shows that its positions ever came, and none of them can be paid twice.
                    venues = tuple(sorted(extent.venues if extent else ()))
                    state = state.model_copy(update={"closed": False, "has_results": False, "venues": venues})
                self._journal.put(state)

    def _has_all_results_of(self, day: date) -> bool:
        return not self._results_have_aged or day > self._today - _RESULTS_KEPT_AT_LEAST

    def _state(self, day: date, extent: Extent | None, note: Note | None, *, has_aged: bool) -> DayState:
        step = self._history.step if note is None else note.step
        if note and note.rescan and day < note.rescan.day:
            step = note.rescan.step
        applied, extent = effects(self._history.on(day, step)), extent or Extent(0)
        applied |= {
            f"{each.venue}:{each.event_id}": NOT_APPLIED for each in self._uncorrected[day] if self._matters(day, each)
        }
        has_results = bool(self._history.last_change(day, note.rescan.step if note and note.rescan else step))
        has_aged = has_aged or bool(self._uncorrected[day])
        # That release took any record of a day for all venues' positions.
        venues = extent.venues | ({name.partition(":")[0] for name in applied} if has_aged else set())
        return DayState(
            business_date=day,
            first_offset=extent.first,
            end_offset=extent.end,
            venues=tuple(sorted(venues)),
            step=step,
            has_results=has_results,
            closed=has_aged and has_results,
            aged_venues=(ANY_VENUE,) * has_aged,
            applied=applied if has_aged else {},
            uncorrected=tuple(self._uncorrected[day]),
            events=tuple(sums.totals(key) for key, sums in sorted(self._sums[day].items())),
        )

    def _matters(self, day: date, held: Uncorrected) -> bool:
        """Not if the event has moved away from a day on which it did nothing."""
        version = self._history.version(EventKey(held.venue, held.event_id))
        return bool(version and day in version.days) or EventKey(held.venue, held.event_id) in self._sums[day]

    def _day_of(self, venue: str, event_id: str, step: int) -> date | None:
        version = self._history.version(EventKey(venue_of(venue), event_id.partition("+")[0]), step)
        return min(version.days, default=None) if version else None

    def _read_exceptions(self) -> Iterator[None]:
        standing: dict[str, ExceptionRecord] = {}
        for batch in scan_all(self._log, Partition(EXCEPTIONS, self._source.number)):
            refused: dict[str, list[int]] = defaultdict(list)
            for value in batch.values:
                with suppress(InvalidRecord):
                    record = self._wire.decode(EXCEPTIONS, ExceptionRecord, value)
                    if record.source_topic == self._source.topic and not record.event_id:
                        refused[record.code].append(record.source_offset)
                    elif record.source_topic == self._source.topic != EVENTS:
                        standing[record.exception_id] = record
            for code, offsets in refused.items():
                self._journal.count_refused(code, offsets)
            yield
        for record in (record for record in standing.values() if not record.retracted):
            shared = None if record.account else date.fromisoformat(record.exception_id.split("/")[1])
            if shared and record.code == BEYOND_RETENTION:
                held = Uncorrected(venue=record.venue, event_id=record.event_id, state="", message=record.message)
                self._uncorrected[shared].append(held)
            elif day := shared or self._day_of(record.venue, record.event_id, record.step):
                for event_id in record.event_id.split("+"):
                    self._sums[day][EventKey(record.venue, event_id)].flag(
                        record, int(not shared or record.code == COLLISION)
                    )

    def _read_results(self, topic: str) -> Iterator[None]:
        standing: dict[bytes, Entry] = {}
        for batch in scan_all(self._log, Partition(topic, self._source.number)):
            standing.update(
                (each.id, each) for each in read_entries(topic, self._wire, batch.values) if isinstance(each, Entry)
            )
            yield
        terms: Memo[bytes, Any] = Memo(partial(read_tail, topic, SHARED_TERMS[topic]), 50_000)
        for entry in (entry for entry in standing.values() if not entry.retracted):
            shared = terms[entry.tail]
            if (day := self._day_of(shared.venue, shared.event_id, entry.step)) is None:
                continue
            self._first_cited[day] = min(entry.source_offset, self._first_cited.get(day, entry.source_offset))
            for event_id in shared.event_id.split("+"):
                sums = self._sums[day][EventKey(venue_of(shared.venue), event_id)]
                sums.positions += topic == ADJUSTED_POSITIONS
                sums.cancelled_orders += topic == CANCELLATIONS
                if topic == PAYMENTS:
                    (sums.received if entry.units > 0 else sums.paid)[shared.currency] += abs(entry.units)
