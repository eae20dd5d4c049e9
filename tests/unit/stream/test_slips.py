"""One test for each rule in docs/guarantees.md that guards against a slip."""

from datetime import date
from decimal import Decimal

import pytest

from exdate.consumers.readers.impact import CONFLICTING, NEW, OUTRANKED, REPEATED, Comparison
from exdate.consumers.service.standing_input import StandingInput
from exdate.engine import ExdateError, Rulebook
from exdate.schemas.decisions import ExpectedSources
from exdate.schemas.topics import Partition
from tests.support import build
from tests.support.streams import WIRE, MemoryService, records_of

NIGHT = build.event(), build.close(), build.position(), build.order()
OTHER_PRODUCT = {"product": "ZZZ", "underlying": build.OTHER_SHARE}


@pytest.fixture
def paid():
    service = MemoryService().work(*NIGHT)
    assert (amounts(service), len(service.new("order-cancellations"))) == (["10.8"], 1)
    return service


@pytest.fixture
def gated():
    return MemoryService().require_approval()


def amounts(service):
    return [str(each.amount) for each in service.new("payments")]


def codes(service, name="E1"):
    return [wait.code for wait in service.event(name).waits]


def test_a_position_that_another_event_holds_counts_against_both():
    first = build.event(build.split(), sequence=1)
    second = build.event(event_id="E2", sequence=2)
    service = MemoryService().work(first, second, build.close(), build.position(settlement_price=None))
    assert (codes(service), codes(service, "E2")) == (["other_event"], ["missing_settlement_price"])
    assert codes(service.acknowledge("E2").work()) == ["other_event"]


@pytest.mark.parametrize(
    ("unread", "state"),
    [
        (build.close("40", revision=1), "due"),
        (build.position(long=11), "due"),
        (build.close(isin=build.OTHER_SHARE), "applied"),
        (build.position(**OTHER_PRODUCT), "applied"),
    ],
)
def test_unread_input_keeps_its_own_event_due_and_no_other(paid, unread, state):
    assert paid.send(unread).event().state == state


def test_a_position_in_no_expected_snapshot_keeps_the_event_due():
    service = MemoryService().decide(ExpectedSources(venue="XEUE", from_date=date(2024, 1, 1), sources=["house"]))
    service.send(*NIGHT[:2]).send_snapshot("house", build.position()).work(build.position(account="TEST"))
    assert [(wait.code, wait.accounts) for wait in service.event().waits] == [("in_no_snapshot", ("TEST",))]


@pytest.mark.parametrize(
    "doubt",
    [
        build.event(build.dividend("2")),
        build.event(event_id="RIVAL"),
        build.close("0.5", revision=1),
        build.event(revision=2, price_market="XFRA"),
    ],
)
def test_a_doubt_freezes_what_was_paid_and_late_positions_follow_the_version_in_force(paid, doubt):
    paid.work(doubt)
    assert (amounts(paid), paid.new("order-cancellations"), paid.event().state) == ([], [], "due")
    assert amounts(paid.work(build.position(account="LATE"))) == ["10.8"]
    assert paid.audit().differences == [] and paid.replay() == []


def test_only_a_decision_reverses(paid):
    paid.work(build.event(build.dividend("2")))
    assert amounts(paid.work(build.event(revision=2, withdrawn=True))) == ["-10.8"]


def test_two_texts_that_differ_only_for_people_are_one(paid):
    assert (amounts(paid.work(build.event(company="Acme SE"))), paid.event().state) == ([], "applied")


def test_a_version_that_cannot_be_applied_is_never_approved(gated):
    gated.work(*NIGHT, build.event(build.dividend("2")))
    with pytest.raises(ExdateError, match="never released"):
        gated.approve()


@pytest.mark.parametrize(
    ("effective_date", "sequences", "status"),
    [("2024-06-26", (None, None), "held"), ("2024-06-27", (None, None), "final"), ("2024-06-13", (1, 2), "final")],
)
def test_one_action_under_two_ids_conflicts_within_ten_trading_days(effective_date, sequences, status):
    twin = build.event(event_id="E2", effective_date=effective_date, sequence=sequences[1])
    service = MemoryService().work(build.event(sequence=sequences[0]), twin, *NIGHT[1:])
    assert service.event().latest.status == status


def test_a_date_that_moves_after_the_book_was_adjusted_needs_a_look_at_the_new_book(paid):
    new_day = {"business_date": build.EX_DAY}
    paid.work(
        build.event(revision=2, effective_date="2024-06-13"), build.close(date=build.EX_DAY), build.position(**new_day)
    )
    assert codes(paid) == ["date_moved"]
    assert codes(paid.acknowledge("E1").work()) == []


def test_the_digest_covers_the_events_positions_and_no_others(gated):
    seen = gated.work(*NIGHT).event().digest
    assert gated.work(build.position(**OTHER_PRODUCT)).event().digest == seen and seen.isalnum()
    gated.work(build.position(settlement_price="250"))
    with pytest.raises(ExdateError, match="nothing was approved"):
        gated.approve(digest=seen)


def test_cash_that_differs_from_what_was_approved_is_due_with_what_is_owed(gated):
    gated.work(*NIGHT).approve().work().work(build.position(long=1000))
    (wait,) = gated.event().waits
    assert wait.code == "cash_changed" and "1,080.00 EUR" in wait.detail
    assert gated.approve().work().event().state == "applied"


def test_an_event_that_is_withdrawn_before_anything_moved_pays_nothing(gated):
    gated.work(*NIGHT[:2]).approve().work().work(build.event(revision=2, withdrawn=True)).work(build.position())
    assert (amounts(gated), gated.event().state, gated.audit().differences) == ([], "withdrawn", [])


