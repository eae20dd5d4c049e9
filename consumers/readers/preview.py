"""What an event does to the positions that stand: as it is in force, and as its latest version would have it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...engine.outcome import Outcome, finding_on
from ...engine.schedule import Schedule
from ...engine.totals import Sums
from ...producers.exceptions import BEYOND_RETENTION
from ...producers.rows import Rows, SharedTerms
from ...producers.template_cache import TemplateCache
from ...producers.templates import PaymentKind
from ...schemas.adjustment import Adjustment, Finding
from ...schemas.event import EventKey
from ...schemas.position import Series
from ...schemas.topics import POSITIONS, Partition
from ...schemas.wire import Wire
from ..log.history import LATEST, History
from ..log.interface import Log
from ..service.standing_input import StandingInput
from ..service.tally import Tally
from .status import Overview

_ROWS_PER_PIECE = 100_000
MOST_HELD = 10_000


class DayRange(NamedTuple):
    """Where one day's records lie in one partition."""

    day: date
    partition: Partition
    first: int
    end: int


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
    sums: dict[EventKey, Sums] = field(default_factory=lambda: defaultdict(Sums))
    """The totals that each event would then have."""
    held: list[HeldPosition] = field(default_factory=list)
    """The first `MOST_HELD`."""
    has_positions: bool = False


def days_of(history: History, group: Sequence[EventKey]) -> list[date]:
    """The days that some events touch, by their latest versions or by those in force."""
    versions = [timeline.version(key) for key in group for timeline in (history, history.in_force)]
    return sorted({day for version in versions if version for day in version.days})


def ranges_of(overview: Overview, group: Sequence[EventKey]) -> tuple[DayRange, ...]:
    """The records that a preview rests on. While these and the adjustments stay the same, so does the preview."""
    ranges = []
    for day in days_of(overview.history, group):
        for source in sorted(overview.journals):
            state = overview.journals[source].day(day)
            if state and source.topic == POSITIONS:
                ranges.append(DayRange(day, source, state.first_offset, state.end_offset))
    return tuple(ranges)


def preview(log: Log, wire: Wire, overview: Overview, group: Sequence[EventKey], today: date) -> Preview:
    """Works out the effect as the appliers would, from the positions on the topic."""
    history = overview.history
    found = Preview([adjustment for key in group if (adjustment := history.at(key))])
    about_the_events = [finding for adjustment in found.adjustments for finding in adjustment.findings]
    found.findings.update(dict.fromkeys([*about_the_events, *_late_changes(history, group, today)], 0))
    standing = StandingInput(log, wire, journals=overview.journals, waits_for_writers=False)
    # A version that is frozen, or that an approval would not release, leaves the one in force as it is.
    changing = history.approvable(group) or [key for key in group if not history.versions[key][-1].state.is_frozen]
    cash = _NetCash()
    days = days_of(history, group)
    for day in sorted({day for key in group for day in overview.events[key].days}):
        if standing.has_aged_out(day):
            _add_aged_day(found, day, overview, group, is_touched=day in days)
        elif day in days:
            released = history.in_force.on(day, LATEST)
            kept = [each for each in released if each.key not in changing]
            in_force = TemplateCache(Schedule(released))
            latest = TemplateCache(Schedule([*kept, *(each for each in found.adjustments if each.key in changing)]))
            parts = [_rows_of(group, some, in_force, latest) for some in standing.handled_rows(day, history)]
            rows = Rows.joined(parts)
            cash.add(cash_by_account(rows, in_force), cash_by_account(rows, latest))
            _add_day(found, rows, latest)
    log.rest()
    found.cash = cash.side_by_side()
    found.held.sort(key=lambda each: (each.account, each.terms.identity))
    return found


def cash_by_account(rows: Rows, cache: TemplateCache) -> dict[PaymentKind, Counter[bytes]]:
    """Each account's net payment in units, by event and currency."""
    cash: dict[PaymentKind, Counter[bytes]] = defaultdict(Counter)
    for some in rows.pieces(_ROWS_PER_PIECE):
        for kind, payments in cache.for_rows(some).payments_by_kind(some):
            accounts, of_payment = np.unique(some.account[payments.row], return_inverse=True)
            sums = np.zeros(len(accounts), object)
            np.add.at(sums, of_payment, payments.units.astype(object))
            cash[kind].update(dict(zip(accounts.tolist(), sums.tolist(), strict=True)))
    return cash


def _add_day(found: Preview, rows: Rows, latest: TemplateCache) -> None:
    tally = Tally(latest).count(rows)
    found.findings.update(tally.flagged)
    found.findings.update(dict.fromkeys(tally.shared_findings().values(), 0))
    found.series += _series_changes(rows, latest)
    found.held += islice(_held_positions(rows, latest), MOST_HELD - len(found.held))
    found.has_positions |= len(rows) > 0
    for totals in tally.totals():
        found.sums[EventKey(totals.venue, totals.event_id)].add(totals)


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


def _add_aged_day(
    found: Preview, day: date, overview: Overview, group: Sequence[EventKey], *, is_touched: bool
) -> None:
    """What stands on such a day stays as it is."""
    for key in group:
        if key in overview.days[day].events:
            found.sums[key].add(overview.days[day].events[key])
    if is_touched:
        message = f"positions of {day} have aged out, so they are left out here and cannot be corrected"
        found.findings[Finding(severity="warning", code=BEYOND_RETENTION, message=message)] = 0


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


def _rows_of(group: Collection[EventKey], rows: Rows, in_force: TemplateCache, latest: TemplateCache) -> Rows:
    """The open positions that one of the events touches, under either version."""
    rows = rows.open()
    return rows.take(in_force.for_rows(rows).touched_by(group) | latest.for_rows(rows).touched_by(group))


def _series_changes(rows: Rows, latest: TemplateCache) -> list[SeriesChange]:
    # One series comes as two objects if two writer schemas have carried it.
    by_value: dict[tuple[object, ...], SeriesChange] = {}
    for terms, positions in Counter(rows.terms.tolist()).items():
        value = terms.shape, terms.strike, terms.price
        earlier = by_value[value].positions if value in by_value else 0
        by_value[value] = SeriesChange(terms, earlier + positions, latest)
    return sorted(by_value.values(), key=lambda change: change.old.key)


class _NetCash:
    """Net payments by currency and account, under the version in force and under the latest."""

    def __init__(self) -> None:
        self._in_force: dict[str, Counter[bytes]] = defaultdict(Counter)
        self._latest: dict[str, Counter[bytes]] = defaultdict(Counter)

    def add(self, in_force: dict[PaymentKind, Counter[bytes]], latest: dict[PaymentKind, Counter[bytes]]) -> None:
        for sums, more in ((self._in_force, in_force), (self._latest, latest)):
            for kind, accounts in more.items():
                sums[kind.currency].update(accounts)

    def side_by_side(self) -> list[AccountCash]:
        found = []
        for currency in self._in_force.keys() | self._latest.keys():
            before = self._in_force[currency]
            after = self._latest[currency]
            for account in before.keys() | after.keys():
                if before[account] or after[account]:
                    found.append(AccountCash(account.decode(), currency, before[account], after[account]))
        return sorted(found)
