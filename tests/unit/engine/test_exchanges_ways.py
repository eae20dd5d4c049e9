"""Where the exchanges' results differ from the plain formula: rounding, mistyped figures and calendars."""

import tomllib
from datetime import date
from decimal import Decimal

import pytest

from exdate.engine import Rulebook, calendars, plan
from tests.support import build
from tests.support.java import ROOT

DAY = "2026-06-09"
NSE_LISTS = tomllib.loads((ROOT / "tests/data/nse-lists.toml").read_text())
MARKETS = tomllib.loads((ROOT / "files/reading/markets.toml").read_text())["markets"]


def at(venue, held, action=None, rulebook=None, **fields):
    event = build.event(action, venue=venue, effective_date="2026-06-10", **fields)
    return build.adjusted(
        event, build.position(venue=venue, business_date=DAY, **held), [build.close(date=DAY)], rulebook
    )


@pytest.mark.parametrize(
    ("venue", "price", "per_contract", "amount"),
    [("XEUR", "2.51", "1.09", "10876.66"), ("XEUR", "0.01", "0", "43.33"), ("XEUE", "2.51", "1.09", "10900")],
)
def test_eurex_rounds_equalisation_once_for_the_position(venue, price, per_contract, amount):
    (payment,) = at(venue, {"long": 10_000, "settlement_price": price}).payments
    assert (payment.per_contract, payment.amount) == (Decimal(per_contract), Decimal(amount))


def test_a_rulebook_chooses_where_it_is_rounded():
    rulebook = Rulebook.standard().extended('[venues.XEUE]\nequalisation_rounding = "per_position"')
    (payment,) = at("XEUE", {"long": 0, "short": 10_000, "settlement_price": "2.51"}, rulebook=rulebook).payments
    assert payment.amount == Decimal("-10876.66")


def test_a_ratio_of_one_keeps_the_version():
    found = at("XEUR", {"lot_size": "104.3", "version": 2}, {"type": "other"}, ratio=1)
    assert (found.positions[0].version, found.positions[0].lot_size, found.payments[0].amount) == (
        2,
        104,
        Decimal("7.5"),
    )


@pytest.mark.parametrize(
    ("figure", "code"),
    [
        ({"new_lot_size": 104}, "figure_differs"),
        ({"new_lot_size": 130}, "implausible_terms"),
        ({"new_strike": "29.01"}, "figure_differs"),
        ({"new_strike": "2.9"}, "implausible_terms"),
        ({"per_contract": "1.09"}, "figure_differs"),
        ({"per_contract": "108"}, "implausible_terms"),
    ],
)
def test_a_published_figure_that_is_far_from_ours_is_held(figure, code):
    found = at("XEUE", {}, published=[{"product": "OPT", **figure}])
    assert (build.codes(found), bool(found.positions)) == ([code], code == "figure_differs")


@pytest.mark.parametrize("code", MARKETS)
def test_every_market_that_has_a_name_has_a_calendar(code):
    assert calendars.is_trading_day(date(2025, 12, 25), calendars.of_market(code)) is False
    assert calendars.is_trading_day(date(2025, 9, 17), calendars.of_market(code)) is True


@pytest.mark.parametrize(
    ("effective", "last_cum"),
    [("2026-02-02", "2026-02-01"), ("2024-01-23", "2024-01-20"), ("2024-11-21", "2024-11-19")],
)
def test_nses_weekend_sessions_and_late_closures_count(effective, last_cum):
    (adjustment,) = plan([build.event(build.split(), venue="XNSE", effective_date=effective)])
    assert str(adjustment.last_cum_date) == last_cum


def test_a_last_cum_day_that_rests_on_an_estimated_holiday_is_warned_of_until_it_is_confirmed():
    rules = Rulebook.standard().rules("XNSE", date(2031, 1, 1))
    days = map(date.fromordinal, range(date(2031, 1, 1).toordinal(), date(2032, 1, 1).toordinal()))
    holiday = next(day for day in days if day.weekday() < 5 and calendars.is_estimated_holiday(day, rules))
    event = build.event(build.split(), venue="XNSE", effective_date=calendars.next_trading_day(holiday, rules))
    confirmed = Rulebook.standard().extended(f"[venues.XNSE]\nclosures = [{holiday}]")
    assert [build.codes(plan([event], (), each)[0]) for each in (None, confirmed)] == [["estimated_holiday"], []]


@pytest.mark.parametrize("name", NSE_LISTS)
def test_strikes_and_lots_equal_nses_own_contract_lists(name):
    case = NSE_LISTS[name]
    about = {"venue": "XNSE", "isin": case["isin"], "effective_date": case["effective_date"], "price_market": None}
    event = build.event(case["action"], strike_tick=case.get("strike_tick"), **about)
    day = case["last_cum_date"]
    closes = [build.close(case["close"], date=day, isin=case["isin"], currency="INR")] if "close" in case else []
    for strike, lot, *new in map(str.split, case["series"]):
        held = build.position(
            venue="XNSE", business_date=day, underlying=case["isin"], currency="INR", strike=strike, lot_size=lot
        )
        (found,) = build.adjusted(event, held, closes).positions
        assert [found.strike, found.lot_size] == list(map(Decimal, new))


def test_a_published_lot_is_booked_once_and_spread_over_an_o_class():
    published = [{"product": "OPT", "new_lot_size": 104}]
    found = at("XEUE", {}, published=published, lot_treatment="o_class", o_class={"OPT": "OX"})
    assert [(each.product, each.lot_size) for each in found.positions] == [("OPT", 100), ("OX", 4)]
