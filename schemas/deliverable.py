"""What one unit of a contract's lot delivers: a single share, or a package of shares and cash."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Annotated

from pydantic import AfterValidator, StringConstraints

from .errors import quoted
from .fields import check_isin, check_positive, plain

MAX_PACKAGE_PARTS = 20
_ZERO = re.compile(r"0(\.0*)?")


def is_cash(part: str) -> bool:
    """Tells a currency code from an ISIN, as each part of a package is one or the other."""
    return len(part) == 3 and part.isascii() and part.isalpha() and part.isupper()


@dataclass(frozen=True)
class Deliverable:
    """The parts of an `underlying`. Records store it as text: an ISIN, or `ISIN:1+ISIN:0.5+USD:7.31`."""

    weights: Mapping[str, Decimal]
    """By ISIN or currency code. A plain ISIN is one share of weight 1, and `USD:0` is nothing at all."""

    @staticmethod
    @lru_cache(maxsize=20_000)
    def parse(underlying: str) -> "Deliverable":
        """Reads the stored text. Raises `ValueError`."""
        if ":" not in underlying:
            return Deliverable({check_isin(underlying): Decimal(1)})
        pieces = underlying.split("+", MAX_PACKAGE_PARTS)
        if len(pieces) > MAX_PACKAGE_PARTS:
            raise ValueError(f"a package has at most {MAX_PACKAGE_PARTS} parts")
        weights = {}
        for piece in pieces:
            name, _, weight = piece.strip().partition(":")
            if not is_cash(name):
                check_isin(name)
            is_nothing = len(pieces) == 1 and is_cash(name) and _ZERO.fullmatch(weight)
            weights[name] = Decimal(0) if is_nothing else check_positive(weight)
        if len(weights) < len(pieces):
            raise ValueError(f"{quoted(underlying)} names one share twice")
        return Deliverable(weights)

    @property
    def shares(self) -> list[str]:
        """The ISINs among its parts."""
        return [name for name in self.weights if not is_cash(name)]

    @property
    def has_cash(self) -> bool:
        return any(is_cash(name) for name in self.weights)

    @property
    def is_package(self) -> bool:
        """False only for exactly one of one share."""
        return self.has_cash or list(self.weights.values()) != [1]

    def __str__(self) -> str:
        if not self.is_package:
            return self.shares[0]
        return "+".join(f"{name}:{plain(weight)}" for name, weight in self.weights.items())


@lru_cache(maxsize=20_000)
def _in_one_spelling(underlying: str) -> str:
    return str(Deliverable.parse(underlying))


Underlying = Annotated[str, StringConstraints(max_length=1000), AfterValidator(_in_one_spelling)]


def _with_counts(text: str) -> str:
    if ":" not in text:
        raise ValueError(f"{quoted(text)} must say how much one contract delivers, as ISIN:103+USD:7.31")
    return "+".join(f"{name}:{plain(count)}" for name, count in Deliverable.parse(text).weights.items())


PerContract = Annotated[str, StringConstraints(max_length=1000), AfterValidator(_with_counts)]
"""The same form, for a whole contract and not for each unit of its lot."""
