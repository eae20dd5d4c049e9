"""Creates the topics, and checks the settings that the guarantees rest on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from time import monotonic, sleep

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
    ResourceType,
    TopicMetadata,
)

from ..schemas.errors import ExdateError, Unavailable
from ..schemas.topics import (
    EVENTS,
    INPUTS,
    JOURNAL,
    KEPT_FOR_EVER,
    LARGE,
    MAX_MESSAGE_BYTES,
    MODELS,
    ORDERS,
    PAYMENTS,
    POSITIONS,
    PRICES,
    RESULTS_OF,
    SNAPSHOTS,
    UNPARTITIONED,
)
from .connection import Connection

DEFAULT_PARTITIONS = 4
DEFAULT_RETENTION_DAYS = 90
DAY_MS = 86_400_000
_RESULTS_OUTLIVE_INPUTS_MS = 30 * DAY_MS
_SECONDS = 15
_ADVISORY = ("min.insync.replicas", "unclean.leader.election.enable")
"""Managed brokers decide these themselves, and refuse a topic that names them."""
_TIMESTAMP_TYPE = "message.timestamp.type"
_BROKERS_CLOCK = "LogAppendTime"
"""Retention and the alarm for hanging transactions go by timestamps, and a producer's may be a business date."""
RECOVERY = "Rebuild under a new prefix with `exdate replay --to-prefix`, as the runbook in docs/operations.md describes"


@dataclass(frozen=True)
class TopicSettings:
    """What a new prefix takes over from an old one, and a new topic from its neighbours."""

    partitions: int | None = None
    replicas: int | None = None
    retention_ms: Mapping[str, int] = field(default_factory=dict)
    """By topic; -1 for ever."""

    @staticmethod
    def of(connection: Connection, admin: AdminClient) -> "TopicSettings":
        """The settings of the topics that exist under a connection's prefix."""
        existing = existing_topics(connection, admin)
        shown = _shown_settings(connection, admin, existing)
        partition_counts = []
        replica_counts = []
        retention_ms = {}
        for topic, metadata in existing.items():
            if topic not in UNPARTITIONED:
                partition_counts.append(len(metadata.partitions))
            replica_counts += [len(partition.replicas) for partition in metadata.partitions.values()]
            if "retention.ms" in shown[topic]:
                retention_ms[topic] = int(shown[topic]["retention.ms"])
        return TopicSettings(max(partition_counts, default=None), max(replica_counts, default=None), retention_ms)


def _config(topic: str, replicas: int, retention_ms: Mapping[str, int]) -> dict[str, str]:
    inputs = retention_ms.get(POSITIONS, DEFAULT_RETENTION_DAYS * DAY_MS)
    # Results outlive their inputs, so that an audit never meets an input whose results are gone.
    usual = inputs if topic in (PRICES, POSITIONS, ORDERS) or inputs < 0 else inputs + _RESULTS_OUTLIVE_INPUTS_MS
    config = {
        "cleanup.policy": "compact" if topic == JOURNAL else "delete",
        "retention.ms": str(-1 if topic in (EVENTS, *KEPT_FOR_EVER) else retention_ms.get(topic, usual)),
        "retention.bytes": "-1",
        "min.insync.replicas": str(2 if replicas >= 3 else 1),
        "unclean.leader.election.enable": "false",
    }
    if topic in INPUTS:
        config[_TIMESTAMP_TYPE] = _BROKERS_CLOCK
    if topic in LARGE:
        config["max.message.bytes"] = str(MAX_MESSAGE_BYTES)
    return config


def existing_topics(connection: Connection, admin: AdminClient) -> dict[str, TopicMetadata]:
    """Those of our topics that exist, by their names without the prefix."""
    with connection.explaining("list the topics"):
        found = admin.list_topics(timeout=_SECONDS).topics
    return {topic: found[connection.topic(topic)] for topic in MODELS if connection.topic(topic) in found}


