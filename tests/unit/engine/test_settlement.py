from decimal import Decimal

import pytest

from exdate.engine import (
    CannotSettle,
    Dividend,
    Money,
    delivery,
    dividend_settlement_price,
    final_settlement_price,
    plan,
    variation_margin,
)
from tests.support import build
from tests.support.build import OTHER_SHARE, SHARE, close, event, position, split

PACKAGE = f"{SHARE}:1+{OTHER_SHARE}:0.5"


def paid(day, amount, isin=SHARE):
    return Dividend(ex_date=day, isin=isin, amount=amount, currency="EUR")


def dividend_future(**fields):
    return position(kind="dividend_future", expiry="2024-12-20", **fields)


def test_the_first_margin_is_against_the_reference_price():
    held = position(kind="future", settlement_price="139.9986", long=0, short=15)
    (new,) = build.adjusted(event(build.dividend("19.06")), held, [close("136.54")]).positions
    assert variation_margin(new, Decimal("121")) == Money(Decimal("-946.95"), "EUR")


def test_one_siemens_lot_delivers_100_siemens_and_50_siemens_energy():
    delivered = delivery(position(underlying=PACKAGE, strike=110, long=1), {})
    assert delivered.shares == {SHARE: 100, OTHER_SHARE: 50}
    assert (delivered.payment_for_shares.amount, delivered.cash_for_fractions.amount) == (-11000, 0)


@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
def test_a_fractional_lot_delivers_whole_shares_and_cash_for_each_contract(kind, sign):
    delivered = delivery(position(kind=kind, lot_size="18.6136", strike="10.7"), {SHARE: close("12")})
    assert delivered.shares == {SHARE: 180 * sign}
    assert delivered.payment_for_shares.amount == -1926 * sign
    assert delivered.cash_for_fractions.amount == 8 * sign


def test_a_fraction_cannot_be_settled_without_the_close():
    with pytest.raises(CannotSettle, match="close of"):
        delivery(position(lot_size="18.6136"), {})


def test_three_hundred_thirds_are_a_hundred_shares():
    held = position(underlying=f"{SHARE}:1+{OTHER_SHARE}:0.33333333", lot_size=300, long=1)
    assert delivery(held, {}).shares[OTHER_SHARE] == 100


def test_a_package_future_settles_to_the_weighted_closes():
    closes = {SHARE: close("74.25"), OTHER_SHARE: close("29.78", isin=OTHER_SHARE)}
    assert final_settlement_price(position(kind="future", underlying=PACKAGE), closes) == Decimal("89.14")


def test_a_package_dividend_future_counts_each_parts_dividends_in_the_period():
    dividends = [
        paid("2023-12-15", 9),
        paid("2023-12-18", 4),
        paid("2024-12-20", 1, OTHER_SHARE),
        paid("2024-12-23", 9),
    ]
    assert dividend_settlement_price(dividend_future(underlying=PACKAGE), dividends) == Decimal("4.5")


@pytest.mark.parametrize(("day", "counts"), [("2024-03-01", "0.205"), ("2024-06-12", "0.205"), ("2024-06-13", "0.82")])
def test_a_dividend_on_or_before_the_effective_date_counts_times_the_ratio(day, counts):
    assert dividend_settlement_price(dividend_future(), [paid(day, "0.82")], plan([event(split(1, 4))])) == Decimal(
        counts
    )


def test_ratios_accumulate_across_events_and_an_isin_change():
    second = event(split(), event_id="E2", isin=OTHER_SHARE, effective_date="2024-09-02")
    adjustments = plan([event(split(1, 4), new_isin=OTHER_SHARE), second])
    dividends = [paid("2024-03-01", 8), paid("2024-07-01", 1, OTHER_SHARE), paid("2024-10-01", 2, OTHER_SHARE)]
    assert dividend_settlement_price(dividend_future(underlying=OTHER_SHARE), dividends, adjustments) == Decimal("3.5")


def test_after_a_takeover_the_bidders_earlier_dividends_do_not_count():
    adjustments = plan([event({"type": "takeover", "bidder_isin": OTHER_SHARE, "new": 1, "held": 2})])
    dividends = [paid("2024-03-01", 1), paid("2024-03-01", 7, OTHER_SHARE), paid("2024-09-02", 3, OTHER_SHARE)]
    assert dividend_settlement_price(dividend_future(underlying=OTHER_SHARE), dividends, adjustments) == 5
    assert (
        dividend_settlement_price(dividend_future(underlying=OTHER_SHARE, product="BID"), dividends, adjustments) == 10
    )


@pytest.mark.parametrize("named", [SHARE, OTHER_SHARE], ids=["old ISIN", "new ISIN"])
def test_a_ratio_counts_after_that_days_isin_change(named):
    first = event({"type": "isin_change"}, new_isin=OTHER_SHARE, sequence=1)
    adjustments = plan([first, event(split(1, 4), event_id="E2", isin=named, sequence=2)])
    future = dividend_future(underlying=OTHER_SHARE)
    assert dividend_settlement_price(future, [paid("2024-03-01", "0.82")], adjustments) == Decimal("0.205")


def test_a_takeover_is_found_through_later_product_codes():
    takeover = event({"type": "takeover", "bidder_isin": OTHER_SHARE, "new": 2, "held": 1}, rename={"DIV": "D1"})
    later = {"isin": OTHER_SHARE, "effective_date": "2024-06-13", "products": {"D1": "dividend_future"}}
    adjustments = plan([takeover, event(split(), event_id="E2", rename={"D1": "D2"}, **later)])
    dividends, future = [paid("2024-03-01", 1), paid("2024-03-01", 5, OTHER_SHARE)], dividend_future(product="D2")
    assert dividend_settlement_price(future.model_copy(update={"underlying": OTHER_SHARE}), dividends, adjustments) == (
        Decimal("0.25")
    )


def test_a_package_whose_parts_have_merged_is_not_settled():
    takeover = event({"type": "takeover", "bidder_isin": SHARE, "new": 2, "held": 1}, isin=OTHER_SHARE)
    with pytest.raises(CannotSettle, match="merged two parts"):
        dividend_settlement_price(dividend_future(underlying=f"{SHARE}:2"), [paid("2024-03-01", 3)], plan([takeover]))


def test_a_third_of_a_share_is_paid_in_full():
    held = position(underlying=f"{SHARE}:1+{OTHER_SHARE}:0.33333333", long=1)
    assert delivery(held, {OTHER_SHARE: close(900, isin=OTHER_SHARE)}).cash_for_fractions == Money(300, "EUR")


def test_a_dividend_future_is_not_settled_while_a_ratio_is_unknown():
    with pytest.raises(CannotSettle, match="awaiting_price"):
        dividend_settlement_price(dividend_future(), [paid("2024-03-01", 1)], plan([event()]))


def test_the_special_dividend_itself_does_not_count_and_its_ordinary_one_must_be_there():
    adjustments = plan([event(build.dividend(3, ordinary_dividend=5))], [close("30")])
    both = [paid(build.EX_DAY, 3), paid(build.EX_DAY, 5)]
    assert dividend_settlement_price(dividend_future(), both, adjustments) == Decimal("4.4")
    with pytest.raises(CannotSettle, match="lack the ordinary"):
        dividend_settlement_price(dividend_future(), [], adjustments)


def test_a_margin_takes_no_float():
    with pytest.raises(ValueError, match="is a float"):
        variation_margin(position(kind="future"), 1.5)
