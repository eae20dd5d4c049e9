"""Decodes input records, and gives the same verdict on a record every time that it is read."""

from collections.abc import Mapping
from typing import NamedTuple

from ..schemas.errors import InvalidRecord, UnknownSchema
from ..schemas.wire import M, Wire, header_in


class Refusal(NamedTuple):
    offset: int
    key: bytes | None
    value: bytes | None
    cause: str


class Decoder:
    """A record refused for its unknown schema stays refused, even once that schema is known.

    Otherwise a correction would reverse a payment that was never made.
    """

    def __init__(self, wire: Wire, topic: str, refused_up_to: Mapping[str, int]) -> None:
        self._wire, self._topic, self._refused_up_to = wire, topic, refused_up_to
        self._causes: dict[str, str] = {}
        self.unknown: dict[str, int] = {}
        """Schemas newly found to be unknown, for the note."""

    def decode(self, model: type[M], offset: int, value: bytes | None) -> M:
        name = self._name(header_in(value or b""))
        if offset <= self._refused_up_to.get(name, -1):
            raise InvalidRecord("its schema was unknown when it was first read; send the record again")
        if name not in self._causes:
            try:
                return self._wire.decode(self._topic, model, value)
            except UnknownSchema as cause:
                self._causes[name] = str(cause)
        self.unknown[name] = offset
        raise InvalidRecord(self._causes[name])

    def is_plain(self, header: bytes, first_offset: int) -> bool:
        """Whether records with this header, from this offset on, are laid out exactly as ours."""
        if first_offset <= self._refused_up_to.get(self._name(header), -1):
            return False
        try:
            return self._wire.is_native(self._topic, header)
        except InvalidRecord as cause:
            if isinstance(cause, UnknownSchema):
                self._causes[self._name(header)] = str(cause)
            return False

    def _name(self, header: bytes) -> str:
        return f"{self._topic}:{header.hex()}"
