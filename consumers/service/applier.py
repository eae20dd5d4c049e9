"""Applies the adjustments to one partition of positions or orders.

An applier has three kinds of work, and each piece of it is one transaction:

- **New records.** It publishes their results, less those of any rows that they restate.
- **A new planning step.** The engine is pure, so what was published under the old step can be computed again. It
  publishes the difference, for each day that the step changes.
- **New manifests.** It holds them against the rows that stand, for the journal.
"""

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import chain

import structlog

from ...producers.exceptions import BEYOND_RETENTION, INVALID_RECORD, Refusal
from ...producers.results import ResultWriter
from ...producers.rows import Rows
from ...schemas.errors import InvalidRecord
from ...schemas.journal import DayState
from ...schemas.manifest import Manifest
from ...schemas.topics import POSITIONS, SNAPSHOT_LOG, SNAPSHOTS, Partition
from ..log.cursor import Context, Cursor
from ..log.decoding import Decoder
from ..log.interface import AgedOut, scan
from ..log.note import FORMAT, Note, Rescan
from .ageing import findings_in, uncorrected
from .days_in_hand import DaysInHand
from .intake import Extent, Intake
from .journals import opened_journals
from .schedules import Schedules
from .selector import Selector
from .snapshots import Sources, manifests_at, restated
from .standing_rows import StandingRows

_ROWS_PER_PIECE = 50_000
_MANIFESTS_PER_PIECE = 50
_BATCHES_PER_TURN = 10
"""So that one busy partition cannot keep the planner or the other partitions waiting."""
logger = structlog.get_logger()


