"""Turns new events and prices into adjustments. It runs in the member that owns the events partition."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator

import structlog

from ...engine.planning import RuleSource, unplannable
from ...producers.exceptions import INVALID_RECORD, ExceptionWriter
from ...producers.outbox import Outbox
from ...schemas.adjustment import Adjustment, AdjustmentRecord
from ...schemas.decisions import Approval
from ...schemas.errors import InvalidRecord, Unavailable
from ...schemas.event import EventKey
from ...schemas.fields import venue_of
from ...schemas.market import Subject
from ...schemas.topics import ADJUSTMENTS, DECISION_LOG, EVENT_LOG, MAX_RECORD_BYTES, PRICE_LOG, Partition
from ..log.cursor import Context, Cursor
from ..log.journal import Journal
from ..log.note import Note
from .migration import opened_journals
from .planning_step import EVENTS_PER_PIECE, PlanningStep, findings_of

logger = structlog.get_logger()


class Planner:
    """Its state is the adjustments themselves: each holds its event's texts and the market data that it used."""

    def __init__(self, context: Context, rulebook: RuleSource) -> None:
        self._context, self._rulebook = context, rulebook
        self.cursor = Cursor(context, EVENT_LOG)
        self._journals: list[Journal] = []
        self._watchers: dict[Subject, set[EventKey]] = defaultdict(set)
        self._known_step = 0

    @property
    def step(self) -> int:
        return self.cursor.note.step

    def work(self, ends: dict[Partition, int]) -> Iterator[None]:
        context, cursor, decisions = self._context, self.cursor, self._context.decisions
        if not self._journals:
            self._journals = yield from opened_journals(context, cursor, [EVENT_LOG, PRICE_LOG])
        has_input = ends[EVENT_LOG] > cursor.offset or ends[PRICE_LOG] > cursor.note.prices
        if not has_input and decisions.offset <= cursor.note.decisions:
            return
        # Later than the inputs' ends, so that nothing sent after approval was turned on can pass without it.
        yield from decisions.catch_up(context.log.ends([DECISION_LOG])[DECISION_LOG])
        if decisions.carried and self.step < 2 and not cursor.offset:
            yield from self._carry_over()
        if decisions.required_after is not None and cursor.note.approval_after is None:
            cursor.commit([], cursor.offset, cursor.note.but(approval_after=self.step))
        yield from self._catch_up()
        if has_input:
            step = PlanningStep(context, cursor, self._rulebook, self._watchers)
            adjustments = yield from step.run(ends)
            publication = _Publication(context, self.step, awaits_approval=decisions.required_after is not None)
            for journal in self._journals:
                refusals = step.refusals[journal.source]
                publication.exceptions(journal.source, self.step + bool(adjustments)).refuse(refusals)
                journal.count_refused(INVALID_RECORD, (refusal.offset for refusal in refusals))
                journal.reach(step.reached[journal.source])
            yield from self._commit(publication.of(adjustments), step.reached[EVENT_LOG], step.note())
            step.count()
        if decisions.offset > cursor.note.decisions:
            note = cursor.note.but(decisions=decisions.offset)
            yield from self._commit(_Publication(context, self.step).of(self._approved()), cursor.offset, note)

    def _carry_over(self) -> Iterator[None]:
        """After a replay, what was in force makes the first step, and what awaited approval the next."""
        context, cursor = self._context, self.cursor
        records = [context.wire.decode(ADJUSTMENTS, AdjustmentRecord, value) for value in context.decisions.carried]
        for awaits_approval in sorted({record.awaits_approval for record in records})[self.step :]:
            publication = _Publication(context, self.step, awaits_approval=awaits_approval)
            carried = (record.adjustment for record in records if record.awaits_approval == awaits_approval)
            yield from self._commit(publication.of(carried), cursor.offset, cursor.note)

    def _approved(self) -> list[Adjustment]:
        """An approval counts only if its digest still stands, now that all the input before it is planned."""
        history, decisions, released = self._context.history, self._context.decisions, set[EventKey]()
        for offset, record in decisions.approvals:
            if offset >= max(self.cursor.note.decisions, decisions.generation_offset) and isinstance(
                approval := record.decision, Approval
            ):
                group = history.group(EventKey(venue_of(approval.venue), approval.event_id))
                is_current = history.digest(group) == approval.digest
                released.update(group if is_current else ())
                logger.info("approved" if is_current else "stale approval", event_id=approval.event_id, by=record.by)
        latest = (history.versions[key][-1] for key in sorted(released))
        return [history.adjustment(version) for version in latest if version.awaits_approval]

    def _commit(self, publishing: Generator[None, None, "_Publication"], offset: int, note: Note) -> Iterator[None]:
        publication = yield from publishing
        outboxes = [publication.outbox, *(journal.changes() for journal in self._journals)]
        self.cursor.commit(outboxes, offset, note.but(step=publication.step))
        for event_id, status in publication.planned:
            logger.info("planned", event_id=event_id, status=status, step=publication.step)
        yield
        yield from self._catch_up()

    def _catch_up(self) -> Iterator[None]:
        history = self._context.history
        yield from history.reach(self.step)
        if history.step > self.step:
            raise Unavailable(f"{ADJUSTMENTS} has a step {history.step} that this planner did not write")
        for key in {key for keys in history.steps[self._known_step :] for key in keys}:
            for subject in history.versions[key][-1].subjects:
                self._watchers[subject].add(key)
        self._known_step = history.step


class _Publication:
    """One step's records."""

    def __init__(self, context: Context, last_step: int, *, awaits_approval: bool = False) -> None:
        self._context, self._last_step, self._awaits_approval = context, last_step, awaits_approval
        self.outbox, self.step = Outbox(), last_step
        self.planned: list[tuple[str, str]] = []

    def exceptions(self, source: Partition, step: int) -> ExceptionWriter:
        return ExceptionWriter(self.outbox, self._context.wire, source, step)

    def of(self, adjustments: Iterable[Adjustment]) -> Generator[None, None, "_Publication"]:
        adjustments = list(adjustments)
        self.step += bool(adjustments)
        for number, planned in enumerate(adjustments, 1):
            adjustment, value = self._readable(planned, is_last=number == len(adjustments))
            name, previous = str(adjustment.key), self._context.history.at(adjustment.key, self._last_step)
            self.outbox.add(ADJUSTMENTS, name.encode(), value)
            self.exceptions(EVENT_LOG, self.step).update(name, findings_of(previous), findings_of(adjustment))
            self.planned.append((adjustment.event_id, adjustment.status))
            if not number % EVENTS_PER_PIECE:
                yield
        return self

    def _readable(self, adjustment: Adjustment, *, is_last: bool) -> tuple[Adjustment, bytes]:
        """Every member reads every adjustment for ever, so one that does not read back would stop them all."""
        wire = self._context.wire
        record = AdjustmentRecord(
            step=self.step, last_in_step=is_last, adjustment=adjustment, awaits_approval=self._awaits_approval
        )
        try:
            value = wire.encode(ADJUSTMENTS, record)
            if len(value) > MAX_RECORD_BYTES:
                raise ValueError(f"its adjustment takes {len(value):,} bytes")
            if wire.decode(ADJUSTMENTS, AdjustmentRecord, value) != record:
                raise ValueError("its adjustment does not read back as it was written")
        except (InvalidRecord, ValueError, TypeError, ArithmeticError) as cause:
            held = unplannable(adjustment.texts, cause, adjustment.last_cum_date)
            return held, wire.encode(ADJUSTMENTS, record.model_copy(update={"adjustment": held}))
        return adjustment, value
