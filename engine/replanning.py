"""Plans an adjustment again from the inputs that it holds, to see that it follows from them."""

from collections.abc import Iterable
from datetime import date

from ..schemas.adjustment import Adjustment
from ..schemas.fields import venue_of
from ..schemas.rules import Rules
from .dating import ESTIMATED_HOLIDAY
from .doubts import unfrozen
from .planning import UNPLANNABLE, completed, drafted
from .revisions import Facts, held_facts
from .rulebook import Rulebook

_WORDING = {"formula", "waits_for", "findings", "instructions", "arithmetic"}


class _RecordedRules:
    """The rules that some adjustments were planned under, the last one's above all, else the standard ones."""

    def __init__(self, adjustments: list[Adjustment]) -> None:
        self._recorded = {(each.key.venue, each.effective_date): each.rules for each in adjustments if each.rules}
        last = adjustments[-1]
        self._arithmetic = last.arithmetic
        # A dated event with no rules was planned when no rulebook covered its venue.
        self._knows_the_venue = last.rules is not None or last.effective_date is None

    def rules(self, venue: str, effective_date: date) -> Rules | None:
        if not self._knows_the_venue:
            return None
        return self._recorded.get((venue_of(venue), effective_date)) or Rulebook.standard().rules(venue, effective_date)

    def arithmetic(self, venue: str, effective_date: date | None) -> int:
        """That of the release that planned the last one, which may have had fewer checks."""
        return self._arithmetic


def replanned(group: list[Adjustment], facts: Facts) -> list[Adjustment]:
    """What the texts and the rules of some adjustments give with this market data."""
    return completed(drafted({each.key: each.texts for each in group}, _RecordedRules(group)), facts)


def fault_in(adjustment: Adjustment, related: Iterable[Adjustment]) -> str:
    """How an adjustment differs from what its inputs and the `related` adjustments give; empty if it does not."""
    if any(finding.code == UNPLANNABLE for finding in adjustment.findings):
        return ""  # It moves nothing, and a later release may well be able to plan it.
    group = [*(each for each in related if each.key != adjustment.key), adjustment]
    expected = _figures(next(each for each in replanned(group, held_facts(group)) if each.key == adjustment.key))
    recorded = _figures(unfrozen(adjustment))
    for field in expected:
        if expected[field] != recorded[field]:
            return f"has {field} {str(recorded[field])[:80]}, but its inputs give {str(expected[field])[:80]}"
    return ""


def _figures(adjustment: Adjustment) -> dict[str, object]:
    values = {name: value for name, value in adjustment if name not in _WORDING}
    instructions = [(each.product, each.instruction) for each in adjustment.instructions]
    # A later calendar may know a day that was only estimated.
    codes = {each.code for each in adjustment.findings} - {ESTIMATED_HOLIDAY}
    return values | {"findings": sorted(codes), "instructions": instructions}
