"""Checks the results of one partition of positions or orders, a few accounts at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from operator import itemgetter

from ...engine.census import Census
from ...schemas.errors import InvalidRecord
from ...schemas.heads import read_long
from ...schemas.topics import EXCEPTIONS, RESULTS_OF
from ...schemas.wire import Wire
from ..book import Book, count_rows
from ..decoding import Decoder, Refusal
from ..entries import TRACE, Entry, EntryReader
from ..exceptions import BEYOND_RETENTION
from ..export import Meter
from ..history import History
from ..log import Batch, Log, Outbox, Partition, Record, scan
from ..parts import PartsCache
from ..progress import Progress
from ..rows import Row
from ..sifter import Sifter
from ..stamper import Stamper
from .expected import Expectations, cited_steps, unmatched_keys
from .ledger import Ledger
from .report import AuditReport, Difference
from .spool import Spool


@dataclass(frozen=True)
class Evidence:
    """A cut through a live system. What the group had committed at `progress` is audited, and all of that lies
    before `ends`. What lies before `ends` had been committed at `later`."""

    log: Log
    wire: Wire
    history: History
    parts: PartsCache
    progress: Progress
    ends: dict[Partition, int]
    later: Progress
    days: set[date] | None
    """The snapshots in scope; None for all."""
    event_ids: list[bytes]
    report: AuditReport
    meter: Meter


class PartitionAudit:
    def __init__(self, evidence: Evidence, source: Partition, sifter: Sifter) -> None:
        self._e, self._source, self._sifter = evidence, source, sifter
        self._topics = (*RESULTS_OF[source.topic], EXCEPTIONS)
        self._readers = {topic: EntryReader(topic, evidence.wire) for topic in self._topics}
        self._expectations = Expectations(evidence.wire, evidence.history, evidence.parts, source)
        self._note = evidence.progress.notes.get(source)
        self._step = self._note.step if self._note else 0
        self._handled = evidence.progress.offsets.get(source, 0)
        self._first = evidence.log.starts([source])[source]
        self._censuses: dict[date, Census] = defaultdict(Census)
        self._refusals: list[Refusal] = []
        self._shared: list[Record] = []
        self.span = range(self._first, self._handled)
        if evidence.days is not None and self._note:
            extents = [extent for day in evidence.days if (extent := self._note.extent(day))] or [(0, 0)]
            self.span = range(max(self._first, min(start for start, _ in extents)), max(end for _, end in extents))

    def run(self, spool: Spool) -> None:
        for day in self._e.history.days_changed(0, self._step):
            self._is_verifiable(day)
        self._spool_inputs(spool)
        for topic in self._topics:
            self._spool_results(topic, spool)
        for bucket in range(spool.buckets):
            self._check(
                spool.take(self._source.topic, bucket), {topic: spool.take(topic, bucket) for topic in self._topics}
            )
            self._e.meter(f"checking {self._source}", bucket + 1, spool.buckets)
        self._check_shared_exceptions()

    def _decoder(self) -> Decoder:
        return Decoder(self._e.wire, self._source.topic, self._note)

    def _spool_inputs(self, spool: Spool) -> None:
        while True:
            generation, count, self._refusals = self._sifter.generation, 0, []
            for batch in self._scan(self._source, self.span.start, self.span.stop):
                sifted = self._sifter.sift(self._source, batch, self._decoder())
                watched = {row[3] for rows in sifted.rows.values() for row in rows}
                spool.add(self._source.topic, _among(batch, watched))
                self._refusals += [Refusal(refusal.offset, None, None, "") for refusal in sifted.refusals]
                count += len(batch.values)
            if generation == self._sifter.generation:
                self._e.report.inputs_read += count
                return
            spool.discard(self._source.topic)

    def _spool_results(self, topic: str, spool: Spool) -> None:
        partition = Partition(topic, self._source.number)
        for batch in self._scan(partition, self._e.log.starts([partition])[partition], self._e.ends[partition]):
            if topic == EXCEPTIONS:
                ours = batch.where(self._is_ours)
                self._shared += [record for record in ours.records() if not record[1]]
                batch = ours.where(itemgetter(1))
            elif self._e.days is not None:
                batch = batch.where(partial(self._may_be_in_scope, topic))
            self._e.report.outputs_read += len(batch.values)
            spool.add(topic, batch)

    def _scan(self, partition: Partition, start: int, end: int) -> Iterator[Batch]:
        for batch in scan(self._e.log, partition, start, end):
            yield batch
            self._e.meter(f"reading {partition}", batch.next_offset - start, end - start)

    def _is_ours(self, record: Record) -> bool:
        """All the inputs of one partition number share an exceptions partition."""
        try:
            return self._readers[EXCEPTIONS].read(record[2]).label.decode() == self._source.topic
        except InvalidRecord:
            return len(self._topics) > 2

    def _may_be_in_scope(self, topic: str, record: Record) -> bool:
        value = record[2] or b""
        found = TRACE.match(value, len(self._e.wire.header(topic)))
        return not found or read_long(found[1], 0)[0] in self.span or any(name in value for name in self._e.event_ids)

    def _is_verifiable(self, day: date) -> bool:
        if self._note and (self._note.extent(day) or (self._first,))[0] < self._first:
            if self._e.history.last_change(day, self._step) and (self._e.days is None or day in self._e.days):
                self._e.report.aged_out_days.add(day)
            return False
        return self._e.days is None or day in self._e.days

    def _check(self, batch: Batch, results: dict[str, Batch]) -> None:
        rows: list[Row] = []
        standing: dict[date, list[Row]] = {}
        for watch, day_rows in self._sifter.sift(self._source, batch, self._decoder()).rows.items():
            rows += day_rows
            if self._is_verifiable(watch.day):
                book = Book(watch)
                book.enter(day_rows)
                standing[watch.day] = book.rows()
                count_rows(self._censuses[watch.day], standing[watch.day], self._e.parts.on(watch.day, self._step))
        cited = cited_steps(results[self._topics[0]], len(self._e.wire.header(self._topics[0])))
        expected = self._expectations.standing(standing, self._step, cited)
        doubtful = {key for topic in self._topics for key in unmatched_keys(expected, topic, results[topic])}
        if doubtful:
            self._check_closely(doubtful, {row[3]: row for row in rows}, expected, results)

    def _check_closely(
        self, keys: set[bytes | None], rows: dict[int, Row], expected: Outbox, results: dict[str, Batch]
    ) -> None:
        ledgers = {topic: Ledger(Partition(topic, self._source.number), self._e.report) for topic in self._topics}
        posts = {
            topic: [
                (offset, entry)
                for offset, entry in self._settled(topic, (r for r in results[topic].records() if r[1] in keys), ledger)
                if entry.source_offset not in rows or self._is_verifiable(rows[entry.source_offset][2].watch.day)
            ]
            for topic, ledger in ledgers.items()
        }
        cited = {(entry.source_offset, entry.step) for some in posts.values() for _, entry in some}
        made = self._expectations.at_the_time((rows[offset], step) for offset, step in cited if offset in rows)
        for topic, ledger in ledgers.items():
            read = cache(self._readers[topic].read)
            rights = {(right.source_offset, right.step, right.id): right for right in map(read, made.values[topic])}
            for offset, entry in posts[topic]:
                ledger.post(offset, entry, partial(rights.get, (entry.source_offset, entry.step, entry.id)))
            values = (v for key, v in zip(expected.keys[topic], expected.values[topic], strict=True) if key in keys)
            ledger.settle({entry.id: entry for entry in map(read, values)})

    def _settled(self, topic: str, records: Iterable[Record], ledger: Ledger) -> Iterator[tuple[int, Entry]]:
        """The records up to the cut. Those beyond it need only be ones that the group has since committed."""
        later = self._e.later.notes.get(self._source)
        last_step = (later.rescan.step if later.rescan else later.step) if later else -1
        for offset, key, value in records:
            try:
                entry = self._readers[topic].read(value)
            except InvalidRecord as cause:
                self._e.report.add(Difference("unreadable", topic, self._source.number, offset, "", "", str(cause)))
                continue
            if (key or b"") != entry.account:
                ledger.note("wrong", offset, entry, "has a key that is not its account")
            if entry.step > last_step or entry.source_offset >= self._e.later.offsets.get(self._source, 0):
                ledger.note("extra", offset, entry, "cites a step or an input that the group has not handled")
            elif entry.step <= self._step and entry.source_offset < self._handled:
                aged_out = 0 <= entry.source_offset < self._first
                if not aged_out and (topic != EXCEPTIONS or self._is_due_a_check(entry)):
                    yield offset, entry

    def _is_due_a_check(self, exception: Entry) -> bool:
        return exception.figures != BEYOND_RETENTION.encode() and (
            not exception.account or exception.source_offset in self.span
        )

    def _check_shared_exceptions(self) -> None:
        """Invalid records, waiting events and colliding series: the exceptions that name no account."""
        stamper = Stamper(self._e.wire, self._source, self._step)
        stamper.exceptions.refuse(self._refusals)
        for day, census in self._censuses.items():
            stamper.exceptions.update(f"{self._source}/{day}", {}, census.findings())
        ledger = Ledger(Partition(EXCEPTIONS, self._source.number), self._e.report)
        for offset, entry in self._settled(EXCEPTIONS, self._shared, ledger):
            try:
                in_scope = self._is_verifiable(date.fromisoformat(entry.id.decode().split("/")[1].ljust(10)))
            except (ValueError, IndexError):
                in_scope = self._e.days is None or entry.source_offset in self.span
            if in_scope:
                ledger.post(offset, entry, None)
        ledger.settle(
            {
                entry.id: entry
                for entry in map(self._readers[EXCEPTIONS].read, stamper.exceptions.outbox.values[EXCEPTIONS])
            }
        )


def _among(batch: Batch, offsets: set[int]) -> Batch:
    return batch if len(offsets) == len(batch.offsets) else batch.where(lambda record: record[0] in offsets)
