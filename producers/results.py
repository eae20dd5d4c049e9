"""Writes adjusted positions, payments and cancellations, thousands at a time.

Each record is its series' template with the account's own head before it. The figures in a head come from the engine's
own functions, called on whole columns.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..engine.outcome import new_contracts, record_id
from ..schemas.columnar.walker import Flags, Numbers
from ..schemas.columnar.writer import ByteColumn, digits
from ..schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, PAYMENTS, Partition
from ..schemas.wire import Wire
from .exceptions import ExceptionWriter
from .outbox import Outbox
from .rows import Rows
from .template_correction import Holder, correction, depends_on_size
from .template_table import RowTemplates, TopicTemplates
from .templates import writer_of

ALREADY_GONE = "the event no longer cancels this order, but the order may already be gone; check with the exchange"
_ROWS_PER_OUTBOX = 5000
_new_contracts_by_columns: Callable[..., tuple[Any, Any]] = new_contracts


def entry_id_start(generation: str, partition: int) -> bytes:
    """How a partition's entry ids begin. Offsets and steps start again after a replay, so its ids name it."""
    if generation:
        return f"{generation}.{partition}.".encode()
    return f"{partition}.".encode()


class _Pending(NamedTuple):
    """Rows whose records are still to be made, and which of them are retractions."""

    rows: Rows
    templates: RowTemplates
    retracted: Flags

    def take(self, piece: slice) -> "_Pending":
        return _Pending(self.rows.take(piece), self.templates.take(piece), self.retracted[piece])


