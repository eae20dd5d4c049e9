"""Makes the templates of many options from the engine's outcome for one of them.

The engine takes some 60 µs for a series, and most series differ only in strike and price. Where its outcome says that
it only multiplies those, the other series of the shape need a few integer operations each.
"""

from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from ..engine.census import landings
from ..engine.outcome import Outcome, leg_id, payment_id
from ..engine.scaling import Rate, Scaling
from ..schemas.columnar.writer import decimal_bytes
from ..schemas.fields import NUMBER_DIGITS, SCALE, to_units
from ..schemas.memo import Memo
from ..schemas.position import SeriesKey
from ..schemas.topics import ADJUSTED_POSITIONS, PAYMENTS
from .rows import SharedTerms
from .templates import Template, Templates, contribution_of, id_end, writer_of

_TOO_LARGE = 10 ** (NUMBER_DIGITS + SCALE)
_TO_NOTHING = Scaling(0, 1, 1)


class ShapeTemplates:
    """One shape's records, with gaps for each series' own figures."""

    def __init__(self, outcome: Outcome) -> None:
        """`outcome` is that of any series of the shape for which `can_stand_for_its_shape` holds."""
        assert outcome.scalings is not None
        self._outcome = outcome
        self._strikes = _figures(outcome.scalings.strike)
        self._prices = _figures(outcome.scalings.price)
        self._payments = _figures(outcome.scalings.payment or _TO_NOTHING)
        self._rates = _rates(outcome.scalings.payment or _TO_NOTHING, outcome.scalings.is_paid_per_position)
        self._has_price = outcome.legs[0].series.settlement_price is not None
        gaps = ("strike", "settlement_price", "old_strike") if self._has_price else ("strike", "old_strike")
        positions = writer_of(ADJUSTED_POSITIONS)
        self._legs = [(positions.tail_with_gaps(leg.series.__dict__, gaps), leg.multiple) for leg in outcome.legs]
        self._payment_tail = b""
        if outcome.dues:
            (due,) = outcome.dues
            self._payment_tail = writer_of(PAYMENTS).tail_with_gaps(due.terms.__dict__, ("strike", "per_contract"))
        self._paid = contribution_of(outcome)
        self._unpaid = contribution_of(outcome._replace(dues=()))
        self._landing_shapes = [landing_shape(*each.place) for each in landings(outcome)]

    @staticmethod
    def can_stand_for_its_shape(outcome: Outcome) -> bool:
        """Not if its own payment happens to round to nothing, since it then does not show what the others' is like."""
        if outcome.scalings is None:
            return False
        return bool(outcome.dues) or outcome.scalings.payment is None

    def of(self, terms: SharedTerms) -> tuple[Templates, list[int]] | None:
        """One series' templates, and the `landing_hash` of each new series. None if the engine must be asked.

        The series has a price if, and only if, the one that stands for the shape has.
        """
        strike = self._strikes[terms.strike]
        price = self._prices[terms.price]
        payment = self._payments[terms.price]
        if strike.units == 0 or not (strike.fits and price.fits and payment.fits):
            return None

        series = terms.identity.decode()
        figures = (strike.new, price.new, strike.old) if self._has_price else (strike.new, strike.old)
        positions = []
        for number, (tail, multiple) in enumerate(self._legs):
            positions.append(Template(id_end(leg_id(series, number)), tail % figures, multiple))
        landed = [hash((shape, strike.units)) for shape in self._landing_shapes]  # As in `landing_hash`.
        rate = self._rates[terms.price]
        if rate is None:
            return Templates(tuple(positions), (), (), (), self._unpaid), landed

        (due,) = self._outcome.dues
        suffix = payment_id(series, due.terms.event_id, due.terms.product)
        paid = Template(id_end(suffix), self._payment_tail % (strike.old, payment.new), due.multiple, *rate)
        return Templates(tuple(positions), (paid,), (), (), self._paid), landed


class _Figure(NamedTuple):
    """A strike or a price, and what a scaling makes of it."""

    old: bytes
    new: bytes
    """Both as Avro has them."""
    units: int
    fits: bool
    """False if the new one is too large for a record."""


@lru_cache(maxsize=32)
def _figures(scaling: Scaling) -> Memo[Decimal | None, _Figure]:
    """Strikes and prices recur in a product's other expiries, which are other shapes with the same scalings."""

    def scaled(figure: Decimal | None) -> _Figure:
        old = to_units(figure or Decimal(0))
        new = scaling.of_units(old)
        return _Figure(decimal_bytes(old), decimal_bytes(new), new, abs(new) < _TOO_LARGE)

    return Memo(scaled, 20_000)


@lru_cache(maxsize=32)
def _rates(scaling: Scaling, is_per_position: bool) -> Memo[Decimal | None, Rate | None]:
    """What a contract is owed at each price; None if that is nothing."""

    def rate(price: Decimal | None) -> Rate | None:
        units = to_units(price or Decimal(0))
        if is_per_position:
            return scaling.unrounded(units)
        return Rate(scaling.of_units(units)) if scaling.of_units(units) else None

    return Memo(rate, 20_000)


def landing_shape(event_id: str, new: SeriesKey) -> int:
    """A hash of a new series, less its strike."""
    return hash((event_id, new._replace(strike=Decimal(0))))


def landing_hash(event_id: str, new: SeriesKey) -> int:
    """A hash of a new series. Two old series may have collided if theirs is the same."""
    return hash((landing_shape(event_id, new), to_units(new.strike)))
