"""What keeps an event from being applied.

An event is applied when its positions add up. Each function here checks one term of that sum: the event is complete,
its positions have all come, each is adjusted or closed by a named person, it is booked once, and it is approved.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from ...engine.doubts import PAID_ON_ANOTHER_DAY
from ...engine.outcome import digest
from ...producers.exceptions import BEYOND_RETENTION, INVALID_RECORD
from ...schemas.errors import listed
from ...schemas.event import EventKey, event_ids_in
from ...schemas.journal import ANY_LISTING, NO_SOURCE, Cash, EventTotals, Hold, ProductChecksum
from ..log.days import DayTotals
from ..log.decisions import Decisions
from ..log.hold_state import AgedState, HoldState
from ..log.wait_kinds import (
    AWAITING_APPROVAL,
    BEHIND,
    CASH_CHANGED,
    CHANGED_SINCE,
    DATE_MOVED,
    IN_NO_SNAPSHOT,
    INPUT_LOST,
    MISSING_POSITIONS,
    MISSING_SNAPSHOT,
    OTHER_EVENT,
    SNAPSHOT_MISMATCH,
    TWIN_IN_FORCE,
    Kind,
    kind_of,
)
from . import advice
from .advice import Command
from .summaries import VersionSummary


class Wait(NamedTuple):
    """One thing that an event waits for."""

    code: str
    text: str
    """Follows "it waits for"."""
    cure: Command = ()
    """Supplies it; empty if no input can."""
    acknowledge: Command = ()
    """Closes it; empty if only an input can end it."""
    state: str | None = None
    """What an acknowledgement would close."""
    detail: str = ""
    accounts: tuple[str, ...] = ()
    earlier_state: str | None = None
    """The same cause, as release 1.1.0 named it."""
    undoes: tuple[str, ...] = ()
    """The earlier acknowledgements that closing this one ends."""

    @property
    def kind(self) -> Kind:
        return kind_of(self.code)

    def remedy(self, flags: Sequence[str] = ()) -> str:
        """One line for the shell: the cure, and then the acknowledgement as a comment."""
        commands = [advice.spelt(each, flags) for each in (self.cure, self.acknowledge) if each]
        return "  # or, once it is dealt with by hand: ".join(commands)


CATCHING_UP = Wait(BEHIND, "the group to catch up", advice.RUN)


@dataclass(frozen=True)
class EventFacts:
    """All that the topics say of one event."""

    latest: VersionSummary
    in_force: VersionSummary | None
    acting: VersionSummary
    """The version whose positions must add up: the latest, unless that is frozen."""
    totals: EventTotals
    days: Mapping[date, DayTotals]
    """Those that any version has touched, of this event or under one of its earlier names."""
    earlier_names: frozenset[EventKey]
    """The notices that it supersedes, and those with the same action that have been called off."""
    twins_in_force: Sequence[EventKey]
    """Those of the second kind whose calling off has yet to be approved."""
    eves: Sequence[tuple[int, ...]]
    """With no calendar, where the positions end on each day that may be its last cum day."""
    doubts_beside: Sequence[VersionSummary]
    """Other events on its positions that cannot be applied, and that no applier sees, as they are not in force."""
    is_approvable: bool
    digest: str
    decisions: Decisions

    @property
    def key(self) -> EventKey:
        return self.latest.key

    def positions(self, version: VersionSummary) -> list[ProductChecksum]:
        """The checksums of the positions in a version's products, on its day."""
        days = (self.days[day] for day in sorted(version.version.days))
        return [each for day in days for each in day.positions_in(self.key.venue, version.products)]

    def closable(self, code: str, text: str, state: object, detail: str = "", cure: Command = ()) -> Wait:
        """A wait that a person may close."""
        return Wait(code, text, cure, advice.acknowledge(code, self.key), str(state), detail)


def waits_of(facts: EventFacts) -> list[Wait]:
    """All that an event waits for, whether or not someone has acknowledged it."""
    about_its_terms = list(_terms(facts))
    waits = [
        *about_its_terms,
        *_other_events(facts),
        *_snapshots(facts),
        *_invalid_records(facts),
        *_held_positions(facts, is_incomplete=bool(about_its_terms)),
        *_aged_records(facts),
        *_lost_input(facts),
        *_moved_date(facts),
    ]
    return [*_with_bookings_by_hand(facts, waits), *_approval(facts)]


