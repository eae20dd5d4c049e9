"""One prefix on a real cluster, used as a user would: through the command, in processes of its own."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from uuid import uuid4

from confluent_kafka import TopicPartition

from exdate.consumers.log.interface import scan_all
from exdate.consumers.log.kafka_log import KafkaLog
from exdate.consumers.log.partitioning import Partitioning
from exdate.consumers.log.progress import Progress
from exdate.producers.connection import Connection
from exdate.producers.feed import Feed
from exdate.producers.publisher import Publisher
from exdate.producers.topics import create_topics
from exdate.schemas.errors import Unavailable
from exdate.schemas.topics import MODELS, UNPARTITIONED, Partition
from tests.support.java import free_port, wait_for
from tests.support.streams import WIRE, assert_as_adjust, records_of

EXDATE = [sys.executable, "-m", "exdate.cli"]
IMPATIENT = {"session.timeout.ms": 3000, "heartbeat.interval.ms": 300, "transaction.timeout.ms": 8000}


class RunningMember:
    def __init__(self, command, log_file, environment):
        self.log_file = log_file
        with log_file.open("a") as log:
            self.process = subprocess.Popen(command, stderr=log, stdout=log, env=environment)

    def events(self):
        lines = self.log_file.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{")]

    def wait_for(self, event):
        return wait_for(lambda: [line for line in self.events() if line["event"] == event], f"a log line {event!r}")[-1]

    def send_signal(self, number):
        self.process.send_signal(number)

    def stop(self, number=signal.SIGTERM):
        self.send_signal(number)
        return self.process.wait(90)


class Deployment:
    def __init__(self, servers, folder, *, partitions=4, create=True, properties=None, prefix=None):
        self.connection = Connection(servers, prefix or f"t{uuid4().hex[:8]}.", properties=properties or {})
        self.folder, self.members, self.sent = Path(folder), [], []
        self.environment = os.environ | {
            "EXDATE_BOOTSTRAP_SERVERS": servers,
            "EXDATE_TOPIC_PREFIX": self.connection.prefix,
        }
        if create:
            create_topics(self.connection, partitions)
        self.log, self.feed = KafkaLog(self.connection), Feed(self.connection)

    @property
    def partitioning(self):
        return Partitioning(self.log.partition_count("positions"), "murmur2")

    def close(self):
        for member in self.members:
            member.stop(signal.SIGKILL)
        self.feed.close()
        self.log.close()

    def exdate(self, *arguments, code=0, **environment):
        command = [*EXDATE, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, env=self.environment | environment, timeout=600)
        assert "Traceback" not in done.stderr, done.stderr
        assert code is None or done.returncode == code, done.stdout + done.stderr
        return done

    def start(self, *arguments, properties=IMPATIENT):
        name = self.folder / f"member-{uuid4().hex[:6]}"
        lines = [f"{key}={value}\n" for key, value in {**self.connection.properties, **properties}.items()]
        name.with_suffix(".properties").write_text("".join(lines))
        command = [*EXDATE, "run", "--metrics-port", "0", "--kafka-config", name.with_suffix(".properties"), *arguments]
        self.members.append(RunningMember(list(map(str, command)), name.with_suffix(".log"), self.environment))
        return self.members[-1]

    def console(self, *command):
        """Its process and its address, once it serves."""
        port, log = free_port(), self.folder / f"console-{uuid4().hex[:6]}.log"
        self.members.append(
            RunningMember([*EXDATE, *(command or ["console"]), "--port", str(port)], log, self.environment)
        )
        process = self.members[-1].process
        wait_for(lambda: "The console is at" in log.read_text() or process.poll() is not None, "the console", 120)
        assert process.poll() is None, log.read_text()
        return process, re.search(r"http://\S+", log.read_text())[0].removesuffix(".")

    def send(self, *inputs):
        self.sent += inputs
        for topic, records in records_of(inputs).items():
            self.feed.publish(topic, records)
        return self

    def send_raw(self, topic, partition, key, value):
        with closing(Publisher(self.connection, uuid4().hex)) as publisher, publisher.transaction():
            publisher.send(topic, partition, [key], [value])

    def send_and_abort(self, *inputs):
        producer, count = self.connection.producer(uuid4().hex), self.log.partition_count("positions")
        producer.init_transactions(30)
        producer.begin_transaction()
        for topic, records in records_of(inputs).items():
            for key, value in records:
                number = 0 if topic in UNPARTITIONED else self.connection.partition_of(key, count)
                producer.produce(self.connection.topic(topic), value, key, number)
        producer.flush(30)
        producer.abort_transaction(30)

    def age_out(self, topic, ends=None):
        ends = ends or self.log.ends(self.partitioning.of(topic))
        wanted = [TopicPartition(self.connection.topic(topic), p.number, end) for p, end in ends.items()]
        admin = self.connection.admin()
        for future in admin.delete_records(wanted).values():
            future.result()

    def work(self, *inputs):
        self.send(*inputs).exdate("run", "--until-idle")
        return self

    def approve_all(self):
        """Each event that waits for an approval."""
        for event in json.loads(self.exdate("status", "--json", code=None).stdout)["events"]:
            if event["awaits_approval"]:
                which = "--event", event["event_id"], "--digest", event["digest"]
                self.exdate("approve", *which, "--by", "Ann")
        return self

    def progress(self):
        return Progress.read(self.log)

    def wait_until_idle(self, seconds=90):
        def idle():
            try:
                return self.progress().is_idle
            except Unavailable:
                return False

        wait_for(idle, "the group to be idle", seconds)

    def raw(self, topic):
        partitions = [Partition(topic, number) for number in range(self.log.partition_count(topic))]
        batches = ((p, b) for p in partitions for b in scan_all(self.log, p))
        return [
            (p.number, key, value) for p, batch in batches for key, value in zip(batch.keys, batch.values, strict=True)
        ]

    def records(self, topic):
        return [WIRE.decode(topic, MODELS[topic], value) for _, _, value in self.raw(topic)]

    def assert_right(self):
        assert_as_adjust(self.log, self.sent)
        assert self.exdate("audit").stdout.splitlines()[-1].startswith("0 differences")
