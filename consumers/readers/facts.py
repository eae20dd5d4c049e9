"""Gathers what the adjustments, the journal and the decisions say of one event."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property

from ...engine.doubts import meet
from ...engine.other_venues import difference_from
from ...engine.outcome import digest
from ...engine.totals import Sums
from ...engine.twins import are_twins
from ...schemas.adjustment import Adjustment, Finding
from ...schemas.event import EventKey
from ...schemas.journal import EventTotals, ProductChecksum
from ..log.days import DayTotals
from ..log.decisions import Decisions
from ..log.history import History, Version
from .summaries import VersionSummary


@dataclass(frozen=True)
class EventFacts:
    """All that the topics say of one event."""

    latest: VersionSummary
    in_force: VersionSummary | None
    acting: VersionSummary
    """The version whose positions must add up: the latest, unless that is frozen."""
    totals: EventTotals
    own_days: tuple[date, ...]
    """The days that any of its versions has touched."""
    days: Mapping[date, DayTotals]
    """Those, and the days that it has touched under an earlier name."""
    superseded: Sequence[EventKey]
    twins: Sequence[EventKey]
    """The events with the same action that were in force on a nearby day, and have been called off."""
    namesakes: Sequence[EventKey]
    """The events that stand and may be this one again: on a nearby day, or under its id at another venue."""
    eves: Sequence[tuple[int, ...]]
    """With no calendar, where the positions end on each day that may be its last cum day."""
    beside: Sequence[VersionSummary]
    """The latest versions of the other events on its positions."""
    other_venue_differs: Finding | None
    is_approvable: bool
    decisions: Decisions

    @property
    def key(self) -> EventKey:
        return self.latest.key

    def positions(self, version: VersionSummary) -> list[ProductChecksum]:
        """The checksums of the positions in a version's products, on its day."""
        days = (self.days[day] for day in sorted(version.version.days))
        return [each for day in days for each in day.positions_in(self.key.venue, version.products)]

    @cached_property
    def terms_digest(self) -> str:
        """Changes with the terms that positions are to follow, and not when those are approved."""
        acting = self.acting
        has_lepos = any(self.days[day].has_lepos(self.key, acting.products) for day in acting.version.days)
        return acting.terms_with_close if has_lepos else acting.terms

    @cached_property
    def positions_digest(self) -> str:
        """Changes with all else that its cash depends on: its positions, and the other events on them."""
        others = [other.terms for other in self.beside if other.version.state.can_be_applied]
        in_force = self.in_force
        still_pays = in_force and not self.acting.version.state.can_be_applied and in_force.day != self.acting.day
        return digest(
            self.positions(self.acting), others, *(self.positions(in_force) if in_force and still_pays else ())
        )

    def had_these_terms(self, terms: str | None) -> bool:
        """Whether the terms are as a closure recorded them. Earlier releases recorded the effect, or nothing."""
        return terms in (None, self.terms_digest, self.acting.effect, self.latest.effect)