def cash_in_words(cash: Sequence[Cash]) -> str:
    """An event's cash, as an operator would say it."""

    def amount(text: str) -> str:
        places = max(2, len(text.partition(".")[2]))
        return f"{Decimal(text):,.{places}f}"

    sides = [
        f"{amount(each.to_accounts)} {each.currency} to accounts and {amount(each.from_accounts)} from them"
        for each in cash
    ]
    return ", ".join(sides) or "no cash"


def _terms(facts: EventFacts) -> Iterator[Wait]:
    """The event itself is held, or lacks a term or a close."""
    latest = facts.latest
    version = latest.version
    # A frozen version has held nothing, so acknowledging it only accepts what stands.
    as_it_stands = digest(version.digest, facts.totals.positions, facts.totals.cash)
    by_hand = HoldState.of(latest.effect, version.digest, facts.positions(latest), _whole_holds(facts), *facts.eves)
    for finding in latest.findings:
        if finding.severity != "held":
            continue
        if finding.code == PAID_ON_ANOTHER_DAY:
            yield facts.closable(finding.code, "its new day to be booked by hand", by_hand, finding.message)
            continue
        text = f"a correction ({finding.code})"
        state = as_it_stands if version.state.is_frozen else by_hand
        detail = finding.message
        if finding.code == "implausible_terms" and latest.cum_price:
            detail += f". If its terms are right, correct its close of {latest.cum_price} with `exdate publish prices`"
        wait = facts.closable(finding.code, text, state, detail, advice.publish("events"))
        yield wait._replace(earlier_state=_earlier_state_of_event(facts))
    if latest.status in ("awaiting_price", "awaiting_terms") and latest.waits_for:
        lacks_close = latest.status == "awaiting_price"
        code = "missing_close" if lacks_close else "missing_terms"
        # No price can be taken back, so of two markets' closes the event must name one.
        has_two_closes = lacks_close and version.state.is_frozen and "exactly one market" in latest.waits_for
        cure = advice.publish("prices" if lacks_close and not has_two_closes else "events")
        text = f"a price_market, or {latest.waits_for}" if has_two_closes else latest.waits_for
        yield facts.closable(code, text, as_it_stands, cure=cure) if version.state.is_frozen else Wait(code, text, cure)


def _whole_holds(facts: EventFacts) -> list[int]:
    return [hold.checksum for hold in facts.totals.holds if not hold.code]


def _earlier_state_of_event(facts: EventFacts) -> str:
    version = facts.latest.version
    positions = (
        [day.ends for day in facts.days.values()] if not version.state.is_in_force else facts.totals.waiting_checksum
    )
    return str(HoldState.of(facts.latest.effect, version.digest, positions))


def _other_events(facts: EventFacts) -> Iterator[Wait]:
    """Another event on its positions is in doubt, so they are not all that they should be."""
    latest = facts.latest
    positions = facts.positions(latest)
    if not latest.version.state.can_be_applied or not positions:
        return
    for other in facts.doubts_beside:
        name = other.key.event_id
        cause = other.version.digest, positions
        state = digest(*cause) if facts.totals.positions else HoldState.of(latest.effect, *cause)
        detail = f"{facts.key.event_id}: {name} is on the same positions and cannot be applied yet; settle it first"
        cure = advice.publish("prices" if other.status == "awaiting_price" else "events")
        yield facts.closable(OTHER_EVENT, f"the event {name}", state, detail, cure)


def _snapshots(facts: EventFacts) -> Iterator[Wait]:
    """The day's positions have not all come, or there are more than the sources have stated."""
    day = facts.acting.day
    if day is None:
        return
    venue = facts.key.venue
    totals = facts.days[day]
    expected = facts.decisions.expected_sources(venue, day)
    if venue not in totals.venues and not expected:
        yield facts.closable(
            MISSING_POSITIONS, f"the positions of {day} at {venue}", day, cure=advice.publish("positions")
        )
    missing = [source for source in expected if (venue, source) not in totals.snapshots]
    for source in missing:
        text = f"the snapshot {source} of {day} at {venue}"
        yield facts.closable(MISSING_SNAPSHOT, text, f"{source} {day}", cure=advice.publish("positions", source))
    for (at, source), check in totals.snapshots.items():
        if at != venue:
            continue
        mismatch = check.mismatch(facts.acting.products) if source != NO_SOURCE else ""
        if mismatch:
            text = f"the snapshot {source} of {day} to be whole: {mismatch}"
            yield facts.closable(SNAPSHOT_MISMATCH, text, digest(text), cure=advice.publish("positions", source))
        if expected and source not in expected and not missing:
            yield from _strays(facts, day, source)


