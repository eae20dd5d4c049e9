"""Reads the positions of some events that are approved together, and works out what each account is owed."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from ...engine.outcome import digest
from ...engine.schedule import Schedule
from ...producers.balances import Balances
from ...producers.rows import Rows
from ...producers.template_cache import TemplateCache
from ...schemas.decisions import RunBasis
from ...schemas.errors import Unavailable
from ...schemas.event import EventKey
from ...schemas.topics import Partition
from ...schemas.wire import Wire
from ..log.controls import Controls
from ..log.decisions import Decisions
from ..log.history import LATEST, History
from ..log.interface import Log, result_of
from ..log.journal import Journal
from ..service.runs import add_owed, lines_of_run, read_posted
from ..service.standing_input import StandingInput

_ROWS_PER_PIECE = 100_000


class DaySchedules(NamedTuple):
    """One day's adjustments, three ways."""

    in_force: TemplateCache
    approved: TemplateCache
    """As an approval of the group would leave them."""
    latest: TemplateCache
    """The same, or, where nothing can be approved, with the holds that the latest versions would bring."""


class AccountState(NamedTuple):
    """What some events hold of one account, and what they owe it."""

    held: int
    """A checksum of its held positions; 0 if it has none."""
    owed: str
    """A digest of its cash; empty if it is owed nothing."""
    has_unposted: bool


class GroupBooks:
    """Reads the positions that the journal counts, so that the figures are those that the digest stands for."""

    def __init__(
        self,
        log: Log,
        wire: Wire,
        history: History,
        decisions: Decisions,
        controls: Controls,
        journals: Mapping[Partition, Journal],
    ) -> None:
        self._log = log
        self._wire = wire
        self._history = history
        self._decisions = decisions
        self._controls = controls
        self._journals = journals

    def parts(self, group: Sequence[EventKey], days: Collection[date]) -> Iterator[tuple[Rows, DaySchedules]]:
        """The open positions that the events touch in any version, by day and partition."""
        history = self._history
        versions = [timeline.version(key) for key in group for timeline in (history, history.in_force)]
        touched = {day for version in versions if version for day in version.days}
        standing = StandingInput(self._log, self._wire, journals=self._journals, waits_for_writers=False)
        for day in sorted(touched.intersection(days)):
            schedules = self._schedules(group, day)
            for rows in map(Rows.open, standing.handled_rows(day, history)):
                is_touched = [cache.for_rows(rows).touched_by(group) for cache in set(schedules)]
                yield rows.take(np.logical_or.reduce(is_touched)), schedules
        self._log.rest()
        if any(map(standing.has_aged_out, days)):
            raise Unavailable("positions aged out while they were being read; try again")

    def posted(self, group: Sequence[EventKey]) -> Balances:
        return result_of(read_posted(self._log, self._wire, self._decisions, self._controls, group))

    def lines(self, group: Sequence[EventKey], basis: RunBasis) -> Balances:
        """The run that an approval would make."""
        return lines_of_run(group[0].venue, self.owed(group, basis.days), self.posted(group), basis)

    def owed(self, group: Sequence[EventKey], days: Collection[date]) -> Balances:
        """What the events would owe once they were approved."""
        owed = Balances()
        for rows, schedules in self.parts(group, days):
            add_owed(owed, rows, schedules.approved, group)
        return owed

    def accounts(
        self, group: Sequence[EventKey], days: Collection[date], names: Collection[str]
    ) -> dict[str, AccountState]:
        """What the latest versions hold of some accounts, and what a run would pay them."""
        wanted = np.array([name.encode() for name in names], np.bytes_)
        held: Counter[bytes] = Counter()
        owed = Balances()
        for rows, schedules in self.parts(group, days):
            add_owed(owed, rows.take(np.isin(rows.account, wanted)), schedules.approved, group)
            for some in rows.pieces(_ROWS_PER_PIECE):
                templates = schedules.latest.for_rows(some)
                chosen = templates.are_held() & np.isin(some.account, wanted)
                for account, hashed in zip(some.account[chosen], templates.hashes(some)[chosen].tolist(), strict=True):
                    held[account] += hashed
        cash: dict[str, list[object]] = {name: [] for name in names}
        for kind, account, units in owed.lines():
            cash[account].append((kind.currency, units))
        left = owed.less(self.posted(group)).only(names)
        unposted = {line.account for line in left.lines()}
        return {
            name: AccountState(held[name.encode()], digest(*cash[name]) if cash[name] else "", name in unposted)
            for name in names
        }

    def _schedules(self, group: Sequence[EventKey], day: date) -> DaySchedules:
        history = self._history
        in_force = history.in_force.on(day, LATEST)
        unchanged = TemplateCache(Schedule(in_force))

        def with_latest(keys: Sequence[EventKey]) -> TemplateCache:
            if not keys:
                return unchanged
            kept = [each for each in in_force if each.key not in keys]
            return TemplateCache(Schedule([*kept, *filter(None, map(history.at, keys))]))

        approvable = history.approvable(group)
        approved = with_latest(approvable)
        states = {key: history.versions[key][-1].state for key in group}
        pending = [key for key, state in states.items() if not (state.is_in_force or state.is_frozen)]
        return DaySchedules(unchanged, approved, approved if approvable else with_latest(pending))
