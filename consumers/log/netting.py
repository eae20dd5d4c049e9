"""What stands on a result topic, once corrections are taken into account."""

from collections.abc import Iterable, Iterator

from ...schemas.topics import PAYMENTS
from .entries import Entry


class Netting:
    """Nets one partition's records, which are added in log order, as a downstream reader must.

    Of positions and cancellations, the latest with each id stands, unless it is a retraction. Payments are added up as
    a ledger adds them, so that neither a duplicate nor a reversal of a lost payment can hide.
    """

    def __init__(self, topic: str, *, has_aged: bool) -> None:
        """If the partition `has_aged`, a reversal that comes before any payment is taken to undo one that has gone."""
        self._is_payments = topic == PAYMENTS
        self._has_aged = has_aged
        self._latest: dict[bytes, Entry] = {}
        self._sums: dict[tuple[bytes, bytes], Entry] = {}

    def add(self, entries: Iterable[Entry]) -> "Netting":
        for entry in entries:
            if self._is_payments:
                self._add_payment(entry)
            else:
                self._latest[entry.id] = entry
        return self

    def standing(self) -> Iterator[Entry]:
        """The records that stand. A payment is its last entry, with the sums of all that have its id and its terms."""
        yield from (entry for entry in self._latest.values() if not entry.retracted)
        yield from (entry for entry in self._sums.values() if entry.units)

    def _add_payment(self, entry: Entry) -> None:
        key = entry.id, entry.tail
        so_far = self._sums.get(key)
        if so_far:
            net_contracts = so_far.net_contracts + entry.net_contracts
            self._sums[key] = entry._replace(net_contracts=net_contracts, units=so_far.units + entry.units)
        elif not (entry.retracted and self._has_aged):
            self._sums[key] = entry
