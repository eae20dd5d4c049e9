"""The night's operator: approves what is pending, and answers a hanging transaction as the runbook says."""

import json
import subprocess
import threading
from collections import Counter
from contextlib import closing, suppress
from datetime import UTC, datetime

from exdate.consumers.log.kafka_log import KafkaLog
from exdate.consumers.readers.deciding import Decider
from exdate.consumers.readers.status import Overview
from exdate.producers.feed import Feed, decision_record
from exdate.schemas.decisions import Approval
from exdate.schemas.errors import ExdateError
from exdate.schemas.topics import DECISION_LOG
from tests.support.java import QUICK_JVM, ROOT, dependencies
from tests.support.streams import WIRE

OFFSETS_PARTITIONS = 3
_STILL_OPEN = ("Ongoing", "PrepareCommit", "PrepareAbort", "PrepareEpochFence")


def kafka_tool(name, servers, *arguments):
    jars = f"{dependencies(ROOT / 'tests/support/kafka-tools/pom.xml')}/*"
    command = ["java", *QUICK_JVM, "-cp", jars, f"org.apache.kafka.tools.{name}", "--bootstrap-server", servers]
    return subprocess.run([*command, *map(str, arguments)], capture_output=True, text=True, timeout=120)


def kafka_transactions(servers, *arguments):
    """Apache Kafka's kafka-transactions.sh. Gives the rows of its table."""
    done = kafka_tool("TransactionsCommand", servers, *arguments)
    if done.returncode:
        raise ExdateError(done.stderr[-500:])
    heading, *rows = [line.split() for line in done.stdout.splitlines() if line.strip()] or [[]]
    return [dict(zip(heading, row, strict=True)) for row in rows]


def abort_hanging(servers, partitions):
    """Only a transaction that its coordinator no longer holds to be open. Gives what it aborted."""
    found = [
        (topic, number, row)
        for topic, number in partitions
        for row in kafka_transactions(servers, "describe-producers", "--topic", topic, "--partition", number)
        if row["CurrentTransactionStartOffset"] != "None"
    ]
    states = {row["ProducerId"]: row["TransactionState"] for row in kafka_transactions(servers, "list")}
    hanging = [each for each in found if states.get(each[2]["ProducerId"]) not in _STILL_OPEN]
    for topic, number, row in hanging:
        offset = row["CurrentTransactionStartOffset"]
        with suppress(ExdateError):  # It has ended by itself meanwhile.
            kafka_transactions(servers, "abort", "--topic", topic, "--partition", number, "--start-offset", offset)
    return [(topic, number, states.get(row["ProducerId"])) for topic, number, row in hanging]


def approvals_for(overview, status):
    """For each event that waits. One with no day waits for nobody, and is released so that the result is `adjust`'s."""
    decider, history = Decider(overview, status), overview.history
    for event in status.events:
        group = history.group(event.key)
        if event.awaits_approval:
            with suppress(ExdateError):
                yield decider.approval(event.key, event.digest)
        elif not event.is_behind and event.key in history.approvable(group):
            yield Approval(**event.key._asdict(), digest=history.digest(group))


class Operator(threading.Thread):
    def __init__(self, connection, diary):
        super().__init__(daemon=True)
        self.alarms = Counter()
        self._connection, self._diary, self._closing = connection, diary, threading.Event()

    def close(self):
        self._closing.set()
        self.join()

    def run(self):
        with closing(KafkaLog(self._connection)) as log:
            overview = Overview(log, WIRE)
            while not self._closing.wait(1):
                try:
                    self._look(overview.status(datetime.now(UTC)), overview)
                except ExdateError as fault:
                    self._write(str(fault))

    def describe_the_group(self):
        for what in ("--state", "--members"):
            arguments = self._connection.bootstrap_servers, "--describe", "--group", self._connection.group_id, what
            self._write(kafka_tool("consumer.group.ConsumerGroupCommand", *arguments).stdout)

    def _look(self, status, overview):
        connection = self._connection
        hanging = [(connection.topic(each.topic), each.number) for each in status.hanging]
        if any("offsets of the group are held" in problem for problem in status.problems):
            hanging += [("__consumer_offsets", number) for number in range(OFFSETS_PARTITIONS)]
        if hanging:
            self._write(status.problems)
            self._write(aborted := abort_hanging(connection.bootstrap_servers, hanging))
            self.alarms["hanging transaction"] += bool(aborted)
        if status.progress.lag()[DECISION_LOG]:
            return
        with closing(Feed(connection, "decide")) as feed:
            for approval in filter(None, approvals_for(overview, status)):  # Each reads a whole book, so none waits.
                feed.publish("decisions", [decision_record(approval, "operator", datetime.now(UTC))])

    def _write(self, what):
        with self._diary.open("a") as file:
            print(json.dumps([datetime.now(UTC).isoformat(), what]), file=file)
