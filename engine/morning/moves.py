"""The ways in which all of a product's strikes can move together."""

from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ...schemas.fields import plain
from ..exact import rounded

_CENT = Fraction(1, 100)
_NSE_TICK = Fraction(5, 100)
_SAME_RATIO = Fraction(1, 2000)
_FEW_SHARES = 10


class Move(NamedTuple):
    """Takes a strike to strike × ratio + amount."""

    ratio: Fraction = Fraction(1)
    amount: Fraction = Fraction(0)
    rounding: Fraction = Fraction(0)
    """How far a new strike may be from that."""

    def range_from(self, old: Decimal) -> tuple[Fraction, Fraction]:
        """The lowest and the highest strike that it can take one to."""
        exact = Fraction(old) * self.ratio + self.amount
        return exact - self.rounding, exact + self.rounding

    def fits(self, old: Decimal, new: Decimal | None) -> bool:
        low, high = self.range_from(old)
        return new is not None and low <= new <= high

    def explanation(self) -> str:
        """The action that moves strikes so, as the end of a sentence; empty if none does."""
        if self.amount < 0:
            return ", as after a special dividend of that amount"
        shares = (
            (1 / self.ratio).limit_denominator(_FEW_SHARES)
            if self.ratio < 1
            else 1 / self.ratio.limit_denominator(_FEW_SHARES)
        )
        if self.ratio == 1 or abs(shares * self.ratio - 1) > _SAME_RATIO:
            return ", as after a special dividend or a rights issue" if self.ratio < 1 else ""
        new, old = shares.numerator, shares.denominator
        if new < old:
            return f", as after a {new}-for-{old} reverse split"
        return f", as after a {new}-for-{old} split or a {new - old}-for-{old} bonus issue"

    @property
    def is_whole_factor(self) -> bool:
        """Whether it is what a split or a reverse split by a whole number does."""
        factor = max(self.ratio, 1 / self.ratio)
        return round(factor) > 1 and abs(factor - round(factor)) < _CENT

    @property
    def is_beyond_trading(self) -> bool:
        """Whether it is a whole factor, or an amount that no grid of strikes has. People do not roll in such steps."""
        return self.is_whole_factor or (self.amount * 4).denominator != 1

    def __str__(self) -> str:
        if self.ratio != 1:
            return f"were multiplied by about {plain(rounded(self.ratio, 4))}"
        if not self.amount:
            return "stayed"
        direction = "rose" if self.amount > 0 else "fell"
        return f"{direction} by {rounded(abs(self.amount), 4).normalize():.{_places(self.amount)}f}"


def _places(amount: Fraction) -> int:
    return 2 if (amount * 100).denominator == 1 else 4


def moves_from(old: Decimal, candidates: Iterable[Decimal], venue: str) -> Iterator[Move]:
    """The moves that take a strike to one of some others, smallest first.

    The strike should be the product's highest, so that the rounding in a ratio does not grow at the others.
    """
    for new in sorted(set(candidates), key=lambda each: abs(Fraction(each) - Fraction(old))):
        yield Move(amount=Fraction(new) - Fraction(old))
        if new != old:
            yield Move(ratio=Fraction(new) / Fraction(old), rounding=_rounding_at(venue))


def move_with_the_lot(old_lot: Decimal | None, new_lot: Decimal | None, venue: str) -> Move | None:
    """The move that keeps a contract's value when its lot changes; None if the lot has not."""
    if not (old_lot and new_lot) or old_lot == new_lot:
        return None
    return Move(ratio=Fraction(old_lot) / Fraction(new_lot), rounding=_rounding_at(venue))


def _rounding_at(venue: str) -> Fraction:
    return _NSE_TICK if venue == "XNSE" else _CENT


def all_strikes(strikes: Collection[object]) -> str:
    """The subject of a sentence about a product's strikes."""
    return {1: "its strike", 2: "both strikes"}.get(len(strikes), f"all {len(strikes):,} strikes")