class FactFinder:
    """Keeps each version's summary and each event's days at hand."""

    def __init__(
        self,
        history: History,
        decisions: Decisions,
        days: Mapping[date, DayTotals],
        falls_due: Callable[[Adjustment], datetime | None],
    ) -> None:
        self._history = history
        self._decisions = decisions
        self._days = days
        self._falls_due = falls_due
        self._summaries: dict[int, VersionSummary] = {}
        self.keys_by_eve: dict[date, set[EventKey]] = defaultdict(set)
        self.journalled_days: dict[EventKey, set[date]] = defaultdict(set)
        """After a replay, the journal knows of days that no adjustment here has touched."""

    def of(self, key: EventKey, group: list[EventKey]) -> EventFacts:
        history = self._history
        latest = self.summary(history.versions[key][-1])
        in_force = history.in_force.version(key)
        own_days = self._days_of(key)
        for day in latest.eves:
            self.keys_by_eve[day].add(key)
        twins = (
            history.called_off_twins(history.adjustment(latest.version), (), self._has_moved_cash) if latest.day else []
        )
        superseded = history.superseded_by(history.adjustment(latest.version)) if latest.supersedes else []
        earlier_days = {day for name in (*superseded, *twins) for day in self._days_of(name)}
        sums = Sums()
        for day in own_days:
            if key in self._days[day].events:
                sums.add(self._days[day].events[key])
        return EventFacts(
            latest=latest,
            in_force=in_force and self.summary(in_force),
            acting=self.summary(history.acting(key)),
            totals=sums.totals(key),
            own_days=tuple(sorted(own_days)),
            days={day: self._days[day] for day in sorted(own_days | earlier_days)},
            superseded=superseded,
            twins=twins,
            namesakes=[each for each in self._namesakes(latest) if each not in group],
            eves=[self._days[day].ends for day in latest.eves if key.venue in self._days[day].venues],
            beside=self._beside(latest, group),
            other_venue_differs=self._other_venue_differs(latest),
            is_approvable=latest.version.state.awaits_approval and key in history.approvable(group),
            decisions=self._decisions,
        )

    def at_other_venues(self, key: EventKey) -> set[EventKey]:
        """The events elsewhere that have had the share and date of any of an event's versions."""
        history = self._history
        links = {link[1:] for version in history.versions[key] for link in version.links if len(link) == 3}
        venues = history.venues - {key.venue}
        return {other for link in links for venue in venues for other in history.keys_by_link.get((venue, *link), ())}

    def _namesakes(self, latest: VersionSummary) -> Iterator[EventKey]:
        """Only those for which cash may have been booked by hand."""
        history = self._history
        nearby = {key for link in latest.version.twin_links for key in history.keys_by_link.get(link, ())}
        elsewhere = {EventKey(venue, latest.key.event_id) for venue in history.venues} & history.versions.keys()
        for key in sorted(filter(self._is_booked_by_hand, (nearby | elsewhere) - {latest.key})):
            theirs = self.summary(history.versions[key][-1])
            if theirs.is_off or theirs.products.isdisjoint(latest.products) or theirs.shares != latest.shares:
                continue
            if key in elsewhere or are_twins(history.adjustment(latest.version), history.adjustment(theirs.version)):
                yield key

    def _other_venue_differs(self, latest: VersionSummary) -> Finding | None:
        others = [self._history.versions[key][-1] for key in sorted(self.at_other_venues(latest.key))]
        if not others:
            return None
        ours, *theirs = map(self._history.adjustment, (latest.version, *others))
        place = ours.isin, ours.effective_date
        return difference_from(ours, (each for each in theirs if (each.isin, each.effective_date) == place))

    def summary(self, version: Version) -> VersionSummary:
        if version.offset not in self._summaries:
            adjustment = self._history.adjustment(version)
            self._summaries[version.offset] = VersionSummary.of(version, adjustment, self._falls_due(adjustment))
        return self._summaries[version.offset]

    def _has_moved_cash(self, key: EventKey) -> bool:
        was_applied = any(key in self._days[day].ever_adjusted for day in self.journalled_days.get(key, ()))
        return was_applied or self._is_booked_by_hand(key)

    def _is_booked_by_hand(self, key: EventKey) -> bool:
        decisions = self._decisions
        return bool(decisions.bookings([key])) or any(each.may_be_booked for each in decisions.acknowledged(key))

    def _days_of(self, key: EventKey) -> set[date]:
        planned = (day for version in self._history.versions.get(key, ()) for day in version.days)
        return {*self.journalled_days.get(key, ()), *planned}

    def _beside(self, latest: VersionSummary, group: list[EventKey]) -> list[VersionSummary]:
        history = self._history
        others = (history.versions[key][-1] for key in group if key != latest.key)
        meeting = (each for each in others if meet(history.adjustment(latest.version), history.adjustment(each)))
        return list(map(self.summary, meeting))
