"""The events of docs/occ-memos.md give what the page says."""

import json
import re

import pytest

from exdate.engine import Event
from exdate.engine.packages import deliverable_words
from tests.support import build
from tests.support.java import ROOT

PAGE = (ROOT / "docs/occ-memos.md").read_text()
START = json.loads(PAGE.split("```json")[1].split("```")[0])
HELD = build.position(venue="OPRA", product="ABC", business_date="2026-06-16", strike=50, currency="USD")


@pytest.mark.parametrize(("fields", "result"), re.findall(r"\| `(.*)` \| (.*) \|", PAGE))
def test_each_kind_of_memo(fields, result):
    found = build.adjusted(Event(**START | json.loads(f"{{{fields}}}")), HELD)
    (new,) = found.positions
    assert (
        f"{new.long} {new.product} at {new.strike.normalize():f}, on {deliverable_words(new.underlying, new.lot_size)}"
        == result
    )
    assert not found.findings


def test_a_stated_deliverable_is_booked_with_a_warning_if_the_terms_give_another():
    stated = [{"product": "ABC", "new_deliverable": f"{build.SHARE}:34"}]
    found = build.adjusted(Event(**START, action=build.split(3, 1), published=stated), HELD)
    assert (found.positions[0].underlying, build.codes(found)) == (f"{build.SHARE}:0.34", ["figure_differs"])


def test_a_memo_is_recognised_and_not_read(exdate, tmp_path):
    text = "The Options Clearing Corporation\n#58001\nDate: June 12, 2026\nAcme - Reverse Split\nOption Symbol: ABC\n"
    (tmp_path / "memo.txt").write_text(text + "New Deliverable Per Contract: 34 shares\nMultiplier: 100")
    done = exdate("notice", tmp_path / "memo.txt")
    assert done.code == 2 and "docs/occ-memos.md" in done.err


def test_a_split_with_no_whole_multiplier_is_cured_by_the_memos_own_even_if_that_stays():
    split = START | {"action": build.split(3, 4)}
    assert build.codes(build.adjusted(Event(**split), HELD)) == ["missing_terms"]
    for lot in (100, 133):
        (new,) = build.adjusted(Event(**split, published=[{"product": "ABC", "new_lot_size": lot}]), HELD).positions
        assert (new.lot_size, new.long) == (lot, 10)
