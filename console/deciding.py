"""Makes a decision only if its subject still stands as the page showed it, and makes it only once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ..consumers.log.interface import Log
from ..consumers.readers import closures
from ..consumers.readers.approving import approval_of, approval_on_its_way
from ..consumers.readers.event_status import EventStatus, Status
from ..consumers.readers.status import Overview
from ..consumers.readers.waits import Wait
from ..engine.outcome import digest
from ..schemas.decisions import Acknowledgement, Decided
from ..schemas.errors import ExdateError, Unavailable
from ..schemas.event import EventKey
from ..schemas.wire import Wire

Record = Callable[[Decided, str], None]
"""Writes a decision to the topic, under a person's name."""


class NotAsShown(ExdateError):
    """What the page showed is no longer so."""


def seen_of_wait(wait: Wait) -> str:
    """What the form that acknowledges one wait sends back."""
    return digest(wait.code, wait.state)


def seen_of_closings(closings: Iterable[closures.Closing]) -> str:
    """What the form that acknowledges refused records sends back."""
    return digest(*(each.closure for each in closings))


@dataclass(frozen=True)
class Decider:
    """Its `status` has just been read, and nothing else uses the overview meanwhile."""

    log: Log
    wire: Wire
    overview: Overview
    status: Status
    record: Record

    def approve(self, key: EventKey, shown_digest: str, by: str) -> None:
        event = self._event(key)
        if event.digest != shown_digest:
            raise NotAsShown("The event or its positions have changed since that page, so nothing was approved.")
        if approval_on_its_way(self.overview, event, self.status.progress):
            return
        if event.is_behind and event.awaits_approval:
            raise NotAsShown("Input for this event is still being read, so nothing was approved.")
        if not event.awaits_approval and event.latest.version.state.is_in_force:
            return
        try:
            approval = approval_of(self.log, self.wire, self.overview, event, shown_digest)
        except Unavailable:
            raise
        except ExdateError as refusal:
            raise NotAsShown(str(refusal)) from None
        if approval:
            self.record(approval, by)

    def acknowledge(self, key: EventKey | None, code: str, seen: str, by: str, reason: str) -> None:
        """Closes one of an event's waits or, with no event, all the refused records that have the code."""
        found = self._of_event(self._event(key), seen) if key else self._of_refused(code, seen)
        if found:
            self.record(Acknowledgement(closures=tuple(each.closure for each in found), reason=reason), by)

    def _of_event(self, event: EventStatus, seen: str) -> list[closures.Closing]:
        if any(seen_of_wait(wait) == seen for wait, _ in event.closed):
            return []
        waits = [wait for wait in event.waits if wait.state is not None and seen_of_wait(wait) == seen]
        if not waits:
            raise NotAsShown("That has changed or been cured since that page, so nothing was acknowledged.")
        if event.is_behind:
            raise NotAsShown("Input for this event is still being read, so nothing was acknowledged.")
        return [closures.of_wait(event, wait) for wait in waits]

    def _of_refused(self, code: str, seen: str) -> list[closures.Closing]:
        found = list(closures.of_code(self.overview, code)) if code in closures.WITHOUT_AN_EVENT else []
        if found and seen_of_closings(found) != seen:
            raise NotAsShown("More records have been refused since that page, so nothing was acknowledged.")
        return found

    def _event(self, key: EventKey) -> EventStatus:
        try:
            return self.status.event(key)
        except KeyError:
            raise NotAsShown("No such event has been planned, so nothing was decided.") from None
