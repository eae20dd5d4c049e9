"""Where each event stands. Above all: which are due and not yet applied."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from typing import NamedTuple

from ...engine.rulebook import Rulebook
from ...engine.totals import Sums
from ...schemas.adjustment import Adjustment
from ...schemas.decisions import Decision
from ...schemas.errors import ExdateError, Unavailable, quoted
from ...schemas.event import EventKey
from ...schemas.fields import venue_of
from ...schemas.journal import EventTotals, Refused
from ...schemas.topics import (
    ADJUSTMENT_LOG,
    DECISION_LOG,
    EVENT_LOG,
    JOURNAL,
    MODELS,
    ORDERS,
    POSITIONS,
    PRICE_LOG,
    Partition,
)
from ...schemas.wire import Wire
from ..log.decisions import Decisions
from ..log.history import History, Version
from ..log.interface import Log, await_stable, finish
from ..log.journal import JournalReader
from ..log.note import FORMAT
from ..log.progress import Progress
from .days import DayTotals, day_totals
from .waits import AWAITING_APPROVAL, CATCHING_UP, INPUT_LOST, SNAPSHOT_MISMATCH, Outline, Wait, approval_wait, waits_of

_SETTLING_SECONDS = 2


@dataclass(frozen=True, slots=True)
class EventStatus:
    outline: Outline
    adjustment: Callable[[], Adjustment]
    digest: str
    totals: EventTotals
    due_from: datetime | None
    waits: tuple[Wait, ...]
    closed: tuple[tuple[Wait, Decision], ...]
    """What it would wait for, had nobody acknowledged it."""
    is_due: bool = False

    @property
    def key(self) -> EventKey:
        return self.outline.key

    @property
    def waits_for(self) -> list[str]:
        return [wait.text for wait in self.waits]

    @property
    def is_overdue(self) -> bool:
        return self.is_due and bool(self.waits)

    @property
    def awaits_approval(self) -> bool:
        return any(wait.code == AWAITING_APPROVAL for wait in self.waits)

    @property
    def state(self) -> str:
        if self.waits:
            return "due" if self.is_due else "upcoming"
        return self.outline.status if self.outline.is_off else "applied"

    def open_exceptions(self) -> dict[tuple[str, str], tuple[int, str]]:
        """By severity and code: how many there are, and the message of one."""
        found = {("held", wait.code): (1, wait.detail) for wait in self.waits if wait.detail}
        found |= {(each.severity, each.code): (1, each.message) for each in self.outline.findings}
        found |= {(each.severity, each.code): (each.count or 1, each.message) for each in self.totals.exceptions}
        closed = {wait.code for wait, _ in self.closed} - {wait.code for wait in self.waits}
        return {cause: each for cause, each in found.items() if cause[1] not in closed}


class OpenRefusals(NamedTuple):
    source: Partition
    refused: Refused
    number: int


@dataclass(frozen=True)
class Status:
    events: list[EventStatus]
    progress: Progress
    open_exceptions: Counter[tuple[str, str]]
    """By severity and code."""
    refusals: list[OpenRefusals]
    hanging: Mapping[Partition, int]
    problems: list[str]
    """Why the events may not tell the whole story."""

    @property
    def needs_attention(self) -> bool:
        return bool(self.problems) or any(event.is_overdue for event in self.events)


class Overview:
    """Follows the small topics, so that asking again is cheap. It never waits long for an open transaction."""

    def __init__(self, log: Log, wire: Wire, due_after: time | None = None, rulebook: Rulebook | None = None) -> None:
        self._log, self._due_after, self._rulebook = log, due_after, rulebook or Rulebook.standard()
        self.history, self.decisions, self._journal = History(log, wire), Decisions(log, wire), JournalReader(log)
        self.journals = self._journal.journals
        self.days: dict[date, DayTotals] = {}
        self.events: dict[EventKey, EventStatus] = {}
        """As the topics have them, whatever the time and the group's lag."""
        self._step = self._decided = 0
        self._stale: set[EventKey] = set()
        self._days_of: dict[EventKey, set[date]] = defaultdict(set)
        """By the journal, which after a replay knows of days that no adjustment here has touched."""

    def status(self, now: datetime) -> Status:
        progress = Progress.read(self._log, self._log.last_committed)
        is_behind = not self.follow() or any(progress.lag().values())
        # Today's backlog says nothing about an event of last week.
        earliest = self._earliest_day_in_hand(progress, now.date())
        events, applied_step = [], progress.applied_step
        for event in sorted(self.events.values(), key=lambda event: event.outline.order):
            outline, waits = event.outline, event.waits
            has_come = outline.day and event.key.venue in self.days[outline.day].venues
            may_be_in_hand = (outline.day or date.max) >= earliest or any(w.code == SNAPSHOT_MISMATCH for w in waits)
            if (has_come and is_behind and may_be_in_hand) or (
                applied_step < outline.version.step and (has_come or event.totals.positions or event.totals.cash)
            ):
                waits = (*(wait for wait in waits if wait.code != SNAPSHOT_MISMATCH), CATCHING_UP)
            is_due = event.due_from is not None and now >= event.due_from and bool(waits or not outline.is_off)
            events.append(replace(event, waits=waits, is_due=is_due))
        hanging = self._log.hanging(each for topic in MODELS for each in progress.partitioning.of(topic))
        refusals, problems = self.refusals(), list(self._problems(progress, hanging))
        self._log.rest()
        return Status(events, progress, _open_exceptions(events, refusals), refusals, hanging, problems)

    def _earliest_day_in_hand(self, progress: Progress, today: date) -> date:
        """A partition that lags may still be at an earlier day than the others."""
        lagging = [source for source, lag in progress.lag().items() if lag and source.topic in (POSITIONS, ORDERS)]
        seen = [[day for day, each in self.days.items() if each.venues], *map(self._days_with_records, lagging)]
        return min(max((day for day in days if day <= today), default=date.min) for days in seen)

    def _days_with_records(self, source: Partition) -> list[date]:
        return [day for day, each in self.days.items() if source in each.sources]

    def follow(self) -> bool:
        """Reads what is new. False if a transaction that was open has not ended yet."""
        log, history = self._log, self.history
        journals = [Partition(JOURNAL, number) for number in range(log.partition_count(JOURNAL))]
        wanted = log.ends([ADJUSTMENT_LOG, DECISION_LOG, *journals])
        with suppress(Unavailable):
            await_stable(log, wanted, _SETTLING_SECONDS)
        ends = log.stable_ends(wanted)
        finish(history.catch_up(ends[ADJUSTMENT_LOG]))
        finish(self.decisions.catch_up(ends[DECISION_LOG]))
        for partition in journals:
            finish(self._journal.catch_up(partition.number, ends[partition]))
        for day in {day for _, day in self._journal.changed}:
            before = self.days.get(day, DayTotals())
            self.days[day] = totals = day_totals(self.journals, day)
            for key in (*totals.events, *totals.uncorrected):
                self._days_of[key].add(day)
            self._stale.update(
                history.keys_on(day), totals.events, totals.uncorrected, before.events, before.uncorrected
            )
        self._journal.changed.clear()
        for key in {key for keys in history.steps[self._step :] for key in keys}:
            self._stale.update(
                history.group(key), *(history.keys_by_link[k] for v in history.versions[key] for k in v.links)
            )
        if self._decided != self.decisions.offset:
            self._stale.update(history.versions)
        self._step, self._decided = history.step, self.decisions.offset
        while self._stale:
            if (key := self._stale.pop()) in history.versions:
                self.events[key] = self._event(key)
        return all(ends[partition] >= end for partition, end in wanted.items())

    def named(self, event_id: str, venue: str | None = None) -> list[EventStatus]:
        found = [
            each
            for key, each in self.events.items()
            if key.event_id == event_id and key.venue == venue_of(venue or key.venue)
        ]
        if not found:
            raise ExdateError(f"no event {quoted(event_id)} has been planned; `exdate status --all` lists them")
        return sorted(found, key=lambda event: event.key)

    def approval_of(self, key: EventKey, version: Version) -> str:
        """Who released a version, in words; empty if it needed nobody."""
        history, decisions, before = self.history, self.decisions, version.step - 1
        if version.awaits_approval:
            return "not in force without approval"
        is_carried, shown = version.step == 1 and decisions.carried, history.version(key, before)
        if not (is_carried or (shown and shown.awaits_approval)):
            return ""
        digest = history.digest(history.group(key, before + bool(is_carried)), before + bool(is_carried))
        found = [each for _, each in decisions.approvals if getattr(each.decision, "digest", None) == digest]
        # One digest is approved again if a change is undone, so the releases and the approvals pair off in order.
        released = history.released.versions[key]
        turn = sum(each.digest == version.digest and each.step < version.step for each in released)
        words = f"digest {digest} {found[min(turn, len(found) - 1)]}" if found else "in force"
        return words + ", before a replay" * bool(is_carried)

    def may_have_aged_out(self, key: EventKey) -> bool:
        """Results outlive their inputs, so they are all there while the inputs are."""
        days = self._days_of.get(key, ())
        states = [(at, state) for at in sorted(self.journals) for day in days if (state := self.journals[at].day(day))]
        starts = self._log.starts({at for at, _ in states})
        return any(state.closed or state.first_offset < min(starts[at], state.end_offset) for at, state in states)

    def refusals(self) -> list[OpenRefusals]:
        found = (
            OpenRefusals(source, refused, self.decisions.still_open(source, refused))
            for source in sorted({*self.journals, DECISION_LOG})
            for refused in (self.decisions if source == DECISION_LOG else self.journals[source]).refused()
        )
        return [each for each in found if each.number]

    def _event(self, key: EventKey) -> EventStatus:
        history, known = self.history, self.events.get(key)
        version, in_force = history.versions[key][-1], history.released.version(key)
        if known and known.outline.version is version:
            outline = known.outline
        else:
            adjustment = history.adjustment(version)
            outline = Outline.of(version, adjustment, self._due_from(adjustment))
        due = outline.due_from
        touched = sorted(self._days_of.get(key, set()).union(*(each.days for each in history.versions[key])))
        days, sums = {day: self.days.setdefault(day, DayTotals()) for day in touched}, Sums()
        for day in days.values():
            if key in day.events:
                sums.add(day.events[key])
        totals, digest = sums.totals(key), history.digest(history.group(key))
        waits = list(waits_of(outline, totals, days, self.decisions))
        if version.awaits_approval and (outline.status in ("final", "no_adjustment") or (in_force and in_force.days)):
            waits.append(approval_wait(key, digest))
        left = [
            day
            for day, each in days.items()
            if day not in version.days and (key in each.events or key in each.uncorrected)
        ]
        if left:  # What stands on a day that the event has left is due to be undone, whenever its new day comes.
            due = min(filter(None, (due, datetime.combine(left[0], time(), UTC))))
        closings = [(wait, self._closing(key, wait)) for wait in waits]
        still_open, closed = (wait for wait, by in closings if not by), ((wait, by) for wait, by in closings if by)
        return EventStatus(
            outline, partial(history.adjustment, version), digest, totals, due, tuple(still_open), tuple(closed)
        )

    def _due_from(self, adjustment: Adjustment) -> datetime | None:
        if adjustment.effective_date is None:
            return None
        eve = adjustment.last_cum_date or adjustment.effective_date - timedelta(1)
        if self._due_after is not None:
            return datetime.combine(eve, self._due_after, UTC)
        practice = self._rulebook.practice(adjustment.venue, eve)
        return datetime.combine(eve, practice.due_at, practice.time_zone)

    def _closing(self, key: EventKey, wait: Wait) -> Decision | None:
        if wait.state is None:
            return None
        for_all = self.decisions.closing(wait.state, INPUT_LOST) if wait.code == INPUT_LOST else None
        return for_all or self.decisions.closing(str(key), wait.code, wait.state)

    def _problems(self, progress: Progress, hanging: Mapping[Partition, int]) -> Iterator[str]:
        for partition, offset in sorted(hanging.items()):
            yield (
                f"a transaction on {partition} has been open at offset {offset} for longer than a member's may be, "
                'and readers wait there; see "A transaction hangs" in docs/operations.md'
            )
        lag = progress.lag()
        try:
            self._log.committed([] if progress.is_idle or hanging else progress.partitioning.inputs())
        except Unavailable:
            yield 'the offsets of the group are held by an open transaction; if this lasts, see "A transaction hangs"'
        for partition, start in sorted(self._log.starts(lag).items()):
            if start > progress.offsets.get(partition, 0):
                yield f"records of {partition} before offset {start} aged out unread; see `exdate replay`"
        if unplanned := [each.topic for each in (EVENT_LOG, PRICE_LOG, DECISION_LOG) if lag[each]]:
            yield f"the planner has yet to take new {' and '.join(unplanned)}; if this lasts, see that a member runs"
        if any(each.source == DECISION_LOG for each in self.refusals()):
            yield "some decisions cannot be read, and have no effect; make them again, and acknowledge invalid_record"
        if any(note.format < FORMAT for note in progress.notes.values()):
            yield "no member of this release has run here yet, so the journal is incomplete; start `exdate run`"


def _open_exceptions(events: list[EventStatus], refusals: list[OpenRefusals]) -> Counter[tuple[str, str]]:
    counts: Counter[tuple[str, str]] = Counter()
    for event in events:
        counts.update({cause: number for cause, (number, _) in event.open_exceptions().items()})
    for _, refused, number in refusals:
        counts["held", refused.code] += number
    return +counts
