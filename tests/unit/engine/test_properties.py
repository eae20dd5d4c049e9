import ast
import decimal
import sys
from decimal import Decimal
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from exdate.schemas.deliverable import Deliverable
from tests.support import build
from tests.support.java import ROOT


def numbers(low, high, places):
    return st.integers(low, high).map(lambda units: Decimal(units).scaleb(-places))


@st.composite
def situations(draw):
    """An option under the rules that equalise: Euronext's, and Eurex's of today."""
    venue, lepo = draw(st.sampled_from(["XEUE", "XEUR"])), draw(st.booleans())
    treatment = draw(st.sampled_from(["single", "o_class", "keep_standard", "multiply_positions"]))
    fields = {"venue": venue, "effective_date": "2026-06-10", "lot_treatment": treatment, "o_class": {"OPT": "OX"}}
    event = build.event({"type": "other"}, ratio=draw(numbers(10**6, 3 * 10**10, 8) | st.just("0.5")), **fields)
    held = build.position(
        venue=venue,
        business_date="2026-06-09",
        lepo=lepo and venue == "XEUR",
        strike="0.01" if lepo and venue == "XEUR" else draw(numbers(100, 10**5, 2)),
        lot_size=draw(st.integers(1, 10_000)),
        settlement_price=draw(numbers(0, 10**6, 4)),
        long=draw(st.integers(1, 10**6)),
        short=draw(st.integers(0, 10**6)),
    )
    return event, held, [build.close(draw(numbers(500, 10**5, 2)), date="2026-06-09")]


def value(position):
    return Fraction(position.settlement_price) * Fraction(position.lot_size) * (position.long - position.short)


@given(situations())
def test_value_plus_payment_is_preserved_within_the_rounding(situation):
    held, result = situation[1], build.adjusted(*situation)

    assert result.positions
    after = sum(map(value, result.positions)) + sum(Fraction(payment.amount) for payment in result.payments)
    # Half a cent per contract on the payment, and half a ten-thousandth per share on the new price.
    shares = sum(Fraction(new.lot_size) * abs(new.long - new.short) for new in result.positions)
    assert abs(after - value(held)) <= abs(held.long - held.short) * Fraction(1, 200) + shares / 20_000


@given(situations())
def test_short_pays_what_long_receives(situation):
    event, held, prices = situation
    ours = build.adjusted(event, held, prices)
    theirs = build.adjusted(event, held.model_copy(update={"long": held.short, "short": held.long}), prices)

    assert [payment.amount for payment in ours.payments] == [-payment.amount for payment in theirs.payments]
    assert [new.model_copy(update={"long": new.short, "short": new.long}) for new in ours.positions] == [
        *theirs.positions
    ]


def forget_everything():
    """A warm cache would answer without doing any arithmetic."""
    for module in [each for name, each in sys.modules.items() if name.startswith(("exdate.engine", "exdate.schemas"))]:
        for value in (*vars(module).values(), Deliverable.parse):
            if getattr(value, "cache_parameters", dict)().get("maxsize"):
                value.cache_clear()


@given(situations(), st.integers(1, 5), st.sampled_from([decimal.ROUND_FLOOR, decimal.ROUND_UP]))
def test_results_do_not_depend_on_the_ambient_decimal_context(situation, precision, rounding):
    _, held, prices = situation
    fields = {"venue": held.venue, "effective_date": "2026-06-10"}
    usual = build.adjusted(build.event(build.dividend("1.23456"), **fields), held, prices)

    forget_everything()
    with decimal.localcontext(prec=precision, rounding=rounding, traps=[decimal.Inexact, decimal.Rounded]):
        again = build.adjusted(build.event(build.dividend("1.23456"), **fields), build.position(**dict(held)), prices)
    assert repr(again) == repr(usual)


def test_the_engine_has_no_floats_and_no_clock():
    for path in (ROOT / "engine").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            assert not isinstance(getattr(node, "value", None), float), path
            assert (getattr(node, "id", None) or getattr(node, "attr", None)) not in (
                "float",
                "today",
                "now",
                "open",
            ), path
