"""One account's story under one event: the inputs, the working, and everything that was published."""

from collections import Counter
from collections.abc import Iterator
from itertools import compress, count, groupby, repeat
from operator import eq
from typing import Generic, NamedTuple

from ...engine.planning import subjects_of
from ...engine.schedule import Schedule, cancellation_of, outcome_of
from ...engine.working import step_text
from ...schemas.adjustment import Adjustment
from ...schemas.errors import InvalidRecord, quoted
from ...schemas.event import Event, EventKey, event_ids_in
from ...schemas.fields import M, from_units, plain, venue_of
from ...schemas.market import Close, MarketData
from ...schemas.outputs import AdjustedPositionRecord, CancellationRecord, ExceptionRecord, PaymentRecord, PaymentTerms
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
from ..log.entries import Entry, read_entries, read_tail
from ..log.history import LATEST
from ..log.interface import Batch, Log, scan, scan_all
from ..log.netting import Netting
from ..log.progress import Progress
from .status import Overview


def explain(log: Log, wire: Wire, account: str, event_id: str) -> Iterator[str]:
    """The story as lines of text, for each venue's event with this id."""
    overview = Overview(log, wire)
    overview.follow()
    for event in overview.named(event_id):
        yield f"Account {quoted(account)}, event {event.key.event_id} on {event.key.venue}"
        for title, lines in Story(log, wire, overview, account, event.key).chapters().items():
            yield ""
            yield title
            yield from (f"  {line}" for line in lines or ["nothing"])


class _Found(NamedTuple, Generic[M]):
    """A record, and where it stands."""

    partition: Partition
    offset: int
    record: M
    value: bytes | None

    @property
    def place(self) -> str:
        return f"{self.partition} offset {self.offset}"


class _Cause(NamedTuple):
    """The step and the input that a published record cites."""

    step: int
    topic: str
    offset: int


