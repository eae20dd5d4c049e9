"""Finds the records that bear on one account under one event."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import compress, count, repeat
from operator import eq
from typing import Any, Generic, NamedTuple

from ...engine.planning import subjects_of
from ...engine.schedule import Schedule, cancellation_of, outcome_of
from ...schemas.errors import InvalidRecord
from ...schemas.event import Event, EventKey, event_ids_in
from ...schemas.fields import M, venue_of
from ...schemas.market import MarketData
from ...schemas.outputs import AdjustedPositionRecord, CancellationRecord, ExceptionRecord, PaymentRecord, PaymentTerms
from ...schemas.position import Order, Position
from ...schemas.topics import (
    ADJUSTED_POSITIONS,
    CANCELLATIONS,
    EVENT_LOG,
    EXCEPTIONS,
    MODELS,
    ORDERS,
    PAYMENTS,
    POSITIONS,
    PRICE_LOG,
    Partition,
)
from ...schemas.wire import Wire
from ..log.entries import Entry, read_entries, read_tail
from ..log.interface import Batch, Log, scan, scan_all
from ..log.netting import Netting
from ..log.progress import Progress
from .status import Overview


class Found(NamedTuple, Generic[M]):
    """A record, and where it stands."""

    partition: Partition
    offset: int
    record: M
    value: bytes | None

    @property
    def place(self) -> str:
        return f"{self.partition} offset {self.offset}"


class Account:
    """Reads one account's records. They all lie in one partition of each topic."""

    def __init__(self, log: Log, wire: Wire, overview: Overview, name: str) -> None:
        self.log = log
        self.wire = wire
        self.overview = overview
        self.name = name
        self.progress = Progress.read(log, log.last_committed)
        self.number = self.progress.partitioning.partition_of(name.encode())
        self._results: dict[str, list[Found[Any]]] = {}

    def events(self) -> set[EventKey]:
        """Those that have given it a position, a payment, a cancellation or an exception."""
        topics = ADJUSTED_POSITIONS, PAYMENTS, CANCELLATIONS, EXCEPTIONS
        return {key for topic in topics for found in self.results(topic) for key in _events_of(found)}

    def results(self, topic: str) -> list[Found[Any]]:
        """All that an output topic has for it."""
        if topic not in self._results:
            self._results[topic] = list(self.records(topic, MODELS[topic], 0))
        return self._results[topic]

    def records(self, topic: str, model: type[M], first_offset: int) -> Iterator[Found[M]]:
        partition = Partition(topic, self.number)
        key = self.name.encode()
        start = max(first_offset, self.log.starts([partition])[partition])
        for batch in scan(self.log, partition, start, self.log.ends([partition])[partition]):
            places = compress(count(), map(eq, batch.keys, repeat(key)))  # A loop in C, over the whole partition.
            yield from _decoded(self.wire, partition, model, batch.at(list(places)))


class AccountRecords:
    """The inputs and results of one account that one event has touched, in any of its versions."""

    def __init__(self, account: Account, key: EventKey) -> None:
        self.account = account
        self.key = key
        history = account.overview.history
        self.adjustments = [history.adjustment(version) for version in history.versions[key]]
        self.days = {day for version in history.versions[key] for day in version.days}
        self._schedules = [Schedule([adjustment]) for adjustment in self.adjustments]
        self.adjusted: list[Found[AdjustedPositionRecord]] = self._results(ADJUSTED_POSITIONS)
        self.payments: list[Found[PaymentRecord]] = self._results(PAYMENTS)
        self.cancellations: list[Found[CancellationRecord]] = self._results(CANCELLATIONS)
        self.exceptions: list[Found[ExceptionRecord]] = self._results(EXCEPTIONS)

    def texts(self) -> Iterator[Found[Event]]:
        """Each text of the event, and of any that supersedes it."""
        for found in self._naming(EVENT_LOG, Event, [self.key.event_id]):
            event = found.record
            if event.key.venue == self.key.venue and self.key.event_id in (event.event_id, *event.supersedes):
                yield found

    def prices(self) -> Iterator[Found[MarketData]]:
        subjects = {subject for adjustment in self.adjustments for subject in subjects_of(adjustment)}
        isins_and_products = [name.split(":", 1)[-1] for _, name in subjects]
        found = self._naming(PRICE_LOG, MarketData, isins_and_products)
        return (each for each in found if each.record.fact.subject in subjects)

    @cached_property
    def positions(self) -> list[Found[Position]]:
        found = self._inputs(POSITIONS, Position)
        return [each for each in found if any(outcome_of(schedule, each.record) for schedule in self._schedules)]

    def standing_positions(self) -> list[Position]:
        """The last word on each position, if that leaves it open."""
        in_order = sorted((each.record for each in self.positions), key=lambda position: position.revision)
        latest = {position.key: position for position in in_order}
        return [position for _, position in sorted(latest.items()) if position.long or position.short]

    def orders(self) -> list[Found[Order]]:
        found = self._inputs(ORDERS, Order)
        return [each for each in found if any(cancellation_of(schedule, each.record) for schedule in self._schedules)]

    def net_cash(self) -> Counter[str]:
        """In units, by currency."""
        partition = Partition(PAYMENTS, self.account.number)
        entries = read_entries(PAYMENTS, self.account.wire, [payment.value for payment in self.payments])
        netting = Netting(PAYMENTS, has_aged=bool(self.account.log.starts([partition])[partition]))
        cash = Counter({payment.record.currency: 0 for payment in self.payments})
        for entry in netting.add(each for each in entries if isinstance(each, Entry)).standing():
            cash[read_tail(PAYMENTS, PaymentTerms, entry.tail).currency] += entry.units
        return cash

    def _results(self, topic: str) -> list[Found[Any]]:
        return [found for found in self.account.results(topic) if self.key in _events_of(found)]

    def _inputs(self, topic: str, model: type[M]) -> Iterator[Found[M]]:
        """The journal says where the event's days begin."""
        partition = Partition(topic, self.account.number)
        progress = self.account.progress
        note = progress.notes.get(partition)
        if not (note and note.has_journal):
            return self.account.records(topic, model, 0)
        states = (self.account.overview.journals[partition].day(day) for day in self.days)
        firsts = [state.first_offset for state in states if state and state.end_offset]
        return self.account.records(topic, model, min(firsts, default=progress.offsets[partition]))

    def _naming(self, partition: Partition, model: type[M], names: list[str]) -> Iterator[Found[M]]:
        """The records whose bytes hold one of the names."""
        needles = {name.encode() for name in names}
        for batch in scan_all(self.account.log, partition):
            naming = batch.where(lambda record: any(needle in (record.value or b"") for needle in needles))
            yield from _decoded(self.account.wire, partition, model, naming)


def _events_of(found: Found[Any]) -> list[EventKey]:
    return [EventKey(venue_of(found.record.venue), name) for name in event_ids_in(found.record.event_id)]


def _decoded(wire: Wire, partition: Partition, model: type[M], batch: Batch) -> Iterator[Found[M]]:
    for offset, _, value in batch.records():
        try:
            yield Found(partition, offset, wire.decode(partition.topic, model, value), value)
        except InvalidRecord:
            continue
