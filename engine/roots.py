"""At OCC, one action often has a memo for each root. Events on one share and date may then stand side by side."""

from ..schemas.adjustment import Adjustment
from ..schemas.rules import Rules
from .arithmetic import has_third_rules


def goes_by_memo(rules: Rules | None) -> bool:
    """Whether the venue changes deliverables, and so names them root by root."""
    return rules is not None and "deliverable" in rules.methods.values()


def stand_apart(one: Adjustment, other: Adjustment) -> bool:
    """Whether two events on one share are for different roots, neither of which becomes the other."""
    if not all(has_third_rules(each) and goes_by_memo(each.rules) for each in (one, other)):
        return False
    return one.isin == other.isin and _roots(one).isdisjoint(_roots(other))


def by_root(group: list[Adjustment]) -> list[list[Adjustment]]:
    """Splits one share's events of one date into the sets that bear on each other. Each keeps its order."""
    sets: list[list[Adjustment]] = []
    for adjustment in group:
        joined = [each for each in sets if not all(stand_apart(adjustment, other) for other in each)]
        members = {other.key for each in joined for other in each} | {adjustment.key}
        sets = [each for each in sets if each not in joined] + [[each for each in group if each.key in members]]
    return sets


def for_root(product: str, touching: list[Adjustment]) -> list[Adjustment]:
    """Of the events on a series' shares, in order, leaves out those that are for its sister roots."""
    codes = {product}
    own = []
    for adjustment in touching:
        if any(not codes.isdisjoint(text.products) for text in adjustment.texts):
            own.append(adjustment)
            codes |= {new for old, new in adjustment.event.rename.items() if old in codes}
    return [each for each in touching if each in own or not any(_is_for_a_sister(each, other) for other in own)]


def _is_for_a_sister(adjustment: Adjustment, own: Adjustment) -> bool:
    is_by_memo = all(has_third_rules(each) and goes_by_memo(each.rules) for each in (adjustment, own))
    return is_by_memo and adjustment.isin == own.isin and adjustment.effective_date == own.effective_date


def _roots(adjustment: Adjustment) -> set[str]:
    return {root for text in adjustment.texts for root in (*text.products, *text.delisted, *text.rename.values())}
