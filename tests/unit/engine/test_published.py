import tomllib
from decimal import Decimal

import pytest

from exdate.engine import apply, plan
from tests.support import build
from tests.support.java import ROOT

PUBLISHED = tomllib.loads((ROOT / "tests/data/published.toml").read_text())


def planned(case):
    action = case["action"] | ({"bidder_isin": build.OTHER_SHARE} if case["action"]["type"] == "takeover" else {})
    event = build.event(action, venue=case["venue"], ratio=case["ratio"] if case.get("ratio_given") else None)
    share = action.get("bidder_isin", build.SHARE)
    return plan(
        [event], [build.close(case["close"][0], currency=case["close"][1], isin=share)] if "close" in case else []
    )


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_ratio_is_the_published_one(name):
    assert planned(PUBLISHED[name])[0].ratio == Decimal(PUBLISHED[name]["ratio"])


@pytest.mark.parametrize(
    ("name", "figure"),
    [(name, figure) for name, case in PUBLISHED.items() for figure in case.get("figures", ())],
    ids=str,
)
def test_the_new_term_is_the_published_one(name, figure):
    field, old, published, *special = figure
    held = build.position(venue=PUBLISHED[name]["venue"], **{field: old, **dict(*special)})

    (new,) = apply(planned(PUBLISHED[name]), held).positions
    assert getattr(new, field) == Decimal(published)
