from decimal import Decimal

import pytest

from tests.support import build
from tests.support.build import OTHER_SHARE, SHARE, THIRD_SHARE, adjusted, close, codes, event, position, split

PACKAGE = f"{THIRD_SHARE}:1+{SHARE}:0.5"
FAIR_VALUE = {"product": "OPT", "kind": "call", "expiry": "2027-12-17", "strike": 30, "value": "6.37"}


def by_ratio(ratio, **fields):
    return event({"type": "other"}, ratio=ratio, **fields)


def terms(result):
    return [(new.product, str(new.strike), str(new.lot_size), new.long) for new in result.positions]


def cash(result):
    return [(payment.amount, payment.currency) for payment in result.payments]


def test_volkswagens_special_dividend():
    held = position(strike=120, settlement_price="20.15", long=50)
    result = adjusted(event(build.dividend("19.06")), held, [close("136.54")])
    assert terms(result) == [("OPT", "103.25", "116", 50)]
    assert (result.positions[0].settlement_price, cash(result)) == (Decimal("17.3372"), [(194, "EUR")])


def test_a_future_gets_a_reference_price_and_no_payment():
    result = adjusted(by_ratio("0.86040721"), position(kind="future", settlement_price="139.9986"))
    assert (result.positions[0].settlement_price, result.payments) == (Decimal("120.4558"), ())


def test_ties_round_away_from_zero():
    assert terms(adjusted(by_ratio("0.5"), position(strike="0.05"))) == [("OPT", "0.03", "200", 10)]
    assert cash(adjusted(by_ratio("0.99"), position(settlement_price="0.5"))) == [(Decimal("0.1"), "EUR")]


@pytest.mark.parametrize(
    ("effective", "cum_day", "lot", "payments"),
    [("2025-11-13", "2025-11-12", "108.7413", []), ("2025-11-14", "2025-11-13", "109", [(Decimal("-5.95"), "EUR")])],
)
def test_eurex_moved_options_to_whole_lots_in_november_2025(effective, cum_day, lot, payments):
    announced = by_ratio("0.91961415", venue="XEUR", effective_date=effective)
    option = adjusted(announced, position(venue="XEUR", business_date=cum_day))
    future = adjusted(announced, position(venue="XEUR", business_date=cum_day, kind="future"))
    assert (str(option.positions[0].lot_size), option.positions[0].version, cash(option)) == (lot, 1, payments)
    assert (str(future.positions[0].lot_size), future.positions[0].version) == ("108.7413", 0)


def test_flex_and_pence_strikes_have_their_own_decimals_at_eurex():
    announced = by_ratio("0.93711844", venue="XEUR")
    assert adjusted(announced, position(venue="XEUR", flex=True)).positions[0].strike == Decimal("28.1136")
    assert adjusted(announced, position(venue="XEUR", currency="GBX", strike=800)).positions[0].strike == 750


def test_pence_are_paid_in_pounds():
    held = position(currency="GBX", lot_size=1000, settlement_price="46.25")
    assert cash(adjusted(by_ratio("0.93711844"), held)) == [(Decimal("0.4"), "GBP")]


def test_a_lepo_needs_the_close_even_for_a_split():
    announced, lepo = event(split(10, 1), venue="XEUR"), position(venue="XEUR", lepo=True, strike="0.01")
    assert codes(adjusted(announced, lepo)) == ["missing_close"]
    assert terms(adjusted(announced, lepo, [close("1.178")])) == [("OPT", "0.01", "9.9235", 10)]
    assert codes(adjusted(announced, lepo, [close("0.01")])) == ["implausible_terms"]


@pytest.mark.parametrize(
    ("announced", "expected", "paid"),
    [
        (by_ratio("0.77543965"), [("OPT", "23.26", "129", 10)], "-0.8"),
        (
            by_ratio("0.77543965", lot_treatment="o_class", o_class={"OPT": "OX"}),
            [("OPT", "23.26", "100", 10), ("OX", "23.26", "29", 10)],
            "-0.8",
        ),
        (by_ratio("1.25", lot_treatment="o_class"), [("OPT", "37.5", "80", 10)], "0"),
        (by_ratio("0.99", lot_treatment="keep_standard"), [("OPT", "29.7", "100", 10)], "25"),
        (event(split(1, 7), lot_treatment="multiply_positions"), [("OPT", "4.29", "100", 70)], "0"),
        (event(split(2, 3), lot_treatment="multiply_positions"), [("OPT", "20", "150", 10)], "0"),
        (event(split(), rename={"OPT": "OP1"}), [("OP1", "15", "200", 10)], "0"),
        (event(split(250, 1)), [("OPT", "30", "100", 0)], "2500"),
    ],
)
def test_lot_treatments(announced, expected, paid):
    result = adjusted(announced)
    assert (terms(result), sum(amount for amount, _ in cash(result))) == (expected, Decimal(paid))


def test_a_future_whose_lot_rounds_to_zero_is_closed_without_being_paid_its_notional():
    result = adjusted(event(split(250, 1)), position(kind="future"))
    assert (result.positions[0].long, result.payments, codes(result)) == (0, (), ["future_closed"])


