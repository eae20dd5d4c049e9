"""Whose positions have come, for the days that matter tonight."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from ..consumers.readers.event_status import Status
from ..consumers.readers.status import Overview

_MOST_DAYS = 10


class Arrival(NamedTuple):
    """Whether one source's positions have come for a day and venue."""

    day: date
    venue: str
    source: str
    """Empty for positions that came with no manifest."""
    has_come: bool


def arrivals(overview: Overview, status: Status, today: date) -> Iterator[Arrival]:
    """Those of the days that events wait on, and of the latest day that anything has come for."""
    days = overview.days
    wanted: dict[date, set[str]] = {}
    for event in status.events:
        if event.latest.day and event.waits and event.latest.day <= today:
            wanted.setdefault(event.latest.day, set()).add(event.key.venue)
    days_with_input = [day for day, each in days.items() if each.venues and day <= today]
    if days_with_input:
        wanted.setdefault(max(days_with_input), set())
    for day in sorted(wanted, reverse=True)[:_MOST_DAYS]:
        for venue in sorted(wanted[day] | days[day].venues):
            arrived = {source for at, source in days[day].snapshots if at == venue}
            sources = sorted({*arrived, *overview.decisions.expected_sources(venue, day)})
            for source in sources:
                yield Arrival(day, venue, source, has_come=source in arrived)
            if not sources:
                yield Arrival(day, venue, source="", has_come=venue in days[day].venues)
