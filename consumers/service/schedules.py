"""The engine's results for the days in hand, kept by series."""

from datetime import date

from ...engine.schedule import Schedule
from ...producers.template_cache import TemplateCache
from ..log.history import Timeline

MAX_DAYS = 64
_SPARE_SERIES = 5000
"""How much is kept besides the two sets of results that a correction compares."""


class Schedules:
    """A `TemplateCache` for each day and step that is asked for. Those that were used longest ago are dropped."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self._caches: dict[tuple[date, int], TemplateCache] = {}

    def on(self, day: date, step: int) -> TemplateCache:
        """The same object for all the steps in which a day's adjustments did not change."""
        key = day, self.timeline.last_change(day, step)
        found = self._caches.pop(key, None)
        if found is None:
            found = TemplateCache(Schedule(self.timeline.on(day, step)))
        while self._has_too_much():
            del self._caches[next(iter(self._caches))]
        self._caches[key] = found
        return found

    def _has_too_much(self) -> bool:
        if len(self._caches) <= 1:
            return False
        return len(self._caches) > MAX_DAYS or sum(map(len, self._caches.values())) > _SPARE_SERIES
