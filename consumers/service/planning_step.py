"""Reads the new events and prices, and works out which adjustments change."""

import re
from collections import defaultdict
from collections.abc import Collection, Generator, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import structlog

from ...engine.digests import inputs_digest
from ...engine.doubts import unfrozen
from ...engine.planning import (
    RuleSource,
    completed,
    drafted,
    in_order_of_effect,
    subjects_of,
    with_facts,
)
from ...engine.revisions import Facts, Link, Texts, held_facts, linked, links_of, restate, with_text
from ...engine.twins import may_be_twins, twin_links
from ...producers.exceptions import Refusal
from ...schemas.adjustment import Adjustment, Finding
from ...schemas.errors import InvalidRecord, StaysRefused
from ...schemas.event import Event, EventKey
from ...schemas.fields import M
from ...schemas.market import MarketData, Subject
from ...schemas.topics import EVENT_LOG, EVENTS, PRICE_LOG, PRICES, Partition
from ...schemas.wire import Wire
from ..log.decisions import Decisions
from ..log.decoding import Decoder
from ..log.history import History
from ..log.interface import Batch, Log, scan, scan_all
from ..log.metrics import Metrics
from ..log.note import Note
from .movements import Movements
from .taking_effect import Planned, TakingEffect

EVENTS_PER_PIECE = 500
"""So many are handled between two polls of the group."""
_FEW_NAMES = 400
_MAX_REFUSED_BYTES = 16 << 20
_BYTES_PER_REFUSAL = 1000
"""What a refusal is reckoned to take in memory, beside its record's value."""
logger = structlog.get_logger()


class PlanningContext(NamedTuple):
    """What planning reads. It writes nothing, so a command can also use it to see what some input would do."""

    log: Log
    wire: Wire
    history: History
    decisions: Decisions
    movements: Movements
    rulebook: RuleSource

    def taking_effect(self) -> TakingEffect:
        """Judges new versions by what the journal says now."""
        self.movements.expire()
        return TakingEffect(self.history, self.movements, needs_approval=self.decisions.required_after is not None)


class _DraftedGroup(NamedTuple):
    """Events that depend on each other: their new adjustments, still without market data, and their standing ones."""

    drafts: list[Adjustment]
    previous: dict[EventKey, Adjustment]


def findings_of(adjustment: Adjustment | None) -> dict[str, Finding]:
    """An adjustment's findings, by code."""
    return {finding.code: finding for finding in adjustment.findings} if adjustment else {}


def decoded(decoder: Decoder, model: type[M], batch: Batch, refusals: list[Refusal]) -> Iterator[M]:
    """The batch's valid records. Each of the others is added to `refusals`."""
    for offset, key, value in batch.records():
        try:
            yield decoder.decode(model, offset, value)
        except InvalidRecord as cause:
            refusals.append(Refusal(offset, key, value, str(cause), isinstance(cause, StaysRefused)))


def facts_on(subjects: set[Subject], decoder: Decoder, batch: Batch) -> Iterator[MarketData]:
    """The batch's facts on some subjects."""
    # A subject is about an ISIN or a `venue:product`, and a record holds its venue and product apart.
    batch = naming({about.split(":", 1)[-1] for _, about in subjects}, batch)
    return (record for record in decoded(decoder, MarketData, batch, []) if record.fact.subject in subjects)


def naming(names: Collection[str], batch: Batch) -> Batch:
    """Where the names are few, it leaves out the records whose bytes hold none, so that those need no decoding."""
    if len(names) > _FEW_NAMES:
        return batch
    pattern = re.compile(b"|".join(re.escape(name.encode()) for name in sorted(names)))
    return batch.where(lambda record: pattern.search(record.value or b""))


