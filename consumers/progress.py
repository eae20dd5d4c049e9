"""How far the whole group has come, read from its committed notes."""

from dataclasses import dataclass

from ..schemas.topics import ORDERS, POSITIONS
from .cursor import Layout
from .log import Log, Partition
from .note import Note
from .planner import EVENT_LOG, PRICE_LOG


@dataclass(frozen=True)
class Progress:
    layout: Layout
    offsets: dict[Partition, int]
    notes: dict[Partition, Note]
    ends: dict[Partition, int]

    @staticmethod
    def read(log: Log) -> "Progress":
        """The ends are read first, so that reaching them means having handled all that was there at the call."""
        layout = Layout(min(map(log.partition_count, (POSITIONS, ORDERS))), "murmur2")
        ends = log.ends([*layout.inputs(), PRICE_LOG])
        committed = log.committed(layout.inputs())
        notes = {partition: Note.of(partition, found) for partition, found in committed.items()}
        offsets = {partition: found.offset for partition, found in committed.items()}
        if EVENT_LOG in notes:
            offsets[PRICE_LOG] = notes[EVENT_LOG].prices
        for note in notes.values():  # The notes know better, if partitions were added or the partitioner differs.
            layout = Layout(note.partitions, note.partitioner)
        return Progress(layout, offsets, notes, ends)

    @property
    def step(self) -> int:
        return self.notes[EVENT_LOG].step if EVENT_LOG in self.notes else 0

    @property
    def applied_step(self) -> int:
        """The latest step that every partition has been brought to."""
        return min(self.notes[p].step if p in self.notes else 0 for p in self.layout.inputs())

    def lag(self) -> dict[Partition, int]:
        return {partition: max(0, end - self.offsets.get(partition, 0)) for partition, end in self.ends.items()}

    @property
    def is_idle(self) -> bool:
        begun = self.notes.keys() >= set(self.layout.inputs())
        return begun and self.applied_step == self.step and not any(self.lag().values())