def create_topics(
    connection: Connection,
    partitions: int | None = None,
    replicas: int | None = None,
    retention_ms: Mapping[str, int] | None = None,
) -> list[str]:
    """Creates the topics that are missing, and returns their names."""
    admin = connection.admin()
    existing = existing_topics(connection, admin)
    present = TopicSettings.of(connection, admin)
    if partitions and present.partitions not in (None, partitions):
        raise ExdateError(
            f"the topics under {connection.prefix} have {present.partitions} partitions, not {partitions}, and "
            f"accounts must not move between partitions. {RECOVERY}"
        )
    with connection.explaining("count the brokers"):
        replicas = replicas or present.replicas or min(3, len(admin.list_topics(timeout=_SECONDS).brokers))
    count = partitions or present.partitions or DEFAULT_PARTITIONS
    retention = {**(retention_ms or {}), **present.retention_ms}
    wanted = {topic: _config(topic, replicas, retention) for topic in MODELS if topic not in existing}
    created = list(map(connection.topic, wanted))
    # A topic whose settings are refused is tried again, without those that a broker may decide itself.
    for next_left_out in (_ADVISORY, (_TIMESTAMP_TYPE,), ()):
        new = [
            NewTopic(connection.topic(topic), 1 if topic in UNPARTITIONED else count, replicas, config=config)
            for topic, config in wanted.items()
        ]
        futures = admin.create_topics(new, request_timeout=_SECONDS) if new else {}
        for topic in list(wanted):
            with connection.explaining(f"create {connection.topic(topic)}"):
                error = futures[connection.topic(topic)].exception()
                code = error.args[0].code() if isinstance(error, KafkaException) else None
                if code in (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG) and next_left_out:
                    wanted[topic] = {name: value for name, value in wanted[topic].items() if name not in next_left_out}
                elif error and code != KafkaError.TOPIC_ALREADY_EXISTS:
                    raise error
                else:
                    del wanted[topic]
    _await_leaders(connection, admin)
    return created


def use_brokers_clock(connection: Connection) -> list[str]:
    """Sets LogAppendTime on the input topics that lack it, and returns their names. Raises `ExdateError` if refused."""
    admin = connection.admin()
    shown = _shown_settings(connection, admin, INPUTS)
    names = [connection.topic(topic) for topic in INPUTS if _goes_by_producers_clock(shown[topic])]
    entry = ConfigEntry(_TIMESTAMP_TYPE, _BROKERS_CLOCK, incremental_operation=AlterConfigOpType.SET)
    resources = [ConfigResource(ResourceType.TOPIC, name, incremental_configs=[entry]) for name in names]
    if resources:
        with connection.explaining(f"set {_TIMESTAMP_TYPE}={_BROKERS_CLOCK}, which needs AlterConfigs"):
            for future in admin.incremental_alter_configs(resources, request_timeout=_SECONDS).values():
                future.result()
    # The brokers learn of a change a moment after the controller has taken it.
    deadline = monotonic() + _SECONDS
    while (
        any(map(_goes_by_producers_clock, _shown_settings(connection, admin, INPUTS).values()))
        and monotonic() < deadline
    ):
        sleep(0.05)
    return names


def _goes_by_producers_clock(settings: dict[str, str]) -> bool:
    return settings.get(_TIMESTAMP_TYPE, _BROKERS_CLOCK) != _BROKERS_CLOCK


def _await_leaders(connection: Connection, admin: AdminClient) -> None:
    deadline = monotonic() + _SECONDS
    while monotonic() < deadline:
        topics = existing_topics(connection, admin).values()
        leaders = [partition.leader for topic in topics for partition in topic.partitions.values()]
        if len(topics) == len(MODELS) and all(leader >= 0 for leader in leaders):
            return
        sleep(0.05)
    raise Unavailable(f"the topics under {connection.prefix} have no leaders after {_SECONDS} s")


def partition_count(connection: Connection, topic: str = POSITIONS) -> int:
    """The number of a topic's partitions. Raises `ExdateError` if the topic is missing."""
    admin = connection.admin()
    found = existing_topics(connection, admin)
    if topic not in found:
        raise missing(connection, admin, topic)
    return len(found[topic].partitions)


def missing(connection: Connection, admin: AdminClient, topic: str) -> ExdateError:
    """The error for a topic that is not listed.

    A topic that we may not describe is left out of listings, so ask for it by name to tell which it is.
    """
    name = connection.topic(topic)
    with connection.explaining(f"describe {name}"):
        error = admin.list_topics(name, timeout=_SECONDS).topics[name].error
        if error and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise KafkaException(error)
    if topic in (SNAPSHOTS, *KEPT_FOR_EVER) and POSITIONS in existing_topics(connection, admin):
        return ExdateError(
            f"there is no topic {name}: these topics are an earlier release's; run `exdate topics create`"
        )
    return ExdateError(f"there is no topic {name}; run `exdate topics create`, or check --topic-prefix")


