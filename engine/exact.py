"""Exact arithmetic. Formulas work on fractions, so nothing is rounded until a rule says so."""

from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from ..schemas.fields import from_units

_PENCE_PER_POUND = 100
_FIXED_RATES = {("GBP", "GBX"): Fraction(_PENCE_PER_POUND), ("GBX", "GBP"): Fraction(1, _PENCE_PER_POUND)}


@lru_cache(maxsize=20_000)
def exactly(number: Decimal) -> Fraction:
    """A decimal as a fraction. Converting is slow, and a book has few distinct lots, strikes and ratios."""
    return Fraction(number)


def nearest(numerator: int, denominator: int) -> int:
    """The whole number nearest to a fraction with a positive denominator, ties away from zero.

    The stream calls this with whole columns of numbers, so it has no `if`: taking one from a negative numerator is what
    sends its ties down.
    """
    return (2 * numerator + denominator - (numerator < 0)) // (2 * denominator)


def rounded(value: Fraction, places: int) -> Decimal:
    """Rounds to `places` decimals, ties away from zero."""
    return from_units(nearest(value.numerator * 10**places, value.denominator), places)


def fixed_rate(source: str, target: str) -> Fraction | None:
    """Units of `target` per unit of `source`, where that needs no market rate."""
    if source == target:
        return Fraction(1)
    return _FIXED_RATES.get((source, target))


def payment_currency(currency: str) -> tuple[str, Fraction]:
    """The currency that cash is paid in, and the rate to it: pence are paid in pounds."""
    if currency == "GBX":
        return "GBP", _FIXED_RATES["GBX", "GBP"]
    return currency, Fraction(1)


def payable(value: Fraction, currency: str, places: int) -> tuple[Decimal, str]:
    """Cash as it is paid: pence become pounds first, and only then is it rounded."""
    paid_in, rate = payment_currency(currency)
    return rounded(value * rate, places), paid_in
