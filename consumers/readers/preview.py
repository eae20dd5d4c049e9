"""What an event does to the positions that stand: as it is in force, and as its latest version would have it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...engine.outcome import Outcome, finding_on
from ...producers.balances import Balances
from ...producers.exceptions import BEYOND_RETENTION
from ...producers.rows import Rows, SharedTerms
from ...producers.template_cache import TemplateCache
from ...schemas.adjustment import Adjustment, Finding
from ...schemas.decisions import Booking
from ...schemas.event import EventKey
from ...schemas.position import Series
from ...schemas.topics import Partition
from ..log.history import History
from ..service.runs import add_owed, lines_of_run
from ..service.tally import Tally
from .outlook import Basis, outlook_for
from .status import Overview

_ROWS_PER_PIECE = 100_000
MOST_HELD = 10_000


class SeriesChange(NamedTuple):
    """One series that the event touches. Few are ever shown, so the engine is asked only when one is."""

    terms: SharedTerms
    positions: int
    cache: TemplateCache

    @property
    def old(self) -> Series:
        return self.terms.series()

    @property
    def latest(self) -> Outcome | None:
        return self.cache.outcome(self.terms)


class AccountCash(NamedTuple):
    """One account's net payment under each version, in units."""

    account: str
    currency: str
    in_force: int
    latest: int

    @property
    def difference(self) -> int:
        return self.latest - self.in_force


class HeldPosition(NamedTuple):
    """A position that is held for a cause of its own, and not with its whole event."""

    account: str
    terms: SharedTerms
    long: int
    short: int
    code: str


@dataclass
class Preview:
    """The effect of the events that are approved together."""

    adjustments: list[Adjustment]
    """Their latest versions."""
    series: list[SeriesChange] = field(default_factory=list)
    cash: list[AccountCash] = field(default_factory=list)
    findings: Counter[Finding] = field(default_factory=Counter)
    """With the positions that each is about."""
    run: Balances = field(default_factory=Balances)
    """The payment run that an approval would make."""
    bookings: list[Booking] = field(default_factory=list)
    held: list[HeldPosition] = field(default_factory=list)
    """The first `MOST_HELD`."""
    has_positions: bool = False
    estimate: Basis | None = None
    """What the series and the cash rest on, until the last cum day's book has come. There is then no run."""


def ranges_of(overview: Overview, group: Sequence[EventKey]) -> tuple[tuple[Partition, range], ...]:
    """The records that a preview rests on. While these and the digest stay the same, so does the preview."""
    days = sorted({day for key in group for day in overview.events[key].days})
    return tuple(extent for day in days for extent in sorted(overview.days[day].extents.items()))


def preview(overview: Overview, key: EventKey, today: date) -> Preview:
    """Works out the effect as the appliers would, from the positions on the topic."""
    history = overview.history
    waits = overview.cash_waits(key)
    group = waits.run.group
    found = Preview([adjustment for each in group if (adjustment := history.at(each))])
    about_the_events = [finding for adjustment in found.adjustments for finding in adjustment.findings]
    about_the_events += filter(None, (overview.events[each].other_venue_differs for each in group))
    remarks = [*about_the_events, *_late_changes(history, group, today), *_aged_days(overview, group)]
    found.findings.update(dict.fromkeys(remarks, 0))
    in_force, approved, latest = Balances(), Balances(), Balances()
    series: dict[tuple[object, ...], SeriesChange] = {}
    for rows, schedules in overview.books.parts(group, waits.run.open_days):
        for owed, cache in zip((in_force, approved, latest), schedules, strict=True):
            add_owed(owed, rows, cache, group)
        _add_rows(found, rows, schedules.latest)
        _count_series(series, rows, schedules.latest)
    if waits.can_make_a_run:
        found.run = lines_of_run(key.venue, approved, overview.books.posted(group), waits.run.basis)
        found.bookings = waits.run.bookings
    outlook = None if found.run or found.has_positions else outlook_for(overview, key, today)
    if outlook:
        found.estimate = outlook.basis(key)
        found.adjustments = [outlook.adjustments.get(each.key, each) for each in found.adjustments]
        found.findings.update(dict.fromkeys((one for each in found.adjustments for one in each.findings), 0))
        for _, rows, cache in outlook.eves():
            own = rows.take(cache.for_rows(rows).touched_by(group))
            add_owed(latest, own, cache, group)
            _add_rows(found, own, cache)
            _count_series(series, own, cache)
    found.series = sorted(series.values(), key=lambda change: change.old.key)
    found.cash = _side_by_side(in_force, latest)
    found.held.sort(key=lambda each: (each.account, each.terms.identity))
    return found


def _add_rows(found: Preview, rows: Rows, latest: TemplateCache) -> None:
    tally = Tally(latest).count(rows)
    found.findings.update(tally.flagged)
    found.findings.update(dict.fromkeys(tally.shared_findings().values(), 0))
    found.held += islice(_held_positions(rows, latest), MOST_HELD - len(found.held))
    found.has_positions |= len(rows) > 0


def _held_positions(rows: Rows, latest: TemplateCache) -> Iterator[HeldPosition]:
    for some in rows.pieces(_ROWS_PER_PIECE):
        templates = latest.for_rows(some)
        contributions = list(templates.table.contributions)
        of_row = templates.table.contribution_of_series.values[templates.numbers]
        for number, contribution in enumerate(contributions):
            if contribution.hold is None or contribution.is_held_with_its_event:
                continue
            for row in np.flatnonzero(of_row == number).tolist():
                size = int(some.long[row]), int(some.short[row])
                yield HeldPosition(some.account[row].decode(), some.terms[row], *size, contribution.hold.code)


def _aged_days(overview: Overview, group: Sequence[EventKey]) -> Iterator[Finding]:
    events = (overview.events[key] for key in group)
    versions = (each for event in events for each in (event.latest, event.in_force) if each)
    for day in sorted(overview.aged_days.intersection(day for each in versions for day in each.version.days)):
        message = f"positions of {day} have aged out, so they are left out here and cannot be corrected"
        yield Finding(severity="warning", code=BEYOND_RETENTION, message=message)


def _late_changes(history: History, group: Sequence[EventKey], today: date) -> Iterator[Finding]:
    for key in group:
        in_force = history.in_force.at(key)
        if not in_force or in_force.status not in ("final", "no_adjustment"):
            continue
        if history.versions[key][-1].state.awaits_approval and (in_force.effective_date or date.max) <= today:
            message = (
                f"{key.event_id}: this changes an adjustment that took effect on {in_force.effective_date}. "
                "Exchanges seldom undo one after that date, so see that the new figures are the exchange's"
            )
            yield finding_on(in_force, "warning", "changed_after_effective_date", message)


def _count_series(series: dict[tuple[object, ...], SeriesChange], rows: Rows, latest: TemplateCache) -> None:
    # One series comes as two objects if two writer schemas have carried it.
    for terms, positions in Counter(rows.terms.tolist()).items():
        value = terms.shape, terms.strike, terms.price
        earlier = series[value].positions if value in series else 0
        series[value] = SeriesChange(terms, earlier + positions, latest)


def _side_by_side(in_force: Balances, latest: Balances) -> list[AccountCash]:
    sums: dict[tuple[str, str], list[int]] = defaultdict(lambda: [0, 0])
    for side, owed in enumerate((in_force, latest)):
        for kind, account, units in owed.lines():
            sums[account, kind.currency][side] += units
    return sorted(AccountCash(*place, *sides) for place, sides in sums.items() if any(sides))
