"""Checks published records through fastavro, pydantic and the engine's public API alone.

The rest of the audit shares the service's columnar reader, its caches and its writer, so a fault in those would give
the same wrong answer twice. This shares none of them. It is some fifty times slower, and so it sees a sample.
"""

from collections.abc import Callable, Iterable
from datetime import date
from fractions import Fraction
from typing import Any, NamedTuple

from ...engine import Order, Position, Schedule
from ...engine.arithmetic import rounds_per_position
from ...schemas.errors import InvalidRecord
from ...schemas.event import EventKey
from ...schemas.fields import Model, venue_of
from ...schemas.memo import Memo
from ...schemas.outputs import PaymentRecord
from ...schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, MODELS, PAYMENTS, Partition
from ..log.interface import Record
from .evidence import Evidence
from .report import Difference, Kind

_ID_FIELDS = {ADJUSTED_POSITIONS: "position_id", PAYMENTS: "payment_id", CANCELLATIONS: "cancellation_id"}
_SCHEDULES_KEPT = 64
Input = Position | Order
_ResultKey = tuple[str, str]
"""A result's topic and id."""


class _Result(NamedTuple):
    """A decoded record of one of the result topics."""

    topic: str
    offset: int | None
    """None for one that should have been published, and was not."""
    record: Any

    @property
    def id(self) -> str:
        return str(getattr(self.record, _ID_FIELDS[self.topic]))

    @property
    def key(self) -> _ResultKey:
        return self.topic, self.id