def check_topics(connection: Connection) -> list[str]:
    """Refuses settings under which a figure could be lost or paid twice. Returns warnings about weaker ones."""
    admin = connection.admin()
    found = existing_topics(connection, admin)
    for topic in MODELS:
        if topic not in found:
            raise missing(connection, admin, topic)
    for topic, metadata in found.items():
        count = len(metadata.partitions)
        wanted = 1 if topic in UNPARTITIONED else len(found[PAYMENTS].partitions)
        if count != wanted:
            raise ExdateError(
                f"{metadata.topic} has {count} partitions and needs {wanted}: if records move between partitions, "
                f"a position can be paid twice. {RECOVERY}"
            )
    weak: dict[str, list[str]] = {}
    shown = _shown_settings(connection, admin, found)
    for topic, settings in shown.items():
        _refuse_unsafe(topic, connection.topic(topic), settings)
        replicas = min(len(partition.replicas) for partition in found[topic].partitions.values())
        for weakness in _weaknesses(topic, settings, replicas, shown[POSITIONS]):
            weak.setdefault(weakness, []).append(connection.topic(topic))
    return [
        f"{weakness}: {'all topics' if len(names) == len(MODELS) else ', '.join(names)}"
        for weakness, names in weak.items()
    ]


def _shown_settings(connection: Connection, admin: AdminClient, topics: Iterable[str]) -> dict[str, dict[str, str]]:
    """Each topic's settings, as far as the broker shows them. Managed brokers hide some."""
    resources = {topic: ConfigResource(ResourceType.TOPIC, connection.topic(topic)) for topic in topics}

    def ask() -> dict[str, dict[str, str]]:
        futures = admin.describe_configs(list(resources.values()), request_timeout=_SECONDS) if resources else {}
        return {
            topic: {name: entry.value for name, entry in futures[resource].result().items() if entry.value}
            for topic, resource in resources.items()
        }

    return connection.asking(f"read the settings of the topics under {connection.prefix}", ask)


def _refuse_unsafe(topic: str, name: str, settings: dict[str, str]) -> None:
    policy = settings.get("cleanup.policy", "delete")
    if "compact" in policy and topic != JOURNAL:
        raise ExdateError(f"{name} is compacted, which would keep one record for each key; set cleanup.policy=delete")
    if topic in KEPT_FOR_EVER and "delete" in policy:
        for setting in ("retention.ms", "retention.bytes"):
            if settings.get(setting, "-1") != "-1":
                raise ExdateError(f"{name} must be kept for ever, as it says what has been paid; set {setting}=-1")


def _weaknesses(topic: str, settings: dict[str, str], replicas: int, of_positions: dict[str, str]) -> list[str]:
    kept = int(settings.get("retention.ms", -1))
    positions_kept = int(of_positions.get("retention.ms", -1))
    hidden = [name for name in (*_ADVISORY, "retention.ms", "cleanup.policy") if name not in settings]
    checks = {
        "fewer than 3 replicas, or min.insync.replicas below 2, so one lost broker can lose records": (
            replicas < 3 or int(settings.get("min.insync.replicas", 2)) < 2
        ),
        "unclean leader election is on, which can lose committed records": (
            settings.get("unclean.leader.election.enable") == "true"
        ),
        "retention is under 7 days or limited by size, and corrections reach back no further": (
            topic != JOURNAL and (0 <= kept < 7 * DAY_MS or settings.get("retention.bytes", "-1") != "-1")
        ),
        "results expire before their positions do, so audits and replays will be wrong": (
            topic in RESULTS_OF[POSITIONS] and kept >= 0 and not 0 <= positions_kept <= kept
        ),
        f"retention goes by producers' timestamps, so a backfill can be deleted unread; run `exdate topics create`, "
        f"or set {_TIMESTAMP_TYPE}={_BROKERS_CLOCK}": topic in INPUTS and _goes_by_producers_clock(settings),
        f"the broker does not show {', '.join(hidden)}, so ask your provider": bool(hidden),
    }
    return [weakness for weakness, applies in checks.items() if applies]
