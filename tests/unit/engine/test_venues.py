"""OCC, ASX and NSE: the published figures, each rule, and what every method must keep."""

import re
import tomllib
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from exdate.engine import CannotSettle, Rulebook, delivery, plan
from exdate.engine.packages import deliverable_words
from exdate.schemas.deliverable import Deliverable, is_cash
from tests.support import build
from tests.support.build import OTHER_SHARE, SHARE, THIRD_SHARE, codes
from tests.support.java import ROOT

SHARES = {"A": SHARE, "B": OTHER_SHARE, "C": THIRD_SHARE}
PUBLISHED = tomllib.loads(
    re.sub(r'(?<=["+])[ABC](?=[":])', lambda found: SHARES[found[0]], (ROOT / "tests/data/venues.toml").read_text())
)
CURRENCIES = {"OPRA": "USD", "OCC": "USD", "XASX": "AUD", "XNSE": "INR"}
RIGHTS = {"type": "rights_issue", "new": 1, "held": 4, "subscription_price": 20}
SPIN_OFF = {"type": "spin_off", "isin": OTHER_SHARE, "new": 1, "held": 4}


def dividend(amount, currency="USD", **fields):
    return build.dividend(amount, currency=currency, **fields)


def adjusted(venue, action, held=None, close="30", rulebook=None, **fields):
    position = build.position(**{"venue": venue, "currency": CURRENCIES[venue], **(held or {})})
    closes = [build.close(close, currency=CURRENCIES[venue])]
    return build.adjusted(build.event(action, venue=venue, **fields), position, closes, rulebook)


def terms(result, *names):
    (new,) = result.positions
    return tuple(str(getattr(new, name)) for name in names)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_figures_are_the_published_ones(name):
    case = PUBLISHED[name]
    event, currency = build.event(**case["event"]), CURRENCIES[case["event"]["venue"]]
    closes = [build.close(case["close"], currency=currency)] if "close" in case else []
    assert "ratio" not in case or plan([event], closes)[0].ratio == Decimal(case["ratio"])
    for field, old, published, *special in case["figures"]:
        values = {"venue": event.venue, "currency": currency, "strike": 4000, field: old, **dict(*special)}
        held = build.position(**values | ({"strike": None} if special else {}))
        (new,) = build.adjusted(event, held, closes).positions
        if field == "underlying":
            assert {n: round(w, 6) for n, w in Deliverable.parse(new.underlying).weights.items()} == Deliverable.parse(
                published
            ).weights
        else:
            assert getattr(new, field) == Decimal(published), (field, old)


def test_a_whole_split_at_occ_multiplies_contracts_and_a_tie_rounds_up():
    result = adjusted("OCC", build.split(1, 2), {"strike": "12.25", "settlement_price": "1.05"})
    assert terms(result, "long", "lot_size", "strike", "settlement_price") == ("20", "100", "6.13", "0.53")


def test_a_split_with_no_whole_multiplier_waits_for_the_memo():
    assert codes(adjusted("OPRA", build.split(3, 4))) == ["missing_terms"]
    result = adjusted("OPRA", build.split(3, 4), published=[{"product": "OPT", "new_lot_size": 133}])
    assert (terms(result, "lot_size", "strike"), codes(result)) == (("133", "22.5"), [])


def test_a_small_dividend_adjusts_nothing_unless_the_event_names_a_method():
    assert plan([build.event(dividend("0.124"), venue="OPRA")])[0].status == "no_adjustment"
    assert terms(adjusted("OPRA", dividend("0.125")), "strike") == ("29.88",)
    assert terms(adjusted("OPRA", dividend("0.10", method="strike")), "strike", "settlement_price") == ("29.9", "2.5")
    assert terms(adjusted("OPRA", dividend("1"), {"kind": "future"}), "settlement_price") == ("1.5",)


@pytest.mark.parametrize("held", [{"strike": 2}, {"underlying": f"{SHARE}:0.5"}], ids=["low strike", "adjusted"])
def test_a_dividend_waits_for_its_method_where_the_usual_one_may_not_serve(held):
    assert codes(adjusted("OPRA", dividend("2"), held)) == ["missing_terms"]
    assert "USD:" in terms(adjusted("OPRA", dividend("2", method="deliverable"), held), "underlying")[0]


