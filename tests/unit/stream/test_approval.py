from datetime import date

import pytest

from exdate.consumers.readers.explain import explain
from exdate.consumers.readers.export import export
from exdate.schemas.topics import Partition
from tests.support import build
from tests.support.build import close, event, position
from tests.support.streams import WIRE, MemoryService


@pytest.fixture
def service():
    return MemoryService().require_approval().work(event(), close(), position(), build.order())


def amounts(service):
    return [str(payment.amount) for payment in service.work().new("payments")]


def test_only_cancellations_go_out_before_an_approval_and_later_positions_do_not_wait(service):
    assert (amounts(service), service.new("adjusted-positions"), len(service.new("order-cancellations"))) == ([], [], 1)
    assert (service.event().is_overdue, service.event().waits_for, export(service.log, WIRE).held) == (
        True,
        ["approval"],
        1,
    )
    assert amounts(service.approve()) == ["10.8"]
    assert amounts(service.send(position(account="LATE"))) == ["10.8"]
    service.approve().work().assert_right()


@pytest.mark.parametrize(
    ("change", "then"),
    [
        (close("40"), ["-10.8", "-10.6"]),
        (event(revision=2, withdrawn=True), ["-10.8"]),
        (event(build.split(), revision=2, effective_date="2024-06-19"), ["-10.8"]),
        (event(revision=2, published=[{"product": "OPT", "per_contract": 2}]), ["-10.8", "20"]),
    ],
    ids=["close", "withdrawal", "date", "published figure"],
)
def test_what_was_paid_stands_until_a_change_is_approved(service, change, then):
    amounts(service.approve())
    assert (amounts(service.send(change)), service.event().is_overdue) == ([], True)
    assert amounts(service.approve()) == then
    assert service.audit().differences == []


def test_an_approval_is_stale_if_a_change_was_sent_before_the_planner_came_to_it(service):
    assert amounts(service.approve().send(close("3000"))) == []


def test_a_notice_and_the_one_that_supersedes_it_are_released_together(service):
    amounts(service.approve())
    service.work(event(build.dividend("2"), event_id="E2", supersedes=["E1"]))
    assert service.event().digest == service.event("E2").digest
    service.approve("E2").work().assert_right()


def test_the_preview_is_what_then_happens(service):
    service.approve().work().work(close("40"), position(account="B", product="WEEKLY"))
    found = service.preview(today=date(2024, 6, 12))
    assert [(each.account, each.in_force, each.latest) for each in found.cash] == [("A", 108 * 10**9, -106 * 10**9)]
    assert {finding.code for finding in found.findings} == {"changed_after_effective_date", "unlisted_product"}
    assert "changed_after_effective_date" not in {finding.code for finding in service.preview().findings}
    assert amounts(service.approve())[-1] == "-10.6"


def test_a_replay_rebuilds_what_was_approved_and_not_what_is_pending(service):
    service.approve().work().work(close("40"))
    assert service.replay() == []
    assert amounts(service) == ["10.8"]
    assert any("approved by Ann" in line for line in explain(service.log, WIRE, "A", "E1"))
    assert amounts(service.approve()) == ["-10.8", "-10.6"]
    service.assert_right()


def test_what_stands_when_approval_is_turned_on_counts_as_approved():
    service = MemoryService().work(event(), close(), position()).require_approval().work()
    assert service.event().state == "applied"
    assert (amounts(service.send(close("40"))), service.audit().differences) == (["10.8"], [])


def test_the_audit_finds_cash_that_had_no_approval(service):
    service.approve().work().log.records[Partition("decisions", 0)].pop()
    found = [(each.topic, "no approval" in each.detail) for each in service.audit().differences]
    assert found == [("adjustments", True), ("postings", True)]


def test_the_audit_wants_an_approval_for_each_release_of_one_digest():
    service = MemoryService().require_approval().work(event(), position())
    for price in ("30", "40", "30"):
        service.work(close(price)).approve().work()
    assert service.audit().differences == []
    service.log.records[Partition("decisions", 0)].pop()
    assert ["no approval" in each.detail for each in service.audit().differences] == [True, True]
