"""Checks the results of one partition of positions or orders, a few accounts at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from functools import cache, partial

import numpy as np

from ...engine.schedule import products_of
from ...producers.exceptions import BEYOND_RETENTION, ExceptionWriter, Refusal
from ...producers.outbox import Outbox
from ...producers.rows import Rows
from ...schemas.errors import InvalidRecord
from ...schemas.event import EventKey
from ...schemas.journal import DayState, EventTotals, ProductChecksum
from ...schemas.topics import EXCEPTIONS, JOURNAL, POSITIONS, RESULTS_OF, Partition
from ..log.decoding import Decoder
from ..log.entries import Entry, read_entries
from ..log.interface import Batch, Record, scan
from ..log.note import FORMAT
from ..service.schedules import Schedules
from ..service.selector import Selector
from ..service.standing_rows import StandingRows
from ..service.tally import Tally
from .evidence import Evidence
from .expected import Citations, Expectations, citations, unmatched_keys
from .ledger import Ledger
from .report import Difference
from .sample import Sample
from .second_opinion import SecondOpinion
from .spool import Spool


class PartitionAudit:
    """Holds one partition's published records against what its inputs give."""

    def __init__(
        self, evidence: Evidence, source: Partition, selector: Selector, schedules: Schedules, sample: Sample
    ) -> None:
        self._evidence = evidence
        self._source = source
        self._selector = selector
        self._schedules = schedules
        self._sample = sample
        self._journal = evidence.journals[source]
        self._topics = (*RESULTS_OF[source.topic], EXCEPTIONS)
        self._expectations = Expectations(evidence.wire, schedules, source, evidence.decisions.generation)
        self._note = evidence.progress.notes.get(source)
        self._step = self._note.step if self._note else 0
        self._handled = evidence.progress.offsets.get(source, 0)
        self._first = evidence.log.starts([source])[source]
        self._tallies: dict[date, Tally] = {}
        self._is_verifiable = cache(self._can_verify)
        self._refusals: list[Refusal] = []
        self._shared: list[Record] = []
        decode = partial(selector.decode, source, decoder=self._decoder())
        self._second_opinion = SecondOpinion(evidence, source, decode, self._is_verifiable)
        self.span = self._span_in_scope()

    def _span_in_scope(self) -> range:
        if self._evidence.days is None or not self._note:
            return range(self._first, self._handled)
        states = [state for state in map(self._journal.day, self._evidence.days) if state and state.end_offset]
        first = min((state.first_offset for state in states), default=0)
        end = max((state.end_offset for state in states), default=0)
        return range(max(self._first, first), min(self._handled, end))

    def run(self, spool: Spool) -> None:
        for day in self._evidence.history.days_changed(0, self._step):
            self._is_verifiable(day)
        self._sample.start_partition()
        self._spool_inputs(spool)
        for topic in self._topics:
            self._spool_results(topic, spool)
        for bucket in range(spool.buckets):
            inputs = spool.take(self._source.topic, bucket)
            results = {topic: spool.take(topic, bucket) for topic in self._topics}
            cited = {topic: citations(topic, self._evidence.wire, results[topic]) for topic in self._topics[:-1]}
            self._check(inputs, results, cited[self._topics[0]])
            self._check_again(inputs, results, cited)
            self._evidence.meter(f"checking {self._source}", bucket + 1, spool.buckets)
        self._check_shared_exceptions()
        self._check_journal()

    def _decoder(self) -> Decoder:
        return Decoder(self._evidence.wire, self._source.topic, self._note)

    def _spool_inputs(self, spool: Spool) -> None:
        for _ in self._selector.watchlists.until_none_is_missed():
            spool.discard(self._source.topic)
            self._refusals = []
            count = 0
            sampled_before = list(self._sample.offsets)
            for batch in self._scan(self._source, self.span.start, self.span.stop):
                selection = self._selector.select(self._source, batch, self._decoder())
                watched = Rows.joined([rows for parts in selection.rows.values() for rows in parts]).offset
                offsets = np.array(batch.offsets, np.int64)
                is_watched = np.isin(offsets, watched)
                is_sampled = self._sample.choose(batch, is_watched, self._decoder()) | np.isin(offsets, sampled_before)
                spool.add(self._source.topic, batch.at(np.flatnonzero(is_watched | is_sampled).tolist()))
                self._refusals += [Refusal(refusal.offset, None, None, "") for refusal in selection.refusals]
                count += len(batch.values)
        self._evidence.report.inputs_read += count

    def _spool_results(self, topic: str, spool: Spool) -> None:
        partition = Partition(topic, self._source.number)
        for batch in self._scan(
            partition, self._evidence.log.starts([partition])[partition], self._evidence.ends[partition]
        ):
            if topic == EXCEPTIONS:
                ours = batch.where(self._is_ours)
                self._shared += [record for record in ours.records() if not record.key]
                batch = ours.where(lambda record: record.key)
            elif self._evidence.days is not None:
                batch = self._in_scope(topic, batch)
            self._evidence.report.outputs_read += len(batch.values)
            spool.add(topic, batch)

    def _in_scope(self, topic: str, results: Batch) -> Batch:
        """The records that cite an input in the span or name a chosen event, and those that cannot be read."""
        cited = citations(topic, self._evidence.wire, results).offsets.tolist()
        places = []
        for place, (offset, value) in enumerate(zip(cited, results.values, strict=True)):
            if offset < 0 or offset in self.span or any(name in (value or b"") for name in self._evidence.event_ids):
                places.append(place)
        return results.at(places)

    def _scan(self, partition: Partition, start: int, end: int) -> Iterator[Batch]:
        for batch in scan(self._evidence.log, partition, start, end):
            yield batch
            self._evidence.meter(f"reading {partition}", batch.next_offset - start, end - start)

    def _is_ours(self, record: Record) -> bool:
        """All the inputs of one partition number share an exceptions partition."""
        (entry,) = read_entries(EXCEPTIONS, self._evidence.wire, [record.value])
        if isinstance(entry, Entry):
            return entry.source_topic == self._source.topic
        return self._source.topic == POSITIONS

    def _can_verify(self, day: date) -> bool:
        state = self._journal.day(day)
        if state and (state.closed or state.first_offset < min(self._first, state.end_offset)):
            if self._evidence.history.last_change(day, self._step) and (
                self._evidence.days is None or day in self._evidence.days
            ):
                self._evidence.report.aged_out_days.add(day)
            return False
        return self._evidence.days is None or day in self._evidence.days

    def _check(self, batch: Batch, results: dict[str, Batch], cited: Citations) -> None:
        selection = self._selector.select(self._source, batch, self._decoder())
        rows = {day: selection.on(day) for day in selection.rows}
        standing: dict[date, Rows] = {}
        for day in filter(self._is_verifiable, rows):
            standing_rows = StandingRows(self._selector.watchlists.on(day))
            standing_rows.enter(rows[day])
            standing[day] = standing_rows.rows()
            templates = self._schedules.on(day, self._step)
            tally = self._tallies.setdefault(day, Tally(templates, counts_every_series=True))
            tally.add(standing[day], templates.for_rows(standing[day]))
        steps = dict(zip(cited.offsets.tolist(), cited.steps.tolist(), strict=True))
        expected = self._expectations.standing(standing, self._step, steps)
        if doubtful := {key for topic in self._topics for key in unmatched_keys(expected, topic, results[topic])}:
            self._check_closely(doubtful, rows, expected, results)

    def _check_again(self, inputs: Batch, results: dict[str, Batch], cited: dict[str, Citations]) -> None:
        """Gets a second opinion on the sample."""
        sample = self._sample
        opinion = self._second_opinion
        accounts = {key for key in set(inputs.keys) if sample.has_account(key)}
        chosen = inputs.at([place for place, offset in enumerate(inputs.offsets) if offset in sample.offsets])
        citing: dict[int, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
        for topic, (offsets, _) in cited.items():
            places = np.flatnonzero(np.isin(offsets, chosen.offsets)).tolist()
            for offset, record in zip(offsets[places].tolist(), results[topic].at(places).records(), strict=True):
                citing[offset][topic].append(record)
        for record in chosen.records():
            if record.key not in accounts and not opinion.check_record(record, citing[record.offset]):
                accounts.add(record.key)
        their_inputs = _by_account(inputs, accounts)
        theirs = {topic: _by_account(results[topic], accounts) for topic in cited}
        for key, records in their_inputs.items():
            opinion.check_account(records, {topic: theirs[topic][key] for topic in cited})
        self._evidence.report.checked_twice += sum(map(len, their_inputs.values())) + sum(
            key not in accounts for key in chosen.keys
        )

    def _check_closely(
        self, keys: set[bytes | None], rows: dict[date, Rows], expected: Outbox, results: dict[str, Batch]
    ) -> None:
        """Follows the records of the accounts whose bytes are not simply the expected ones, as after a correction."""
        ledgers = {
            topic: Ledger(
                Partition(topic, self._source.number),
                self._evidence.report,
                generation=self._evidence.decisions.generation,
            )
            for topic in self._topics
        }
        unverifiable = {offset for day in rows if not self._is_verifiable(day) for offset in rows[day].offset.tolist()}
        posts = {
            topic: [
                (offset, entry)
                for offset, entry in self._settled(topic, _of_accounts(results[topic], keys), ledger)
                if entry.source_offset not in unverifiable
            ]
            for topic, ledger in ledgers.items()
        }
        cited: dict[int, list[int]] = defaultdict(list)
        for _, entry in (post for some in posts.values() for post in some):
            cited[entry.step].append(entry.source_offset)
        made = Outbox()
        for day in rows:
            for step in sorted(cited):
                if len(some := rows[day].take(np.isin(rows[day].offset, cited[step]))):
                    self._expectations.add(made, day, step, some)
        for topic, ledger in ledgers.items():
            rights = {
                (right.source_offset, right.step, right.id): right for right in self._read(topic, made.values[topic])
            }
            for offset, entry in posts[topic]:
                ledger.post(offset, entry, partial(rights.get, (entry.source_offset, entry.step, entry.id)))
            values = [v for key, v in zip(expected.keys[topic], expected.values[topic], strict=True) if key in keys]
            ledger.settle({entry.id: entry for entry in self._read(topic, values)})

    def _read(self, topic: str, values: list[bytes]) -> list[Entry]:
        return [entry for entry in read_entries(topic, self._evidence.wire, values) if isinstance(entry, Entry)]

    def _settled(self, topic: str, records: list[Record], ledger: Ledger) -> Iterator[tuple[int, Entry]]:
        """The records up to the cut. Those beyond it need only be ones that the group has since committed."""
        later = self._evidence.later.notes.get(self._source)
        last_step = -1
        if later:
            last_step = later.rescan.step if later.rescan else later.step
        entries = read_entries(topic, self._evidence.wire, [record.value for record in records])
        for (offset, key, _), entry in zip(records, entries, strict=True):
            if isinstance(entry, InvalidRecord):
                self._evidence.report.add(
                    Difference("unreadable", topic, self._source.number, offset, "", "", str(entry))
                )
                continue
            if (key or b"") != entry.account:
                ledger.note("wrong", offset, entry, "has a key that is not its account")
            if entry.step > last_step or entry.source_offset >= self._evidence.later.offsets.get(self._source, 0):
                ledger.note("extra", offset, entry, "cites a step or an input that the group has not handled")
            elif entry.step <= self._step and entry.source_offset < self._handled:
                aged_out = 0 <= entry.source_offset < self._first
                if not aged_out and (topic != EXCEPTIONS or self._is_due_a_check(entry)):
                    yield offset, entry

    def _is_due_a_check(self, exception: Entry) -> bool:
        if exception.code == BEYOND_RETENTION:
            return False
        return not exception.account or exception.source_offset in self.span

    def _check_shared_exceptions(self) -> None:
        """Invalid records, waiting events and colliding series: the exceptions that name no account."""
        writer = ExceptionWriter(Outbox(), self._evidence.wire, self._source, self._step)
        writer.refuse(self._refusals)
        for day, tally in self._tallies.items():
            writer.update(f"{self._source}/{day}", {}, tally.shared_findings())
        ledger = Ledger(Partition(EXCEPTIONS, self._source.number), self._evidence.report)
        for offset, entry in self._settled(EXCEPTIONS, self._shared, ledger):
            try:
                in_scope = self._is_verifiable(date.fromisoformat(entry.id.decode().split("/")[1].ljust(10)))
            except (ValueError, IndexError):
                in_scope = self._evidence.days is None or entry.source_offset in self.span
            if in_scope:
                ledger.post(offset, entry, None)
        ledger.settle({entry.id: entry for entry in self._read(EXCEPTIONS, writer.outbox.values[EXCEPTIONS])})

    def _check_journal(self) -> None:
        """The journal is read after the cut, so only a partition that has not moved since can be checked."""
        if self._evidence.later.committed().get(self._source) != (self._handled, self._note) or not self._note:
            return
        if not self._note.has_journal or self._note.rescan:
            return
        for day, tally in self._tallies.items():
            state = self._journal.day(day) or DayState(business_date=day)
            is_current = self._note.format == FORMAT
            stated = _figures(state.events, with_holds=is_current)
            right = _figures(tally.totals(), with_holds=is_current)
            if is_current and self._listed(day, state.products) != self._listed(day, tally.products()):
                detail = f"the checksums of {day} in {self._source} are not what its inputs give"
                self._evidence.report.add(Difference("wrong", JOURNAL, self._source.number, None, "", "", detail))
            for key in sorted(stated.keys() | right.keys()):
                if stated.get(key) != right.get(key):
                    detail = f"the totals of {day} in {self._source} are not what its inputs give"
                    self._evidence.report.add(
                        Difference("wrong", JOURNAL, self._source.number, None, key.event_id, "", detail)
                    )

    def _listed(self, day: date, checksums: Iterable[ProductChecksum]) -> list[ProductChecksum]:
        """Those that an approver signs for. Which others are watched depends on what other partitions have held."""
        if self._source.topic != POSITIONS:
            return []
        adjustments = self._evidence.history.on(day, self._step)
        listed = {(each.key.venue, product) for each in adjustments for product in products_of(each)}
        return [each for each in checksums if (each.venue, each.product) in listed]


def _figures(events: Iterable[EventTotals], *, with_holds: bool) -> dict[EventKey, object]:
    """Each event's totals, less their wording. Release 1.1.0 did not count holds."""
    found: dict[EventKey, object] = {}
    for totals in events:
        exceptions = [(each.code, each.count) for each in totals.exceptions]
        holds = [(each.code, each.caused_by, each.count, each.checksum) for each in totals.holds if with_holds]
        figures = totals.positions, totals.cancelled_orders, totals.waiting_checksum, totals.cash, exceptions, holds
        if any(figures):
            found[EventKey(totals.venue, totals.event_id)] = figures
    return found


def _of_accounts(batch: Batch, keys: set[bytes | None]) -> list[Record]:
    return list(batch.at([place for place, key in enumerate(batch.keys) if key in keys]).records())


def _by_account(batch: Batch, keys: set[bytes | None]) -> dict[bytes | None, list[Record]]:
    found: dict[bytes | None, list[Record]] = defaultdict(list)
    for record in _of_accounts(batch, keys):
        found[record.key].append(record)
    return found
