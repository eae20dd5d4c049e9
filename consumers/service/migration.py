"""Works out a partition's journal for topics that release 1.0.0 wrote, from its note, its inputs and its results."""

from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any

from ...engine.census import COLLISION
from ...engine.totals import Sums
from ...producers.exceptions import BEYOND_RETENTION
from ...schemas.errors import InvalidRecord
from ...schemas.event import EventKey, event_ids_in
from ...schemas.fields import venue_of
from ...schemas.journal import DayState, Uncorrected
from ...schemas.memo import Memo
from ...schemas.outputs import ExceptionRecord
from ...schemas.topics import ADJUSTED_POSITIONS, EVENTS, EXCEPTIONS, ORDERS, PAYMENTS, POSITIONS, RESULTS_OF, Partition
from ...schemas.wire import Wire
from ..log.decoding import Decoder
from ..log.entries import SHARED_TERMS, Entry, read_entries, read_tail
from ..log.history import History
from ..log.interface import Log, scan, scan_all
from ..log.journal import Journal
from ..log.netting import Netting
from ..log.note import Note
from .ageing import ANY_VENUE, NOT_APPLIED, effects
from .intake import Extent, Intake
from .selection import Selection
from .selector import Selector

_RESULTS_KEPT_AT_LEAST = timedelta(30)


