"""Lays the events to come out by week and day."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

from ..consumers.readers.upcoming import Exposure

_WORKING_DAYS = 5


class Week(NamedTuple):
    """Monday to Friday, and any day of the weekend that has an event."""

    monday: date
    days: dict[date, list[Exposure]]


def weeks_of(events: Iterable[Exposure]) -> list[Week]:
    """By effective date. A week with no event is left out, and so is an event with no date."""
    by_monday: dict[date, list[tuple[date, Exposure]]] = defaultdict(list)
    for each in events:
        day = each.event.acting.effective_date
        if day:
            by_monday[day - timedelta(day.weekday())].append((day, each))
    weeks = []
    for monday, dated in sorted(by_monday.items()):
        days: dict[date, list[Exposure]] = {monday + timedelta(number): [] for number in range(_WORKING_DAYS)}
        for day, each in dated:
            days.setdefault(day, []).append(each)
        weeks.append(Week(monday, dict(sorted(days.items()))))
    return weeks
