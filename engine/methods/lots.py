"""The new lot size under the ratio method, and how a position then holds it."""

from decimal import Decimal
from fractions import Fraction
from math import floor

from ...schemas.event import Event
from ...schemas.fields import SCALE, LotTreatment, from_units, plain
from ...schemas.position import Series
from ...schemas.rules import Rules
from ..contract import Contract, Held, Rounding
from ..exact import exactly, rounded


def new_lot(old_lot: Decimal, factor: Fraction, series: Series, event: Event, rules: Rules) -> Rounding:
    """Divides a lot by the ratio, and rounds it as the venue does. Raises `Held` if only the exchange may round it."""
    places = rules.option_lot_decimals if series.is_option else rules.future_lot_decimals
    exact = exactly(old_lot) / factor
    size = exact
    if rules.theoretical_lot_decimals is not None:
        size = theoretical_size(exact, rules.theoretical_lot_decimals)
    step = Rounding("lot size", "{} / {}", (old_lot, factor), exact, rounded(size, places), places)

    if rules.lot_band:
        standard_lot, too_large = rules.lot_band
        if standard_lot <= size < too_large:
            return step._replace(result=standard_lot, how=f"below {plain(too_large)}, so")
    if rules.lot_rounding == "down":
        return step._replace(result=from_units(floor(size * 10**places), places), how=f"cut to {places} decimals")
    if rules.lot_rounding == "hold" and step.result != exact:
        cause = "positions wait for the exchange's lot size, as the ratio gives no whole one; add it to published"
        if event.ratio:
            cause += ", or leave out a ratio that only rounds the event's terms"
        raise Held("missing_terms", cause, whole_event=True)
    return step


def theoretical_size(exact: Fraction, places: int) -> Fraction:
    """ASX's first step: the divided lot to a few decimals. The new lot is then cut from that."""
    return Fraction(rounded(exact, places))


def lot_treatment(event: Event, rules: Rules) -> LotTreatment:
    """How the new lot is held. The notice decides, and otherwise the rulebook."""
    return event.lot_treatment or rules.lot_treatment


def held_as(old: Contract, new: Contract, series: Series, event: Event, rules: Rules) -> tuple[Contract, ...]:
    """The contracts that stand for one with the new lot: itself, a standard one and an O class, or several standard."""
    treatment = lot_treatment(event, rules)
    standard = new._replace(lot_size=old.lot_size)
    if treatment == "o_class" and series.is_option and new.lot_size > old.lot_size:
        code = event.o_class.get(old.product)
        if code is None:
            raise Held("missing_terms", "positions wait for an O-class code; add it to o_class", whole_event=True)
        remainder = rounded(exactly(new.lot_size) - exactly(old.lot_size), SCALE)
        return standard, new._replace(product=code, lot_size=remainder)
    if treatment == "multiply_positions" and (series.is_option or rules.multiply_futures):
        multiple = exactly(new.lot_size) / exactly(old.lot_size)
        if multiple.denominator == 1:
            return (standard._replace(multiple=new.multiple * multiple.numerator),)
    return (new,)
