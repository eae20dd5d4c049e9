"""One account's story under one event: the inputs, the working, and everything that was published."""

from collections import Counter
from collections.abc import Iterator
from itertools import compress, count, repeat
from operator import eq

from ...engine.planning import subjects_of
from ...engine.schedule import Schedule, cancellation_of, outcome_of
from ...engine.working import step_text
from ...schemas.adjustment import Adjustment
from ...schemas.errors import InvalidRecord, quoted
from ...schemas.event import Event, EventKey
from ...schemas.fields import M, from_units, plain, to_units, venue_of
from ...schemas.market import Close, MarketData
from ...schemas.outputs import AdjustedPositionRecord, CancellationRecord, ExceptionRecord, PaymentRecord
from ...schemas.position import Order, Position
from ...schemas.topics import (
    ADJUSTED_POSITIONS,
    CANCELLATIONS,
    EVENT_LOG,
    EXCEPTIONS,
    ORDERS,
    PAYMENTS,
    POSITIONS,
    PRICE_LOG,
    Partition,
)
from ...schemas.wire import Wire
from ..log.history import LATEST
from ..log.interface import Log, scan, scan_all
from ..log.note import FORMAT
from ..log.progress import Progress
from .status import Overview


def explain(log: Log, wire: Wire, account: str, event_id: str) -> Iterator[str]:
    overview = Overview(log, wire)
    overview.follow()
    for event in overview.named(event_id):
        yield f"Account {quoted(account)}, event {event.key.event_id} on {event.key.venue}"
        for title, lines in Story(log, wire, overview, account, event.key).chapters().items():
            yield from ("", title, *(f"  {line}" for line in lines or ["nothing"]))


