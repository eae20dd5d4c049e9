"""`exdate topics create` and `exdate schemas register`."""

from argparse import Namespace
from contextlib import closing
from getpass import getuser

from ..consumers.log.decisions import Decisions
from ..consumers.log.history import History
from ..consumers.log.interface import Committed
from ..consumers.log.kafka_log import KafkaLog
from ..consumers.log.note import FORMAT, Note
from ..producers.connection import Connection
from ..producers.topics import DAY_MS, RECOVERY, check_topics, create_topics, use_brokers_clock
from ..schemas.decisions import ApprovalRequired
from ..schemas.errors import ExdateError
from ..schemas.topics import EVENT_LOG, MODELS, POSITIONS
from ..schemas.wire import REGISTERED, Wire
from .decide import record_decision
from .kafka import connect, connection_of, registry_of, wire_of
from .terminal import note


def topics_create(options: Namespace) -> None:
    """Creates the missing topics, checks them all, and turns approval on if asked."""
    connection = connect(options)
    created = create_topics(
        connection, options.partitions, options.replicas, {POSITIONS: options.retention_days * DAY_MS}
    )
    for name in map(connection.topic, MODELS):
        print(f"{'created' if name in created else 'exists '} {name}")
    try:
        for name in use_brokers_clock(connection):
            print(f"updated {name}: its records now take the broker's time")
    except ExdateError as refusal:
        note(f"warning: {refusal}")
    for warning in check_topics(connection):
        note(f"warning: {warning}")
    if options.require_approval:
        _require_approval(connection, wire_of(options, connection), options.by or getuser())


def _require_approval(connection: Connection, wire: Wire, by: str) -> None:
    with closing(KafkaLog(connection)) as log:
        if Decisions(log, wire).load().required_after is None:
            step = History(log, wire).load().step
            _shut_out_older_planners(connection, log, step)
            record_decision(connection, ApprovalRequired(step=step), by)
    print("Approval is required: no position or payment goes out for a version that nobody has approved.")


def _shut_out_older_planners(connection: Connection, log: KafkaLog, step: int) -> None:
    """Commits a note that release 1.0.0's planner refuses, since that release knows nothing of approval."""
    committed = log.committed([EVENT_LOG]).get(EVENT_LOG)
    planner_note = Note.of(EVENT_LOG, committed) if committed else None
    if planner_note is not None and planner_note.has_journal:
        return
    partitions = log.partition_count(POSITIONS)
    if planner_note is None:
        if step:
            raise ExdateError(f"the group's offsets are lost. {RECOVERY}")
        planner_note = Note(format=FORMAT, partitions=partitions, partitioner=connection.partitioner, step=0)
    offset = committed.offset if committed else 0
    log.set_offset(EVENT_LOG, Committed(offset, planner_note.but(approval_after=step).text()))


def schemas_register(options: Namespace) -> None:
    """Registers each topic's schema, and prints its id."""
    connection = connection_of(options)
    registry = registry_of(options, connection)
    if registry is None:
        raise ExdateError("--schema-registry-url is required")
    for name in REGISTERED:
        print(f"{connection.topic(name)}-value is schema {registry.register(name)}")
