"""The whole of the next day's book, so that one day's output is the next day's input."""

from collections import defaultdict
from dataclasses import replace
from datetime import date

from ..engine import calendars
from ..engine.results import Holdings, Raised
from ..engine.rulebook import Rulebook
from ..schemas.adjustment import Finding
from ..schemas.errors import ExdateError, listed
from ..schemas.position import SeriesKey
from .book import PartialSeries
from .collisions import hold_unmergeable, merged
from .job import Job

_USUAL_VENUE = "XEUR"
"""Its calendar moves a row that has no venue, if the rest of the book does not say where to."""


def fill_book(job: Job, rulebook: Rulebook) -> list[PartialSeries]:
    """Turns the affected positions into the whole of the next day's book. Gives its contracts that have no terms."""
    results = job.results
    next_days = _carry_untouched(job, rulebook)
    by_key = _by_next_days_key(job, rulebook)
    hold_unmergeable(job, by_key.values(), results.changes)
    results.positions = [
        Holdings(series.model_copy(update={"business_date": key.business_date}), rows)
        for key, groups in by_key.items()
        for series, rows in merged(groups)
    ]
    refuse_unwritable(job.passed_over)
    without_terms = [_carried(series, next_days, rulebook) for series in job.passed_over]
    return [series for series in without_terms if series]


def refuse_unwritable(without_terms: list[PartialSeries]) -> None:
    """A row cannot go into the next book if its expiry day is unknown, or how many contracts its shares are."""
    products = sorted({each.product for each in without_terms if each.is_in_shares or "expiry" in each.lacking})
    if products:
        raise ExdateError(
            f"--full-book needs the expiry day and the lot of {listed(products)}; give them in --reference"
        )


def _carry_untouched(job: Job, rulebook: Rulebook) -> dict[date, set[date]]:
    """Adds the positions that no event touches to the results. Gives the days to which each day's rows have moved."""
    next_days: dict[date, set[date]] = defaultdict(set)
    for series, rows in job.untouched:
        next_day = _next_day(series.venue, series.business_date, rulebook)
        if next_day is None:
            message = f"{series.key}: no calendar gives {series.venue}'s next trading day; add it with --rulebook"
            finding = Finding(severity="held", code="unknown_venue", message=message)
            job.results.exceptions += [Raised(finding, row.account) for row in rows]
            job.positions.unaffected -= len(rows)
            job.positions.held += len(rows)
            continue
        next_days[series.business_date].add(next_day)
        if series.expiry >= next_day:
            job.results.positions.append(Holdings(series.model_copy(update={"business_date": next_day}), rows))
    return next_days


def _by_next_days_key(job: Job, rulebook: Rulebook) -> dict[SeriesKey, list[Holdings]]:
    """Groups the open positions by the series that they will be in on the next trading day."""
    # An effective date can be a holiday, or follow a suspension. A row dated so would be out of step with the book.
    moved = {
        id(leg.series): _next_day(old.venue, old.business_date, rulebook)
        for old, outcome, _ in job.results.changes
        for leg in outcome.legs
    }
    by_key: dict[SeriesKey, list[Holdings]] = defaultdict(list)
    for series, rows in job.results.positions:
        key = series.key._replace(business_date=moved.get(id(series)) or series.business_date)
        by_key[key].append(Holdings(series, [row for row in rows if row.long or row.short]))
    return by_key


def _carried(series: PartialSeries, next_days: dict[date, set[date]], rulebook: Rulebook) -> PartialSeries | None:
    """Moves a series that lacks terms to the next day, unless it has expired by then."""
    day = series.values["business_date"]
    venue = series.values.get("venue")
    at_its_venue = _next_day(venue, day, rulebook) if venue else None
    in_rest_of_book = min(next_days[day], default=None)
    next_day = at_its_venue or in_rest_of_book or _next_day(_USUAL_VENUE, day, rulebook) or day
    if series.values.get("expiry", date.max) < next_day:
        return None
    return replace(series, values=series.values | {"business_date": next_day})


def _next_day(venue: str, day: date, rulebook: Rulebook) -> date | None:
    rules = rulebook.rules(venue, day)
    return calendars.next_trading_day(day, rules) if rules else None
