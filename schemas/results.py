"""A whole set of results, as `adjust` computes it and `export` reads it back. Rows are grouped by shared terms."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .adjustment import Adjustment, Finding
from .outputs import AdjustedSeries, Cancellation, PaymentTerms
from .position import Series


class Holding(NamedTuple):
    account: str
    long: int
    short: int


class Holdings(NamedTuple):
    series: Series | AdjustedSeries
    rows: list[Holding]


class Owed(NamedTuple):
    account: str
    net_contracts: int
    units: int
    """The amount, in units of 10^-10."""


class Payments(NamedTuple):
    terms: PaymentTerms
    id_suffix: str
    rows: list[Owed]


class Raised(NamedTuple):
    finding: Finding
    account: str = ""
    """Empty if it is about no single position."""


@dataclass
class Results:
    adjustments: list[Adjustment]
    positions: list[Holdings] = field(default_factory=list)
    payments: list[Payments] = field(default_factory=list)
    cancellations: list[Cancellation] = field(default_factory=list)
    exceptions: list[Raised] = field(default_factory=list)

    @property
    def held(self) -> int:
        return sum(finding.severity == "held" for finding, _ in self.exceptions)


class StatedFigures(NamedTuple):
    """One line of the exchange's figures, as a result post or a table gives it."""

    place: str
    text: str
    values: dict[str, Any]
    """A `PublishedRow`'s fields. It may lack the product, and have the old `settlement_price` or the `ratio`."""
