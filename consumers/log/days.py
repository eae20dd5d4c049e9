"""One business date over all partitions, by the journal."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from ...engine.totals import Sums, summed_products
from ...schemas.event import EventKey
from ...schemas.journal import EventTotals, ProductChecksum, Uncorrected
from ...schemas.manifest import ProductTotals
from ...schemas.topics import POSITIONS, Partition
from .journal import Journal

_COUNTS = ("positions", "long", "short")


class InvalidRecords(NamedTuple):
    """The latest invalid records of one product, in one partition."""

    journal: Journal
    offsets: tuple[int, ...]


@dataclass
class SnapshotCheck:
    """A manifest beside the positions that stand."""

    stated: dict[str, ProductTotals] = field(default_factory=dict)
    standing: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    accounts: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """Some of those that are in no manifest, by product."""

    def mismatch(self, products: Collection[str]) -> str:
        """Describes the first total in these products that differs from the manifest's; empty if none does."""
        for product in sorted(products):
            for name in _COUNTS:
                stated = getattr(self.stated[product], name) if product in self.stated else 0
                standing = self.standing.get(product, Counter())[name]
                if stated != standing:
                    return f"{name} in {product} come to {standing:,}, and its manifest says {stated:,}"
        return ""


@dataclass
class DayTotals:
    """What the journals of all partitions say of one business date."""

    venues: set[str] = field(default_factory=set)
    """Those that positions or a manifest have come for."""
    is_closed: bool = False
    has_lost_records: bool = False
    """Some records have aged out, though the day may go on with the rest."""
    events: dict[EventKey, EventTotals] = field(default_factory=dict)
    uncorrected: dict[EventKey, list[Uncorrected]] = field(default_factory=dict)
    snapshots: dict[tuple[str, str], SnapshotCheck] = field(default_factory=dict)
    """By venue and source."""
    invalid: dict[str, list[InvalidRecords]] = field(default_factory=dict)
    """By venue:product."""
    ends: tuple[int, ...] = ()
    """The offset at which its positions end, in each partition that has any."""
    products: dict[tuple[str, str], ProductChecksum] = field(default_factory=dict)
    """By venue and product code."""
    ever_adjusted: set[EventKey] = field(default_factory=set)
    shares_adjusted: dict[EventKey, set[str]] = field(default_factory=dict)
    with_lepos: set[str] = field(default_factory=set)
    """As venue:product."""
    extents: dict[Partition, range] = field(default_factory=dict)
    """Where its positions lie, in each partition that has any."""
    manifests: tuple[int, ...] = ()

    def has_aged_out(self, starts: Mapping[Partition, int]) -> bool:
        """Whether some of its positions have gone, whether or not an applier has noticed."""
        return self.is_closed or any(extent.start < starts[source] for source, extent in self.extents.items())

    def has_lepos(self, event: EventKey, products: Iterable[str]) -> bool:
        return any(f"{event.venue}:{product}" in self.with_lepos for product in products)

    def positions_in(self, venue: str, products: Iterable[str]) -> list[ProductChecksum]:
        """The checksums of those of some products that have positions."""
        return [self.products[venue, product] for product in sorted(products) if (venue, product) in self.products]


def day_totals(journals: Mapping[Partition, Journal], day: date) -> DayTotals:
    """Adds up one day's entries in all the journals."""
    totals = DayTotals()
    sums: dict[EventKey, Sums] = defaultdict(Sums)
    products: list[ProductChecksum] = []
    for source in sorted(journals):
        state = journals[source].day(day)
        if state is None:
            continue
        if source.topic == POSITIONS:
            totals.venues.update(state.venues, (each.venue for each in state.snapshots))
            products += state.products
            totals.ever_adjusted.update(map(EventKey.parse, state.ever_adjusted))
            totals.is_closed |= state.closed
            totals.has_lost_records |= bool(state.aged_venues)
            totals.with_lepos.update(state.with_lepos)
            totals.manifests = max(totals.manifests, state.manifests, key=len)
            for name, shares in state.shares_adjusted.items():
                totals.shares_adjusted.setdefault(EventKey.parse(name), set()).update(shares)
            if state.first_offset < state.end_offset:
                totals.extents[source] = range(state.first_offset, state.end_offset)
            if state.end_offset:
                totals.ends += (state.end_offset,)
        for listing, offsets in state.invalid.items():
            totals.invalid.setdefault(listing, []).append(InvalidRecords(journals[source], offsets))
        for event in state.events:
            sums[EventKey(event.venue, event.event_id)].add(event)
        for held in state.uncorrected:
            totals.uncorrected.setdefault(EventKey(held.venue, held.event_id), []).append(held)
        for snapshot in state.snapshots:
            check = totals.snapshots.setdefault((snapshot.venue, snapshot.source), SnapshotCheck())
            check.stated.update((each.product, each) for each in snapshot.stated)
            for product, accounts in snapshot.accounts.items():
                check.accounts[product].update(accounts)
            for each in snapshot.standing:
                check.standing[each.product].update({name: getattr(each, name) for name in _COUNTS})
    totals.events = {key: each.totals(key) for key, each in sums.items()}
    totals.products = {(each.venue, each.product): each for each in summed_products(products)}
    return totals
