"""Copies the inputs and the journal under a new prefix, where a member can then rebuild the outputs."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import partial
from typing import NamedTuple
from uuid import uuid4

from ...engine.replanning import fault_in
from ...producers.exceptions import INVALID_RECORD, Refusal
from ...producers.feed import decision_record, event_records, price_records
from ...schemas.adjustment import Adjustment, AdjustmentRecord
from ...schemas.decisions import ApprovalRequired, CarriedAdjustment, Decided, Decision, Generation, Loss
from ...schemas.errors import ExdateError, InvalidRecord, Unavailable
from ...schemas.journal import Refused
from ...schemas.topics import (
    ADJUSTMENTS,
    DECISION_LOG,
    DECISIONS,
    EVENT_LOG,
    EVENTS,
    JOURNAL,
    MODELS,
    ORDERS,
    PAYMENTS,
    POSITIONS,
    PRICE_LOG,
    PRICES,
    SNAPSHOT_LOG,
    SNAPSHOTS,
    Partition,
)
from ...schemas.wire import Wire
from ..log.decisions import Decisions
from ..log.decoding import Decoder
from ..log.history import LATEST, History, Timeline, Version
from ..log.interface import AgedOut, Batch, Log, Meter, Record, scan
from ..log.journal import Journal
from ..log.note import Note
from ..log.partitioning import Partitioning
from ..service.journals import read_journals
from ..service.planning_step import decoded
from ..service.selector import Selector
from .carried import CarriedDays
from .carried_runs import Pair, Write, copy_nights, copy_runs
from .differences import Differences

_MISPLACED = b"\n(sent to the wrong partition)"


class _Place(NamedTuple):
    """How far the old group had come in one partition."""

    offset: int
    note: Note


def _readable_places(source: Log, inputs: list[Partition]) -> dict[Partition, _Place]:
    places = {}
    for partition, committed in source.committed(inputs).items():
        with suppress(ExdateError):
            places[partition] = _Place(committed.offset, Note.of(partition, committed))
    return places


def _last_versions(timeline: Timeline) -> list[Version]:
    return [versions[-1] for _, versions in sorted(timeline.versions.items())]


def _with_misplaced_marked(batch: Batch, is_misplaced: Callable[[bytes], bool]) -> Batch:
    """A record that lay on the wrong partition gets a key that is no account, so that any partition refuses it."""
    marked = {key: key + _MISPLACED for key in set(batch.keys) if key and is_misplaced(key)}
    return batch._replace(keys=[marked.get(key or b"", key) for key in batch.keys]) if marked else batch


def _first_partition(_key: bytes | None) -> int:
    return 0


class Replay:
    """Reads the state of the old topics when made, and then `copy` fills the new ones.

    It makes do with what is left: the group's offsets and the adjustments may be lost or damaged.

    Three partitionings meet here: `_old` is the one that the group worked under, `_current` is what each of the old
    topics has today, and `_new` is that of the new topics.
    """

    def __init__(
        self, source: Log, wire: Wire, partitioner: str, say: Callable[[str], None], meter: Meter = lambda *_: None
    ) -> None:
        self._source = source
        self._wire = wire
        self._say = say
        self._meter = meter
        # Partitions may have been added to one of the two topics alone.
        self._current = {
            topic: Partitioning(source.partition_count(topic), partitioner) for topic in (POSITIONS, ORDERS)
        }
        inputs = [EVENT_LOG, *self._current[POSITIONS].of(POSITIONS), *self._current[ORDERS].of(ORDERS)]
        self._committed = _readable_places(source, inputs)
        notes = [place.note for place in self._committed.values()]
        fewest = Partitioning(min(map(source.partition_count, (POSITIONS, ORDERS, PAYMENTS))), partitioner)
        self._old = Partitioning(notes[0].partitions, notes[0].partitioner) if notes else fewest
        self._decisions = Decisions(source, wire).load()
        self.history = History(source, wire)
        if not self._decisions.is_complete:
            raise ExdateError("these topics are an unfinished replay; replay the ones that it was made from")
        try:
            self.history.load()
        except Unavailable:
            raise
        except ExdateError as cause:
            say(f"the old adjustments are unusable after step {self.history.step}, so those are planned anew: {cause}")
        self._journals = read_journals(source, wire, self.history, self._old, self._committed)
        self._days = {
            topic: CarriedDays(self.history.timeline_of(topic), self._journals, self._decisions)
            for topic in (POSITIONS, ORDERS)
        }
        self._starts = source.starts([*inputs, PRICE_LOG, SNAPSHOT_LOG])
        self._refused_again: Counter[Partition] = Counter()
        """How many of each partition's invalid records have been copied, and so will be counted anew."""
        for topic, days in self._days.items():
            for partition in self._old.of(topic):
                days.take(partition, self._note(partition), self._starts[partition], self._handled(partition))

    @property
    def has_runs(self) -> bool:
        """Whether cash goes to the ledger in payment runs."""
        return self._decisions.opening is not None

    def first_day_replayed(self) -> date | None:
        """The effective date from which the new topics have every result; None if they have all that ever were."""
        closed = {day for days in self._days.values() for day in days.closed}
        effective = [each.effective_date or day for day in closed for each in self.history.in_force.on(day, LATEST)]
        return max(effective) + timedelta(1) if effective else None

    def differences(self, new: Log) -> Differences:
        """Compares the results, once a member has rebuilt them on the new topics."""
        closed = {topic: days.closed for topic, days in self._days.items()}
        return Differences(self._source, new, self._wire, self.history, closed)

    def copy(self, write: Write, target: Log, new: Partitioning, old_prefix: str, now: datetime) -> None:
        """Fills the new topics. Members refuse them until the last record, which marks the generation complete."""
        self._write = write
        self._new = new
        history = self.history

        def decide(decided: Iterable[Decided]) -> None:
            write(DECISIONS, {0: [decision_record(each, "exdate replay", now) for each in decided]})

        losses = (*self._decisions.losses, *self._losses(now.date()))
        generation = Generation(name=uuid4().hex[:8], replayed_from=old_prefix, is_complete=False, losses=losses)
        decide([generation])
        self._copy(DECISION_LOG, _first_partition, self._lasting_decisions)
        in_force = history.in_force.standing()
        latest = _last_versions(history)
        pending = [history.adjustment(version) for version in latest if not version.state.is_in_force]
        if self._decisions.required_after is None:
            decide(self._carried([*filter(self._follows_from_its_inputs, in_force), *pending]))
        else:
            opening = copy_runs(self._source, target, self._wire, self._decisions, write)
            decide(
                [
                    ApprovalRequired(step=0, opening=opening),
                    *self._carried(in_force),
                    *self._carried(pending, awaits_approval=True),
                ]
            )
        self._restore_aged_inputs([*in_force, *pending])
        for topic in (EVENTS, PRICES, SNAPSHOTS):
            for number in range(self._source.partition_count(topic)):
                self._copy(Partition(topic, number), _first_partition, self._without_acknowledged)
        for topic in (POSITIONS, ORDERS):
            self._copy_accounts(topic)
        self._copy_journal()
        copy_nights(self._source, self._wire, write)
        decide([generation.model_copy(update={"is_complete": True})])

    def _restore_aged_inputs(self, adjustments: list[Adjustment]) -> None:
        """An input that has aged out lives on in its adjustment. It goes first, so that anything newer replaces it."""
        if self._starts[EVENT_LOG] != 0:
            texts = (text for adjustment in adjustments for text in adjustment.texts)
            self._write(EVENTS, {0: list(event_records(texts, self._wire))})
        if self._starts[PRICE_LOG] != 0:
            facts = (fact for adjustment in adjustments for fact in adjustment.facts)
            self._write(PRICES, {0: list(price_records(facts, self._wire))})

    @staticmethod
    def _carried(adjustments: Iterable[Adjustment], *, awaits_approval: bool = False) -> Iterator[CarriedAdjustment]:
        wire = Wire()
        for each in adjustments:
            record = AdjustmentRecord(step=1, last_in_step=True, adjustment=each, awaits_approval=awaits_approval)
            yield CarriedAdjustment(record=wire.encode(ADJUSTMENTS, record))

    def _follows_from_its_inputs(self, adjustment: Adjustment) -> bool:
        history = self.history
        version = history.in_force.versions[adjustment.key][-1]
        keys = {key for link in version.twin_links for key in history.keys_by_link[link]} | {adjustment.key}
        related = (history.at(other, version.step) for key in keys for other in history.group(key, version.step))
        fault = fault_in(adjustment, {each.key: each for each in related if each}.values())
        if fault:
            self._say(f"{adjustment.event_id} is planned anew, as its adjustment {fault}")
        return not fault

    def _note(self, partition: Partition) -> Note | None:
        """The note that covers a partition. Prices and manifests have none of their own, so it is their reader's."""
        reader = {PRICE_LOG: EVENT_LOG, SNAPSHOT_LOG: Partition(POSITIONS, 0)}.get(partition, partition)
        return self._committed[reader].note if reader in self._committed else None

    def _handled(self, partition: Partition) -> int:
        """How far the group came in a partition. If the offsets are lost, the journal still says about how far."""
        if partition in self._committed:
            return self._committed[partition].offset
        note = self._note(partition)
        if note:
            return note.prices if partition == PRICE_LOG else note.snapshots
        journal = self._journals[partition]
        if partition.topic in self._days or journal.reached:
            return journal.handled
        return self._starts.get(partition, 0)

    def _losses(self, today: date) -> Iterator[Loss]:
        for partition, start in sorted(self._starts.items()):
            if start > self._handled(partition):
                self._say(f"{partition} lost records unread, so every past event is due until that is acknowledged")
                yield Loss(name=self._decisions.subject_of(partition), last_day=today)

    def _lasting_decisions(self, _: Partition, batch: Batch) -> Batch:
        """Leaves out the decisions that a replay makes anew, and the unreadable ones that have been acknowledged."""

        def lasts(record: Record) -> bool:
            with suppress(InvalidRecord):
                decided = self._wire.decode(DECISIONS, Decision, record.value).decision
                return not isinstance(decided, ApprovalRequired | CarriedAdjustment | Generation)
            return not self._decisions.closing_record(DECISION_LOG, INVALID_RECORD, record.offset)

        return batch.where(lasts)

    def _without_acknowledged(self, partition: Partition, batch: Batch) -> Batch:
        refusals: list[Refusal] = []
        if self._journals[partition].refused():
            decoder = Decoder(self._wire, partition.topic, self._note(partition))
            for _ in decoded(decoder, MODELS[partition.topic], batch, refusals):
                pass  # Only the refusals are wanted.
        return self._without(partition, batch, refusals, set())

    def _without(self, partition: Partition, batch: Batch, refusals: list[Refusal], dropped: set[int]) -> Batch:
        """The batch without the offsets in `dropped`, and without the invalid records that should not be copied.

        An invalid record is refused again, unless someone has closed it, or the new topics might take it.
        """
        counted = next((each for each in self._journals[partition].refused() if each.code == INVALID_RECORD), None)
        for refusal in refusals:
            if counted is None or refusal.offset > counted.last_offset:
                continue  # The old group never came to it.
            might_be_taken = refusal.stays_refused
            if might_be_taken or self._decisions.closing_record(partition, INVALID_RECORD, refusal.offset):
                dropped.add(refusal.offset)
            else:
                self._refused_again[partition] += 1
        return batch.where(lambda record: record.offset not in dropped) if dropped else batch

    def _copy_accounts(self, topic: str) -> None:
        """Copies the positions or the orders, each account to its new partition."""
        current = self._current[topic]
        closed = self._days[topic].closed
        selector = Selector(topic, self._wire, self._old, self.history)

        def replayable(partition: Partition, batch: Batch) -> Batch:
            """Leaves out a closed day's records that have had their answer. One that has not will be refused there."""
            selection = selector.select(partition, batch, Decoder(self._wire, topic, self._note(partition)))
            handled = self._handled(partition)
            selector.forget_all_but({snapshot.day for snapshot in selection.firsts})
            answered: set[int] = set()
            for day in closed & selection.rows.keys():
                answered |= {offset for offset in selection.on(day).offset.tolist() if offset < handled}
            return _with_misplaced_marked(
                self._without(partition, batch, selection.refusals, answered), is_misplaced(partition)
            )

        def is_misplaced(partition: Partition) -> Callable[[bytes], bool]:
            return lambda key: partition.number not in (self._old.partition_of(key), current.partition_of(key))

        if closed:
            self._say(f"{len(closed):,} days of {topic} have aged out; they are not replayed, and stay closed to input")
        # After partitions were added, an account has records in its old partition and then in its new one.
        # A second pass copies the later ones, which keeps their order.
        passes = [False] if self._old == current else [False, True]
        for is_second_pass in passes:
            for partition in current.of(topic):
                self._copy(partition, partial(self._destination, partition, is_second_pass), replayable)

    def _destination(self, found_in: Partition, is_second_pass: bool, key: bytes | None) -> int | None:
        """The new partition for an account's records; None if they belong to the other pass."""
        was_home = key is not None and self._old.partition_of(key) == found_in.number
        is_home = key is not None and self._current[found_in.topic].partition_of(key) == found_in.number
        has_moved_here = is_home and not was_home
        if has_moved_here != is_second_pass:
            return None
        return self._new.partition_of(key or b"")

    def _copy(
        self,
        partition: Partition,
        destination: Callable[[bytes | None], int | None],
        kept: Callable[[Partition, Batch], Batch],
    ) -> None:
        """Copies the records that `kept` leaves in each batch, to the partition that `destination` gives each key."""
        end = self._source.ends([partition])[partition]
        for batch in self._as_at_the_start(partition, end):
            number_by_key = {key: destination(key) for key in set(batch.keys)}
            number_by_offset = dict(zip(batch.offsets, map(number_by_key.get, batch.keys), strict=True))
            records: dict[int, list[Pair]] = defaultdict(list)
            for offset, key, value in kept(partition, batch).records():
                number = number_by_offset[offset]
                if number is not None:
                    records[number].append((key, value))
            self._write(partition.topic, records)
            self._meter(f"copying {partition}", batch.next_offset, end)

    def _as_at_the_start(self, partition: Partition, end: int) -> Iterator[Batch]:
        """Every record that a partition had when the replay began. It fails if any has aged out since.

        Which days are closed was settled then, so a day that lost records since would be left open, and unpaid.
        """
        start = self._starts.get(partition, self._source.starts([partition])[partition])
        try:
            yield from scan(self._source, partition, start, end)
        except AgedOut:
            raise ExdateError(
                f"records of {partition} aged out during the replay; replay again, to another prefix"
            ) from None

    def _inherited_refusals(self) -> Counter[tuple[Partition, str]]:
        """How many refusals stay open although their records will not be refused again, by new partition and code."""
        inherited: Counter[tuple[Partition, str]] = Counter()
        for source, journal in list(self._journals.items()):
            for refused in journal.refused():
                again = self._refused_again[source] if refused.code == INVALID_RECORD else 0
                home = Partition(source.topic, source.number % self._new.partitions)
                inherited[home, refused.code] += max(0, self._decisions.still_open(source, refused) - again)
        return inherited

    def _copy_journal(self) -> None:
        inherited = self._inherited_refusals()
        for source in (*self._new.inputs(), PRICE_LOG, SNAPSHOT_LOG):
            journal = Journal(source)
            if source.topic in self._days:
                for state in self._days[source.topic].for_partition(source.number, self._new.partitions):
                    journal.put(state)
            for (home, code), count in inherited.items():
                if home == source and count > 0:
                    journal.put(Refused(code=code, count=count))
            outbox = journal.changes()
            self._write(JOURNAL, {source.number: list(zip(outbox.keys[JOURNAL], outbox.values[JOURNAL], strict=True))})
