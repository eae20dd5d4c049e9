"""What is found in some records of positions or orders."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from ...producers.exceptions import Refusal
from ...producers.rows import Rows


class VenueDay(NamedTuple):
    day: date
    venue: str


@dataclass
class Selection:
    """The watched rows, the refused records, and where each day's records begin."""

    rows: dict[date, list[Rows]] = field(default_factory=lambda: defaultdict(list))
    firsts: dict[VenueDay, int] = field(default_factory=dict)
    """The first offset of each day and venue that was seen, watched or not."""
    refusals: list[Refusal] = field(default_factory=list)
    invalid: dict[date, dict[str, list[int]]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(list)))
    """The offsets of the refused records that still say their day, by venue:product."""

    def on(self, day: date) -> Rows:
        return Rows.joined(self.rows.get(day, [])).in_log_order()

    def saw(self, place: VenueDay, offset: int) -> None:
        self.firsts[place] = min(offset, self.firsts.get(place, offset))
