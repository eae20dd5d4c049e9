"""The other events in force that can hold or change an event's positions, though they are approved apart from it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date

from ...schemas.event import EventKey
from ..log.days import DayTotals
from ..log.history import History, Version
from .summaries import VersionSummary

_ANY_PRODUCT = ""
_Place = tuple[str, str]
"""A venue, and a product or a share."""


class Neighbours:
    """An index of each day's events in force. It is good until the topics are read again."""

    def __init__(
        self, history: History, days: Mapping[date, DayTotals], summary: Callable[[Version], VersionSummary]
    ) -> None:
        self._history = history
        self._days = days
        self._summary = summary
        self._indexes: dict[date, dict[_Place, list[Version]]] = {}

    def of(self, event: VersionSummary) -> dict[EventKey, str]:
        """The digest of each one's version in force. The event itself may be among them."""
        places = [(event.key.venue, name) for name in (*event.products, *event.shares, _ANY_PRODUCT)]
        found = (each for day in event.version.days for place in places for each in self._index(day).get(place, ()))
        return {self._summary(each).key: each.digest for each in found}

    def _index(self, day: date) -> dict[_Place, list[Version]]:
        if day not in self._indexes:
            index = self._indexes[day] = defaultdict(list)
            for key in self._history.keys_on(day):
                version = self._history.in_force.version(key)
                if version and day in version.days:
                    for name in self._names(self._summary(version), day):
                        index[key.venue, name].append(version)
        return self._indexes[day]

    def _names(self, event: VersionSummary, day: date) -> set[str]:
        """An event that holds a product which it does not list, as one on a package, may be anyone's neighbour."""
        totals = self._days[day].events.get(event.key)
        holds_others = totals is not None and any(hold.code == "unlisted_product" for hold in totals.holds)
        return {*event.products, *event.shares, *([_ANY_PRODUCT] if holds_others else [])}
