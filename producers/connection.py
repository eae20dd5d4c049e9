"""Where the topics are, and the librdkafka settings that the guarantees rest on."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import monotonic, sleep
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, consistent, fnv1a, murmur2
from confluent_kafka.admin import AdminClient

from ..schemas.errors import ExdateError, Unavailable
from ..schemas.topics import MAX_MESSAGE_BYTES
from .tokens import TOKEN_COMMAND, check_sign_in, token_command

Client = TypeVar("Client")
Answer = TypeVar("Answer")
PARTITIONERS: dict[str, Callable[[bytes, int], int]] = {"murmur2": murmur2, "crc32": consistent, "fnv1a": fnv1a}
CONNECT_SECONDS = 6
SETTLING_SECONDS = 10

_COMMON = {
    "client.id": "exdate",
    "log_level": 2,
    # At librdkafka's 100 ms, a transaction that follows another waits that long for the first one's markers.
    "retry.backoff.ms": 10,
    "reconnect.backoff.max.ms": 2000,
    "socket.nagle.disable": True,
    "socket.keepalive.enable": True,
}
_PRODUCER = {
    "compression.type": "lz4",
    "linger.ms": 20,
    "batch.size": 900_000,
    "message.max.bytes": MAX_MESSAGE_BYTES,
    "queue.buffering.max.kbytes": 32 * 1024,
    "queue.buffering.max.messages": 100_000,
    "delivery.report.only.error": True,
    "transaction.timeout.ms": 60_000,
}
_CONSUMER = {
    "fetch.queue.backoff.ms": 5,
    "fetch.wait.max.ms": 20,
    "fetch.error.backoff.ms": 50,
    "queued.min.messages": 40_000,
    "queued.max.messages.kbytes": 16 * 1024,
    "session.timeout.ms": 20_000,
    "heartbeat.interval.ms": 1000,
    # A rebalance can wait this long for a member that was killed while it joined. Members poll between transactions.
    "max.poll.interval.ms": 90_000,
}
_CONSUMER_FIXED = {
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "auto.offset.reset": "error",
    "allow.auto.create.topics": False,
    "group.protocol": "classic",
    "partition.assignment.strategy": "cooperative-sticky",
}
FIXED = {
    *_CONSUMER_FIXED,
    "group.id",
    "transactional.id",
    "enable.idempotence",
    "acks",
    "request.required.acks",
    "partitioner",
}
"""A user's properties cannot change these."""

_DENIED = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "a topic",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "the consumer group",
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: "the transactional id",
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: "the cluster",
}
_REFUSED = {
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE,
    KafkaError.OFFSET_METADATA_TOO_LARGE,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.INVALID_CONFIG,
    KafkaError.POLICY_VIOLATION,
    KafkaError.TOPIC_EXCEPTION,
}


