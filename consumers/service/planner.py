"""Turns new events and prices into adjustments. It runs in the member that owns the events partition."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import structlog

from ...engine.doubts import frozen, is_frozen
from ...engine.planning import unplannable
from ...engine.rulebook import Rulebook
from ...producers.exceptions import INVALID_RECORD, ExceptionWriter
from ...producers.outbox import Outbox
from ...schemas.adjustment import Adjustment, AdjustmentRecord
from ...schemas.decisions import Approval
from ...schemas.errors import InvalidRecord, Unavailable
from ...schemas.event import EventKey
from ...schemas.fields import venue_of
from ...schemas.market import Subject
from ...schemas.topics import ADJUSTMENTS, DECISION_LOG, EVENT_LOG, MAX_RECORD_BYTES, PRICE_LOG, Partition
from ..log.controls import Controls
from ..log.cursor import Context, Cursor
from ..log.journal import Journal
from ..log.note import FORMAT, Note
from .checker import Checker
from .journals import opened_journals
from .movements import Movements
from .planning_step import EVENTS_PER_PIECE, PlanningContext, PlanningStep, findings_of
from .runs import RunMaker
from .taking_effect import Planned

_CARRY_OVER_STEPS = 2
"""A replay's adjustments take at most two steps: what was in force, and what awaited approval."""
logger = structlog.get_logger()


class Planner:
    """Publishes adjustments in numbered steps, one transaction to a step.

    Its state is the adjustments themselves: each holds its event's texts and the market data that it used.
    """

    def __init__(self, context: Context, rulebook: Rulebook) -> None:
        self._context = context
        self._planning = PlanningContext(
            context.log, context.wire, context.history, context.decisions, Movements(context.log), rulebook
        )
        self.cursor = Cursor(context, EVENT_LOG)
        self._journals: list[Journal] = []
        self._watchers: dict[Subject, set[EventKey]] = defaultdict(set)
        """The events that have needed market data on each subject, up to `_known_step`."""
        self._known_step = 0
        self._controls = Controls(context.log, context.wire)
        self.checker = Checker(context, self.cursor, self._controls, rulebook)

    @property
    def step(self) -> int:
        """The last step that it has committed."""
        return self.cursor.note.step

    def work(self, ends: dict[Partition, int]) -> Iterator[None]:
        """Plans the input before these ends, then acts on the new approvals. It yields between pieces."""
        context = self._context
        cursor = self.cursor
        decisions = context.decisions
        if not self._journals:
            self._journals = yield from opened_journals(context, cursor, [EVENT_LOG, PRICE_LOG])
        if cursor.note.format < FORMAT:  # An earlier release must not plan here again.
            cursor.commit([], cursor.offset, cursor.note.but(format=FORMAT, format_3_step=self.step))
        has_input = ends[EVENT_LOG] > cursor.offset or ends[PRICE_LOG] > cursor.note.prices
        if not has_input and decisions.offset <= cursor.note.decisions:
            return
        # Later than the inputs' ends, so that nothing sent after approval was turned on can pass without it.
        yield from decisions.catch_up(context.log.ends([DECISION_LOG])[DECISION_LOG])
        if decisions.carried and self.step < _CARRY_OVER_STEPS and cursor.offset == 0:
            yield from self._carry_over()
        if decisions.required_after is not None and cursor.note.approval_after is None:
            cursor.commit([], cursor.offset, cursor.note.but(approval_after=self.step))
        yield from self._catch_up()
        if has_input:
            yield from self._plan(ends)
        if decisions.offset > cursor.note.decisions:
            yield from self._take_decisions()

    def _plan(self, ends: dict[Partition, int]) -> Iterator[None]:
        """Commits the adjustments that the new input changes, with an exception for each record that it refuses."""
        context = self._context
        planning = PlanningStep(self._planning, self.cursor.offset, self.cursor.note, self._watchers)
        adjustments = yield from planning.run(ends)
        publication = _Publication(context, self.step)
        step = self.step + 1 if adjustments else self.step
        for journal in self._journals:
            refusals = planning.refusals[journal.source]
            publication.exceptions(journal.source, step).refuse(refusals)
            journal.count_refused(INVALID_RECORD, (refusal.offset for refusal in refusals))
            journal.reach(planning.reached[journal.source])
        yield from publication.add(adjustments)
        yield from self._commit(publication, planning.reached[EVENT_LOG], planning.note())
        planning.update_metrics(context.metrics)

    def _take_decisions(self) -> Iterator[None]:
        """Releases the versions that the new approvals name, in one step. Then it makes each approval's run.

        The note moves past an approval in the transaction that holds its run, so no approval is used twice.
        """
        context = self._context
        cursor = self.cursor
        decisions = context.decisions
        end = decisions.offset
        first_new = max(cursor.note.decisions, decisions.generation_offset)
        new = [
            (offset, record.decision, record)
            for offset, record in decisions.approvals
            if offset >= first_new and isinstance(record.decision, Approval)
        ]
        released = self._released_by(approval for _, approval, _ in new)
        if released:
            publication = _Publication(context, self.step)
            yield from publication.add(released)
            yield from self._commit(publication, cursor.offset, cursor.note)
        runs = RunMaker(context, self._controls)
        for offset, approval, record in new:
            outboxes = yield from runs.records_for(approval, record)
            cursor.commit(outboxes, cursor.offset, cursor.note.but(decisions=offset + 1, checked=""))
            yield
        # A decision may have changed which sources make a book whole.
        cursor.commit([], cursor.offset, cursor.note.but(decisions=end, checked=""))
        yield

    def _carry_over(self) -> Iterator[None]:
        """After a replay, what was in force makes the first step, and what was not the next."""
        context = self._context
        records = [context.wire.decode(ADJUSTMENTS, AdjustmentRecord, value) for value in context.decisions.carried]
        carried = [Planned(record.adjustment, record.awaits_approval) for record in records]
        waiting = [each for each in carried if not each.state.is_in_force]
        in_force = [each for each in carried if each.state.is_in_force]
        steps = [step for step in (in_force, waiting) if step]
        # An earlier planner may have committed the first of these steps already.
        for step in steps[self.step :]:
            publication = _Publication(context, self.step)
            yield from publication.add(step)
            yield from self._commit(publication, self.cursor.offset, self.cursor.note)

    def _released_by(self, approvals: Iterable[Approval]) -> list[Planned]:
        """The waiting adjustments that some approvals release.

        An approval counts only if its digest still stands, now that all the input before it is planned.
        """
        history = self._context.history
        taking_effect = self._planning.taking_effect()
        released: dict[EventKey, Planned] = {}
        for approval in approvals:
            group = history.group(EventKey(venue_of(approval.venue), approval.event_id))
            if approval.is_renewal or history.digest(group) != approval.digest:
                continue
            latest = {key: history.adjustment(history.versions[key][-1]) for key in group}
            for key in history.approvable(group):
                # The day that it has left may have aged out while it waited.
                adjustment = taking_effect.frozen_if_need_be(latest[key], list(latest.values()))
                released[key] = Planned(adjustment, awaits_approval=is_frozen(adjustment))
        return [released[key] for key in sorted(released)]

    def _commit(self, publication: "_Publication", offset: int, note: Note) -> Iterator[None]:
        outboxes = [publication.outbox, *(journal.changes() for journal in self._journals)]
        self.cursor.commit(outboxes, offset, note.but(step=publication.step))
        for event_id, status in publication.planned:
            logger.info("planned", event_id=event_id, status=status, step=publication.step)
        yield
        yield from self._catch_up()

    def _catch_up(self) -> Iterator[None]:
        """Reads its own steps back, and notes which market data their events depend on."""
        history = self._context.history
        yield from history.reach(self.step)
        if history.step > self.step:
            raise Unavailable(f"{ADJUSTMENTS} has a step {history.step} that this planner did not write")
        changed = {key for keys in history.steps[self._known_step :] for key in keys}
        for key in changed:
            for subject in history.versions[key][-1].subjects:
                self._watchers[subject].add(key)
        self._known_step = history.step