class SecondOpinion:
    """Works out one partition's results again, an input at a time, and reports where the published ones differ."""

    def __init__(
        self,
        evidence: Evidence,
        source: Partition,
        decode: Callable[[Record], Input],
        is_verifiable: Callable[[date], bool],
    ) -> None:
        self._evidence = evidence
        self._source = source
        self._decode = decode
        self._is_verifiable = is_verifiable
        note = evidence.progress.notes.get(source)
        self._step = note.step if note else 0
        timeline = evidence.history.timeline_of(source.topic)
        self._timeline = timeline
        self._schedules: Memo[tuple[date, int], Schedule] = Memo(
            lambda day_and_step: Schedule(timeline.on(*day_and_step)), _SCHEDULES_KEPT
        )
        self._places_if_rounded_once = Memo(self._fewest_places, _SCHEDULES_KEPT)

    def check_record(self, record: Record, citing: dict[str, list[Record]]) -> bool:
        """Checks the records that cite one input. False if it should give others too, which may cite another."""
        inputs = self._decoded([record])
        found = {result.key for result in self._check_citations(inputs, citing)}
        return all(found >= self._results_of(each, self._step).keys() for each in inputs.values())

    def check_account(self, records: Iterable[Record], results: dict[str, list[Record]]) -> None:
        """Checks that the results which stand for an account are just those that its latest inputs give."""
        inputs = self._decoded(records)
        latest_offsets = _latest_offsets(inputs)
        last_published = {result.key: result for result in self._check_citations(inputs, results)}
        standing = {key: result for key, result in last_published.items() if not result.record.retracted}
        for offset in latest_offsets:
            for key, right in self._results_of(inputs[offset], self._step).items():
                found = standing.pop(key, None)
                if found is None:
                    topic, _ = key
                    self._note("missing", _Result(topic, None, right), f"should follow from input offset {offset}")
                    continue
                field = _first_difference(right, found.record)
                if field:
                    self._note("wrong", found, f"still stands, but the latest inputs give {field}")
        for found in standing.values():
            self._note("extra", found, "still stands, but the latest inputs give no such record")

    def _decoded(self, records: Iterable[Record]) -> dict[int, Input]:
        """The valid inputs on days that can be verified, by offset."""
        found = {}
        for record in records:
            try:
                found[record.offset] = self._decode(record)
            except InvalidRecord:
                continue
        return {offset: each for offset, each in found.items() if self._is_verifiable(each.business_date)}

    def _check_citations(self, inputs: dict[int, Input], results: dict[str, list[Record]]) -> list[_Result]:
        """Checks and returns the records that cite these inputs, up to the cut."""
        found = []
        for topic in results.keys() & _ID_FIELDS.keys():
            for offset, _, value in results[topic]:
                try:
                    record: Any = self._evidence.wire.decode(topic, MODELS[topic], value)
                except InvalidRecord as cause:
                    difference = Difference("unreadable", topic, self._source.number, offset, "", "", str(cause))
                    self._evidence.report.add(difference)
                    continue
                if record.source_offset not in inputs or record.step > self._step:
                    continue
                result = _Result(topic, offset, record)
                found.append(result)
                if topic == PAYMENTS and not self._adds_up(record):
                    self._note("wrong", result, "has an amount that is not its contracts times its rate")
                elif not record.retracted:
                    self._check_follows_from(inputs[record.source_offset], result)
        return found

    def _adds_up(self, payment: PaymentRecord) -> bool:
        """Where a position is rounded once, the rate that is shown may be out by half of its last digit."""
        error = abs(Fraction(payment.amount) - payment.net_contracts * Fraction(payment.per_contract))
        if not error:
            return True
        places = self._places_if_rounded_once[EventKey(venue_of(payment.venue), payment.event_id)]
        return places is not None and error <= Fraction(abs(payment.net_contracts) + 1, 2 * 10**places)

    def _fewest_places(self, event: EventKey) -> int | None:
        history = self._evidence.history
        versions = map(history.adjustment, history.versions.get(event, ()))
        rules = [each.rules for each in versions if each.rules and (rounds_per_position(each) or each.event.published)]
        return min((each.payment_decimals for each in rules), default=None)

    def _check_follows_from(self, cited: Input, result: _Result) -> None:
        record = result.record
        right = self._results_of(cited, record.step).get(result.key)
        gives = "nothing of the kind" if right is None else _first_difference(right, record)
        if gives:
            fault = f"cites input offset {record.source_offset} under step {record.step}, which gives {gives}"
            self._note("extra" if right is None else "wrong", result, fault)

    def _results_of(self, held: Input, step: int) -> dict[_ResultKey, Model]:
        """What the engine gives for one input, under the adjustments of a step."""
        day = held.business_date
        schedule = self._schedules[day, self._timeline.last_change(day, step)]
        if isinstance(held, Order):
            cancellation = schedule.cancel(held)
            return {(CANCELLATIONS, cancellation.cancellation_id): cancellation} if cancellation else {}
        result = schedule.apply(held)
        positions: dict[_ResultKey, Model] = {(ADJUSTED_POSITIONS, each.position_id): each for each in result.positions}
        return positions | {(PAYMENTS, each.payment_id): each for each in result.payments}

    def _note(self, kind: Kind, result: _Result, fault: str) -> None:
        topic, offset, record = result
        effective_date = (
            getattr(record, "value_date", None) or getattr(record, "resubmit_from", None) or record.business_date
        )
        detail = f"{result.id} {fault}"
        difference = Difference(kind, topic, self._source.number, offset, record.event_id, record.account, detail)
        self._evidence.report.add(difference, effective_date, unless_known=True)


def _latest_offsets(inputs: dict[int, Input]) -> list[int]:
    """Where the standing record of each position or order lies: its highest revision, and of those the last."""
    latest: dict[object, int] = {}
    for offset, held in inputs.items():
        identity = _identity_of(held)
        if identity not in latest or _revision_of(held) >= _revision_of(inputs[latest[identity]]):
            latest[identity] = offset
    return list(latest.values())


def _identity_of(held: Input) -> object:
    if isinstance(held, Position):
        return held.key
    return held.business_date, venue_of(held.venue), held.product, held.order_id


def _revision_of(held: Input) -> int:
    return getattr(held, "revision", 0)


def _first_difference(right: Model, found: Model) -> str:
    """The name and right value of the first field that differs; empty if none does."""
    for name, value in right.__dict__.items():
        if getattr(found, name) != value:
            return f"{name} {value}"
    return ""