class Story:
    """Reads what the topics have on one account and one event."""

    def __init__(self, log: Log, wire: Wire, overview: Overview, account: str, key: EventKey) -> None:
        self._log = log
        self._wire = wire
        self._overview = overview
        self._history = overview.history
        self._account = account
        self._key = key
        self._versions = overview.history.versions[key]
        self._progress = Progress.read(log, log.last_committed)
        self._days = {day for version in self._versions for day in version.days}
        self._number = self._progress.partitioning.partition_of(account.encode())
        self._positions: dict[int, Position] = {}
        """The account's that the event has touched, by offset."""

    def chapters(self) -> dict[str, list[str]]:
        return {
            "Inputs": [*self._events(), *self._prices(), *self._account_inputs()],
            "Adjustments": list(self._adjustments()),
            "Published": [*self._published(), *self._overview.events[self._key].acknowledged],
        }

    def _events(self) -> Iterator[str]:
        for found in self._naming(EVENT_LOG, Event, [self._key.event_id]):
            event = found.record
            if event.key.venue == self._key.venue and self._key.event_id in (event.event_id, *event.supersedes):
                terms = ", ".join(f"{name} {value}" for name, value in event.action if value and name != "fair_values")
                what = "withdrawn" if event.withdrawn else f"effective {event.effective_date or 'to be announced'}"
                yield f"{found.place}: {event.event_id} revision {event.revision}, {what}, {terms}"

    def _prices(self) -> Iterator[str]:
        subjects = {subject for version in self._versions for subject in subjects_of(self._history.adjustment(version))}
        isins_and_products = [name.split(":", 1)[-1] for _, name in subjects]
        for found in self._naming(PRICE_LOG, MarketData, isins_and_products):
            fact = found.record.fact
            if fact.subject not in subjects:
                continue
            if isinstance(fact, Close):
                what = f"{fact.isin} closed at {plain(fact.close)} {fact.currency} on {fact.market}"
            else:
                what = f"{fact.product} has open interest {fact.open_interest}"
            yield f"{found.place}: {fact.date}, {what}, revision {fact.revision}"

    def _account_inputs(self) -> Iterator[str]:
        schedules = [Schedule([self._history.adjustment(version)]) for version in self._versions]
        for held in self._of_account(POSITIONS, Position):
            position = held.record
            if any(outcome_of(schedule, position) for schedule in schedules):
                self._positions[held.offset] = position
                price = "no price" if position.settlement_price is None else f"price {plain(position.settlement_price)}"
                yield (
                    f"{held.place}: {position.business_date}, {position.long} long and {position.short} "
                    f"short of {position.key}, lot {plain(position.lot_size)}, {price}, revision {position.revision}"
                )
        for placed in self._of_account(ORDERS, Order):
            order = placed.record
            if any(cancellation_of(schedule, order) for schedule in schedules):
                yield f"{placed.place}: {order.business_date}, order {order.order_id} in {order.product}"

    def _adjustments(self) -> Iterator[str]:
        for version in self._versions:
            adjustment = self._history.adjustment(version)
            yield f"step {version.step}, adjustments[0] offset {version.offset}: {_in_a_line(adjustment)}"
            details = [self._overview.approval_of(self._key, version), adjustment.formula]
            details += [finding.message for finding in adjustment.findings]
            yield from (f"  {text}" for text in details if text)

    def _published(self) -> Iterator[str]:
        payments = list(self._results(PAYMENTS, PaymentRecord))
        lines = sorted(self._result_lines(payments), key=lambda line: line[0])
        for cause, of_cause in groupby(lines, key=lambda line: line[0]):
            yield f"step {cause.step}, from {cause.topic}[{self._number}] offset {cause.offset}"
            yield from (f"  {line}" for line in self._working(cause))
            yield from (f"  {text}" for _, text in of_cause)
        yield from self._waiting()
        if self._overview.may_have_aged_out(self._key):
            yield "some of this event's records may have aged out; `exdate status --all` still has its totals"
        for currency, units in sorted(self._net_cash(payments).items()):
            yield f"net cash: {plain(from_units(units))} {currency}"

    def _result_lines(self, payments: list[_Found[PaymentRecord]]) -> Iterator[tuple[_Cause, str]]:
        for adjusted in self._results(ADJUSTED_POSITIONS, AdjustedPositionRecord):
            new = adjusted.record
            text = f"{new.long} long and {new.short} short of {new.key}, lot {plain(new.lot_size)}, on {new.underlying}"
            what = "retracted " if new.retracted else ""
            yield _Cause(new.step, POSITIONS, new.source_offset), f"{adjusted.place}: {what}{text}"
        for payment in payments:
            paid = payment.record
            what = "reversal" if paid.retracted else paid.reason.replace("_", " ")
            sum_paid = f"{paid.net_contracts} × {plain(paid.per_contract)} = {plain(paid.amount)} {paid.currency}"
            text = f"{what}, {sum_paid}, value {paid.value_date}"
            yield _Cause(paid.step, POSITIONS, paid.source_offset), f"{payment.place}: {text}"
        for cancelled in self._results(CANCELLATIONS, CancellationRecord):
            order = cancelled.record
            text = order.warning if order.retracted else f"cancel after the close of {order.cancel_after}"
            yield _Cause(order.step, ORDERS, order.source_offset), f"{cancelled.place}: order {order.order_id}: {text}"
        for raised in self._results(EXCEPTIONS, ExceptionRecord):
            held = raised.record
            text = f"{'cleared' if held.retracted else held.severity} {held.code}: {held.message}"
            yield _Cause(held.step, held.source_topic, held.source_offset), f"{raised.place}: {text}"

    def _net_cash(self, payments: list[_Found[PaymentRecord]]) -> Counter[str]:
        partition = Partition(PAYMENTS, self._number)
        entries = read_entries(PAYMENTS, self._wire, [payment.value for payment in payments])
        netting = Netting(PAYMENTS, has_aged=bool(self._log.starts([partition])[partition]))
        cash = Counter({payment.record.currency: 0 for payment in payments})
        for entry in netting.add(each for each in entries if isinstance(each, Entry)).standing():
            cash[read_tail(PAYMENTS, PaymentTerms, entry.tail).currency] += entry.units
        return cash

    def _working(self, cause: _Cause) -> Iterator[str]:
        position = self._positions.get(cause.offset) if cause.topic == POSITIONS else None
        if position is None or not (position.long or position.short):
            return
        outcome = outcome_of(Schedule(self._history.released.on(position.business_date, cause.step)), position)
        if outcome is None:
            return
        for event_id, rounding in outcome.working:
            yield step_text(rounding) + ("" if event_id == self._key.event_id else f" (for {event_id})")

    def _waiting(self) -> list[str]:
        latest = {each.key: each for day in self._days for each in self._history.on(day, LATEST)}
        schedule = Schedule(latest.values())
        standing = {each.key: each for each in sorted(self._positions.values(), key=lambda each: each.revision)}
        outcomes = (outcome_of(schedule, each) for each in standing.values() if each.long or each.short)
        return sorted({f"waiting: {finding.message}" for outcome in outcomes if outcome for finding in outcome.waits})

    def _results(self, topic: str, model: type[M]) -> Iterator[_Found[M]]:
        for found in self._of_account(topic, model):
            values = found.record.__dict__
            if venue_of(values["venue"]) == self._key.venue and self._key.event_id in event_ids_in(values["event_id"]):
                yield found

    def _of_account(self, topic: str, model: type[M]) -> Iterator[_Found[M]]:
        partition = Partition(topic, self._number)
        key = self._account.encode()
        for batch in scan(self._log, partition, self._first_offset(partition), self._log.ends([partition])[partition]):
            places = compress(count(), map(eq, batch.keys, repeat(key)))  # A loop in C, over the whole partition.
            yield from self._decoded(partition, model, batch.at(list(places)))

    def _first_offset(self, partition: Partition) -> int:
        """For an input topic, the journal says where the event's days begin."""
        start = self._log.starts([partition])[partition]
        note = self._progress.notes.get(partition)
        if not (note and note.has_journal):
            return start
        states = (self._overview.journals[partition].day(day) for day in self._days)
        firsts = [state.first_offset for state in states if state and state.end_offset]
        return max(start, min(firsts, default=self._progress.offsets[partition]))

    def _naming(self, partition: Partition, model: type[M], names: list[str]) -> Iterator[_Found[M]]:
        """The records whose bytes hold one of the names."""
        needles = {name.encode() for name in names}
        for batch in scan_all(self._log, partition):
            naming = batch.where(lambda record: any(needle in (record.value or b"") for needle in needles))
            yield from self._decoded(partition, model, naming)

    def _decoded(self, partition: Partition, model: type[M], batch: Batch) -> Iterator[_Found[M]]:
        for offset, _, value in batch.records():
            try:
                yield _Found(partition, offset, self._wire.decode(partition.topic, model, value), value)
            except InvalidRecord:
                continue


def _in_a_line(adjustment: Adjustment) -> str:
    words = [f"revision {adjustment.revision}", adjustment.status.replace("_", " ")]
    if adjustment.last_cum_date:
        words.append(f"last cum day {adjustment.last_cum_date}")
    if adjustment.cum_price:
        words.append(f"cum price {plain(adjustment.cum_price)} {adjustment.cum_currency}")
    if adjustment.waits_for:
        words.append(f"waits for {adjustment.waits_for}")
    return ", ".join(words)
