"""The weight of the new share in a spin-off's package."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ..engine.exact import rounded
from .heading import Heading
from .phrases import DIGITS, number_in
from .text import Match, Span, Text

_FRACTION = r"(?:\d{1,6} )?\d{1,6}/[1-9]\d{0,5}"
_PART = r"(?: ?[x×*])? (?:(?!\+| \d+\.\d|\. (?-i:[A-Z][a-z])|[:=]).){1,90}?"
_START = r"(?:(?:package|basket) (?:of|consist\w+ of|comprising|containing)|EDSP ?=|1 lot ?=) ?\(?"
_STATEMENT = rf"{_START}({DIGITS}|one\b){_PART} ?(?:\+|\band\b|\bplus\b) ?({_FRACTION}|{DIGITS})"
_WEIGHT_TOLERANCE = Fraction(1, 20_000)


class Weight(NamedTuple):
    """How many new shares a package holds for one old share, and where the notice says so."""

    value: Decimal | Fraction
    span: Span

    def is_written_for(self, ratio: Fraction) -> bool:
        """Whether this weight states that ratio. A decimal of four places or more may be rounded."""
        if isinstance(self.value, Fraction):
            return ratio == self.value
        return rounded(ratio, max(4, -int(self.value.as_tuple().exponent))) == self.value


def package_weight(text: Text, heading: Heading) -> Weight | None:
    """The new share's weight, if the notice states a package.

    Every statement of the package must agree: the re-designation, the delivery and each EDSP.
    """
    stated = None
    company, *names = (name.lower() for name in heading.names or [""])
    for found in re.compile(_STATEMENT, re.IGNORECASE).finditer(text.unnamed, *heading.body):
        first = number_in(text, found, 1)
        second = _new_shares(text, found)
        third = re.match(rf"{_PART} ?\+ ?\d", text.unnamed[found.end() :][:95])
        if third and ")" not in third[0]:
            text.refuse("a package of more than two shares cannot be expressed in one event", found)
        is_lot = "lot" in found[0][:6].lower()
        first_share = text.words[found.end(1) : found.start(2)].lower()
        is_other = any(name in first_share and name not in company for name in names)
        starts_with_another_share = is_other and company not in first_share
        if not first or not second or (first != 1 and not is_lot) or starts_with_another_share:
            text.refuse("the package must hold one old share", found)
        if stated is None and not is_lot:
            stated = Weight(second, found.span())
        elif stated:
            difference = abs(Fraction(stated.value) * Fraction(first) - Fraction(second))
            # A lot delivers whole shares, so it may be out by a fraction of one.
            tolerance = 1 if is_lot else _WEIGHT_TOLERANCE
            if difference >= tolerance:
                text.refuse(f"this disagrees with the package's weight of {stated.value}", found)
        text.use(found.span(), "action, checked against")
    return stated


def _new_shares(text: Text, found: Match) -> Decimal | Fraction:
    if "/" in found[2]:
        # A fraction may follow a whole number, as in "1 1/3".
        return sum(map(Fraction, found[2].split()), Fraction(0))
    return number_in(text, found, 2)