@pytest.mark.parametrize(
    ("action", "becomes"),
    [
        (build.split(1, 2), f"{SHARE}:1+{OTHER_SHARE}:1+USD:3"),
        ({"type": "removal"}, f"{OTHER_SHARE}:1+USD:3"),
        ({"type": "cash_merger", "amount": 10, "currency": "USD"}, f"{OTHER_SHARE}:1+USD:8"),
        ({"type": "takeover", "bidder_isin": OTHER_SHARE, "new": 3}, f"{OTHER_SHARE}:2.5+USD:3"),
    ],
)
def test_a_later_event_changes_only_its_own_part_of_a_deliverable(action, becomes):
    result = adjusted("OPRA", action, {"underlying": f"{SHARE}:0.5+{OTHER_SHARE}:1+USD:3"})
    assert terms(result, "underlying", "strike", "long", "settlement_price") == (becomes, "30", "10", "2.5")


def test_a_cash_merger_brings_only_later_expiries_forward_and_delivers_cash():
    merger, day = {"type": "cash_merger", "amount": 41, "currency": "USD"}, date(2024, 7, 19)
    (late,), (early,) = (
        adjusted("OPRA", merger, held, new_expiry=day).positions for held in ({}, {"expiry": "2024-06-21"})
    )
    assert (late.expiry, early.expiry) == (day, date(2024, 6, 21))
    given = delivery(late, {})
    assert (given.shares, given.cash_delivered.amount, given.payment_for_shares.amount) == ({}, 41_000, -30_000)


def test_a_fraction_with_no_price_is_not_valued_at_the_close():
    (new,) = adjusted("OPRA", build.split(3, 1)).positions
    with pytest.raises(CannotSettle, match="cash in lieu"):
        delivery(new, {SHARE: build.close(currency="USD")})


def test_a_deliverable_is_said_as_a_person_would():
    assert deliverable_words(f"{SHARE}:2.14+USD:8.5085", Decimal(100)) == "214 shares + 850.85 USD"
    assert deliverable_words(f"{SHARE}:1+{OTHER_SHARE}:0.01", Decimal(100)).endswith(f"+ 1 share of {OTHER_SHARE}")


def test_asx_equalises_two_rounded_values_and_a_lepo_keeps_its_cent():
    result = adjusted("XASX", dividend("0.5", "AUD"), {"strike": "0.01", "lepo": True, "settlement_price": "29.995"})
    assert terms(result, "ratio", "strike", "lot_size") == ("0.983333", "0.01", "100")
    assert result.payments[0].per_contract == Decimal("2999.50") - Decimal("2949.51")


def test_asx_waits_for_the_ratio_of_a_rights_issue_and_equalises_at_ex_day_prices():
    assert codes(adjusted("XASX", RIGHTS | {"currency": "AUD"})) == ["missing_terms"]
    result = adjusted("XASX", RIGHTS | {"currency": "AUD"}, ratio="0.93")
    assert (terms(result, "lot_size"), result.payments[0].per_contract) == (
        ("107",),
        Decimal("268.82") - Decimal("267.5"),
    )


def test_an_event_can_give_nse_its_own_ticks():
    bonus = {"type": "bonus_issue", "new": 1, "held": 2}
    assert terms(adjusted("XNSE", bonus, {"strike": 3500}, strike_tick="0.1"), "strike", "long") == ("2333.3", "10")


