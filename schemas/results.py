"""A whole set of results, as `adjust` computes it and `export` reads it back. Rows are grouped by shared terms."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .adjustment import Adjustment, Finding
from .outputs import AdjustedSeries, Cancellation, PaymentTerms
from .position import Series

Holding = tuple[str, int, int]
"""Account, long and short."""


class Holdings(NamedTuple):
    series: Series | AdjustedSeries
    rows: list[Holding]


class Payments(NamedTuple):
    terms: PaymentTerms
    id_suffix: str
    rows: list[tuple[str, int, int]]
    """Account, net contracts, and the amount in units of 10^-10."""


@dataclass
class Results:
    adjustments: list[Adjustment]
    positions: list[Holdings] = field(default_factory=list)
    payments: list[Payments] = field(default_factory=list)
    cancellations: list[Cancellation] = field(default_factory=list)
    exceptions: list[tuple[Finding, str]] = field(default_factory=list)
    """Each with its account, which is empty if it is about no single position."""

    @property
    def held(self) -> int:
        return sum(finding.severity == "held" for finding, _ in self.exceptions)
