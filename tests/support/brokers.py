"""Throwaway Apache Kafka, on loopback: in a container where Docker answers, else as local processes.

Run as a module, it serves one broker until interrupted.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.support.java import QUICK_JVM, ROOT, dependencies, free_port, has_java, wait_for

IMAGE = os.environ.get("EXDATE_TEST_KAFKA_IMAGE", "apache/kafka:4.1.0")
CLUSTER_ID = "exdate-test-kafka-000A"
NO_BROKER = "NO REAL KAFKA: these tests need a Docker engine, or Java 17 and Maven"


def settings(brokers):
    return {
        "process.roles": "broker,controller",
        "controller.listener.names": "CONTROLLER",
        "offsets.topic.replication.factor": brokers,
        "offsets.topic.num.partitions": 3,
        "transaction.state.log.replication.factor": brokers,
        "transaction.state.log.min.isr": min(brokers, 2),
        "transaction.state.log.num.partitions": 3,
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 1000,
        "auto.create.topics.enable": "false",
        "log.cleaner.enable": "false",
    }


def brokers_up(servers):
    try:
        return len(AdminClient({"bootstrap.servers": servers, "log_level": 0}).list_topics(timeout=0.5).brokers)
    except KafkaException:
        return 0


class LocalCluster:
    def __init__(self, brokers=1, *, port=None, extra=None, format_options=(), jvm=QUICK_JVM):
        self.folder = Path(tempfile.mkdtemp(prefix="exdate-kafka-"))
        self.ports = [port or free_port() for _ in range(brokers)]
        self.servers = ",".join(f"127.0.0.1:{port}" for port in self.ports)
        self.processes = {}
        self._extra, self._format_options = extra or {}, format_options
        self._java = [
            "java",
            *jvm,
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            "-cp",
            f"{dependencies(ROOT / 'deploy/kafka/pom.xml')}/*",
        ]

    def __enter__(self):
        controllers = [free_port() for _ in self.ports]
        try:
            for node in range(len(self.ports)):
                self._format(node, controllers)
                self.start(node)
            self.wait_until_up()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in list(self.processes):
            self.kill(node)
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self, node):
        with (self.folder / f"{node}.log").open("a") as log:
            command = [*self._java, "kafka.Kafka", self._config(node)]
            self.processes[node] = subprocess.Popen(command, stdout=log, stderr=log)

    def kill(self, node):
        process = self.processes.pop(node)
        process.kill()
        process.wait()

    def wait_until_up(self):
        def up():
            for node, process in self.processes.items():
                if process.poll() is not None:
                    raise RuntimeError(f"Kafka stopped:\n{(self.folder / f'{node}.log').read_text()[-3000:]}")
            return all(brokers_up(f"127.0.0.1:{port}") == len(self.ports) for port in self.ports)

        wait_for(up, "Kafka to start", 120)

    def _config(self, node):
        return self.folder / f"{node}.properties"

    def _format(self, node, controllers):
        extra = dict(self._extra)
        listeners = f"PLAINTEXT://127.0.0.1:{self.ports[node]}" + extra.pop("more.listeners", "")
        values = settings(len(self.ports)) | {
            "node.id": node,
            "log.dirs": self.folder / f"data-{node}",
            "listeners": f"{listeners},CONTROLLER://127.0.0.1:{controllers[node]}",
            "advertised.listeners": listeners,
            "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{port}" for n, port in enumerate(controllers)),
            "broker.session.timeout.ms": 4000,
            "broker.heartbeat.interval.ms": 500,
            "replica.lag.time.max.ms": 8000,
        }
        self._config(node).write_text("".join(f"{name}={value}\n" for name, value in (values | extra).items()))
        command = ["kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", self._config(node)]
        done = subprocess.run([*self._java, *command, *self._format_options], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-2000:]


class ContainerBroker:
    """Other containers on `network` reach it at kafka:19092."""

    def __init__(self, port=None, network=None):
        from testcontainers.core.container import DockerContainer

        port = port or free_port()
        self.servers = f"127.0.0.1:{port}"
        values = settings(1) | {
            "node.id": 1,
            "listeners": "PLAINTEXT://:9092,INTERNAL://:19092,CONTROLLER://:9093",
            "advertised.listeners": f"PLAINTEXT://{self.servers},INTERNAL://kafka:19092",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "inter.broker.listener.name": "INTERNAL",
            "controller.quorum.voters": "1@localhost:9093",
        }
        self._container = DockerContainer(IMAGE).with_kwargs(hostname="kafka")
        self._container.ports["9092/tcp"] = "127.0.0.1", port  # with_bind_ports would listen on every address.
        for name, value in values.items():
            self._container.with_env("KAFKA_" + name.upper().replace(".", "_"), str(value))
        if network:
            self._container.with_network(network).with_network_aliases("kafka")

    def __enter__(self):
        self._container.start()
        try:
            wait_for(lambda: brokers_up(self.servers), f"{IMAGE} to start", 120)
        except BaseException:
            print(self._container.get_logs(), file=sys.stderr)
            self._container.stop()
            raise
        return self

    def __exit__(self, *_):
        self._container.stop()


def docker_answers():
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except Exception:
        return False


def any_broker(port=None):
    """None if there can be none. EXDATE_TEST_KAFKA is `container` or `process` to insist on one kind."""
    wanted = os.environ.get("EXDATE_TEST_KAFKA")
    if wanted == "container" or (not wanted and docker_answers()):
        return ContainerBroker(port)
    return LocalCluster(port=port) if has_java() else None


@contextmanager
def stopped_by_sigterm():
    """Turns SIGTERM into an exit, so that brokers are cleaned up."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        yield
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    with stopped_by_sigterm(), any_broker(int(sys.argv[1])) or sys.exit(NO_BROKER) as broker:
        print(f"Kafka is at {broker.servers}. Ctrl-C stops it and deletes its data.", flush=True)
        signal.pause()