class Migration:
    """Fills one input partition's empty journal."""

    def __init__(self, log: Log, wire: Wire, history: History, journal: Journal) -> None:
        self._log = log
        self._wire = wire
        self._history = history
        self._journal = journal
        self._source = journal.source
        self._sums: dict[date, dict[EventKey, Sums]] = defaultdict(lambda: defaultdict(Sums))
        self._uncorrected: dict[date, list[Uncorrected]] = defaultdict(list)
        self._first_cited: dict[date, int] = {}
        self._today = datetime.now(UTC).date()
        results = (Partition(topic, journal.source.number) for topic in RESULTS_OF.get(journal.source.topic, ()))
        self._results_have_aged = any(log.starts(results).values())

    def run(self, offset: int, note: Note | None, selector: Selector | None) -> Iterator[None]:
        """Journals what lies before `offset`. `note` is None if the group's offsets have been lost."""
        yield from self._read_exceptions()
        if selector is None or self._source.topic not in (POSITIONS, ORDERS):
            return
        for topic in RESULTS_OF[self._source.topic]:
            yield from self._read_results(topic)
        start = self._log.starts([self._source])[self._source]
        extents = yield from self._read_inputs(start, offset, note, selector)
        planned = self._history.days_changed(0, self._history.step)
        noted = note.days if note else {}
        first_day = min(extents, key=lambda day: extents[day].first, default=date.max)
        for day in sorted({*extents, *noted, *planned, *self._sums, *self._uncorrected}):
            has_aged = self._first_offset(day, note, start, first_day) < start
            if not has_aged and day not in extents:
                continue
            extent = extents.get(day, Extent(0))
            state = self._state(day, extent, note, has_aged=has_aged)
            if day not in noted and self._has_all_results_of(day) and not (self._sums[day] or self._uncorrected[day]):
                # Nothing shows that its positions ever came, and none of them can be paid twice.
                untouched = {"closed": False, "has_results": False, "venues": tuple(sorted(extent.venues))}
                state = state.model_copy(update=untouched)
            self._journal.put(state)

    def _read_inputs(
        self, start: int, end: int, note: Note | None, selector: Selector
    ) -> Generator[None, None, dict[date, Extent]]:
        intake = Intake(0)
        for batch in scan(self._log, self._source, start, end):
            selection = selector.select(self._source, batch, Decoder(self._wire, self._source.topic, note))
            intake.add(batch, Selection(firsts=selection.firsts))
            selector.forget_all_but({place.day for place in selection.firsts})
            yield
        return intake.extents

    def _first_offset(self, day: date, note: Note | None, start: int, first_day_in_log: date) -> int:
        """Where a day's records may have begun, at the earliest."""
        if note:
            if day in note.days:
                first, _ = note.days[day]
                return first
            last_older_day, first, _ = note.older or (date.min, 0, 0)
            return first if day <= min(last_older_day, self._today) else start
        if not self._has_all_results_of(day):
            return 0
        if day in self._first_cited:
            return self._first_cited[day]
        return 0 if day <= min(first_day_in_log, self._today) else start

    def _has_all_results_of(self, day: date) -> bool:
        return not self._results_have_aged or day > self._today - _RESULTS_KEPT_AT_LEAST

    def _state(self, day: date, extent: Extent, note: Note | None, *, has_aged: bool) -> DayState:
        step = note.step if note else self._history.step
        latest_step = step
        if note and note.rescan:
            latest_step = note.rescan.step
            if day < note.rescan.day:
                step = note.rescan.step
        has_results = bool(self._history.last_change(day, latest_step))
        state = DayState(
            business_date=day,
            first_offset=extent.first,
            end_offset=extent.end,
            venues=tuple(sorted(extent.venues)),
            step=step,
            has_results=has_results,
            uncorrected=tuple(self._uncorrected[day]),
            events=tuple(sums.totals(key) for key, sums in sorted(self._sums[day].items())),
        )
        if not (has_aged or state.uncorrected):
            return state
        applied = effects(self._history.on(day, step))
        for held in state.uncorrected:
            key = EventKey(held.venue, held.event_id)
            if self._matters(day, key):
                applied[str(key)] = NOT_APPLIED
        # That release took any record of a day for all venues' positions.
        venues = extent.venues | {EventKey.parse(name).venue for name in applied}
        aged = {"closed": has_results, "aged_venues": (ANY_VENUE,), "applied": applied, "venues": tuple(sorted(venues))}
        return state.model_copy(update=aged)

    def _matters(self, day: date, key: EventKey) -> bool:
        """False if the event has moved away from a day on which it did nothing."""
        version = self._history.version(key)
        return bool(version and day in version.days) or key in self._sums[day]

    def _day_of(self, venue: str, event_ids: str, step: int) -> date | None:
        version = self._history.version(EventKey(venue_of(venue), event_ids_in(event_ids)[0]), step)
        return min(version.days, default=None) if version else None

    def _read_exceptions(self) -> Iterator[None]:
        latest: dict[str, ExceptionRecord] = {}
        for batch in scan_all(self._log, Partition(EXCEPTIONS, self._source.number)):
            refused: dict[str, list[int]] = defaultdict(list)
            for value in batch.values:
                with suppress(InvalidRecord):
                    record = self._wire.decode(EXCEPTIONS, ExceptionRecord, value)
                    if record.source_topic != self._source.topic:
                        continue
                    if not record.event_id:
                        refused[record.code].append(record.source_offset)
                    elif record.source_topic != EVENTS:
                        latest[record.exception_id] = record
            for code, offsets in refused.items():
                self._journal.count_refused(code, offsets)
            yield
        for record in latest.values():
            if not record.retracted:
                self._count_exception(record)

    def _count_exception(self, record: ExceptionRecord) -> None:
        if record.account:
            day = self._day_of(record.venue, record.event_id, record.step)
        else:
            _, day_in_id, *_ = record.exception_id.split("/")
            day = date.fromisoformat(day_in_id)
        if day is None:
            return
        if not record.account and record.code == BEYOND_RETENTION:
            held = Uncorrected(venue=record.venue, event_id=record.event_id, state="", message=record.message)
            self._uncorrected[day].append(held)
            return
        count = 1 if record.account or record.code == COLLISION else 0
        for event_id in event_ids_in(record.event_id):
            self._sums[day][EventKey(record.venue, event_id)].flag(record, count)

    def _read_results(self, topic: str) -> Iterator[None]:
        partition = Partition(topic, self._source.number)
        netting = Netting(topic, has_aged=bool(self._log.starts([partition])[partition]))
        for batch in scan_all(self._log, partition):
            netting.add(each for each in read_entries(topic, self._wire, batch.values) if isinstance(each, Entry))
            yield
        terms: Memo[bytes, Any] = Memo(partial(read_tail, topic, SHARED_TERMS[topic]), 50_000)
        for entry in netting.standing():
            shared = terms[entry.tail]
            day = self._day_of(shared.venue, shared.event_id, entry.step)
            if day is None:
                continue
            self._first_cited[day] = min(entry.source_offset, self._first_cited.get(day, entry.source_offset))
            for event_id in event_ids_in(shared.event_id):
                sums = self._sums[day][EventKey(venue_of(shared.venue), event_id)]
                if topic == PAYMENTS:
                    sums.add_cash(shared.currency, entry.units)
                elif topic == ADJUSTED_POSITIONS:
                    sums.positions += 1
                else:
                    sums.cancelled_orders += 1