def _strays(facts: EventFacts, day: date, source: str) -> Iterator[Wait]:
    check = facts.days[day].snapshots[facts.key.venue, source]
    products = sorted(facts.acting.products & check.standing.keys())
    count = sum(check.standing[product]["positions"] for product in products)
    if not count:
        return
    accounts = tuple(sorted({account for product in products for account in check.accounts.get(product, ())}))
    if source == NO_SOURCE:
        whose = f"of {listed(accounts)}"
        remedy = "add them to their source's snapshot, or remove them with rows of zero long and short"
        cure = advice.publish("positions")
    else:
        whose = f"from {source}, a source that nobody expects,"
        remedy = "remove them with an empty snapshot, or name the source in `exdate expect-snapshots`"
        cure = (*advice.publish("positions", source), "--date", str(day), "--venue", facts.key.venue)
    detail = f"{facts.key.event_id}: positions {whose} are in no snapshot that is expected; {remedy}"
    state = digest(source, accounts, [sorted(check.standing[product].items()) for product in products])
    wait = facts.closable(IN_NO_SNAPSHOT, f"{count:,} in no expected snapshot", state, detail, cure)
    yield wait._replace(accounts=accounts)


def _invalid_records(facts: EventFacts) -> Iterator[Wait]:
    """Records in its products were refused."""
    if facts.acting.day is None:
        return
    invalid = facts.days[facts.acting.day].invalid
    listings = (ANY_LISTING, *(f"{facts.key.venue}:{product}" for product in facts.acting.products))
    records = [record for listing in listings for record in invalid.get(listing, ())]
    still_open = [
        each for each in records if not facts.decisions.closing_record(each.source, INVALID_RECORD, each.offset)
    ]
    if still_open:
        source, offset = max(still_open)
        place = f"{source}/{offset}" if offset >= 0 else str(source)
        text = f"invalid records in its products to be sent again and acknowledged: {place}"
        yield Wait(INVALID_RECORD, text, advice.publish(source.topic), advice.acknowledge(INVALID_RECORD))


def _held_positions(facts: EventFacts, *, is_incomplete: bool) -> Iterator[Wait]:
    """Positions that it touches are held, by this event or by another."""
    has_aged = any(facts.key in day.uncorrected for day in facts.days.values())
    for hold in _holds(facts.totals):
        is_own = facts.key.event_id in event_ids_in(hold.caused_by)
        is_said_already = (is_own or not hold.code) and not hold.accounts and (is_incomplete or has_aged)
        if is_said_already:
            continue
        code = hold.code if is_own else OTHER_EVENT
        text = f"{hold.count:,} held" if hold.count else "held positions"
        text += f" ({code})" if is_own else f" by {hold.caused_by or 'another event'}"
        detail = hold.message or f"{facts.key.event_id}: another event on its positions is held; settle that first"
        if hold.accounts:
            detail += f" (accounts: {listed(hold.accounts)}{' …' if hold.count > len(hold.accounts) >= 10 else ''})"
        state = HoldState.of(facts.acting.effect, hold.code, hold.caused_by, hold.count, hold.checksum)
        wait = facts.closable(code, text, state, detail, advice.publish(kind_of(hold.code).cure))
        yield wait._replace(accounts=hold.accounts, earlier_state=_earlier_state_of_hold(facts, code))


def _holds(totals: EventTotals) -> Sequence[Hold]:
    """On a day that closed under an earlier release, an event's own exceptions are all that is known."""
    held = [each for each in totals.exceptions if each.severity == "held"]
    return totals.holds or [
        Hold(
            code=each.code,
            caused_by=totals.event_id,
            count=each.count,
            checksum=each.checksum,
            accounts=(),
            message=each.message,
        )
        for each in held
    ]


def _earlier_state_of_hold(facts: EventFacts, code: str) -> str | None:
    for each in facts.totals.exceptions:
        if each.code == code:
            return str(HoldState.of(facts.acting.effect, each.count, each.checksum or facts.totals.waiting_checksum))
    return None


