"""The errors that a user can cause or cure. Each is shown as one message, with no traceback."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from pydantic import ValidationError


_MAX_QUOTED = 60


class ExdateError(Exception):
    """The work cannot go on. The message gives the cause and, where there is one, the remedy."""


class NeedsOptions(ExdateError):
    """The same command would work with more options. `words` are those, with capitals for what only the user knows."""

    def __init__(self, message: str, *words: str) -> None:
        super().__init__(message)
        self.words = words


class Unavailable(ExdateError):
    """A server did not answer, or a transaction failed. The same work may succeed later."""


class InvalidRecord(ExdateError):
    """One record cannot be decoded or validated."""


class StaysRefused(InvalidRecord):
    """A record would be taken today, but was refused when it was first read, and so was never paid."""


class UnknownSchema(InvalidRecord):
    """A record names a writer schema that is not known here, though it might be later."""


def quoted(value: object) -> str:
    """A user's value, shortened and made safe for a one-line message."""
    text = str(value)
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text[:_MAX_QUOTED])
    return f'"{shown}…"' if len(text) > _MAX_QUOTED else f'"{shown}"'


def listed(items: Iterable[object], most: int = 10, separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    texts = list(map(str, items))
    shown = separator.join(texts[:most])
    if len(texts) > most:
        return f"{shown} and {len(texts) - most:,} more"
    return shown


def tallied(counts: Mapping[str, int]) -> str:
    """The counts that are not zero, as "what: count", in alphabetical order."""
    return ", ".join(f"{what}: {count:,}" for what, count in sorted(counts.items()) if count)


class Fault(NamedTuple):
    """One failed check of a record."""

    field: str
    cause: str


def faults(error: ValidationError) -> list[Fault]:
    """A validation error's failed checks, in words for a user."""
    found = []
    for fault in error.errors(include_url=False):
        field = ".".join(quoted(part)[1:-1] for part in fault["loc"])
        cause = fault["msg"].removeprefix("Value error, ")
        match fault["type"]:
            case "missing":
                cause = "is required"
            case "extra_forbidden":
                cause = "is not a known field"
            case "union_tag_invalid":
                cause = f"{quoted(fault['ctx']['tag'])} is not one of {fault['ctx']['expected_tags']}"
            case "string_pattern_mismatch":
                cause = f"{quoted(fault['input'])} is empty, or has a character or outer space that is not allowed"
            case kind if kind != "value_error" and cause.startswith(("Input ", "String ")):
                cause = f"{quoted(fault['input'])} {cause.partition(' ')[2]}"
        found.append(Fault(field, cause))
    return found


def describe(error: ValidationError) -> str:
    """The first few failed checks, on one line."""
    texts = [f"{field}: {cause}" if field else cause for field, cause in faults(error)]
    return listed(texts, most=5, separator="; ")
