"""Puts each account's head on a series' parts, to make finished output records."""

from collections.abc import Iterator
from functools import partial

from ..engine.outcome import record_id
from ..schemas.heads import long_bytes, sized
from ..schemas.memo import Memo
from ..schemas.topics import CANCELLATIONS
from ..schemas.wire import Wire
from .exceptions import ExceptionWriter
from .figures import Figures
from .log import Outbox, Partition
from .parts import MAX_PARTS, DayParts, Parts, difference
from .rows import ONE_CONTRACT, Row, Terms

ALREADY_GONE = "the event no longer cancels this order, but the order may already be gone; check with the exchange"
_ROWS_PER_OUTBOX = 4000


class Stamper:
    """Collects what one transaction is to write, all under one planning step, and then writes it in that order."""

    def __init__(self, wire: Wire, source: Partition, step: int) -> None:
        self._wire, self._source, self._step = wire, source, step
        self.exceptions = ExceptionWriter(Outbox(), wire, source, step)
        self.orders_uncancelled = 0
        self._rows: list[Row] = []
        self._parts: list[Parts] = []
        self._retracted: list[bool] = []

    def publish(self, rows: list[Row], day: DayParts) -> None:
        """For positions and orders that are seen for the first time."""
        parts = [
            usual if 0 < counts.largest <= (usual := day[terms]).most_contracts else day.sized_for(terms, counts)
            for _, counts, terms, _ in rows
        ]
        self.write(rows, parts, retracted=False)

    def change(self, old: Row, old_day: DayParts, new: Row, new_day: DayParts) -> None:
        """For one that is restated, or whose adjustment has changed. All the records cite the new row."""
        before, after = old_day.sized_for(old[2], old[1]), new_day.sized_for(new[2], new[1])
        retract, publish = difference(before, old[1], after, new[1])
        self.write([(*old[:3], new[3])], [retract], retracted=True)
        self.write([new], [publish], retracted=False)

    def write(self, rows: list[Row], parts: list[Parts], *, retracted: bool) -> None:
        """For open positions or orders, each with its parts."""
        self._rows += rows
        self._parts += parts
        self._retracted += [retracted] * len(rows)

    def outboxes(self) -> Iterator[Outbox]:
        """The records, a few thousand at a time, each made when it is asked for. No outbox is empty."""
        distinct = list(dict.fromkeys(self._parts))
        has_rarer = any(parts.cancellations or parts.findings for parts in distinct)
        has_figures = any(parts.positions or parts.payments for parts in distinct)
        figures = Figures(self._wire, self._source.number, self._step, distinct) if has_figures else None
        if self.exceptions.outbox.values:
            yield self.exceptions.outbox
        for start in range(0, len(self._rows), _ROWS_PER_OUTBOX):
            some = slice(start, start + _ROWS_PER_OUTBOX)
            rows, parts, retracted, outbox = self._rows[some], self._parts[some], self._retracted[some], Outbox()
            if has_rarer:
                self._write_rarer(rows, parts, retracted, outbox)
            if figures:
                figures.write(rows, parts, retracted, outbox)
            if outbox.values:
                yield outbox

    def _write_rarer(self, rows: list[Row], all_parts: list[Parts], flags: list[bool], outbox: Outbox) -> None:
        exceptions = ExceptionWriter(outbox, self._wire, self._source, self._step)
        header, trace = self._wire.header(CANCELLATIONS), long_bytes(self._source.number) + long_bytes(self._step)
        for (holder, _, _, offset), parts, retracted in zip(rows, all_parts, flags, strict=True):
            if isinstance(holder, bytes):
                for suffix, finding in parts.findings:
                    account = holder.decode()
                    name = record_id(account, suffix)
                    exceptions.write(name, finding, offset=offset, retracted=retracted, account=account)
                continue
            key, order_id = holder
            for part in parts.cancellations:
                fields = ALREADY_GONE.encode() * retracted, key, b"/".join((key, order_id, part.id_end)), order_id
                head = header + long_bytes(offset) + trace + bytes([retracted])
                outbox.add(CANCELLATIONS, key, head + b"".join(map(sized, fields)) + part.tail)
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
        usual, retractions, publications = [], [], []
        for row in rows:
            retract, publish, most = self._differences[row[2]]
            if row[1].largest > most:
                stamper.change(row, self._old, row, self._new)
            elif row[1].largest:
                usual.append(row)
                retractions.append(retract)
                publications.append(publish)
        stamper.write(usual, retractions, retracted=True)
        stamper.write(usual, publications, retracted=False)