@pytest.mark.parametrize(
    ("venue", "action", "held"),
    [
        ("OPRA", RIGHTS | {"currency": "USD"}, {}),
        ("OPRA", {"type": "capital_return", "amount": 1, "currency": "USD"}, {}),
        ("OPRA", SPIN_OFF | {"method": "ratio", "value": 1}, {}),
        ("XNSE", SPIN_OFF, {}),
        ("XNSE", dividend("1", "INR", method="deliverable"), {}),
        ("XNSE", {"type": "takeover", "bidder_isin": OTHER_SHARE, "new": 1}, {}),
        ("XASX", SPIN_OFF, {}),
        ("XASX", dividend("1", "AUD"), {"kind": "future", "settlement_price": 30}),
    ],
)
def test_an_action_with_no_known_rule_is_held_and_never_given_europes(venue, action, held):
    result = adjusted(venue, action, held)
    assert (result.positions, codes(result)) == ((), ["missing_terms"])


@pytest.mark.parametrize("action", [{"type": "removal"}, build.dividend(method="strike")])
def test_nor_is_europe_given_occs(action):
    assert codes(build.adjusted(build.event(action), prices=[build.close()])) == ["missing_terms"]


@pytest.mark.parametrize(
    ("toml", "strike"),
    [
        ('extends = "XEUE"', "600"),
        ((ROOT / "docs/examples/ice.toml").read_text().partition("[venues.IFEU]")[2], "600"),
        ("strike_decimals = 3", "30"),
    ],
    ids=["extends", "in full", "one setting"],
)
def test_a_users_own_definition_of_a_venue_replaces_ours_and_a_setting_only_overrides(toml, strike):
    rulebook = Rulebook.standard().extended(f"[venues.OPRA]\n{toml}")
    assert terms(adjusted("OPRA", build.split(20, 1), rulebook=rulebook), "strike") == (strike,)


def cents(low, high):
    return st.integers(low, high).map(lambda units: Decimal(units).scaleb(-2))


@st.composite
def moves(draw):
    """An action on a share at 100, and the prices after it that leave a holder no richer."""
    venue, n, cash = draw(st.sampled_from(["OPRA", "XASX", "XNSE"])), draw(st.integers(2, 9)), draw(cents(13, 900))
    currency, rest = CURRENCIES[venue], 100 - Fraction(cash)
    choices = {
        "dividend": (dividend(cash, currency), {SHARE: rest}),
        "split": (build.split(1, n), {SHARE: Fraction(100, n)}),
        "reverse split": (build.split(n, 1), {SHARE: Fraction(100 * n)}),
        "cash": (dividend(cash, currency, method="deliverable"), {SHARE: rest}),
        "spin-off": (SPIN_OFF | {"held": n}, {SHARE: rest, OTHER_SHARE: Fraction(cash) * n}),
        "takeover": (
            {"type": "takeover", "bidder_isin": OTHER_SHARE, "new": n, "cash": cash, "currency": currency},
            {OTHER_SHARE: rest / n},
        ),
        "merger": ({"type": "cash_merger", "amount": 100, "currency": currency}, {}),
        "in lieu": ({"type": "cash_in_lieu", "price": 100, "currency": currency}, {SHARE: Fraction(100)}),
    }
    known = {"OPRA": list(choices), "XASX": ["dividend", "reverse split"], "XNSE": ["dividend", "split"]}
    action, prices = choices[draw(st.sampled_from(known[venue]))]
    strike, weight = draw(cents(1000, 9000)), draw(cents(101, 300)) / 7 if action["type"] == "cash_in_lieu" else 1
    held = {"strike": strike, "settlement_price": 100 - strike, "underlying": f"{SHARE}:{weight:.8f}"}
    return venue, action, prices, held | {"long": draw(st.integers(1, 999)), "short": 0}


def exercise_value(position, prices):
    per_share = sum(
        Fraction(w) * (1 if is_cash(name) else prices[name])
        for name, w in Deliverable.parse(position.underlying).weights.items()
    )
    return (per_share - Fraction(position.strike)) * Fraction(position.lot_size) * position.long


@given(moves())
def test_each_method_keeps_the_value_of_an_exercise_within_its_rounding(move):
    venue, action, prices, held = move
    result = adjusted(venue, action, held, "100")
    (new,) = result.positions
    before = exercise_value(build.position(**held), {SHARE: 100})
    after = exercise_value(new, prices) + sum(Fraction(payment.amount) for payment in result.payments)
    # Half a tick on each new share's strike. ASX's factor is taken from a size with four decimals.
    per_share = {"OPRA": Fraction(51, 10_000), "XASX": Fraction(2, 100), "XNSE": Fraction(25, 1000)}[venue]
    assert abs(after - before) <= per_share * Fraction(new.lot_size) * new.long + Fraction(new.long, 100)


