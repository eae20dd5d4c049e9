"""Takes published records apart, without decoding the terms that they share."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...producers.templates import writer_of
from ...schemas.avro_schemas import header_of, schema_of, write_avro
from ...schemas.columnar.reader import ColumnReader, Columns
from ...schemas.columnar.walker import Numbers
from ...schemas.errors import InvalidRecord
from ...schemas.fields import M, Model
from ...schemas.outputs import AdjustedSeries, CancellationTerms, ExceptionRecord, PaymentTerms
from ...schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, EXCEPTIONS, MODELS, PAYMENTS
from ...schemas.wire import Wire, header_in, read_avro


class Entry(NamedTuple):
    """Any published record but an adjustment. A field that its topic lacks is empty."""

    source_offset: int
    source_partition: int
    step: int
    retracted: bool
    account: bytes
    id: bytes
    tail: bytes = b""
    """The shared terms, still encoded."""
    # An adjusted position's.
    long: int = 0
    short: int = 0
    # A payment's.
    entry_id: bytes = b""
    net_contracts: int = 0
    units: int = 0
    # A cancellation's.
    order_id: bytes = b""
    warning: bytes = b""
    # An exception's. Its message is left out, since a later release may word it otherwise.
    source_topic: str = ""
    event_id: str = ""
    code: str = ""

    @property
    def id_suffix(self) -> bytes:
        """What follows the account in its id."""
        return self.id[len(self.account) + 1 :]


_ID_FIELDS = {ADJUSTED_POSITIONS: "position_id", PAYMENTS: "payment_id", CANCELLATIONS: "cancellation_id"}
_TEXTS = {ADJUSTED_POSITIONS: (), PAYMENTS: ("entry_id",), CANCELLATIONS: ("order_id", "warning")}
_NUMBERS = {ADJUSTED_POSITIONS: ("long", "short"), PAYMENTS: ("net_contracts",), CANCELLATIONS: ()}

SHARED_TERMS: dict[str, type[Model]] = {
    ADJUSTED_POSITIONS: AdjustedSeries,
    PAYMENTS: PaymentTerms,
    CANCELLATIONS: CancellationTerms,
}
"""What each topic's tail holds."""


def read_tail(topic: str, model: type[M], tail: bytes) -> M:
    """Decodes an entry's shared terms."""
    return read_avro(model, tail, writer_of(topic).tail_schema)


@cache
def column_reader(topic: str, header: bytes) -> ColumnReader:
    """The reader of a result topic's records, behind a header that stands for our own schema."""
    return ColumnReader(header, schema_of(topic), schema_of(topic), MODELS[topic])


def read_entries(topic: str, wire: Wire, values: Sequence[bytes | None]) -> list[Entry | InvalidRecord]:
    """Each record as an entry, or the reason why it cannot be read."""
    if topic == EXCEPTIONS or not values:
        return [_read_one(topic, wire, value) for value in values]
    columns = column_reader(topic, _usual_header(topic, wire, values[0])).read(values)
    found = iter(_entries(topic, columns, np.flatnonzero(columns.walked)))
    return [
        next(found) if fits else _read_one(topic, wire, value)
        for fits, value in zip(columns.walked.tolist(), values, strict=True)
    ]


def _usual_header(topic: str, wire: Wire, sample: bytes | None) -> bytes:
    header = header_in(sample or b"")
    try:
        return header if wire.is_native(topic, header) else header_of(topic)
    except InvalidRecord:
        return header_of(topic)


def _entries(topic: str, columns: Columns, rows: Numbers) -> list[Entry]:
    (tails,) = columns.spans(writer_of(topic).tail_fields, rows)
    found: dict[str, Iterable[object]] = {name: repeat(empty) for name, empty in Entry._field_defaults.items()}
    found["retracted"] = columns.values("retracted", rows).tolist()
    found["id"] = columns.payloads(_ID_FIELDS[topic], rows)
    found["tail"] = tails.each()
    for name in ("source_offset", "source_partition", "step", *_NUMBERS[topic]):
        found[name] = columns.numbers(name, rows).tolist()
    for name in ("account", *_TEXTS[topic]):
        found[name] = columns.payloads(name, rows)
    if topic == PAYMENTS:
        found["units"] = [int.from_bytes(amount, signed=True) for amount in columns.payloads("amount", rows)]
    by_record = zip(*(found[name] for name in Entry._fields), strict=False)
    return list(map(tuple.__new__, repeat(Entry), by_record))  # Three times as fast as calling Entry.


def _read_one(topic: str, wire: Wire, value: bytes | None) -> Entry | InvalidRecord:
    try:
        record = wire.decode(topic, MODELS[topic], value)
    except InvalidRecord as cause:
        return cause
    if isinstance(record, ExceptionRecord):
        return Entry(
            source_offset=record.source_offset,
            source_partition=record.source_partition,
            step=record.step,
            retracted=record.retracted,
            account=record.account.encode(),
            id=record.exception_id.encode(),
            source_topic=record.source_topic,
            event_id=record.event_id,
            code=record.code,
        )
    in_our_schema = header_of(topic) + write_avro(schema_of(topic), record.model_dump())
    columns = column_reader(topic, header_of(topic)).read([in_our_schema])
    entries = _entries(topic, columns, np.flatnonzero(columns.walked))
    return entries[0] if entries else InvalidRecord("a number in it is out of range")
