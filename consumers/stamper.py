"""Puts each account's head on a series' parts, to make finished output records."""

from collections.abc import Iterable
from functools import partial
from itertools import chain, groupby
from operator import itemgetter
from typing import Any

from ..engine.outcome import record_id
from ..schemas.heads import long_bytes, offset_bytes, sized, small_longs
from ..schemas.memo import Memo
from ..schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, PAYMENTS
from ..schemas.wire import Wire
from .book import by_series
from .exceptions import ExceptionWriter
from .log import Outbox, Partition
from .parts import MAX_PARTS, DayParts, Parts, difference
from .sifter import Row, Terms
from .splitting import ONE_CONTRACT

_HOLDER, _TERMS = itemgetter(0), itemgetter(2)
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
        self._entry_ids = [b"%d.%%%%d.%d.%%s%s" % (source.number, step, mark) for mark in (b"", b".reversal")]

    def publish(self, rows: Iterable[Row], day: DayParts) -> None:
        """For positions and orders that are seen for the first time. It is quickest if a series' rows are together."""
        for terms, run in groupby(rows, _TERMS):
            parts, some = day[terms], list(run)
            sizes = [row[1].largest for row in some]
            if min(sizes) > 0 and max(sizes) <= parts.most_contracts:
                self.write(some, parts, retracted=False)
            else:
                for row in some:
                    self.write([row], day.sized_for(terms, row[1]), retracted=False)

    def change(self, old: Row, old_day: DayParts, new: Row, new_day: DayParts) -> None:
        """For one that is restated, or whose adjustment has changed. All the records cite the new row."""
        before, after = old_day.sized_for(old[2], old[1]), new_day.sized_for(new[2], new[1])
        retract, publish = difference(before, old[1], after, new[1])
        self.write([(*old[:3], new[3])], retract, retracted=True)
        self.write([new], publish, retracted=False)

    def write(self, rows: list[Row], parts: Parts, *, retracted: bool) -> None:
        """For open positions or orders that all have these parts."""
        if parts.cancellations or parts.findings:
            for row in rows:
                self._write_rarer(row, parts, retracted)
        if parts.positions or parts.payments:
            self._write_figures(rows, parts, retracted)

    def _write_figures(self, rows: list[Any], parts: Parts, retracted: bool) -> None:
        """Its loops run once for every affected position, so they name everything locally and call little."""
        position_header, payment_header, _ = self._headers
        trace, sign = self._traces[retracted], -1 if retracted else 1
        join, lengths, small = b"".join, _LENGTHS, small_longs.__getitem__
        heads = [(account, len(account), counts, offset, offset_bytes(offset)) for account, counts, _, offset in rows]
        for id_end, tail, figures in parts.positions:
            extra, add = len(id_end), self.outbox.values[ADJUSTED_POSITIONS].append
            self.outbox.keys[ADJUSTED_POSITIONS] += map(_HOLDER, rows)
            for account, size, counts, _, cited in heads:
                both = counts.encoded if figures is None else join(map(long_bytes, figures(counts.long, counts.short)))
                id_size = lengths[size + extra]
                add(join((position_header, cited, trace, lengths[size], account, id_size, account, id_end, both, tail)))
        for id_end, tail, figures in parts.payments:
            assert figures is not None
            extra, entry_id = len(id_end), self._entry_ids[retracted] % id_end[-8:]
            add, add_key = self.outbox.values[PAYMENTS].append, self.outbox.keys[PAYMENTS].append
            for account, size, counts, offset, cited in heads:
                net, units = figures(counts.long, counts.short)
                if net:
                    entry = entry_id % offset
                    amount = (sign * units).to_bytes(units.bit_length() // 8 + 1, signed=True)
                    # fmt: off
                    add(join((
                        payment_header, cited, trace, lengths[len(entry)], entry, lengths[size], account,
                        lengths[size + extra], account, id_end, small(sign * net), lengths[len(amount)], amount, tail,
                    )))
                    # fmt: on
                    add_key(account)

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


def _difference(old_day: DayParts, new_day: DayParts, terms: Terms) -> tuple[Parts, Parts, int]:
    old, new = old_day[terms], new_day[terms]
    return *difference(old, ONE_CONTRACT, new, ONE_CONTRACT), min(old.most_contracts, new.most_contracts)


class Changes:
    """The difference between two sets of adjustments, worked out once for each series."""

    def __init__(self, old: DayParts, new: DayParts) -> None:
        self._old, self._new = old, new
        self._differences = Memo(partial(_difference, old, new), MAX_PARTS)

    def write(self, rows: list[Row], stamper: Stamper) -> None:
        for terms, run in groupby(chain.from_iterable(by_series(rows)), _TERMS):
            retract, publish, most = self._differences[terms]
            usual = []
            for row in run:
                if row[1].largest > most:
                    stamper.change(row, self._old, row, self._new)
                elif row[1].largest:
                    usual.append(row)
            stamper.write(usual, retract, retracted=True)
            stamper.write(usual, publish, retracted=False)