def _aged_records(facts: EventFacts) -> Iterator[Wait]:
    """It has changed, and cannot reach records that have aged out."""
    key = facts.key
    days = [day for day in facts.days.values() if key in day.uncorrected]
    held = [each for day in days for each in day.uncorrected[key]]
    was_corrected_by_hand = facts.decisions.was_corrected_by_hand(str(key))
    if not (held or was_corrected_by_hand):
        return
    is_by_hand = was_corrected_by_hand or any(day.is_closed for day in days)
    state = AgedState(digest(*sorted({each.state for each in held})), is_by_hand)
    detail = f"{key.event_id}: it has changed since it was booked by hand; book the difference"
    cure = () if is_by_hand else advice.publish("positions")
    text = f"held positions ({BEYOND_RETENTION})"
    yield facts.closable(BEYOND_RETENTION, text, state, held[0].message if held else detail, cure)


def _lost_input(facts: EventFacts) -> Iterator[Wait]:
    """Input that may have been for it aged out unread."""
    for loss in facts.decisions.losses:
        if facts.acting.day and facts.acting.day <= loss.last_day:
            detail = f"records of {loss.name} aged out before they were read; publish them again, and acknowledge it"
            yield Wait(INPUT_LOST, f"lost input ({loss.name})", (), advice.acknowledge(INPUT_LOST), loss.name, detail)


def _moved_date(facts: EventFacts) -> Iterator[Wait]:
    """Its action has been applied to another day, so this day's book may already hold the results."""
    latest = facts.latest
    if latest.day is None or latest.version.state.is_frozen:
        return
    names = {facts.key, *facts.earlier_names}
    earlier = [day for day, totals in facts.days.items() if day != latest.day and names & totals.ever_adjusted]
    if earlier:
        detail = (
            f"{facts.key.event_id}: its action was applied to the book of {listed(earlier)} under an earlier date, so "
            f"the book of {latest.day} may be adjusted already; see that it has the old terms, and "
            "publish it again if not"
        )
        yield facts.closable(DATE_MOVED, f"a look at the book of {latest.day}", digest(*earlier, latest.day), detail)


def _with_bookings_by_hand(facts: EventFacts, waits: list[Wait]) -> list[Wait]:
    """Positions that someone has booked by hand are no longer held as they were, so exdate may have paid them too."""
    current = {state for wait in waits for state in (wait.state, wait.earlier_state)}
    stale = [each for each in facts.decisions.booked_by_hand(str(facts.key)) if each.closure.state not in current]
    states = tuple(each.closure.state for each in stale)
    effects = {parsed.effect for parsed in map(HoldState.parse, states) if parsed}
    has_same_effect = effects == {facts.acting.effect}
    is_still_held = {each.closure.code for each in stale} <= {wait.code for wait in waits}
    if not stale or (has_same_effect and is_still_held and not facts.totals.positions):
        # Nothing has been paid, and the hold has opened again. Its next acknowledgement replaces the last.
        return [wait._replace(undoes=states) if HoldState.parse(wait.state or "") else wait for wait in waits]
    detail = (
        f"{facts.key.event_id}: it or its positions have changed since a hold was {stale[-1].record}. exdate pays a "
        "position once it is no longer held, so undo or correct what was booked by hand"
    )
    state = HoldState.of(facts.acting.effect, *states)
    changed = facts.closable(CHANGED_SINCE, "a look at what was booked by hand", state, detail)
    return [*waits, changed._replace(undoes=states)]


def _approval(facts: EventFacts) -> Iterator[Wait]:
    """Nobody has approved its latest version, or the cash is no longer what the approver saw."""
    name = facts.key.event_id
    cure = advice.approve(facts.key, facts.digest)
    has_a_day_in_force = facts.in_force is not None and bool(facts.in_force.version.days)
    if facts.is_approvable and facts.twins_in_force:
        twins = listed(each.event_id for each in facts.twins_in_force)
        detail = f"{name}: {twins} has the same action, and is still in force; approve its withdrawal first"
        yield Wait(TWIN_IN_FORCE, f"the withdrawal of {twins} to be approved", detail=detail)
        return
    if facts.is_approvable and (facts.latest.status in ("final", "no_adjustment") or has_a_day_in_force):
        yield Wait(AWAITING_APPROVAL, "approval", cure, detail=f"{name}: its latest version awaits approval")
        return
    approved = facts.in_force and facts.decisions.approved_cash(facts.key, facts.in_force.effect)
    if not approved:
        return
    shown, decision = approved
    if shown.cash is not None and shown.cash != facts.totals.cash:
        now = cash_in_words(facts.totals.cash)
        then = cash_in_words(shown.cash)
        detail = f"{name}: its positions have changed since it was {decision}; correct them, or approve the new cash"
        yield Wait(CASH_CHANGED, f"approval of {now}, where {then} was approved", cure, detail=detail)
