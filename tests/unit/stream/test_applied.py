"""An event shows as applied only while each of its positions is adjusted, or closed by a person."""

from datetime import timedelta

import pytest

from exdate.schemas.decisions import Acknowledgement, Closure
from exdate.schemas.topics import Partition
from tests.support import build
from tests.support.build import CUM_DAY, EX_DAY, OTHER_SHARE, close, event, order, position
from tests.support.streams import NOW, MemoryService, records_of

FIRST, SECOND = Partition("positions", 0), Partition("positions", 1)


def codes(service, event_id="E1"):
    return [wait.code for wait in service.event(event_id).waits]


def account_on(service, partition):
    names = (f"A{number}" for number in range(40))
    return next(name for name in names if service.log.partitioning.partition_of(name.encode()) == partition.number)


@pytest.mark.parametrize(("product", "waits"), [("OPT", ["invalid_record"]), ("OTHER", [])])
@pytest.mark.parametrize("is_planned", [True, False])
def test_a_refused_position_keeps_its_own_event_due_until_it_is_acknowledged(product, waits, is_planned):
    service = MemoryService(partitions=2).work(*[event(), close()] * is_planned)
    stray = position(account=account_on(service, SECOND), product=product)
    service.log.append(FIRST, records_of([stray])["positions"])
    assert codes(service.work(position()).work(event(), close())) == waits
    assert service.replay() == [] and codes(service) == waits
    assert codes(service.acknowledge(code="invalid_record").work()) == []


def test_a_partition_that_is_stuck_on_an_earlier_night_keeps_that_nights_event_due():
    service = MemoryService(partitions=2).work(event(), close())
    ours, stuck = (account_on(service, partition) for partition in (FIRST, SECOND))
    del service.log.owners[SECOND]
    service.send(position(account=ours), position(account=stuck), position(account=ours, business_date=EX_DAY))
    list(service.member.round())
    (found,) = service.status(NOW + timedelta(1)).events
    assert (found.totals.positions, found.state) == (1, "due")


@pytest.mark.parametrize(
    "later", [[position(account="LATE")], [position(long=0, short=10)], [position(long=0), position(account="NEW")]]
)
@pytest.mark.parametrize("needs_approval", [False, True])
def test_an_acknowledged_hold_of_a_whole_event_covers_no_later_position(later, needs_approval):
    service = MemoryService().require_approval() if needs_approval else MemoryService()
    service.work(event(build.dividend("50")), close(), position())
    assert codes(service.acknowledge("E1").work()) == []
    assert codes(service.work(*later)) == ["implausible_terms"]
    assert service.audit().differences == []


@pytest.mark.parametrize(
    "change",
    [close("40"), event(revision=2, withdrawn=True), event(revision=2, products={"WEEKLY": "option"})],
    ids=["close", "withdrawn", "listed"],
)
def test_an_event_that_changes_after_a_booking_by_hand_is_due_again(change):
    service = MemoryService().work(event(), close(), position(product="WEEKLY")).acknowledge("E1").work()
    assert codes(service.work(event(revision=1), close())) == []
    assert "changed_since_acknowledged" in codes(service.work(change))
    assert codes(service.acknowledge("E1").work()) == []
    assert service.replay() == [] and codes(service) == []


def test_an_empty_snapshot_for_a_day_that_has_aged_out_is_not_ignored():
    service = MemoryService().work(event(), close()).send_snapshot("house", position()).work()
    service.log.age_out(FIRST)
    service.restart().send_snapshot("house", empty=[(CUM_DAY, "XEUE")]).work()
    assert codes(service) == ["snapshot_mismatch"]


def test_rows_that_come_to_a_closed_day_hold_the_event_that_comes_for_them_later():
    service = MemoryService(partitions=2)
    accounts = [account_on(service, partition) for partition in (FIRST, SECOND)]
    service.work(event(), close(), position(account=accounts[0])).log.age_out(FIRST)
    service.restart().work(*(position(account=a, venue="XEUR", product="X", underlying=OTHER_SHARE) for a in accounts))
    service.work(event(build.split(), event_id="E2", venue="XEUR", isin=OTHER_SHARE, products={"X": "option"}))
    assert (codes(service), codes(service, "E2")) == ([], ["beyond_retention"])


def test_a_hold_that_was_dealt_with_stays_closed_when_its_day_ages_out():
    service = MemoryService().work(position())
    service.log.age_out(FIRST)
    service.restart().work(event(), close()).work(position()).acknowledge("E1").work()
    service.log.age_out(FIRST)
    assert service.replay() == [] and codes(service) == []
    assert codes(service.work(event(revision=2, withdrawn=True))) == ["beyond_retention"]


def test_a_decision_that_cannot_be_read_is_a_problem_until_it_is_acknowledged():
    service = MemoryService().require_approval()
    service.log.send("decisions", [(b"x", b"junk")])
    assert "decisions cannot be read" in service.work().status().problems[0]
    assert service.replay() == [] and service.status().problems
    assert service.acknowledge(code="invalid_record").work().status().problems == []
    assert service.replay() == [] and service.status().problems == []


@pytest.mark.parametrize("stray", [{"venue": "XEUR"}, {"product": "opt"}, {"product": "OPT Dec17'27 30 Call"}])
@pytest.mark.parametrize("is_planned", [True, False])
def test_an_order_that_nearly_matches_is_warned_of_until_its_event_is_off(stray, is_planned):
    service = MemoryService(partitions=2).work(*[event()] * is_planned)
    service.work(order(), *(order(account=name, order_id="O2", **stray) for name in "ABC")).work(event())
    assert service.status().open_exceptions == {("warning", "uncancelled_orders"): 1}
    service.assert_right()
    assert service.work(event(revision=2, withdrawn=True)).status().open_exceptions == {}
    service.assert_right()


def test_each_invalid_record_counts_until_it_is_closed_even_once_it_has_aged_out():
    service = MemoryService().work(event(), close(), position())
    for name in "BC":
        service.log.append(FIRST, [(b"wrong key", records_of([position(account=name)])["positions"][0][1])])
    *_, last = service.work().new("exceptions")
    closure = Closure(subject=str(FIRST), code="invalid_record", offset=last.source_offset)
    assert codes(service.decide(Acknowledgement(closures=[closure], reason="sent again")).work()) == ["invalid_record"]
    service.log.age_out(FIRST)
    for _ in range(2):
        assert service.replay() == [] and codes(service) == ["invalid_record"]
    assert codes(service.acknowledge(code="invalid_record").work()) == []
