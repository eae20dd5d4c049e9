"""What becomes of a day once some of its records have aged out.

If anything was published for it, it is **closed**: a record that comes now might repeat one that was paid, and a
correction cannot be worked out. If nothing was, nothing can be paid twice, so it goes on with the records that remain.
Either way, an event that changes afterwards cannot reach the lost records, and is held.
"""

from collections.abc import Iterable

from ...engine.digests import effect_digest
from ...engine.outcome import digest
from ...producers.exceptions import BEYOND_RETENTION
from ...schemas.adjustment import Adjustment, Finding
from ...schemas.event import EventKey
from ...schemas.journal import DayState, Uncorrected
from ...schemas.topics import Partition
from ..log.history import Timeline

ANY_VENUE = "*"
"""Stands for every venue, in a day's list of them."""
NOT_APPLIED = "?"
"""Stands in place of an effect's digest, and equals no real one."""


def effects(adjustments: Iterable[Adjustment]) -> dict[str, str]:
    """The digest of each adjustment's effect, by its event's stored key."""
    return {str(adjustment.key): effect_digest(adjustment) for adjustment in adjustments}


def aged(state: DayState, timeline: Timeline, log_start: int) -> DayState:
    """The day, now that it is found to start before the log does."""
    changes: dict[str, object] = {"aged_venues": tuple(sorted({*state.aged_venues, *state.venues}))}
    if state.has_results or not state.aged_venues:
        now = effects(timeline.on(state.business_date, state.step))
        # An event that was held for an earlier loss stays held. It may have reached some records, if it is withdrawn.
        held = {_stored_key(each) for each in state.uncorrected}
        changes["applied"] = now | dict.fromkeys(held, NOT_APPLIED)
    if state.has_results:
        return state.model_copy(update=changes | {"closed": True})
    return state.model_copy(update=changes | {"first_offset": min(log_start, state.end_offset)})


def uncorrected(state: DayState, timeline: Timeline, step: int, source: Partition) -> tuple[Uncorrected, ...]:
    """The events that are held on a day because its records have aged out, each with its remedy."""
    if not (state.aged_venues or state.refused):
        return ()
    day = state.business_date
    now = effects(timeline.on(day, step))
    found = []
    for name in sorted(now.keys() | state.applied.keys()):
        venue, event_id = EventKey.parse(name)
        has_aged = venue in state.aged_venues or ANY_VENUE in state.aged_venues
        has_changed = now.get(name, "") != state.applied.get(name, "")
        is_missed = has_aged and has_changed
        refused = state.refused.get(venue, 0) if name in now else 0
        if state.closed and (is_missed or refused):
            cause = "its results there stand uncorrected; run `exdate adjust` on that day's files, book the difference"
        elif is_missed and name in now:
            cause = "it has not reached them; publish that day's records again"
        else:
            continue
        message = f"{event_id}: records of {day} in {source} have aged out, so {cause}, and acknowledge it"
        found.append(Uncorrected(venue=venue, event_id=event_id, state=digest(now.get(name), refused), message=message))
    return tuple(found)


def _stored_key(held: Uncorrected) -> str:
    return str(EventKey(held.venue, held.event_id))


def findings_in(held: Iterable[Uncorrected]) -> dict[str, Finding]:
    """The finding to publish for each held event, by its stored key."""
    return {
        _stored_key(each): Finding(
            severity="held", code=BEYOND_RETENTION, venue=each.venue, event_id=each.event_id, message=each.message
        )
        for each in held
    }
