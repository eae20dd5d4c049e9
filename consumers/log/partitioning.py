"""Which partition each account belongs on."""

from dataclasses import dataclass

from ...producers.connection import PARTITIONERS
from ...producers.topics import RECOVERY
from ...schemas.errors import ExdateError
from ...schemas.topics import MODELS, RESULTS_OF, UNPARTITIONED, Partition
from .interface import Log
from .note import Note


@dataclass(frozen=True)
class Partitioning:
    """How accounts are spread over partitions. It is fixed for the life of the topics."""

    partitions: int
    partitioner: str

    def partition_of(self, key: bytes) -> int:
        """The number of the partition that a record with this key belongs on."""
        return PARTITIONERS[self.partitioner](key, self.partitions)

    def inputs(self) -> list[Partition]:
        """Every partition in which the group commits an offset."""
        return [partition for topic in RESULTS_OF for partition in self.of(topic)]

    def of(self, topic: str) -> list[Partition]:
        """The partitions of a topic that are in use."""
        count = 1 if topic in UNPARTITIONED else self.partitions
        return [Partition(topic, number) for number in range(count)]

    def check_topics(self, log: Log) -> None:
        """Raises if a topic has another number of partitions, or has records in one that is never read."""
        for topic in MODELS:
            count = log.partition_count(topic)
            if topic in UNPARTITIONED:
                unread_ends = log.ends(Partition(topic, number) for number in range(1, count))
                if any(unread_ends.values()):
                    raise ExdateError(f"{topic} has records outside partition 0, which would be missed. {RECOVERY}")
            elif count != self.partitions:
                raise ExdateError(_moved(f"{topic} has {count} partitions, not {self.partitions}"))

    def check_note(self, note: Note) -> None:
        """Raises if a note was written under another partitioning."""
        if note.partitions != self.partitions:
            raise ExdateError(_moved(f"the topics had {note.partitions} partitions and now have {self.partitions}"))
        if note.partitioner != self.partitioner:
            raise ExdateError(
                f"these topics were handled with --partitioner {note.partitioner}, not {self.partitioner}"
            )


def _moved(cause: str) -> str:
    return f"{cause}. Accounts would move between partitions and could be paid twice. {RECOVERY}"
