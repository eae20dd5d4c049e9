"""What an event does to the positions that stand: as it is in force, and as its latest version would have it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...engine.census import Census, landings
from ...engine.outcome import Outcome, finding_on, owed
from ...engine.schedule import Schedule, outcome_of
from ...producers.exceptions import BEYOND_RETENTION
from ...producers.rows import Rows, SharedTerms
from ...schemas.adjustment import Adjustment, Finding
from ...schemas.event import EventKey
from ...schemas.fields import venue_of
from ...schemas.memo import Memo
from ...schemas.position import Series
from ...schemas.topics import POSITIONS, Partition
from ...schemas.wire import Wire
from ..log.decoding import Decoder
from ..log.history import LATEST, History
from ..log.interface import AgedOut, Log, scan
from ..log.progress import Progress
from ..service.book import DayBook
from ..service.selector import Selector
from .status import Overview


class DayRange(NamedTuple):
    day: date
    partition: Partition
    first: int
    end: int


@dataclass(slots=True)
class SeriesChange:
    old: Series
    in_force: Outcome | None
    latest: Outcome | None
    positions: int = 0


class AccountCash(NamedTuple):
    account: str
    currency: str
    in_force: int
    latest: int
    """In units."""


@dataclass
class Preview:
    adjustments: list[Adjustment]
    """The latest versions of the events that are approved together."""
    series: list[SeriesChange] = field(default_factory=list)
    cash: list[AccountCash] = field(default_factory=list)
    findings: Counter[Finding] = field(default_factory=Counter)
    """With the positions that each is about."""


def ranges_of(overview: Overview, group: Sequence[EventKey]) -> tuple[DayRange, ...]:
    """The records that a preview rests on. While these and the adjustments stay the same, so does the preview."""
    history = overview.history
    versions = (timeline.version(key) for key in group for timeline in (history, history.released))
    return tuple(
        DayRange(day, source, state.first_offset, state.end_offset)
        for day in sorted({day for version in versions if version for day in version.days})
        for source in sorted(overview.journals)
        if source.topic == POSITIONS and (state := overview.journals[source].day(day))
    )


def preview(log: Log, wire: Wire, overview: Overview, group: Sequence[EventKey], today: date) -> Preview:
    history, progress = overview.history, Progress.read(log, log.last_committed)
    found = Preview([adjustment for key in group if (adjustment := history.at(key))])
    found.findings.update(dict.fromkeys((each for a in found.adjustments for each in a.findings), 0))
    found.findings.update(dict.fromkeys(_late_changes(history, group, today), 0))
    selector, comparison = Selector(POSITIONS, wire, progress.partitioning, history), _Comparison(history, group, found)
    for day, partition, first, end in ranges_of(overview, group):
        book, decoder = None, Decoder(wire, POSITIONS, progress.notes.get(partition))
        with suppress(AgedOut):
            while not (
                overview.days[day].is_closed or (book is not None and book.is_complete_for(selector.watchlists.on(day)))
            ):
                book, reading = None, DayBook(selector.watchlists.on(day))
                for batch in scan(log, partition, first, end):
                    reading.enter(selector.select(partition, batch, decoder).on(day))
                book = reading
        if book is None:
            message = f"positions of {day} have aged out, so they are left out here and cannot be corrected"
            found.findings[Finding(severity="warning", code=BEYOND_RETENTION, message=message)] = 0
        else:
            comparison.add(day, book.rows())
    log.rest()
    comparison.finish()
    return found


def _late_changes(history: History, group: Sequence[EventKey], today: date) -> Iterator[Finding]:
    for key in group:
        in_force, latest = history.released.at(key), history.versions[key][-1]
        was_final = in_force and in_force.status in ("final", "no_adjustment") and latest.awaits_approval
        if in_force and was_final and (in_force.effective_date or date.max) <= today:
            message = (
                f"{key.event_id}: this changes an adjustment that took effect on {in_force.effective_date}. "
                "Eurex does not undo one after that date, so see that the exchange has made this change too"
            )
            yield finding_on(in_force, "warning", "changed_after_effective_date", message)


class _Comparison:
    def __init__(self, history: History, group: Sequence[EventKey], found: Preview) -> None:
        self._history, self._group, self._found = history, group, found
        self._schedules: Memo[date, tuple[Schedule, Schedule]] = Memo(self._both_schedules, 64)
        self._series: dict[tuple[object, ...], SeriesChange | None] = {}
        self._cash: dict[str, tuple[Counter[bytes], Counter[bytes]]] = {}
        self._census = Census()

    def add(self, day: date, rows: Rows) -> None:
        rows = rows.take((rows.long > 0) | (rows.short > 0))
        distinct: dict[SharedTerms, int] = {}
        series = np.fromiter(map(distinct.setdefault, rows.terms.tolist(), map(len, repeat(distinct))), np.int64)
        order, counts = np.argsort(series, kind="stable"), np.bincount(series, minlength=len(distinct))
        for terms, end, count in zip(distinct, counts.cumsum().tolist(), counts.tolist(), strict=True):
            if isinstance(old := terms.model(), Series) and (change := self._change(day, old)):
                change.positions += count
                self._add_series(change, rows.take(order[end - count : end]))

    def finish(self) -> None:
        found = self._found
        found.findings.update(dict.fromkeys(self._census.findings().values(), 0))
        found.series = sorted(filter(None, self._series.values()), key=lambda change: change.old.key)
        found.cash = sorted(
            AccountCash(account.decode(), currency, before[account], after[account])
            for currency, (before, after) in self._cash.items()
            for account in before.keys() | after.keys()
            if before[account] or after[account]
        )

    def _both_schedules(self, day: date) -> tuple[Schedule, Schedule]:
        in_force = self._history.released.on(day, LATEST)
        others = [each for each in in_force if each.key not in self._group]
        return Schedule(in_force), Schedule([*others, *self._found.adjustments])

    def _change(self, day: date, series: Series) -> SeriesChange | None:
        if (name := tuple(series.terms().values())) not in self._series:
            before, after = (outcome_of(schedule, series) for schedule in self._schedules[day])
            event_ids = {name for outcome in (before, after) if outcome for name in outcome.event_id.split("+")}
            found = (each for outcome in (before, after) if outcome for each in outcome.findings)
            venues = {each.venue for each in found} or {venue_of(series.venue)}
            is_ours = any(venue in venues and event_id in event_ids for venue, event_id in self._group)
            self._series[name] = SeriesChange(series, before, after) if is_ours else None
        return self._series[name]

    def _add_series(self, change: SeriesChange, rows: Rows) -> None:
        holdings = list(zip(rows.account.tolist(), rows.long.tolist(), rows.short.tolist(), strict=True))
        largest = int(max(rows.long.max(), rows.short.max()))
        for side, outcome in enumerate((change.in_force, change.latest)):
            if outcome is None:
                continue
            fitting = holdings
            if largest > outcome.most_contracts:
                fitting = [each for each in holdings if max(each[1:]) <= outcome.most_contracts]
                too_large = outcome.sized_for(largest, 0).findings if side else ()
                self._found.findings.update(dict.fromkeys(too_large, len(holdings) - len(fitting)))
            if side:
                self._found.findings.update(dict.fromkeys(outcome.findings, len(fitting)))
                self._census.count(outcome.waits, landings(outcome), len(fitting))
            for due in outcome.dues:
                cash = self._cash.setdefault(due.terms.currency, (Counter(), Counter()))[side]
                for account, long, short in fitting:
                    cash[account] += owed(due.units, due.multiple, long, short)[1]
