from datetime import date
from decimal import Decimal
from itertools import permutations

import pytest

from exdate.engine import Schedule, plan
from tests.support import build
from tests.support.build import adjusted, close, codes, dividend, event, open_interest, position, split

SPIN_OFF = {"type": "spin_off", "isin": build.OTHER_SHARE, "new": 1, "held": 2}
TAKEOVER = {"type": "takeover", "bidder_isin": build.OTHER_SHARE, "new": 1, "held": 2}
RIGHTS = {"type": "rights_issue", "new": 1, "held": 4, "subscription_price": 20, "currency": "EUR"}


def one(announced, *prices):
    (adjustment,) = plan([announced], prices)
    return adjustment


def instructions(adjustment):
    return {(each.product, each.instruction) for each in adjustment.instructions if each.instruction != "delete_orders"}


@pytest.mark.parametrize(
    ("action", "ratio"),
    [
        (split(2, 3), "0.66666667"),
        ({"type": "bonus_issue", "new": 1, "held": 10}, "0.90909091"),
        (RIGHTS, "0.93333333"),
        (RIGHTS | {"dividend_disadvantage": 2}, "0.94666667"),
        (dividend(3, ordinary_dividend=5), "0.88"),
        ({"type": "capital_return", "amount": 3, "currency": "EUR", "old": 5, "new": 4}, "1.125"),
        ({"type": "capital_return", "amount": 3, "currency": "EUR", "old": 5, "new": 4, "per": "new_share"}, "1.15"),
        (SPIN_OFF | {"method": "ratio", "value": 6}, "0.8"),
        (TAKEOVER, "2"),
        (TAKEOVER | {"cash": 10}, "1.33333333"),
    ],
)
def test_each_action_has_its_ratio(action, ratio):
    assert one(event(action), close("30"), close("40", isin=build.OTHER_SHARE)).ratio == Decimal(ratio)


@pytest.mark.parametrize(
    ("venue", "effective", "last_cum"),
    [
        ("XEUE", "2024-04-02", "2024-03-28"),
        ("XEUE", "2024-12-27", "2024-12-24"),
        ("XEUR", "2024-12-27", "2024-12-23"),
        ("XEUR", "2025-01-02", "2024-12-30"),
        ("XMON", "2024-05-02", "2024-04-30"),
        ("XBRU", "2009-04-14", "2009-04-09"),
    ],
)
def test_the_last_cum_day_is_the_venues_previous_trading_day(venue, effective, last_cum):
    assert str(one(event(split(), venue=venue, effective_date=effective)).last_cum_date) == last_cum


def test_a_shut_price_market_gives_its_previous_close_and_an_open_one_never_does():
    christmas, stale = event(effective_date="2024-12-27"), close(date="2024-06-10")
    assert one(christmas, close(date="2024-12-23")).status == "final"
    assert one(christmas, close(date="2024-12-20")).status == "awaiting_price"
    assert one(event(), stale, close(market="XFRA")).status == "awaiting_price"


def test_with_no_price_market_the_close_must_be_the_only_one():
    assert one(event(price_market=None), close(market="XSWX")).status == "final"
    assert one(event(price_market=None), close(market="XSWX"), close()).status == "awaiting_price"


def test_the_highest_revision_stands_in_any_order():
    texts = [event(split(1, 2)), event(split(1, 3)), event(split(1, 4), revision=2), event(split(1, 4), revision=2)]
    assert {plan(order)[0].ratio for order in permutations(texts)} == {Decimal("0.25")}


def test_two_texts_at_one_revision_hold_both_of_their_dates():
    texts = [event(split()), event(split(), effective_date="2024-06-13")]
    assert plan(texts) == plan(texts[::-1])
    assert codes(plan(texts)[0]) == ["conflicting_events"]
    assert plan(texts)[0].rival_cum_dates == (date(2024, 6, 12),)


def test_a_withdrawn_successor_does_not_revive_the_notice_it_superseded():
    later = event(split(), event_id="E2", supersedes=["E1"], withdrawn=True)
    assert [each.status for each in plan([event(split()), later])] == ["superseded", "withdrawn"]


def test_notices_that_supersede_each_other_are_held_and_not_silently_dropped():
    pair = [event(split(), supersedes=["E2"]), event(split(), event_id="E2", supersedes=["E1"])]
    assert [codes(each) for each in plan(pair)] == [["conflicting_events"]] * 2


def test_a_later_event_that_day_starts_from_the_close_times_the_earlier_ratios():
    first, second = plan([event(dividend(3), event_id="E2", sequence=2), event(split(), sequence=1)], [close("30")])
    assert (first.ratio, second.cum_price, second.ratio) == (Decimal("0.5"), 15, Decimal("0.8"))


def test_an_event_after_a_package_has_no_cum_price_to_start_from():
    events = [event(SPIN_OFF, sequence=1), event(dividend(3), event_id="E2", sequence=2)]
    assert codes(adjusted(events, prices=[close()])) == ["missing_terms"]


@pytest.mark.parametrize(
    ("announced", "currency", "ratio"),
    [
        (event(dividend("0.03", currency="GBP")), "GBX", "0.9"),
        (event(dividend("300", currency="GBX")), "GBP", "0.9"),
        (event(dividend("6", currency="USD"), fx_rate="0.5"), "EUR", "0.9"),
    ],
)
def test_amounts_are_converted_to_the_currency_of_the_close(announced, currency, ratio):
    assert one(announced, close("30", currency=currency)).ratio == Decimal(ratio)


