"""Where each event stands. Above all: which are due and not yet applied."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta

from ..engine.census import COLLISION
from ..engine.planning import in_order_of_effect
from ..schemas.adjustment import Adjustment
from ..schemas.errors import InvalidRecord
from ..schemas.event import EventKey
from ..schemas.fields import venue_of
from ..schemas.heads import read_tail
from ..schemas.outputs import AdjustedSeries, CancellationTerms, ExceptionRecord, PaymentTerms
from ..schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, EXCEPTIONS, PAYMENTS, POSITIONS
from ..schemas.wire import Wire
from .exceptions import INVALID_RECORD
from .export import TopicReader
from .history import ADJUSTMENT_LOG, History
from .log import Log, Partition, scan
from .progress import Progress

Cause = tuple[str, str, EventKey, bool]
"""Severity, code, event, and whether it is about one record."""


@dataclass(frozen=True)
class EventStatus:
    adjustment: Adjustment
    is_due: bool
    waits_for: list[str]

    @property
    def is_overdue(self) -> bool:
        return self.is_due and bool(self.waits_for)


@dataclass(frozen=True)
class Status:
    events: list[EventStatus]
    progress: Progress
    open_exceptions: Counter[tuple[str, str]]
    """By severity and code."""


class Overview:
    """Follows the small topics, so that asking again is cheap."""

    def __init__(self, log: Log, wire: Wire, due_after: time) -> None:
        self._log, self._wire, self._due_after = log, wire, due_after
        self._history = History(log, wire)
        self._offsets: dict[Partition, int] = {}
        self._open: dict[object, tuple[int, int, Cause, int]] = {}
        """Partition, latest offset, cause and number."""

    def status(self, now: datetime) -> Status:
        progress = Progress.read(self._log)
        partitions = progress.layout.of(EXCEPTIONS)
        ends = self._log.stable_ends([ADJUSTMENT_LOG, *partitions])
        for _ in self._history.catch_up(ends[ADJUSTMENT_LOG]):
            pass
        starts = self._log.starts(partitions)
        for partition in partitions:
            self._follow(partition, starts[partition], ends[partition])
        # Exceptions that are never cleared, such as invalid records, leave with the topic's retention.
        firsts = {partition.number: start for partition, start in starts.items()}
        self._open = {name: found for name, found in self._open.items() if found[1] >= firsts[found[0]]}
        counts: Counter[tuple[str, str]] = Counter()
        held: dict[EventKey, Counter[str]] = defaultdict(Counter)
        causes: Counter[Cause] = Counter()
        for _, _, cause, number in self._open.values():
            causes[cause] += number
        for (severity, code, key, per_record), number in causes.items():
            counts[severity, code] += number if per_record or code == COLLISION else 1
            if severity == "held":
                held[key][code] += number if per_record else 0
        self._log.rest()
        adjustments = sorted(self._history.standing(), key=in_order_of_effect)
        events = [EventStatus(a, self._is_due(a, now), self._waits(a, progress, held[a.key], now)) for a in adjustments]
        return Status(events, progress, counts)

    def _follow(self, partition: Partition, start: int, end: int) -> None:
        shared: dict[Cause, Cause] = {}
        for batch in scan(self._log, partition, max(start, self._offsets.get(partition, 0)), end):
            for offset, value in zip(batch.offsets, batch.values, strict=True):
                try:
                    record = self._wire.decode(EXCEPTIONS, ExceptionRecord, value)
                except InvalidRecord:
                    continue  # The audit reports it.
                per_record = bool(record.account) or record.original_size is not None or record.code == INVALID_RECORD
                kind = record.severity, record.code, (record.venue, record.event_id), per_record
                if record.retracted:
                    self._open.pop(record.exception_id, None)
                elif per_record and not record.account:
                    # Refused records are never cleared and can come in millions, so they are counted in blocks.
                    block = partition.number, offset >> 12, kind
                    self._open[block] = partition.number, offset, kind, self._open.get(block, (0, 0, kind, 0))[3] + 1
                else:
                    self._open[record.exception_id] = partition.number, offset, shared.setdefault(kind, kind), 1
            self._offsets[partition] = batch.next_offset

    def _is_due(self, adjustment: Adjustment, now: datetime) -> bool:
        if adjustment.effective_date is None or adjustment.status in ("withdrawn", "superseded"):
            return False
        eve = adjustment.last_cum_date or adjustment.effective_date - timedelta(1)
        return now >= datetime.combine(eve, self._due_after, UTC)

    def _waits(self, adjustment: Adjustment, progress: Progress, held: Counter[str], now: datetime) -> list[str]:
        if adjustment.status in ("withdrawn", "superseded"):
            return []
        if adjustment.status == "held":
            return [f"a correction ({finding.code})" for finding in adjustment.findings if finding.severity == "held"]
        waits = [adjustment.waits_for] if adjustment.waits_for else []
        if (day := adjustment.last_cum_date) is None:
            return waits
        notes = [note for partition, note in progress.notes.items() if partition.topic == POSITIONS]
        lag = sum(progress.lag().values())
        # Today's backlog says nothing about an event of last week.
        is_latest = not any(day < other <= now.date() for note in notes for other in note.days)
        if not any(day in note.days or (note.extent(day) and day < min(note.days)) for note in notes):
            waits.append(f"the positions of {day}")
        elif progress.applied_step < self._history.versions[adjustment.key][-1].step or (lag and is_latest):
            waits.append("the group to catch up")
        for code, positions in sorted(held.items()):
            if positions or not adjustment.waits_for:
                waits.append(f"{positions:,} held ({code})" if positions else f"held positions ({code})")
        return waits


@dataclass
class Totals:
    positions: int = 0
    cancelled_orders: int = 0
    received: Counter[str] = field(default_factory=Counter)
    paid: Counter[str] = field(default_factory=Counter)
    """By currency, in units."""


def totals_by_event(topics: TopicReader) -> dict[EventKey, Totals]:
    totals: dict[EventKey, Totals] = defaultdict(Totals)
    for tail, count in Counter(entry.tail for entry in topics.standing(ADJUSTED_POSITIONS)).items():
        series = read_tail(ADJUSTED_POSITIONS, AdjustedSeries, tail)
        for event_id in series.event_id.split("+"):
            totals[venue_of(series.venue), event_id].positions += count
    for tail, count in Counter(entry.tail for entry in topics.standing(CANCELLATIONS)).items():
        book = read_tail(CANCELLATIONS, CancellationTerms, tail)
        totals[venue_of(book.venue), book.event_id].cancelled_orders += count
    sums: Counter[tuple[bytes, bool]] = Counter()
    for entry in topics.standing(PAYMENTS):
        sums[entry.tail, entry.figures[1] > 0] += abs(entry.figures[1])
    for (tail, is_received), units in sums.items():
        terms = read_tail(PAYMENTS, PaymentTerms, tail)
        total = totals[venue_of(terms.venue), terms.event_id]
        (total.received if is_received else total.paid)[terms.currency] += units
    return totals
