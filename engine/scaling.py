"""A multiplication and its rounding, as data.

Most of a product's series differ only in strike and price. What the others have in common is their **shape**. Where a
method only multiplies those two figures, it says how, and a caller can adjust every series of a shape without asking
the engine again.
"""

from decimal import Decimal
from fractions import Fraction
from math import gcd
from typing import NamedTuple

from ..schemas.fields import SCALE, from_units, to_units
from .exact import nearest


class Rate(NamedTuple):
    """What one contract is owed, in units. A position gets its contracts × `units` / `divisor`, rounded, × `step`."""

    units: int
    divisor: int = 1
    step: int = 1


class Scaling(NamedTuple):
    """Multiplies by a fraction, and rounds to the nearest multiple of `step`. A unit is 10^-10."""

    numerator: int
    denominator: int
    step: int

    @staticmethod
    def by(factor: Fraction, places: int, tick: Decimal | None = None) -> "Scaling":
        """Rounds to a tick if there is one, and otherwise to so many decimals."""
        step = to_units(tick) if tick else 10 ** (SCALE - places)
        return Scaling(factor.numerator, factor.denominator, step)

    def of_units(self, units: int) -> int:
        numerator, denominator, step = self
        return nearest(units * numerator, denominator * step) * step

    def unrounded(self, units: int) -> Rate | None:
        """The product as a rate that is rounded only for a whole position; None if it is nothing."""
        numerator = units * self.numerator
        divisor = self.denominator * self.step
        common = gcd(numerator, divisor)
        return Rate(numerator // common, divisor // common, self.step) if numerator else None

    def of(self, value: Decimal) -> Decimal:
        return from_units(self.of_units(to_units(value)))


UNCHANGED = Scaling(1, 1, 1)


class ShapeScalings(NamedTuple):
    """All that differs between the results of two options of one shape."""

    strike: Scaling = UNCHANGED
    price: Scaling = UNCHANGED
    payment: Scaling | None = None
    """From the old price to the payment for one contract; None if the shape is paid nothing."""
    is_paid_per_position: bool = False
