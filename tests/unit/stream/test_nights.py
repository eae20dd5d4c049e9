"""The members check each night against the venue's next book, and the result stays on the record."""

import gc
from contextlib import suppress
from datetime import date, timedelta
from itertools import count
from random import Random

import pytest

from exdate.consumers.log.controls import Night
from exdate.consumers.readers.deciding import AlreadyDecided, NotAsShown
from exdate.consumers.readers.mornings import verify_nights
from exdate.consumers.service import night_check
from exdate.engine import ExdateError, Position, Rulebook, plan
from exdate.engine.morning.verdict import verify
from exdate.schemas.decisions import ChecksBegin, ExpectedSources
from exdate.schemas.errors import Unavailable
from exdate.schemas.topics import CONTROL_LOG
from tests.support import build
from tests.support.build import CUM_DAY, EX_DAY, event, position
from tests.support.streams import NOW, WIRE, MemoryService
from tests.truth.mornings import day_book

NIGHT = Night(CUM_DAY, "XEUE")
SPLIT = event(build.split())
THURSDAY, FRIDAY, SATURDAY, MONDAY = (date(2024, 6, day) for day in (13, 14, 15, 17))


def book(day, *, is_split=False, accounts="ABC", **fields):
    """Each account holds three calls. A 2-for-1 split at Euronext halves the strikes and doubles the lot."""
    factor = 2 if is_split else 1
    return [
        position(business_date=day, account=account, strike=strike // factor, lot_size=100 * factor, **fields)
        for account in accounts
        for strike in (44, 52, 64)
    ]


def after(adjustment, held, **fields):
    (new,) = build.adjusted(adjustment, held, [build.close()]).positions
    return position(**new.model_dump(include=set(Position.model_fields)) | fields)


def check(service, night=NIGHT):
    return {each.night: each.check for each in service.status().nights}[night]


def red(service):
    return [each.night for each in service.status().red_nights]


def expect(service, *sources):
    return service.decide(ExpectedSources(venue="XEUE", from_date=CUM_DAY, sources=sources))


def age_out(service):
    for partition in service.log.partitioning.of("positions"):
        service.log.age_out(partition)
    return service.restart()


@pytest.fixture
def missed():
    """The clearing house has split the share, and nobody has sent us the event."""
    return MemoryService(partitions=2).work(*book(CUM_DAY)).work(*book(EX_DAY, is_split=True))


def test_a_night_waits_for_its_next_book_and_is_then_confirmed():
    service = MemoryService(partitions=2).work(SPLIT, *book(CUM_DAY))
    assert (check(service).state, service.status().needs_attention) == ("waiting", False)
    found = check(service.work(*book(EX_DAY, is_split=True)))
    assert (found.state, found.next_date, found.has_gap) == ("confirmed", EX_DAY, False)
    assert (found.judged, found.not_judged, found.confirmed_events) == (1, 0, ("E1",))


def test_status_is_not_green_between_a_book_and_its_check():
    service = MemoryService().work(*book(CUM_DAY)).send(*book(EX_DAY, is_split=True))
    while not service.member.group_is_idle():
        for _ in service.member.round():
            assert service.status().needs_attention
    assert red(service) == [NIGHT]


def test_a_break_stays_while_later_nights_are_clean(missed):
    missed.work(*book(THURSDAY, is_split=True)).work(*book(FRIDAY, is_split=True))
    assert (red(missed), missed.status().needs_attention) == ([NIGHT], True)
    (found,) = check(missed).breaks
    assert (found.code, found.product, found.accounts) == ("unexplained_change", "OPT", ("A", "B", "C"))


def test_the_missing_event_cures_a_break_and_its_withdrawal_brings_it_back(missed):
    assert (red(missed.work(SPLIT)), check(missed).state) == ([], "confirmed")
    assert red(missed.work(event(build.split(), revision=2, withdrawn=True))) == [NIGHT]


def test_a_close_that_is_restated_after_the_check_has_the_night_checked_again():
    service = MemoryService().work(event(), build.close(), *book(CUM_DAY))
    service.work(*(after(event(), each) for each in book(CUM_DAY)))
    assert check(service).state == "confirmed"
    assert [each.code for each in check(service.work(build.close("20", revision=1))).breaks] == ["terms_differ"]


def test_a_corrected_book_cures_a_break():
    service = MemoryService().send_snapshot("house", *book(CUM_DAY)).work()
    assert red(service.send_snapshot("house", *book(EX_DAY, is_split=True)).work()) == [NIGHT]
    assert red(service.send_snapshot("house", *book(EX_DAY)).work()) == []


def test_a_break_is_not_cured_by_a_book_that_leaves_its_product_out():
    other = {"product": "OTHER", "underlying": build.OTHER_SHARE}
    service = MemoryService().send_snapshot("house", *book(CUM_DAY), *book(CUM_DAY, **other)).work()
    service.send_snapshot("house", *book(EX_DAY, is_split=True), *book(EX_DAY, **other)).work()
    assert red(service.send_snapshot("house", *book(EX_DAY, **other)).work()) == [NIGHT]


def test_a_sign_off_closes_the_break_that_was_seen_and_no_other(missed):
    seen = missed.status().red_nights[0].digest
    assert red(missed.sign_off(NIGHT, digest=seen).work()) == []
    with pytest.raises(AlreadyDecided, match="Ann"):
        missed.sign_off(NIGHT, digest=seen)
    missed.work(*book(CUM_DAY, accounts="D"), *book(EX_DAY, accounts="D", is_split=True))
    assert red(missed) == [NIGHT]


def test_stale_advice_signs_nothing_off(missed):
    seen = missed.status().red_nights[0].digest
    missed.work(*book(CUM_DAY, accounts="D"), *book(EX_DAY, accounts="D", is_split=True))
    with pytest.raises(NotAsShown):
        missed.sign_off(NIGHT, digest=seen)
    with pytest.raises(ExdateError, match="no record of the night"):
        missed.sign_off(Night(CUM_DAY, "XEUR"))


def test_one_product_can_be_signed_off_alone(missed):
    other = {"product": "OTHER", "underlying": build.OTHER_SHARE}
    missed.work(*book(CUM_DAY, **other), *book(EX_DAY, is_split=True, **other)).sign_off(NIGHT, "OPT").work()
    assert [each.product for each in missed.status().red_nights[0].breaks] == ["OTHER"]


def test_a_break_outlives_its_books_and_a_replay(missed):
    age_out(missed.work(*book(THURSDAY, is_split=True)))
    assert red(missed.work()) == [NIGHT]
    missed.replay()
    assert red(missed) == [NIGHT]
    missed.sign_off(NIGHT).work().replay()
    assert (red(missed), check(missed).state) == ([], "break")


def test_a_confirmed_night_outlives_its_books_unless_its_events_change():
    service = MemoryService().work(SPLIT, *book(CUM_DAY), *book(EX_DAY, is_split=True))
    assert check(age_out(service.work(*book(THURSDAY, is_split=True))).work()).state == "confirmed"
    service.work(event(build.split(1, 3), revision=2))
    assert (check(service).state, red(service)) == ("unchecked", [NIGHT])


def test_a_book_that_has_come_in_part_is_no_pass():
    service = expect(MemoryService(), "house", "clients")
    for day in (CUM_DAY, EX_DAY):
        service.send_snapshot("house", *book(day, accounts="A")).work()
    service.send_snapshot("clients", *book(CUM_DAY, accounts="BC")).work()
    assert (check(service).state, check(service).missing_sources, red(service)) == ("waiting", ("clients",), [])
    assert check(service.send_snapshot("clients", *book(EX_DAY, accounts="BC")).work()).state == "confirmed"


@pytest.mark.parametrize(("has_come_in_part", "red_nights"), [(True, [NIGHT]), (False, [])])
def test_a_night_is_unchecked_after_ten_days_of_books_and_red_only_if_part_came(has_come_in_part, red_nights):
    service = expect(MemoryService(), "house", "clients")
    service.send_snapshot("house", *book(CUM_DAY, accounts="A")).send_snapshot("clients", *book(CUM_DAY, accounts="B"))
    if has_come_in_part:
        service.work().send_snapshot("house", *book(EX_DAY, accounts="A"))
    assert check(service.work(*book(CUM_DAY + timedelta(10), venue="XEUR"))).state == "waiting"
    service.work(*book(CUM_DAY + timedelta(13), venue="XEUR"))
    assert (check(service).state, red(service)) == ("unchecked", red_nights)
    assert red(service.sign_off(NIGHT).work()) == []


def test_a_missing_day_is_a_gap_and_the_book_is_carried_through_its_events():
    later = event(build.split(), effective_date=THURSDAY)
    found = check(MemoryService().work(later, *book(CUM_DAY), *book(THURSDAY, is_split=True)))
    assert (found.state, found.next_date, found.has_gap) == ("confirmed", THURSDAY, True)


def test_each_venue_goes_by_its_own_trading_days():
    tuesday, juneteenth, thursday = (date(2024, 6, day) for day in (18, 19, 20))
    service = MemoryService().work(*book(tuesday), *book(tuesday, venue="OPRA"), *book(juneteenth))
    service.work(*book(thursday), *book(thursday, venue="OPRA", is_split=True))
    found = check(service, Night(tuesday, "OPRA"))
    assert (found.state, found.next_date, found.has_gap) == ("break", thursday, False)
    assert check(service, Night(tuesday, "XEUE")).next_date == juneteenth


@pytest.mark.parametrize("stamp", [SATURDAY, date(2099, 6, 15)])
def test_rows_of_a_shut_day_or_of_the_future_are_no_book(stamp):
    service = MemoryService().work(*book(FRIDAY), *book(stamp))
    assert [(each.night.day, each.check.state) for each in service.status().nights] == [(FRIDAY, "waiting")]
    assert red(service.work(*book(MONDAY, is_split=True))) == [Night(FRIDAY, "XEUE")]


def test_an_upgrade_leaves_older_nights_alone():
    service = MemoryService().decide(ChecksBegin(first_days={"XEUE": EX_DAY}))
    service.work(*book(CUM_DAY), *book(EX_DAY, is_split=True), *book(THURSDAY, is_split=True))
    assert [(each.night.day, each.check.state) for each in service.status().nights] == [
        (EX_DAY, "confirmed"),
        (THURSDAY, "waiting"),
    ]


def test_a_book_with_no_versions_says_nothing_about_them():
    split = event(build.split(), venue="XEUR")
    first = book(CUM_DAY, venue="XEUR")
    assert after(split, first[0]).version == 1
    second = [after(split, each, version=0) for each in first]
    assert check(MemoryService().work(split, *first, *second), Night(CUM_DAY, "XEUR")).confirmed_events == ("E1",)


@pytest.mark.parametrize("is_committed", [False, True])
def test_a_member_that_dies_at_any_commit_leaves_each_result_once(missed, is_committed):
    for fatal in count():
        service, commits = MemoryService(partitions=2).work(*book(CUM_DAY)), count()

        def die(fatal=fatal, commits=commits):
            if next(commits) == fatal:
                raise Unavailable("gone")

        setattr(service.group, "after_commit" if is_committed else "before_commit", die)
        with suppress(Unavailable):
            service.work(*book(EX_DAY, is_split=True))
            break
        service.restart().work()
        assert check(service).breaks == check(missed).breaks
        assert len(service.log.records[CONTROL_LOG]) == len(missed.log.records[CONTROL_LOG])
    assert fatal > 2


def test_verify_covers_each_venues_latest_night_and_the_red_ones_and_writes_nothing(missed):
    missed.work(*book(THURSDAY, is_split=True), *book(FRIDAY, is_split=True), *book(CUM_DAY, venue="XEUR"))
    missed.work(*book(EX_DAY, venue="XEUR")).status()
    before = {partition: len(records) for partition, records in missed.log.records.items() if records}
    found = verify_nights(missed.log, WIRE, missed.overview(), Rulebook.standard(), NOW + timedelta(9))
    assert [(each.check.business_date, each.check.venue, each.check.state) for each in found] == [
        (CUM_DAY, "XEUE", "break"),
        (CUM_DAY, "XEUR", "confirmed"),
        (THURSDAY, "XEUE", "confirmed"),
    ]
    assert {partition: len(records) for partition, records in missed.log.records.items() if records} == before


@pytest.mark.parametrize("seed", range(40))
def test_the_members_find_what_verify_finds_on_files(seed):
    random = Random(seed)
    events = random.choice([[], [SPLIT], [event(build.split(1, 3))]])
    first = random.sample(book(CUM_DAY, accounts="ABCDE"), random.randint(3, 15))
    factor = random.choice([1, 2, 2])
    second = {}
    for each in first:
        changes = {"business_date": EX_DAY, "strike": each.strike / factor, "lot_size": 100 * factor}
        trade = random.choice([{}, {}, {}, {"long": 7}, {"long": 0}, {"strike": each.strike + 4}])
        held = position(**each.model_dump() | changes | trade)
        second[held.account, held.strike] = held
    on_files = verify(
        plan(events, []), day_book(CUM_DAY, first), day_book(EX_DAY, [*filter(_is_open, second.values())])
    )
    found = check(MemoryService(partitions=3).work(*events, *first, *second.values()))
    assert [(each.code, each.accounts) for each in found.breaks] == [
        (each.code, each.accounts) for each in on_files.breaks
    ]
    assert (found.judged, found.not_judged) == (len(on_files.judged), len(on_files.not_judged))


def _is_open(held):
    return held.long or held.short


def test_a_check_leaves_nothing_for_the_garbage_collector():
    service = MemoryService().require_approval().work(*book(CUM_DAY), event(), build.close()).approve()
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        service.work(*book(EX_DAY, is_split=True))
        gc.collect()
        assert {type(each) for each in gc.garbage if type(each).__module__.startswith("exdate")} == set()
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


def test_other_days_events_are_read_only_to_explain_a_break(missed, monkeypatch):
    late = event(build.split(), effective_date=MONDAY)
    assert "It may be E1" in check(missed.work(late, *book(EX_DAY, is_split=True, revision=1))).breaks[0].message
    monkeypatch.setattr(night_check, "adjustments_nearby", lambda *_: pytest.fail("a clean night needs none"))
    assert check(missed.work(*book(THURSDAY, is_split=True)), Night(EX_DAY, "XEUE")).state == "confirmed"
