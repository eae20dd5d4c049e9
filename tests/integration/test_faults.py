"""Corrections and faults on real Kafka. `make chaos` mixes the same faults at scale."""

import signal
from contextlib import closing
from random import Random

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions

from exdate.schemas.topics import MODELS, UNPARTITIONED
from tests.support import build
from tests.support.deployment import IMPATIENT, Deployment
from tests.support.java import wait_for
from tests.support.scenario import Scenario
from tests.support.streams import records_of

pytestmark = pytest.mark.broker
SEED = 4
PAID = (build.event(), build.close())


def book(size, **fields):
    return [build.position(account=f"A{number}", long=number + 1, **fields) for number in range(size)]


def test_every_kind_of_correction_across_restarts(kafka):
    steps = Scenario(Random(SEED)).steps(90)
    for start in range(0, 90, 18):
        kafka.work(*(record for step in steps[start : start + 18] for record in step)).assert_right()

    assert any(payment.retracted for payment in kafka.records("payments"))


def test_sending_everything_again_produces_nothing_at_all(kafka):
    inputs = [*PAID, *book(20), build.order()]
    outputs = ("adjustments", "adjusted-positions", "payments", "order-cancellations", "exceptions")
    before = [kafka.work(*inputs).raw(topic) if topic == outputs[0] else kafka.raw(topic) for topic in outputs]

    kafka.work(*inputs)
    assert [kafka.raw(topic) for topic in outputs] == before


def test_a_member_killed_in_the_middle_of_a_rescan_resumes_it(kafka):
    kafka.work(*PAID, *book(900))
    member = kafka.send(build.close("40", revision=1)).start("--batch-size", 5, "--instance", "one")
    wait_for(lambda: any(note.rescan for note in kafka.progress().notes.values()), "a rescan")
    member.stop(signal.SIGKILL)
    kafka.send(build.close("50", revision=2)).start("--instance", "one")
    kafka.wait_until_idle()

    kafka.assert_right()


def test_a_member_frozen_past_its_session_pays_nothing_when_it_wakes(kafka):
    frozen = kafka.send(*PAID, *book(900)).start("--batch-size", 5)
    wait_for(lambda: sum(line["event"] == "committed" for line in frozen.events()) > 5, "work to begin")
    frozen.send_signal(signal.SIGSTOP)
    successor = kafka.start()
    kafka.wait_until_idle()
    frozen.send_signal(signal.SIGCONT)
    wait_for(lambda: sum(line["event"] == "assigned" for line in frozen.events()) > 1, "it to learn its fate")
    assert successor.stop() == 0
    kafka.send(build.position(account="LATE")).wait_until_idle()

    assert len(kafka.records("payments")) == 901
    kafka.assert_right()


def test_an_aborted_upstream_transaction_counts_for_nothing(kafka):
    kafka.send(*PAID, *book(5)).send_and_abort(build.close("99", revision=5), *book(9, revision=5, short=3))

    kafka.work().assert_right()


def test_an_open_upstream_transaction_is_waited_for_and_holds_up_no_audit(kafka):
    kafka.work(*PAID, *book(3))
    producer, late = kafka.connection.producer("slow"), build.position(account="SLOW")
    producer.init_transactions(30)
    producer.begin_transaction()
    ((key, value),) = records_of([late])["positions"]
    producer.produce(kafka.connection.topic("positions"), value, key, kafka.connection.partition_of(key, 3))
    producer.flush(30)
    member = kafka.start("--until-idle")
    member.wait_for("assigned")
    assert "yet to handle" in kafka.exdate("audit").stdout
    assert member.process.poll() is None
    producer.commit_transaction(30)

    assert member.process.wait(60) == 0
    assert "SLOW" in {payment.account for payment in kafka.records("payments")}


def test_a_full_producer_queue_only_slows_the_member(kafka):
    member = kafka.send(*PAID, *book(2000)).start(
        "--until-idle", properties=IMPATIENT | {"queue.buffering.max.messages": 70}
    )

    assert member.process.wait(120) == 0
    assert not [line for line in member.events() if line["event"] == "paused"]
    kafka.assert_right()