@pytest.mark.parametrize(
    ("announced", "underlying", "expected"),
    [
        (
            event({"type": "spin_off", "isin": OTHER_SHARE, "new": 1, "held": 3}),
            SHARE,
            f"{SHARE}:1+{OTHER_SHARE}:0.33333333",
        ),
        (
            event({"type": "spin_off", "isin": OTHER_SHARE, "new": 1, "held": 2}),
            PACKAGE,
            f"{PACKAGE}+{OTHER_SHARE}:0.25",
        ),
        (event(split(1, 3)), PACKAGE, f"{THIRD_SHARE}:1+{SHARE}:1.5"),
        (by_ratio("0.9"), PACKAGE, f"{THIRD_SHARE}:1+{SHARE}:0.55555556"),
        (event({"type": "isin_change"}, new_isin=OTHER_SHARE), SHARE, OTHER_SHARE),
        (event({"type": "takeover", "bidder_isin": THIRD_SHARE, "new": 2, "held": 1}), PACKAGE, f"{THIRD_SHARE}:2"),
    ],
)
def test_only_the_underlying_changes(announced, underlying, expected):
    result = adjusted(announced, position(underlying=underlying))
    assert (result.positions[0].underlying, terms(result), cash(result)) == (expected, [("OPT", "30", "100", 10)], [])


def test_a_takeover_moves_the_contract_to_the_bidders_share():
    (new,) = adjusted(event({"type": "takeover", "bidder_isin": OTHER_SHARE, "new": "0.55", "held": 1})).positions
    assert (new.underlying, new.lot_size) == (OTHER_SHARE, 55)


def test_a_second_event_starts_from_the_rounded_results_of_the_first():
    result = adjusted([by_ratio("0.7", sequence=1), by_ratio("0.3", sequence=2, event_id="E2")])
    assert (terms(result), result.positions[0].event_id) == ([("OPT", "6.3", "477", 10)], "E1+E2")
    assert [payment.event_id for payment in result.payments] == ["E1", "E2"]


@pytest.mark.parametrize(
    ("action", "held", "paid"),
    [
        ({"fair_values": [FAIR_VALUE]}, position(), 6370),
        ({"share_price": 33}, position(), 3000),
        ({"share_price": 33}, position(kind="put"), 0),
        ({"share_price": 0}, position(kind="put"), 30000),
        ({"share_price": 33}, position(kind="future", settlement_price="33.5"), -500),
    ],
)
def test_cash_settlement_closes_the_position_and_pays_it_out(action, held, paid):
    result = adjusted(event({"type": "cash_settlement", **action}), held)
    assert (result.positions[0].long, sum(payment.amount for payment in result.payments)) == (0, paid)


@pytest.mark.parametrize(
    ("announced", "held", "code"),
    [
        (event(split(1, 10)), position(strike="0.04"), "zero_strike"),
        (by_ratio("0.9"), position(settlement_price=None), "missing_settlement_price"),
        (event(split()), position(kind="future", settlement_price=None), "missing_settlement_price"),
        (event(split()), position(product="WEEKLY"), "unlisted_product"),
        (event(split()), position(product="FUT"), "unlisted_product"),
        (event(split()), position(underlying=OTHER_SHARE), "underlying_mismatch"),
        (event(split(), delisted=["OPT"]), position(), "open_interest_mismatch"),
        (event(split(), lot_treatment="o_class"), position(), "missing_terms"),
        (event({"type": "cash_settlement", "fair_values": [FAIR_VALUE]}), position(strike=31), "missing_fair_value"),
        (event({"type": "cash_settlement", "share_price": 3}), position(kind="dividend_future"), "missing_fair_value"),
        (event(split(), lot_treatment="multiply_positions"), position(long=10**12), "out_of_range"),
        (event(split()), position(lot_size=10**12 - 1), "out_of_range"),
    ],
)
def test_what_is_held_has_no_position_and_no_payment(announced, held, code):
    result = adjusted(announced, held)
    assert (codes(result), result.positions, result.payments) == ([code], (), ())


def test_an_option_needs_no_price_if_its_lot_divides_exactly():
    assert terms(adjusted(event(split()), position(settlement_price=None))) == [("OPT", "15", "200", 10)]


@pytest.mark.parametrize(
    "fields",
    [
        {"expiry": build.CUM_DAY},
        {"business_date": "2024-06-10"},
        {"business_date": build.EX_DAY},
        {"product": "BMW", "underlying": OTHER_SHARE},
        {"long": 0},
    ],
    ids=str,
)
def test_other_positions_are_left_alone(fields):
    result = adjusted(event(split()), position(**fields))
    assert (result.positions, result.payments, result.findings) == ((), (), ())


@pytest.mark.parametrize("named", [SHARE, OTHER_SHARE], ids=["old ISIN", "new ISIN"])
def test_a_second_event_follows_the_share_through_that_days_isin_change(named):
    first = event(split(10, 1), sequence=1, new_isin=OTHER_SHARE)
    second = event(build.dividend("19.06"), event_id="E2", sequence=2, isin=named)
    result = adjusted([first, second], position(strike=120), [close("136.54")])
    assert (terms(result), result.positions[0].underlying) == ([("OPT", "1183.25", "10", 10)], OTHER_SHARE)


@pytest.mark.parametrize("named", [SHARE, OTHER_SHARE], ids=["old ISIN", "new ISIN"])
def test_a_product_that_the_second_event_leaves_out_is_held(named):
    first = event({"type": "isin_change"}, sequence=1, new_isin=OTHER_SHARE)
    second = event(split(), event_id="E2", sequence=2, isin=named, products={"FUT": "future"})
    assert build.codes(adjusted([first, second])) == ["unlisted_product"]


def test_a_product_is_not_given_two_new_codes_in_one_day():
    first = event(split(), sequence=1, rename={"OPT": "R1"})
    twice = event(split(), event_id="E2", sequence=2, rename={"OPT": "R2"})
    in_turn = event(split(), event_id="E2", sequence=2, products={"R1": "option"}, rename={"R1": "R2"})
    assert build.codes(adjusted([first, twice])) == ["conflicting_events"]
    assert [new.product for new in adjusted([first, in_turn]).positions] == ["R2"]
