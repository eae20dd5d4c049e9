"""The commands that `status`, `preview` and the console advise. Each is safe to paste."""

from collections.abc import Sequence
from datetime import date
from shlex import join

from ...schemas.errors import ExdateError
from ...schemas.event import EventKey
from ..log.controls import Night
from ..log.wait_kinds import Cure, Kind

Command = tuple[str, ...]
"""The words after `exdate`."""

PLACEHOLDERS = ("NAME", "TEXT", "FILE", "DIGEST")
_SIGNED = ("--by", "NAME", "--reason", "TEXT")
RUN: Command = ("run",)


def publish(what: str, source: str = "") -> Command:
    """Publishes a file, as a snapshot if there is a source."""
    return ("publish", str(what), "FILE", *(option("--snapshot", source) if source else ()))


def approve(event: EventKey, digest: str) -> Command:
    """Approves exactly this digest."""
    return ("approve", *option("--event", event.event_id), "--digest", digest, "--by", "NAME")


def cure_of(kind: Kind) -> Command:
    """Publishes the file that cures a kind of wait; empty if no file does."""
    return publish(kind.cure) if kind.cure in (Cure.EVENTS, Cure.PRICES, Cure.POSITIONS) else ()


def empty_snapshot(source: str, day: date, venue: str) -> Command:
    """Removes all of a source's positions, once it has said what cash that would move and has been told to go on."""
    return (*publish("positions", source), "--date", str(day), "--venue", venue, "--confirm")


def expect_snapshots(sources: Sequence[str], venue: str, day: date) -> Command:
    """Replaces the list of a venue's sources, so it takes the whole list."""
    options = ("--venue", venue, "--from", str(day), "--by", "NAME")
    if any(source.startswith("-") for source in sources):
        return ("expect-snapshots", *(word for source in sources for word in option("--source", source)), *options)
    return ("expect-snapshots", *sources, *options)


def acknowledge(code: str, digest: str, event: EventKey | None = None) -> Command:
    """Closes one cause as it is now: one of an event's, or the refused records with a code."""
    which = (*option("--event", event.event_id), "--venue", event.venue) if event else ()
    return ("acknowledge", *which, "--code", code, "--digest", digest, *_SIGNED)


def sign_off(night: Night, digest: str) -> Command:
    """Closes a night's breaks, as they are now."""
    return ("acknowledge", "--night", str(night.day), "--venue", night.venue, "--digest", digest, *_SIGNED)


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
