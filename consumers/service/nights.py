"""Which books have come, and which one each night is to be checked against. It goes by the journal alone."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from functools import cache, partial

from ...engine.calendars import is_open
from ...engine.outcome import digest
from ...engine.rulebook import Rulebook
from ...schemas.adjustment import Adjustment
from ...schemas.event import EventKey
from ...schemas.journal import NO_SOURCE
from ...schemas.topics import Partition
from ..log.controls import Night
from ..log.days import DayTotals
from ..log.decisions import Decisions
from ..log.history import History, Version

LONGEST_WAIT = timedelta(days=10)
"""A night whose next whole book is later than this is not checked."""
_AROUND = timedelta(days=60)
"""An event this near may be the one that a break is about, under a wrong date."""


class Calendars:
    """Each venue's trading days, and its own today."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self._is_open: dict[tuple[str, date], bool] = {}

    def is_open(self, venue: str, day: date) -> bool:
        if (venue, day) not in self._is_open:
            self._is_open[venue, day] = is_open(day, self._rulebook.rules(venue, day))
        return self._is_open[venue, day]

    def today(self, venue: str, now: datetime) -> date:
        return now.astimezone(self._rulebook.practice(venue, now.date()).time_zone).date()


class Books:
    """Each venue's books. Rows that are dated on a day when it was shut, or beyond today, are no book."""

    def __init__(
        self,
        days: Mapping[date, DayTotals],
        starts: Mapping[Partition, int],
        decisions: Decisions,
        calendars: Calendars,
        now: datetime,
    ) -> None:
        self._days = days
        self._starts = starts
        self._decisions = decisions
        self._by_venue: dict[str, list[date]] = defaultdict(list)
        self._calendars = calendars
        today = cache(partial(calendars.today, now=now))
        for day in sorted(days):
            for venue in days[day].venues:
                if day <= today(venue) and calendars.is_open(venue, day):
                    self._by_venue[venue].append(day)
        self._latest = max((own[-1] for own in self._by_venue.values()), default=date.min)

    def nights(self) -> list[Night]:
        """One for each book, oldest first."""
        return sorted(Night(day, venue) for venue, days in self._by_venue.items() for day in days)

    def following(self, night: Night, longest_wait: timedelta = LONGEST_WAIT) -> list[date]:
        """The days of the venue's next books, whole or not."""
        days = self._by_venue.get(night.venue, [])
        later = days[bisect_right(days, night.day) :]
        return later[: bisect_right(later, longest_wait, key=lambda day: day - night.day)]

    def latest_night(self, venue: str) -> Night | None:
        """The last for which a next book has come, whole or not."""
        nights = (Night(day, venue) for day in reversed(self._by_venue[venue]))
        return next((night for night in nights if self.following(night)), None)

    @property
    def venues(self) -> list[str]:
        return sorted(self._by_venue)

    def missing_sources(self, venue: str, day: date) -> tuple[str, ...]:
        """The expected sources that have sent no snapshot."""
        sent = {source for at, source in self._days[day].snapshots if at == venue and source != NO_SOURCE}
        return tuple(source for source in self._decisions.expected_sources(venue, day) if source not in sent)

    def has_gap(self, night: Night, next_day: date) -> bool:
        return any(self._calendars.is_open(night.venue, day) for day in days_between(night.day, next_day)[1:])

    def is_too_late(self, night: Night) -> bool:
        """Whether the books, at any venue, have moved on too far for the night's next one to come."""
        return self._latest - night.day > LONGEST_WAIT

    def has_aged_out(self, day: date) -> bool:
        totals = self._days.get(day)
        return totals is None or totals.has_lost_records or totals.has_aged_out(self._starts)

    def digest(self, night: Night, compared_with: date | None) -> str:
        """Changes with any book that the night's result rests on."""
        days = [day for day in (night.day, *self.following(night)) if compared_with is None or day <= compared_with]
        books = [
            (day, self._days[day].extents, self._days[day].manifests, self.missing_sources(night.venue, day))
            for day in days
        ]
        return digest(books, compared_with or (self.is_too_late(night), self.has_aged_out(night.day)))

    def first_nights(self) -> dict[str, date]:
        """Where an upgrade starts to check each venue: at its latest night, unless that has aged out."""
        first = {}
        for venue, days in self._by_venue.items():
            night = self.latest_night(venue)
            is_latest = night is not None and night.day == days[-2] and not self.has_aged_out(night.day)
            first[venue] = days[-2] if is_latest else days[-1]
        return first


def days_between(first: date, last: date) -> list[date]:
    """From the first day up to the one before the last."""
    return [first + timedelta(number) for number in range((last - first).days)]


def digest_of_events(history: History, night: Night, next_day: date | None) -> str:
    """Changes with any event between a night's two books."""
    days = days_between(night.day, next_day or night.day)
    keys = {key for day in days for key in history.keys_on(day) if key.venue == night.venue}
    versions = (_version_to_check(history, key) for key in keys)
    return digest(sorted(version.digest for version in versions if not version.days.isdisjoint(days)))


def adjustments_to_check(history: History, day: date, next_day: date) -> list[Adjustment]:
    """Those between two books. One that is not yet approved moves nothing, but says why a product has changed."""
    keys = {key for each in days_between(day, next_day) for key in history.keys_on(each)}
    return [history.adjustment(_version_to_check(history, key)) for key in sorted(keys)]


def adjustments_nearby(history: History, day: date, next_day: date) -> list[Adjustment]:
    """The same for the weeks around them, with the events that have no day."""
    first, last = day - _AROUND, next_day + _AROUND
    versions = (_version_to_check(history, key) for key in history.versions)
    return [
        history.adjustment(each) for each in versions if not each.days or any(first <= one <= last for one in each.days)
    ]


def _version_to_check(history: History, key: EventKey) -> Version:
    return history.in_force.version(key) or history.versions[key][-1]
