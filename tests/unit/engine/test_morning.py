"""The comparison of two days, where prices and the shape of the book could mislead it."""

import pytest

from exdate.engine import plan
from exdate.engine.morning.verdict import verify
from tests.support import build
from tests.truth.mornings import day_book

FUTURE = {"kind": "future", "settlement_price": "30"}


def verdict(first, second, *events, venue="XEUE"):
    books = [
        day_book(day, [build.position(business_date=day, venue=venue, **each) for each in rows])
        for day, rows in ((build.CUM_DAY, first), (build.EX_DAY, second))
    ]
    return verify(plan([each.model_copy(update={"venue": venue}) for each in events], [build.close()]), *books)


def codes(*given, **how):
    return [each.code for each in verdict(*given, **how).breaks]


@pytest.mark.parametrize(
    ("held", "figure"),
    [
        (FUTURE, {"product": "FUT", "new_settlement_price": 29}),
        (FUTURE | {"settlement_price": None}, {"product": "FUT", "new_settlement_price": 29}),
        ({"settlement_price": 25}, {"product": "OPT", "per_contract": "10.83"}),
        ({"settlement_price": None}, {"product": "OPT", "per_contract": "10.83"}),
    ],
)
def test_the_exchanges_own_figures_do_not_switch_the_check_off(held, figure):
    assert codes([held], [held], build.event(published=[figure])) == ["not_adjusted"]


@pytest.mark.parametrize("price", [2650, None])
def test_a_dividend_on_a_future_is_judged_and_proves_nothing(price):
    held = [FUTURE | {"settlement_price": price}]
    found = verdict(held, held, build.event(build.dividend("50")), venue="XNSE")
    assert (found.breaks, found.not_judged, found.confirmed) == ([], {}, set())


def test_a_missed_bonus_issue_at_nse_is_found_although_the_new_lot_is_round():
    after = FUTURE | {"lot_size": 500, "settlement_price": 15}
    assert codes([FUTURE | {"lot_size": 250}], [after], venue="XNSE") == ["unexplained_change"]


def test_a_new_strike_that_equals_an_old_one_is_not_taken_for_it():
    before = [{"account": account, "strike": strike} for account in "AB" for strike in (50, 100)]
    one_leg_closed = [{"account": account, "strike": 50, "long": 20} for account in "AB"]
    split = build.event(build.split())
    assert codes(before, one_leg_closed, split, venue="OPRA") == []
    assert codes(before, before, split, venue="OPRA") == ["not_adjusted"]


def test_series_that_expire_on_the_next_day_do_not_hide_a_move():
    expiring = [{"strike": strike, "expiry": build.EX_DAY} for strike in (20, 25)]
    before, after = ([{"strike": strike - fall} for strike in (30, 40, 50)] for fall in (0, 7))
    assert codes(before + expiring, after, venue="OPRA") == ["unexplained_change"]


def test_one_series_with_our_strike_and_another_lot_is_a_break():
    after = [
        {"strike": "27.07", "lot_size": 103},
        {"strike": 29, "lot_size": 103},
        {"strike": "30.93", "lot_size": 104},
    ]
    assert codes([{"strike": strike} for strike in (28, 30, 32)], after, build.event()) == ["terms_differ"]


def test_a_few_holders_who_roll_every_series_by_one_amount_are_not_the_whole_product():
    strikes = range(20, 100, 10)
    staying = [{"account": account, "strike": strike} for account in "DEFGH" for strike in strikes]
    before, after = (
        [{"account": each, "strike": strike + step} for each in "ABC" for strike in strikes] for step in (0, 5)
    )
    assert codes(staying + before, staying + after) == []


def test_three_strikes_that_stay_while_their_sizes_change_are_no_move():
    before = [{"strike": strike} for strike in (30, 40, 50, 60)]
    assert codes(before, [each | {"long": 20} for each in before[:3]]) == []


def test_a_book_with_our_strikes_and_the_old_lot_has_other_terms():
    before, after = ([{"strike": strike} for strike in strikes] for strikes in ((28, 30, 32), ("27.07", 29, "30.93")))
    assert codes(before, after, build.event()) == ["terms_differ"]


def evidence(*given, **how):
    (found,) = verdict(*given, **how).breaks
    return found.evidence


@pytest.mark.parametrize(("factor", "action"), [(2, "2-for-1"), (5, "5-for-1")])
def test_with_one_strike_left_the_lot_says_which_action_it_was(factor, action):
    before = [{"account": account, "strike": 6100, "lot_size": 150} for account in "AB"]
    after = [each | {"strike": 6100 // factor, "lot_size": 150 * factor} for each in before]
    words = evidence(before, after, venue="XNSE")
    assert action in words and "fell by" not in words


def test_one_strike_is_not_said_to_have_moved_by_an_amount_or_by_a_ratio():
    before = [{"account": account, "strike": 6100, "lot_size": 150} for account in "AB"]
    words = evidence(before, [each | {"strike": 4321, "lot_size": 173} for each in before], venue="XNSE")
    assert "lot from 150 to 173" in words and "fell by" not in words and "-for-" not in words


def test_a_split_with_a_digit_missing_is_a_break_although_one_series_is_held():
    after = [{"strike": 110, "long": 200}]
    assert codes([{"strike": 2200}], after, build.event(build.split(1, 2)), venue="OPRA") == ["terms_differ"]


def test_a_lone_holder_who_rolls_on_the_ex_date_is_no_break():
    assert codes([{"strike": 2200}], [{"strike": 1150, "long": 20}], build.event(build.split()), venue="OPRA") == []
