"""Sets what one day's manifests state beside the totals of the positions that stand."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from heapq import nsmallest

from ...producers.rows import Rows
from ...schemas.fields import venue_of
from ...schemas.journal import MAX_NAMED_ACCOUNTS, NO_SOURCE, SnapshotTotals
from ...schemas.manifest import Manifest, ProductTotals
from ...schemas.topics import SNAPSHOT_LOG, SNAPSHOTS
from ...schemas.wire import Wire
from ..log.interface import Log, records_at

_NEAR = 20
"""A manifest can be large, so few are read only to be passed over."""
_TOTAL_LIMIT = 2**63
"""A total wraps round here, so that it fits an Avro long."""


def manifests_at(log: Log, wire: Wire, offsets: Sequence[int]) -> list[Manifest]:
    """Reads the manifests at these offsets of the snapshots topic. Raises `AgedOut`."""
    return [wire.decode(SNAPSHOTS, Manifest, each.value) for each in records_at(log, SNAPSHOT_LOG, offsets, _NEAR)]


def restated(
    before: Iterable[SnapshotTotals], manifest: Manifest, watched: Collection[tuple[str, str]]
) -> tuple[SnapshotTotals, ...]:
    """The totals with a new manifest beside the positions that stood. No more can be done once those have aged out."""
    venue = venue_of(manifest.venue)
    key = manifest.source, venue
    found = {(each.source, each.venue): each for each in before}
    standing = found[key].standing if key in found else ()
    stated = _stated(manifest, watched)
    found[key] = SnapshotTotals(source=manifest.source, venue=venue, stated=stated, standing=standing)
    return tuple(found[each] for each in sorted(found))


def _stated(manifest: Manifest, watched: Collection[tuple[str, str]]) -> tuple[ProductTotals, ...]:
    return tuple(each for each in manifest.products if (venue_of(manifest.venue), each.product) in watched)


class Sources:
    """What one day's manifests say. An account belongs to the source that listed it last, even once it is dropped."""

    def __init__(self, manifests: Sequence[Manifest]) -> None:
        self.latest = {(each.source, venue_of(each.venue)): each for each in manifests}
        """The last manifest of each source and venue."""
        self.owners: dict[tuple[str, bytes], str] = {}
        """The source that each account belongs to, by venue and account."""
        for manifest in manifests:
            venue = venue_of(manifest.venue)
            for account in manifest.accounts:
                self.owners[venue, account.encode()] = manifest.source
        self._sums: dict[tuple[str, str], dict[str, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
        """By source and venue, and then by product."""
        self._unowned: dict[str, dict[str, Counter[bytes]]] = defaultdict(lambda: defaultdict(Counter))
        """The positions of each account that is in no manifest, by venue and product."""

    def count(self, rows: Rows, sign: int = 1) -> "Sources":
        """Adds positions to their sources' totals, or with a sign of -1 takes them away."""
        if not self.latest:
            return self
        rows = rows.open()
        venues = self._venues
        columns = (column.tolist() for column in (rows.account, rows.terms, rows.long, rows.short))
        for account, terms, long, short in zip(*columns, strict=True):
            venue, product = terms.shape.listing
            if venue not in venues:
                continue
            source = self.owners.get((venue, account), NO_SOURCE)
            if source == NO_SOURCE:
                self._unowned[venue][product][account] += sign
            sums = self._sums[source, venue][product]
            sums["positions"] += sign
            sums["long"] += sign * long
            sums["short"] += sign * short
        return self

    def totals(
        self, watched: Collection[tuple[str, str]], before: Iterable[SnapshotTotals]
    ) -> tuple[SnapshotTotals, ...]:
        """What each source states for the watched products, beside what has been counted."""
        # A replay can have carried over the totals of a manifest that has aged out.
        carried = [each for each in before if each.source != NO_SOURCE and (each.source, each.venue) not in self.latest]
        found = []
        for (source, venue), manifest in sorted(self.latest.items()):
            stated = _stated(manifest, watched)
            standing = self._standing(source, venue)
            found.append(SnapshotTotals(source=source, venue=venue, stated=stated, standing=standing))
        # The accounts of such a manifest are not known, so at its venue none can be called a stray.
        for venue in sorted(self._venues - {each.venue for each in carried}):
            standing = self._standing(NO_SOURCE, venue)
            accounts = {each.product: self._first_unowned(venue, each.product) for each in standing}
            if standing:
                found.append(SnapshotTotals(source=NO_SOURCE, venue=venue, standing=standing, accounts=accounts))
        return (*carried, *found)

    @property
    def _venues(self) -> set[str]:
        return {venue for _, venue in self.latest}

    def _first_unowned(self, venue: str, product: str) -> tuple[str, ...]:
        return tuple(account.decode() for account in nsmallest(MAX_NAMED_ACCOUNTS, +self._unowned[venue][product]))

    def _standing(self, source: str, venue: str) -> tuple[ProductTotals, ...]:
        return tuple(
            ProductTotals(product=product, **{name: total % _TOTAL_LIMIT for name, total in sums.items()})
            for product, sums in sorted(self._sums[source, venue].items())
            if sums["positions"]
        )
