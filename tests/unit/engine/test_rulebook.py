import re
from datetime import date
from decimal import Decimal

import pytest

from exdate.engine import ExdateError, Rulebook
from tests.support import build
from tests.support.java import ROOT


def extended(toml):
    return Rulebook.standard().extended(toml, "mine.toml")


def test_the_documented_example_adds_ice_futures_europe():
    bonus = build.event({"type": "bonus_issue", "new": 1, "held": 10}, venue="IFEU")
    rulebook = extended((ROOT / "docs/examples/ice.toml").read_text())

    (new,) = build.adjusted(bonus, build.position(venue="IFEU", strike=90), rulebook=rulebook).positions
    assert (new.ratio, new.lot_size, new.strike) == (Decimal("0.90909"), 110, Decimal("81.82"))


def test_an_override_reaches_the_venues_that_extend_it_and_can_start_on_a_date():
    rulebook = extended("[[venues.XAMS.changes]]\nfrom = 2030-01-01\nstrike_decimals = 3")
    assert [rulebook.rules("XPAR", date(year, 1, 1)).strike_decimals for year in (2029, 2030)] == [2, 3]
    assert Rulebook.standard().rules("XMON", date(2030, 1, 1)).strike_decimals == 2


@pytest.mark.parametrize(
    ("setting", "announced", "held", "expected"),
    [
        ('zero_strike = "smallest"', build.split(1, 10), {"strike": "0.04"}, ("strike", Decimal("0.01"))),
        ("future_lot_decimals = 2", build.split(3, 1), {"kind": "future"}, ("lot_size", Decimal("33.33"))),
        ("option_price_decimals = 1", build.split(1, 3), {}, ("settlement_price", Decimal("0.8"))),
        ('lot_treatment = "multiply_positions"', build.split(), {}, ("long", 20)),
    ],
)
def test_an_assumption_can_be_changed(setting, announced, held, expected):
    result = build.adjusted(
        build.event(announced), build.position(**held), rulebook=extended(f"[venues.XEUE]\n{setting}")
    )
    assert getattr(result.positions[0], expected[0]) == expected[1]


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[venues.XEUE", "mine.toml: not valid TOML"),
        ("strike_decimals = 2", '"strike_decimals" is out of place'),
        ("[venues.XEUE]\nstrike_decimal = 2", "is not a setting; did you mean strike_decimals?"),
        (
            "[venues.XEUE]\nstrike_decimals = 11",
            'venues.XEUE, strike_decimals: "11" should be less than or equal to 10',
        ),
        ('[venues.XEUE]\nequalisation = "no"', "venues.XEUE, equalisation:"),
        ('[venues.XEUE]\ncalendar = "MOON"', 'no calendar "MOON"'),
        ("[venues.IFEU]\nratio_decimals = 5", "venues.IFEU, calendar: is required"),
        ('[venues.IFEU]\nextends = "NONE"', "only one defined before it"),
        ('[[venues.XEUE.changes]]\nfrom = "2030-01-01"', "an unquoted date"),
        (
            "[[venues.XEUE.changes]]\nfrom = 2030-01-01\nratio_decimals = -1",
            "venues.XEUE from 2030-01-01, ratio_decimals",
        ),
        ("[venues.ice]", "four-character market identifier code"),
    ],
)
def test_a_bad_file_gets_a_precise_error(toml, message):
    with pytest.raises(ExdateError, match=re.escape(message)):
        extended(toml)