@dataclass(frozen=True)
class Connection:
    """The brokers, topic prefix and settings from which every Kafka client is made."""

    bootstrap_servers: str
    prefix: str = "exdate."
    partitioner: str = "murmur2"
    properties: Mapping[str, str] = field(default_factory=dict, repr=False)
    secrets: frozenset[str] = field(default=frozenset(), repr=False)

    @property
    def group_id(self) -> str:
        return f"{self.prefix}adjuster"

    @property
    def transaction_seconds(self) -> int:
        """How long a member's transaction may stay open."""
        milliseconds = self.properties.get("transaction.timeout.ms", _PRODUCER["transaction.timeout.ms"])
        return int(str(milliseconds)) // 1000

    def topic(self, name: str) -> str:
        """A topic's full name, with the prefix."""
        return self.prefix + name

    def partition_of(self, key: bytes, partitions: int) -> int:
        """The partition in which producers place a key."""
        return PARTITIONERS[self.partitioner](key, partitions)

    def producer(self, transactional_id: str, **defaults: object) -> Producer:
        """A transactional producer. The user's properties override `defaults`."""
        fixed = {"transactional.id": transactional_id, "enable.idempotence": True, "acks": "all"}
        return self._client(Producer, {**_PRODUCER, **defaults}, fixed)

    def consumer(self) -> Consumer:
        """A consumer of committed records, which never commits an offset by itself."""
        return self._client(Consumer, self._consumer_defaults(), {**_CONSUMER_FIXED, "group.id": self.group_id})

    def offsets_reader(self) -> Consumer:
        """A consumer that gets the group's offsets without waiting for open transactions. It must read no records."""
        fixed = {**_CONSUMER_FIXED, "group.id": self.group_id, "isolation.level": "read_uncommitted"}
        return self._client(Consumer, self._consumer_defaults(), fixed)

    def admin(self, on_error: Callable[[KafkaError], None] = lambda _: None) -> AdminClient:
        """An admin client, which never creates a topic by asking about it."""
        return self._client(AdminClient, {}, {"error_cb": on_error, "allow.auto.create.topics": False})

    def reach(self) -> None:
        """Fails within seconds, and with the cause, if no broker will talk to us."""
        check_sign_in(self.properties)
        errors: list[KafkaError] = []
        admin = self.admin(errors.append)
        deadline = monotonic() + CONNECT_SECONDS
        while monotonic() < deadline:
            try:
                admin.list_topics(timeout=1)
                return
            except KafkaException:
                admin.poll(0)
            if any(error.code() in (KafkaError._AUTHENTICATION, KafkaError._SSL) for error in errors):
                break
        cause = min(errors, key=_vagueness).str() if errors else "no answer"
        raise ExdateError(self.redacted(f"cannot connect to Kafka at {self.bootstrap_servers}: {cause}"))

    @contextmanager
    def explaining(self, doing: str) -> Iterator[None]:
        """Turns librdkafka's errors into ours: a refusal that will recur, or a fault that may pass."""
        try:
            yield
        except KafkaException as exception:
            error = exception.args[0]
            message = self.redacted(f"could not {doing}: {error.str()}")
            if error.code() in _DENIED:
                raise ExdateError(
                    f"{message}; an ACL is missing for {_DENIED[error.code()]} under {self.prefix}"
                ) from None
            if error.code() in _REFUSED:
                raise ExdateError(message) from None
            raise Unavailable(message) from None

    def asking(self, doing: str, ask: Callable[[], Answer]) -> Answer:
        """Repeats a call for a few seconds while it fails in a way that may pass.

        A new topic or group, or one whose leader or coordinator has just moved, answers with an error for a moment.
        """
        deadline = monotonic() + SETTLING_SECONDS
        while True:
            try:
                with self.explaining(doing):
                    return ask()
            except Unavailable:
                if monotonic() > deadline:
                    raise
            sleep(0.1)

    def redacted(self, text: str) -> str:
        """A message on one line, with every secret hidden."""
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = text.replace(secret, "[hidden]")
        return " ".join(text.split())

    def _consumer_defaults(self) -> dict[str, object]:
        """A user's longer session or transaction needs a longer poll interval."""
        own = (str(self.properties.get(name, "")) for name in ("session.timeout.ms", "transaction.timeout.ms"))
        longest = max([int(each) * 3 // 2 for each in own if each.isdigit()], default=0)
        return {**_CONSUMER, "max.poll.interval.ms": max(longest, _CONSUMER["max.poll.interval.ms"])}

    def _client(
        self, kind: Callable[[Any], Client], defaults: Mapping[str, object], fixed: Mapping[str, object]
    ) -> Client:
        settings = {**_COMMON, "error_cb": _ignore_error, **defaults, **self.properties, **fixed}
        command = settings.pop(TOKEN_COMMAND, None)
        if command:
            settings["oauth_cb"] = token_command(str(command).strip())
        try:
            return kind({**settings, "bootstrap.servers": self.bootstrap_servers})
        except (KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, KafkaException) else str(error)
            raise ExdateError(self.redacted(f"the Kafka settings are not valid: {cause}")) from None


def _vagueness(error: KafkaError) -> int:
    """Lowest for the error that says most about why no broker answers."""
    ranks = {KafkaError._AUTHENTICATION: 0, KafkaError._SSL: 1, KafkaError._ALL_BROKERS_DOWN: 3}
    return ranks.get(error.code(), 2)


def _ignore_error(_: KafkaError) -> None:
    """librdkafka reconnects by itself. A fault that lasts fails the call that needed the broker."""
