"""The adjustment engine: pure functions on exact numbers. The names listed here are exdate's whole public API."""

from ..schemas.adjustment import Adjustment, Finding
from ..schemas.errors import ExdateError
from ..schemas.event import Event
from ..schemas.market import Close, Dividend, OpenInterest
from ..schemas.outputs import AdjustedPosition, Cancellation, Payment
from ..schemas.position import Order, Position
from .outcome import Result
from .planning import plan
from .rulebook import Rulebook
from .schedule import Schedule, apply
from .settlement import (
    CannotSettle,
    Delivery,
    Money,
    delivery,
    dividend_settlement_price,
    final_settlement_price,
    variation_margin,
)

__all__ = [
    "AdjustedPosition",
    "Adjustment",
    "Cancellation",
    "CannotSettle",
    "Close",
    "Delivery",
    "Dividend",
    "Event",
    "ExdateError",
    "Finding",
    "Money",
    "OpenInterest",
    "Order",
    "Payment",
    "Position",
    "Result",
    "Rulebook",
    "Schedule",
    "apply",
    "delivery",
    "dividend_settlement_price",
    "final_settlement_price",
    "plan",
    "variation_margin",
]
