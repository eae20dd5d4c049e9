"""Input that was refused or lost. It belongs to no one event, so it is acknowledged for all at once."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ...engine.outcome import digest
from ...producers.exceptions import BEYOND_RETENTION, INVALID_RECORD
from ...schemas.decisions import Closure
from ...schemas.errors import ExdateError, quoted
from ...schemas.journal import Refused
from ...schemas.topics import DECISION_LOG, EXCEPTIONS, Partition
from ..log.decisions import Decisions
from ..log.journal import Journal
from ..log.wait_kinds import INPUT_LOST
from .published import TopicReader

WITHOUT_AN_EVENT = (INVALID_RECORD, BEYOND_RETENTION, INPUT_LOST)
_EXCEPTION_ID = re.compile(r"(?P<topic>[a-z]+)\[(?P<partition>[0-9]{1,4})\]/(?P<offset>[0-9]{1,18})")


class OpenRefusals(NamedTuple):
    """One partition's refused records of one code, and how many of them nobody has acknowledged."""

    source: Partition
    refused: Refused
    number: int


def open_refusals(journals: Mapping[Partition, Journal], decisions: Decisions) -> list[OpenRefusals]:
    """The refused records that nobody has acknowledged."""
    found = []
    for source in sorted({*journals, DECISION_LOG}):
        counted = decisions if source == DECISION_LOG else journals[source]
        found += [OpenRefusals(source, each, decisions.still_open(source, each)) for each in counted.refused()]
    return [each for each in found if each.number]


def closures_of_refused(decisions: Decisions, refusals: Iterable[OpenRefusals], code: str) -> list[Closure]:
    """Closes all the refused records that have a code, or all the lost input."""
    if code not in WITHOUT_AN_EVENT:
        raise ExdateError(f"{quoted(code)} is closed one event at a time; add --event")
    if code == INPUT_LOST:
        lost = (loss.name for loss in decisions.losses if not decisions.closing(loss.name, code))
        return [Closure(subject=name, code=code, text=f"{name}: lost input") for name in lost]
    return [
        Closure(
            subject=decisions.subject_of(source),
            code=code,
            offset=refused.last_offset,
            count=refused.count,
            text=f"{source}: {number:,} {code}",
        )
        for source, refused, number in refusals
        if refused.code == code
    ]


def digest_of(closures: Iterable[Closure]) -> str:
    """Names exactly what some closures would close."""
    return digest(*((each.subject, each.code, each.state, each.offset, each.count) for each in closures))


def closures_of_exception(decisions: Decisions, topics: TopicReader, exception_id: str) -> list[Closure]:
    """Closes one refused record, unless it is closed already."""
    found = _EXCEPTION_ID.fullmatch(exception_id)
    if not found:
        raise ExdateError(f"--exception takes a refused record, as positions[0]/17, and not {quoted(exception_id)}")
    source = Partition(found["topic"], int(found["partition"]))
    offset = int(found["offset"])
    partition = Partition(EXCEPTIONS, source.number)
    records = topics.exceptions(partition) if partition in topics.starts else ()
    return [
        Closure(subject=decisions.subject_of(source), code=record.code, offset=offset, text=record.message)
        for record in records
        if record.exception_id == exception_id and not decisions.closing_record(source, record.code, offset)
    ]
