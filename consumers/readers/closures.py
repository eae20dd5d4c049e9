"""Picks what an acknowledgement closes: each cause as it stands now, and nothing that comes later."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...producers.exceptions import BEYOND_RETENTION, INVALID_RECORD
from ...schemas.decisions import Closure
from ...schemas.errors import ExdateError, quoted
from ...schemas.topics import EXCEPTIONS, Partition
from ..log.wait_kinds import INPUT_LOST
from .event_status import EventStatus
from .published import TopicReader
from .status import Overview
from .waits import Wait

WITHOUT_AN_EVENT = (INVALID_RECORD, BEYOND_RETENTION, INPUT_LOST)
"""The codes that are closed for all events at once."""
_EXCEPTION_ID = re.compile(r"(?P<topic>[a-z]+)\[(?P<partition>[0-9]{1,4})\]/(?P<offset>[0-9]{1,18})")


class Closing(NamedTuple):
    """A closure, and the words that describe it to the operator."""

    closure: Closure
    text: str


def of_event(event: EventStatus, code: str | None) -> Iterator[Closing]:
    """Closes what an event waits for, where that can be acknowledged: all of it, or what has one code."""
    for wait in event.waits:
        if wait.state is not None and code in (None, wait.code):
            yield of_wait(event, wait)


def of_wait(event: EventStatus, wait: Wait) -> Closing:
    """Closes one wait that can be acknowledged."""
    assert wait.state is not None
    closure = Closure(subject=str(event.key), code=wait.code, state=wait.state, text=wait.text, undoes=wait.undoes)
    return Closing(closure, f"{event.key.event_id}: {wait.text}")


def of_code(overview: Overview, code: str) -> Iterator[Closing]:
    """Closes all the refused records that have a code, or all the lost input."""
    if code not in WITHOUT_AN_EVENT:
        raise ExdateError(f"{quoted(code)} is closed one event at a time; add --event")
    decisions = overview.decisions
    for source, refused, number in overview.refusals():
        if refused.code == code:
            closure = Closure(
                subject=decisions.subject_of(source), code=code, offset=refused.last_offset, count=refused.count
            )
            yield Closing(closure, f"{source}: {number:,} {code}")
    if code == INPUT_LOST:
        for loss in decisions.losses:
            if not decisions.closing(loss.name, code):
                yield Closing(Closure(subject=loss.name, code=code), f"{loss.name}: lost input")


def of_exception(overview: Overview, topics: TopicReader, exception_id: str) -> Iterator[Closing]:
    """Closes one refused record, unless it is closed already."""
    found = _EXCEPTION_ID.fullmatch(exception_id)
    if not found:
        raise ExdateError(f"--exception takes a refused record, as positions[0]/17, and not {quoted(exception_id)}")
    source = Partition(found["topic"], int(found["partition"]))
    offset = int(found["offset"])
    decisions = overview.decisions
    partition = Partition(EXCEPTIONS, source.number)
    if partition not in topics.starts:
        return
    for record in topics.exceptions(partition):
        if record.exception_id == exception_id and not decisions.closing_record(source, record.code, offset):
            yield Closing(
                Closure(subject=decisions.subject_of(source), code=record.code, offset=offset), record.message
            )
