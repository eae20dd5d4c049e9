"""The short form of `make chaos`: one broker, and each kind of fault once."""

import csv
import time
from contextlib import closing

import pytest

from exdate.schemas.topics import Partition
from tests.chaos.lost_marker import work_and_lose_a_commit_marker
from tests.chaos.operator import abort_hanging
from tests.chaos.run import chaos
from tests.support import build
from tests.support.brokers import LocalCluster
from tests.support.deployment import IMPATIENT, Deployment
from tests.support.java import wait_for


@pytest.mark.local_broker
@pytest.mark.storm
@pytest.mark.timeout(600)
def test_nothing_is_lost_duplicated_or_wrong(java):
    verdict = chaos(1, brokers=1, positions=10_000, faults=9)

    assert not +verdict.counts
    assert verdict.audit["differences"] == []
    assert verdict.passed


@pytest.mark.local_broker
def test_nothing_is_committed_on_top_of_a_transaction_whose_abort_was_lost(java, tmp_path):
    """The broker is killed with a transaction open, and aborts it as it starts, before it can write the markers."""
    settings = IMPATIENT | {"transaction.timeout.ms": 3000}
    with (
        LocalCluster() as cluster,
        closing(Deployment(cluster.servers, tmp_path, partitions=1, properties=settings)) as kafka,
    ):
        kafka.work(build.event(), build.close())
        producer = kafka.connection.producer(f"{kafka.connection.prefix}member-one")
        producer.init_transactions(30)
        producer.begin_transaction()
        producer.produce(kafka.connection.topic("payments"), b"aborted", b"A", 0)
        producer.flush(30)
        cluster.kill(0)
        del producer
        time.sleep(3)
        cluster.start(0)
        cluster.wait_until_up()
        member, payments = kafka.send(build.position()).start("--instance", "one"), Partition("payments", 0)
        wait_for(lambda: kafka.log.hanging([payments]) or kafka.log.stable_ends([payments])[payments], "its fate", 90)

        if kafka.log.hanging([payments]):
            assert "still open at offset 0" in member.wait_for("paused")["cause"]
            (tmp_path / "client").write_text("transaction.timeout.ms=3000")
            status = kafka.exdate("status", "--kafka-config", tmp_path / "client", code=1).stdout
            assert "a transaction on payments[0] has been open" in status
            assert abort_hanging(cluster.servers, [(kafka.connection.topic("payments"), 0)])
        kafka.wait_until_idle()
        assert [str(payment.amount) for payment in kafka.records("payments")] == ["10.8"]


@pytest.mark.local_broker
def test_a_replay_mends_a_lost_payment_that_has_been_reversed_since(java, tmp_path):
    with LocalCluster() as cluster, closing(Deployment(cluster.servers, tmp_path, partitions=1)) as kafka:
        assert work_and_lose_a_commit_marker(kafka.send(build.event(), build.close(), build.position()))
        assert (len(kafka.records("adjusted-positions")), kafka.records("payments")) == (1, [])
        booked = sum(payment.amount for payment in kafka.work(build.close("40", revision=1)).records("payments"))

        kafka.exdate("audit", code=1)
        kafka.exdate("replay", "--to-prefix", f"r{kafka.connection.prefix}", "--out", tmp_path)

        (difference,) = csv.DictReader((tmp_path / "differences.csv").read_text().splitlines())
        assert (str(booked), difference["amount"]) == ("-21.4", "10.80")