class _Publication:
    """Gathers one step's records for a transaction. With no adjustments, the step's number stays as it was."""

    def __init__(self, context: Context, last_step: int) -> None:
        self._context = context
        self._last_step = last_step
        self.outbox = Outbox()
        self.step = last_step
        self.planned: list[tuple[str, str]] = []
        """Each adjustment's event id and status, to be logged once they are committed."""

    def exceptions(self, source: Partition, step: int) -> ExceptionWriter:
        """A writer that adds exceptions to these records."""
        return ExceptionWriter(self.outbox, self._context.wire, source, step)

    def add(self, adjustments: Sequence[Planned]) -> Iterator[None]:
        """Writes all the step's adjustments, and the changes in their exceptions. It yields between pieces."""
        if adjustments:
            self.step += 1
        for number, planned in enumerate(adjustments, 1):
            adjustment, value = self._readable(planned, is_last=number == len(adjustments))
            name = str(adjustment.key)
            previous = self._context.history.at(adjustment.key, self._last_step)
            self.outbox.add(ADJUSTMENTS, name.encode(), value)
            self.exceptions(EVENT_LOG, self.step).update(name, findings_of(previous), findings_of(adjustment))
            self.planned.append((adjustment.event_id, adjustment.status))
            if number % EVENTS_PER_PIECE == 0:
                yield

    def _readable(self, planned: Planned, *, is_last: bool) -> tuple[Adjustment, bytes]:
        """The adjustment with its encoded record, or a held one in its place if that does not read back.

        Every member reads every adjustment for ever, so one that does not read back would stop them all.
        """
        wire = self._context.wire
        adjustment = planned.adjustment
        record = AdjustmentRecord(step=self.step, last_in_step=is_last, **planned._asdict())
        try:
            value = wire.encode(ADJUSTMENTS, record)
            if len(value) > MAX_RECORD_BYTES:
                raise ValueError(f"its adjustment takes {len(value):,} bytes")
            if wire.decode(ADJUSTMENTS, AdjustmentRecord, value) != record:
                raise ValueError("its adjustment does not read back as it was written")
        except (InvalidRecord, ValueError, TypeError, ArithmeticError) as cause:
            held = unplannable(adjustment.texts, cause, adjustment.last_cum_date)
            in_force = self._context.history.in_force.at(adjustment.key)
            if in_force and in_force.status == "final":  # A fault of ours is no reason to take anything back.
                held = frozen(held)
            return held, wire.encode(ADJUSTMENTS, record.model_copy(update={"adjustment": held}))
        return adjustment, value
