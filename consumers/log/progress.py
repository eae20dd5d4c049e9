"""How far the whole group has come, read from its committed notes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...engine.outcome import digest
from ...schemas.topics import DECISION_LOG, EVENT_LOG, ORDERS, POSITIONS, PRICE_LOG, SNAPSHOT_LOG, SNAPSHOTS, Partition
from .interface import Committed, Log
from .note import FORMAT, Note
from .partitioning import Partitioning

_BOOKS = (POSITIONS, SNAPSHOTS)


def digest_of_books(step: int, ends: Mapping[Partition, int]) -> str:
    """Changes with any new position, manifest or adjustment."""
    return digest(step, sorted(each for each in ends.items() if each[0].topic in _BOOKS))


@dataclass(frozen=True)
class Progress:
    """The group's offsets and notes at one moment, beside the ends of its inputs."""

    partitioning: Partitioning
    offsets: dict[Partition, int]
    notes: dict[Partition, Note]
    ends: dict[Partition, int]

    @staticmethod
    def read(
        log: Log, committed_of: Callable[[list[Partition]], dict[Partition, Committed]] | None = None
    ) -> "Progress":
        """Asks Kafka how far the group has come.

        The ends are read first, so that reaching them means having handled all that was there at the call.
        """
        if committed_of is None:
            committed_of = log.committed
        partitioning = Partitioning(min(log.partition_count(POSITIONS), log.partition_count(ORDERS)), "murmur2")
        ends = log.ends([*partitioning.inputs(), PRICE_LOG, SNAPSHOT_LOG, DECISION_LOG])
        committed = committed_of(partitioning.inputs())
        notes = {partition: Note.of(partition, found) for partition, found in committed.items()}
        offsets = {partition: found.offset for partition, found in committed.items()}
        if EVENT_LOG in notes:
            offsets[PRICE_LOG] = notes[EVENT_LOG].prices
            offsets[DECISION_LOG] = notes[EVENT_LOG].decisions
        offsets[SNAPSHOT_LOG] = min(
            notes[partition].snapshots if partition in notes else 0 for partition in partitioning.of(POSITIONS)
        )
        for note in notes.values():  # The notes know better, if partitions were added or the partitioner differs.
            partitioning = Partitioning(note.partitions, note.partitioner)
        return Progress(partitioning, offsets, notes, ends)

    @property
    def step(self) -> int:
        """The last step that the planner has committed."""
        return self._step_of(EVENT_LOG)

    @property
    def applied_step(self) -> int:
        """The latest step that every partition has been brought to."""
        return min(self._step_of(partition) for partition in self.partitioning.inputs())

    def committed(self) -> dict[Partition, tuple[int, Note]]:
        """The offset and note of each partition that has them."""
        return {partition: (self.offsets[partition], note) for partition, note in self.notes.items()}

    def lag(self) -> dict[Partition, int]:
        """How many offsets of each input are not yet handled."""
        return {partition: max(0, end - self.offsets.get(partition, 0)) for partition, end in self.ends.items()}

    @property
    def books(self) -> str:
        """A digest of all that the nights' checks rest on."""
        return digest_of_books(self.step, self.ends)

    @property
    def has_handled_the_books(self) -> bool:
        """Whether every position and manifest has been handled, under the latest step."""
        notes = [self.notes.get(partition) for partition in self.partitioning.inputs()]
        all_begun = all(note is not None and note.format == FORMAT for note in notes)
        is_behind = any(lag for partition, lag in self.lag().items() if partition.topic in _BOOKS)
        return all_begun and self.applied_step == self.step and not is_behind

    @property
    def has_checked_the_nights(self) -> bool:
        return EVENT_LOG in self.notes and self.notes[EVENT_LOG].checked == self.books

    @property
    def is_idle(self) -> bool:
        """Whether all input has been handled, every run has been made, and every night has been checked."""
        return self.has_handled_the_books and self.has_checked_the_nights and not any(self.lag().values())

    def _step_of(self, partition: Partition) -> int:
        return self.notes[partition].step if partition in self.notes else 0
