"""The commands that `status`, `preview` and the console advise. Each is safe to paste."""

from collections.abc import Sequence
from shlex import join

from ...schemas.errors import ExdateError
from ...schemas.event import EventKey

Command = tuple[str, ...]
"""The words after `exdate`."""

PLACEHOLDERS = ("NAME", "TEXT", "FILE", "DIGEST")
_SIGNED = ("--by", "NAME", "--reason", "TEXT")
RUN: Command = ("run",)


def publish(what: str, source: str = "") -> Command:
    """Publishes a file, as a snapshot if there is a source."""
    return ("publish", what, "FILE", *(option("--snapshot", source) if source else ()))


def approve(event: EventKey, digest: str) -> Command:
    """Approves exactly this digest."""
    return ("approve", *option("--event", event.event_id), "--digest", digest, "--by", "NAME")


def acknowledge(code: str, event: EventKey | None = None) -> Command:
    """Closes one code, for one event or for all refused records."""
    which = (*option("--event", event.event_id), "--venue", event.venue) if event else ()
    return ("acknowledge", *which, "--code", code, *_SIGNED)


def option(flag: str, value: str) -> Command:
    """A flag and its value, as one word if the value could be taken for a flag."""
    return (f"{flag}={value}",) if value.startswith("-") else (flag, value)


def spelt(command: Command, flags: Sequence[str] = ()) -> str:
    """A command for the shell. `flags` say which Kafka and which topics."""
    return join(("exdate", *command, *flags))


def refuse_placeholder(flag: str, value: str) -> None:
    """Refuses advice that was pasted as it stood, since a decision must say who made it and why."""
    if value in PLACEHOLDERS:
        raise ExdateError(f"{flag} {value}: that is a placeholder; put your own words in its place")