@given(moves())
def test_short_pays_what_long_receives_at_every_venue(move):
    venue, action, _, held = move
    long, short = (adjusted(venue, action, each, "100") for each in (held, held | {"long": 0, "short": held["long"]}))
    assert [each.amount for each in long.payments] == [-each.amount for each in short.payments]
    assert [each.model_copy(update={"long": 0, "short": each.long}) for each in long.positions] == [*short.positions]


@pytest.mark.parametrize(
    ("action", "ratio", "old", "new"),
    [
        ({"type": "bonus_issue", "new": 1, "held": 2}, "0.666667", 100, "150"),
        (build.split(1, 6), "0.166667", 100, "600"),
        (build.split(6, 7), "0.857143", 120, "140"),
        ({"type": "other"}, "0.666667", 100, "150"),
        ({"type": "other"}, "0.666669", 100, "149"),
    ],
)
def test_the_rounding_of_a_published_ratio_costs_no_share_at_asx(action, ratio, old, new):
    result = adjusted("XASX", action, {"lot_size": old}, ratio=ratio)
    assert (terms(result, "lot_size"), bool(result.payments)) == ((new,), new == "149")


def test_at_nse_one_code_serves_options_and_futures():
    result = adjusted("XNSE", build.split(), {"kind": "future", "product": "OPT"})
    assert terms(result, "lot_size", "settlement_price") == ("200", "1.25")
    assert codes(adjusted("XASX", build.split(3, 1), {"product": "FUT"})) == ["unlisted_product"]


@pytest.mark.parametrize(("rate", "strike"), [("1.35", "29.84"), ("1.01", None)])
def test_occs_smallest_dividend_is_in_dollars(rate, strike):
    result = adjusted("OCC", dividend("0.12", "GBP"), fx_rate=rate)
    assert [str(each.strike) for each in result.positions] == [strike] * bool(strike)
    assert codes(adjusted("OCC", dividend("0.12", "GBP"))) == ["implausible_terms"]


def test_cash_in_lieu_of_a_third_rounds_its_tie_up():
    action = {"type": "cash_in_lieu", "price": "6.255", "currency": "USD"}
    result = adjusted("OCC", action, {"underlying": f"{SHARE}:0.33333333"})
    assert terms(result, "underlying") == (f"{SHARE}:0.33+USD:0.0209",)


def test_dropping_a_spin_offs_fraction_leaves_the_parents_own():
    result = adjusted("OCC", SPIN_OFF, {"underlying": f"{SHARE}:0.125"}, fractions="drop")
    assert terms(result, "underlying") == (f"{SHARE}:0.125+{OTHER_SHARE}:0.03",)


@pytest.mark.parametrize(
    ("sequence", "root", "deliverable"),
    [(3, "NEW1", "34 shares + 28.00 USD"), (1, "NEW", "34.56 shares"), (3, "NEW", None), (None, "NEW", None)],
)
def test_an_event_on_a_share_that_joins_the_deliverable_that_day_follows_its_sequence(sequence, root, deliverable):
    takeover = {"type": "takeover", "bidder_isin": OTHER_SHARE, "new": "0.3456"}
    in_lieu = {"type": "cash_in_lieu", "price": "50", "currency": "USD"}
    events = [
        build.event(takeover, venue="OCC", sequence=2, rename={"OPT": "NEW1"}),
        build.event(
            in_lieu, event_id="E2", venue="OCC", isin=OTHER_SHARE, sequence=sequence, products={root: "option"}
        ),
    ]
    result = build.adjusted(events, build.position(venue="OCC", currency="USD"))
    found = [deliverable_words(each.underlying, each.lot_size) for each in result.positions]
    assert (found, codes(result)) == (([deliverable], []) if deliverable else ([], ["conflicting_events"]))
