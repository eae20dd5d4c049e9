"""What keeps an event from being applied, and the command that supplies it."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime
from shlex import quote
from typing import NamedTuple

from ...engine.digests import effect_digest
from ...engine.outcome import digest
from ...engine.planning import in_order_of_effect
from ...engine.schedule import products_of
from ...producers.exceptions import BEYOND_RETENTION, INVALID_RECORD
from ...schemas.adjustment import Adjustment, Finding
from ...schemas.event import EventKey
from ...schemas.journal import ANY_LISTING, EventTotals
from ..log.decisions import BY_HAND, Decisions, hold_state
from ..log.history import Version
from .days import DayTotals

AWAITING_APPROVAL, INPUT_LOST, BEHIND = "awaiting_approval", "input_lost", "behind"
MISSING_POSITIONS, MISSING_SNAPSHOT, SNAPSHOT_MISMATCH = "missing_positions", "missing_snapshot", "snapshot_mismatch"
CHANGED_SINCE = "changed_since_acknowledged"
_OFF = ("withdrawn", "superseded")
_SUPPLIED_BY = {
    "awaiting_price": ("missing_close", "exdate publish prices FILE"),
    "awaiting_terms": ("missing_terms", "exdate publish events FILE"),
}


class Wait(NamedTuple):
    code: str
    text: str
    """Follows "it waits for"."""
    remedy: str
    """A command."""
    state: str | None = None
    """What an acknowledgement would close; None if only an input can end it."""
    detail: str = ""


CATCHING_UP = Wait(BEHIND, "the group to catch up", "exdate run")


class Outline(NamedTuple):
    """What is kept of an adjustment, so that years of them are not decoded again at every asking."""

    version: Version
    key: EventKey
    order: tuple[date, int, EventKey]
    company: str
    action: str
    status: str
    waits_for: str
    findings: tuple[Finding, ...]
    products: tuple[str, ...]
    effective_date: date | None
    due_from: datetime | None
    day: date | None
    """The snapshot that it applies to, if it can be applied."""
    effect: str

    @staticmethod
    def of(version: Version, a: Adjustment, due_from: datetime | None) -> "Outline":
        about = a.event.company or a.isin, a.event.action.type, a.status, a.waits_for, a.findings
        day = None if a.status in (*_OFF, "held") else a.last_cum_date
        return Outline(
            version,
            a.key,
            in_order_of_effect(a),
            *about,
            tuple(products_of(a)),
            a.effective_date,
            due_from,
            day,
            effect_digest(a),
        )

    @property
    def is_off(self) -> bool:
        return self.status in _OFF


def waits_of(
    outline: Outline, totals: EventTotals, days: Mapping[date, DayTotals], decisions: Decisions
) -> Iterator[Wait]:
    """`days` are those that any version of the event has touched."""
    key, own = outline.key, list(_own_waits(outline, totals, days))
    held = [each for day in days.values() for each in day.uncorrected.get(key, ())]
    yield from own
    if outline.day:
        yield from _snapshot_waits(outline, outline.day, days[outline.day], decisions)
        yield from _invalid_records(outline, days[outline.day], decisions)
    for exception in totals.exceptions:
        if exception.severity == "held" and (exception.count or not (own or held)):
            text = f"{exception.count:,} held" if exception.count else "held positions"
            remedy = _acknowledge(key, exception.code)
            state = hold_state(outline.effect, exception.count, exception.checksum or totals.waiting_checksum)
            yield Wait(exception.code, f"{text} ({exception.code})", remedy, state, exception.message)
    if (acknowledged := decisions.effect_when_acknowledged(str(key))) not in (None, outline.effect):
        detail = (
            f"{key.event_id}: it has changed since a hold was acknowledged; undo or correct what was booked by hand"
        )
        text, state = "a look at what was booked by hand", hold_state(outline.effect, acknowledged)
        yield Wait(CHANGED_SINCE, text, _acknowledge(key, CHANGED_SINCE), state, detail)
    was_booked_by_hand = decisions.was_booked_by_hand(str(key))
    if held or was_booked_by_hand:
        by_hand = was_booked_by_hand or any(day.is_closed for day in days.values() if key in day.uncorrected)
        state = BY_HAND * by_hand + digest(*sorted({each.state for each in held}))
        detail = (
            held[0].message
            if held
            else f"{key.event_id}: it has changed since it was booked by hand; book the difference"
        )
        yield Wait(
            BEYOND_RETENTION, f"held positions ({BEYOND_RETENTION})", _acknowledge(key, BEYOND_RETENTION), state, detail
        )
    for loss in decisions.losses:
        if outline.day and outline.day <= loss.last_day:
            remedy = f"exdate acknowledge --code {INPUT_LOST} --by NAME --reason TEXT"
            detail = f"records of {loss.name} aged out before they were read; publish them again, and acknowledge it"
            yield Wait(INPUT_LOST, f"lost input ({loss.name})", remedy, loss.name, detail)


def approval_wait(key: EventKey, group_digest: str) -> Wait:
    command = f"exdate approve {_option('--event', key.event_id)} --digest {group_digest} --by NAME"
    return Wait(AWAITING_APPROVAL, "approval", command, None, f"{key.event_id}: its latest version awaits approval")


def _own_waits(outline: Outline, totals: EventTotals, days: Mapping[date, DayTotals]) -> Iterator[Wait]:
    # No applier counts the positions of a version that awaits approval, so any more input for its day must do.
    positions = [day.ends for day in days.values()] if outline.version.awaits_approval else totals.waiting_checksum
    for finding in outline.findings if outline.status == "held" else ():
        if finding.severity == "held":
            remedy = "exdate publish events FILE"
            state = hold_state(outline.effect, outline.version.digest, positions)
            yield Wait(finding.code, f"a correction ({finding.code})", remedy, state, finding.message)
    if outline.status in _SUPPLIED_BY and outline.waits_for:
        code, remedy = _SUPPLIED_BY[outline.status]
        yield Wait(code, outline.waits_for, remedy)


def _snapshot_waits(outline: Outline, day: date, totals: DayTotals, decisions: Decisions) -> Iterator[Wait]:
    venue = outline.key.venue
    expected = decisions.expected_sources(venue, day)
    if venue not in totals.venues and not expected:
        yield Wait(MISSING_POSITIONS, f"the positions of {day} at {venue}", "exdate publish positions FILE", str(day))
    for source in expected:
        if (venue, source) not in totals.snapshots:
            text = f"the snapshot {source} of {day} at {venue}"
            yield Wait(MISSING_SNAPSHOT, text, _publish(source), f"{source} {day}")
    for (at, source), check in totals.snapshots.items():
        if at == venue and (mismatch := check.mismatch(outline.products)):
            text = f"the snapshot {source} of {day} to be whole: {mismatch}"
            yield Wait(SNAPSHOT_MISMATCH, text, _publish(source), digest(text))


def _invalid_records(outline: Outline, totals: DayTotals, decisions: Decisions) -> Iterator[Wait]:
    listings = (ANY_LISTING, *(f"{outline.key.venue}:{product}" for product in outline.products))
    places = (place for listing in listings for place in totals.invalid.get(listing, ()))
    if still_open := [
        (at, offset) for at, offset in places if not decisions.closing_record(at, INVALID_RECORD, offset)
    ]:
        source, offset = max(still_open)
        text = (
            f"invalid records in its products to be sent again and acknowledged: {source}{f'/{offset}' * (offset >= 0)}"
        )
        yield Wait(INVALID_RECORD, text, f"exdate acknowledge --code {INVALID_RECORD} --by NAME --reason TEXT")


def _option(flag: str, value: str) -> str:
    return f"{flag}{'=' if value.startswith('-') else ' '}{quote(value)}"


def _publish(source: str) -> str:
    return f"exdate publish positions FILE {_option('--snapshot', source)}"


def _acknowledge(key: EventKey, code: str) -> str:
    event = _option("--event", key.event_id)
    return f"exdate acknowledge {event} --venue {key.venue} --code {code} --by NAME --reason TEXT"
