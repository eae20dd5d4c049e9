"""What an applier gathers from several batches for one transaction."""

from dataclasses import dataclass, field
from datetime import date

from ...producers.exceptions import Refusal
from ...producers.rows import Rows
from ..log.interface import Batch
from .selection import Selection

_MAX_REFUSED_BYTES = 16 << 20
_MAX_DAYS = 2000
"""Each has an entry in the journal."""


@dataclass
class Extent:
    """Where a day's records lie in the log, and which venues they are of."""

    first: int
    end: int = 0
    venues: set[str] = field(default_factory=set)


@dataclass
class Intake:
    """The selections of consecutive batches, added up."""

    next_offset: int
    first_batch_end: int = 0
    records: int = 0
    kept: int = 0
    """The watched rows and the refused records."""
    refused_bytes: int = 0
    extents: dict[date, Extent] = field(default_factory=dict)
    rows: dict[date, list[Rows]] = field(default_factory=dict)
    refusals: list[Refusal] = field(default_factory=list)
    invalid: dict[date, dict[str, list[int]]] = field(default_factory=dict)

    def add(self, batch: Batch, selection: Selection) -> None:
        if not self.records:
            self.first_batch_end = batch.next_offset
        self.next_offset = batch.next_offset
        self.records += len(batch.values)
        for (day, venue), first in selection.firsts.items():
            extent = self.extents.setdefault(day, Extent(first))
            extent.first = min(first, extent.first)
            extent.end = batch.next_offset
            extent.venues.add(venue)
        for day in selection.rows:
            rows = selection.on(day)
            self.rows.setdefault(day, []).append(rows)
            self.kept += len(rows)
        self.refusals += selection.refusals
        for day, by_listing in selection.invalid.items():
            for listing, offsets in by_listing.items():
                self.invalid.setdefault(day, {}).setdefault(listing, []).extend(offsets)
        self.kept += len(selection.refusals)
        self.refused_bytes += sum(len(each.key or b"") + len(each.value or b"") for each in selection.refusals)

    def is_full(self, batch_size: int) -> bool:
        """True once it holds as much as one transaction should."""
        days = len(self.extents) + len(self.invalid)
        return self.kept >= batch_size or self.refused_bytes >= _MAX_REFUSED_BYTES or days > _MAX_DAYS
