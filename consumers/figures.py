"""Writes adjusted positions and payments, thousands at a time. The engine's own functions work on the columns."""

from collections.abc import Callable, Sequence
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..engine.outcome import new_contracts, owed
from ..schemas.heads import long_bytes
from ..schemas.topics import ADJUSTED_POSITIONS, PAYMENTS
from ..schemas.wire import Wire
from .cells import Cells, digits, joined, longs, raw, sized, twos_complement
from .columns import Numbers
from .log import Outbox
from .parts import Part, Parts
from .rows import Row

_OVERFLOW = 1 << 63
_OnColumns = Callable[..., tuple[Any, Any]]
_new_contracts: _OnColumns = new_contracts
_owed: _OnColumns = owed


class _Heads(NamedTuple):
    """What each record takes from its position."""

    keys: NDArray[np.object_]
    account: Cells
    offset: Numbers
    retracted: Numbers
    long: Numbers
    short: Numbers

    def take(self, chosen: Numbers) -> "_Heads":
        return _Heads._make(column.take(chosen) for column in self)


class _PartTable:
    """One topic's parts of many series, in columns."""

    def __init__(self, by_series: Sequence[tuple[Part, ...]]) -> None:
        self._counts = np.fromiter(map(len, by_series), np.intp, len(by_series))
        self._ends = self._counts.cumsum()
        id_ends, tails, multiples, units = list(zip(*chain.from_iterable(by_series), strict=True)) or [()] * 4
        self.id_ends, self.tails = raw(*id_ends), np.array(tails, object)
        self.multiples, self.units = np.array(multiples, np.int64), np.array(units, object)

    def records_of(self, series: Numbers) -> tuple[Numbers, Numbers]:
        """From each row's series, the row and the part of each record, in the rows' order."""
        counts = self._counts.take(series)
        rows = np.repeat(np.arange(len(series)), counts)
        return rows, (self._ends.take(series) - counts.cumsum()).take(rows) + np.arange(len(rows))


class Figures:
    """Serves the rows of one transaction. `distinct` holds all their parts."""

    def __init__(self, wire: Wire, partition: int, step: int, distinct: list[Parts]) -> None:
        self._numbers = {parts: number for number, parts in enumerate(distinct)}
        self._positions = _PartTable([parts.positions for parts in distinct])
        self._payments = _PartTable([parts.payments for parts in distinct])
        self._headers = {topic: raw(wire.header(topic)) for topic in (ADJUSTED_POSITIONS, PAYMENTS)}
        self._traces = raw(*(long_bytes(partition) + long_bytes(step) + bytes([flag]) for flag in (False, True)))
        self._entry_start, self._entry_step = raw(b"%d." % partition), raw(b".%d." % step)
        self._entry_marks = raw(b"", b".reversal")
        most_units = int(abs(self._payments.units).max(initial=0))
        _, self._most_per_contract = owed(most_units, int(self._payments.multiples.max(initial=0)), 1, 0)
        self._units = self._payments.units.astype(np.int64 if most_units < _OVERFLOW else object)

    def write(self, rows: list[Row], parts: list[Parts], retracted: list[bool], outbox: Outbox) -> None:
        accounts, counts, _, offsets = zip(*rows, strict=True)
        long, short = (np.fromiter(map(attrgetter(side), counts), np.int64, len(rows)) for side in ("long", "short"))
        flags = np.frombuffer(bytes(retracted), np.uint8).astype(np.intp)
        heads = _Heads(np.array(accounts, object), raw(*accounts), np.array(offsets, np.int64), flags, long, short)
        series = np.fromiter(map(self._numbers.__getitem__, parts), np.intp, len(rows))
        for table, write in ((self._positions, self._write_positions), (self._payments, self._write_payments)):
            chosen, part = table.records_of(series)
            if chosen.size:
                write(heads.take(chosen), part, outbox)

    def _write_positions(self, heads: _Heads, part: Numbers, outbox: Outbox) -> None:
        table = self._positions
        long, short = _new_contracts(table.multiples.take(part), heads.long, heads.short)
        position_id = sized(heads.account, table.id_ends.take(part))
        fields = *self._trace(ADJUSTED_POSITIONS, heads), *sized(heads.account), *position_id, longs(long), longs(short)
        outbox.extend(ADJUSTED_POSITIONS, heads.keys.tolist(), joined(fields, table.tails.take(part).tolist()))

    def _write_payments(self, heads: _Heads, part: Numbers, outbox: Outbox) -> None:
        if (paying := np.flatnonzero(heads.long != heads.short)).size < len(part):
            heads, part = heads.take(paying), part.take(paying)
        if not paying.size:
            return
        table, sign = self._payments, 1 - 2 * heads.retracted
        units, id_end = self._units.take(part), table.id_ends.take(part)
        if self._most_per_contract * int(max(heads.long.max(), heads.short.max())) >= _OVERFLOW:
            units = units.astype(object)  # Python's own integers, which have no limit.
        net, amount = _owed(units, table.multiples.take(part), heads.long, heads.short)
        entry_end = self._entry_step, id_end.last(8), self._entry_marks.take(heads.retracted)
        fields = (
            *self._trace(PAYMENTS, heads),
            *sized(self._entry_start, digits(heads.offset), *entry_end),
            *sized(heads.account),
            *sized(heads.account, id_end),
            longs(sign * net),
            *sized(twos_complement(sign * amount)),
        )
        outbox.extend(PAYMENTS, heads.keys.tolist(), joined(fields, table.tails.take(part).tolist()))

    def _trace(self, topic: str, heads: _Heads) -> tuple[Cells, ...]:
        return self._headers[topic], longs(heads.offset), self._traces.take(heads.retracted)
