"""Reads whole output topics."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from ...schemas.errors import ExdateError, InvalidRecord
from ...schemas.outputs import ExceptionRecord
from ...schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, EXCEPTIONS, PAYMENTS, Partition
from ...schemas.wire import Wire
from ..log.entries import Entry, read_entries
from ..log.interface import Log, Meter, scan
from ..log.netting import Netting

T = TypeVar("T")


class TopicReader:
    """Reads the result topics and the exceptions, up to where they ended when it was made."""

    def __init__(self, log: Log, wire: Wire, meter: Meter = lambda *_: None) -> None:
        self._log = log
        self._wire = wire
        self._meter = meter
        topics = (ADJUSTED_POSITIONS, PAYMENTS, CANCELLATIONS, EXCEPTIONS)
        partitions = [Partition(topic, number) for topic in topics for number in range(log.partition_count(topic))]
        self.starts = log.starts(partitions)
        self._ends = log.ends(partitions)

    def partitions(self, topic: str) -> list[Partition]:
        return sorted(partition for partition in self._ends if partition.topic == topic)

    def entries(self, partition: Partition) -> Iterator[Entry]:
        return self._records(partition, partial(read_entries, partition.topic, self._wire))

    def exceptions(self, partition: Partition) -> Iterator[ExceptionRecord]:
        return self._records(partition, self._exceptions_in)

    def standing(self, topic: str) -> Iterator[Entry]:
        """A result topic's records, net of their corrections."""
        for partition in self.partitions(topic):
            yield from Netting(topic, has_aged=bool(self.starts[partition])).add(self.entries(partition)).standing()

    def _exceptions_in(self, values: Sequence[bytes | None]) -> Iterator[ExceptionRecord | InvalidRecord]:
        for value in values:
            try:
                yield self._wire.decode(EXCEPTIONS, ExceptionRecord, value)
            except InvalidRecord as cause:
                yield cause

    def _records(
        self, partition: Partition, read: Callable[[Sequence[bytes | None]], Iterable[T | InvalidRecord]]
    ) -> Iterator[T]:
        start = self.starts[partition]
        end = self._ends[partition]
        for batch in scan(self._log, partition, start, end):
            for offset, record in zip(batch.offsets, read(batch.values), strict=True):
                if isinstance(record, InvalidRecord):
                    raise ExdateError(f"{partition} offset {offset} cannot be read: {record}; run `exdate audit`")
                yield record
            self._meter(str(partition), batch.next_offset - start, end - start)
