"""Findings about a set of positions rather than any one of them: waiting events and colliding series."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from ..schemas.adjustment import Finding
from ..schemas.outputs import AdjustedSeries
from ..schemas.position import SeriesKey
from .outcome import Outcome, digest
from .results import Holdings

COLLISION = "series_collision"


class Landing(NamedTuple):
    """Where one old series ends up."""

    place: tuple[str, SeriesKey]
    """The event id and the new series."""
    origin: tuple[object, ...]


def landing(series: AdjustedSeries) -> Landing:
    """Where an adjusted series came from, and where it now stands."""
    return Landing((series.event_id, series.key), (series.old_product, series.old_strike, series.old_version))


def landings(outcome: Outcome) -> tuple[Landing, ...]:
    """Where a series' open contracts end up."""
    return tuple(landing(leg.series) for leg in outcome.legs if leg.multiple)


class Census:
    """Keeps those findings up to date as positions come and go, without going over all of them again."""

    def __init__(self) -> None:
        self._waiting: Counter[Finding] = Counter()
        self._positions: dict[Landing, int] = {}
        self._first: dict[object, Landing] = {}
        self._contested: dict[tuple[str, SeriesKey], set[Landing]] = {}

    def count(self, waits: Iterable[Finding], landed: Iterable[Landing], positions: int = 1) -> None:
        """Adds open positions of one series, or with a negative number takes them away."""
        for finding in waits:
            self._waiting[finding] += positions
        for each in landed:
            self._positions[each] = self._positions.get(each, 0) + positions
            first = self._first.setdefault(each.place, each)
            if first != each:
                self._contested.setdefault(each.place, {first}).add(each)

    def findings(self) -> dict[str, Finding]:
        """The findings that stand, under ids that do not depend on their wording. An event has one for each code."""
        found = {}
        for finding in sorted(+self._waiting, key=lambda finding: finding.message, reverse=True):
            found[digest(finding.venue, finding.event_id, finding.code)] = finding
        collided = (
            (key.venue, event_id, f"{key} on {key.business_date}")
            for (event_id, key), rivals in self._contested.items()
            if sum(bool(self._positions[each]) for each in rivals) > 1
        )
        for venue, event_id, series in sorted(collided):
            message = f"{series}: different old series land on it; the next day's book merges them if their lots agree"
            found[digest(venue, event_id, series)] = Finding(
                severity="warning", code=COLLISION, venue=venue, event_id=event_id, message=message
            )
        return found


def shared_findings(waits: Iterable[Finding], positions: Iterable[Holdings]) -> list[Finding]:
    """The census of a whole book's results."""
    census = Census()
    census.count(waits, ())
    for series, rows in positions:
        if isinstance(series, AdjustedSeries) and any(long or short for _, long, short in rows):
            census.count((), [landing(series)])
    return list(census.findings().values())
