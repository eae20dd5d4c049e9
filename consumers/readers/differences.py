"""What a ledger must book once, to move from the old topics' payments to a replay's."""

from collections import Counter
from collections.abc import Callable, Container
from datetime import date
from functools import partial
from typing import NamedTuple

from ...schemas.event import EventKey
from ...schemas.fields import venue_of
from ...schemas.memo import Memo
from ...schemas.outputs import PaymentTerms
from ...schemas.topics import PAYMENTS, POSITIONS, Partition
from ...schemas.wire import Wire
from ..log.entries import Entry, read_entries, read_tail
from ..log.history import History
from ..log.interface import Log, scan_all


class Unbooked(NamedTuple):
    payment_id: str
    event_id: str
    account: str
    currency: str
    units: int


def unbooked(old: Log, new: Log, wire: Wire, history: History, closed: Container[date]) -> list[Unbooked]:
    """The days that stay closed are left out: their payments stand as they were booked."""
    starts = old.starts(Partition(POSITIONS, number) for number in range(old.partition_count(POSITIONS)))

    def was_replayed(entry: Entry, terms: PaymentTerms) -> bool:
        version = history.released.version(EventKey(venue_of(terms.venue), terms.event_id), entry.step)
        # A reversal cites the step that undid the payment, which may be on another day or on none.
        if entry.retracted:
            return (entry.id, terms.event_id, entry.account, terms.currency) in booked
        is_retained = entry.source_offset >= starts[Partition(POSITIONS, entry.source_partition)]
        return is_retained and not (version and any(day in closed for day in version.days))

    booked: Counter[tuple[bytes, str, bytes, str]] = Counter()
    _add_up(old, wire, booked, was_replayed)
    owed: Counter[tuple[bytes, str, bytes, str]] = Counter()
    _add_up(new, wire, owed, lambda *_: True)
    owed.subtract(booked)
    return sorted(
        Unbooked(payment_id.decode(), event_id, account.decode(), currency, units)
        for (payment_id, event_id, account, currency), units in owed.items()
        if units
    )


def _add_up(
    log: Log, wire: Wire, sums: Counter[tuple[bytes, str, bytes, str]], counts: Callable[[Entry, PaymentTerms], bool]
) -> None:
    shared = Memo(partial(read_tail, PAYMENTS, PaymentTerms), 50_000)
    for number in range(log.partition_count(PAYMENTS)):
        for batch in scan_all(log, Partition(PAYMENTS, number)):
            for entry in read_entries(PAYMENTS, wire, batch.values):
                if isinstance(entry, Entry) and counts(entry, terms := shared[entry.tail]):
                    sums[entry.id, terms.event_id, entry.account, terms.currency] += entry.units
