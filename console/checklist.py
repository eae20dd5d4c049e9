"""An event's way through the night, as six steps that an operator can tick off."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ..consumers.log.controls import Night
from ..consumers.log.wait_kinds import (
    MISSING_POSITIONS,
    MISSING_SNAPSHOT,
    Timing,
)
from ..consumers.readers.event_status import EventStatus
from ..consumers.readers.nights import NightStatus
from ..consumers.readers.wait import Wait
from ..schemas.controls import NightBreak
from ..schemas.event import event_ids_in

Mark = Literal["done", "waiting", "needs-you", "not-needed", "later"]


class Step(NamedTuple):
    """One line of the checklist."""

    name: str
    mark: Mark
    text: str


@dataclass(frozen=True)
class Checklist:
    """One event's steps."""

    event: EventStatus
    steps: list[Step]
    night: NightStatus | None
    breaks: list[NightBreak]

    @property
    def needs_a_person(self) -> bool:
        return any(step.mark == "needs-you" for step in self.steps)

    def with_holds_to_come(self, count: int) -> "Checklist":
        """The same, where a preview has shown that an approval would hold some positions."""
        warning = Step("Positions", "needs-you", f"{count:,} would be held")
        steps = [warning if (step.name, step.mark) == ("Positions", "done") else step for step in self.steps]
        return replace(self, steps=steps)

    @property
    def label(self) -> str:
        if self.breaks and not self.event.waits:
            return "break"
        return self.event.state


def checklist_of(event: EventStatus, approval: str | None, nights: Mapping[Night, NightStatus]) -> Checklist:
    """`approval` says who approved the latest version, if anyone has. It is None where the topics need no approval."""
    night = _night_of(event, nights)
    breaks = [each for each in night.breaks if _is_about(each, event)] if night else []
    usual = [_terms(event), _close(event), _positions(event), _approval(event, approval), _applied(event)]
    steps = [_unless_it_waits(step, event) for step in usual]
    return Checklist(event, [*steps, _next_morning(event, night, breaks)], night, breaks)


def _night_of(event: EventStatus, nights: Mapping[Night, NightStatus]) -> NightStatus | None:
    """The night of the event's day or, if it has none, of the last day that it had."""
    day = event.acting.day or max(event.days, default=None)
    return nights.get(Night(day, event.key.venue)) if day else None


def _is_about(found: NightBreak, event: EventStatus) -> bool:
    if found.event_id:
        return event.key.event_id in event_ids_in(found.event_id)
    return found.product in event.latest.products


def _unless_it_waits(step: Step, event: EventStatus) -> Step:
    waits = [wait for wait in event.waits if wait.kind.step == step.name]
    if not waits:
        return step
    if step.name == "Approval" and (event.is_behind or not _has_its_positions(event)):
        return Step(step.name, "waiting", "Once its input has been read" if event.is_behind else "Once positions come")
    needs_a_person = any(_needs_a_person(wait, event) for wait in waits)
    return Step(step.name, "needs-you" if needs_a_person else "waiting", "; ".join(wait.headline for wait in waits))


def _has_its_positions(event: EventStatus) -> bool:
    return not any(wait.code in (MISSING_POSITIONS, MISSING_SNAPSHOT) for wait in event.waits)


def _needs_a_person(wait: Wait, event: EventStatus) -> bool:
    timing = wait.kind.timing
    return event.is_due if timing is Timing.WHEN_DUE else timing is not Timing.NEVER


def _terms(event: EventStatus) -> Step:
    latest = event.latest
    if latest.is_off:
        return Step("Terms", "done", latest.status.capitalize())
    if event.acting is not latest:
        return Step("Terms", "done", f"Revision {event.acting.revision}; a later version is not in force")
    if latest.status == "held":
        return Step("Terms", "done", "Held, and dealt with by hand")
    return Step("Terms", "done", f"Revision {latest.revision}")


def _close(event: EventStatus) -> Step:
    acting = event.acting
    if acting.cum_price:
        return Step("Close", "done", acting.cum_price)
    if not event.waits or acting.is_off or acting.status in ("final", "no_adjustment"):
        return Step("Close", "not-needed", "Not needed")
    return Step("Close", "later", "After the terms")


def _positions(event: EventStatus) -> Step:
    if event.latest.is_off or (event.acting.day is None and not event.waits):
        return Step("Positions", "not-needed", "Not needed")
    if event.acting.day is None:
        return Step("Positions", "later", "After the terms")
    if any(wait.may_be_booked for wait, _ in event.closed):
        return Step("Positions", "done", "Some dealt with by hand")
    return Step("Positions", "done", f"Book of {event.acting.day} received")


def _approval(event: EventStatus, approval: str | None) -> Step:
    if approval:
        return Step("Approval", "done", f"By {approval}")
    if approval is None or not event.waits or event.latest.version.state.is_in_force:
        return Step("Approval", "not-needed", "Not needed")
    return Step("Approval", "later", "After the terms and the close")


def _applied(event: EventStatus) -> Step:
    adjusted = f"{event.totals.positions:,} position{'' if event.totals.positions == 1 else 's'} adjusted"
    if event.waits:
        return Step("Applied", "later", f"Not yet; {adjusted} so far" if event.totals.positions else "Not yet")
    if event.latest.is_off:
        return Step("Applied", "not-needed", "Called off")
    return Step("Applied", "done", adjusted)


def _next_morning(event: EventStatus, night: NightStatus | None, breaks: list[NightBreak]) -> Step:
    name = "Next morning"
    if breaks:
        return Step(name, "needs-you", f"The next book differs in {', '.join(sorted({b.product for b in breaks}))}")
    if night is None:
        return Step(name, "later", "No next book yet") if event.waits else Step(name, "not-needed", "No record")
    check = night.check
    if check.state == "waiting":
        return Step(name, "later", "The next book is not whole yet" if check.next_date else "No next book yet")
    if check.state == "unchecked":
        return Step(name, "needs-you" if night.is_red else "not-needed", "It could not be checked")
    if any(_is_about(each, event) for each in check.breaks):
        return Step(name, "done", f"Its break was signed off by {night.signed_off[-1].by}")
    if event.key.event_id in check.confirmed_events:
        return Step(name, "done", f"The book of {check.next_date} agrees")
    return Step(name, "not-needed", "The next book shows nothing either way")