class ResultWriter:
    """Collects what one transaction is to write, all under one planning step, and then writes it in that order."""

    def __init__(self, wire: Wire, source: Partition, step: int, generation: str = "") -> None:
        self._wire = wire
        self._source = source
        self._step = step
        self._generation = generation
        self._pending: list[_Pending] = []
        self.exceptions = ExceptionWriter(Outbox(), wire, source, step)
        self.orders_uncancelled = 0

    def publish(self, rows: Rows, templates: RowTemplates) -> None:
        """Adds the results of positions and orders that are seen for the first time."""
        self._pending.append(_Pending(rows, templates, np.zeros(len(rows), np.bool_)))

    def correct(self, rows: Rows, old: RowTemplates, new: RowTemplates) -> None:
        """Adds the difference for rows whose adjustments have changed. It is mostly the same for a whole series."""
        pairs = old.numbers << 32 | new.numbers
        _, firsts, numbers = np.unique(pairs, return_index=True, return_inverse=True)
        distinct = list(zip(old.take(firsts).each(), new.take(firsts).each(), strict=True))
        is_by_size = np.array([depends_on_size(before, after) for before, after in distinct], np.bool_)[numbers]
        singly = np.flatnonzero(is_by_size)
        self.restate(rows.take(singly), old.take(singly), rows.take(singly), new.take(singly))
        rows = rows.take(~is_by_size)
        numbers = numbers[~is_by_size]
        corrections = [correction(Holder(before), Holder(after)) for before, after in distinct]
        retractions = RowTemplates.of((each.retract for each in corrections), numbers)
        self._pending.append(_Pending(rows, retractions, np.ones(len(rows), np.bool_)))
        self.publish(rows, RowTemplates.of((each.publish for each in corrections), numbers))

    def restate(self, old_rows: Rows, old: RowTemplates, new_rows: Rows, new: RowTemplates) -> None:
        """Adds the difference for rows that replace others. Each retraction comes just before its replacement."""
        count = len(new_rows)
        if not count:
            return
        corrections = map(correction, _holders(old_rows, old), _holders(new_rows, new))
        in_turn = [templates for each in corrections for templates in (each.retract, each.publish)]
        # Both cite the new row. The old rows stand first here, and are then dealt out in turn with the new.
        both = Rows.joined([replace(old_rows, offset=new_rows.offset), new_rows])
        order = np.arange(2 * count).reshape(2, count).T.ravel()
        self._pending.append(_Pending(both.take(order), RowTemplates.of(in_turn, np.arange(2 * count)), order < count))

    def outboxes(self) -> Iterator[Outbox]:
        """The records, a few thousand at a time, each made when it is asked for. No outbox is empty."""
        if self.exceptions.outbox.values:
            yield self.exceptions.outbox
        for pending in self._pending:
            for start in range(0, len(pending.rows), _ROWS_PER_OUTBOX):
                piece = pending.take(slice(start, start + _ROWS_PER_OUTBOX))
                outbox = Outbox()
                self._write_positions(piece, outbox)
                self._write_payments(piece, outbox)
                self._write_cancellations(piece, outbox)
                self._write_exceptions(piece, outbox)
                if outbox.values:
                    yield outbox

    def _write_positions(self, piece: _Pending, outbox: Outbox) -> None:
        templates = piece.templates.table.positions
        row, template = templates.records_of(piece.templates.numbers)
        if not row.size:
            return
        multiple = templates.multiple.values[template]
        long, short = _new_contracts_by_columns(multiple, piece.rows.long[row], piece.rows.short[row])
        head = self._trace(piece, row)
        head["position_id"] = (*head["account"], ByteColumn.of_texts(templates.id_end.values[template]))
        head["long"] = long
        head["short"] = short
        self._write(ADJUSTED_POSITIONS, head, piece.rows.account[row].tolist(), templates, template, outbox)

    def _write_payments(self, piece: _Pending, outbox: Outbox) -> None:
        templates = piece.templates.table.payments
        row, template, net_contracts, units = piece.templates.payments(piece.rows)
        if not row.size:
            return
        is_reversal = piece.retracted[row]
        id_end = ByteColumn.of_texts(templates.id_end.values[template])
        head = self._trace(piece, row)
        head["entry_id"] = (
            ByteColumn.of([entry_id_start(self._generation, self._source.number)]),
            digits(piece.rows.offset[row]),
            ByteColumn.of([b".%d." % self._step]),
            id_end.last(8),
            ByteColumn.only_where(is_reversal, b".reversal"),
        )
        head["payment_id"] = (*head["account"], id_end)
        head["net_contracts"] = np.where(is_reversal, -net_contracts, net_contracts)
        head["amount"] = np.where(is_reversal, -units, units)
        self._write(PAYMENTS, head, piece.rows.account[row].tolist(), templates, template, outbox)

    def _write_cancellations(self, piece: _Pending, outbox: Outbox) -> None:
        templates = piece.templates.table.cancellations
        row, template = templates.records_of(piece.templates.numbers)
        if not row.size:
            return
        self.orders_uncancelled += int(piece.retracted[row].sum())
        order_id = ByteColumn.of_texts(piece.rows.order_id[row])
        order_book = ByteColumn.of_texts(templates.id_end.values[template])
        slash = ByteColumn.of([b"/"])
        head = self._trace(piece, row)
        head["warning"] = (ByteColumn.only_where(piece.retracted[row], ALREADY_GONE.encode()),)
        head["cancellation_id"] = (*head["account"], slash, order_id, slash, order_book)
        head["order_id"] = (order_id,)
        self._write(CANCELLATIONS, head, piece.rows.account[row].tolist(), templates, template, outbox)

    def _write_exceptions(self, piece: _Pending, outbox: Outbox) -> None:
        exceptions = replace(self.exceptions, outbox=outbox)
        table, numbers = piece.templates
        for row in piece.templates.rows_with_findings():
            account = piece.rows.account[row].decode()
            offset = int(piece.rows.offset[row])
            retracted = bool(piece.retracted[row])
            for suffix, finding in table.findings[numbers[row]]:
                name = record_id(account, suffix)
                exceptions.write(name, finding, offset=offset, retracted=retracted, account=account)

    def _trace(self, piece: _Pending, row: Numbers) -> dict[str, Any]:
        """The fields with which every head starts."""
        return {
            "source_offset": piece.rows.offset[row],
            "source_partition": self._source.number,
            "step": self._step,
            "retracted": piece.retracted[row],
            "account": (ByteColumn.of_texts(piece.rows.account[row]),),
        }

    def _write(
        self,
        topic: str,
        head: dict[str, Any],
        keys: list[bytes],
        templates: TopicTemplates,
        template: Numbers,
        outbox: Outbox,
    ) -> None:
        tails = templates.tail.values[template].tolist()
        outbox.extend(topic, keys, writer_of(topic).records(self._wire.header(topic), head, tails))


def _holders(rows: Rows, templates: RowTemplates) -> Iterator[Holder]:
    return map(Holder, templates.each(), rows.long.tolist(), rows.short.tolist())
