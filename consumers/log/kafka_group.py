"""Membership of the consumer group, and the one place where a transaction is put together."""

from collections.abc import Iterable
from typing import NamedTuple

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException, TopicPartition

from ...producers.connection import Connection
from ...producers.outbox import Outbox
from ...producers.publisher import Publisher
from ...schemas.errors import ExdateError, Unavailable
from ...schemas.topics import OUTPUTS, POSITIONS, RESULTS_OF, Partition
from .interface import Committed, Log, await_stable
from .partitioning import Partitioning

_STABLE_SECONDS = 10


class _Commit(NamedTuple):
    """The input partition whose offset a transaction moved, and the partitions that it wrote to."""

    source: Partition
    written: set[Partition]


class KafkaGroup:
    """A member's seat in a real consumer group, which decides who owns a partition and fences anyone else's commit.

    Its partitions stay paused: records come through `KafkaLog`, from the offset in hand. So a poll never returns
    work, can happen between any two transactions, and there is no prefetch to rewind after an abort.
    """

    def __init__(self, connection: Connection, log: Log, instance: str) -> None:
        self._connection = connection
        self._log = log
        self._cleared_producer = 0
        """The number of the last producer that has waited for the transactions before its own."""
        self._last_commit: _Commit | None = None
        self._publisher = Publisher(connection, f"member-{instance}")
        self._consumer = connection.consumer()
        self._owned: dict[Partition, object] | None = None
        self._membership: object = None
        self._consumer.subscribe(
            [connection.topic(topic) for topic in RESULTS_OF],
            on_assign=self._assigned,
            on_revoke=self._revoked,
            on_lost=self._lost,
        )

    def close(self) -> None:
        """Closes the producer, and then the consumer."""
        self._publisher.close()
        self._consumer.close()

    def poll(self, seconds: float) -> dict[Partition, object] | None:
        """Keeps the membership alive, and gives the partitions owned, as `Group.poll` describes."""
        with self._connection.explaining(f"take part in {self._connection.group_id}"):
            event = self._consumer.poll(seconds)
            error = None if event is None else event.error()
            if error and error.code() != KafkaError._PARTITION_EOF:
                if error.fatal() or error.code() in (KafkaError._FATAL, KafkaError.FENCED_INSTANCE_ID):
                    cause = self._connection.redacted(error.str())
                    raise ExdateError(f"this member has been put out of the group for good: {cause}")
                raise KafkaException(error)
        self._publisher.open()
        return self._owned

    def commit(self, outboxes: Iterable[Outbox], partition: Partition, committed: Committed) -> None:
        """Writes the records and the offset in one transaction, as `Group.commit` describes."""
        if self._membership is None or partition not in (self._owned or {}):
            raise Unavailable(f"this member no longer owns {partition}")
        offset = TopicPartition(self._connection.topic(partition.topic), partition.number, *committed)
        self._publisher.open()
        if self._cleared_producer != self._publisher.producers_opened:
            self._await_earlier_transactions()
            self._cleared_producer = self._publisher.producers_opened
        elif self._last_commit:
            self._await_markers(self._last_commit)
        written = set[Partition]()
        with self._publisher.transaction():
            for outbox in outboxes:
                for topic, values in outbox.values.items():
                    self._publisher.send(topic, partition.number, outbox.keys[topic], values)
                    if values:
                        written.add(Partition(topic, partition.number))
            self._publisher.send_offsets([offset], self._membership)
        self._last_commit = _Commit(partition, written)

    def _await_markers(self, commit: _Commit) -> None:
        """Waits until the last transaction is seen to have committed.

        A broker can lose the marker that commits. If the next transaction aborted, its marker would take the
        committed records with it, and nobody would know. Left open, they hang, and that raises an alarm.
        """
        await_stable(self._log, self._log.ends(commit.written), _STABLE_SECONDS)
        self._log.committed([commit.source])  # It waits for the offset's own marker.

    def _await_earlier_transactions(self) -> None:
        """Waits, before a new producer's first commit, until every earlier transaction has ended.

        A broker can lose the marker that aborts a transaction. The next commit under the same transactional id
        would then publish its records, and commit its offsets.
        """
        log = self._log
        partitioning = Partitioning(log.partition_count(POSITIONS), self._connection.partitioner)
        ends = log.ends(partition for topic in OUTPUTS for partition in partitioning.of(topic))
        await_stable(log, ends, _STABLE_SECONDS)
        log.committed(partitioning.inputs())  # It waits for the offsets' own markers.

    def _lost(self, *_: object) -> None:
        self._owned = None

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        consumer.incremental_assign([TopicPartition(p.topic, p.partition, OFFSET_END) for p in partitions])
        consumer.pause(partitions)
        new_tokens = {self._unprefixed(partition): object() for partition in partitions}
        self._owned = (self._owned or {}) | new_tokens
        # Taken now and not at commit time: a member that has timed out forgets its id, and a commit with no id
        # and no generation is one that the broker does not fence.
        membership = consumer.consumer_group_metadata()
        self._membership = membership if consumer.memberid() else None

    def _revoked(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        gone = set(map(self._unprefixed, partitions))
        self._owned = {partition: token for partition, token in (self._owned or {}).items() if partition not in gone}

    def _unprefixed(self, partition: TopicPartition) -> Partition:
        return Partition(partition.topic.removeprefix(self._connection.prefix), partition.partition)
