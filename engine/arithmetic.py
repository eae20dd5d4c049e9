"""The versions of the arithmetic. An adjustment records its own, so that what was paid is always reversed exactly.

1. The methods.
2. Near misses.
3. One action is booked once. A published figure that is far from ours is held. Shares per contract stay whole along
   a chain. A ratio of 1 keeps the version. A dividend puts a future's price on no tick. At OCC, each root may have its
   own event, and a deliverable may be empty. More markets have calendars.
4. The same as 3, with equalisation rounded once for the position. A rulebook chooses between the two.
"""

from ..schemas.adjustment import CURRENT_ARITHMETIC, Adjustment
from ..schemas.rules import Practice

PER_POSITION = 4
KNOWN = (1, 2, 3, PER_POSITION)
_THIRD = 3


def chosen_by(practice: Practice) -> int:
    """The version that a venue's new adjustments are planned under."""
    return PER_POSITION if practice.equalisation_rounding == "per_position" else CURRENT_ARITHMETIC


def has_third_rules(adjustment: Adjustment) -> bool:
    """Whether the rules that came with version 3 apply."""
    return adjustment.arithmetic >= _THIRD
