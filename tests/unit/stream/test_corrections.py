"""Exactly which records each correction publishes."""

import json
from datetime import timedelta
from decimal import Decimal

import pytest
from fastavro import parse_schema

from exdate.consumers.log.interface import Committed
from exdate.engine import ExdateError, Rulebook
from exdate.schemas.avro_schemas import schema_text, single_object_header, write_avro
from exdate.schemas.topics import Partition
from exdate.schemas.wire import Wire
from tests.support import build
from tests.support.build import OTHER_SHARE, close, event, order, position
from tests.support.streams import WIRE, MemoryService

OUTPUTS = ("adjusted-positions", "payments", "order-cancellations", "exceptions")
POSITIONS = Partition("positions", 0)


@pytest.fixture(params=["running", "restarted"])
def paid(request):
    """A service that has paid 10.80 and cancelled one order."""
    service = MemoryService().work(event(), close(), position(), order())
    assert [len(service.new(topic)) for topic in OUTPUTS] == [1, 1, 1, 0]
    yield service.restart() if request.param == "restarted" else service
    service.assert_right()


def news(service):
    """For each output topic, + for a new record and - for a retraction."""
    return ["".join("+-"[record.retracted] for record in service.new(topic)) for topic in OUTPUTS]


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ([event(), close(), position(), order()], ["", "", "", ""]),
        ([event(revision=2, company="Renamed"), close(revision=3), position(revision=4)], ["", "", "", ""]),
        ([event(build.dividend("9"), revision=0)], ["", "", "", ""]),
        ([close("40")], ["+", "-+", "", ""]),
        ([event(build.dividend("2"), revision=2)], ["+", "-+", "", ""]),
        ([event(revision=2, withdrawn=True)], ["-", "-", "-", ""]),
        ([event(revision=2, effective_date="2024-06-19")], ["-", "-", "-", ""]),
        ([event(event_id="E2", supersedes=["E1"])], ["+", "-+", "+", ""]),
        ([event(build.dividend("2"))], ["", "", "", "++"]),
        ([position(long=7, revision=1), position(long=99)], ["+", "-+", "", ""]),
        ([position(long=12, short=2)], ["+", "", "", ""]),
        ([position(long=0)], ["-", "-", "", ""]),
        ([build.open_interest("OPT", 0)], ["-", "-", "", "+"]),
    ],
    ids=[
        *("repeat", "same figures", "stale revision", "close corrected", "revised", "withdrawn", "moved", "superseded"),
        *("conflict", "restated", "same net", "zeroed", "late open interest"),
    ],
)
def test_a_correction_publishes_only_the_difference(paid, inputs, expected):
    assert news(paid.work(*inputs)) == expected


def test_a_payment_is_reversed_and_reissued_under_one_payment_id(paid):
    reversal, reissue = paid.work(close("40")).new("payments")
    assert (reversal.amount, reissue.amount) == (Decimal("-10.8"), Decimal("-10.6"))
    assert reversal.payment_id == reissue.payment_id
    assert reversal.entry_id != reissue.entry_id


def test_a_retracted_cancellation_warns_that_the_order_may_be_gone(paid):
    assert "may already be gone" in paid.work(event(revision=2, withdrawn=True)).new("order-cancellations")[0].warning


def test_a_wait_is_raised_once_and_cleared_when_the_close_comes():
    service = MemoryService().work(event(), position(), position(account="B"))
    assert news(service) == ["", "", "", "+"]
    assert news(service.restart().work(close())) == ["++", "++", "", "-"]


def test_an_event_may_come_after_its_close_and_its_book():
    service = MemoryService().work(position(), order(), close())
    assert news(service.work(event())) == ["+", "+", "+", ""]


def test_a_stale_row_in_an_unlisted_product_is_known_to_be_stale():
    newer = position(product="WEEKLY", underlying=build.OTHER_SHARE, revision=2)
    service = MemoryService().work(event(), close(), newer)
    assert news(service.work(position(product="WEEKLY", revision=1))) == ["", "", "", ""]


def test_a_restart_with_nothing_to_do_reads_no_input_again():
    service = MemoryService().work(event(), close(), *(position(account=f"A{n}") for n in range(50)))
    before = service.log.records_read
    assert service.restart().work().log.records_read - before == len(service.log.values("adjustments"))


def test_a_correction_reads_only_its_own_day_and_the_note_stays_small():
    earlier = [position(business_date=build.CUM_DAY - timedelta(days)) for days in range(400, 0, -1)]
    service = MemoryService(batch_size=7).work(*earlier).work(event(), close(), position())
    before = service.log.records_read
    assert service.restart().work(close("40")).log.records_read - before < 10
    service.work(event(build.split(), event_id="OLD", effective_date="2023-06-14")).assert_right()
    assert len(service.new("adjusted-positions")) == 3