class Applier:
    """Works one partition. Its generators yield between bounded pieces of work, and never with a transaction open."""

    def __init__(
        self, context: Context, partition: Partition, selector: Selector, schedules: Schedules, batch_size: int
    ) -> None:
        self._context = context
        self._partition = partition
        self._selector = selector
        self._schedules = schedules
        self._batch_size = batch_size
        self._is_started = False
        self.cursor = Cursor(context, partition, first_step=context.history.step)

    @property
    def _step(self) -> int:
        """The planning step that everything before the committed offset has been handled under."""
        return self.cursor.note.step

    def work(self, ends: dict[Partition, int]) -> Iterator[None]:
        """One turn: corrections first, then manifests, then new records."""
        cursor = self.cursor
        history = self._context.history
        yield from history.reach(cursor.note.rescan.step if cursor.note.rescan else self._step)
        if not self._is_started:
            yield from self._start()
        if history.step > self._step:
            yield from self._correct(Rescan(step=history.step, day=date.min, offset=0))
        if self._partition.topic == POSITIONS and ends[SNAPSHOT_LOG] > cursor.note.snapshots:
            yield from self._take_manifests(ends[SNAPSHOT_LOG])
        end = min(ends[self._partition], cursor.offset + _BATCHES_PER_TURN * self._batch_size)
        while cursor.offset < end:
            yield from self._take_records(end)
            yield

    def _start(self) -> Iterator[None]:
        cursor = self.cursor
        sources = [self._partition]
        if self._partition == Partition(POSITIONS, 0):  # Every applier reads the manifests; this one reports bad ones.
            sources.append(SNAPSHOT_LOG)
        self._journals = yield from opened_journals(self._context, cursor, sources, self._selector)
        self._journal = self._journals[0]
        self._days = DaysInHand(self._context, cursor, self._journal, self._selector, self._schedules)
        if cursor.note.rescan:
            yield from self._correct(cursor.note.rescan)
        if cursor.note.format < FORMAT or not cursor.offset:
            yield from self._review_all()
        self._is_started = True

    def _review_all(self) -> Iterator[None]:
        """Counts again each day that a replay or an earlier release has left, and commits a note in this format."""
        cursor = self.cursor
        for day in self._journal.days():
            writer = self._writer(self._step)
            yield from self._review(day, writer)
            self._commit(writer, cursor.offset, cursor.note)
            self._days.forget_all_but({day})
        note = cursor.note.but(format=FORMAT)  # Earlier releases refuse it, and so cannot go on from here.
        if cursor.note.format == 2:
            note = note.but(format_2_end=cursor.offset)
        self._commit(self._writer(self._step), cursor.offset, note)

    # New records.

    def _take_records(self, end: int) -> Iterator[None]:
        intake, decoder, standing = yield from self._gather(end)
        has_a_closed_day = None in standing.values()
        if has_a_closed_day and intake.next_offset > intake.first_batch_end:
            # A closed day's records are refused with their bytes. To bound those, take the first batch alone.
            intake, decoder, standing = yield from self._gather(intake.first_batch_end)
        if intake.refusals:
            # A record on the wrong partition may be the first sign that partitions were added.
            self._context.partitioning.check_topics(self._context.log)
        writer = self._writer(self._step)
        self._refuse(intake.refusals, INVALID_RECORD, writer)
        for day, offsets in intake.invalid.items():
            self._journal.note_invalid(day, offsets)
        for day, extent in intake.extents.items():
            self._note_extent(day, extent)
            if day in intake.rows:
                yield from self._enter(day, standing.get(day), Rows.joined(intake.rows.pop(day)), writer)
            self._hold_uncorrected(day, self._step, writer)
        self._commit(writer, intake.next_offset, decoder.noted_in(self.cursor.note))
        self._context.metrics.records_in.labels(self._partition.topic).inc(intake.records)
        self._context.metrics.invalid_records.inc(len(intake.refusals))
        self._days.forget_all_but(set(intake.extents))

    def _gather(self, end: int) -> Generator[None, None, tuple[Intake, Decoder, dict[date, StandingRows | None]]]:
        """Reads one transaction's records, and the rows that stand on their days; None for a day that is closed."""
        watchlists = self._selector.watchlists
        for _ in watchlists.until_none_is_missed():
            # A new decoder, since this pass may stop short of what the last one refused.
            decoder = Decoder(self._context.wire, self._partition.topic, self.cursor.note)
            intake = Intake(self.cursor.offset)
            for batch in scan(self._context.log, self._partition, self.cursor.offset, end):
                intake.add(batch, self._selector.select(self._partition, batch, decoder))
                if intake.is_full(self._batch_size):
                    break
                yield
            standing = {}
            for day in sorted(intake.extents):
                if watchlists.on(day).products:
                    standing[day] = yield from self._days.rows(day)
        return intake, decoder, standing

    def _note_extent(self, day: date, extent: Extent) -> None:
        state = self._journal.day(day) or DayState(business_date=day)
        if state.closed:  # These will never be read again, so an event that comes for them later must be held.
            self._journal.update(day, aged_venues=tuple(sorted({*state.aged_venues, *extent.venues})))
            return
        has_records = state.first_offset < state.end_offset
        self._journal.update(
            day,
            first_offset=state.first_offset if has_records else extent.first,
            end_offset=extent.end,
            venues=tuple(sorted({*state.venues, *extent.venues})),
            step=self._step,
        )

    def _enter(self, day: date, standing: StandingRows | None, rows: Rows, writer: ResultWriter) -> Iterator[None]:
        if standing is None:
            self._refuse_as_too_late(rows, day, writer)
            return
        cache = self._schedules.on(day, self._step)
        tally = self._days.tally(day, self._step)
        sources = self._days.sources(day)
        before = tally.shared_findings()
        for some in rows.pieces(_ROWS_PER_PIECE):
            firsts, replaced, replacements = standing.enter(some)
            of_firsts = cache.for_rows(firsts)
            of_replaced = cache.for_rows(replaced)
            of_replacements = cache.for_rows(replacements)
            writer.publish(firsts, of_firsts)
            writer.restate(replaced, of_replaced, replacements, of_replacements)
            tally.add(firsts, of_firsts)
            tally.add(replacements, of_replacements)
            tally.add(replaced, of_replaced, sign=-1)
            if sources:
                sources.count(firsts).count(replacements).count(replaced, -1)
            yield
        # It is asked for again, since these rows may have shown a collision that needs a new count.
        after = self._days.tally(day, self._step).shared_findings()
        writer.exceptions.update(self._scope(day), before, after, int(rows.offset[-1]))
        self._days.record(day, self._step)

    def _refuse(self, refusals: list[Refusal], code: str, writer: ResultWriter) -> None:
        writer.exceptions.refuse(refusals, code)
        self._journal.count_refused(code, (refusal.offset for refusal in refusals))

    def _refuse_as_too_late(self, rows: Rows, day: date, writer: ResultWriter) -> None:
        """Sends a closed day's new rows to the exceptions. Their bytes were not kept, so they are read again."""
        cause = f"earlier records of {day} have aged out, so it may already have been paid; adjust it by hand"
        offsets = set(rows.offset.tolist())
        refusals = []
        for batch in scan(self._context.log, self._partition, min(offsets), max(offsets) + 1):
            refusals += [Refusal(*record, cause) for record in batch.records() if record.offset in offsets]
        self._refuse(refusals, BEYOND_RETENTION, writer)
        by_venue = Counter(self._journal.ensure(day).refused)
        by_venue.update(terms.shape.venue for terms in rows.terms)
        self._journal.update(day, refused=dict(by_venue))

    # New manifests.

    def _take_manifests(self, end: int) -> Iterator[None]:
        cursor = self.cursor
        for batch in scan(self._context.log, SNAPSHOT_LOG, cursor.note.snapshots, end, most=_MANIFESTS_PER_PIECE):
            decoder = Decoder(self._context.wire, SNAPSHOTS, cursor.note)
            writer = self._writer(self._step)
            refusals = []
            days = set()
            for record in batch.records():
                try:
                    manifest = decoder.decode(Manifest, record.offset, record.value)
                except InvalidRecord as cause:
                    refusals.append(Refusal(*record, str(cause)))
                else:
                    self._note_manifest(manifest, record.offset)
                    days.add(manifest.business_date)
            for day in sorted(days):
                yield from self._review(day, writer)
            for journal in self._journals:
                if journal.source == SNAPSHOT_LOG:
                    replace(writer.exceptions, source=SNAPSHOT_LOG).refuse(refusals)
                    journal.count_refused(INVALID_RECORD, (refusal.offset for refusal in refusals))
            self._commit(writer, cursor.offset, decoder.noted_in(cursor.note).but(snapshots=batch.next_offset))
            self._days.forget_all_but(days)
            yield

    def _note_manifest(self, manifest: Manifest, offset: int) -> None:
        day = manifest.business_date
        state = self._journal.ensure(day)
        snapshots = restated(state.snapshots, manifest, self._selector.watchlists.on(day).products)
        self._journal.update(day, manifests=(*state.manifests, offset), snapshots=snapshots)

    def _review(self, day: date, writer: ResultWriter) -> Iterator[None]:
        """Brings a day's entry in the journal up to date, where no result changes."""
        state = self._journal.ensure(day)
        if self._selector.watchlists.on(day).products:
            standing = yield from self._days.rows(day)
            if standing is not None:
                self._days.record(day, self._step)
        elif not state.closed:
            # No event touches the day, so only the sources' names matter, and its records need not be read again.
            self._journal.update(day, events=(), products=())
            with suppress(AgedOut):
                sources = Sources(manifests_at(self._context.log, self._context.wire, state.manifests))
                self._journal.update(day, snapshots=sources.totals((), state.snapshots))
        self._hold_uncorrected(day, self._step, writer)

    # A new planning step.

    def _correct(self, resume: Rescan) -> Iterator[None]:
        """Brings everything before the offset from the note's step to a later one, going on from `resume`."""
        target = resume.step
        # A planned version changes what is watched, and a released one the results. Approval puts them steps apart.
        planned = self._context.history.days_changed(self._step, target)
        released = self._schedules.timeline.days_changed(self._step, target)
        for day in sorted({*planned, *released}):
            first_offset = resume.offset if day == resume.day else 0
            is_done = day < resume.day or first_offset >= self._past_every_record
            if not is_done and self._journal.day(day):
                yield from self._correct_day(day, target, first_offset)
                self._days.forget_all_but({day})
        self._commit(self._writer(target), self.cursor.offset, self.cursor.note.but(step=target, rescan=None))
        yield

    @property
    def _past_every_record(self) -> int:
        """In a `Rescan`, this offset says that its day is finished."""
        return self.cursor.offset + 1

    def _correct_day(self, day: date, target: int, first_offset: int) -> Iterator[None]:
        standing = yield from self._days.rows(day)
        if standing is None:
            writer = self._writer(target)
        else:
            writer = yield from self._correct_rows(day, target, standing, first_offset)
            before = self._days.tally(day, self._step).shared_findings()
            after = self._days.tally(day, target).shared_findings()
            writer.exceptions.update(self._scope(day), before, after)
            self._days.record(day, target)
        self._hold_uncorrected(day, target, writer)
        self._commit_part(writer, Rescan(step=target, day=day, offset=self._past_every_record))
        yield

    def _correct_rows(
        self, day: date, target: int, standing: StandingRows, first_offset: int
    ) -> Generator[None, None, ResultWriter]:
        """Commits a batch at a time. It gives back the last one uncommitted, for the day's totals to go with it."""
        writer = self._writer(target)
        old = self._schedules.on(day, self._step)
        new = self._schedules.on(day, target)
        if old is new:
            return writer
        rows = standing.rows().in_log_order()
        rows = rows.take(rows.offset >= first_offset)
        for number, some in enumerate(rows.pieces(self._batch_size)):
            self._journal.update(day, has_results=True)
            if number > 0:  # Commit the piece before, so that a restart goes on from this one.
                self._commit_part(writer, Rescan(step=target, day=day, offset=int(some.offset[0])))
                writer = self._writer(target)
                yield
            writer.correct(some, old.for_rows(some), new.for_rows(some))
        return writer

    # What all three share.

    def _hold_uncorrected(self, day: date, step: int, writer: ResultWriter) -> None:
        """Raises or clears the holds on events that cannot reach a day's records, as those have aged out."""
        state = self._journal.ensure(day)
        held = uncorrected(state, self._schedules.timeline, step, self._partition)
        writer.exceptions.update(self._scope(day), findings_in(state.uncorrected), findings_in(held))
        self._journal.update(day, uncorrected=held)

    def _scope(self, day: date) -> str:
        """Starts the ids of a day's exceptions that name no account."""
        return f"{self._partition}/{day}"

    def _writer(self, step: int) -> ResultWriter:
        return ResultWriter(self._context.wire, self._partition, step, self._context.decisions.generation)

    def _commit_part(self, writer: ResultWriter, reached: Rescan) -> None:
        """Commits part of a correction. If that part writes nothing, doing it again after a crash does no harm."""
        self._commit(writer, self.cursor.offset, self.cursor.note.but(rescan=reached), only_if_written=True)

    def _commit(self, writer: ResultWriter, offset: int, note: Note, *, only_if_written: bool = False) -> None:
        outboxes = chain(writer.outboxes(), (each.changes() for each in self._journals if each.has_changes))
        first = next(outboxes, None)
        has_moved = (offset, note) != (self.cursor.offset, self.cursor.note)
        if first:
            self.cursor.commit(chain([first], outboxes), offset, note)
        elif has_moved and not only_if_written:
            self.cursor.commit([], offset, note)
        if writer.orders_uncancelled:
            logger.warning("cancellations retracted; the orders may already be gone", orders=writer.orders_uncancelled)
