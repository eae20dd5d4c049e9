"""The errors that a user can cause or cure. Each is shown as one message, with no traceback."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class ExdateError(Exception):
    """The work cannot go on. The message gives the cause and, where there is one, the remedy."""


class Unavailable(ExdateError):
    """A server did not answer, or a transaction failed. The same work may succeed later."""


class InvalidRecord(ExdateError):
    """One record cannot be decoded or validated."""


class UnknownSchema(InvalidRecord):
    """A record names a writer schema that is not known here, though it might be later."""


def quoted(value: object) -> str:
    """A user's value, shortened and made safe for a one-line message."""
    text = str(value)
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text[:60])
    return f'"{shown}…"' if len(text) > 60 else f'"{shown}"'


def faults(error: ValidationError) -> list[tuple[str, str]]:
    """Each failed check as its field and its cause."""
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
        found.append((field, cause))
    return found


def describe(error: ValidationError) -> str:
    """The first few failed checks, on one line."""
    return "; ".join(f"{field}: {cause}" if field else cause for field, cause in faults(error)[:5])
