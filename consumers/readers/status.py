"""Follows the topics to say where each event stands. Above all: which are due and not yet applied."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from functools import partial

from ...engine.doubts import meet
from ...engine.outcome import digest
from ...engine.rulebook import Rulebook
from ...engine.totals import Sums
from ...schemas.adjustment import Adjustment
from ...schemas.decisions import Approval, Decision
from ...schemas.errors import ExdateError, Unavailable, quoted
from ...schemas.event import EventKey
from ...schemas.fields import venue_of
from ...schemas.topics import ADJUSTMENT_LOG, DECISION_LOG, JOURNAL, MODELS, Partition
from ...schemas.wire import Wire
from ..log.days import DayTotals, day_totals
from ..log.decisions import Decisions
from ..log.history import LATEST, History, Version
from ..log.interface import Log, await_stable, finish
from ..log.journal import JournalReader
from ..log.progress import Progress
from ..log.wait_kinds import INPUT_LOST, Timing
from .backlog import Backlog
from .event_status import EventStatus, OpenRefusals, Status
from .summaries import VersionSummary
from .waits import CATCHING_UP, EventFacts, Wait, waits_of

_SETTLING_SECONDS = 2


class Overview:
    """Follows the small topics, so that asking again is cheap. It never waits long for an open transaction."""

    def __init__(self, log: Log, wire: Wire, due_after: time | None = None, rulebook: Rulebook | None = None) -> None:
        self._log = log
        self._due_after = due_after
        self._rulebook = rulebook or Rulebook.standard()
        self._journal = JournalReader(log)
        self._backlog = Backlog(log, wire)
        self.history = History(log, wire)
        self.decisions = Decisions(log, wire)
        self.journals = self._journal.journals
        self.days: dict[date, DayTotals] = defaultdict(DayTotals)
        self.events: dict[EventKey, EventStatus] = {}
        """As the topics have them, whatever the time and the group's lag."""
        self._step = 0
        self._decided = 0
        self._summaries: dict[int, VersionSummary] = {}
        self._stale: set[EventKey] = set()
        self._keys_by_eve: dict[date, set[EventKey]] = defaultdict(set)
        self._journalled_days: dict[EventKey, set[date]] = defaultdict(set)
        """After a replay, the journal knows of days that no adjustment here has touched."""

    def status(self, now: datetime) -> Status:
        """The offsets are read first, so that any record is either in the journal's totals or in the backlog."""
        progress = Progress.read(self._log, self._log.last_committed)
        is_settled = self.follow()
        self._backlog.look(progress)
        in_order = sorted(self.events.values(), key=lambda event: event.latest.order)
        applied_step = progress.applied_step
        events = [self._as_of(event, now, applied_step) for event in in_order]
        hanging = self._log.hanging(each for topic in MODELS for each in progress.partitioning.of(topic))
        refusals = self.refusals()
        problems = [*self._problems(progress, hanging), *self._backlog.problems]
        if not (is_settled or problems):
            problems.append("a member is still writing, so these figures may be a moment old")
        self._log.rest()
        return Status(events, progress, _open_exceptions(events, refusals), refusals, hanging, problems)

    def follow(self) -> bool:
        """Reads what is new. False if a transaction that was open has not ended yet."""
        log = self._log
        journals = [Partition(JOURNAL, number) for number in range(log.partition_count(JOURNAL))]
        wanted = log.ends([ADJUSTMENT_LOG, DECISION_LOG, *journals])
        with suppress(Unavailable):
            await_stable(log, wanted, _SETTLING_SECONDS)
        ends = log.stable_ends(wanted)
        finish(self.history.catch_up(ends[ADJUSTMENT_LOG]))
        finish(self.decisions.catch_up(ends[DECISION_LOG]))
        for partition in journals:
            finish(self._journal.catch_up(partition.number, ends[partition]))
        self._take_changes()
        while self._stale:
            key = self._stale.pop()
            if key in self.history.versions:
                self.events[key] = self._event(key)
        return all(ends[partition] >= end for partition, end in wanted.items())

    def named(self, event_id: str, venue: str | None = None) -> list[EventStatus]:
        """The events with an id, at one venue or at any. It refuses if there is none."""
        keys = [key for key in self.events if key.event_id == event_id and key.venue == venue_of(venue or key.venue)]
        if not keys:
            raise ExdateError(f"no event {quoted(event_id)} has been planned; `exdate status --all` lists them")
        return [self.events[key] for key in sorted(keys)]

    def approval_of(self, key: EventKey, version: Version) -> str:
        """How a version took effect, in words: who released it, if anyone had to."""
        history = self.history
        if version.state.is_frozen:
            return "not in force: what had moved stands"
        if not version.state.is_in_force:
            return "not in force without approval"
        if history.record(version).nothing_had_moved:
            return "in force at once, as nothing had moved"
        is_carried = version.step == 1 and bool(self.decisions.carried)
        shown_at = version.step if is_carried else version.step - 1
        shown = history.version(key, shown_at)
        if not (is_carried or (shown and shown.state.awaits_approval and shown.digest == version.digest)):
            return ""
        signed = history.digest(history.group(key, shown_at), shown_at)
        approvals = [record for _, record in self.decisions.approvals if _releases(record, signed)]
        # One digest is approved again if a change is undone, so the releases and the approvals pair off in order.
        turn = sum(
            each.digest == version.digest and each.step < version.step for each in history.in_force.versions[key]
        )
        words = str(approvals[min(turn, len(approvals) - 1)]) if approvals else "in force"
        return f"{words}, before a replay" if is_carried else words

    def approvers(self) -> dict[EventKey, str]:
        """Who last approved each event's version in force, unless a later one may yet be approved."""
        found = {}
        for key, event in self.events.items():
            approved = self.decisions.approved_cash(key, event.acting.effect)
            if approved and event.in_force is event.acting:
                _, decision = approved
                found[key] = decision.by
        return found

    def may_have_aged_out(self, key: EventKey) -> bool:
        """Whether some of an event's records may be gone. Results outlive their inputs, so it looks at those."""
        starts = self._log.starts(source for source in self.journals if self.journals[source].days())
        for source, start in starts.items():
            for day in self._journalled_days.get(key, ()):
                state = self.journals[source].day(day)
                if state and (state.closed or state.first_offset < min(start, state.end_offset)):
                    return True
        return False

    def refusals(self) -> list[OpenRefusals]:
        """The refused records that nobody has acknowledged."""
        found = []
        for source in sorted({*self.journals, DECISION_LOG}):
            counted = self.decisions if source == DECISION_LOG else self.journals[source]
            found += [OpenRefusals(source, each, self.decisions.still_open(source, each)) for each in counted.refused()]
        return [each for each in found if each.number]

    def _take_changes(self) -> None:
        """Marks the events that the new journal entries, steps and decisions bear on."""
        history = self.history
        changed = {key for keys in history.steps[self._step :] for key in keys}
        for day in {day for _, day in self._journal.changed}:
            before = self.days[day]
            totals = self.days[day] = day_totals(self.journals, day)
            for key in (*totals.events, *totals.uncorrected, *totals.ever_adjusted):
                self._journalled_days[key].add(day)
            changed.update(self._keys_by_eve.get(day, ()))
            changed.update(history.keys_on(day), totals.events, totals.uncorrected, before.events, before.uncorrected)
        self._journal.changed.clear()
        for key in changed & history.versions.keys():
            links = {link for version in history.versions[key] for link in version.links | version.twin_links}
            self._stale.update(history.group(key), *(history.keys_by_link[link] for link in links))
        if self._decided != self.decisions.offset:
            self._stale.update(history.versions)
        self._step = history.step
        self._decided = self.decisions.offset

    def _event(self, key: EventKey) -> EventStatus:
        history = self.history
        group = history.group(key)
        latest = self._summary(history.versions[key][-1])
        released = history.in_force.version(key)
        own_days = self._days_of(key)
        for day in latest.eves:
            self._keys_by_eve[day].add(key)
        twins = history.called_off_twins(history.adjustment(latest.version)) if latest.day else []
        superseded = history.superseded_by(history.adjustment(latest.version)) if latest.supersedes else []
        earlier_days = {day for name in (*superseded, *twins) for day in self._days_of(name)}
        sums = Sums()
        for day in own_days:
            if key in self.days[day].events:
                sums.add(self.days[day].events[key])
        facts = EventFacts(
            latest=latest,
            in_force=released and self._summary(released),
            acting=self._summary(history.acting(key)),
            totals=sums.totals(key),
            days={day: self.days[day] for day in sorted(own_days | earlier_days)},
            earlier_names=frozenset((*superseded, *twins)),
            twins_in_force=[each for each in twins if each not in group and self._has_a_day_in_force(each)],
            eves=[self.days[day].ends for day in latest.eves if key.venue in self.days[day].venues],
            doubts_beside=self._doubts_beside(latest, group),
            is_approvable=latest.version.state.awaits_approval and key in history.approvable(group),
            digest=self._digest(group),
            decisions=self.decisions,
        )
        closings = [(wait, self._closing(key, wait)) for wait in waits_of(facts)]
        acknowledged = self.decisions.acknowledged(str(key))
        return EventStatus(
            latest=latest,
            in_force=facts.in_force,
            acting=facts.acting,
            adjustment=partial(history.adjustment, latest.version),
            digest=facts.digest,
            totals=facts.totals,
            due_from=_due_from(facts),
            waits=tuple(wait for wait, decision in closings if decision is None),
            closed=tuple((wait, decision) for wait, decision in closings if decision),
            acknowledged=tuple(f"{closure.text or closure.code}: {record}" for closure, record in acknowledged),
            days=tuple(sorted(own_days)),
        )

    def _has_a_day_in_force(self, key: EventKey) -> bool:
        in_force = self.history.in_force.version(key)
        return bool(in_force and in_force.days)

    def _days_of(self, key: EventKey) -> set[date]:
        planned = (day for version in self.history.versions.get(key, ()) for day in version.days)
        return {*self._journalled_days.get(key, ()), *planned}

    def _summary(self, version: Version) -> VersionSummary:
        if version.offset not in self._summaries:
            adjustment = self.history.adjustment(version)
            self._summaries[version.offset] = VersionSummary.of(version, adjustment, self._falls_due(adjustment))
        return self._summaries[version.offset]

    def _doubts_beside(self, latest: VersionSummary, group: list[EventKey]) -> list[VersionSummary]:
        history = self.history
        found = []
        for other in group:
            version = history.versions[other][-1]
            is_unseen = not (version.state.can_be_applied or version.state.is_in_force)
            if (
                other != latest.key
                and is_unseen
                and meet(history.adjustment(latest.version), history.adjustment(version))
            ):
                found.append(self._summary(version))
        return found

    def _digest(self, group: list[EventKey]) -> str:
        positions: dict[tuple[date, str], int] = {}
        for key in group:
            for version in filter(None, (self.history.version(key), self.history.in_force.version(key))):
                products = self._summary(version).products
                for day in version.days:
                    positions |= {
                        (day, each.product): each.checksum for each in self.days[day].positions_in(key.venue, products)
                    }
        versions = self.history.digest(group)
        return digest(versions, *sorted(positions.items())) if positions else versions

    def _falls_due(self, adjustment: Adjustment) -> datetime | None:
        if adjustment.effective_date is None:
            return None
        eve = adjustment.last_cum_date or adjustment.effective_date - timedelta(1)
        if self._due_after is not None:
            return datetime.combine(eve, self._due_after, UTC)
        practice = self._rulebook.practice(adjustment.venue, eve)
        return datetime.combine(eve, practice.due_at, practice.time_zone)

    def _closing(self, key: EventKey, wait: Wait) -> Decision | None:
        found = (
            self.decisions.closing(str(key), wait.code, state) for state in (wait.state, wait.earlier_state) if state
        )
        for_all = self.decisions.closing(wait.state, INPUT_LOST) if wait.state and wait.code == INPUT_LOST else None
        return for_all or next(filter(None, found), None)

    def _as_of(self, event: EventStatus, now: datetime, applied_step: int) -> EventStatus:
        """Adds what depends on the time and on the group's lag."""
        waits = event.waits
        if self._is_behind(event, applied_step):
            waits = (*(wait for wait in waits if wait.kind.timing is not Timing.WHEN_CAUGHT_UP), CATCHING_UP)
        has_come = event.due_from is not None and now >= event.due_from
        return replace(event, waits=waits, is_due=has_come and bool(waits or not event.latest.is_off))

    def _is_behind(self, event: EventStatus, applied_step: int) -> bool:
        if self._backlog.is_for(event.latest) or (event.in_force and self._backlog.is_for(event.in_force)):
            return True
        if applied_step == self.history.step:
            return False
        with_positions = (day for day in event.days if event.key.venue in self.days[day].venues)
        return any(self.history.last_change(day, LATEST) > applied_step for day in with_positions)

    def _problems(self, progress: Progress, hanging: Mapping[Partition, int]) -> Iterator[str]:
        for partition, offset in sorted(hanging.items()):
            yield (
                f"a transaction on {partition} has been open at offset {offset} for longer than a member's may be, "
                'and readers wait there; see "A transaction hangs" in docs/operations.md'
            )
        try:
            self._log.committed([] if progress.is_idle or hanging else progress.partitioning.inputs())
        except Unavailable:
            yield 'the offsets of the group are held by an open transaction; if this lasts, see "A transaction hangs"'
        for partition, start in sorted(self._log.starts(progress.ends).items()):
            if start > progress.offsets.get(partition, 0):
                yield f"records of {partition} before offset {start} aged out unread; see `exdate replay`"
        if any(each.source == DECISION_LOG for each in self.refusals()):
            yield "some decisions cannot be read, and have no effect; make them again, and acknowledge invalid_record"
        if not all(note.has_journal for note in progress.notes.values()):
            yield "no member of this release has run here yet, so the journal is incomplete; start `exdate run`"


def _due_from(facts: EventFacts) -> datetime | None:
    """What stands on a day that the event has left is due to be undone now, whenever its new day comes."""
    times = [facts.latest.due_from, facts.acting.due_from]
    for day, totals in facts.days.items():
        if day not in facts.latest.version.days and (facts.key in totals.events or facts.key in totals.uncorrected):
            times.append(datetime.combine(day, time(), UTC))
    return min(filter(None, times), default=None)


def _releases(record: Decision, signed: str) -> bool:
    approval = record.decision
    return isinstance(approval, Approval) and approval.digest == signed and not approval.is_renewal


def _open_exceptions(events: list[EventStatus], refusals: list[OpenRefusals]) -> Counter[tuple[str, str]]:
    counts: Counter[tuple[str, str]] = Counter()
    for event in events:
        counts.update({cause: number for cause, (number, _) in event.open_exceptions().items()})
    for _, refused, number in refusals:
        counts["held", refused.code] += number
    return +counts
