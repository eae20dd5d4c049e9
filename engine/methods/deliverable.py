"""The deliverable method: the strike and the multiplier stay, and what a contract delivers changes.

The underlying is the deliverable divided by the multiplier, and may hold cash. An event changes only its own share.
"""

from collections import defaultdict
from fractions import Fraction
from math import ceil, floor

from ...schemas import actions
from ...schemas.adjustment import Adjustment
from ...schemas.deliverable import Deliverable, is_cash
from ...schemas.rules import Rules
from .. import packages
from ..arithmetic import has_third_rules
from ..contract import Contract, Held
from ..exact import rounded
from ..ratios import stated


def new_deliverable(old: Contract, currency: str, adjustment: Adjustment) -> str:
    """The contract's `underlying` after the event. Raises `Held`."""
    event = adjustment.event
    rules = adjustment.rules
    assert rules is not None
    multiplier = Fraction(old.lot_size)
    per_contract: dict[str, Fraction] = defaultdict(Fraction)
    for part, weight in old.deliverable.weights.items():
        count = packages.per_contract(old.lot_size, weight)
        if part != event.isin:
            per_contract[part] += count
            continue
        for name, given in _in_exchange_for(count, multiplier, adjustment, rules).items():
            per_contract[name] += given
    left = [name for name, count in per_contract.items() if count]
    if not left and isinstance(event.action, actions.Removal) and has_third_rules(adjustment):
        return f"{currency}:0"
    if not left:
        raise Held("implausible_terms", "nothing would be left to deliver; close it with a cash_settlement")
    shares_then_cash = sorted(left, key=is_cash)
    weights = {name: rounded(per_contract[name] / multiplier, rules.weight_decimals) for name in shares_then_cash}
    return str(Deliverable(weights))


def _in_exchange_for(
    shares: Fraction, multiplier: Fraction, adjustment: Adjustment, rules: Rules
) -> dict[str, Fraction]:
    """What one contract's shares become, by ISIN and currency."""
    event = adjustment.event
    action = event.action
    if isinstance(action, actions.CashInLieu):
        whole, fraction = divmod(shares, 1)
        # A third is held as 0.33333333, which could lose a cent at a tie.
        simple_fraction = fraction.limit_denominator(100)
        if abs(simple_fraction - fraction) <= multiplier / 10**rules.weight_decimals:
            fraction = simple_fraction
        cash = rounded(fraction * Fraction(action.price or 0), rules.payment_decimals)
        return {packages.successor_isin(event): Fraction(whole), stated(action.currency): Fraction(cash)}
    given = {name: shares * each for name, each in packages.one_share_becomes(event).items()}
    if event.fractions != "keep":
        to_whole_shares = floor if event.fractions == "drop" else ceil
        for name in packages.shares_given(event):
            count = packages.nearly_whole(given[name]) if has_third_rules(adjustment) else given[name]
            given[name] = Fraction(to_whole_shares(count))
    return given
