"""Puts each account's head on a series' parts, to make finished output records."""

from collections.abc import Iterable, Mapping

from ..engine.outcome import record_id
from ..schemas.heads import long_bytes, offset_bytes, sized, small_longs
from ..schemas.memo import Memo
from ..schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, PAYMENTS
from ..schemas.wire import Wire
from .exceptions import ExceptionWriter
from .log import Outbox, Partition
from .parts import MAX_PARTS, NOTHING, DayParts, Parts, difference
from .sifter import Row, Terms
from .splitting import ONE_CONTRACT

_LENGTHS = [long_bytes(length) for length in range(400)]
"""An account takes at most 256 bytes."""
ALREADY_GONE = "the event no longer cancels this order, but the order may already be gone; check with the exchange"


class Stamper:
    """Writes the records of one transaction, all under one planning step."""

    def __init__(self, wire: Wire, source: Partition, step: int, outbox: Outbox | None = None) -> None:
        self.outbox = outbox or Outbox()
        self.exceptions = ExceptionWriter(self.outbox, wire, source, step)
        self.orders_uncancelled = 0
        self._headers = [wire.header(topic) for topic in (ADJUSTED_POSITIONS, PAYMENTS, CANCELLATIONS)]
        self._traces = [long_bytes(source.number) + long_bytes(step) + bytes([flag]) for flag in (False, True)]
        self._entry_ids = [b"%d.%%d.%d.%%s%s" % (source.number, step, mark) for mark in (b"", b".reversal")]

    def publish(self, rows: list[Row], day: DayParts) -> None:
        """For positions and orders that are seen for the first time."""
        self.write(rows, day, retracted=False, oversized=day)

    def change(self, old: Row, old_day: DayParts, new: Row, new_day: DayParts) -> None:
        """For one that is restated, or whose adjustment has changed. All the records cite the new row."""
        retract, publish = difference(
            old_day.sized_for(old[2], old[1]), old[1], new_day.sized_for(new[2], new[1]), new[1]
        )
        self.write([(*old[:3], new[3])], {old[2]: retract}, retracted=True)
        self.write([new], {new[2]: publish}, retracted=False)

    def write(
        self,
        rows: Iterable[Row],
        parts_of: Mapping[Terms, Parts],
        *,
        retracted: bool,
        oversized: DayParts | None = None,
    ) -> None:
        """This loop runs once for every affected position, so it names everything locally and calls little."""
        position_header, payment_header, _ = self._headers
        trace, entry_id, sign = self._traces[retracted], self._entry_ids[retracted], -1 if retracted else 1
        position_keys, positions = self.outbox.keys[ADJUSTED_POSITIONS], self.outbox.values[ADJUSTED_POSITIONS]
        payment_keys, payments = self.outbox.keys[PAYMENTS], self.outbox.values[PAYMENTS]
        join, lengths, small, parts_for = b"".join, _LENGTHS, small_longs.__getitem__, parts_of.__getitem__
        account: bytes
        for account, counts, terms, offset in rows:  # type: ignore[assignment]  # An order's pair is handled apart.
            parts = parts_for(terms)
            if not 0 < counts.largest <= parts.most_contracts:
                if oversized is None:
                    continue
                parts = oversized.sized_for(terms, counts)
            if parts.cancellations or parts.findings:
                self._write_rarer((account, counts, terms, offset), parts, retracted)
            cited, size = offset_bytes(offset), len(account)
            for id_end, tail, figures in parts.positions:
                both = counts.encoded if figures is None else join(map(long_bytes, figures(counts.long, counts.short)))
                id_size = lengths[size + len(id_end)]
                position_keys.append(account)
                positions.append(
                    join((position_header, cited, trace, lengths[size], account, id_size, account, id_end, both, tail))
                )
            for id_end, tail, figures in parts.payments:
                net, units = figures(counts.long, counts.short)  # type: ignore[misc]
                if net:
                    entry = entry_id % (offset, id_end[-8:])
                    amount = (sign * units).to_bytes(units.bit_length() // 8 + 1, signed=True)
                    # fmt: off
                    payments.append(join((
                        payment_header, cited, trace, lengths[len(entry)], entry, lengths[size], account,
                        lengths[size + len(id_end)], account, id_end, small(sign * net), lengths[len(amount)], amount,
                        tail,
                    )))
                    # fmt: on
                    payment_keys.append(account)

    def _write_rarer(self, row: Row, parts: Parts, retracted: bool) -> None:
        holder, _, _, offset = row
        if isinstance(holder, bytes):
            for suffix, finding in parts.findings:
                account = holder.decode()
                name = record_id(account, suffix)
                self.exceptions.write(name, finding, offset=offset, retracted=retracted, account=account)
            return
        key, order_id = holder
        for book_id, tail, _ in parts.cancellations:
            fields = ALREADY_GONE.encode() * retracted, key, b"/".join((key, order_id, book_id)), order_id
            head = self._headers[2] + offset_bytes(offset) + self._traces[retracted]
            self.outbox.add(CANCELLATIONS, key, head + b"".join(map(sized, fields)) + tail)
            self.orders_uncancelled += retracted


class Changes:
    """The difference between two sets of adjustments, worked out once for each series."""

    def __init__(self, old: DayParts, new: DayParts) -> None:
        self._old, self._new = old, new
        self._differences: Memo[Terms, tuple[Parts, Parts, int]] = Memo(self._difference, MAX_PARTS)

    def _difference(self, terms: Terms) -> tuple[Parts, Parts, int]:
        old, new = self._old[terms], self._new[terms]
        return *difference(old, ONE_CONTRACT, new, ONE_CONTRACT), min(old.most_contracts, new.most_contracts)

    def write(self, rows: list[Row], stamper: Stamper) -> None:
        found = {terms: self._differences[terms] for terms in {row[2] for row in rows}}
        usual = [row for row in rows if row[1].largest <= found[row[2]][2]]
        for side, retracted in ((0, True), (1, False)):
            parts: dict[Terms, Parts] = {terms: pair[side] for terms, pair in found.items()}  # type: ignore[misc]
            if any(part != NOTHING for part in parts.values()):
                stamper.write(usual, parts, retracted=retracted)
        for row in rows if len(usual) < len(rows) else ():
            if row[1].largest > found[row[2]][2]:
                stamper.change(row, self._old, row, self._new)
