"""Kafka's log, transactions and group fencing, over lists. tests/integration/test_log_contract.py holds it to
the same behaviour as the real thing."""

from bisect import bisect_left
from collections import defaultdict

from exdate.consumers.log.interface import AgedOut, Batch
from exdate.consumers.log.partitioning import Partitioning
from exdate.schemas.errors import Unavailable
from exdate.schemas.topics import UNPARTITIONED, Partition


class MemoryLog:
    def __init__(self, partitions=2, batch_size=lambda: 1000):
        self.partitioning = Partitioning(partitions, "murmur2")
        self.records = defaultdict(list)
        self.offsets = {}
        self.owners = {}
        self.records_read = 0
        """Of the inputs and the adjustments."""
        self.batch_size = batch_size
        self._starts, self._ends = defaultdict(int), defaultdict(int)

    def append(self, partition, pairs, *, aborted=False):
        """One transaction, which leaves a gap for its marker."""
        for key, value in pairs:
            if not aborted:
                self.records[partition].append((self._ends[partition], key, value))
            self._ends[partition] += 1
        self._ends[partition] += 1

    def send(self, topic, pairs, **how):
        by_number = defaultdict(list)
        for key, value in pairs:
            by_number[0 if topic in UNPARTITIONED else self.partitioning.partition_of(key)].append((key, value))
        for number, some in by_number.items():
            self.append(Partition(topic, number), some, **how)

    def restore(self, partition, records):
        self.records[partition], self._ends[partition] = records, records[-1][0] + 2

    def age_out(self, partition, before=None):
        self._starts[partition] = start = self._ends[partition] if before is None else before
        self.records[partition] = [record for record in self.records[partition] if record[0] >= start]

    def values(self, topic):
        return [value for partition in self.partitioning.of(topic) for _, _, value in self.records[partition]]

    def partition_count(self, topic):
        return len(self.partitioning.of(topic))

    def starts(self, partitions):
        return {partition: self._starts[partition] for partition in partitions}

    def ends(self, partitions):
        return {partition: self._ends[partition] for partition in partitions}

    stable_ends = ends

    def read(self, partition, start, end):
        if start < self._starts[partition]:
            raise AgedOut(partition, start, self._starts[partition])
        records = self.records[partition]
        first, last = (bisect_left(records, offset, key=lambda record: record[0]) for offset in (start, end))
        some = records[first : min(last, first + self.batch_size())]
        self.records_read += len(some) * (partition.topic not in ("journal", "controls"))
        offsets, keys, values = ([record[column] for record in some] for column in range(3))
        return Batch(offsets, keys, values, end if first + len(some) == last else offsets[-1] + 1)

    def committed(self, partitions):
        return {partition: self.offsets[partition] for partition in partitions if partition in self.offsets}

    last_committed = committed

    def hanging(self, partitions):
        return {}

    def rest(self):
        pass


class MemoryGroup:
    """One member's seat. `before_commit` and `after_commit` are where a test makes things go wrong."""

    def __init__(self, log):
        self._log, self._owned = log, {}
        self.before_commit = self.after_commit = lambda: None

    def take(self, partitions):
        for partition in partitions:
            self._log.owners[partition] = self, object()
        return self

    def poll(self, seconds):
        self._owned = {partition: seat[1] for partition, seat in self._log.owners.items() if seat[0] is self}
        return self._owned

    def commit(self, outboxes, partition, committed):
        records = defaultdict(list)
        for outbox in outboxes:
            for topic, values in outbox.values.items():
                records[topic] += zip(outbox.keys[topic], values, strict=True)
        self.before_commit()
        fenced = self._log.owners.get(partition) != (self, self._owned.get(partition))
        for topic, pairs in records.items():
            if pairs:
                self._log.append(Partition(topic, partition.number), pairs, aborted=fenced)
        if fenced:
            raise Unavailable("fenced")
        assert len(committed.metadata.encode()) < 4096
        self._log.offsets[partition] = committed
        self.after_commit()
