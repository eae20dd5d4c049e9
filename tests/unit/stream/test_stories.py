"""What `explain` and `preview` tell an operator."""

from datetime import timedelta

from exdate.consumers.readers.explain import explain
from exdate.consumers.readers.preview import preview
from exdate.consumers.readers.status import Overview
from exdate.schemas.event import EventKey
from exdate.schemas.topics import Partition
from tests.support.build import EX_DAY, close, event, position
from tests.support.streams import WIRE, MemoryService


def said(service, *words):
    return [line.strip() for line in explain(service.log, WIRE, "A", "E1") if any(each in line for each in words)]


def previewed(service, venue, today=EX_DAY):
    overview = Overview(service.log, WIRE)
    overview.follow()
    return preview(overview, EventKey(venue, "E1"), today)


def test_two_venues_events_with_one_id_are_told_apart():
    service = MemoryService().work(event(), event(venue="XEUR"), close(), position(), position(venue="XEUR"))
    assert said(service, "net cash") == ["net cash: 10.8 EUR"]
    found = previewed(service, "XEUR")
    assert ([each.old.venue for each in found.series], found.cash) == (["XEUR"], [])


def test_net_cash_is_what_stands_although_the_first_payment_has_aged_out():
    service = MemoryService().work(event(), close(), position())
    ends = service.log.ends([Partition("payments", 0), Partition("positions", 0)])
    assert said(service.work(close("40")), "aged out") == []
    for partition, end in ends.items():
        service.log.age_out(partition, end)
    assert said(service, "net cash") == ["net cash: -10.6 EUR"] and said(service, "aged out")


def test_a_position_that_is_gone_no_longer_waits():
    service = MemoryService().work(event(), position())
    assert said(service, "waiting:") and not said(service.work(position(long=0)), "waiting:")


def test_a_late_change_is_flagged_although_nothing_was_adjusted_before():
    rights = {"type": "rights_issue", "new": 1, "held": 2, "subscription_price": "35", "currency": "EUR"}
    service = MemoryService().require_approval().work(event(rights), close(), position()).approve().work()
    found = previewed(service.work(close("50")), "XEUE", EX_DAY + timedelta(9))
    assert [each.code for each in found.findings] == ["changed_after_effective_date"]