class Story:
    def __init__(self, log: Log, wire: Wire, overview: Overview, account: str, key: EventKey) -> None:
        self._log, self._wire, self._history, self._account, self._key = log, wire, overview.history, account, key
        self._overview, self._versions = overview, overview.history.versions[key]
        self._progress = Progress.read(log, log.last_committed)
        self._days = {day for version in self._versions for day in version.days}
        self._number = self._progress.partitioning.partition_of(account.encode())
        self._positions: dict[int, Position] = {}

    def chapters(self) -> dict[str, list[str]]:
        closed = [f"{wait.text}: {decision}" for wait, decision in self._overview.events[self._key].closed]
        return {
            "Inputs": [*self._event_inputs(), *self._account_inputs()],
            "Adjustments": list(self._adjustments()),
            "Published": [*self._published(), *closed],
        }

    def _event_inputs(self) -> Iterator[str]:
        for offset, event in self._matching(EVENT_LOG, Event, [self._key.event_id]):
            if event.key == self._key or (
                event.key.venue == self._key.venue and self._key.event_id in event.supersedes
            ):
                terms = ", ".join(f"{name} {value}" for name, value in event.action if value and name != "fair_values")
                what = "withdrawn" if event.withdrawn else f"effective {event.effective_date or 'to be announced'}"
                yield f"{EVENT_LOG} offset {offset}: {event.event_id} revision {event.revision}, {what}, {terms}"
        subjects = {subject for version in self._versions for subject in subjects_of(self._history.adjustment(version))}
        for offset, data in self._matching(PRICE_LOG, MarketData, [name.split(":", 1)[-1] for _, name in subjects]):
            if (fact := data.fact).subject in subjects:
                if isinstance(fact, Close):
                    what = f"{fact.isin} closed at {plain(fact.close)} {fact.currency} on {fact.market}"
                else:
                    what = f"{fact.product} has open interest {fact.open_interest}"
                yield f"{PRICE_LOG} offset {offset}: {fact.date}, {what}, revision {fact.revision}"

    def _account_inputs(self) -> Iterator[str]:
        schedules = [Schedule([self._history.adjustment(version)]) for version in self._versions]
        source = Partition(POSITIONS, self._number)
        for offset, position in self._of_account(source, Position):
            if any(outcome_of(schedule, position) for schedule in schedules):
                self._positions[offset] = position
                price = "no price" if position.settlement_price is None else f"price {plain(position.settlement_price)}"
                yield (
                    f"{source} offset {offset}: {position.business_date}, {position.long} long and {position.short} "
                    f"short of {position.key}, lot {plain(position.lot_size)}, {price}, revision {position.revision}"
                )
        source = Partition(ORDERS, self._number)
        for offset, order in self._of_account(source, Order):
            if any(cancellation_of(schedule, order) for schedule in schedules):
                yield f"{source} offset {offset}: {order.business_date}, order {order.order_id} in {order.product}"

    def _adjustments(self) -> Iterator[str]:
        for version in self._versions:
            adjustment = self._history.adjustment(version)
            yield f"step {version.step}, adjustments[0] offset {version.offset}: {_gist(adjustment)}"
            approval = self._overview.approval_of(self._key, version)
            yield from (
                f"  {text}"
                for text in (approval, adjustment.formula, *(f.message for f in adjustment.findings))
                if text
            )

    def _published(self) -> Iterator[str]:
        """Grouped by cause: the step and the input that each record cites."""
        said: list[tuple[int, str, int, str]] = []
        cash, seen = Counter[str](), set[str]()
        for place, new in self._results(ADJUSTED_POSITIONS, AdjustedPositionRecord):
            text = f"{new.long} long and {new.short} short of {new.key}, lot {plain(new.lot_size)}, on {new.underlying}"
            said.append((new.step, POSITIONS, new.source_offset, f"{place}: {'retracted ' * new.retracted}{text}"))
        for place, paid in self._results(PAYMENTS, PaymentRecord):
            if not paid.retracted or paid.payment_id in seen:  # Or else the payment that it reverses has aged out.
                cash[paid.currency] += to_units(paid.amount)
                seen.add(paid.payment_id)
            text = f"{paid.net_contracts} × {plain(paid.per_contract)} = {plain(paid.amount)} {paid.currency}"
            what = "reversal" if paid.retracted else paid.reason.replace("_", " ")
            said.append((paid.step, POSITIONS, paid.source_offset, f"{place}: {what}, {text}, value {paid.value_date}"))
        for place, order in self._results(CANCELLATIONS, CancellationRecord):
            text = order.warning if order.retracted else f"cancel after the close of {order.cancel_after}"
            said.append((order.step, ORDERS, order.source_offset, f"{place}: order {order.order_id}: {text}"))
        for place, held in self._results(EXCEPTIONS, ExceptionRecord):
            text = f"{'cleared' if held.retracted else held.severity} {held.code}: {held.message}"
            said.append((held.step, held.source_topic, held.source_offset, f"{place}: {text}"))
        cause = None
        for step, topic, offset, text in sorted(said, key=lambda line: line[:3]):
            if cause != (cause := (step, topic, offset)):
                yield f"step {step}, from {topic}[{self._number}] offset {offset}"
                yield from (f"  {line}" for line in (self._working(step, offset) if topic == POSITIONS else ()))
            yield f"  {text}"
        yield from self._waiting()
        if self._overview.may_have_aged_out(self._key):
            yield "some of this event's records may have aged out; `exdate status --all` still has its totals"
        yield from (f"net cash: {plain(from_units(units))} {currency}" for currency, units in sorted(cash.items()))

    def _working(self, step: int, offset: int) -> Iterator[str]:
        position = self._positions.get(offset)
        outcome = position and outcome_of(Schedule(self._history.released.on(position.business_date, step)), position)
        for event_id, rounding in outcome.working if outcome and position and (position.long or position.short) else ():
            yield step_text(rounding) + ("" if event_id == self._key.event_id else f" (for {event_id})")

    def _waiting(self) -> Iterator[str]:
        schedule = Schedule({a.key: a for day in self._days for a in self._history.on(day, LATEST)}.values())
        standing = {each.key: each for each in sorted(self._positions.values(), key=lambda each: each.revision)}
        outcomes = (outcome_of(schedule, each) for each in standing.values() if each.long or each.short)
        yield from sorted(
            {f"waiting: {finding.message}" for outcome in outcomes if outcome for finding in outcome.waits}
        )

    def _results(self, topic: str, model: type[M]) -> Iterator[tuple[str, M]]:
        partition = Partition(topic, self._number)
        for offset, record in self._of_account(partition, model):
            values = record.__dict__
            if venue_of(values["venue"]) == self._key.venue and self._key.event_id in values["event_id"].split("+"):
                yield f"{partition} offset {offset}", record

    def _of_account(self, partition: Partition, model: type[M]) -> Iterator[tuple[int, M]]:
        start, end = self._log.starts([partition])[partition], self._log.ends([partition])[partition]
        if (note := self._progress.notes.get(partition)) and note.format == FORMAT:
            firsts = [
                s.first_offset for s in map(self._overview.journals[partition].day, self._days) if s and s.end_offset
            ]
            start = max(start, min(firsts, default=self._progress.offsets[partition]))
        key = self._account.encode()
        for batch in scan(self._log, partition, start, end):
            places = compress(count(), map(eq, batch.keys, repeat(key)))
            yield from self._decoded(partition, model, [(batch.offsets[at], batch.values[at]) for at in places])

    def _matching(self, partition: Partition, model: type[M], names: list[str]) -> Iterator[tuple[int, M]]:
        needles = {name.encode() for name in names}
        for batch in scan_all(self._log, partition):
            rows = zip(batch.offsets, batch.values, strict=True)
            yield from self._decoded(
                partition, model, [(o, v) for o, v in rows if any(n in (v or b"") for n in needles)]
            )

    def _decoded(
        self, partition: Partition, model: type[M], rows: list[tuple[int, bytes | None]]
    ) -> Iterator[tuple[int, M]]:
        for offset, value in rows:
            try:
                yield offset, self._wire.decode(partition.topic, model, value)
            except InvalidRecord:
                continue


def _gist(adjustment: Adjustment) -> str:
    words = [f"revision {adjustment.revision}", adjustment.status.replace("_", " ")]
    if adjustment.last_cum_date:
        words.append(f"last cum day {adjustment.last_cum_date}")
    if adjustment.cum_price:
        words.append(f"cum price {plain(adjustment.cum_price)} {adjustment.cum_currency}")
    if adjustment.waits_for:
        words.append(f"waits for {adjustment.waits_for}")
    return ", ".join(words)
