"""`exdate publish positions --snapshot`: a file that is all that its source holds."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from ..consumers.readers.standing import StandingInput
from ..schemas.errors import ExdateError, quoted
from ..schemas.manifest import Manifest, ProductTotals
from ..schemas.position import PositionRow, Quantities, Series, SeriesKey

_RowsByPosition = dict[tuple[str, SeriesKey], PositionRow]
"""By account and series."""


class WholeSnapshot(NamedTuple):
    """The rows and manifests to send, and how many of the rows remove a position."""

    rows: list[PositionRow]
    manifests: list[Manifest]
    removed: int


def replacing(
    standing: StandingInput, source: str, rows: list[PositionRow], also: Iterable[tuple[date, str]]
) -> WholeSnapshot:
    """The rows that make the topic agree with the file: zero for what has gone, and each at a revision that stands.

    `also` names the days and venues that get a manifest even if the file has no rows for them.
    """
    latest: dict[tuple[date, str], _RowsByPosition] = {place: {} for place in also}
    keys: dict[int, SeriesKey] = {}  # Many rows share one series object, and its key is slow to make.
    for row in rows:
        key = keys.get(id(row.series))
        if key is None:
            key = row.series.key
            keys[id(row.series)] = key
        positions = latest.setdefault((key.business_date, key.venue), {})
        earlier = positions.get((row.account, key))
        if earlier is None or row.quantities.revision >= earlier.quantities.revision:
            positions[row.account, key] = row
    manifests = [_manifest(source, day, venue, latest[day, venue].values()) for day, venue in sorted(latest)]
    removed = 0
    for manifest in manifests:
        removed += _replace(standing, manifest, latest[manifest.business_date, manifest.venue])
    to_send = [row for positions in latest.values() for row in positions.values()]
    return WholeSnapshot(to_send, manifests, removed)


def _manifest(source: str, day: date, venue: str, rows: Iterable[PositionRow]) -> Manifest:
    accounts: set[str] = set()
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for account, (long, short, _), series, _ in rows:
        accounts.add(account)
        if long or short:
            sums = totals[series.product]
            sums["positions"] += 1
            sums["long"] += long
            sums["short"] += short
    products = tuple(ProductTotals(product=product, **sums) for product, sums in sorted(totals.items()))
    return Manifest(source=source, business_date=day, venue=venue, accounts=tuple(sorted(accounts)), products=products)


def _replace(standing: StandingInput, manifest: Manifest, rows: _RowsByPosition) -> int:
    """Changes `rows` so that they replace what stands in the topic. Returns how many positions they remove."""
    day = manifest.business_date
    venue = manifest.venue
    removed = 0
    sources = standing.sources(day)
    for (other, at), theirs in sources.latest.items():
        if at != venue or other == manifest.source:
            continue
        both = set(theirs.accounts) & set(manifest.accounts)
        if both:
            raise ExdateError(
                f"account {quoted(min(both))} is in the snapshot {other} of {day} at {venue}, and an account belongs "
                f"to one source; send {other} again without it first. Nothing was published"
            )
    accounts = {account for (at, account), owner in sources.owners.items() if at == venue and owner == manifest.source}
    for batch in standing.rows(day, accounts | set(map(str.encode, manifest.accounts))):
        series_of: dict[object, tuple[Series, SeriesKey]] = {}
        columns = batch.account, batch.terms, (batch.long > 0) | (batch.short > 0), batch.revision
        for account, terms, is_open, revision in zip(*(column.tolist() for column in columns), strict=True):
            if terms not in series_of:
                series_of[terms] = terms.model(), terms.model().key
            series, key = series_of[terms]
            holder = account.decode()
            row = rows.get((holder, key))
            if row is None:
                if is_open and key.venue == venue:
                    rows[holder, key] = PositionRow(holder, Quantities(0, 0, revision), series, line=0)
                    removed += 1
            elif row.quantities.revision < revision:
                rows[holder, key] = row._replace(quantities=row.quantities._replace(revision=revision))
    return removed
