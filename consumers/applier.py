"""Applies the adjustments to one partition of positions or orders.

The note says which step everything before the offset was handled under. The engine is pure, so what was published
for those records can be computed again, and a correction is the difference between the old result and the new.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import chain

import structlog

from ..engine.census import Census
from ..schemas.adjustment import Finding
from .book import Book, count_rows
from .cursor import Context, Cursor
from .decoding import Decoder, Refusal
from .exceptions import BEYOND_RETENTION
from .log import AgedOut, Batch, Partition, scan
from .note import Note, Rescan
from .parts import PartsCache
from .rows import Row
from .sifter import Sifted, Sifter
from .stamper import Changes, Stamper
from .watch import Watch

SPARE_ROWS, SPARE_DAYS = 10_000, 32
"""How much a partition remembers of days other than those in hand."""
_ROWS_PER_PIECE, _MAX_REFUSED_BYTES = 5000, 16 << 20
logger = structlog.get_logger()


class Applier:
    """Its generators yield between bounded pieces of work, and never with a transaction open."""

    def __init__(
        self, context: Context, partition: Partition, sifter: Sifter, parts: PartsCache, batch_size: int
    ) -> None:
        self._context, self._partition, self._sifter, self._parts = context, partition, sifter, parts
        self._batch_size = batch_size
        self._cursor = Cursor(context, partition, first_step=context.history.step)
        self._books: dict[date, Book] = {}
        self._censuses: dict[date, tuple[int, Census]] = {}

    def work(self, ends: dict[Partition, int]) -> Iterator[None]:
        cursor, history = self._cursor, self._context.history
        yield from history.reach(cursor.note.rescan.step if cursor.note.rescan else cursor.note.step)
        if cursor.note.rescan:
            yield from self._correct(cursor.note.rescan)
        if history.step > cursor.note.step:
            yield from self._correct(Rescan(step=history.step, day=date.min, offset=0))
        # The turn is bounded, so that one busy partition cannot keep the planner or the others waiting.
        end = min(ends[self._partition], cursor.offset + 10 * self._batch_size)
        while cursor.offset < end:
            yield from self._take(end)
            yield

    def _take(self, end: int) -> Iterator[None]:
        """One transaction."""
        metrics = self._context.metrics
        while True:
            decoder = self._decoder()  # A new one, since this pass may stop short of what the last one refused.
            intake = yield from self._gather(end, decoder)
            books = dict[date, Book | None]()
            for watch in intake.rows:
                if watch.products:
                    books[watch.day] = yield from self._book(watch.day)
            if not all(books.values()) and intake.next_offset > intake.first_batch_end:
                end = intake.first_batch_end  # Its records will be refused whole, and only a batch is bounded in bytes.
            # A later record, or a rebuilt book, can show that a product which was passed over must be watched.
            elif self._sifter.generation == intake.generation:
                break
        if intake.refusals:
            # A record on the wrong partition may be the first sign that partitions were added.
            self._context.layout.check_topics(self._context.log)
        stamper = Stamper(self._context.wire, self._partition, self._cursor.note.step)
        stamper.exceptions.refuse(intake.refusals)
        for watch, rows in intake.rows.items():
            if rows and (book := books[watch.day]):
                yield from self._enter(watch.day, book, rows, stamper)
            elif rows:
                stamper.exceptions.refuse(self._too_late(rows, watch.day), BEYOND_RETENTION)
                self._give_up(watch.day, 0, self._cursor.note.step, stamper)
        self._cursor.commit(stamper.outboxes(), intake.next_offset, decoder.noted_in(intake.note))
        metrics.records_in.labels(self._partition.topic).inc(intake.records)
        metrics.invalid_records.inc(len(intake.refusals))
        self._forget_all_but({watch.day for watch in intake.rows})

    def _gather(self, end: int, decoder: Decoder) -> Generator[None, None, "_Intake"]:
        """Sifts each batch as it comes, while the next is being fetched, and keeps only what is to be acted on."""
        intake = _Intake(self._cursor.note, self._cursor.offset)
        for batch in scan(self._context.log, self._partition, self._cursor.offset, end):
            sifted = self._sifter.sift(self._partition, batch, decoder)
            if not intake.records:
                intake.generation, intake.first_batch_end = self._sifter.generation, batch.next_offset
            intake.add(batch, sifted)
            if intake.kept >= self._batch_size or intake.refused_bytes >= _MAX_REFUSED_BYTES:
                break
            yield
        return intake

    def _enter(self, day: date, book: Book, rows: list[Row], stamper: Stamper) -> Iterator[None]:
        step = self._cursor.note.step
        parts, census = self._parts.on(day, step), self._census(day, book, step)
        before, added, removed = census.findings(), list[Row](), list[Row]()
        for start in range(0, len(rows), _ROWS_PER_PIECE):
            firsts, changes = book.enter(rows[start : start + _ROWS_PER_PIECE])
            stamper.publish(firsts, parts)
            added += firsts
            for old, new in changes:
                stamper.change(old, parts, new, parts)
                added.append(new)
                removed.append(old)
            yield
        count_rows(count_rows(census, added, parts), removed, parts, -1)
        stamper.exceptions.update(f"{self._partition}/{day}", before, census.findings(), rows[-1][3])

    def _too_late(self, rows: list[Row], day: date) -> Iterator[Refusal]:
        """Their bytes were not kept, so they are read again."""
        cause = f"earlier records of {day} have aged out, so it may already have been paid; adjust it by hand"
        offsets = {row[3] for row in rows}
        for batch in scan(self._context.log, self._partition, rows[0][3], rows[-1][3] + 1):
            for offset, key, value in batch.records():
                if offset in offsets:
                    yield Refusal(offset, key, value, cause)

    def _correct(self, resume: Rescan) -> Iterator[None]:
        """Brings everything before the offset from the note's step to a later one."""
        cursor, target = self._cursor, resume.step
        for day in self._context.history.days_changed(cursor.note.step, target):
            if day >= resume.day and cursor.note.extent(day):
                yield from self._correct_day(day, target, resume.offset if day == resume.day else 0)
                self._forget_all_but({day})
        cursor.commit([], cursor.offset, cursor.note.but(step=target, rescan=None))
        yield

    def _correct_day(self, day: date, target: int, first: int) -> Iterator[None]:
        cursor, wire = self._cursor, self._context.wire
        if first > cursor.offset:
            return
        stamper = Stamper(wire, self._partition, target)
        book = yield from self._book(day)
        if book is None:
            self._give_up(day, cursor.note.step, target, stamper)
        else:
            old, new = self._parts.on(day, cursor.note.step), self._parts.on(day, target)
            changes = Changes(old, new)
            rows = [row for row in book.in_log_order() if row[3] >= first]
            for start in range(0, len(rows), self._batch_size):
                changes.write(rows[start : start + self._batch_size], stamper)
                if start + self._batch_size < len(rows):
                    progress = Rescan(step=target, day=day, offset=rows[start + self._batch_size][3])
                    self._commit_correction(stamper, progress)
                    stamper = Stamper(wire, self._partition, target)
                yield
            before = self._census(day, book, cursor.note.step).findings()
            stamper.exceptions.update(f"{self._partition}/{day}", before, self._census(day, book, target).findings())
        self._commit_correction(stamper, Rescan(step=target, day=day, offset=cursor.offset + 1))
        yield

    def _commit_correction(self, stamper: Stamper, progress: Rescan) -> None:
        """Commits nothing if nothing has changed."""
        outboxes = stamper.outboxes()
        if first := next(outboxes, None):
            self._cursor.commit(chain([first], outboxes), self._cursor.offset, self._cursor.note.but(rescan=progress))
        if stamper.orders_uncancelled:
            logger.warning("cancellations retracted; the orders may already be gone", orders=stamper.orders_uncancelled)

    def _give_up(self, day: date, since: int, target: int, stamper: Stamper) -> None:
        """Holds the day's events that differ between two steps, so that none of them counts as applied."""
        history = self._context.history
        old, new = ({a.key: a for a in history.on(day, step)} for step in (since, target))
        for venue, event_id in sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key)):
            message = (
                f"{event_id}: records of {day} in {self._partition} have aged out, so its results "
                "there stand uncorrected; run `exdate adjust` on that day's files and book the difference"
            )
            finding = Finding(severity="held", code=BEYOND_RETENTION, venue=venue, event_id=event_id, message=message)
            stamper.exceptions.write(f"{self._partition}/{day}/{venue}:{event_id}", finding)

    def _book(self, day: date) -> Generator[None, None, Book | None]:
        """The day's rows before the committed offset; None if some of them have aged out."""
        while True:
            watch, book = self._sifter.watch(day), self._books.pop(day, None)
            if book and book.is_complete_for(watch):
                self._books[day] = book
                return book
            self._censuses.pop(day, None)
            book, decoder = Book(watch), self._decoder()
            try:
                for batch in scan(self._context.log, self._partition, *(self._cursor.note.extent(day) or (0, 0))):
                    book.enter(self._sifter.rows_on(watch, self._partition, batch, decoder))
                    self._context.metrics.records_reread.inc(len(batch.values))
                    yield
            except AgedOut:
                return None
            self._books[day] = book

    def _census(self, day: date, book: Book, step: int) -> Census:
        change = self._context.history.last_change(day, step)
        if day not in self._censuses or self._censuses[day][0] != change:
            self._censuses[day] = change, count_rows(Census(), book.rows(), self._parts.on(day, step))
        return self._censuses[day][1]

    def _decoder(self) -> Decoder:
        return Decoder(self._context.wire, self._partition.topic, self._cursor.note)

    def _forget_all_but(self, days: set[date]) -> None:
        self._sifter.trim(days)
        self._books = {day: book for day, book in self._books.items() if self._sifter.knows(book.watch)}
        spare = [day for day in self._books if day not in days]
        while days and (len(spare) > SPARE_DAYS or sum(self._books[day].size for day in spare) > SPARE_ROWS):
            del self._books[spare.pop(0)]
        self._censuses = {day: census for day, census in self._censuses.items() if day in self._books}


@dataclass
class _Intake:
    """The input of one transaction."""

    note: Note
    next_offset: int
    generation: int = 0
    first_batch_end: int = 0
    records: int = 0
    kept: int = 0
    refused_bytes: int = 0
    rows: dict[Watch, list[Row]] = field(default_factory=dict)
    refusals: list[Refusal] = field(default_factory=list)

    def add(self, batch: Batch, sifted: Sifted) -> None:
        self.note, self.next_offset = self.note.having_seen(sifted.firsts, batch.next_offset), batch.next_offset
        self.records += len(batch.values)
        for watch, rows in sifted.rows.items():
            self.rows.setdefault(watch, []).extend(rows)
        self.refusals += sifted.refusals
        self.kept += sum(map(len, sifted.rows.values())) + len(sifted.refusals)
        self.refused_bytes += sum(len(refusal.key or b"") + len(refusal.value or b"") for refusal in sifted.refusals)
