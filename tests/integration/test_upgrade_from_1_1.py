"""Against release 1.1.0 itself, on real Kafka."""

import json
from contextlib import closing
from decimal import Decimal
from functools import partial
from random import Random

import pytest

from exdate.producers.feed import position_records
from tests.integration.conftest import go_without
from tests.support import build, released
from tests.support.deployment import Deployment
from tests.support.large_book import LargeBook
from tests.support.scenario import Scenario
from tests.support.streams import WIRE

pytestmark = pytest.mark.broker
RESULTS = ("adjusted-positions", "payments", "order-cancellations", "exceptions")
HEADER = (
    "business_date,account,venue,product,kind,expiry,strike,lot_size,underlying,currency,long,short,settlement_price"
)


@pytest.fixture
def old(broker, tmp_path):
    path = released.unpacked(tmp_path, "1.1.0") or go_without("NO HISTORY: this test needs a full clone")
    with closing(Deployment(broker.servers, tmp_path, create=False)) as kafka:
        kafka.released = partial(kafka.exdate, PYTHONPATH=path)
        kafka.released("topics", "create", "--partitions", 3)
        yield kafka


def snapshot(folder, **prices):
    lines = [
        f"2024-06-11,{account},XEUE,OPT,call,2027-12-17,30,100,{build.SHARE},EUR,10,0,{price}"
        for account, price in prices.items()
    ]
    (folder / "house.csv").write_text("\n".join([HEADER, *lines]))
    return "publish", "positions", folder / "house.csv", "--snapshot", "house"


def events_by(exdate, code=0):
    return {each["event_id"]: each for each in json.loads(exdate("status", "--json", code=code).stdout)["events"]}


def test_the_same_inputs_give_the_same_bytes(old, kafka):
    book = LargeBook(6000, 600, 1)
    steps = [each for step in Scenario(Random(4), doubts=False, venue="XEUE").steps(90) for each in step]
    for side, exdate in ((old, old.released), (kafka, kafka.exdate)):
        side.feed.publish("positions", position_records(book.rows, WIRE))
        side.send(*book.announcements(), *book.closes(), *book.orders(50), *steps[:60])
        exdate("run", "--until-idle")
        side.send(*book.closes("140", revision=1), *steps[60:])
        exdate("run", "--until-idle")

    for topic in RESULTS:
        assert sorted(kafka.raw(topic), key=repr) == sorted(old.raw(topic), key=repr) != [], topic
    theirs, ours = ([value[:-1] for *_, value in side.raw("adjustments")] for side in (old, kafka))
    assert ours == theirs, "only the arithmetic's number, in the last byte, differs"


def test_its_approvals_snapshots_and_acknowledgements_keep_their_force(old, tmp_path):
    old.released("topics", "create", "--require-approval", "--by", "Ann")
    old.released("expect-snapshots", "house", "--venue", "XEUE", "--from", "2024-01-01", "--by", "Ann")
    old.send(build.event(), build.close()).released(*snapshot(tmp_path, A="2.5", B="2.5", HELD=""))
    old.released("run", "--until-idle")
    old.released("approve", "--event", "E1", "--digest", events_by(old.released, 1)["E1"]["digest"], "--by", "Bob")
    old.released("run", "--until-idle")
    old.released("acknowledge", "--event", "E1", "--by", "Bob", "--reason", "booked by hand")
    old.released("run", "--until-idle")
    assert events_by(old.released)["E1"]["state"] == "applied"
    published = {topic: old.raw(topic) for topic in (*RESULTS, "adjustments")}

    old.exdate("topics", "create")
    event = events_by(old.work().exdate)["E1"]
    assert (event["state"], event["positions"], len(event["acknowledged"])) == ("applied", 2, 1)
    assert {topic: old.raw(topic) for topic in published} == published
    old.exdate("audit")

    old.exdate(*snapshot(tmp_path, A="2.5", HELD=""))
    assert [each["code"] for each in events_by(old.work().exdate, 1)["E1"]["waits"]] == ["cash_changed"]
    assert "newer release" in old.released("run", "--until-idle", code=2).stderr
    event = events_by(old.work(build.close("40", revision=1)).exdate, 1)["E1"]
    assert [str(each.amount) for each in old.records("payments") if each.account == "A"] == ["10.8"]
    old.exdate("approve", "--event", "E1", "--digest", event["digest"], "--by", "Bob")
    assert str(sum(each.amount for each in old.work().records("payments"))) == "-10.6"
    assert old.records("postings") == [], "what was booked by hand has no amounts"
    old.exdate("audit")


