"""`exdate demo`: runs five real events through topics and the service."""

import logging
from argparse import Namespace
from collections.abc import Iterable
from contextlib import ExitStack, closing
from importlib.resources import as_file, files
from threading import Thread
from uuid import uuid4

from confluent_kafka import Producer

from ..consumers.log.interface import Committed
from ..consumers.log.kafka_log import KafkaLog
from ..consumers.readers.export import export
from ..engine.results import EventResults, Results
from ..engine.rulebook import Rulebook
from ..files.reading.options import ReadOptions
from ..files.summary import arrow, grouped
from ..producers.connection import Connection
from ..producers.feed import Feed
from ..producers.topics import create_topics
from ..schemas.deliverable import Deliverable
from ..schemas.fields import plain
from ..schemas.topics import MODELS, Partition
from ..schemas.wire import REGISTERED
from .kafka import connect, registry_of, wire_of
from .loading import load
from .provision import begin_runs
from .publish import send
from .run import joined, log_as_json
from .terminal import note, print_table

_FILES = ("positions.csv", "orders.csv", "open-interest.csv", "prices.csv", "events.json")


class _InProcessLog(KafkaLog):
    """A log that is handed the only member's offsets, since the in-process cluster forgets transactional ones."""

    def __init__(self, connection: Connection, places: dict[Partition, Committed]) -> None:
        super().__init__(connection)
        self._places = places

    def committed(self, partitions: Iterable[Partition]) -> dict[Partition, Committed]:
        return {partition: self._places[partition] for partition in partitions if partition in self._places}

    last_committed = committed


class _Demo:
    """One member, on real Kafka or on an in-process cluster."""

    def __init__(self, options: Namespace, stack: ExitStack) -> None:
        self.is_on_real_kafka = bool(options.bootstrap_servers or options.kafka_config)
        options.topic_prefix = options.topic_prefix or f"exdate-demo-{uuid4().hex[:8]}."
        if not self.is_on_real_kafka:
            options.bootstrap_servers = _in_process_cluster(options.topic_prefix, stack)
        self.connection = connect(options)
        if self.is_on_real_kafka:
            create_topics(self.connection)
        if registry := registry_of(options, self.connection):
            for name in REGISTERED:
                registry.register(name)
        self.wire = wire_of(options, self.connection)
        self.member = stack.enter_context(joined(self.connection, self.wire, Rulebook.standard()))
        self._places: dict[Partition, Committed] = {}

    def new_log(self) -> KafkaLog:
        return KafkaLog(self.connection) if self.is_on_real_kafka else _InProcessLog(self.connection, self._places)

    def publish(self, name: str, what: str = "") -> None:
        with as_file(files(__package__) / "demo_data" / name) as path:
            file = load(what or path.stem, path, ReadOptions(), self.wire)
        with closing(Feed(self.connection)) as topics:
            send(topics, [file], lambda *_: None)

    def work(self, *, until_idle: bool) -> None:
        def when_at_rest() -> bool:
            self._places.update(self.member.places())
            return until_idle and (not self.is_on_real_kafka or self.member.group_is_idle())

        self.member.run(until=when_at_rest)


def demo(options: Namespace) -> bool:
    """Publishes the demo's files, runs one member and shows its results. Returns whether anything is held."""
    log_as_json(logging.WARNING)
    with ExitStack() as stack:
        running = _Demo(options, stack)
        through = "Kafka" if running.is_on_real_kafka else "an in-process Kafka"
        note(f"sending five real events and a made-up book through {through}")
        for name in _FILES:
            running.publish(name)
        if options.console:
            _serve_a_night(running, options)
            return False
        running.work(until_idle=True)
        results = export(stack.enter_context(closing(running.new_log())), running.wire)
    _show(results)
    if running.is_on_real_kafka:
        print(f"The topics are still there; use --topic-prefix {options.topic_prefix} to look at them.")
    return bool(results.held)


def _serve_a_night(running: _Demo, options: Namespace) -> None:
    """Volkswagen's dividend is paid on a mistyped close. The next book shows it, and the right close has come."""
    from ..console.access import OneOperator
    from .console import serve

    running.publish("night-wrong-close.csv", "prices")
    running.publish("night-positions.csv", "positions")
    running.work(until_idle=True)
    with closing(running.new_log()) as log:
        begin_runs(running.connection, log, running.wire, "The demo")
    running.publish("night-right-close.csv", "prices")
    running.work(until_idle=True)
    print("Volkswagen's dividend was paid on a mistyped close, and the next morning's book shows it as a break.")
    print("Approving the right close makes a payment run. One position has no price, and is held.")
    working = Thread(target=running.work, kwargs={"until_idle": False})
    working.start()
    try:
        serve(options, running.connection, running.new_log, OneOperator("Demo operator"))
    finally:
        running.member.stop()
        working.join()


def _show(results: Results) -> None:
    headings = "Event", "Ratio or package", "Old → new terms", "Cash moved>", "Orders\ncancelled>"
    print_table(headings, map(_row, results.by_event()), spaced=True)
    positions = sum(len(group.rows) for group in results.positions)
    payments = sum(len(group.rows) for group in results.payments)
    print(
        f"\n{positions} positions adjusted, {payments} payments, "
        f"{len(results.cancellations)} orders cancelled, {results.held} held."
    )


def _in_process_cluster(prefix: str, stack: ExitStack) -> str:
    """Starts a mock cluster with our topics, and returns its address.

    librdkafka's mock cluster lives as long as the client that started it, and makes topics when asked for them.
    """
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    stack.callback(host.flush, 0)
    for topic in MODELS:
        cluster = host.list_topics(prefix + topic, timeout=10)
    return ",".join(f"{broker.host}:{broker.port}" for broker in cluster.brokers.values())


def _row(results: EventResults) -> list[str]:
    adjustment = results.adjustment
    event = adjustment.event
    title = f"{event.company}\n{event.action.type.replace('_', ' ')}\n{adjustment.effective_date}"
    if adjustment.package:
        weights = Deliverable.parse(adjustment.package).weights
        effect = "\n+ ".join(f"{plain(weight)} {isin}" for isin, weight in weights.items())
        terms = "strike and lot stay;\nnow on the package"
    else:
        effect = f"R = {plain(adjustment.ratio) if adjustment.ratio else None}"
        if event.new_isin:
            effect += f"\nnew {event.new_isin}"
        terms = _terms_of_first_option(results)
    cash = "\n".join(f"{grouped(each.to_accounts)} {each.currency}" for each in results.sums.cash())
    return [title, effect, terms, cash or "–", str(len(results.cancellations))]


def _terms_of_first_option(results: EventResults) -> str:
    options = [each.outcome.legs[0].series for each in results.changes if each.old.is_option and not each.old.lepo]
    if not options:
        return ""
    first = min(options, key=lambda series: series.key)
    terms = f"strike {arrow(first.old_strike, first.strike)}\nlot {arrow(first.old_lot_size, first.lot_size)}"
    if first.version != first.old_version:
        terms += f"\nversion {arrow(first.old_version, first.version)}"
    return terms
