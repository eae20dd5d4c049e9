"""Series that an adjustment brings to one key. They are merged if their lots are equal, and held if not."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from ..engine.results import AdjustedGroup, Holding, Holdings, Raised, Results
from ..schemas.position import Series
from .job import Job, duplicate_finding
from .reading.columns import ORIGIN

_RowId = tuple[int, str]
"""The `id` of a row's series, and its account. Equal series from different origins must stay apart."""


class _Part(NamedTuple):
    """What an account has in one of the series that land on the same key."""

    series: Series
    long: int
    short: int


def hold_unmergeable(job: Job, by_key: Collection[list[Holdings]], changes: list[AdjustedGroup]) -> None:
    """Takes the rows that cannot be merged out of `by_key`, with the payments that `changes` have given them."""
    held: set[_RowId] = set()
    for groups in by_key:
        if len(groups) > 1:
            held.update(_unmergeable(groups, job.results))
    if held:
        _withhold(job, by_key, changes, held)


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


def _withhold(job: Job, book: Collection[list[Holdings]], changes: list[AdjustedGroup], held: set[_RowId]) -> None:
    """Takes the held rows out of the book, with their O class positions and their payments."""
    unpaid: set[tuple[str, str]] = set()
    adjusted: set[_RowId] = set()
    for _, outcome, holders in changes:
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


def merged(groups: list[Holdings]) -> list[Holdings]:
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
