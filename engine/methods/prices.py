"""How a venue rounds a new strike or price: to so many decimals, or to the nearest tick."""

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ...schemas.event import Event
from ...schemas.fields import from_units, plain
from ...schemas.position import Series
from ...schemas.rules import Rules
from ..contract import Rounding
from ..exact import exactly
from ..scaling import Scaling


class Grid(NamedTuple):
    """The values that a strike or a price may take: multiples of a tick, or else so many decimals."""

    places: int
    tick: Decimal | None = None

    @property
    def smallest(self) -> Decimal:
        return self.tick or from_units(1, self.places)

    def scaling(self, factor: Fraction) -> Scaling:
        return Scaling.by(factor, self.places, self.tick)

    def times(self, name: str, value: Decimal, factor: Fraction) -> Rounding:
        """Multiplies a figure, and rounds it onto the grid."""
        result = self.scaling(factor).of(value)
        return Rounding(name, "{} × {}", (value, factor), exactly(value) * factor, result, self.places, self._how)

    def less(self, name: str, value: Decimal, amount: Fraction) -> Rounding:
        """Subtracts from a figure, and rounds it onto the grid."""
        exact = exactly(value) - amount
        result = self.scaling(exact).of(Decimal(1))
        return Rounding(name, "{} − {}", (value, amount), exact, result, self.places, self._how)

    @property
    def _how(self) -> str:
        return f"to a tick of {plain(self.tick)}" if self.tick else ""


def strike_grid(series: Series, event: Event, rules: Rules) -> Grid:
    """Where a series' new strike is rounded to."""
    return Grid(_strike_decimals(series, rules), event.strike_tick or rules.strike_tick)


def price_grid(series: Series, event: Event, rules: Rules) -> Grid:
    """Where a series' new settlement price is rounded to. Only a future's has a tick."""
    if series.is_option:
        usual = Grid(rules.option_price_decimals)
    else:
        usual = Grid(rules.price_decimals, event.price_tick or rules.price_tick)
    if series.price_decimals is None:
        return usual
    return usual._replace(places=series.price_decimals)


def _strike_decimals(series: Series, rules: Rules) -> int:
    if series.flex and rules.flex_strike_decimals is not None:
        return rules.flex_strike_decimals
    if series.strike_decimals is not None:
        return series.strike_decimals
    if series.currency == "GBX" and rules.pence_strike_decimals is not None:
        return rules.pence_strike_decimals
    return rules.strike_decimals
