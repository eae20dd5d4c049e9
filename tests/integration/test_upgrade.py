"""Against release 1.0.0 itself, on real Kafka."""

import json
from contextlib import closing
from datetime import date, timedelta
from functools import partial
from io import BytesIO
from random import Random

import fastavro
import pytest
from fastavro.schema import fingerprint, to_parsing_canonical_form

from exdate.producers.feed import position_records
from tests.integration.conftest import go_without
from tests.support import build, firm, released
from tests.support.deployment import Deployment
from tests.support.large_book import LargeBook
from tests.support.scenario import Scenario
from tests.support.streams import WIRE

pytestmark = pytest.mark.broker
RESULTS = ("adjusted-positions", "payments", "order-cancellations", "exceptions")
PAST = {"last_cum_date": "2024-03-05", "effective_date": "2024-03-06"}


@pytest.fixture
def old(broker, tmp_path):
    path = released.unpacked(tmp_path) or go_without("NO HISTORY: this test needs a full clone")
    with closing(Deployment(broker.servers, tmp_path, create=False)) as kafka:
        kafka.released = partial(kafka.exdate, PYTHONPATH=path)
        assert "journal" not in kafka.released("topics", "create", "--partitions", 3).stdout
        yield kafka


def as_released(folder, topic, value):
    """Read with nothing but fastavro and the release's own schema."""
    schema = fastavro.parse_schema(json.loads((folder / f"exdate/schemas/avro/{topic}.avsc").read_text()))
    assert value[2:10].hex() == fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO")
    return fastavro.schemaless_reader(BytesIO(value[10:]), schema)


def test_the_same_inputs_give_the_same_bytes(old, kafka, tmp_path):
    (tmp_path / "firm.avsc").write_text(json.dumps(firm.SCHEMA))
    book, run = LargeBook(6000, 60, 1), ("run", "--until-idle", "--writer-schemas", tmp_path / "firm.avsc")
    # A position at another venue is now held or warned of, on purpose. So is a close far from its future.
    steps = [
        each
        for step in Scenario(Random(4), doubts=False, venue="XEUE").steps(90)
        for each in step
        if getattr(each, "venue", "") != "XMON"
    ]
    for side, exdate in ((old, old.released), (kafka, kafka.exdate)):
        side.feed.publish("positions", position_records(book.rows[:3000], WIRE))
        side.feed.publish("positions", firm.position_records(book.rows[3000:]))
        side.send_raw("positions", 0, b"A", b"junk")
        side.send(*book.announcements(), *book.closes(), *book.orders(50), *steps[:60])
        exdate(*run)
        side.send(*book.closes("140", revision=1), *steps[60:])
        exdate(*run)

    for topic in RESULTS:
        theirs, ours = (
            sorted((n, v) for n, _, v in side.raw(topic) if b"doubtful_close" not in v) for side in (old, kafka)
        )
        assert ours == theirs and ours, topic
    theirs, ours = ([value[:-1] for *_, value in side.raw("adjustments")] for side in (old, kafka))
    assert ours == theirs, "only the arithmetic's number, in the last byte, differs"


def test_its_topics_go_on_after_topics_create(old):
    share, paid_then = build.OTHER_SHARE, build.position(business_date="2024-03-05", underlying=build.OTHER_SHARE)
    old.send(build.event(event_id="PAST", isin=share, **PAST), build.close(date="2024-03-05", isin=share), paid_then)
    old.released("run", "--until-idle")
    old.age_out("positions")
    with_cash = build.position(account="REFUSED", underlying=f"{build.SHARE}:1+EUR:2")
    old.send(
        build.event(), build.close(), with_cash, build.order(), *(build.position(account=f"A{n}") for n in range(9))
    )
    old.released("run", "--until-idle")

    assert "run `exdate topics create`" in old.exdate("run", "--until-idle", code=2).stderr
    old.exdate("topics", "create")
    old.exdate("audit")
    status = json.loads(old.work().exdate("status", "--json").stdout)
    assert [(each["state"], each["positions"]) for each in status["events"]] == [("applied", 1), ("applied", 9)]
    assert status["open_exceptions"] == [{"severity": "held", "code": "invalid_record", "count": 1}]

    old.work(build.close("40", revision=1), paid_then).exdate("audit")
    assert sum(each.amount for each in old.records("payments")) * 10 == 108 - 9 * 106
    assert "REFUSED" not in {each.account for each in old.records("adjusted-positions")}
    read = {topic: [as_released(old.folder, topic, value) for *_, value in old.raw(topic)] for topic in RESULTS}
    assert all(read.values()) and sum(each["amount"] for each in read["payments"]) * 10 == 108 - 9 * 106
    assert "newer release" in old.released("run", "--until-idle", code=2).stderr


@pytest.mark.parametrize("has_run", [False, True])
def test_it_cannot_pay_on_topics_that_require_approval(old, has_run):
    if has_run:
        old.released("run", "--until-idle")
    old.exdate("topics", "create", "--require-approval")
    old.send(build.event(), build.close(), build.position()).released("run", "--until-idle", code=2)
    assert old.work().raw("payments") == []


def test_with_its_offsets_lost_a_day_whose_first_payment_has_aged_out_is_not_paid_again(old):
    old.send(build.event(), build.close(), build.position()).released("run", "--until-idle")
    for topic in ("positions", "adjusted-positions", "payments"):
        old.age_out(topic)
    old.send(*(build.position(account=f"B{n}") for n in range(9))).released("run", "--until-idle")
    admin = old.connection.admin()
    admin.delete_consumer_groups([old.connection.group_id])[old.connection.group_id].result()
    old.exdate("topics", "create")
    prefix = f"r{old.connection.prefix}"
    assert "nothing to book" in old.exdate("replay", "--to-prefix", prefix).stdout
    with closing(Deployment(old.connection.bootstrap_servers, old.folder, create=False, prefix=prefix)) as new:
        assert new.work(build.position()).raw("payments") == []


def test_far_future_dates_that_filled_its_note_close_no_day_that_has_yet_to_come(old):
    old.send(build.position(business_date="2024-01-05")).released("run", "--until-idle")
    old.age_out("positions")
    far = (build.position(business_date=date(2090, 1, 1) + timedelta(days)) for days in range(400))
    old.send(*far, build.event(), build.close()).released("run", "--until-idle")
    old.exdate("topics", "create")
    assert "the positions of 2024-06-11" in old.work().exdate("status", "--json", code=1).stdout
    assert [str(each.amount) for each in old.work(build.position()).records("payments")] == ["10.8"]
