"""`exdate demo`."""

import logging
from argparse import Namespace
from collections.abc import Iterable
from contextlib import ExitStack, closing
from importlib.resources import as_file, files
from uuid import uuid4

from confluent_kafka import Producer

from ..consumers.log.interface import Committed
from ..consumers.log.kafka_log import KafkaLog
from ..consumers.readers.export import export
from ..engine.rulebook import Rulebook
from ..files.reading.options import ReadOptions
from ..files.summary import EventSummary, arrow, grouped, summarise
from ..producers.connection import Connection
from ..producers.topics import create_topics
from ..schemas.deliverable import Deliverable
from ..schemas.fields import plain
from ..schemas.results import Results
from ..schemas.topics import MODELS, Partition
from ..schemas.wire import REGISTERED
from .kafka import connect, registry_of, wire_of
from .publish import load, send
from .run import joined, log_as_json
from .terminal import note, print_table

_FILES = ("positions.csv", "orders.csv", "open-interest.csv", "prices.csv", "events.json")


class _InProcessLog(KafkaLog):
    """The in-process cluster forgets transactional offsets, so the only member hands its own over."""

    def __init__(self, connection: Connection, places: dict[Partition, Committed]) -> None:
        super().__init__(connection)
        self._places = places

    def committed(self, partitions: Iterable[Partition]) -> dict[Partition, Committed]:
        return {partition: self._places[partition] for partition in partitions if partition in self._places}

    last_committed = committed


def demo(options: Namespace) -> bool:
    log_as_json(logging.WARNING)
    on_real_kafka = bool(options.bootstrap_servers or options.kafka_config)
    options.topic_prefix = options.topic_prefix or f"exdate-demo-{uuid4().hex[:8]}."
    with ExitStack() as stack:
        if not on_real_kafka:
            options.bootstrap_servers = _in_process_cluster(options.topic_prefix, stack)
        connection = connect(options)
        if on_real_kafka:
            create_topics(connection)
        if registry := registry_of(options, connection):
            for name in REGISTERED:
                registry.register(name)
        note(
            f"sending five real events and a made-up book through {'Kafka' if on_real_kafka else 'an in-process Kafka'}"
        )
        wire = wire_of(options, connection)
        paths = [stack.enter_context(as_file(files(__package__) / "demo_data" / name)) for name in _FILES]
        send(connection, [load(path.stem, path, ReadOptions(), wire) for path in paths], lambda *_: None)
        with joined(connection, wire, Rulebook.standard()) as member:
            member.run(until=member.group_is_idle if on_real_kafka else lambda: True)
            places = member.places()
        log = stack.enter_context(closing(KafkaLog(connection) if on_real_kafka else _InProcessLog(connection, places)))
        results = export(log, wire)
        _show(results)
        if on_real_kafka:
            print(f"The topics are still there; use --topic-prefix {connection.prefix} to look at them.")
        if options.console:
            from .console import serve

            serve(options, log, wire)
    return bool(results.held)


def _show(results: Results) -> None:
    headings = "Event", "Ratio or package", "Old → new terms", "Cash moved>", "Orders\ncancelled>"
    print_table(headings, map(_row, summarise(results)), spaced=True)
    positions, payments = (sum(len(group.rows) for group in groups) for groups in (results.positions, results.payments))
    print(
        f"\n{positions} positions adjusted, {payments} payments, "
        f"{len(results.cancellations)} orders cancelled, {results.held} held."
    )


def _in_process_cluster(prefix: str, stack: ExitStack) -> str:
    """librdkafka's mock cluster lives as long as the client that started it, and makes topics when asked for them."""
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    stack.callback(host.flush, 0)
    for topic in MODELS:
        cluster = host.list_topics(prefix + topic, timeout=10)
    return ",".join(f"{broker.host}:{broker.port}" for broker in cluster.brokers.values())


def _row(summary: EventSummary) -> list[str]:
    a = summary.adjustment
    title = f"{a.event.company}\n{a.event.action.type.replace('_', ' ')}\n{a.effective_date}"
    if a.package:
        effect = "\n+ ".join(f"{plain(weight)} {isin}" for isin, weight in Deliverable.parse(a.package).weights.items())
        terms = "strike and lot stay;\nnow on the package"
    else:
        effect = f"R = {a.ratio and plain(a.ratio)}" + (f"\nnew {a.event.new_isin}" if a.event.new_isin else "")
        one = min(
            (s for s in summary.series if s.is_option and not s.lepo), key=lambda series: series.key, default=None
        )
        terms = (
            f"strike {arrow(one.old_strike, one.strike)}\nlot {arrow(one.old_lot_size, one.lot_size)}" if one else ""
        )
        if one and one.version != one.old_version:
            terms += f"\nversion {arrow(one.old_version, one.version)}"
    cash = "\n".join(f"{grouped(units)} {currency}" for currency, units in summary.received.items())
    return [title, effect, terms, cash or "–", str(len(summary.cancellations))]
