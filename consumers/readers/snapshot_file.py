"""Turns a file that is all that its source holds into the rows and manifests that make the topic agree with it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass, field
from datetime import date, timedelta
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
_LONGEST_CLOSURE = 10
"""A source's trading day before is the last of so many days on which it sent a snapshot."""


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
    strays: dict[VenueDay, int] = field(default_factory=dict)
    """The rows that are left out, since another day was said to be meant."""


@dataclass
class _Part:
    """What a snapshot would do at one venue on one day."""

    place: VenueDay
    positions: dict[_Position, PositionRow]
    manifest: Manifest
    last: Manifest | None
    """The source's last snapshot there."""
    stands: list[tuple[_Position, PositionRow]]

    @property
    def is_repeat(self) -> bool:
        return self.last is not None and self.last.digest == self.manifest.digest

    @property
    def removals(self) -> int:
        return sum(_is_open(old) and position not in self.positions for position, old in self.stands)


def replacing(
    standing: StandingInput,
    source: str,
    rows: list[PositionRow],
    empty: Collection[tuple[date, str]] = (),
    *,
    named_day: date | None = None,
    undoes_corrections: bool = False,
    states_revisions: bool = True,
) -> WholeSnapshot:
    """Gives the file's rows, each at a revision that stands, and a zero row for each position that has gone.

    `empty` are the days and venues at which the source has nothing. It refuses a file that is older than the source's
    last, and one whose rows of some day look like strays, unless `named_day` says which day is meant.
    """
    by_place = _latest_rows(rows, empty)
    days = {place.day for place in by_place}
    whole = WholeSnapshot()
    for place, positions in sorted(by_place.items()):
        part = _part(standing, source, place, positions)
        if part.is_repeat and not undoes_corrections:
            _repeat(place, positions, part.stands, whole)
            continue
        doubt = _why_stray(standing, part, by_place) if len(days) > 1 and place.day != named_day else ""
        if doubt and named_day in days:
            whole.strays[place] = len(positions)
            continue
        if doubt:
            largest = max(by_place, key=lambda each: len(by_place[each])).day
            raise ExdateError(
                f"the file has rows of {listed(sorted(days))}, and {doubt}. Correct the dates, or say which day is "
                f"meant, as in --date {largest}. Nothing was published"
            )
        if states_revisions and not undoes_corrections:
            _refuse_if_older(part)
        _replace(positions, part.stands, whole)
        whole.manifests.append(part.manifest)
    sent = sorted({place.day for place in by_place.keys() - whole.strays.keys()})
    whole.left_behind = [each for day in sent for each in _left_behind(standing, source, day, by_place)]
    return whole


def _part(standing: StandingInput, source: str, place: VenueDay, positions: dict[_Position, PositionRow]) -> _Part:
    manifest = _manifest(source, place, list(positions.values()))
    sources = standing.sources(place.day)
    _refuse_shared_accounts(manifest, list(sources.latest.values()))
    accounts = {
        account for (venue, account), owner in sources.owners.items() if (venue, owner) == (place.venue, source)
    }
    stands = _standing(standing, place, accounts | {account.encode() for account in manifest.accounts})
    return _Part(place, positions, manifest, sources.latest.get((source, place.venue)), list(stands))


def _why_stray(standing: StandingInput, part: _Part, by_place: Mapping[VenueDay, Sized]) -> str:
    """What makes one day's rows, in a file of several days, look misdated; empty if nothing does."""
    source = part.manifest.source
    day, venue = part.place
    if part.removals:
        return f"{source} would lose {part.removals:,} of its positions of {day} at {venue}"
    for before in (day - timedelta(number + 1) for number in range(_LONGEST_CLOSURE)):
        last = standing.sources(before).latest.get((source, venue))
        if (before, venue) in by_place or last:
            in_the_file = by_place.get(VenueDay(before, venue))
            rows = len(in_the_file) if in_the_file is not None else _positions_in(last)
            is_small = 2 * len(part.positions) < rows
            return f"{day} has {len(part.positions):,} at {venue}, where {before} had {rows:,}" if is_small else ""
    return ""


def _refuse_if_older(part: _Part) -> None:
    """A single correction may have raised a row's revision since, so no more than the last snapshot stated counts."""
    stated = part.last.highest_revision if part.last else 0
    lower = [
        (new.quantities.revision, min(stated, old.quantities.revision))
        for position, old in part.stands
        if (new := part.positions.get(position))
    ]
    if part.positions:
        lower.append((part.manifest.highest_revision, stated))
    for ours, last in lower:
        if ours < last:
            day, venue = part.place
            raise ExdateError(
                f"the file has a row at revision {ours}, and the last snapshot {part.manifest.source} of {day} at "
                f"{venue} stated {last}, so this seems to be an older file. If it is right, add --replace. "
                "Nothing was published"
            )


def _is_open(row: PositionRow) -> bool:
    return row.quantities.long > 0 or row.quantities.short > 0


def _positions_in(manifest: Manifest | None) -> int:
    return sum(each.positions for each in manifest.products) if manifest else 0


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
        highest_revision=max((row.quantities.revision for row in rows), default=0),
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
    positions: dict[_Position, PositionRow], stands: Iterable[tuple[_Position, PositionRow]], whole: WholeSnapshot
) -> None:
    """Adds the rows that replace what stands."""
    rows = dict(positions)
    for position, old in stands:
        new = rows.get(position)
        if new is None and _is_open(old):
            rows[position] = old._replace(quantities=Quantities(0, 0, old.quantities.revision))
            whole.removed += 1
        elif new and new.quantities.revision < old.quantities.revision:
            rows[position] = new._replace(quantities=new.quantities._replace(revision=old.quantities.revision))
    whole.rows += rows.values()


def _repeat(
    place: VenueDay,
    positions: dict[_Position, PositionRow],
    stands: Iterable[tuple[_Position, PositionRow]],
    whole: WholeSnapshot,
) -> None:
    """Adds only the rows that the topic lacks. Whatever else differs came after the same file, and is left alone."""
    whole.repeats.append(place)
    positions = dict(positions)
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
        positions = _positions_in(manifest)
        if name == source and positions and VenueDay(day, venue) not in sent:
            yield LeftBehind(VenueDay(day, venue), positions, advice.empty_snapshot(source, day, venue))
