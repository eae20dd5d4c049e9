"""Follows the topics to say where each event stands. Above all: which are due and not yet applied."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from itertools import pairwise

from ...engine.outcome import digest
from ...engine.rulebook import Rulebook
from ...producers.exceptions import INVALID_RECORD
from ...schemas.adjustment import Adjustment
from ...schemas.decisions import Approval, Decision
from ...schemas.errors import ExdateError, Unavailable, quoted
from ...schemas.event import EventKey
from ...schemas.fields import venue_of
from ...schemas.topics import (
    ADJUSTMENT_LOG,
    CONTROL_LOG,
    DECISION_LOG,
    JOURNAL,
    MODELS,
    POSITIONS,
    POSTING_LOG,
    Partition,
)
from ...schemas.wire import Wire
from ..log.controls import Controls
from ..log.days import DayTotals, day_totals
from ..log.decisions import Decisions
from ..log.history import LATEST, History, Version
from ..log.interface import Log, await_stable, finish
from ..log.journal import JournalReader
from ..log.progress import Progress
from ..log.wait_kinds import Timing
from ..service.nights import LONGEST_WAIT
from .backlog import Backlog
from .cash_waits import CashWaits
from .event_status import EventStatus, Status
from .facts import EventFacts, FactFinder
from .group_books import GroupBooks
from .neighbours import Neighbours
from .next_run import NextRun
from .nights import NightStatus
from .refusals import OpenRefusals, closures_of_refused, digest_of, open_refusals
from .second_look import Causes
from .wait import CATCHING_UP
from .waits import waits_of, warnings_of

NO_OPENING = "these topics have no opening balance yet, so no payment run can be made; run `exdate topics create`"
_MOST_READINGS_KEPT = 50
_SETTLING_SECONDS = 2


class Overview:
    """Follows the small topics, so that asking again is cheap. It never waits long for an open transaction."""

    def __init__(self, log: Log, wire: Wire, due_after: time | None = None, rulebook: Rulebook | None = None) -> None:
        self.log = log
        self.wire = wire
        self._due_after = due_after
        self._rulebook = rulebook or Rulebook.standard()
        self._journal = JournalReader(log)
        self._backlog = Backlog(log, wire)
        self.history = History(log, wire)
        self.decisions = Decisions(log, wire)
        self.controls = Controls(log, wire)
        self.journals = self._journal.journals
        self.books = GroupBooks(log, wire, self.history, self.decisions, self.controls, self.journals)
        self.days: dict[date, DayTotals] = defaultdict(DayTotals)
        self.aged_days: set[date] = set()
        self.events: dict[EventKey, EventStatus] = {}
        """As the topics have them, whatever the time and the group's lag."""
        self._facts = FactFinder(self.history, self.decisions, self.days, self._falls_due)
        self._neighbours = Neighbours(self.history, self.days, self._facts.summary)
        self._keys_by_day: dict[date, set[EventKey]] = defaultdict(set)
        """The events that each day's journal entries name."""
        self._step = 0
        self._stale: set[EventKey] = set()
        self._refusals: list[OpenRefusals] = []
        self._cash_waits: dict[EventKey, CashWaits] = {}
        """Those that have been worked out since the topics were last read."""
        self._read_of_positions: dict[str, object] = {}
        self._postings_checked: object = None

    def status(self, now: datetime) -> Status:
        """The offsets are read first, so that any record is either in the journal's totals or in the backlog."""
        progress = Progress.read(self.log, self.log.last_committed)
        is_settled = self.follow()
        self._backlog.look(progress)
        in_order = sorted(self.events.values(), key=lambda event: event.latest.order)
        applied_step = progress.applied_step
        events = [self._as_of(event, now, applied_step) for event in in_order]
        hanging = self.log.hanging(each for topic in MODELS for each in progress.partitioning.of(topic))
        refusals = self.refusals()
        problems = [*self._problems(progress, hanging), *self._backlog.problems]
        if not (is_settled or problems):
            problems.append("a member is still writing, so these figures may be a moment old")
        self.log.rest()
        return Status(events, self.nights(), progress, _open_exceptions(events, refusals), refusals, hanging, problems)

    def follow(self) -> bool:
        """Reads what is new. False if a transaction that was open has not ended yet."""
        log = self.log
        journals = [Partition(JOURNAL, number) for number in range(log.partition_count(JOURNAL))]
        wanted = log.ends([ADJUSTMENT_LOG, DECISION_LOG, CONTROL_LOG, POSTING_LOG, *journals])
        with suppress(Unavailable):
            await_stable(log, wanted, _SETTLING_SECONDS)
        ends = log.stable_ends(wanted)
        finish(self.history.catch_up(ends[ADJUSTMENT_LOG]))
        finish(self.decisions.catch_up(ends[DECISION_LOG]))
        finish(self.controls.catch_up(ends[CONTROL_LOG]))
        for partition in journals:
            finish(self._journal.catch_up(partition.number, ends[partition]))
        self._take_changes()
        self._neighbours = Neighbours(self.history, self.days, self._facts.summary)
        self._cash_waits = {}
        if len(self._read_of_positions) > _MOST_READINGS_KEPT:
            self._read_of_positions.clear()
        for key in sorted(self._stale & self.history.versions.keys()):
            self.events[key] = self._event(key)
        self._stale.clear()
        self._cash_waits = {}
        return all(ends[partition] >= end for partition, end in wanted.items())

    def cash_waits(self, key: EventKey) -> CashWaits:
        """The causes and the cash of an event, and of those that are approved with it."""
        if key not in self._cash_waits:
            group = self.history.group(key) or [key]
            refused = digest_of(closures_of_refused(self.decisions, self._refusals, INVALID_RECORD))
            facts = [self._facts.of(each, group) for each in group]
            causes = [Causes(each, [*waits_of(each, refused), *warnings_of(each)]) for each in facts]
            run = NextRun(causes, self.controls, self.books, self.aged_days, self._read_of_positions)
            self._cash_waits[key] = CashWaits(run, self.controls, self._digest(facts, run), self.cash_waits)
            self._cash_waits |= {each: self._cash_waits[key] for each in group if self.history.group(each) == group}
        return self._cash_waits[key]

    def value_date(self, key: EventKey) -> date | None:
        """The last effective date that an event has had."""
        versions = [*self.history.versions[key], self.history.acting(key)]
        return next(filter(None, (self._facts.summary(each).effective_date for each in reversed(versions))), None)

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
        """Who last approved each event, unless a later version may yet be approved."""
        approved = (key for key, event in self.events.items() if event.in_force is event.acting)
        return {key: shown[-1].record.by for key in approved if (shown := self.decisions.shown(key))}

    def may_have_aged_out(self, key: EventKey) -> bool:
        """Whether some of an event's records may be gone. Results outlive their inputs, so it looks at those."""
        starts = self.log.starts(source for source in self.journals if self.journals[source].days())
        for source, start in starts.items():
            for day in self._facts.journalled_days.get(key, ()):
                state = self.journals[source].day(day)
                if state and (state.closed or state.first_offset < min(start, state.end_offset)):
                    return True
        return False

    def nights(self) -> list[NightStatus]:
        """Every night that has a record, oldest first."""
        return [NightStatus.of(check, self.decisions) for _, check in sorted(self.controls.nights.items())]

    def refusals(self) -> list[OpenRefusals]:
        """The refused records that nobody has acknowledged."""
        return self._refusals

    def _take_changes(self) -> None:
        """Marks the events that the new journal entries, steps, decisions and runs bear on."""
        history = self.history
        changed = {key for keys in history.steps[self._step :] for key in keys}
        if self.decisions.opening:  # Their neighbours' digests change with them.
            days = {day for key in changed for version in history.versions[key] for day in version.days}
            changed.update(*map(history.keys_on, days))
        for day in self._changed_days():
            totals = self.days[day]
            for key in (*totals.events, *totals.uncorrected, *totals.ever_adjusted):
                self._facts.journalled_days[key].add(day)
            changed.update(self._facts.keys_by_eve.get(day, ()), history.keys_on(day), self._keys_by_day[day])
            self._keys_by_day[day] = {*totals.events, *totals.uncorrected, *totals.ever_adjusted}
            changed.update(self._keys_by_day[day])
        changed.update(self.controls.changed, self.decisions.changed or ())
        for key in changed & history.versions.keys():
            links = {link for version in history.versions[key] for link in version.links | version.twin_links}
            self._stale.update(history.group(key), *(history.keys_by_link[link] for link in links))
            self._stale.update(self._facts.at_other_venues(key), (key._replace(venue=each) for each in history.venues))
        refusals = open_refusals(self.journals, self.decisions)
        if self.decisions.changed is None:
            self._stale.update(history.versions)
        elif refusals != self._refusals:  # Their advice names all of them.
            self._stale.update(key for key, event in self.events.items() if event.waits)
        self._refusals = refusals
        self._step = history.step
        self.decisions.changed = set()
        self.controls.changed.clear()

    def _changed_days(self) -> set[date]:
        """Adds up again the days that have new entries. A day that has just aged out has changed too."""
        changed = {day for _, day in self._journal.changed}
        for day in changed:
            self.days[day] = day_totals(self.journals, day)
        starts = self.log.starts(source for source in self.journals if source.topic == POSITIONS)
        aged_days = {day for day, totals in self.days.items() if totals.has_aged_out(starts)}
        changed |= aged_days ^ self.aged_days
        self.aged_days = aged_days
        self._journal.changed.clear()
        return changed

    def _event(self, key: EventKey) -> EventStatus:
        cash = self.cash_waits(key)
        causes = cash.causes[key]
        facts = causes.facts
        waits = [*(wait for wait in causes.open if not wait.is_warning), *filter(None, [causes.second_look])]
        waits += cash.of(key)
        closures = self.decisions.closures(str(key))
        return EventStatus(
            latest=facts.latest,
            in_force=facts.in_force,
            acting=facts.acting,
            adjustment=partial(self.history.adjustment, facts.latest.version),
            digest=cash.digest,
            totals=facts.totals,
            due_from=_due_from(facts, has_cash_to_settle=bool(causes.second_look) or cash.run.to_post(key)),
            waits=tuple(waits),
            warnings=tuple(wait for wait in causes.open if wait.is_warning),
            closed=tuple((wait, closing.record) for wait, closing in causes.closed),
            acknowledged=tuple(f"{closure.text or closure.code}: {record}" for closure, record in closures),
            days=facts.own_days,
            other_venue_differs=facts.other_venue_differs,
        )

    def _digest(self, group: list[EventFacts], run: NextRun) -> str:
        positions: dict[tuple[date, str], int] = {}
        neighbours: dict[EventKey, str] = {}
        for facts in group:
            for version in filter(None, (facts.latest, facts.in_force)):
                neighbours |= self._neighbours.of(version) if self.decisions.opening else {}
                for day in version.version.days:
                    checksums = self.days[day].positions_in(facts.key.venue, version.products)
                    positions |= {(day, each.product): each.checksum for each in checksums}
        covered = [*sorted(positions.items()), *filter(None, (run.last_run, run.digest_of_bookings))]
        covered += sorted(self.aged_days.intersection(day for facts in group for day in facts.own_days))
        covered += sorted(each for each in neighbours.items() if each[0] not in run.group)
        versions = self.history.digest(run.group)
        return digest(versions, *covered) if covered else versions

    def _falls_due(self, adjustment: Adjustment) -> datetime | None:
        if adjustment.effective_date is None:
            return None
        eve = adjustment.last_cum_date or adjustment.effective_date - timedelta(1)
        if self._due_after is not None:
            return datetime.combine(eve, self._due_after, UTC)
        practice = self._rulebook.practice(adjustment.venue, eve)
        return datetime.combine(eve, practice.due_at, practice.time_zone)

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
            self.log.committed([] if progress.is_idle or hanging else progress.partitioning.inputs())
        except Unavailable:
            yield 'the offsets of the group are held by an open transaction; if this lasts, see "A transaction hangs"'
        for partition, start in sorted(self.log.starts(progress.ends).items()):
            if start > progress.offsets.get(partition, 0):
                yield f"records of {partition} before offset {start} aged out unread; see `exdate replay`"
        if any(each.source == DECISION_LOG for each in self.refusals()):
            yield "some decisions cannot be read, and have no effect; make them again, and acknowledge invalid_record"
        yield from self._problems_with_runs()
        if not progress.has_checked_the_nights and self._may_have_a_night_to_check():
            yield "the latest input has yet to be checked against the next books; if this lasts, see that a member runs"
        if not all(note.has_journal for note in progress.notes.values()):
            yield "no member of this release has run here yet, so the journal is incomplete; start `exdate run`"

    def _may_have_a_night_to_check(self) -> bool:
        """Whether some venue has two books close together, counting those that are still unread."""
        handled = ((venue, day) for day, totals in self.days.items() for venue in totals.venues)
        books = sorted({*handled, *self._backlog.books()})
        return any(one[0] == other[0] and other[1] - one[1] <= LONGEST_WAIT for one, other in pairwise(books))

    def _problems_with_runs(self) -> Iterator[str]:
        log = self.log
        if self.decisions.required_after is not None and self.decisions.opening is None:
            yield NO_OPENING
        extent = log.starts([POSTING_LOG])[POSTING_LOG], log.ends([POSTING_LOG])[POSTING_LOG]
        if (extent, len(self.controls.runs)) != self._postings_checked:
            if damage := self._damage_to_postings(extent[1]):
                yield damage
            else:
                self._postings_checked = extent, len(self.controls.runs)

    def _damage_to_postings(self, end: int) -> str:
        ends = {POSTING_LOG: end, CONTROL_LOG: self.controls.offset}
        if self.log.stable_ends(ends) != ends:
            return 'a payment run is being written; if this lasts, see "A transaction hangs" in docs/operations.md'
        try:
            self.controls.check_against_postings(end)
        except Unavailable:
            raise
        except ExdateError as damage:
            return str(damage)
        return ""


def _due_from(facts: EventFacts, *, has_cash_to_settle: bool) -> datetime | None:
    """What was done on a day that the event has left is due to be undone now, whenever its new day comes."""
    times = [facts.latest.due_from, facts.acting.due_from]
    has_cash_to_settle |= bool(facts.decisions.acknowledged(facts.key))
    for day in set(facts.own_days) - facts.latest.version.days:
        totals = facts.days[day]
        if has_cash_to_settle or facts.key in totals.events or facts.key in totals.uncorrected:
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
