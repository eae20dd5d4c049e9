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
REFRESH_SECONDS, STALE_AFTER = 2, timedelta(seconds=20)
_PATIENCE_SECONDS, _MOST_DAYS = 30, 10
_KEPT = {"preview": 3, "story": 200}
logger = structlog.get_logger()


class Arrival(NamedTuple):
    day: date
    venue: str
    source: str
    """Empty for positions that came with no manifest."""
    has_come: bool


@dataclass(frozen=True)
class Tonight:
    status: Status
    arrivals: list[Arrival]
    read_at: datetime


class Past(NamedTuple):
    version: Version
    adjustment: Adjustment
    approval: str


class EventFile(NamedTuple):
    """All of one moment, so that the digest is that of the preview."""

    event: EventStatus
    versions: list[Past]
    preview: Preview


class Desk:
    """One lock guards the log and the overview. `tonight` is replaced whole, and so needs none."""

    def __init__(self, log: Log, wire: Wire, overview: Overview) -> None:
        self._log, self._wire, self._overview = log, wire, overview
        self._lock, self._stop = Lock(), Event()
        self._kept: dict[str, dict[object, Any]] = {kind: {} for kind in _KEPT}
        self.fault = ""
        self.tonight = self._read()
        self._thread = Thread(target=self._follow, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(_PATIENCE_SECONDS)

    @property
    def is_stale(self) -> bool:
        return bool(self.fault) or datetime.now(UTC) - self.tonight.read_at > STALE_AFTER

    def event_file(self, key: EventKey) -> EventFile:
        """Raises `KeyError`."""
        with self._alone():
            overview, history, today = self._overview, self._overview.history, datetime.now(UTC).date()
            event = {each.key: each for each in self.tonight.status.events}[key]
            if event.digest != overview.events[key].digest:
                raise Unavailable("the event has just changed; load the page again")
            group = history.group(key)
            ranges = ranges_of(overview, group)
            state = tuple(group), ranges, today, *(history.last_change(each.day, history.step) for each in ranges)
            steps = tuple(history.versions[each][-1].step for each in group)
            found = self._cached(
                "preview", (state, steps), lambda: preview(self._log, self._wire, overview, group, today)
            )
            versions = [
                Past(each, history.adjustment(each), overview.approval_of(key, each))
                for each in history.versions[key][-50:]
            ]
            return EventFile(event, versions, found)

    def story(self, account: str, key: EventKey) -> dict[str, list[str]]:
        with self._alone():
            progress = self.tonight.status.progress
            reached = tuple(progress.offsets.items()), tuple((n.step, n.rescan) for n in progress.notes.values())
            state = account, key, reached, self._overview.history.step
            return self._cached(
                "story", state, lambda: Story(self._log, self._wire, self._overview, account, key).chapters()
            )

    @contextmanager
    def _alone(self) -> Iterator[None]:
        if not self._lock.acquire(timeout=_PATIENCE_SECONDS):
            raise Unavailable("the console is still busy with another page, or is waiting for Kafka")
        try:
            yield
        finally:
            self._lock.release()

    def _cached(self, kind: str, state: object, work: Callable[[], T]) -> T:
        kept = self._kept[kind]
        if state not in kept:
            if len(kept) >= _KEPT[kind]:
                del kept[next(iter(kept))]
            kept[state] = work()
        found: T = kept[state]
        return found

    def _follow(self) -> None:
        while not self._stop.wait(REFRESH_SECONDS):
            try:
                with self._lock:
                    self.tonight, self.fault = self._read(), ""
            except Exception as fault:  # The pages then say that they are stale, and why.
                self.fault = str(fault) if isinstance(fault, ExdateError) else repr(fault)
                logger.warning("console not refreshed", cause=self.fault)

    def _read(self) -> Tonight:
        now = datetime.now(UTC)
        status = self._overview.status(now)
        return Tonight(status, list(self._arrivals(status, now.date())), now)

    def _arrivals(self, status: Status, today: date) -> Iterator[Arrival]:
        """For the days that due events wait on, and for the latest day that anything has come for."""
        days, wanted = self._overview.days, dict[date, set[str]]()
        for event in status.events:
            if event.outline.day and event.waits and event.outline.day <= today:
                wanted.setdefault(event.outline.day, set()).add(event.key.venue)
        if latest := max((day for day, each in days.items() if each.venues and day <= today), default=None):
            wanted.setdefault(latest, set())
        for day in sorted(wanted, reverse=True)[:_MOST_DAYS]:
            for venue in sorted(wanted[day] | days[day].venues):
                come = {source for at, source in days[day].snapshots if at == venue}
                for source in sorted({*come, *self._overview.decisions.expected_sources(venue, day)}) or [""]:
                    yield Arrival(day, venue, source, source in come if source else venue in days[day].venues)
