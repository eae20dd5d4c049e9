"""Follows published records in log order, as a downstream reader would, and reports what does not add up."""

from collections.abc import Callable, Mapping
from datetime import date

from ...schemas.errors import InvalidRecord
from ...schemas.fields import from_units, plain
from ...schemas.outputs import AdjustedSeries, CancellationTerms, PaymentTerms
from ...schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, PAYMENTS, Partition
from ..log.entries import Entry, read_tail
from .report import AuditReport, Difference, Kind


def content(entry: Entry | None) -> Entry | None:
    """What a record says, less where it came from."""
    if entry is None:
        return None
    return entry._replace(source_offset=0, source_partition=0, step=0, retracted=False, entry_id=b"", warning=b"")


def described(topic: str, entry: Entry) -> tuple[str, date | None, str]:
    """A record's event, its effective date, and its figures in words."""
    try:
        if topic == ADJUSTED_POSITIONS:
            new = read_tail(topic, AdjustedSeries, entry.tail)
            price = new.settlement_price and plain(new.settlement_price)
            gist = f"{entry.long} long and {entry.short} short of {new.key}, lot {plain(new.lot_size)}, price {price}"
            return new.event_id, new.business_date, gist
        if topic == PAYMENTS:
            terms = read_tail(topic, PaymentTerms, entry.tail)
            series = " ".join(map(str, filter(None, (terms.product, terms.kind, terms.expiry, terms.strike))))
            amount = f"{plain(from_units(entry.units))} {terms.currency}"
            gist = f"{amount} ({entry.net_contracts} × {plain(terms.per_contract)}) on {series}"
            return terms.event_id, terms.value_date, gist
        if topic == CANCELLATIONS:
            book = read_tail(topic, CancellationTerms, entry.tail)
            order_id = entry.order_id.decode(errors="replace")
            return book.event_id, book.resubmit_from, f"the cancellation of order {order_id!r} in {book.product}"
    except InvalidRecord as cause:
        return "", None, f"a record with invalid terms ({cause})"
    return entry.event_id, None, f"the exception {entry.code!r}"


class Ledger:
    """Checks the records of one output partition, or of some of its accounts."""

    def __init__(
        self, partition: Partition, report: AuditReport, *, truncated: bool = False, generation: str = ""
    ) -> None:
        self._generation = generation
        self._partition = partition
        self._report = report
        self._truncated = truncated
        self._latest: dict[bytes, tuple[int, Entry]] = {}
        self._faulty: set[bytes] = set()

    def post(self, offset: int, entry: Entry, at_the_time: Callable[[], Entry | None] | None) -> None:
        """Takes the next record. `at_the_time` gives what the engine makes of the cited input under the cited step."""
        _, previous = self._latest.get(entry.id, (0, None))
        standing = previous if previous and not previous.retracted else None
        is_payment = self._partition.topic == PAYMENTS
        if previous and _order(entry) <= _order(previous) and _is_repeat(entry, previous):
            self.note("duplicate", offset, entry, "was already published")
            return
        if entry.retracted and previous is None and self._truncated:
            pass  # What it takes back has aged out.
        elif entry.retracted and standing is None:
            self.note("extra", offset, entry, "takes back a record that does not stand")
        elif entry.retracted:
            self._check_retraction(offset, entry, standing, at_the_time)
        elif at_the_time and (right := at_the_time()) != entry:
            cited = f"input offset {entry.source_offset} under step {entry.step}"
            gives = described(self._partition.topic, right)[2] if right else "nothing of the kind"
            self.note("wrong" if right else "extra", offset, entry, f"cites {cited}, which gives {gives}")
            if standing:
                return
            self._faulty.add(entry.id)
        elif standing and is_payment:
            self.note("duplicate", offset, entry, "is paid again with no reversal in between")
            return
        self._latest[entry.id] = offset, entry

    def settle(self, expected: Mapping[bytes, Entry]) -> None:
        """Compares what stands with what the latest inputs give."""
        standing = {name: (offset, entry) for name, (offset, entry) in self._latest.items() if not entry.retracted}
        for name, right in expected.items():
            if name not in standing:
                self.note("missing", None, right, f"should follow from input offset {right.source_offset}")
                continue
            offset, entry = standing[name]
            if content(entry) != content(right) and name not in self._faulty:
                gist = described(self._partition.topic, right)[2]
                self.note("wrong", offset, entry, f"still stands, but the latest inputs give {gist}")
        for name in standing.keys() - expected.keys() - self._faulty:
            self.note("extra", *standing[name], "still stands, but the latest inputs give no such record")

    def note(self, kind: Kind, offset: int | None, entry: Entry, fault: str) -> None:
        event_id, effective_date, gist = described(self._partition.topic, entry)
        account = entry.account.decode(errors="replace")
        self._report.add(
            Difference(kind, *self._partition, offset, event_id, account, f"{gist} {fault}"), effective_date
        )

    def _check_retraction(
        self, offset: int, entry: Entry, standing: Entry | None, at_the_time: Callable[[], Entry | None] | None
    ) -> None:
        undone = entry
        if self._partition.topic == PAYMENTS:
            undone = entry._replace(net_contracts=-entry.net_contracts, units=-entry.units)
        if content(undone) != content(standing):
            self.note("wrong", offset, entry, "does not match the record that it takes back")
        elif entry.source_partition != self._partition.number:
            self.note("wrong", offset, entry, f"cites input partition {entry.source_partition}")
        elif self._partition.topic == PAYMENTS and entry.entry_id != _reversal_id(entry, self._generation):
            self.note("wrong", offset, entry, "is a reversal with an entry id that is not its own")
        elif at_the_time and content(at_the_time()) == content(standing):
            self.note("wrong", offset, entry, "takes back a record that the cited input still gives")


def _reversal_id(entry: Entry, generation: str) -> bytes:
    """A reader books each entry id once, so it would drop a reversal that had another record's."""
    own = b"%d.%d.%d.%s.reversal" % (entry.source_partition, entry.source_offset, entry.step, entry.id[-8:])
    return b"%s.%s" % (generation.encode(), own) if generation else own


def _order(entry: Entry) -> tuple[int, int, bool]:
    """Each record of one id cites a later step or a later input than the last. A reversal precedes its reissue."""
    return entry.step, entry.source_offset, not entry.retracted


def _is_repeat(entry: Entry, previous: Entry) -> bool:
    """A record that shares the last one's citation but not its figures is no copy of it: it is wrong."""
    return _order(entry) < _order(previous) or content(entry) == content(previous)
