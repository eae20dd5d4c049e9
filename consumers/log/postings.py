"""Writes and reads the lines of payment runs, and of the opening balance."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...producers.balances import Balances, Nets, whole_numbers
from ...producers.outbox import Outbox
from ...producers.templates import PaymentKind, writer_of
from ...schemas.avro_schemas import header_of, schema_of
from ...schemas.columnar.reader import ColumnReader
from ...schemas.columnar.walker import Numbers
from ...schemas.columnar.writer import ByteColumn
from ...schemas.controls import Run
from ...schemas.errors import ExdateError, InvalidRecord
from ...schemas.event import EventKey
from ...schemas.posting import Posting
from ...schemas.topics import POSTINGS, Partition
from ...schemas.wire import Wire, header_in
from .interface import CHUNK, Batch, Log, scan

Pairs = Sequence[tuple[bytes | None, bytes | None]]


class Piece(NamedTuple):
    """Consecutive lines of one run, of one kind."""

    first: Posting
    """The first of them. The others differ from it only in their line, account and amount."""
    first_offset: int
    nets: Nets

    @property
    def kind(self) -> PaymentKind:
        first = self.first
        return PaymentKind(EventKey(first.venue, first.event_id), first.currency, first.value_date)

    @property
    def last_line(self) -> int:
        return self.first.line + len(self.nets.units) - 1


def run_of(lines: Balances, number: int, first_offset: int, approved_by: str, approved_at: str) -> Run:
    """What the controls topic is to say of a run."""
    return Run(
        number=number,
        lines=len(lines),
        first_offset=first_offset,
        approved_by=approved_by,
        approved_at=approved_at,
        events=lines.totals(),
    )


def outboxes_of(run: Run, lines: Balances, wire: Wire, topic: str = POSTINGS) -> Iterator[Outbox]:
    """Encodes a run's lines, a piece at a time."""
    writer = writer_of(POSTINGS)
    header = wire.header(topic)
    shared = {"run": run.number, "lines": run.lines, "approved_by": run.approved_by, "approved_at": run.approved_at}
    next_line = 1
    for kind, (accounts, units) in lines.pieces():
        tail = writer.tail(shared | kind.event._asdict() | kind._asdict())
        numbers = np.arange(next_line, next_line + len(units))
        columns = {"line": numbers, "account": (ByteColumn.of_texts(accounts),), "amount": units}
        outbox = Outbox()
        outbox.extend(topic, accounts.tolist(), writer.records(header, columns, [tail] * len(units)))
        yield outbox
        next_line += len(units)


def pieces_in(log: Log, wire: Wire, partition: Partition, start: int, end: int) -> Iterator[Piece]:
    """The lines in a range of offsets."""
    for batch in scan(log, partition, start, end):
        for chunk in batch.chunks(CHUNK):
            yield from _pieces_of(wire, partition, chunk)


def in_order(pieces: Iterator[Piece], first_run: int) -> Iterator[Piece]:
    """The lines from a run on. It raises unless runs and lines follow each other with no gap and no repeat."""
    run, line = first_run, 1
    for piece in pieces:
        first = piece.first
        if (run, line) == (first_run, 1) and first.run < first_run:
            continue
        if (first.run, first.line) != (run, line):
            raise damaged(f"offset {piece.first_offset} has run {first.run} line {first.line}, not {run} line {line}")
        run, line = (run + 1, 1) if piece.last_line == first.lines else (run, piece.last_line + 1)
        yield piece


def whole_runs(pieces: Iterator[Piece]) -> Iterator[tuple[Run, Balances]]:
    """Each run with its lines, by the lines alone."""
    lines = Balances()
    for piece in in_order(pieces, 1):
        first = piece.first
        if first.line == 1:
            first_offset = piece.first_offset
        lines.add(piece.kind, *piece.nets)
        if piece.last_line == first.lines:
            yield run_of(lines, first.run, first_offset, first.approved_by, first.approved_at), lines
            lines = Balances()


def read_run(
    log: Log, wire: Wire, partition: Partition, run: Run, into: Balances, is_wanted: Callable[[PaymentKind], bool]
) -> Iterator[None]:
    """Adds some of one run's lines to a balance. It yields after each piece, and raises if any line is missing."""
    if not run.lines:
        return
    pieces = pieces_in(log, wire, partition, run.first_offset, log.ends([partition])[partition])
    for piece in in_order(pieces, run.number):
        if is_wanted(piece.kind):
            into.add(piece.kind, *piece.nets)
        if piece.last_line == run.lines:
            return
        yield
    raise damaged(f"run {run.number} is not whole in {partition}")


def damaged(cause: str) -> ExdateError:
    """The error for lines that are not as they were written."""
    return ExdateError(f'the payment runs are damaged: {cause}; see "A payment run is lost" in docs/operations.md')


@cache
def _reader(header: bytes) -> ColumnReader:
    return ColumnReader(header, schema_of(POSTINGS), schema_of(POSTINGS), Posting)


def _pieces_of(wire: Wire, partition: Partition, batch: Batch) -> Iterator[Piece]:
    """Reads in columns, and decodes one record wherever the run or the kind changes."""

    def decoded(row: int) -> Posting:
        try:
            return wire.decode(POSTINGS, Posting, batch.values[row])
        except InvalidRecord as cause:
            raise damaged(f"{partition} offset {batch.offsets[row]} cannot be read ({cause})") from None

    decoded(0)
    header = header_in(batch.values[0] or b"")
    columns = _reader(header if wire.is_native(POSTINGS, header) else header_of(POSTINGS)).read(batch.values)
    unread = np.flatnonzero(~columns.walked)
    rows: Numbers = np.arange(unread[0] if len(unread) else len(batch.values))
    if not len(rows):
        raise damaged(f"{partition} offset {batch.offsets[0]} has a schema that no member writes")
    (tails,) = columns.spans(writer_of(POSTINGS).tail_fields, rows)
    shared = np.array(tails.each(), object)
    is_next_line = np.diff(columns.numbers("line", rows)) == 1
    starts = np.flatnonzero(np.append(True, (shared[1:] != shared[:-1]) | ~is_next_line)).tolist()
    accounts = columns.names("account", rows)
    units = whole_numbers([int.from_bytes(amount, signed=True) for amount in columns.payloads("amount", rows)])
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        yield Piece(decoded(start), batch.offsets[start], Nets(accounts[start:stop], units[start:stop]))
    if len(unread):  # The framing has changed, as when a registry is brought in.
        yield from _pieces_of(wire, partition, batch.at(range(len(rows), len(batch.values))))
