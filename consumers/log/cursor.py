"""One owned partition's committed place, and the only way to move it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from time import monotonic, sleep

import structlog

from ...producers.outbox import Outbox
from ...producers.topics import RECOVERY
from ...schemas.errors import ExdateError, Unavailable
from ...schemas.topics import JOURNAL, RESULTS_OF, Partition
from ...schemas.wire import Wire
from .decisions import Decisions
from .history import History
from .interface import AgedOut, Committed, Group, Log, finish
from .journal import JournalReader
from .metrics import Metrics
from .note import FORMAT, Note
from .partitioning import Partitioning

_SETTLING_SECONDS = 10
"""For a moment after its broker has started, a partition can seem shorter than it is."""
logger = structlog.get_logger()


@dataclass(frozen=True)
class Context:
    """What the planner and the appliers of one member share."""

    log: Log
    group: Group
    wire: Wire
    partitioning: Partitioning
    history: History
    decisions: Decisions
    metrics: Metrics


class Cursor:
    """Holds one partition's committed offset and note, and commits the next ones.

    It is read from Kafka when made. If a commit fails, drop it and everything derived from it.
    """

    def __init__(self, context: Context, partition: Partition, first_step: int = 0) -> None:
        self._context = context
        self.partition = partition
        committed = context.log.committed([partition]).get(partition)
        if committed is None:
            self._begin(first_step)
            return
        self.offset = committed.offset
        self.note = Note.of(partition, committed)
        context.partitioning.check_note(self.note)
        self._check_offset_exists()

    def _check_offset_exists(self) -> None:
        log = self._context.log
        partition = self.partition
        deadline = monotonic() + _SETTLING_SECONDS
        end = log.ends([partition])[partition]
        while self.offset > end and monotonic() < deadline:
            sleep(0.5)
            end = log.ends([partition])[partition]
        if self.offset > end:
            raise ExdateError(
                f"{partition} ends at offset {end}, before the committed {self.offset}: it has lost records or was "
                f"made again. {RECOVERY}"
            )

    def _begin(self, step: int) -> None:
        """Commits a note before any output. So outputs with no note can only mean that the note was lost."""
        log = self._context.log
        partitioning = self._context.partitioning
        partition = self.partition
        results = [Partition(topic, partition.number) for topic in RESULTS_OF[partition.topic]]
        journal = JournalReader(log)
        finish(journal.catch_up(partition.number))
        has_results = any(log.ends(results).values()) or journal.journals[partition].handled > 0
        notes = log.committed(partitioning.inputs())
        if partition in notes:
            raise Unavailable(f"another member has just taken {partition}")
        for other, committed in notes.items():
            partitioning.check_note(Note.of(other, committed))
        if has_results:
            raise ExdateError(
                f"the group has no offset for {partition}, yet its results exist: the offsets have expired or were "
                f"deleted. Starting again would pay twice. {RECOVERY}"
            )
        first = log.starts([partition])[partition]
        if first != 0:
            raise AgedOut(partition, 0, first)
        note = Note(format=FORMAT, partitions=partitioning.partitions, partitioner=partitioning.partitioner, step=step)
        self.commit([], 0, note)

    def commit(self, outboxes: Iterable[Outbox], offset: int, note: Note) -> None:
        """Writes the records, the offset and the note in one transaction."""
        metrics = self._context.metrics
        started = monotonic()
        written: Counter[str] = Counter()

        def counted() -> Iterator[Outbox]:
            for outbox in outboxes:
                written.update({topic: len(values) for topic, values in outbox.values.items() if values})
                yield outbox

        try:
            self._context.group.commit(counted(), self.partition, Committed(offset, note.text()))
        except Unavailable:
            metrics.aborts.inc()
            raise
        self.offset = offset
        self.note = note
        metrics.transaction_seconds.observe(monotonic() - started)
        for topic, count in written.items():
            metrics.records_out.labels(topic).inc(count)
        if written.keys() - {JOURNAL}:
            logger.info("committed", partition=str(self.partition), offset=offset, step=note.step, records=written)
