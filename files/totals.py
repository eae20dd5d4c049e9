"""Control totals: what became of every row that was read."""

from collections import Counter
from dataclasses import dataclass, field

from ..schemas.errors import tallied


@dataclass
class ControlTotals:
    """Counts the rows of one file by what became of them.

    Each figure is counted where it happens, and none as the remainder, so that their adding up means something.
    """

    what: str
    done_as: str
    read: int = 0
    done: int = 0
    held: int = 0
    unaffected: int = 0
    passed_over: Counter[str] = field(default_factory=Counter)

    @property
    def adds_up(self) -> bool:
        return self.read == self.done + self.held + self.unaffected + self.passed_over.total()

    @property
    def reasons(self) -> str:
        return tallied(self.passed_over)

    def __str__(self) -> str:
        return (
            f"{self.what}: {self.read:,} rows read = {self.done:,} {self.done_as} + {self.held:,} held + "
            f"{self.unaffected:,} unaffected + {self.passed_over.total():,} passed over"
            + (f" ({self.reasons})" if self.reasons else "")
        )
