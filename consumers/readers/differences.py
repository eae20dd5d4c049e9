"""What a ledger must book once, to move from the old topics' payments to a replay's."""

from collections import Counter
from collections.abc import Callable, Container, Iterator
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
from ..log.netting import Netting


class Unbooked(NamedTuple):
    """An amount to book, in units."""

    payment_id: str
    event_id: str
    account: str
    currency: str
    units: int


def unbooked(old: Log, new: Log, wire: Wire, history: History, closed: Container[date]) -> list[Unbooked]:
    """What the new topics pay, less what a ledger has booked from the old.

    A ledger has booked every entry that it could read: a reversal too, even if the broker lost its payment. The days
    that stay closed are left out, since their payments stand as they were booked.
    """
    starts = old.starts(Partition(POSITIONS, number) for number in range(old.partition_count(POSITIONS)))

    def was_replayed(entry: Entry, terms: PaymentTerms) -> bool:
        is_retained = entry.source_offset >= starts[Partition(POSITIONS, entry.source_partition)]
        return is_retained and not any(day in closed for day in _days_paid_for(history, terms))

    owed = _sums(new, wire, lambda *_: True)
    owed.subtract(_sums(old, wire, was_replayed))
    return sorted(Unbooked(*payment, units) for payment, units in owed.items() if units)


def _days_paid_for(history: History, terms: PaymentTerms) -> Iterator[date]:
    """A reversal may cite a step in which its event has moved or gone, so the value date says which day it is of."""
    for version in history.released.versions.get(EventKey(venue_of(terms.venue), terms.event_id), ()):
        if history.adjustment(version).effective_date == terms.value_date:
            yield from version.days


def _sums(log: Log, wire: Wire, counts: Callable[[Entry, PaymentTerms], bool]) -> Counter[tuple[str, str, str, str]]:
    terms_in = Memo(partial(read_tail, PAYMENTS, PaymentTerms), 200_000)
    sums: Counter[tuple[str, str, str, str]] = Counter()
    for number in range(log.partition_count(PAYMENTS)):
        # Results outlive their inputs, so a day that is replayed has lost no payment to retention.
        netting = Netting(PAYMENTS, has_aged=False)
        for batch in scan_all(log, Partition(PAYMENTS, number)):
            netting.add(each for each in read_entries(PAYMENTS, wire, batch.values) if isinstance(each, Entry))
        for entry in netting.standing():
            terms = terms_in[entry.tail]
            if counts(entry, terms):
                sums[entry.id.decode(), terms.event_id, entry.account.decode(), terms.currency] += entry.units
    return sums
