"""`exdate replay`: copies the inputs under a new prefix and rebuilds the outputs there."""

import logging
from argparse import Namespace
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from ..consumers.log.kafka_log import KafkaLog
from ..consumers.log.partitioning import Partitioning
from ..consumers.readers.carried_runs import Pair
from ..consumers.readers.differences import Unbooked
from ..consumers.readers.replay import Replay
from ..files.writing import money, table, write_files
from ..producers.connection import Connection
from ..producers.publisher import Publisher
from ..producers.topics import TopicSettings, create_topics, existing_topics
from ..schemas.errors import ExdateError
from ..schemas.fields import from_units
from ..schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, MODELS, POSITIONS, Partition
from ..schemas.wire import Wire
from .kafka import connect, wire_of
from .reading import read_rulebook
from .run import joined, log_as_json
from .terminal import counted, note, print_table, progress

_RECORDS = {"position": ADJUSTED_POSITIONS, "cancellation": CANCELLATIONS}
_MOST_SHOWN = 40


def replay(options: Namespace) -> None:
    """Rebuilds the topics, and shows the payments that differ from those already booked."""
    log_as_json(logging.WARNING)
    rulebook = read_rulebook(options.rulebook)
    source = connect(options)
    target = replace(source, prefix=options.to_prefix)
    if target.prefix == source.prefix:
        raise ExdateError("--to-prefix must differ from --topic-prefix")
    wire = wire_of(options, target)
    with closing(KafkaLog(source)) as old, closing(KafkaLog(target)) as new:
        with progress() as meter, closing(Publisher(target, f"replay-{uuid4().hex}")) as publisher:
            replaying = Replay(old, wire, source.partitioner, note, meter)
            partitioning = _new_topics(source, target, new, wire, options.partitions)
            replaying.copy(partial(_write, publisher), new, partitioning, source.prefix, datetime.now(UTC))
        with joined(target, wire, rulebook) as member:
            member.run(until=member.group_is_idle)
        differences = replaying.differences(new)
        payments = differences.payments()
        records = {name: differences.records(topic) for name, topic in _RECORDS.items()}
    print(
        f"Rebuilt under {target.prefix!r}. Its payments so far repeat those under {source.prefix!r}; do not book them."
    )
    first_day = replaying.first_day_replayed()
    if first_day:
        print(f"The new topics have the results that are effective from {first_day}. Earlier ones stand as they were.")
    _show(payments, options.out, has_runs=replaying.has_runs)
    for name, rows in records.items():
        _show_records(name, rows, options.out)


def _new_topics(
    source: Connection, target: Connection, log: KafkaLog, wire: Wire, partitions: int | None
) -> Partitioning:
    for topic in MODELS:
        wire.header(topic)  # Fails now, and not halfway, if a schema is not registered.
    existing = existing_topics(target, target.admin())
    present = [Partition(topic, number) for topic, found in existing.items() for number in found.partitions]
    if any(log.ends(present).values()):
        raise ExdateError(f"the topics under {target.prefix} already hold records; choose a new prefix")
    old = TopicSettings.of(source, source.admin())
    create_topics(target, partitions or old.partitions, old.replicas, old.retention_ms)
    return Partitioning(log.partition_count(POSITIONS), target.partitioner)


def _write(publisher: Publisher, topic: str, records: Mapping[int, Sequence[Pair]]) -> None:
    if any(records.values()):
        with publisher.transaction():
            for number, pairs in records.items():
                publisher.send(topic, number, [key for key, _ in pairs], [value for _, value in pairs])


def _show(differences: list[Unbooked], folder: Path | None, *, has_runs: bool) -> None:
    # The last field is the amount in the smallest units, which is shown as money.
    columns = (*Unbooked._fields[:-1], "amount")
    rows = [(*each[:-1], money(from_units(each.units))) for each in differences]
    if folder:
        write_files(folder, {"differences.csv": table(columns, rows)})
    if not rows:
        print("The two sets of payments agree, so there is nothing to book.")
        return
    advice = f"The two sets differ in {counted(len(rows), 'payment')}. Book each of these amounts once"
    if has_runs:
        advice = (
            f"The two sets differ in {counted(len(rows), 'payment')}. If you book payment runs, do not book these: "
            "`exdate status` offers them for approval, as the next run"
        )
    if folder:
        print(f"{advice}: {folder / 'differences.csv'}")
    else:
        print(f"{advice}.")
        print_table(columns, ([*map(str, cells), f"{amount:f}"] for *cells, amount in rows))


def _show_records(name: str, rows: list[dict[str, Any]], folder: Path | None) -> None:
    file = f"{name}s.csv"
    columns = list(rows[0]) if rows else ["retracted", "account", f"{name}_id"]
    if folder:
        write_files(folder, {file: table(columns, (row.values() for row in rows))})
    if not rows:
        return
    advice = f"A reader that goes on from the end lacks {counted(len(rows), name)}, to be taken in or retracted"
    if folder:
        print(f"{advice}: {folder / file}")
        return
    print(f"{advice}. `exdate export` on the new topics has all that stand.")
    shown = ("account", "event_id", "product", f"{name}_id", "retracted")
    print_table(shown, ([str(row[column]) for column in shown] for row in rows[:_MOST_SHOWN]))
