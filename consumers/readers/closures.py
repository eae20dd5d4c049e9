"""Picks what an acknowledgement closes: each cause as it stands now, and nothing that comes later."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...producers.exceptions import BEYOND_RETENTION, INVALID_RECORD
from ...schemas.decisions import Closure
from ...schemas.errors import ExdateError, quoted
from ...schemas.topics import EXCEPTIONS, Partition
from .export import TopicReader
from .status import EventStatus, Overview
from .waits import INPUT_LOST


class Closing(NamedTuple):
    closure: Closure
    text: str


def of_event(event: EventStatus, code: str | None) -> Iterator[Closing]:
    for wait in event.waits:
        if wait.state is not None and code in (None, wait.code):
            closure = Closure(subject=str(event.key), code=wait.code, state=wait.state)
            yield Closing(closure, f"{event.key.event_id}: {wait.text}")


def of_code(overview: Overview, code: str) -> Iterator[Closing]:
    if code not in (INVALID_RECORD, BEYOND_RETENTION, INPUT_LOST):
        raise ExdateError(f"{quoted(code)} is closed one event at a time; add --event")
    decisions = overview.decisions
    for source, refused, number in overview.refusals():
        if refused.code == code:
            closure = Closure(
                subject=decisions.subject_of(source), code=code, offset=refused.last_offset, count=refused.count
            )
            yield Closing(closure, f"{source}: {number:,} {code}")
    for loss in decisions.losses if code == INPUT_LOST else ():
        if not decisions.closing(loss.name, code):
            yield Closing(Closure(subject=loss.name, code=code), f"{loss.name}: lost input")


def of_exception(overview: Overview, topics: TopicReader, exception_id: str) -> Iterator[Closing]:
    found = re.fullmatch(r"([a-z]+)\[([0-9]{1,4})\]/([0-9]{1,18})", exception_id)
    if not found:
        raise ExdateError(f"--exception takes a refused record, as positions[0]/17, and not {quoted(exception_id)}")
    source, offset, decisions = Partition(found[1], int(found[2])), int(found[3]), overview.decisions
    partition = Partition(EXCEPTIONS, source.number)
    for record in topics.exceptions(partition) if partition in topics.starts else ():
        if record.exception_id == exception_id and not decisions.closing_record(source, record.code, offset):
            yield Closing(
                Closure(subject=decisions.subject_of(source), code=record.code, offset=offset), record.message
            )
