"""The whole of the next day's book, so that one day's output is the next day's input."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date

from ..engine import calendars
from ..engine.rulebook import Rulebook
from ..schemas.adjustment import Finding
from ..schemas.position import Series
from ..schemas.results import Holdings, Results
from .job import Job, duplicate_finding
from .layouts import ORIGIN


def fill_book(job: Job, rulebook: Rulebook) -> None:
    """Turns the affected positions into the whole of the next day's book."""
    results = job.results
    for series, rows in job.untouched:
        next_day = _next_day(series, rulebook)
        if next_day is None:
            message = f"{series.key}: no calendar gives {series.venue}'s next trading day; add it with --rulebook"
            finding = Finding(severity="held", code="unknown_venue", message=message)
            results.exceptions += [(finding, account) for account, _, _ in rows]
        elif series.expiry >= next_day:
            results.positions.append(Holdings(series.model_copy(update={"business_date": next_day}), rows))
    by_key: dict[object, list[Holdings]] = defaultdict(list)
    for series, rows in results.positions:
        by_key[series.key].append(Holdings(series, [row for row in rows if row[1] or row[2]]))
    collided = [groups for groups in by_key.values() if len(groups) > 1]
    _withhold(job, by_key.values(), {held for groups in collided for held in _unmergeable(groups, results)})
    results.positions = [merged for groups in by_key.values() for merged in _merged(groups)]


def _next_day(series: Series, rulebook: Rulebook) -> date | None:
    rules = rulebook.rules(series.venue, series.business_date)
    return calendars.next_trading_day(series.business_date, rules.calendar, rules.also_closed) if rules else None


def _by_account(groups: list[Holdings]) -> dict[str, list[tuple[Series, int, int]]]:
    by_account: dict[str, list[tuple[Series, int, int]]] = defaultdict(list)
    for series, rows in groups:
        for account, long, short in rows:
            by_account[account].append((series, long, short))
    return by_account


def _unmergeable(groups: list[Holdings], results: Results) -> Iterator[tuple[int, str]]:
    """Holds the rows of series that land on one with different lots. Gives each as its series' id and account."""
    landing = [series for series, rows in groups if rows]
    origins = {tuple(getattr(series, name, None) for name in ORIGIN) for series in landing}
    by_account = _by_account(groups)
    have_collided = len(origins) > 1 or any(len(parts) > 1 for parts in by_account.values())
    if have_collided and len({(series.lot_size, series.underlying, series.currency) for series in landing}) > 1:
        event_id = max(getattr(series, "event_id", "") for series in landing)
        message = f"{landing[0].key}: series with different lot sizes land on it; book them under separate codes"
        for account, parts in by_account.items():
            results.exceptions.append((duplicate_finding(event_id, message), account))
            yield from ((id(series), account) for series, _, _ in parts)


def _withhold(job: Job, book: Iterable[list[Holdings]], held: set[tuple[int, str]]) -> None:
    """What is held has no position, in its O class either, and no payment."""
    if not held:
        return
    unpaid: set[tuple[str, str]] = set()
    for _, outcome, holders in job.changes:
        for account, _, _ in holders:
            if any((id(leg.series), account) in held for leg in outcome.legs):
                held.update((id(leg.series), account) for leg in outcome.legs)
                unpaid.update((due.id_suffix, account) for due in outcome.dues)
    for series, rows in (group for groups in book for group in groups):
        rows[:] = [row for row in rows if (id(series), row[0]) not in held]
    for _, suffix, amounts in job.results.payments:
        amounts[:] = [row for row in amounts if (suffix, row[0]) not in unpaid]


def _merged(groups: list[Holdings]) -> list[Holdings]:
    """Leaves each account one row in a series."""
    if len(groups) == 1:
        return groups
    by_account = _by_account(groups)
    merged = [Holdings(series, [row for row in rows if len(by_account[row[0]]) == 1]) for series, rows in groups]
    for account, parts in by_account.items():
        if len(parts) > 1:
            holding = account, sum(part[1] for part in parts), sum(part[2] for part in parts)
            merged.append(Holdings(_common_terms([series for series, _, _ in parts]), [holding]))
    return merged


def _common_terms(parts: list[Series]) -> Series:
    """What the merged series disagree on, such as an old strike or a price, is left blank rather than guessed."""
    base = max(parts, key=lambda series: len(series.__dict__))
    values = base.__dict__
    blank = {
        name: None for name in values if any(part.__dict__.get(name, values[name]) != values[name] for part in parts)
    }
    blank.pop("venue", None)
    return base.model_copy(update=blank)
