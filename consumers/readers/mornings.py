"""Checks nights on the topics afresh, as the members do, and records nothing."""

from datetime import date, datetime, timedelta

from ...engine.rulebook import Rulebook
from ...schemas.errors import ExdateError
from ...schemas.topics import POSITIONS
from ...schemas.wire import Wire
from ..log.interface import Log
from ..service.night_check import NightChecks, Result
from ..service.nights import LONGEST_WAIT, Books, Calendars
from ..service.standing_input import StandingInput
from .status import Overview


def verify_nights(
    log: Log, wire: Wire, overview: Overview, rulebook: Rulebook, now: datetime, day: date | None = None
) -> list[Result]:
    """One day's nights, however late their next books; or each venue's latest night, and all that are red."""
    standing = StandingInput(log, wire, journals=overview.journals, waits_for_writers=False)
    starts = log.starts(standing.partitioning.of(POSITIONS))
    books = Books(overview.days, starts, overview.decisions, Calendars(rulebook), now)
    recorded = overview.controls.nights
    if day:
        nights = {night for night in (*books.nights(), *recorded) if night.day == day}
        if not nights:
            raise ExdateError(f"the group has handled no book of {day}; check the date, and that a member runs")
        if books.has_aged_out(day) and not nights <= recorded.keys():
            raise ExdateError(f"positions of {day} have aged out, so that day cannot be checked")
    else:
        nights = {each.night for each in overview.nights() if each.is_red}
        nights.update(filter(None, map(books.latest_night, books.venues)))
    checks = NightChecks(standing, overview.history, books, recorded, timedelta.max if day else LONGEST_WAIT)
    results = [result for some in checks.results(nights) for result in some or ()]
    log.rest()
    return sorted(results, key=lambda each: (each.check.business_date, each.check.venue))
