"""What the service needs of Kafka. The simulation supplies the same over lists."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from time import monotonic, sleep
from typing import NamedTuple, Protocol, TypeVar

from ...producers.outbox import Outbox
from ...producers.topics import RECOVERY
from ...schemas.errors import ExdateError, Unavailable
from ...schemas.topics import Partition

T = TypeVar("T")
Meter = Callable[[str, int, int], None]
"""Called with a label, the amount done and the total."""
PATIENCE_SECONDS = 90
"""Longer than a transaction can stay open, so that a reader outlasts one left by a dead member."""
CHUNK = 10_000
"""Few enough records to stay in the processor's cache, and enough to be worth a pass of numpy."""


class Record(NamedTuple):
    """One Kafka record, still encoded."""

    offset: int
    key: bytes | None
    value: bytes | None


class Batch(NamedTuple):
    """Committed records, in columns. Markers and aborted records leave gaps in the offsets."""

    offsets: Sequence[int]
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    next_offset: int

    def records(self) -> Iterator[Record]:
        """The same records, one by one."""
        return map(Record, self.offsets, self.keys, self.values)

    def chunks(self, size: int) -> Iterator["Batch"]:
        """Splits it into batches of at most `size` records. An empty batch gives none."""
        if 0 < len(self.offsets) <= size:
            yield self
            return
        for start in range(0, len(self.offsets), size):
            part = slice(start, start + size)
            yield Batch(self.offsets[part], self.keys[part], self.values[part], self.offsets[part][-1] + 1)

    def where(self, is_wanted: Callable[[Record], object]) -> "Batch":
        """Only the records that pass a test."""
        return self.at([place for place, record in enumerate(self.records()) if is_wanted(record)])

    def at(self, places: Sequence[int]) -> "Batch":
        """Only the records at these indexes, which must be in rising order."""
        if len(places) == len(self.offsets):
            return self
        return Batch(
            offsets=[self.offsets[place] for place in places],
            keys=[self.keys[place] for place in places],
            values=[self.values[place] for place in places],
            next_offset=self.next_offset,
        )


class Committed(NamedTuple):
    """A group's offset in one partition. The metadata is the text of a `Note`."""

    offset: int
    metadata: str


class AgedOut(ExdateError):
    """Retention has deleted records that were still wanted."""

    def __init__(self, partition: Partition, wanted: int, first: int) -> None:
        super().__init__(
            f"{partition} now starts at offset {first}, and records from {wanted} were deleted before they were "
            f"handled. {RECOVERY}, and publish the lost input again"
        )


class Log(Protocol):
    """Reads the topics and the group's offsets, without joining the group. Any call may raise `Unavailable`."""

    def partition_count(self, topic: str) -> int:
        """How many partitions a topic has now."""

    def starts(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The first offsets that have not aged out."""

    def stable_ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """How far each can be read now: to the first open transaction."""

    def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The high watermarks, which lie beyond any open transaction."""

    def read(self, partition: Partition, start: int, end: int) -> Batch:
        """A bounded number of records from `start`, all before `end`. It may come back with no progress."""

    def committed(self, partitions: Iterable[Partition]) -> dict[Partition, Committed]:
        """The group's offsets, where it has any. Never an offset that an open transaction might replace."""

    def last_committed(self, partitions: Iterable[Partition]) -> dict[Partition, Committed]:
        """The same without waiting for an open transaction, for a reader that only reports."""

    def hanging(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """Where a transaction has been open for longer than a member's can be."""

    def rest(self) -> None:
        """Stops fetching ahead."""


class Group(Protocol):
    """One member's seat in the consumer group."""

    def poll(self, seconds: float) -> dict[Partition, object] | None:
        """The partitions owned, each with a token that changes if ownership was interrupted; None before joining."""

    def commit(self, outboxes: Iterable[Outbox], partition: Partition, committed: Committed) -> None:
        """Writes the records and the offset together. After `Unavailable`, only `Log.committed` says if it did.

        Each outbox is sent before the next is asked for, so the broker can work while that one is being filled.
        """


def scan(log: Log, partition: Partition, start: int, end: int, most: int | None = None) -> Iterator[Batch]:
    """Every record in a range, `most` offsets at a time. Batches come at least once a second, empty if need be."""
    deadline = monotonic() + PATIENCE_SECONDS
    while start < end:
        stop = min(end, start + most) if most else end
        batch = log.read(partition, start, stop)
        if batch.next_offset == start and monotonic() > deadline:
            raise Unavailable(
                f"{partition} could not be read past offset {start} in {PATIENCE_SECONDS} s: "
                "its broker is down, or a transaction there is still open; see `exdate status`"
            )
        yield batch
        if batch.next_offset > start:
            start = batch.next_offset
            deadline = monotonic() + PATIENCE_SECONDS
        del batch  # So that two batches are never in memory at once.


def scan_all(log: Log, partition: Partition, end: int | None = None) -> Iterator[Batch]:
    """Every record that has not aged out, up to `end` or else the partition's own."""
    if end is None:
        end = log.ends([partition])[partition]
    return scan(log, partition, log.starts([partition])[partition], end)


def await_stable(log: Log, ends: dict[Partition, int], seconds: float) -> None:
    """Waits until every transaction that was open before these ends has ended."""
    deadline = monotonic() + seconds
    while True:
        still_open = {partition: end for partition, end in log.stable_ends(ends).items() if end < ends[partition]}
        if not still_open:
            return
        if monotonic() > deadline:
            partition, offset = min(still_open.items())
            raise Unavailable(f"a transaction on {partition} is still open at offset {offset}; see `exdate status`")
        sleep(0.005)


def records_at(log: Log, partition: Partition, offsets: Sequence[int], near: int = 5000) -> Iterator[Record]:
    """The records at these rising offsets. A seek is slow, so those that lie `near` each other are read in one go."""
    runs: list[range] = []
    for offset in offsets:
        if runs and offset < runs[-1].stop + near:
            runs[-1] = range(runs[-1].start, offset + 1)
        else:
            runs.append(range(offset, offset + 1))
    wanted = set(offsets)
    for run in runs:
        for batch in scan(log, partition, run.start, run.stop):
            yield from batch.at([place for place, offset in enumerate(batch.offsets) if offset in wanted]).records()


def finish(work: Iterator[None]) -> None:
    """Runs a piece of the service's work to its end, for a command that has no group to poll meanwhile."""
    for _ in work:
        pass


def result_of(work: Generator[None, None, T]) -> T:
    """Runs such a piece of work to its end, and gives what it returns."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        result: T = end.value
        return result
