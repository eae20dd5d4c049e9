"""Makes the templates of many options from the engine's outcome for one of them.

The engine takes some 60 µs for a series, and most series differ only in strike and price. Where its outcome says that
it only multiplies those, the other series of the shape need a few integer operations each.
"""

from decimal import Decimal

from ..engine.census import landings
from ..engine.outcome import Outcome, leg_id, payment_id
from ..schemas.columnar.writer import decimal_bytes
from ..schemas.fields import NUMBER_DIGITS, SCALE, to_units
from ..schemas.position import SeriesKey
from ..schemas.topics import ADJUSTED_POSITIONS, PAYMENTS
from .rows import SharedTerms
from .templates import Template, Templates, contribution_of, id_end, writer_of

_TOO_LARGE = 10 ** (NUMBER_DIGITS + SCALE)


class ShapeTemplates:
    """One shape's records, with gaps for each series' own figures."""

    def __init__(self, outcome: Outcome) -> None:
        """`outcome` is that of any series of the shape for which `can_stand_for_its_shape` holds."""
        assert outcome.scalings is not None
        self._outcome = outcome
        self._scalings = outcome.scalings
        self._has_price = outcome.legs[0].series.settlement_price is not None
        gaps = ("strike", "settlement_price", "old_strike") if self._has_price else ("strike", "old_strike")
        positions = writer_of(ADJUSTED_POSITIONS)
        self._position_tails = [positions.tail_with_gaps(leg.series.__dict__, gaps) for leg in outcome.legs]
        self._payment_tails = [
            writer_of(PAYMENTS).tail_with_gaps(due.terms.__dict__, ("strike", "per_contract")) for due in outcome.dues
        ]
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
        """One series' templates, and the `landing_hash` of each new series. None if the engine must be asked."""
        if (terms.price is not None) != self._has_price:
            return None
        scalings = self._scalings
        old_strike = to_units(terms.strike or Decimal(0))
        old_price = to_units(terms.price or Decimal(0))
        strike = scalings.strike.of_units(old_strike)
        price = scalings.price.of_units(old_price)
        payment = scalings.payment.of_units(old_price) if scalings.payment else 0
        if strike == 0 or max(strike, price, abs(payment)) >= _TOO_LARGE:
            return None

        series = terms.identity.decode()
        old_strike_bytes = decimal_bytes(old_strike)
        figures: tuple[bytes, ...] = (decimal_bytes(strike), old_strike_bytes)
        if self._has_price:
            figures = (figures[0], decimal_bytes(price), old_strike_bytes)
        positions = []
        for number, leg in enumerate(self._outcome.legs):
            tail = self._position_tails[number] % figures
            positions.append(Template(id_end(leg_id(series, number)), tail, leg.multiple))
        landed = [hash((shape, strike)) for shape in self._landing_shapes]
        if not payment:
            return Templates(tuple(positions), (), (), (), self._unpaid), landed

        (due,) = self._outcome.dues
        tail = self._payment_tails[0] % (old_strike_bytes, decimal_bytes(payment))
        suffix = payment_id(series, due.terms.event_id, due.terms.product)
        paid = Template(id_end(suffix), tail, due.multiple, payment)
        return Templates(tuple(positions), (paid,), (), (), self._paid), landed


def landing_shape(event_id: str, new: SeriesKey) -> int:
    """A hash of a new series, less its strike."""
    return hash((event_id, new._replace(strike=Decimal(0))))


def landing_hash(event_id: str, new: SeriesKey) -> int:
    """A hash of a new series. Two old series may have collided if theirs is the same."""
    return hash((landing_shape(event_id, new), to_units(new.strike)))
