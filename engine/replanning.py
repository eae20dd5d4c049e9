"""Plans an adjustment again from the inputs that it holds, to see that it follows from them."""

from collections.abc import Iterable
from datetime import date

from ..schemas.adjustment import Adjustment
from ..schemas.fields import venue_of
from ..schemas.rules import Rules
from .planning import UNPLANNABLE, completed, drafted
from .revisions import held_facts
from .rulebook import Rulebook

_WORDING = {"formula", "waits_for", "findings", "instructions", "arithmetic"}


class _RecordedRules:
    """Those that the adjustments were planned under, the last one's above all. Other dates take the standard ones."""

    def __init__(self, adjustments: list[Adjustment]) -> None:
        self._recorded = {(each.key.venue, each.effective_date): each.rules for each in adjustments if each.rules}
        self._knows_the_venue = bool(adjustments[-1].rules or not adjustments[-1].effective_date)

    def rules(self, venue: str, effective_date: date) -> Rules | None:
        if not self._knows_the_venue:
            return None
        return self._recorded.get((venue_of(venue), effective_date)) or Rulebook.standard().rules(venue, effective_date)


def fault_in(adjustment: Adjustment, related: Iterable[Adjustment]) -> str:
    """Empty if it follows from its inputs, given the adjustments that it may depend on."""
    if any(finding.code == UNPLANNABLE for finding in adjustment.findings):
        return ""  # It moves nothing, and a later release may well be able to plan it.
    group = [*(each for each in related if each.key != adjustment.key), adjustment]
    again = completed(drafted({each.key: each.texts for each in group}, _RecordedRules(group)), held_facts(group))
    right, ours = _figures(next(each for each in again if each.key == adjustment.key)), _figures(adjustment)
    field = next((name for name in right if right[name] != ours[name]), "")
    return field and f"has {field} {str(ours[field])[:80]}, but its inputs give {str(right[field])[:80]}"


def _figures(adjustment: Adjustment) -> dict[str, object]:
    values = {name: value for name, value in adjustment if name not in _WORDING}
    instructions = [(each.product, each.instruction) for each in adjustment.instructions]
    return values | {"findings": sorted({each.code for each in adjustment.findings}), "instructions": instructions}