def test_what_it_planned_by_older_rules_stays_as_it_is_and_passes_the_audit(old):
    def on_share(number, **fields):
        about = {"isin": build.isin(number), "products": {f"O{number}": "option"}}
        return build.event(**{"event_id": f"E{number}", **about, **fields})

    def book(number, day="2024-06-11"):
        share = build.isin(number)
        return build.close(date=day, isin=share), build.position(
            business_date=day, product=f"O{number}", underlying=share
        )

    twins = on_share(1), on_share(1, event_id="TWIN", effective_date="2024-06-13", supersedes=["MISTYPED"])
    old.send(
        *twins, *book(1), *book(1, "2024-06-12"), on_share(2), *book(2), on_share(3), *book(3), on_share(4), *book(4)
    )
    old.released("run", "--until-idle")
    old.send(on_share(2, company="Reworded"), on_share(3, action=build.dividend("2")))
    old.send(on_share(4, revision=2, effective_date="2024-06-13"), *book(4, "2024-06-12"))
    old.released("run", "--until-idle")
    published = {topic: old.raw(topic) for topic in (*RESULTS, "adjustments")}

    old.exdate("topics", "create")
    old.exdate("audit")
    old.work(build.close(isin=build.isin(77))).exdate("audit")

    assert {topic: old.raw(topic) for topic in published} == published
    states = {name: each["state"] for name, each in events_by(old.exdate, 1).items()}
    assert states == {"E1": "applied", "TWIN": "applied", "E2": "due", "E3": "due", "E4": "applied"}
    assert events_by(old.work(on_share(2)).exdate, 1)["E2"]["state"] == "applied"
    old.exdate("audit")


def test_a_eurex_payment_that_it_rounded_per_contract_is_reversed_to_the_cent(old):
    dates = {"venue": "XEUR", "effective_date": "2026-06-10"}
    held = build.position(venue="XEUR", business_date="2026-06-09", long=10_000, settlement_price="2.51")
    old.send(build.event(**dates), build.close(date="2026-06-09"), held).released("run", "--until-idle")
    old.exdate("topics", "create")

    old.work(build.event(company="Reworded", **dates)).exdate("audit")
    assert [str(each.amount) for each in old.records("payments")] == ["10900"], "an upgrade alone moves no cash"
    old.work(build.event(revision=2, **dates)).exdate("audit")
    assert [str(each.amount) for each in old.records("payments")] == ["10900", "-10900", "10876.66"]


def test_each_figure_that_it_worked_out_in_another_way_stays_until_its_event_changes(old):
    def case(number, venue, action, position, **fields):
        share, product = build.isin(number), f"O{number}"
        kind = "future" if position.get("kind") == "future" else "option"
        event = build.event(
            action,
            event_id=f"E{number}",
            venue=venue,
            isin=share,
            products={product: kind},
            effective_date="2026-06-10",
            **fields,
        )
        usual = {"business_date": "2026-06-09", "venue": venue, "product": product, "underlying": share}
        return event, build.close(date="2026-06-09", isin=share), build.position(**usual | position)

    a_third = {"currency": "USD", "underlying": f"{build.isin(4)}:0.33333333"}
    cases = [
        case(1, "XEUE", build.dividend(), {}, published=[{"product": "O1", "new_lot_size": 180}]),
        case(2, "XEUR", {"type": "other"}, {"lot_size": "104.3"}, ratio="1"),
        case(3, "XNSE", build.dividend("1.02"), {"kind": "future", "strike": None, "settlement_price": "30"}),
        case(4, "OPRA", build.split(1, 300), a_third),
    ]
    refused = WIRE.encode("positions", cases[3][2].model_copy(update={"underlying": "USD:0", "strike": Decimal(5)}))
    old.send_raw("positions", old.connection.partition_of(b"A", 3), b"A", refused)
    old.send(*(each for inputs in cases for each in inputs)).released("run", "--until-idle")
    published = {topic: old.raw(topic) for topic in RESULTS}
    assert [each.code for each in old.records("exceptions") if each.severity == "held"] == ["invalid_record"]

    old.exdate("topics", "create")
    old.exdate("audit")
    old.work().exdate("audit")
    assert {topic: old.raw(topic) for topic in RESULTS} == published

    old.work(*(event.model_copy(update={"revision": 2}) for event, *_ in cases)).exdate("audit")
    new = old.records("adjusted-positions")[len(published["adjusted-positions"]) :]
    assert sorted(each.event_id for each in new) == ["E1", "E2", "E3", "E4"]
    assert sum(each.amount for each in old.records("payments") if each.event_id == "E1") == 0


def test_its_input_topics_are_given_the_brokers_clock(old):
    assert "exdate topics create" in old.exdate("run", "--until-idle", code=2).stderr
    assert "positions: its records now take the broker's time" in old.exdate("topics", "create").stdout
    assert "LogAppendTime" not in old.exdate("run", "--until-idle").stderr
