"""Creates the topics, and checks the settings that the guarantees rest on."""

from time import monotonic, sleep

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType, TopicMetadata

from ..schemas.errors import ExdateError, Unavailable
from ..schemas.topics import ADJUSTMENTS, EVENTS, INPUTS, MAX_ADJUSTMENT_BYTES, MODELS, POSITIONS, UNPARTITIONED
from .connection import Connection

DEFAULT_PARTITIONS, DEFAULT_RETENTION_DAYS = 4, 90
_DAY_MS = 86_400_000
_SECONDS = 15
_KEPT_FOR_EVER = (EVENTS, ADJUSTMENTS)
RECOVERY = "Rebuild under a new prefix with `exdate replay --to-prefix`, as the runbook in docs/operations.md describes"


def _settings(topic: str, replicas: int, retention_days: int) -> dict[str, str]:
    # Results outlive their inputs, so that an audit never meets an input whose results are gone.
    retention_days += 0 if topic in INPUTS else 30
    settings = {
        "cleanup.policy": "delete",
        "retention.ms": "-1" if topic in _KEPT_FOR_EVER else str(retention_days * _DAY_MS),
        "retention.bytes": "-1",
        "min.insync.replicas": str(2 if replicas >= 3 else 1),
        "unclean.leader.election.enable": "false",
    }
    return settings | ({"max.message.bytes": str(MAX_ADJUSTMENT_BYTES)} if topic == ADJUSTMENTS else {})


def existing_topics(connection: Connection, admin: AdminClient) -> dict[str, TopicMetadata]:
    with connection.explaining("list the topics"):
        found = admin.list_topics(timeout=_SECONDS).topics
    return {topic: found[name] for topic in MODELS if (name := connection.topic(topic)) in found}


def create_topics(
    connection: Connection,
    partitions: int | None = None,
    replicas: int | None = None,
    retention_days: int = DEFAULT_RETENTION_DAYS,
) -> list[str]:
    """Creates those that are missing, and returns their names. Those that exist are never changed."""
    admin = connection.admin()
    existing = existing_topics(connection, admin)
    present = {len(found.partitions) for topic, found in existing.items() if topic not in UNPARTITIONED}
    if partitions and present - {partitions}:
        raise ExdateError(
            f"the topics under {connection.prefix} have {max(present)} partitions, not {partitions}, and accounts "
            f"must not move between partitions. {RECOVERY}"
        )
    with connection.explaining("count the brokers"):
        replicas = replicas or min(3, len(admin.list_topics(timeout=_SECONDS).brokers))
    count = partitions or max(present, default=DEFAULT_PARTITIONS)
    wanted = [
        NewTopic(
            connection.topic(topic),
            1 if topic in UNPARTITIONED else count,
            replicas,
            config=_settings(topic, replicas, retention_days),
        )
        for topic in MODELS
        if topic not in existing
    ]
    for name, future in admin.create_topics(wanted, request_timeout=_SECONDS).items() if wanted else ():
        with connection.explaining(f"create {name}"):
            error = future.exception()
            if isinstance(error, KafkaException) and error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise error
    _await_leaders(connection, admin)
    return [topic.topic for topic in wanted]


def _await_leaders(connection: Connection, admin: AdminClient) -> None:
    deadline = monotonic() + _SECONDS
    while monotonic() < deadline:
        topics = existing_topics(connection, admin).values()
        if len(topics) == len(MODELS) and all(p.leader >= 0 for topic in topics for p in topic.partitions.values()):
            return
        sleep(0.05)
    raise Unavailable(f"the topics under {connection.prefix} have no leaders after {_SECONDS} s")


def partition_count(connection: Connection, topic: str = POSITIONS) -> int:
    """Refuses if the topic is missing."""
    admin = connection.admin()
    found = existing_topics(connection, admin)
    if topic not in found:
        raise missing(connection, admin, topic)
    return len(found[topic].partitions)


def missing(connection: Connection, admin: AdminClient, topic: str) -> ExdateError:
    """A topic that we may not describe is left out of listings, so ask for it by name to tell which it is."""
    name = connection.topic(topic)
    with connection.explaining(f"describe {name}"):
        error = admin.list_topics(name, timeout=_SECONDS).topics[name].error
        if error and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise KafkaException(error)
    return ExdateError(f"there is no topic {name}; run `exdate topics create`, or check --topic-prefix")


def check_topics(connection: Connection) -> list[str]:
    """Refuses settings under which a figure could be lost or paid twice. Returns warnings about weaker ones."""
    admin = connection.admin()
    found = existing_topics(connection, admin)
    for topic in MODELS:
        if topic not in found:
            raise missing(connection, admin, topic)
    for topic, metadata in found.items():
        count, wanted = len(metadata.partitions), 1 if topic in UNPARTITIONED else len(found["payments"].partitions)
        if count != wanted:
            raise ExdateError(
                f"{metadata.topic} has {count} partitions and needs {wanted}: if records move between partitions, "
                f"a position can be paid twice. {RECOVERY}"
            )
    resources = {topic: ConfigResource(ResourceType.TOPIC, connection.topic(topic)) for topic in MODELS}
    futures = admin.describe_configs(list(resources.values()), request_timeout=_SECONDS)
    weak: dict[str, list[str]] = {}
    for topic, resource in resources.items():
        with connection.explaining(f"read the settings of {resource.name}"):
            settings = {name: entry.value for name, entry in futures[resource].result().items()}
        _refuse_unsafe(topic, resource.name, settings)
        replicas = min(len(partition.replicas) for partition in found[topic].partitions.values())
        for weakness in _weaknesses(settings, replicas):
            weak.setdefault(weakness, []).append(resource.name)
    return [
        f"{weakness}: {'all topics' if len(names) == len(MODELS) else ', '.join(names)}"
        for weakness, names in weak.items()
    ]


def _refuse_unsafe(topic: str, name: str, settings: dict[str, str]) -> None:
    if "compact" in settings["cleanup.policy"]:
        raise ExdateError(f"{name} is compacted, which would keep one record for each key; set cleanup.policy=delete")
    for setting in ("retention.ms", "retention.bytes") if topic == ADJUSTMENTS else ():
        if settings[setting] != "-1":
            raise ExdateError(f"{name} must be kept for ever, as reversals are computed from it; set {setting}=-1")


def _weaknesses(settings: dict[str, str], replicas: int) -> list[str]:
    checks = {
        "fewer than 3 replicas, or min.insync.replicas below 2, so one lost broker can lose records": (
            replicas < 3 or int(settings["min.insync.replicas"]) < 2
        ),
        "unclean leader election is on, which can lose committed records": (
            settings["unclean.leader.election.enable"] == "true"
        ),
        "retention is under 7 days or limited by size, and corrections reach back no further": (
            0 <= int(settings["retention.ms"]) < 7 * _DAY_MS or settings["retention.bytes"] != "-1"
        ),
    }
    return [weakness for weakness, applies in checks.items() if applies]
