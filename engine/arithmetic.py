"""The versions of the arithmetic. An adjustment records its own, so that what was paid is always reversed exactly.

1. The methods.
2. Near misses.
3. One action is booked once. A published figure that is far from ours is held. Shares per contract stay whole along
   a chain. A ratio of 1 keeps the version. A dividend puts a future's price on no tick. At OCC, each root may have its
   own event, and a deliverable may be empty. More markets have calendars.
4. The same as 3, with equalisation rounded once for the position. A rulebook chooses between the two.
5. The same as 3. A published payment is held if its sign is not ours, or if it is far from ours under any method. One
   with more decimals than the currency is rounded once for the position.
6. The same as 5, with equalisation rounded once for the position.
"""

from ..schemas.adjustment import CURRENT_ARITHMETIC, Adjustment
from ..schemas.rules import Practice

KNOWN = (1, 2, 3, 4, 5, 6)
_THIRD = 3
_PER_POSITION = (4, 6)
_BEFORE_PAYMENTS_WERE_CHECKED = {5: 3, 6: 4}


def chosen_by(practice: Practice) -> int:
    """The version that a venue's new adjustments are planned under."""
    return _PER_POSITION[-1] if practice.equalisation_rounding == "per_position" else CURRENT_ARITHMETIC


def has_third_rules(adjustment: Adjustment) -> bool:
    """Whether the rules that came with version 3 apply."""
    return adjustment.arithmetic >= _THIRD


def rounds_per_position(adjustment: Adjustment) -> bool:
    """Whether equalisation is rounded once for the position, and not for each contract."""
    return adjustment.arithmetic in _PER_POSITION


def checks_published_payments(adjustment: Adjustment) -> bool:
    """Whether the rules that came with version 5 apply."""
    return adjustment.arithmetic in _BEFORE_PAYMENTS_WERE_CHECKED


def oldest_alike(adjustment: Adjustment) -> int:
    """The oldest version that is known to give the same results for this event."""
    if any(row.per_contract is not None for row in adjustment.event.published):
        return adjustment.arithmetic
    return _BEFORE_PAYMENTS_WERE_CHECKED.get(adjustment.arithmetic, adjustment.arithmetic)
