"""Takes published records apart, without decoding the terms that they share."""

import re
from typing import NamedTuple

from ..schemas.avro_schemas import header_of, schema_of
from ..schemas.errors import InvalidRecord
from ..schemas.heads import LONG, read_long, read_sized
from ..schemas.memo import Memo
from ..schemas.outputs import ExceptionRecord
from ..schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, EXCEPTIONS, MODELS, PAYMENTS
from ..schemas.wire import Wire, header_in, write_avro

TRACE = re.compile(b"(%s)(%s%s[\x00\x01])" % (LONG, LONG, LONG))


class Entry(NamedTuple):
    source_offset: int
    source_partition: int
    step: int
    retracted: bool
    label: bytes
    """A payment's entry id, a cancellation's warning, or an exception's source topic."""
    account: bytes
    id: bytes
    figures: tuple[int, int] | bytes
    """Long and short; net contracts and amount in units; the order id; or an exception's code."""
    tail: bytes
    """The shared terms, still encoded; or an exception's event id."""


class EntryReader:
    def __init__(self, topic: str, wire: Wire) -> None:
        self._topic, self._wire = topic, wire
        self._header = header_of(topic)
        self._traces = Memo(_trace, 10_000)

    def read(self, value: bytes | None) -> Entry:
        """Raises `InvalidRecord`."""
        if self._topic == EXCEPTIONS:
            return _exception_entry(self._wire.decode(EXCEPTIONS, ExceptionRecord, value))
        if value is None or not value.startswith(self._header):
            value = self._in_our_layout(value)
        found = TRACE.match(value, len(self._header))
        try:
            if found is None:
                raise IndexError("it has no trace")
            label, at = (b"", found.end()) if self._topic == ADJUSTED_POSITIONS else read_sized(value, found.end())
            account, at = read_sized(value, at)
            name, at = read_sized(value, at)
            figures: tuple[int, int] | bytes
            if self._topic == CANCELLATIONS:
                figures, at = read_sized(value, at)
            else:
                first, at = read_long(value, at)
                if self._topic == PAYMENTS:
                    amount, at = read_sized(value, at)
                    second = int.from_bytes(amount, "big", signed=True)
                else:
                    second, at = read_long(value, at)
                figures = first, second
        except IndexError as error:
            raise InvalidRecord(f"its bytes do not follow the schema ({error})") from None
        return Entry(read_long(found[1], 0)[0], *self._traces[found[2]], label, account, name, figures, value[at:])

    def _in_our_layout(self, value: bytes | None) -> bytes:
        header = header_in(value or b"")
        if value and self._wire.is_native(self._topic, header):
            self._header = header
            return value
        record = self._wire.decode(self._topic, MODELS[self._topic], value)
        return self._header + write_avro(schema_of(self._topic), record.model_dump())


def _exception_entry(record: ExceptionRecord) -> Entry:
    """Leaves out the message, whose wording a later release may change."""
    texts = record.source_topic, record.account, record.exception_id, record.code, record.event_id
    trace = record.source_offset, record.source_partition, record.step, record.retracted
    return Entry._make((*trace, *map(str.encode, texts)))


def _trace(data: bytes) -> tuple[int, int, bool]:
    partition, at = read_long(data, 0)
    step, at = read_long(data, at)
    return partition, step, bool(data[at])
