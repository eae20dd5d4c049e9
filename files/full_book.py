"""The whole of the next day's book, so that one day's output is the next day's input."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from ..engine import calendars
from ..engine.results import Holding, Holdings, Raised, Results
from ..engine.rulebook import Rulebook
from ..schemas.adjustment import Finding
from ..schemas.position import Series, SeriesKey
from .book import PartialSeries
from .job import Job, duplicate_finding
from .reading.columns import ORIGIN

_USUAL_VENUE = "XEUR"
"""Its calendar moves a row that has no venue, if the rest of the book does not say where to."""


_RowId = tuple[int, str]
"""The `id` of a row's series, and its account. Equal series from different origins must stay apart."""


class _Part(NamedTuple):
    """What an account has in one of the series that land on the same key."""

    series: Series
    long: int
    short: int


def fill_book(job: Job, rulebook: Rulebook) -> list[PartialSeries]:
    """Turns the affected positions into the whole of the next day's book. Gives its contracts that have no terms."""
    results = job.results
    next_days = _carry_untouched(job, rulebook)
    by_key = _by_next_days_key(job, rulebook)
    held: set[_RowId] = set()
    for groups in by_key.values():
        if len(groups) > 1:
            held.update(_unmergeable(groups, results))
    _withhold(job, by_key.values(), held)
    results.positions = [
        Holdings(series.model_copy(update={"business_date": key.business_date}), rows)
        for key, groups in by_key.items()
        for series, rows in _merged(groups)
    ]
    without_terms = [_carried(series, next_days, rulebook) for series in job.passed_over]
    return [series for series in without_terms if series]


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
    return calendars.next_trading_day(day, rules.calendar, rules.also_closed) if rules else None


def _by_account(groups: list[Holdings]) -> dict[str, list[_Part]]:
    by_account: dict[str, list[_Part]] = defaultdict(list)
    for series, rows in groups:
        for account, long, short in rows:
            by_account[account].append(_Part(series, long, short))
    return by_account


def _unmergeable(groups: list[Holdings], results: Results) -> Iterator[_RowId]:
    """Holds and yields the rows of series that land on one with different lots."""
    landing = [series for series, rows in groups if rows]
    origins = {tuple(getattr(series, name, None) for name in ORIGIN) for series in landing}
    by_account = _by_account(groups)
    have_collided = len(origins) > 1 or any(len(parts) > 1 for parts in by_account.values())
    if have_collided and len({(series.lot_size, series.underlying, series.currency) for series in landing}) > 1:
        event_id = max(getattr(series, "event_id", "") for series in landing)
        message = f"{landing[0].key}: series with different lot sizes land on it; book them under separate codes"
        for account, parts in by_account.items():
            results.exceptions.append(Raised(duplicate_finding(event_id, message), account))
            yield from ((id(part.series), account) for part in parts)


def _withhold(job: Job, book: Iterable[list[Holdings]], held: set[_RowId]) -> None:
    """Takes the held rows out of the book, with their O class positions and their payments."""
    if not held:
        return
    unpaid: set[tuple[str, str]] = set()
    adjusted: set[_RowId] = set()
    for _, outcome, holders in job.results.changes:
        for account, _, _ in holders:
            if any((id(leg.series), account) in held for leg in outcome.legs):
                job.positions.done -= 1
                job.positions.held += 1
                adjusted.update((id(leg.series), account) for leg in outcome.legs)
                held.update((id(leg.series), account) for leg in outcome.legs)
                unpaid.update((due.id_suffix, account) for due in outcome.dues)
    job.positions.unaffected -= len(held - adjusted)
    job.positions.held += len(held - adjusted)
    for groups in book:
        for series, rows in groups:
            rows[:] = [row for row in rows if (id(series), row.account) not in held]
    for _, suffix, amounts in job.results.payments:
        amounts[:] = [row for row in amounts if (suffix, row.account) not in unpaid]


def _merged(groups: list[Holdings]) -> list[Holdings]:
    """Leaves each account one row in a series."""
    if len(groups) == 1:
        return groups
    by_account = _by_account(groups)
    merged = [Holdings(series, [row for row in rows if len(by_account[row.account]) == 1]) for series, rows in groups]
    for account, parts in by_account.items():
        if len(parts) > 1:
            holding = Holding(account, sum(part.long for part in parts), sum(part.short for part in parts))
            merged.append(Holdings(_common_terms([part.series for part in parts]), [holding]))
    return merged


def _common_terms(parts: list[Series]) -> Series:
    """What the merged series disagree on, such as an old strike or a price, is left blank rather than guessed."""
    base = max(parts, key=lambda series: len(series.__dict__))
    blank: dict[str, None] = {}
    for name, value in base.__dict__.items():
        if name != "venue" and any(part.__dict__.get(name, value) != value for part in parts):
            blank[name] = None
    return base.model_copy(update=blank)
