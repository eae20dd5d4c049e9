"""An estimate is the same engine, on the latest book and close."""

from datetime import UTC, date, datetime, timedelta
from random import Random

import pytest

from exdate.consumers.readers.statement import statements_of
from exdate.consumers.readers.upcoming import upcoming
from exdate.engine import Close, plan
from exdate.files.book import Book
from exdate.files.estimate import estimate_book
from exdate.files.reading.inputs import Read
from exdate.schemas.decisions import ExpectedSources
from tests.support import build
from tests.support.build import close, event, order, position
from tests.support.streams import MemoryService, expected_results, tables
from tests.truth.world import World

BOOK_DAY = date(2024, 5, 28)
TODAY = date(2024, 5, 29)
MORNING = datetime(2024, 5, 29, 8, tzinfo=UTC)


def held(**fields):
    return position(business_date=BOOK_DAY, **fields)


def cash(service, name="E1"):
    return [(each.account, each.latest) for each in service.preview(name, TODAY).cash]


def coming(service):
    return {each.event.key.event_id: each for each in upcoming(service.overview(), service.status(MORNING), TODAY)}


@pytest.fixture
def announced():
    book = held(), held(account="B", long=0, short=10), held(account="GONE", expiry=date(2024, 6, 7))
    orders = order(business_date=BOOK_DAY), order(business_date=BOOK_DAY, order_id="O2", product="OTHER")
    closes = close("99", date=BOOK_DAY - timedelta(1)), close(date=BOOK_DAY)
    return MemoryService(partitions=2).require_approval().work(event(), *closes, *book, *orders)


def test_an_estimate_says_what_it_rests_on_and_leaves_out_what_expires_first(announced):
    found = announced.preview(today=TODAY)
    assert cash(announced) == [("A", 108 * 10**9), ("B", -108 * 10**9)]
    assert "the book of 2024-05-28" in str(found.estimate) and "30 EUR, its close of 2024-05-28" in str(found.estimate)
    assert (len(found.run), announced.log.values("payments")) == (0, [])


def test_an_approval_signs_none_of_an_estimates_cash():
    service = MemoryService().require_approval().work(event(), close(), held())
    assert cash(service) and service.approve().work().runs() == []
    assert service.work(position()).runs() == [] and service.preview(today=TODAY).estimate is None


def test_an_estimate_goes_through_earlier_events_and_so_does_its_close():
    split = event(build.split(), event_id="SPLIT", effective_date="2024-06-05")
    service = MemoryService().work(split, event(), close("60", date=BOOK_DAY), held(strike=60, settlement_price=5))
    found = service.preview(today=TODAY)
    (change,) = found.series
    assert (change.old.strike, change.old.lot_size, change.latest.legs[0].series.strike) == (30, 200, 29)
    assert found.estimate.after == ("SPLIT",) and "earlier events bring to 30" in str(found.estimate)


def test_an_estimate_names_an_earlier_event_that_it_cannot_take_in(announced):
    announced.work(event(build.dividend(None), event_id="FIRST", effective_date="2024-06-05"))
    assert announced.preview(today=TODAY).estimate.without == ("FIRST",)


def test_an_estimate_starts_from_the_latest_whole_book_that_is_not_dated_beyond_today():
    service = MemoryService().decide(ExpectedSources(venue="XEUE", from_date=date(2024, 1, 1), sources=["one", "two"]))
    service.send(event(), close(date=BOOK_DAY)).send_snapshot("one", held()).send_snapshot("two", held(account="B"))
    service.send_snapshot("one", position(business_date=TODAY)).work(position(business_date=date(2024, 6, 10)))
    assert service.preview(today=TODAY).estimate.book == BOOK_DAY


def test_upcoming_gives_what_each_event_touches_and_lacks(announced):
    other = {"isin": build.OTHER_SHARE, "products": {"OTHER": "option"}}
    announced.work(event(build.dividend(None), event_id="TBA", **other), event(event_id="OFF", withdrawn=True))
    found = coming(announced.work(event(event_id="UNDATED", effective_date=None, **other)))
    counts = {name: (len(each.accounts), each.positions, each.orders, each.lacks) for name, each in found.items()}
    assert counts["E1"] == (2, 2, 1, []) and counts["TBA"] == (0, 0, 1, ["the amount"])
    assert (list(found), found["UNDATED"].basis) == (["E1", "TBA", "UNDATED"], None)
    assert [each.to_accounts for each in found["E1"].cash] == ["10.8"]


def test_an_advance_notice_becomes_the_statement(announced):
    def statements():
        return dict(statements_of(announced.overview(), announced.event().key, TODAY))

    notices = statements()
    announced.work(close(), position(), position(account="B", long=0, short=10), order()).approve().work()
    assert list(notices) == list(statements()) == ["A", "B"]
    for account, statement in statements().items():
        notice = notices[account]
        assert (bool(notice.estimate), statement.estimate, statement.is_provisional) == (True, None, False)
        assert (notice.lines, notice.payments, notice.orders) == (statement.lines, statement.payments, statement.orders)
    assert [each.order_id for each in notices["A"].orders] == ["O1"]


def test_a_statement_shows_nothing_that_awaits_approval():
    service = MemoryService().require_approval().work(event(), close(), position())
    ((_, statement),) = statements_of(service.overview(), service.event().key, TODAY)
    assert (statement.is_provisional, statement.payments, [each.now for each in statement.lines]) == (True, [], [()])


def test_other_terms_at_another_venue_are_warned_of_until_one_is_corrected():
    service = MemoryService().work(event(build.dividend("19.06")))
    assert not service.event().warnings
    service.work(event(build.dividend("19.6"), event_id="X", venue="XEUR"))
    (ours,), (theirs,) = (service.event(name).warnings for name in ("E1", "X"))
    assert "X at XEUR has amount 19.60 EUR" in ours.detail and "E1 at XEUE has amount 19.06 EUR" in theirs.detail
    service.assert_right()
    assert not service.work(event(build.dividend("19.06"), event_id="X", venue="XEUR", revision=2)).event().warnings


@pytest.mark.parametrize("seed", range(30))
def test_an_estimate_on_the_last_cum_days_own_book_and_close_is_the_result(seed):
    world = World(Random(seed))
    day, announced = next((day, each) for day, events in world.events.items() for each in events)
    closes = [each for each in world.closes[day] if each.isin == announced.isin]
    book = [each for source in ("house", "clients") for each in world.rows(day, source)]
    earlier = day - timedelta(7)
    early = [
        each.model_copy(update={"date" if isinstance(each, Close) else "business_date": earlier})
        for each in (*closes, *book)
    ]

    real, estimated = (MemoryService(2).work(announced, *inputs) for inputs in ([*closes, *book], early))
    ours, theirs = (each.preview(announced.key, day) for each in (real, estimated))
    assert (ours.estimate, theirs.estimate.book) == (None, earlier) and ours.series
    assert [(each.account, each.latest) for each in theirs.cash] == [(each.account, each.latest) for each in ours.cash]
    assert [(each.old, each.latest.legs) for each in theirs.series] == [
        (each.old, each.latest.legs) for each in ours.series
    ]

    on_file = Book()
    expected_results(early, on_file)
    job = estimate_book(plan([announced], []), early[: len(closes)], on_file, Read(), ()).job
    right = tables(expected_results([announced, *closes, *book]))
    assert [tables(job.results)[name] == right[name] for name in ("positions.csv", "payments.csv")] == [True, True]
