"""Decodes input records, and gives the same verdict on a record every time that it is read."""

import re
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from ...schemas.avro_schemas import Schema, header_of
from ...schemas.deliverable import Deliverable
from ...schemas.errors import ExdateError, InvalidRecord, StaysRefused, UnknownSchema
from ...schemas.fields import M, Model
from ...schemas.position import Position
from ...schemas.topics import RESULTS_OF
from ...schemas.wire import Wire, header_in
from .interface import Batch
from .note import Note

_WHEN_FIRST_READ = "when it was first read; send the record again"
_NO_END = 2**62


class _NewlyValid(NamedTuple):
    """What an earlier release refused, and this one takes. It was never paid, so it stays refused."""

    end: int
    """That release handled the records before this offset."""
    spelling: re.Pattern[bytes]
    """It matches the bytes of every such record."""
    is_in: Callable[[Model], bool]


def _has_cash_or_is_at_occ(record: Model) -> bool:
    if isinstance(record, Position) and Deliverable.parse(record.underlying).has_cash:
        return True
    return getattr(record, "venue", None) == "OCC"


def _delivers_nothing(record: Model) -> bool:
    return isinstance(record, Position) and not any(Deliverable.parse(record.underlying).weights.values())


def _newly_valid(topic: str, note: Note | None) -> list[_NewlyValid]:
    if note is None or topic not in RESULTS_OF:
        return []
    format_1_end = note.format_1_end if note.format > 1 else _NO_END
    format_2_end = note.format_2_end if note.format > 2 else _NO_END
    return [
        _NewlyValid(format_1_end, re.compile(rb"\x06OCC|[A-Z]{3}:"), _has_cash_or_is_at_occ),
        _NewlyValid(format_2_end, re.compile(rb"[A-Z]{3}:0(?!\.0*[1-9])"), _delivers_nothing),
    ]


class Decoder:
    """Decodes one topic's records, and holds to the verdicts that a partition's note remembers.

    A record refused for its unknown schema stays refused, and a schema that was once read must stay known.
    Otherwise a correction would reverse a payment that was never made, or a repeat would be paid again.
    """

    def __init__(self, wire: Wire, topic: str, note: Note | None) -> None:
        self._wire = wire
        self._topic = topic
        self._refused_up_to = note.unknown if note else {}
        self._once_known = note.known if note else ()
        self._newly_valid = _newly_valid(topic, note)
        self._causes: dict[bytes, str | None] = {header_of(topic): None}
        """Why each header's schema is unknown; None if it is known."""
        self._unknown: dict[str, int] = {}
        self._known: list[str] = []

    def noted_in(self, note: Note) -> Note:
        """The note, with the schemas that this decoder has met."""
        return note.having_met(self._known, self._unknown)

    def decode(self, model: type[M], offset: int, value: bytes | None) -> M:
        """Decodes the record at an offset. Raises `InvalidRecord` if it is refused now, or was when first read."""
        header = header_in(value or b"")
        if offset <= self._refused_up_to.get(self._name(header), -1):
            raise StaysRefused(f"its schema was unknown {_WHEN_FIRST_READ}")
        cause = self._why_unknown(header) if value else None
        if cause:
            self._unknown[self._name(header)] = offset
            raise InvalidRecord(cause)
        record = self._wire.decode(self._topic, model, value)
        if any(offset < each.end and each.is_in(record) for each in self._newly_valid):
            raise StaysRefused(f"it was not valid {_WHEN_FIRST_READ}")
        return record

    def needs_decoding(self, batch: Batch) -> bool:
        """Whether `decode` might refuse one of these records, although it is valid today."""
        for each in self._newly_valid:
            old_values = batch.values[: bisect_left(batch.offsets, each.end)]
            if each.spelling.search(b"\n".join(filter(None, old_values))):
                return True
        return False

    def writer_schema(self, header: bytes, first_offset: int) -> Schema | None:
        """The schema of the records with this header, if all of them from this offset on may be read with it."""
        try:
            if first_offset <= self._refused_up_to.get(self._name(header), -1) or self._why_unknown(header):
                return None
            return self._wire.writer(header)
        except InvalidRecord:
            return None

    def _why_unknown(self, header: bytes) -> str | None:
        if header not in self._causes:
            try:
                self._wire.is_native(self._topic, header)
            except UnknownSchema as cause:
                if self._name(header) in self._once_known:
                    raise ExdateError(
                        f"{self._topic} has records that were handled under a schema that is unknown now "
                        f"({header.hex()}); use the same --writer-schemas and --schema-registry-url as before"
                    ) from None
                self._causes[header] = str(cause)
            else:
                self._causes[header] = None
                self._known.append(self._name(header))
        return self._causes[header]

    def _name(self, header: bytes) -> str:
        """A schema's name in the note. It starts with the topic's letters, as the planner's note serves two topics."""
        return f"{self._topic[:2]}:{header.hex()}"
