"""Against release 1.2.0 itself, on real Kafka."""

import json
from contextlib import closing
from datetime import date
from functools import partial
from random import Random

import pytest

from tests.integration.conftest import go_without
from tests.integration.test_upgrade_from_1_1 import RESULTS, events_by, snapshot
from tests.support import build, released
from tests.support.deployment import Deployment
from tests.support.scenario import Scenario

pytestmark = pytest.mark.broker


@pytest.fixture
def old(broker, tmp_path):
    path = released.unpacked(tmp_path, "1.2.0") or go_without("NO HISTORY: this test needs a full clone")
    with closing(Deployment(broker.servers, tmp_path, create=False)) as kafka:
        kafka.released = partial(kafka.exdate, PYTHONPATH=path)
        kafka.released("topics", "create", "--partitions", 3)
        yield kafka


def waits(kafka):
    return [each["code"] for each in events_by(kafka.exdate, 1)["E1"]["waits"]]


def test_the_same_inputs_give_the_same_results(old, kafka):
    steps = [each for step in Scenario(Random(6), doubts=False, venue="XEUE").steps(90) for each in step]
    for side, exdate in ((old, old.released), (kafka, kafka.exdate)):
        for some in (steps[:60], steps[60:]):
            side.send(*some)
            exdate("run", "--until-idle")

    assert old.raw("payments")
    for topic in RESULTS:
        assert sorted(kafka.raw(topic), key=repr) == sorted(old.raw(topic), key=repr), topic
    assert kafka.raw("postings") == []


def test_what_it_paid_is_the_opening_balance_and_what_it_booked_by_hand_is_asked_about(old, tmp_path):
    old.released("topics", "create", "--require-approval", "--by", "Ann")
    old.send(build.event(), build.close()).released(*snapshot(tmp_path, A="2.5", HELD=""))
    old.released("run", "--until-idle")
    old.released("approve", "--event", "E1", "--digest", events_by(old.released, 1)["E1"]["digest"], "--by", "Bob")
    old.released("run", "--until-idle")
    old.released("acknowledge", "--event", "E1", "--by", "Bob", "--reason", "booked by hand")
    old.released("run", "--until-idle")
    paid = old.raw("payments")

    old.exdate("topics", "create")
    assert events_by(old.work().exdate)["E1"]["state"] == "applied"
    assert [(each.account, str(each.amount)) for each in old.records("opening-balance")] == [("A", "10.8")]
    assert (old.raw("payments"), old.raw("postings")) == (paid, [])
    assert "newer release" in old.released("run", "--until-idle", code=2).stderr

    old.exdate(*snapshot(tmp_path, A="2.5", HELD="2.5"))
    assert waits(old.work()) == ["changed_since_acknowledged"]
    booked = "--booked", "HELD=10.00", "--currency", "EUR"
    old.exdate("acknowledge", "--event", "E1", *booked, "--by", "Bob", "--reason", "as booked")
    old.work().approve_all().work().exdate("status")
    assert [(each.run, each.account, str(each.amount)) for each in old.records("postings")] == [(1, "HELD", "0.8")]
    old.exdate("audit")


def test_the_checks_begin_with_each_venues_latest_night(old):
    def book(day, lot_size):
        return [build.position(business_date=date(2024, 6, day), account=name, lot_size=lot_size) for name in "AB"]

    old.send(*book(10, 100), *book(11, 103), *book(12, 107)).released("run", "--until-idle")
    old.released("status")

    old.exdate("topics", "create")
    nights = json.loads(old.work().exdate("status", "--json", code=1).stdout)["nights"]
    assert [(each["date"], each["state"]) for each in nights] == [("2024-06-11", "break"), ("2024-06-12", "waiting")]
