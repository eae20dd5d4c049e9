"""Checks that a person may approve an event with the digest that they saw, and makes the approval."""

from datetime import date

from ...schemas.decisions import Approval, ApprovedCash, Decision
from ...schemas.errors import ExdateError, listed, quoted
from ...schemas.topics import DECISION_LOG
from ...schemas.wire import Wire
from ..log.interface import Log
from ..log.progress import Progress
from ..log.wait_kinds import AWAITING_APPROVAL, CASH_CHANGED, TWIN_IN_FORCE
from .event_status import EventStatus
from .preview import preview
from .status import Overview


def approval_of(log: Log, wire: Wire, overview: Overview, event: EventStatus, digest: str) -> Approval | None:
    """The decision to record; None if all of it is approved already. `event` is from the overview's last status."""
    name = event.key.event_id
    if overview.decisions.required_after is None:
        raise ExdateError("these topics need no approvals; `exdate topics create --require-approval` turns that on")
    if event.digest != digest:
        raise ExdateError(
            f"{quoted(digest)} is not the digest of {name} and its positions as they stand now, so nothing was "
            "approved; look at it again with `exdate preview`"
        )
    if event.is_behind:
        raise ExdateError(
            f"the group has yet to handle input for {name}, so nothing was approved; see that a member runs, and then "
            "look at it again with `exdate preview`"
        )
    history = overview.history
    group = [overview.events[key] for key in history.group(event.key)]
    codes = {wait.code for each in group for wait in each.waits}
    signed = {"venue": event.key.venue, "event_id": name, "digest": history.digest(each.key for each in group)}
    twins = [wait.detail for each in group for wait in each.waits if wait.code == TWIN_IN_FORCE]
    if twins:
        raise ExdateError(f"nothing was approved. {twins[0]}")
    if AWAITING_APPROVAL in codes:
        return Approval(**signed, shown=_cash_to_come(log, wire, overview, group))
    if CASH_CHANGED in codes:
        return Approval(**signed, shown=_cash_that_stands(group), is_renewal=True)
    in_doubt = [each for each in group if not each.latest.version.state.can_be_applied]
    if in_doubt:
        causes = listed(
            f"{each.key.event_id} waits for {listed(each.waits_for) or 'a correction'}" for each in in_doubt
        )
        raise ExdateError(f"nothing was approved, since a version that cannot be applied is never released: {causes}")
    return None


def approval_on_its_way(overview: Overview, event: EventStatus, progress: Progress) -> Decision | None:
    """An approval of the event as it stands, which the planner has yet to come to."""
    signed = overview.history.digest(overview.history.group(event.key))
    unread_from = progress.offsets.get(DECISION_LOG, 0)
    for offset, record in reversed(overview.decisions.approvals):
        if offset < unread_from:
            break
        if isinstance(record.decision, Approval) and record.decision.digest == signed:
            return record
    return None


def _cash_to_come(log: Log, wire: Wire, overview: Overview, group: list[EventStatus]) -> tuple[ApprovedCash, ...]:
    keys = [each.key for each in group]
    found = preview(log, wire, overview, keys, date.min)
    released = overview.history.approvable(keys)
    shown = []
    for event in group:
        version = event.latest if event.key in released else event.in_force
        if version:
            cash = found.sums[event.key].cash() if found.has_positions else None
            shown.append(ApprovedCash(event_id=event.key.event_id, effect=version.effect, cash=cash))
    return tuple(shown)


def _cash_that_stands(group: list[EventStatus]) -> tuple[ApprovedCash, ...]:
    return tuple(
        ApprovedCash(event_id=event.key.event_id, effect=event.in_force.effect, cash=event.totals.cash)
        for event in group
        if event.in_force
    )
