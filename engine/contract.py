"""The terms that an adjustment can change, and what a method gives back."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple

from ..schemas.deliverable import Deliverable
from ..schemas.position import Series
from .scaling import Rate, ShapeScalings


class Held(Exception):
    """The contract cannot be adjusted. `whole_event` marks a cause that all the event's positions may share."""

    def __init__(self, code: str, cause: str, *, whole_event: bool = False) -> None:
        super().__init__(cause)
        self.code = code
        self.whole_event = whole_event


class Contract(NamedTuple):
    """The terms that an adjustment can change."""

    product: str
    underlying: str
    strike: Decimal | None
    version: int
    lot_size: Decimal
    settlement_price: Decimal | None
    expiry: date
    multiple: int = 1
    """How many of these each contract in the snapshot has become; 0 once it is closed."""

    @staticmethod
    def of(series: Series) -> "Contract":
        return Contract(
            product=series.product,
            underlying=series.underlying,
            strike=series.strike,
            version=series.version,
            lot_size=series.lot_size,
            settlement_price=series.settlement_price,
            expiry=series.expiry,
        )

    @property
    def deliverable(self) -> Deliverable:
        return Deliverable.parse(self.underlying)

    @property
    def is_closed(self) -> bool:
        return self.multiple == 0

    def closed(self) -> "Contract":
        return self._replace(multiple=0)


class Cash(NamedTuple):
    """What one long contract receives."""

    reason: Literal["equalisation", "cash_settlement"]
    per_contract: Decimal
    currency: str
    unrounded: Rate | None = None
    """Given if the payment is rounded once for the position. `per_contract` is then only shown."""


class Rounding(NamedTuple):
    """One step of the working, kept so that a person can follow it."""

    name: str
    formula: str
    """With a {} for each operand."""
    operands: tuple[Decimal | Fraction, ...]
    exact: Fraction
    result: Decimal
    places: int
    how: str = ""
    """In words, unless it is to the nearest of so many decimals."""


class Change(NamedTuple):
    """What one event makes of one contract."""

    contracts: tuple[Contract, ...]
    cash: Cash | None = None
    ratio: Decimal | None = None
    working: tuple[Rounding, ...] = ()
    differences: tuple[str, ...] = ()
    """Where the exchange's figures are not ours."""
    scalings: ShapeScalings | None = None
    """Given if the method did nothing to the strike and the price but multiply them."""


def price_of(contract: Contract, purpose: str) -> Decimal:
    """The contract's settlement price. Without one, it is held."""
    if contract.settlement_price is None:
        raise Held("missing_settlement_price", f"{purpose} needs a settlement_price; restate the position with one")
    return contract.settlement_price


def intrinsic_value(kind: str, strike: Decimal | None, share_price: Fraction) -> Fraction:
    """What exercise is worth per share. For a future, that is the share price."""
    if strike is None:
        return share_price
    gain = share_price - Fraction(strike)
    return max(Fraction(0), gain if kind == "call" else -gain)
