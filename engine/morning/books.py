"""A day's book, cut down to what a comparison of two days needs."""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ...schemas.deliverable import Deliverable
from ...schemas.fields import plain, venue_of
from ...schemas.position import Series
from ..exact import rounded

Size = tuple[int, int]
"""Long and short contracts."""
Holders = dict[str, Size]
"""By account."""
Product = tuple[str, str]
"""A venue and a product code."""


class Make(NamedTuple):
    """The terms that an adjustment changes for a whole product at once. None stands for one that a book lacks."""

    product: str
    version: int | None
    lot_size: Decimal | None
    underlying: str | None

    @property
    def shares(self) -> list[str]:
        return Deliverable.parse(self.underlying).shares if self.underlying else []

    @property
    def is_package(self) -> bool:
        return bool(self.underlying) and Deliverable.parse(self.underlying or "").is_package

    def is_related_to(self, other: "Make") -> bool:
        """Whether the two have a product code or a share in common."""
        return self.product == other.product or not set(self.shares).isdisjoint(other.shares)


class Terms(NamedTuple):
    """A series on any day, at any price."""

    venue: str
    kind: str
    expiry: date
    strike: Decimal | None
    make: Make

    @staticmethod
    def of(series: Series) -> "Terms":
        make = Make(series.product, series.version, series.lot_size, in_one_order(series.underlying))
        return Terms(venue_of(series.venue), series.kind, series.expiry, series.strike, make)

    @property
    def product(self) -> Product:
        return self.venue, self.make.product

    def without_version(self) -> "Terms":
        """The same series in a book that has no versions."""
        return self._replace(make=self.make._replace(version=None))

    def __str__(self) -> str:
        strike = f" {plain(self.strike)}" if self.strike else ""
        return f"{self.make.product} {self.kind.replace('_', ' ')} {self.expiry}{strike}"


def in_one_order(underlying: str) -> str:
    """Two books may list a package's parts in any order, and round its weights differently."""
    if ":" not in underlying:
        return underlying
    weights = Deliverable.parse(underlying).weights
    return "+".join(f"{name}:{plain(_to_six_decimals(weights[name]))}" for name in sorted(weights))


def _to_six_decimals(weight: Decimal) -> Decimal:
    return rounded(Fraction(weight), 6) or weight


class Listed(NamedTuple):
    """One series of a book, with its holders."""

    terms: Terms
    holders: Holders
    series: Series | None = None
    """None if the book does not give all that the engine needs."""
    price: Decimal | None = None


@dataclass
class DayBook:
    """The series of one day. On the topics, it is those of one partition."""

    day: date
    series: list[Listed] = field(default_factory=list)
    is_whole_market: bool = False
    """It lists every series that exists, held or not."""
