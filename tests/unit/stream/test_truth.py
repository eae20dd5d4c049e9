"""A quick share of `make truth` and `make mornings`."""

import pytest

from tests.truth import mornings
from tests.truth.run import run
from tests.truth.slips import SLIPS
from tests.truth.world import KINDS


@pytest.mark.parametrize("seed", range(56))
def test_a_green_night_is_true_and_the_advice_leads_back_to_green(seed):
    firm = run(seed)
    assert seed % 10 or set(firm.asked) <= {"awaiting_approval", "retried job"}


def test_the_firm_has_at_least_thirty_kinds_of_slip():
    assert len(SLIPS) >= 30


def test_verify_finds_withheld_events_and_raises_no_false_alarm():
    counts = mornings.count(range(60), (7, 16))
    assert counts["false alarms"] == 0
    assert [kind for kind in KINDS if not 0 < counts[kind, "withheld"] == counts[kind, "found"]] == []