@pytest.mark.parametrize(
    "announced",
    [
        event(dividend("30")),
        event(dividend("1", ordinary_dividend="30")),
        event(dividend("1", currency="USD")),
        event({"type": "split", "old": 2, "new": 1}),
        event({"type": "other"}, ratio="0"),
        event(SPIN_OFF | {"isin": build.SHARE}),
        event(SPIN_OFF | {"method": "package"}, ratio="0.5"),
    ],
)
def test_implausible_terms_are_held_and_cancel_nothing(announced):
    adjustment = one(announced, close("30"))
    assert (adjustment.status, codes(adjustment)) == ("held", ["implausible_terms"])
    assert Schedule([adjustment]).cancel(build.order()) is None


@pytest.mark.parametrize(
    "action",
    [SPIN_OFF | {"isin": None}, {"type": "other"}, {"type": "isin_change"}, {"type": "takeover", "cash": 5}],
)
def test_positions_wait_for_terms_that_are_to_be_announced(action):
    assert codes(adjusted(event(action))) == ["missing_terms"]


def test_an_undated_event_warns_and_holds_nothing():
    undated = event(split(), effective_date=None)
    assert [finding.severity for finding in one(undated).findings] == ["warning"]
    assert adjusted(undated).findings == ()


def test_a_published_ratio_overrides_ours_with_a_warning_if_they_differ():
    assert codes(one(event(dividend(3), ratio="0.9"), close("30"))) == []
    differing = one(event(dividend(3), ratio="0.91"), close("30"))
    assert (differing.ratio, codes(differing)) == (Decimal("0.91"), ["ratio_differs"])
    assert one(event(dividend(3), ratio="0.91")).status == "final"


def test_a_takeover_mostly_in_cash_is_adjusted_with_a_warning():
    adjustment = one(event(TAKEOVER | {"cash": 41}), close("40", isin=build.OTHER_SHARE))
    assert (adjustment.status, codes(adjustment)) == ("final", ["mostly_cash"])


def test_an_unknown_venue_is_held_and_never_defaulted():
    assert codes(one(event(split(), venue="XNYS"))) == ["unknown_venue"]


def test_amsterdam_may_be_written_either_way():
    (new,) = adjusted(event(split(), venue="XAMS"), position(venue="XEUE")).positions
    assert new.position_id == adjusted(event(split()), position(venue="XAMS")).positions[0].position_id


@pytest.mark.parametrize("prices", [[], [close("19")], [close("30")]], ids=["no close", "worthless right", "final"])
def test_orders_are_cancelled_whatever_the_price(prices):
    adjustment = one(event(RIGHTS), *prices)
    cancellation = Schedule([adjustment]).cancel(build.order())
    assert (cancellation.cancel_after, cancellation.resubmit_from) == (build.CUM_DAY, build.EX_DAY)
    assert [each.instruction for each in adjustment.instructions] == ["delete_orders"] * 3


def test_eurex_lists_standard_products_but_leaves_those_without_open_interest_alone():
    isins = {"old": build.isin(7), "new": build.isin(8)}
    announced = event(split(), venue="XEUR", product_isins={"OPT": isins, "DIV": isins})
    assert instructions(one(announced, open_interest("DIV", 0, venue="XEUR"))) == {
        *[("OPT", "list_standard_series"), ("OPT", "change_product_isin")],
        *[("FUT", "list_standard_contract"), ("FUT", "no_new_maturities")],
    }


def test_a_package_gets_no_new_maturities_and_its_idle_futures_are_delisted():
    waiver = {"first_day": "2024-06-12", "last_day": "2024-12-20"}
    announced = event(SPIN_OFF, delisted=["FUT"], package_name="P", index_isin=build.isin(5), fee_waiver=waiver)
    adjustment = one(announced, open_interest("DIV", 0))
    assert instructions(adjustment) == {("OPT", "no_new_maturities"), ("FUT", "delist"), ("DIV", "delist")}
    assert (adjustment.package_name, adjustment.index_isin) == ("P", build.isin(5))
    assert adjustment.fee_waiver.last_day == date(2024, 12, 20)


WITH_ALL_TERMS = [
    build.split(),
    build.split(2, 1),
    {"type": "bonus_issue", "new": 1, "held": 2},
    {"type": "rights_issue", "new": 1, "held": 2, "subscription_price": 5, "currency": "EUR"},
    build.dividend(),
    {"type": "capital_return", "amount": 1, "currency": "EUR"},
    {"type": "spin_off", "isin": build.OTHER_SHARE, "new": 1, "held": 2},
    {"type": "cash_merger", "amount": 1, "currency": "EUR"},
    {"type": "cash_in_lieu", "price": 1, "currency": "EUR"},
]


@pytest.mark.parametrize("venue", ["XEUE", "XEUR", "OPRA", "XASX", "XNSE"])
@pytest.mark.parametrize("action", WITH_ALL_TERMS, ids=lambda action: action["type"])
def test_any_term_may_be_still_to_be_announced(venue, action):
    for term in action.keys() - {"type"}:
        lacking = build.event(action | {term: None}, venue=venue)
        (found,) = plan([lacking], [build.close()])
        assert found.status == "awaiting_terms" and found.waits_for, term
        assert build.codes(build.adjusted(lacking, build.position(venue=venue), [build.close()])) == ["missing_terms"]
