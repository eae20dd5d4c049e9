"""What a downstream reader must take in once, to move from the old topics to a replay's."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping
from datetime import date
from functools import partial
from typing import Any, NamedTuple

from ...schemas.event import EventKey, event_ids_in
from ...schemas.fields import venue_of
from ...schemas.memo import Memo
from ...schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, ORDERS, PAYMENTS, POSITIONS, Partition
from ...schemas.wire import Wire
from ..log.entries import SHARED_TERMS, Entry, read_entries, read_tail
from ..log.history import History
from ..log.interface import Log, scan_all
from ..log.netting import Netting

_SOURCES = {PAYMENTS: POSITIONS, ADJUSTED_POSITIONS: POSITIONS, CANCELLATIONS: ORDERS}
_EFFECTIVE_DATES = {PAYMENTS: "value_date", ADJUSTED_POSITIONS: "business_date", CANCELLATIONS: "resubmit_from"}


class Unbooked(NamedTuple):
    """An amount to book, in units."""

    payment_id: str
    event_id: str
    account: str
    currency: str
    units: int


class Differences:
    """Sets the new topics beside the old. Days that stay closed are left out, since their results stand as they are."""

    def __init__(self, old: Log, new: Log, wire: Wire, history: History, closed: Mapping[str, Container[date]]) -> None:
        """`closed` gives those days for the positions and for the orders."""
        self._old = old
        self._new = new
        self._wire = wire
        self._history = history
        self._closed = closed
        inputs = (Partition(topic, n) for topic in (POSITIONS, ORDERS) for n in range(old.partition_count(topic)))
        self._starts = old.starts(inputs)
        self._terms: dict[str, Memo[bytes, Any]] = {
            topic: Memo(partial(read_tail, topic, model), 200_000) for topic, model in SHARED_TERMS.items()
        }

    def payments(self) -> list[Unbooked]:
        """What the new topics pay, less what a ledger has booked: a reversal too, even if its payment was lost."""
        owed: Counter[tuple[str, str, str, str]] = Counter()
        for sign, entries in ((1, self._standing(self._new, PAYMENTS)), (-1, self._replayed(PAYMENTS))):
            for entry in entries:
                terms = self._terms[PAYMENTS][entry.tail]
                owed[entry.id.decode(), terms.event_id, entry.account.decode(), terms.currency] += sign * entry.units
        return sorted(Unbooked(*payment, units) for payment, units in owed.items() if units)

    def records(self, topic: str) -> list[dict[str, Any]]:
        """The fields of each position or cancellation that a reader lacks, or holds and must retract."""
        held = {entry.id: entry for entry in self._replayed(topic)}
        lacking = []
        for entry in self._standing(self._new, topic):
            old = held.pop(entry.id, None)
            if old is None or (old.tail, old.long, old.short) != (entry.tail, entry.long, entry.short):
                lacking.append(entry)
        retractions = [entry._replace(retracted=True) for entry in held.values()]
        return [self._fields(topic, entry) for entry in sorted(lacking + retractions, key=lambda entry: entry.id)]

    def _fields(self, topic: str, entry: Entry) -> dict[str, Any]:
        own: dict[str, Any] = {"position_id": entry.id.decode(), "long": entry.long, "short": entry.short}
        if topic == CANCELLATIONS:
            own = {"cancellation_id": entry.id.decode(), "order_id": entry.order_id.decode()}
        return {
            "retracted": entry.retracted,
            "account": entry.account.decode(),
            **own,
            **vars(self._terms[topic][entry.tail]),
        }

    def _replayed(self, topic: str) -> Iterator[Entry]:
        source = _SOURCES[topic]
        for entry in self._standing(self._old, topic):
            is_retained = entry.source_offset >= self._starts[Partition(source, entry.source_partition)]
            if is_retained and not any(day in self._closed[source] for day in self._days_of(topic, entry)):
                yield entry

    def _days_of(self, topic: str, entry: Entry) -> Iterator[date]:
        """A reversal may cite a step in which its event has moved or gone, so its own date says which day it is of."""
        terms = self._terms[topic][entry.tail]
        event = EventKey(venue_of(terms.venue), event_ids_in(terms.event_id)[0])
        for version in self._history.versions.get(event, ()):
            if self._history.adjustment(version).effective_date == getattr(terms, _EFFECTIVE_DATES[topic]):
                yield from version.days

    def _standing(self, log: Log, topic: str) -> Iterator[Entry]:
        for number in range(log.partition_count(topic)):
            # Results outlive their inputs, so a day that is replayed has lost none of them to retention.
            netting = Netting(topic, has_aged=False)
            for batch in scan_all(log, Partition(topic, number)):
                netting.add(each for each in read_entries(topic, self._wire, batch.values) if isinstance(each, Entry))
            yield from netting.standing()