def test_a_position_that_was_booked_by_hand_and_then_paid_is_due_until_that_is_undone():
    service = MemoryService().work(*NIGHT[:2], build.position(settlement_price=None)).acknowledge("E1").work()
    assert service.event().state == "applied"
    assert codes(service.work(build.position())) == ["changed_since_acknowledged"]
    assert len(service.acknowledge("E1").work().event().acknowledged) == 2 and codes(service) == []


def test_a_stray_date_in_a_snapshot_is_refused_unless_that_day_is_named():
    book = [build.position(account=name) for name in "ABC"]
    service = MemoryService().send(*NIGHT[:2]).send_snapshot("house", *book).work()
    with_a_stray = build.position(business_date=build.EX_DAY), book[0]
    with pytest.raises(ExdateError, match="would lose 2"):
        service.send_snapshot("house", *with_a_stray)
    assert service.send_snapshot("house", *with_a_stray, named_day=build.CUM_DAY).snapshot.removed == 2


def test_a_repeated_snapshot_leaves_later_corrections_standing_unless_it_is_to_replace_them():
    service = MemoryService().send(*NIGHT[:2]).send_snapshot("house", build.position()).work()
    service.work(build.position(long=20, revision=1)).new("payments")
    assert len(service.send_snapshot("house", build.position()).snapshot.left_standing) == 1
    assert amounts(service.work()) == []
    assert amounts(service.send_snapshot("house", build.position(), undoes_corrections=True).work()) == [
        "-21.6",
        "10.8",
    ]


@pytest.mark.parametrize(
    ("event", "verdict", "moved"),
    [
        (build.event(), REPEATED, []),
        (build.event(build.dividend("2")), CONFLICTING, []),
        (build.event(revision=0), OUTRANKED, []),
        (build.event(event_id="NEW", supersedes=["E1"]), NEW, [("0", "10.8"), ("10.8", "0")]),
    ],
)
def test_publish_says_what_an_event_would_change(paid, event, verdict, moved):
    comparison = Comparison(paid.log, WIRE, StandingInput(paid.log, WIRE), Rulebook.standard())
    impact = comparison.of_events([event], [value for _, value in records_of([event])["events"]])
    assert impact.records == {verdict: 1}
    assert [(cash.to_accounts, cash.from_accounts) for (cash,) in impact.moves().values()] == moved


def test_a_correction_reaches_a_position_whose_cent_per_contract_stays_the_same():
    day = "2026-06-09"
    held = [build.position(venue="XEUR", business_date=day, account=str(long), long=long) for long in (1, 10_000)]
    service = MemoryService().work(build.event(venue="XEUR", effective_date="2026-06-10"), build.close(date=day), *held)
    service.work(build.close("30.001", date=day, revision=1))
    payments = service.new("payments")
    assert {each.per_contract for each in payments} == {Decimal("1.08")}
    assert [str(each.amount) for each in payments] == ["1.08", "10833.32", "-10833.32", "10830.47"]
    service.assert_right()


ADJUSTED_BOOK = (
    build.close("29", date=build.EX_DAY),
    build.position(business_date=build.EX_DAY, strike=29, lot_size=103),
)
A_DAY_LATER = {"effective_date": "2024-06-13"}


@pytest.mark.parametrize(
    "notices",
    [
        [build.event(event_id="NEW", **A_DAY_LATER), build.event(revision=2, withdrawn=True)],
        [build.event(revision=2, withdrawn=True), build.event(event_id="NEW", **A_DAY_LATER)],
        [
            build.event(event_id="POSTPONED", effective_date=None, supersedes=["E1"]),
            build.event(event_id="NEW", supersedes=["POSTPONED"], **A_DAY_LATER),
        ],
    ],
)
@pytest.mark.parametrize(("has_aged", "code"), [(False, "date_moved"), (True, "paid_on_another_day")])
def test_an_action_that_moves_under_another_id_is_guarded_like_a_moved_date(paid, notices, has_aged, code):
    if has_aged:
        paid.log.age_out(Partition("positions", 0))
    paid.restart().work(*ADJUSTED_BOOK)
    for notice in notices:
        paid.work(notice).status()
    assert code in codes(paid, "NEW")
    assert not (has_aged and amounts(paid))


def test_a_twin_is_not_approved_while_the_other_is_in_force(gated):
    gated.work(*NIGHT).approve().work()
    gated.work(build.event(event_id="NEW", **A_DAY_LATER), *ADJUSTED_BOOK).work(build.event(revision=2, withdrawn=True))
    with pytest.raises(ExdateError, match="approve its withdrawal first"):
        gated.approve("NEW")
    assert codes(gated.approve().work(), "NEW") == ["date_moved", "awaiting_approval"]


def test_a_close_that_is_corrected_under_an_acknowledged_freeze_opens_it_again(paid):
    assert codes(paid.work(build.event(build.dividend("2"))).acknowledge("E1").work()) == []
    assert codes(paid.work(build.close("35", revision=1))) == ["conflicting_events"]
    assert paid.audit().differences == []


def test_an_acknowledgement_at_a_venue_with_no_rulebook_covers_no_later_position():
    service = MemoryService().work(build.event(venue="XMIL"), build.position(venue="XMIL")).acknowledge("E1").work()
    assert codes(service) == []
    assert codes(service.work(build.position(venue="XMIL", account="B"))) == ["unknown_venue"]


def test_one_action_that_is_entered_twice_on_one_day_is_called_that(paid):
    (wait,) = paid.work(build.event(event_id="AGAIN")).event("AGAIN").waits
    assert "entered twice; withdraw the extra one" in wait.detail
