"""The payment for the value that rounding an option's lot adds or removes. Venues work it out in one of two ways."""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ...schemas.adjustment import Adjustment
from ...schemas.fields import to_units
from ...schemas.rules import Rules
from ..arithmetic import rounds_per_position
from ..contract import Cash, Rounding
from ..exact import exactly, payable, payment_currency, rounded
from ..scaling import Scaling


class RoundedLot(NamedTuple):
    """A lot before and after, and the factor that prices are multiplied by."""

    old: Decimal
    new: Decimal
    factor: Fraction

    @property
    def shares_lost(self) -> Fraction:
        """In old shares; negative if the rounding has added some."""
        return exactly(self.old) - exactly(self.new) * self.factor


class Equalisation(NamedTuple):
    cash: Cash
    working: Rounding
    scaling: Scaling | None
    """From any series' price to its payment, if that is one multiplication."""


def value_of_shares_lost(price: Decimal, currency: str, lot: RoundedLot, adjustment: Adjustment) -> Equalisation:
    """Euronext's and Eurex's way: c × (Q − Q2 × R), with c the option's price and Q and Q2 the old and new lot."""
    assert adjustment.rules is not None
    places = adjustment.rules.payment_decimals
    paid_in, rate = payment_currency(currency)
    shares_lost = lot.shares_lost
    scaling = Scaling.by(shares_lost * rate, places)
    amount = scaling.of(price)
    name = "equalisation" if paid_in == currency else "equalisation, pence to pounds"
    working = Rounding(name, "{} × ({} − {} × {})", (price, *lot), exactly(price) * shares_lost, amount, places)
    if not rounds_per_position(adjustment):
        return Equalisation(Cash("equalisation", amount, paid_in), working, scaling)
    cash = Cash("equalisation", amount, paid_in, scaling.unrounded(to_units(price)))
    return Equalisation(
        cash, working._replace(how="rounded once for each position; shown for one contract as"), scaling
    )


def difference_of_values(price: Decimal, currency: str, lot: RoundedLot, adjustment: Adjustment) -> Equalisation:
    """ASX's way: the contract's value before, less its value after, each rounded to the cent first."""
    rules = adjustment.rules
    assert rules is not None
    places = rules.payment_decimals
    old_price = exactly(price)
    if rules.methods.get(adjustment.event.action.type) == "ex_day_ratio":
        old_price /= lot.factor  # The price that is given is the one after the event.
    before, paid_in = payable(old_price * exactly(lot.old), currency, places)
    after, _ = payable(old_price * lot.factor * exactly(lot.new), currency, places)
    exact = Fraction(before) - Fraction(after)
    working = Rounding("equalisation", "{} − {}", (before, after), exact, rounded(exact, places), places)
    return Equalisation(Cash("equalisation", working.result, paid_in), working, None)


def equalisation_formula(rules: Rules) -> Callable[[Decimal, str, RoundedLot, Adjustment], Equalisation]:
    """The way that a venue's rules name."""
    return difference_of_values if rules.equalise_rounded_values else value_of_shares_lost