def add_partitions(kafka, topics, count):
    admin = kafka.connection.admin()
    for future in admin.create_partitions([NewPartitions(kafka.connection.topic(t), count) for t in topics]).values():
        future.result()
    wait_for(lambda: all(kafka.log.partition_count(topic) == count for topic in topics), "the new partitions")


def replayed(kafka, *arguments):
    prefix = f"re{kafka.connection.prefix}"
    kafka.exdate("replay", "--to-prefix", prefix, *arguments)
    rebuilt = Deployment(kafka.connection.bootstrap_servers, kafka.folder, create=False, prefix=prefix)
    rebuilt.sent = kafka.sent
    return closing(rebuilt)


def test_added_partitions_stop_a_running_member_and_a_replay_recovers(kafka):
    member = kafka.send(*PAID, *book(30)).start()
    kafka.wait_until_idle()
    add_partitions(kafka, ["positions"], 5)
    kafka.feed.close()
    kafka.send(*book(30, short=50))

    assert member.process.wait(90) == 2
    assert "positions has 5 partitions, not 3" in member.wait_for("refused")["cause"]
    assert "exdate replay" in kafka.exdate("run", code=2).stderr
    assert kafka.raw("exceptions") == []
    with replayed(kafka) as rebuilt:
        rebuilt.assert_right()
        for side, name in ((kafka, "old"), (rebuilt, "new")):
            side.exdate("export", "--out", kafka.folder / name)
    assert "net_contracts" in kafka.exdate("reconcile", kafka.folder / "new", kafka.folder / "old", code=1).stdout


def test_growing_every_topic_alike_is_refused_too(kafka):
    kafka.work(*PAID, *book(3))
    add_partitions(kafka, [topic for topic in MODELS if topic not in UNPARTITIONED], 6)

    assert "had 3 partitions and now have 6" in kafka.exdate("run", code=2).stderr


def test_lost_offsets_are_refused_rather_than_paid_again(kafka):
    kafka.work(*PAID, *book(6))
    admin = kafka.connection.admin()
    admin.delete_consumer_groups([kafka.connection.group_id])[kafka.connection.group_id].result()

    refusal = kafka.exdate("run", "--until-idle", code=2).stderr
    assert "would pay twice" in refusal
    assert "exdate replay --to-prefix" in refusal
    assert len(kafka.records("payments")) == 6
    with replayed(kafka, "--partitions", 2) as rebuilt:
        rebuilt.assert_right()
        assert "already hold records" in kafka.exdate("replay", "--to-prefix", rebuilt.connection.prefix, code=2).stderr


def test_input_that_aged_out_unread_is_refused(kafka):
    kafka.work(*PAID).send(*book(6)).age_out("positions")

    assert "deleted before they were handled" in kafka.exdate("run", "--until-idle", code=2).stderr


def test_a_correction_beyond_retention_is_an_exception(kafka):
    kafka.work(*PAID, build.position()).age_out("positions")
    kafka.work(build.close("40", revision=1))

    assert [record.code for record in kafka.records("exceptions")] == ["beyond_retention"]
    assert len(kafka.records("payments")) == 1
    assert "aged out: 2024-06-11" in kafka.exdate("audit").stdout


def test_a_replay_finds_aged_out_closes_in_the_adjustments(kafka):
    kafka.work(*PAID, *book(4)).age_out("prices")

    with replayed(kafka) as rebuilt:
        rebuilt.assert_right()


@pytest.mark.parametrize(
    ("topic", "setting", "value", "cause"),
    [
        ("positions", "cleanup.policy", "compact", "is compacted"),
        ("adjustments", "retention.ms", "86400000", "for ever"),
    ],
)
def test_unsafe_topic_settings_are_refused_at_start(kafka, topic, setting, value, cause):
    entry, admin = ConfigEntry(setting, value, incremental_operation=AlterConfigOpType.SET), kafka.connection.admin()
    resource = ConfigResource("topic", kafka.connection.topic(topic), incremental_configs=[entry])
    admin.incremental_alter_configs([resource])[resource].result()

    assert cause in kafka.exdate("run", "--until-idle", code=2).stderr
