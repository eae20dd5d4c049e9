"""The deliverable method: the strike and the multiplier stay, and what a contract delivers changes.

The underlying is the deliverable divided by the multiplier, and may hold cash. An event changes only its own share.
"""

from fractions import Fraction

from ...schemas import actions
from ...schemas.deliverable import Deliverable, is_cash
from ...schemas.event import Event
from ...schemas.rules import Rules
from .. import packages
from ..contract import Contract, Held
from ..exact import rounded


def new_deliverable(old: Contract, event: Event, rules: Rules) -> str:
    multiplier, action, counts = Fraction(old.lot_size), event.action, dict[str, Fraction]()
    for part, weight in Deliverable.parse(old.underlying).weights.items():
        count = packages.per_contract(old.lot_size, weight)
        if part != event.isin:
            becomes = {part: count}
        elif isinstance(action, actions.CashInLieu):
            whole, fraction = divmod(count, 1)
            if abs((plain := fraction.limit_denominator(100)) - fraction) <= multiplier / 10**rules.weight_decimals:
                fraction = plain  # A third is held as 0.33333333, which could lose a cent at a tie.
            cash = rounded(fraction * Fraction(action.price or 0), rules.payment_decimals)
            becomes = {packages.successor_isin(event): Fraction(whole), action.currency: Fraction(cash)}
        else:
            becomes = {name: count * each for name, each in packages.one_share_becomes(event).items()}
            for name in packages.shares_given(event) if event.fractions == "drop" else ():
                becomes[name] = Fraction(becomes[name] // 1)
        for name, each in becomes.items():
            counts[name] = counts.get(name, 0) + each
    if not any(counts.values()):
        raise Held("implausible_terms", "nothing would be left to deliver; close it with a cash_settlement")
    in_order = sorted((name for name in counts if counts[name]), key=is_cash)
    return str(Deliverable({name: rounded(counts[name] / multiplier, rules.weight_decimals) for name in in_order}))
