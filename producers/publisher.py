"""Writes records in transactions: all of them, or none."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import repeat
from operator import length_hint
from time import monotonic

from confluent_kafka import KafkaException, Producer, TopicPartition

from ..schemas.errors import Unavailable
from .connection import Connection

CALL_SECONDS = 15
QUEUE_SECONDS = 60
_ABORT_SECONDS = 5
_COMMIT_TRIES = 3


class Publisher:
    """A transactional producer.

    After any fault the producer is replaced. That raises its epoch, so no delayed request of the old one counts.
    """

    def __init__(self, connection: Connection, name: str, **defaults: object) -> None:
        self._connection = connection
        self._id = connection.prefix + name
        self._defaults = defaults
        self._producer: Producer | None = None
        self.producers_opened = 0

    def open(self) -> Producer:
        """The producer, started if need be. Starting it settles whatever transaction this id left open."""
        if self._producer is None:
            producer = self._connection.producer(self._id, **self._defaults)
            with self._connection.explaining(f"start transactions as {self._id}"):
                # With no broker connected yet, librdkafka would wait half a second to ask for the coordinator.
                producer.list_topics(timeout=CALL_SECONDS)
                producer.init_transactions(CALL_SECONDS)
            self._producer = producer
            self.producers_opened += 1
        return self._producer

    def close(self) -> None:
        """Drops the producer and whatever it has not sent."""
        if self._producer is not None:
            self._producer.purge(blocking=False)
            self._producer = None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commits what the block sends. If this raises `Unavailable`, the transaction may or may not have committed."""
        producer = self.open()
        try:
            with self._connection.explaining("commit a transaction"):
                producer.begin_transaction()
                yield
                self._commit(producer)
        except BaseException:
            with suppress(KafkaException):
                producer.abort_transaction(_ABORT_SECONDS)
            self.close()
            raise

    def send(self, topic: str, partition: int, keys: Sequence[bytes | None], values: Sequence[bytes | None]) -> None:
        """Queues records for one partition.

        Blocks while the queue is full, which is how a slow broker slows the reader.
        """
        producer = self.open()
        name = self._connection.topic(topic)
        sent = 0
        deadline = monotonic() + QUEUE_SECONDS
        while sent < len(values):
            waiting = iter(values[sent:])
            try:
                # The loop runs in C: this line carries every record that exdate writes.
                deque(map(producer.produce, repeat(name), waiting, keys[sent:], repeat(partition)), maxlen=0)
                producer.poll(0)  # A delivered record holds its place in the queue until its report is taken.
                return
            except BufferError:
                # The last value that was taken from `waiting` is the one that did not fit.
                accepted = len(values) - length_hint(waiting) - 1
            if accepted > sent:
                sent = accepted
                deadline = monotonic() + QUEUE_SECONDS
            elif monotonic() > deadline:
                raise Unavailable(f"the broker took no record for {name} in {QUEUE_SECONDS} s")
            producer.flush(0.02)

    def send_offsets(self, offsets: list[TopicPartition], group_metadata: object) -> None:
        """Makes the group's offsets part of the open transaction."""
        self.open().send_offsets_to_transaction(offsets, group_metadata, CALL_SECONDS)

    def _commit(self, producer: Producer) -> None:
        for attempt in range(1, _COMMIT_TRIES + 1):
            try:
                producer.commit_transaction(CALL_SECONDS)
            except KafkaException as exception:
                error = exception.args[0]
                if error.txn_requires_abort() or not error.retriable() or attempt == _COMMIT_TRIES:
                    raise
            else:
                if attempt > 1:
                    self.close()
                return
