"""`exdate topics create` and `exdate schemas register`."""

from argparse import Namespace
from collections.abc import Iterable
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from getpass import getuser

from ..consumers.log.days import day_totals
from ..consumers.log.decisions import Decisions
from ..consumers.log.history import History
from ..consumers.log.interface import Committed
from ..consumers.log.kafka_log import KafkaLog
from ..consumers.log.note import FORMAT, Note
from ..consumers.log.progress import Progress
from ..consumers.readers import advice
from ..consumers.readers.opening import record_opening
from ..consumers.service.journals import read_journals
from ..consumers.service.nights import Books, Calendars
from ..engine.rulebook import Rulebook
from ..producers.connection import Connection
from ..producers.outbox import Outbox
from ..producers.publisher import Publisher
from ..producers.topics import DAY_MS, RECOVERY, check_topics, create_topics, use_brokers_clock
from ..schemas.decisions import ApprovalRequired, ChecksBegin
from ..schemas.errors import ExdateError
from ..schemas.topics import CONTROL_LOG, EVENT_LOG, MODELS, POSITIONS
from ..schemas.wire import REGISTERED, Wire
from .decide import record_decision
from .kafka import connect, connection_of, registry_of, wire_of
from .terminal import counted, note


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
    with closing(KafkaLog(connection)) as log:
        wire = wire_of(options, connection)
        decisions = Decisions(log, wire).load()
        if decisions.first_nights is None:
            _begin_checks(connection, log, wire, decisions)
        lacks_its_opening = decisions.required_after is not None and decisions.opening is None
        if lacks_its_opening or (options.require_approval and decisions.required_after is None):
            begin_runs(connection, log, wire, options.by or getuser())
    if options.require_approval:
        print("Approval is required: no position or payment goes out for a version that nobody has approved.")


def _begin_checks(connection: Connection, log: KafkaLog, wire: Wire, decisions: Decisions) -> None:
    """At an upgrade, records each venue's latest night as its first to check, so that old history does not turn red."""
    progress = Progress.read(log, log.last_committed)
    is_upgrade = any(note.format < FORMAT for note in progress.notes.values()) or not progress.notes
    if not (is_upgrade and any(progress.ends.values())) or log.ends([CONTROL_LOG])[CONTROL_LOG]:
        return
    journals = read_journals(log, wire, History(log, wire).load(), progress.partitioning, progress.committed())
    days = {day: day_totals(journals, day) for day in {day for journal in journals.values() for day in journal.days()}}
    starts = log.starts(progress.partitioning.of(POSITIONS))
    first_days = Books(days, starts, decisions, Calendars(Rulebook.standard()), datetime.now(UTC)).first_nights()
    if first_days:
        record_decision(connection, ChecksBegin(first_days=first_days), "exdate topics create")


def begin_runs(connection: Connection, log: KafkaLog, wire: Wire, by: str) -> None:
    """Turns approval on, if it is not, and records what has been paid so far as the opening balance."""
    advice.refuse_placeholder("--by", by)
    history = History(log, wire).load()
    _shut_out_older_planners(connection, log, history.step)
    progress = Progress.read(log)
    journals = read_journals(log, wire, history, progress.partitioning, progress.committed())
    # Its id is always the same, so that two people cannot write an opening balance at once.
    with closing(Publisher(connection, "decide-opening-balance")) as publisher:
        publisher.open()
        opening = record_opening(log, wire, journals, partial(_write, publisher), by, datetime.now(UTC))
    record_decision(connection, ApprovalRequired(step=history.step, opening=opening), by)
    if opening.balance.lines:
        lines = counted(opening.balance.lines, "amount")
        note(f"the opening balance has {lines}. Book all that is on `payments` now, and from here on only `postings`")


def _write(publisher: Publisher, outboxes: Iterable[Outbox]) -> None:
    with publisher.transaction():
        for outbox in outboxes:
            for topic, values in outbox.values.items():
                publisher.send(topic, 0, outbox.keys[topic], values)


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
