"""Reads real Kafka: one partition at a time, from an explicit offset."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import chain
from time import monotonic, time

from confluent_kafka import (
    OFFSET_INVALID,
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)
from confluent_kafka.admin import OffsetSpec, TopicMetadata

from ...producers.connection import Connection
from ...producers.topics import missing
from ...schemas.errors import ExdateError, Unavailable
from ...schemas.topics import Partition
from .interface import CHUNK, AgedOut, Batch, Committed

DEFAULT_BATCH = 100_000
_BATCH_BYTES = 16 << 20
_CALL_SECONDS = 10
_READ_SECONDS = 1.0
_CONSUME_SECONDS = 0.01
_LEADERS_KNOWN_SECONDS = 60
_SWEEP_SECONDS = 15
"""A broker looks for transactions that have timed out every 10 s."""


class KafkaLog:
    """The `Log` of a real cluster. That protocol says what each method gives."""

    def __init__(self, connection: Connection, batch_size: int = DEFAULT_BATCH) -> None:
        self._connection = connection
        self._batch_size = batch_size
        self._admin = connection.admin()
        # It carries the group's id only to ask for its offsets. It never subscribes, so it is no member.
        self._reader = connection.consumer()
        self._impatient: Consumer | None = None
        """Asks for the group's offsets without waiting for open transactions. It is made when first needed."""
        self._position: tuple[Partition, int] | None = None
        """Where the reader stands, if that is known. A read from there needs no seek."""
        self._assigned = False
        self._topics_seen: set[str] = set()
        self._leaders_known_until: dict[str, float] = {}

    def close(self) -> None:
        """Closes the consumers."""
        for consumer in (self._reader, self._impatient):
            if consumer is not None:
                consumer.close()

    def partition_count(self, topic: str) -> int:
        name = self._connection.topic(topic)

        def describe() -> TopicMetadata:
            found = self._admin.list_topics(name, timeout=_CALL_SECONDS).topics[name]
            if found.error and found.error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise KafkaException(found.error)
            return found

        found = self._connection.asking(f"describe {name}", describe)
        if not found.partitions and topic in self._topics_seen:
            raise Unavailable(f"{name} is gone, or its broker has only just started")
        if not found.partitions:
            raise missing(self._connection, self._admin, topic)
        self._topics_seen.add(topic)
        return len(found.partitions)

    def starts(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return self._offsets(partitions, OffsetSpec.earliest(), IsolationLevel.READ_UNCOMMITTED)

    def stable_ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return self._offsets(partitions, OffsetSpec.latest(), IsolationLevel.READ_COMMITTED)

    def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return self._offsets(partitions, OffsetSpec.latest(), IsolationLevel.READ_UNCOMMITTED)

    def committed(self, partitions: Iterable[Partition]) -> dict[Partition, Committed]:
        return self._offsets_by(self._reader, partitions)

    def last_committed(self, partitions: Iterable[Partition]) -> dict[Partition, Committed]:
        # The admin client could ask too, but it crashes the process if the group's coordinator is restarting.
        if self._impatient is None:
            self._impatient = self._connection.offsets_reader()
        self._impatient.poll(0)
        return self._offsets_by(self._impatient, partitions)

    def _offsets_by(self, consumer: Consumer, partitions: Iterable[Partition]) -> dict[Partition, Committed]:
        wanted = {self._named(partition): partition for partition in partitions}

        def ask() -> dict[Partition, Committed]:
            answers = consumer.committed(list(wanted), timeout=_CALL_SECONDS) if wanted else []
            return _committed(wanted, answers)

        return self._connection.asking(f"read the offsets of {self._connection.group_id}", ask)

    def set_offset(self, partition: Partition, committed: Committed) -> None:
        """Writes one of the group's offsets directly. The broker allows it only while the group has no members."""
        offset = TopicPartition(self._connection.topic(partition.topic), partition.number, *committed)
        try:
            self._connection.asking(
                f"write an offset of {self._connection.group_id}",
                lambda: self._reader.commit(offsets=[offset], asynchronous=False),
            )
        except Unavailable as fault:
            raise ExdateError(f"{fault}; stop the group's members first") from None

    def hanging(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        stable = self.stable_ends(partitions)
        still_open = [partition for partition, end in self.ends(stable).items() if stable[partition] < end]
        cutoff_seconds = time() - self._connection.transaction_seconds - _SWEEP_SECONDS
        since_cutoff = OffsetSpec.for_timestamp(int(1000 * cutoff_seconds))
        found = {}
        for partition, first_recent in self._offsets(still_open, since_cutoff, IsolationLevel.READ_UNCOMMITTED).items():
            # The offset is negative if nothing has been written since the cutoff.
            began_recently = 0 <= first_recent <= stable[partition]
            if not began_recently:
                found[partition] = stable[partition]
        return found

    def rest(self) -> None:
        if self._assigned:
            self._reader.unassign()
            self._position = None
            self._assigned = False
        self._reader.poll(0)

    def read(self, partition: Partition, start: int, end: int) -> Batch:
        continuing = self._position == (partition, start)
        self._position = None  # It stays unknown if the read fails.
        with self._connection.explaining(f"read {self._connection.prefix}{partition}"):
            if not continuing:
                self._assign(partition, start)
            return self._consume(partition, start, end)

    def _assign(self, partition: Partition, start: int) -> None:
        self._reader.assign([self._named(partition, start)])
        self._assigned = True
        # Left to itself, librdkafka looks for a new topic's leaders only once a second.
        if monotonic() > self._leaders_known_until.get(partition.topic, 0):
            self._reader.list_topics(self._connection.topic(partition.topic), timeout=_CALL_SECONDS)
            self._leaders_known_until[partition.topic] = monotonic() + _LEADERS_KNOWN_SECONDS

    def _consume(self, partition: Partition, reached: int, end: int) -> Batch:
        """Gathers chunks up to the end, or until the batch has its fill of records, bytes or time."""
        chunks: list[Batch] = []
        count = 0
        size = 0
        deadline = monotonic() + _READ_SECONDS
        while reached < end and count < self._batch_size and monotonic() < deadline:
            if chunks:
                size += _size_of(chunks[-1])
                if size > _BATCH_BYTES:
                    break
            most = min(CHUNK, self._batch_size - count, end - reached)
            chunk = self._chunk(partition, reached, end, most)
            chunks.append(chunk)
            count += len(chunk.keys)
            reached = chunk.next_offset
        self._position = partition, reached
        return _joined(chunks, next_offset=min(reached, end))

    def _chunk(self, partition: Partition, reached: int, end: int, most: int) -> Batch:
        """Consumes once. The chunk's next offset is where the consumer stands, which may be past the end."""
        messages = self._reader.consume(most, _CONSUME_SECONDS)
        # Every record passes through here, so `map` keeps the loops out of Python.
        keys = list(map(Message.key, messages))
        if not all(keys):  # The client's own events, such as errors, have no key.
            messages, reached = self._without_events(messages, partition, reached)
            keys = list(map(Message.key, messages))
        if messages:
            reached = max(reached, _offset(messages[-1]) + 1)
            wanted = bisect_left(messages, end, key=_offset)
            del messages[wanted:]
            del keys[wanted:]
        return Batch(_offsets_of(messages), keys, list(map(Message.value, messages)), reached)

    def _without_events(self, chunk: list[Message], partition: Partition, reached: int) -> tuple[list[Message], int]:
        """Takes out the client's own events, raises those that are errors, and says how far the reader has come.

        The end-of-partition event is what carries a reader past trailing markers and aborted records.
        """
        for event in filter(Message.error, chunk):
            error = event.error()
            assert error is not None
            if error.code() == KafkaError._PARTITION_EOF:
                reached = max(reached, _offset(event))
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                first = self.starts([partition])[partition]
                if reached < first:
                    raise AgedOut(partition, reached, first)
                raise Unavailable(f"{partition} does not reach offset {reached}: {error.str()}")
            else:
                raise KafkaException(error)
        return [message for message in chunk if not message.error()], reached

    def _offsets(
        self, partitions: Iterable[Partition], spec: OffsetSpec, level: IsolationLevel
    ) -> dict[Partition, int]:
        wanted = {self._named(partition): partition for partition in partitions}

        def ask() -> dict[Partition, int]:
            self._admin.poll(0)
            futures = self._admin.list_offsets(
                dict.fromkeys(wanted, spec), isolation_level=level, request_timeout=_CALL_SECONDS
            )
            if any(future.exception() for future in futures.values()):
                for topic in {partition.topic for partition in wanted.values()}:
                    self.partition_count(topic)  # It learns the new leaders, or says that the topic is missing.
            found = {wanted[named]: future.result().offset for named, future in futures.items()}
            if OFFSET_INVALID in found.values():
                # librdkafka gives this, and no error, if the broker goes while it is being asked. Taken for an end, it
                # would make a journal seem empty, and a hanging transaction seem over.
                raise KafkaException(KafkaError(KafkaError._TRANSPORT))
            return found

        doing = f"find the ends of the topics under {self._connection.prefix}"
        return self._connection.asking(doing, ask) if wanted else {}

    def _named(self, partition: Partition, offset: int = OFFSET_INVALID) -> TopicPartition:
        return TopicPartition(self._connection.topic(partition.topic), partition.number, offset)


def _committed(wanted: dict[TopicPartition, Partition], found: list[TopicPartition]) -> dict[Partition, Committed]:
    for answer in found:
        if answer.error:
            raise KafkaException(answer.error)
    return {
        wanted[TopicPartition(answer.topic, answer.partition)]: Committed(answer.offset, answer.metadata or "")
        for answer in found
        if answer.offset >= 0
    }


def _size_of(chunk: Batch) -> int:
    """The bytes in its values. `map` and `filter` keep this per-record loop out of Python."""
    return sum(map(len, filter(None, chunk.values)))


def _joined(chunks: list[Batch], next_offset: int) -> Batch:
    if len(chunks) == 1:
        return chunks[0]._replace(next_offset=next_offset)
    return Batch(
        offsets=list(chain.from_iterable(chunk.offsets for chunk in chunks)),
        keys=list(chain.from_iterable(chunk.keys for chunk in chunks)),
        values=list(chain.from_iterable(chunk.values for chunk in chunks)),
        next_offset=next_offset,
    )


def _offset(message: Message) -> int:
    return message.offset() or 0


def _offsets_of(messages: list[Message]) -> Sequence[int]:
    """The messages' offsets. Where they have no gaps, a range saves asking each message."""
    if messages:
        unbroken = range(_offset(messages[0]), _offset(messages[-1]) + 1)
        if len(unbroken) == len(messages):
            return unbroken
    return list(map(Message.offset, messages))  # type: ignore[arg-type]  # Only events have no offset.