def test_a_new_rulebook_does_not_replan_an_unchanged_event():
    service = MemoryService().work(event(), close(), position())
    news(service)
    service.restart(rulebook=Rulebook.standard().extended("[venues.XEUE]\nratio_decimals = 2"))
    service.work(
        event(),
        close(),
        close(market="XFRA"),
        event(event_id="OTHER", isin=build.OTHER_SHARE, effective_date="2025-06-12"),
    )
    assert news(service) == ["", "", "", ""]
    assert service.audit().differences == []


def test_an_aged_out_close_lives_on_in_the_adjustment():
    service = MemoryService().work(event(), close(), position())
    service.log.age_out(Partition("prices", 0))
    service.restart().work(event(build.dividend("2"), revision=2)).assert_right()


def test_a_restatement_of_a_day_that_has_aged_out_is_held():
    service = MemoryService().work(event(), close(), position())
    service.log.age_out(POSITIONS)
    service.restart().work(position(long=5))
    assert [record.code for record in service.new("exceptions")] == ["beyond_retention"] * 2
    assert len(service.new("payments")) == 1


@pytest.mark.parametrize(
    ("key", "shift", "cause"), [(b"B", 0, "key must be"), (None, 0, "key must be"), (b"A", 1, "belongs on")]
)
def test_a_position_with_the_wrong_key_or_partition_is_never_paid(key, shift, cause):
    service = MemoryService(partitions=2)
    number = (service.log.partitioning.partition_of(b"A") + shift) % 2
    service.log.append(Partition("positions", number), [(key, WIRE.encode("positions", position()))])
    service.work(event(), close())
    assert cause in service.new("exceptions")[0].message
    assert service.new("payments") == []


def test_bad_events_and_prices_do_not_stop_the_planner():
    service = MemoryService()
    for topic in ("events", "prices"):
        service.log.send(topic, [(b"k", b"junk")])
    service.work(event(), close(), position())
    assert [(record.source_topic, record.original_value) for record in service.new("exceptions")] == [
        ("events", b"junk"),
        ("prices", b"junk"),
    ]
    assert (len(service.new("payments")), service.audit().differences) == (1, [])


@pytest.fixture
def foreign():
    schema = json.loads(schema_text("positions"))
    schema["fields"].pop()
    schema = parse_schema(schema)
    return Wire(writer_schemas=[schema]), (
        b"A",
        single_object_header(schema) + write_avro(schema, position().model_dump()),
    )


def test_a_record_refused_for_its_schema_is_not_reversed_once_the_schema_is_known(foreign):
    service = MemoryService()
    service.log.send("positions", [foreign[1]])
    service.work(event(), close()).restart(foreign[0]).work(close("40"))
    assert service.new("payments") == []
    service.log.send("positions", [foreign[1]])
    assert [payment.retracted for payment in service.work().new("payments")] == [False]


def test_a_record_is_not_marked_as_refused_before_its_refusal_is_committed(foreign):
    """The last of the 41 makes the others watched, so they are gathered again, and now fill several transactions."""
    service = MemoryService(batch_size=10).work(event(products={"OPT": "option"}), close())
    service.send(*(position(account=f"A{number}", product="Z", underlying=OTHER_SHARE) for number in range(40)))
    service.send(position(account="S", product="Z")).log.send("positions", [foreign[1]])
    next(_ for _ in service.member.round() if service.log.offsets[POSITIONS].offset)

    assert [payment.account for payment in service.restart(foreign[0]).work().new("payments")] == ["A"]


@pytest.mark.parametrize("resent", [False, True], ids=["corrected", "sent again"])
def test_forgetting_the_schema_of_a_paid_record_is_refused(foreign, resent):
    service = MemoryService(wire=foreign[0])
    service.log.send("positions", [foreign[1]])
    service.log.send("positions", [(b"A", bytes([0, 0, 0, 0, number])) for number in range(40)])
    service.work(event(), close())
    service.log.send("positions", [foreign[1]] * resent)
    with pytest.raises(ExdateError, match="--writer-schemas"):
        service.restart().work(*[close("40")] * (not resent))
    with pytest.raises(ExdateError, match="--writer-schemas"):
        service.audit()
    assert len(service.new("payments")) == 1


def test_an_offset_reset_by_hand_is_refused():
    service = MemoryService().work(event(), close(), position())
    service.log.offsets[POSITIONS] = Committed(0, "")
    with pytest.raises(ExdateError, match="reset by hand"):
        service.restart().work()


def test_another_partitioner_is_refused():
    with pytest.raises(ExdateError, match="--partitioner murmur2"):
        MemoryService().work().restart(partitioner="crc32").work()