class PlanningStep:
    """One pass of the planner over its new input.

    It reads all of that before it plans, so that a stale revision or close is never published on the way.
    """

    def __init__(
        self, context: PlanningContext, offset: int, note: Note, watchers: dict[Subject, set[EventKey]]
    ) -> None:
        self._context = context
        self._offset = offset
        self._note = note
        self._watchers = watchers
        self._history = context.history
        self._decoders = {topic: Decoder(context.wire, topic, note) for topic in (EVENTS, PRICES)}
        self.refusals: dict[Partition, list[Refusal]] = {EVENT_LOG: [], PRICE_LOG: []}
        self.reached = {EVENT_LOG: offset, PRICE_LOG: note.prices}
        self._counts = dict.fromkeys(self.reached, 0)
        self._sent: dict[EventKey, Texts] = {}
        """The events that are to be planned for their own sake, with their standing texts."""
        self._fresh: Facts = {}
        """The new market data on subjects that some event watches."""

    def run(self, ends: dict[Partition, int]) -> Generator[None, None, list[Planned]]:
        """Returns the adjustments that the input before these ends changes. It yields between pieces of work."""
        yield from self._read_input(ends)
        groups = yield from self._drafted_groups()
        earlier = yield from self._earlier_facts(groups)
        taking_effect = self._context.taking_effect()
        planned = []
        for number, (drafts, previous) in enumerate(groups, 1):
            facts = _overlaid(held_facts(previous.values()), drafts, self._fresh, earlier)
            versions = [self._under_its_own_arithmetic(each) for each in completed(drafts, facts)]
            for new in taking_effect.of(versions):
                if new.nothing_had_moved or self._replaces(new.adjustment, previous.get(new.adjustment.key)):
                    planned.append(new)
            if number % EVENTS_PER_PIECE == 0:
                yield
        return sorted(planned, key=lambda each: in_order_of_effect(each.adjustment))

    def note(self) -> Note:
        """The planner's note, with the schemas that were met and the offset reached in the prices."""
        note = self._decoders[PRICES].noted_in(self._note)
        note = self._decoders[EVENTS].noted_in(note)
        return note.but(prices=self.reached[PRICE_LOG])

    def update_metrics(self, metrics: Metrics) -> None:
        """Counts the records that were read and refused. It is for after the commit."""
        for partition, count in self._counts.items():
            metrics.records_in.labels(partition.topic).inc(count)
            metrics.invalid_records.inc(len(self.refusals[partition]))

    def _read_input(self, ends: dict[Partition, int]) -> Iterator[None]:
        for events in self._new_pieces(EVENT_LOG, Event, ends):
            for event in events:
                self._take(event)
            yield
        for records in self._new_pieces(PRICE_LOG, MarketData, ends):
            for record in records:
                if record.fact.subject in self._watchers:
                    restate(self._fresh, record.fact)
            yield

    def _drafted_groups(self) -> Generator[None, None, list[_DraftedGroup]]:
        """Drafts each group in which an event was sent, or whose market data has changed."""
        priced = {key for subject in self._fresh for key in self._watchers[subject]}
        found = []
        for number, group in enumerate(self._groups(priced), 1):
            standing = {key: self._history.at(key) for key in group}
            previous = {key: adjustment for key, adjustment in standing.items() if adjustment}
            self._report_outranked(previous.values())
            was_sent = any(key in self._sent for key in group)
            if was_sent or any(map(self._has_new_facts, previous.values())):
                texts = {key: self._sent.get(key) or previous[key].texts for key in group}
                found.append(_DraftedGroup(drafted(texts, self._context.rulebook), previous))
            if number % EVENTS_PER_PIECE == 0:
                yield
        return found

    def _take(self, event: Event) -> None:
        """Marks an event for planning if this text changes it.

        A held event that is sent again is planned again, as a new rulebook or release may settle it.
        """
        standing = self._history.at(event.key)
        standing_texts = standing.texts if standing else ()
        before = self._sent.get(event.key) or standing_texts
        after = with_text(before, event)
        is_stuck = standing is not None and standing.status in ("held", "awaiting_terms")
        is_retried = is_stuck and event.revision == after[0].revision
        is_replayed = bool(self._context.decisions.generation) and self._offset == 0
        if after != before or (is_retried and not is_replayed):
            self._sent[event.key] = after

    def _groups(self, priced: set[EventKey]) -> Iterator[set[EventKey]]:
        """The events to plan, in sets that do not depend on each other. A text that has moved links both its places."""
        sent_by_link: dict[Link, list[EventKey]] = defaultdict(list)
        for key, texts in self._sent.items():
            for link in links_of(texts) | twin_links(texts):
                sent_by_link[link].append(key)

        def candidates(link: Link) -> tuple[EventKey, ...]:
            return (*self._history.keys_by_link.get(link, ()), *sent_by_link.get(link, ()))

        @cache
        def links_now(key: EventKey) -> frozenset[Link]:
            version = self._history.version(key)
            new_texts = self._sent.get(key, ())
            links = links_of(new_texts) | (version.links if version else frozenset())
            near = twin_links(new_texts) | (version.twin_links if version else frozenset())
            others = {other for link in near for other in candidates(link)} - {key}
            # An event is linked to a twin as to a notice that it names.
            return links | {tuple(other) for other in others if self._may_be_twins(key, other)}

        done: set[EventKey] = set()
        for key in sorted({*self._sent, *priced}):
            if key not in done:
                group = linked(links_now(key), candidates, links_now)
                done |= group
                yield group

    def _may_be_twins(self, one: EventKey, other: EventKey) -> bool:
        """By their new texts or by their standing ones, since a change can also part two twins."""

        def texts(key: EventKey) -> Texts:
            standing = self._history.at(key)
            return (*self._sent.get(key, ()), *(standing.texts if standing else ()))

        return any(may_be_twins(ours, theirs) for ours in texts(one) for theirs in texts(other))

    def _report_outranked(self, adjustments: Iterable[Adjustment]) -> None:
        """Warns of each new fact that is ignored because an adjustment holds a higher revision of it."""
        for adjustment in adjustments:
            for held in adjustment.facts:
                subject, market = held.identity
                new = self._fresh.get(subject, {}).get(market)
                if new and new.revision < held.revision:
                    _, about = subject
                    cause = f"revision {held.revision} stands, so revision {new.revision} changes nothing"
                    logger.warning("price outranked", subject=about, date=str(held.date), cause=cause)

    def _has_new_facts(self, adjustment: Adjustment) -> bool:
        facts = _overlaid(held_facts([adjustment]), [adjustment], self._fresh)
        return with_facts(adjustment, facts) != adjustment

    def _under_its_own_arithmetic(self, new: Adjustment) -> Adjustment:
        """A version that is only reworded, or is planned beside another, keeps the arithmetic that it was paid by."""
        old = self._history.at(new.key)
        if old is None or old.status != "final" or old.arithmetic == new.arithmetic:
            return new
        if inputs_digest(old) != inputs_digest(new):
            return new
        return new.model_copy(update={"arithmetic": old.arithmetic, "findings": unfrozen(old).findings})

    def _replaces(self, new: Adjustment, old: Adjustment | None) -> bool:
        """Whether the new adjustment is to be published in place of the old.

        Neither a newer arithmetic nor a newly known venue is a reason by itself: it may have been booked by hand.
        """
        if old is None:
            return True
        if new.key not in self._sent and new.rules and "unknown_venue" in findings_of(old):
            return False
        return new.model_copy(update={"arithmetic": old.arithmetic}) != old

    def _new_pieces(self, partition: Partition, model: type[M], ends: dict[Partition, int]) -> Iterator[Iterator[M]]:
        """A partition's new valid records, a piece at a time. Each piece must be used up before the next."""
        for batch in scan(self._context.log, partition, self.reached[partition], ends[partition]):
            for piece in batch.chunks(EVENTS_PER_PIECE):
                yield decoded(self._decoders[partition.topic], model, piece, self.refusals[partition])
            self.reached[partition] = batch.next_offset
            self._counts[partition] += len(batch.values)
            # Refused records wait in memory until the commit, so a flood of them ends the step early.
            refused_bytes = sum(len(refusal.value or b"") + _BYTES_PER_REFUSAL for refusal in self.refusals[partition])
            if refused_bytes > _MAX_REFUSED_BYTES:
                return
            yield iter(())  # So that the group is polled even after an empty batch.

    def _earlier_facts(self, groups: list[_DraftedGroup]) -> Generator[None, None, Facts]:
        """Reads the prices again for the events that are new or have moved, as theirs may have gone by already."""
        wanted: set[Subject] = set()
        for drafts, previous in groups:
            for draft in drafts:
                if _needs_other_facts(draft, previous.get(draft.key)):
                    wanted |= subjects_of(draft)
        facts: Facts = {}
        if not wanted:
            return facts
        for batch in scan_all(self._context.log, PRICE_LOG, self.reached[PRICE_LOG]):
            for record in facts_on(wanted, Decoder(self._context.wire, PRICES, self.note()), batch):
                restate(facts, record.fact)
            yield
        return facts


def _needs_other_facts(draft: Adjustment, old: Adjustment | None) -> bool:
    if old is None:
        return True
    return subjects_of(old) != subjects_of(draft) or old.event.price_market != draft.event.price_market


def _overlaid(facts: Facts, drafts: Iterable[Adjustment], *layers: Facts) -> Facts:
    """Updates `facts` with what each layer in turn says on the drafts' subjects, and returns it."""
    for subject in {subject for draft in drafts for subject in subjects_of(draft)}:
        for layer in layers:
            for fact in layer.get(subject, {}).values():
                restate(facts, fact)
    return facts
