"""Turns a file that is all that its source holds into the rows and manifests that make the topic agree with it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from ...producers.rows import Rows, rows_of_positions
from ...schemas.checksums import checksum_of, row_hashes
from ...schemas.errors import ExdateError, listed, quoted
from ...schemas.fields import venue_of
from ...schemas.manifest import Manifest, ProductTotals
from ...schemas.position import SERIES_FIELDS, PositionRow, Quantities, Series, SeriesKey
from ..service.selection import VenueDay
from ..service.standing_input import StandingInput
from . import advice

_Position = tuple[str, SeriesKey]
"""An account and a series."""


class LeftBehind(NamedTuple):
    """A venue at which the source has positions that day, and for which the file has none."""

    place: VenueDay
    positions: int
    removal: advice.Command


@dataclass
class WholeSnapshot:
    """What is to be written, and what the person who sends it should know."""

    rows: list[PositionRow] = field(default_factory=list)
    manifests: list[Manifest] = field(default_factory=list)
    removed: int = 0
    repeats: list[VenueDay] = field(default_factory=list)
    left_standing: list[str] = field(default_factory=list)
    """The later corrections that a repeat does not undo, in words."""
    left_behind: list[LeftBehind] = field(default_factory=list)


def replacing(
    standing: StandingInput,
    source: str,
    rows: list[PositionRow],
    empty: Collection[tuple[date, str]] = (),
    *,
    named_day: date | None = None,
    undoes_corrections: bool = False,
) -> WholeSnapshot:
    """Gives the file's rows, each at a revision that stands, and a zero row for each position that has gone.

    `empty` are the days and venues at which the source has nothing. It refuses a file of several days if a day other
    than `named_day` would lose most of its positions, which is what one misdated row would do.
    """
    by_place = _latest_rows(rows, empty)
    whole = WholeSnapshot()
    had: Counter[date] = Counter()
    loses: Counter[date] = Counter()
    for place, positions in sorted(by_place.items()):
        manifest = _manifest(source, place, list(positions.values()))
        sources = standing.sources(place.day)
        _refuse_shared_accounts(manifest, list(sources.latest.values()))
        accounts = {
            account for (venue, account), owner in sources.owners.items() if (venue, owner) == (place.venue, source)
        }
        stands = _standing(standing, place, accounts | {account.encode() for account in manifest.accounts})
        last = sources.latest.get((source, place.venue))
        if last and last.digest == manifest.digest and not undoes_corrections:
            _repeat(place, positions, stands, whole)
            continue
        before = whole.removed
        had[place.day] += _replace(positions, stands, whole)
        loses[place.day] += whole.removed - before
        whole.manifests.append(manifest)
    days = {place.day for place in by_place}
    for day in sorted(days - {named_day}):
        if len(days) > 1 and 2 * loses[day] > had[day]:
            raise ExdateError(
                f"the file has rows of {listed(sorted(days))}, and {source} would lose {loses[day]:,} of its "
                f"{had[day]:,} positions of {day}. Correct the dates, or add --date {day} if that is meant. "
                "Nothing was published"
            )
    whole.left_behind = [each for day in sorted(days) for each in _left_behind(standing, source, day, by_place)]
    return whole


def _latest_rows(
    rows: list[PositionRow], empty: Collection[tuple[date, str]]
) -> dict[VenueDay, dict[_Position, PositionRow]]:
    by_place: dict[VenueDay, dict[_Position, PositionRow]] = {VenueDay(*place): {} for place in empty}
    places: dict[int, tuple[SeriesKey, dict[_Position, PositionRow]]] = {}
    for row in rows:
        if id(row.series) not in places:  # Rows share their series, and its key is slow to make.
            key = row.series.key
            places[id(row.series)] = key, by_place.setdefault(VenueDay(key.business_date, key.venue), {})
        key, positions = places[id(row.series)]
        if row.quantities.revision >= positions.get((row.account, key), row).quantities.revision:
            positions[row.account, key] = row
    return by_place


def _manifest(source: str, place: VenueDay, rows: list[PositionRow]) -> Manifest:
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for _, (long, short, _), series, _ in rows:
        if long or short:
            sums = totals[series.product]
            sums["positions"] += 1
            sums["long"] += long
            sums["short"] += short
    return Manifest(
        source=source,
        business_date=place.day,
        venue=place.venue,
        accounts=tuple(sorted({row.account for row in rows})),
        products=tuple(ProductTotals(product=product, **sums) for product, sums in sorted(totals.items())),
        digest=_digest(rows_of_positions(rows)),
    )


def _digest(rows: Rows) -> str:
    all_terms = rows.terms.tolist()
    checksums = {terms: terms.checksum() for terms in dict.fromkeys(all_terms)}
    of_terms = np.array([checksums[terms] for terms in all_terms], np.int64)
    return f"{checksum_of(row_hashes(rows.account, of_terms, rows.long, rows.short, rows.revision)):016x}"


def _refuse_shared_accounts(manifest: Manifest, others: list[Manifest]) -> None:
    for other in others:
        if other.source == manifest.source or venue_of(other.venue) != manifest.venue:
            continue
        both = set(other.accounts) & set(manifest.accounts)
        if both:
            raise ExdateError(
                f"account {quoted(min(both))} is in the snapshot {other.source} of {manifest.business_date} at "
                f"{manifest.venue}, and an account belongs to one source; send {other.source} again without it first. "
                "Nothing was published"
            )


def _standing(
    standing: StandingInput, place: VenueDay, accounts: set[bytes]
) -> Iterator[tuple[_Position, PositionRow]]:
    """The rows that stand on the topic for some accounts."""
    series_of: dict[object, tuple[Series, SeriesKey]] = {}
    for rows in standing.rows(place.day, accounts):
        columns = (each.tolist() for each in (rows.account, rows.terms, rows.long, rows.short, rows.revision))
        for account, terms, long, short, revision in zip(*columns, strict=True):
            if terms.shape.venue != place.venue:
                continue
            if terms not in series_of:
                series_of[terms] = terms.series(), terms.series().key
            series, key = series_of[terms]
            yield (account.decode(), key), PositionRow(account.decode(), Quantities(long, short, revision), series, 0)


def _replace(
    positions: dict[_Position, PositionRow], stands: Iterator[tuple[_Position, PositionRow]], whole: WholeSnapshot
) -> int:
    """Adds the rows that replace what stands. Returns how many open positions stood."""
    open_positions = 0
    for position, old in stands:
        is_open = old.quantities.long > 0 or old.quantities.short > 0
        open_positions += is_open
        new = positions.get(position)
        if new is None and is_open:
            positions[position] = old._replace(quantities=Quantities(0, 0, old.quantities.revision))
            whole.removed += 1
        elif new and new.quantities.revision < old.quantities.revision:
            positions[position] = new._replace(quantities=new.quantities._replace(revision=old.quantities.revision))
    whole.rows += positions.values()
    return open_positions


def _repeat(
    place: VenueDay,
    positions: dict[_Position, PositionRow],
    stands: Iterator[tuple[_Position, PositionRow]],
    whole: WholeSnapshot,
) -> None:
    """Adds only the rows that the topic lacks. Whatever else differs came after the same file, and is left alone."""
    whole.repeats.append(place)
    for (account, key), old in stands:
        new = positions.pop((account, key), None)
        long, short, revision = old.quantities
        if new is None:
            is_same = long == short == 0
        else:
            is_same = (new.quantities.long, new.quantities.short) == (long, short) and _same_terms(
                new.series, old.series
            )
        if not is_same:
            whole.left_standing.append(f"{account}, {key}: {long:,} long and {short:,} short, revision {revision}")
    whole.rows += positions.values()


def _same_terms(one: Series, other: Series) -> bool:
    return all(getattr(one, name) == getattr(other, name) for name in SERIES_FIELDS if name != "venue")


def _left_behind(standing: StandingInput, source: str, day: date, sent: Collection[VenueDay]) -> Iterator[LeftBehind]:
    for (name, venue), manifest in sorted(standing.sources(day).latest.items()):
        positions = sum(each.positions for each in manifest.products)
        if name == source and positions and VenueDay(day, venue) not in sent:
            removal = (*advice.publish("positions", source), "--date", str(day), "--venue", venue)
            yield LeftBehind(VenueDay(day, venue), positions, removal)
