import gc
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from itertools import pairwise

import pytest

from exdate.consumers.log.history import History
from exdate.consumers.readers.export import export
from exdate.consumers.readers.status import Overview
from exdate.consumers.service.standing_rows import StandingRows
from exdate.consumers.service.watchlist import Watchlist, Watchlists
from exdate.producers.template_cache import TemplateCache
from exdate.schemas.fields import from_units
from exdate.schemas.topics import Partition
from tests.support import build
from tests.support.build import close, event, position
from tests.support.streams import WIRE, MemoryService

NIGHT = datetime(2024, 6, 11, 22, tzinfo=UTC)


def status(service, now=NIGHT):
    return Overview(service.log, WIRE, time(22)).status(now)


def waits(service):
    return status(service).events[0].waits_for


def test_an_event_is_due_from_the_evening_of_its_last_cum_day_until_its_book_is_adjusted():
    service = MemoryService().work(event(), close())
    assert not status(service, NIGHT - timedelta(minutes=1)).events[0].is_overdue
    assert (status(service).events[0].is_overdue, waits(service)) == (True, ["the positions of 2024-06-11 at XEUE"])
    assert waits(service.work(position(settlement_price=None))) == ["1 held (missing_settlement_price)"]
    assert waits(service.work(position())) == []


@pytest.mark.parametrize("waiting", [close("40"), position(account="B")], ids=["close", "position"])
def test_unhandled_input_means_not_applied_whatever_stray_dates_there_are(waiting):
    service = MemoryService().work(event(), close(), position(), position(business_date="2042-06-11"))
    assert waits(service.send(waiting)) == ["the group to catch up"]


def test_positions_refused_for_retention_keep_their_event_unapplied():
    service = MemoryService().work(position(account="EARLY"))
    service.log.age_out(Partition("positions", 0))
    service.work(event(), close()).work(position())
    assert waits(service) == ["held positions (beyond_retention)"]


def test_positions_refused_for_retention_are_committed_a_read_at_a_time():
    service = MemoryService(read_size=5).work(event(), close(), position(account="EARLY"))
    service.log.age_out(Partition("positions", 0))
    totals = [0]
    service.restart().group.after_commit = lambda: totals.append(len(service.log.values("exceptions")))

    service.work(*(position(account=f"A{number}") for number in range(20)))

    assert max(after - before for before, after in pairwise(totals)) == 5 + 1
    assert sum(bool(refusal.original_value) for refusal in service.new("exceptions")) == 20


def test_invalid_records_are_counted():
    service = MemoryService()
    service.log.send("positions", [(b"A", b"junk")] * 3)
    assert status(service.work()).open_exceptions == {("held", "invalid_record"): 3}


def test_a_reversal_whose_payment_has_aged_out_is_no_payment():
    service = MemoryService().work(event(), close(), position()).work(close("40"))
    service.log.age_out(Partition("payments", 0), before=1)
    assert [from_units(row.units) for group in export(service.log, WIRE).payments for row in group.rows] == [
        Decimal("-10.6")
    ]


def test_clearing_an_exception_that_has_aged_out_is_no_difference():
    service = MemoryService().work(event(effective_date=None))
    service.log.age_out(Partition("exceptions", 0))
    assert service.work(event(revision=2)).audit().differences == []


def test_the_audit_lists_an_aged_out_day_that_the_note_no_longer_names():
    service = MemoryService().work(event(), close(), position())
    service.work(*(position(business_date=date(2025, 1, 1) + timedelta(days)) for days in range(200)))
    service.log.age_out(Partition("positions", 0), before=1)
    assert service.audit().aged_out_days == {build.CUM_DAY}


def test_asking_again_decodes_only_the_adjustments_that_have_changed(monkeypatch):
    service = MemoryService().work(*(event(event_id=f"E{number}", isin=build.isin(number)) for number in range(5)))
    overview, asked, real = Overview(service.log, WIRE, time(22)), [], History.adjustment
    assert len(overview.status(NIGHT).events) == 5
    service.work(event(event_id="E3", isin=build.isin(3), revision=2, withdrawn=True))
    monkeypatch.setattr(History, "adjustment", lambda self, version: asked.append(version) or real(self, version))

    overdue = [each.key[1] for each in overview.status(NIGHT).events if each.is_overdue]

    assert (overdue, len(asked)) == (["E0", "E1", "E2", "E4"], 1)


def test_past_days_leave_memory_without_the_garbage_collector():
    service = MemoryService()
    gc.collect()
    before = sum(isinstance(each, Watchlist | TemplateCache) for each in gc.get_objects())
    gc.disable()
    try:
        for week in range(200):
            day = build.CUM_DAY + timedelta(7 * week)
            announced = event(build.split(), event_id=f"E{week}", last_cum_date=day, effective_date=day + timedelta(1))
            service.work(announced, position(business_date=day))
        assert sum(isinstance(each, Watchlist | TemplateCache) for each in gc.get_objects()) - before < 200
    finally:
        gc.enable()


def test_a_small_book_does_not_keep_its_days_other_products_in_memory(monkeypatch):
    monkeypatch.setattr(Watchlists, "SPARE_LISTINGS", 300)
    service, others = (
        MemoryService(),
        [{"underlying": build.OTHER_SHARE, "product": f"P{number}"} for number in range(100)],
    )
    gc.collect()
    before = [each for each in gc.get_objects() if isinstance(each, Watchlist | StandingRows)]

    for week in range(20):
        day = build.CUM_DAY + timedelta(7 * week)
        announced = event(build.split(), event_id=f"E{week}", last_cum_date=day, effective_date=day + timedelta(1))
        service.work(announced, *(position(business_date=day, **listing) for listing in [{}, *others]))

    alive = [each for each in gc.get_objects() if isinstance(each, Watchlist | StandingRows) and each not in before]
    assert sum(len(each.passed) for each in alive if isinstance(each, Watchlist)) <= 300
    assert sum(isinstance(each, StandingRows) for each in alive) <= 3
    service.assert_right()
