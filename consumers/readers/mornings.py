"""Checks a day's positions on the topic against each venue's next day's, one partition at a time."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from ...engine.morning.books import DayBook, Holders, Listed, Terms
from ...engine.morning.verdict import Morning, Verdict, verify
from ...producers.rows import Rows, SharedTerms
from ...schemas.adjustment import Adjustment
from ...schemas.errors import ExdateError
from ...schemas.topics import POSITIONS
from ...schemas.wire import Wire
from ..log.history import History
from ..log.interface import Log
from ..service.standing_input import StandingInput
from .status import Overview

_AROUND = timedelta(days=60)
"""An event this near may be the one that a break is about, under a wrong date."""


class Checked(NamedTuple):
    """A day's verdict, and what it rests on."""

    day: date
    next_days: Mapping[str, date | None]
    """By venue; None if no later book has come."""
    verdict: Verdict


def next_days(overview: Overview, day: date) -> dict[str, date | None]:
    """For each venue that has positions on a day, the first later day on which it has any."""
    later = sorted(other for other in overview.days if other > day)
    venues = overview.days[day].venues if day in overview.days else ()
    return {venue: next((each for each in later if venue in overview.days[each].venues), None) for venue in venues}


def latest_day_to_check(overview: Overview) -> date:
    """The last day of positions for which some venue has a later book."""
    for day in sorted(overview.days, reverse=True):
        if any(next_days(overview, day).values()):
            return day
    raise ExdateError("no venue has positions of two days yet; publish the next day's book first")


def verify_day(log: Log, wire: Wire, overview: Overview, day: date) -> Checked:
    """Holds the adjustments in force against the next books. The overview must have followed the topics."""
    following = next_days(overview, day)
    if not following:
        raise ExdateError(f"the group has handled no positions of {day}; check the date, and that a member runs")
    standing = StandingInput(log, wire, journals=overview.journals, waits_for_writers=False)
    checked = compare_books(standing, adjustments_to_check(overview.history, day, following), day, following)
    log.rest()
    return checked


def adjustments_to_check(history: History, day: date, following: Mapping[str, date | None]) -> list[Adjustment]:
    """Those in force around a day. One that nothing has released moves nothing, but says why a product has changed."""
    first = day - _AROUND
    last = max(filter(None, following.values()), default=day) + _AROUND
    found = []
    for key, versions in history.versions.items():
        version = history.in_force.version(key) or versions[-1]
        if not version.days or any(first <= each <= last for each in version.days):
            found.append(history.adjustment(version))
    return found


def compare_books(
    standing: StandingInput, adjustments: Sequence[Adjustment], day: date, following: Mapping[str, date | None]
) -> Checked:
    """Reads a day's book and the `following` ones, by venue, and judges them."""
    later_days = sorted(set(filter(None, following.values())))
    for each in (day, *later_days):
        if standing.has_aged_out(each):
            raise ExdateError(f"positions of {each} have aged out, so that day cannot be checked")
    mornings = {venue: Morning(adjustments, day, later) for venue, later in following.items() if later}
    verdict = Verdict()
    readers = [standing.rows(each, topic=POSITIONS) for each in (day, *later_days)]
    for first_rows, *later_rows in zip(*readers, strict=True):
        today = _by_venue(day, first_rows)
        later_books = {each: _by_venue(each, rows) for each, rows in zip(later_days, later_rows, strict=True)}
        for venue, later in following.items():
            if later:
                mornings[venue].add(today[venue], later_books[later][venue])
            else:
                verdict.add(verify([], today[venue], DayBook(day)))
    for venue in sorted(mornings):
        verdict.add(mornings[venue].verdict())
    return Checked(day, following, verdict)


def _by_venue(day: date, rows: Rows) -> dict[str, DayBook]:
    rows = rows.open()
    holders: dict[SharedTerms, Holders] = defaultdict(dict)
    sizes: Iterable[tuple[int, int]] = zip(rows.long.tolist(), rows.short.tolist(), strict=True)
    for terms, account, size in zip(rows.terms.tolist(), rows.account.tolist(), sizes, strict=True):
        holders[terms][account.decode()] = size
    books: dict[str, DayBook] = defaultdict(lambda: DayBook(day))
    for terms, of_series in holders.items():
        series = terms.series()
        books[terms.shape.venue].series.append(Listed(Terms.of(series), of_series, series, series.settlement_price))
    return books
