"""What the pages show, kept up to date from the topics."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from threading import Event, Lock, Thread
from typing import Any, NamedTuple, TypeVar

import structlog

from ..consumers.log.history import Version
from ..consumers.log.interface import Log
from ..consumers.readers.explain import Story
from ..consumers.readers.preview import Preview, preview, ranges_of
from ..consumers.readers.status import EventStatus, Overview, Status
from ..schemas.adjustment import Adjustment
from ..schemas.errors import ExdateError, Unavailable
from ..schemas.event import EventKey
from ..schemas.wire import Wire

T = TypeVar("T")
REFRESH_SECONDS = 2
STALE_AFTER = timedelta(seconds=20)
_PATIENCE_SECONDS = 30
_MOST_DAYS = 10
_MOST_VERSIONS = 50
_CACHE_SIZES = {"preview": 3, "story": 200}
logger = structlog.get_logger()


class Arrival(NamedTuple):
    """Whether one source's positions have come for a day and venue."""

    day: date
    venue: str
    source: str
    """Empty for positions that came with no manifest."""
    has_come: bool


@dataclass(frozen=True)
class Tonight:
    """What the front page shows, as it was read at one moment."""

    status: Status
    arrivals: list[Arrival]
    read_at: datetime


class PastVersion(NamedTuple):
    """One version of an event, and what is known of its approval."""

    version: Version
    adjustment: Adjustment
    approval: str


class EventDetail(NamedTuple):
    """What an event's page shows. It is all of one moment, so that the digest is that of the preview."""

    event: EventStatus
    versions: list[PastVersion]
    preview: Preview


class LiveView:
    """Follows the topics in a thread of its own, and answers the pages' questions.

    One lock guards the log and the overview. `tonight` is replaced whole, and so needs none.
    """

    def __init__(self, log: Log, wire: Wire, overview: Overview) -> None:
        self._log = log
        self._wire = wire
        self._overview = overview
        self._lock = Lock()
        self._stop = Event()
        self._caches: dict[str, dict[object, Any]] = {kind: {} for kind in _CACHE_SIZES}
        self.fault = ""
        self.tonight = self._read()
        self._thread = Thread(target=self._follow, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stops following the topics."""
        self._stop.set()
        self._thread.join(_PATIENCE_SECONDS)

    @property
    def is_stale(self) -> bool:
        """Whether the last refresh failed, or was too long ago."""
        return bool(self.fault) or datetime.now(UTC) - self.tonight.read_at > STALE_AFTER

    def event_detail(self, key: EventKey) -> EventDetail:
        """An event's status, versions and preview. Raises `KeyError` if there is no such event."""
        with self._locked():
            overview = self._overview
            history = self._overview.history
            today = datetime.now(UTC).date()
            event = {each.key: each for each in self.tonight.status.events}[key]
            if event.digest != overview.events[key].digest:
                raise Unavailable("the event has just changed; load the page again")
            group = history.group(key)
            ranges = ranges_of(overview, group)
            last_changes = tuple(history.last_change(each.day, history.step) for each in ranges)
            steps = tuple(history.versions[each][-1].step for each in group)
            state = (tuple(group), ranges, today, last_changes, steps)
            found = self._cached("preview", state, lambda: preview(self._log, self._wire, overview, group, today))
            versions = [
                PastVersion(each, history.adjustment(each), overview.approval_of(key, each))
                for each in history.versions[key][-_MOST_VERSIONS:]
            ]
            return EventDetail(event, versions, found)

    def story(self, account: str, key: EventKey) -> dict[str, list[str]]:
        """What an event did to one account, as lines under headings."""
        with self._locked():
            progress = self.tonight.status.progress
            offsets = tuple(progress.offsets.items())
            notes = tuple((note.step, note.rescan) for note in progress.notes.values())
            state = (account, key, offsets, notes, self._overview.history.step)
            return self._cached(
                "story", state, lambda: Story(self._log, self._wire, self._overview, account, key).chapters()
            )

    @contextmanager
    def _locked(self) -> Iterator[None]:
        if not self._lock.acquire(timeout=_PATIENCE_SECONDS):
            raise Unavailable("the console is still busy with another page, or is waiting for Kafka")
        try:
            yield
        finally:
            self._lock.release()

    def _cached(self, kind: str, state: object, work: Callable[[], T]) -> T:
        cache = self._caches[kind]
        if state not in cache:
            if len(cache) >= _CACHE_SIZES[kind]:
                oldest = next(iter(cache))
                del cache[oldest]
            cache[state] = work()
        found: T = cache[state]
        return found

    def _follow(self) -> None:
        while not self._stop.wait(REFRESH_SECONDS):
            try:
                with self._lock:
                    self.tonight = self._read()
                    self.fault = ""
            except Exception as fault:  # The pages then say that they are stale, and why.
                self.fault = str(fault) if isinstance(fault, ExdateError) else repr(fault)
                logger.warning("console not refreshed", cause=self.fault)

    def _read(self) -> Tonight:
        now = datetime.now(UTC)
        status = self._overview.status(now)
        return Tonight(status, list(self._arrivals(status, now.date())), now)

    def _arrivals(self, status: Status, today: date) -> Iterator[Arrival]:
        """The arrivals of the days that due events wait on, and of the latest day that anything has come for."""
        days = self._overview.days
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
                sources = sorted({*arrived, *self._overview.decisions.expected_sources(venue, day)})
                for source in sources:
                    yield Arrival(day, venue, source, has_come=source in arrived)
                if not sources:
                    yield Arrival(day, venue, source="", has_come=venue in days[day].venues)
