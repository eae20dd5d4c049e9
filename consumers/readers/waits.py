"""What keeps an event's positions from adding up.

Each function here checks one term of that sum: the event is complete, its positions have all come, each is adjusted,
and the action is booked once. `second_look` then takes out what people have closed, and `next_run` adds the approval.
"""

from collections.abc import Iterator, Sequence
from datetime import date

from ...engine.outcome import digest
from ...producers.exceptions import BEYOND_RETENTION, INVALID_RECORD
from ...schemas.errors import listed
from ...schemas.event import event_ids_in
from ...schemas.journal import ANY_LISTING, NO_SOURCE, EventTotals, Hold
from ..log.wait_kinds import (
    DATE_MOVED,
    IN_NO_SNAPSHOT,
    INPUT_LOST,
    MISSING_CLOSE,
    MISSING_POSITIONS,
    MISSING_SNAPSHOT,
    MISSING_TERMS,
    OTHER_EVENT,
    SHARE_CHANGED,
    SNAPSHOT_MISMATCH,
    kind_of,
)
from . import advice
from .facts import EventFacts
from .refusals import closures_of_refused, digest_of
from .wait import Wait


def waits_of(facts: EventFacts, refused_digest: str) -> list[Wait]:
    """All that an event's positions wait for, whether or not someone has acknowledged it."""
    about_its_terms = list(_terms(facts))
    return [
        *about_its_terms,
        *_other_events(facts),
        *_snapshots(facts),
        *_invalid_records(facts, refused_digest),
        *_held_positions(facts, is_incomplete=bool(about_its_terms)),
        *_aged_records(facts),
        *_lost_input(facts),
        *_moved_date(facts),
        *_changed_share(facts),
    ]


def warnings_of(facts: EventFacts) -> list[Wait]:
    """An event's warnings, one for each code. They hold nothing, and a person may close them."""
    found = {each.code: (each.message, facts.latest.terms) for each in facts.latest.findings if each.severity != "held"}
    if differs := facts.other_venue_differs:
        found[differs.code] = differs.message, digest(differs.message)
    for each in facts.totals.exceptions:
        if each.severity != "held":
            found[each.code] = each.message, digest(each.count, each.checksum)
    return [
        Wait(code, f"a look at a warning ({code})", detail=message, is_warning=True).closable(facts, state)
        for code, (message, state) in found.items()
    ]


def _terms(facts: EventFacts) -> Iterator[Wait]:
    """The event itself is held, or lacks a term or a close."""
    latest = facts.latest
    if latest.version.state.is_frozen:  # It has held nothing, so acknowledging it accepts what has been paid.
        state = digest(latest.version.digest, facts.totals.positions, facts.totals.cash)
    else:
        state = _with_its_positions(facts)
    for finding in latest.findings:
        if finding.severity != "held":
            continue
        code = finding.code
        cure = advice.cure_of(kind_of(code))
        if not cure:
            wait = Wait(code, "its new day to be booked by hand", detail=finding.message)
            yield wait.closable(facts, _with_its_positions(facts))
            continue
        detail = finding.message
        if code == "implausible_terms" and latest.cum_price:
            detail += f". If its terms are right, correct its close of {latest.cum_price} with `exdate publish prices`"
        title = f"Waits for a correction: {_spaced(code)}"
        yield Wait(code, f"a correction ({code})", cure, detail, title=title).closable(facts, state)
    if latest.status == "awaiting_terms" and latest.waits_for:
        yield Wait(MISSING_TERMS, latest.waits_for, advice.publish("events")).closable(facts, state)
    elif latest.status == "awaiting_price" and latest.has_rival_closes:
        # No price can be taken back, so of two markets' closes the event must name one.
        text = f"a price_market, or {latest.waits_for}"
        yield Wait(MISSING_CLOSE, text, advice.publish("events")).closable(facts, state)
    elif latest.status == "awaiting_price":
        yield Wait(MISSING_CLOSE, latest.waits_for, advice.publish("prices")).closable(facts, state)


def _with_its_positions(facts: EventFacts) -> str:
    whole_holds = [hold.checksum for hold in facts.totals.holds if not hold.code]
    return digest(facts.latest.version.digest, facts.positions(facts.latest), whole_holds, *facts.eves)


def _other_events(facts: EventFacts) -> Iterator[Wait]:
    """Another event on its positions cannot be applied. No applier sees that one, as it is not in force."""
    positions = facts.positions(facts.latest)
    if not (facts.latest.version.state.can_be_applied and positions):
        return
    for other in facts.beside:
        if other.version.state.can_be_applied or other.version.state.is_in_force:
            continue
        name = other.key.event_id
        detail = f"{facts.key.event_id}: {name} is on the same positions and cannot be applied yet; settle it first"
        cure = advice.publish("prices" if other.status == "awaiting_price" else "events")
        wait = Wait(OTHER_EVENT, f"the event {name}", cure, detail)
        yield wait.closable(facts, digest(other.version.digest, positions))


def _snapshots(facts: EventFacts) -> Iterator[Wait]:
    """The day's positions have not all come, or there are more than the sources have stated."""
    day = facts.acting.day
    if day is None:
        return
    venue = facts.key.venue
    totals = facts.days[day]
    expected = facts.decisions.expected_sources(venue, day)
    if venue not in totals.venues and not expected:
        wait = Wait(MISSING_POSITIONS, f"the positions of {day} at {venue}", advice.publish("positions"))
        yield wait.closable(facts, day)
    missing = [source for source in expected if (venue, source) not in totals.snapshots]
    for source in missing:
        text = f"the snapshot {source} of {day} at {venue}"
        wait = Wait(MISSING_SNAPSHOT, text, advice.publish("positions", source), source=source)
        yield wait.closable(facts, f"{source} {day}")
    for (at, source), check in totals.snapshots.items():
        if at != venue:
            continue
        mismatch = check.mismatch(facts.acting.products) if source != NO_SOURCE else ""
        if mismatch:
            text = f"the snapshot {source} of {day} to be whole: {mismatch}"
            wait = Wait(SNAPSHOT_MISMATCH, text, advice.publish("positions", source), source=source)
            yield wait.closable(facts, digest(text))
        if expected and source not in expected and not missing:
            yield from _strays(facts, day, source, expected)


def _strays(facts: EventFacts, day: date, source: str, expected: Sequence[str]) -> Iterator[Wait]:
    venue = facts.key.venue
    check = facts.days[day].snapshots[venue, source]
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
        removal = advice.spelt(advice.empty_snapshot(source, day, venue))
        remedy = f"if it is a new source, expect it too. If it is a mistake, `{removal}` says what cash that takes back"
        cure = advice.expect_snapshots([*expected, source], venue, day)
    detail = f"{facts.key.event_id}: positions {whose} are in no snapshot that is expected; {remedy}"
    text = f"{count:,} in no expected snapshot"
    wait = Wait(IN_NO_SNAPSHOT, text, cure, detail, title=text, accounts=accounts, source=source)
    yield wait.closable(facts, digest(source, accounts, [sorted(check.standing[each].items()) for each in products]))


def _invalid_records(facts: EventFacts, refused_digest: str) -> Iterator[Wait]:
    """Records in its products were refused. They are acknowledged for all events at once."""
    if facts.acting.day is None:
        return
    decisions = facts.decisions
    invalid = facts.days[facts.acting.day].invalid
    listings = (ANY_LISTING, *(f"{facts.key.venue}:{product}" for product in facts.acting.products))
    still_open = []
    for journal, offsets in (each for listing in listings for each in invalid.get(listing, ())):
        still_open += [(journal.source, offset) for offset in decisions.open_records(journal.source, offsets)]
        if decisions.may_have_open_before(journal, offsets):
            still_open.append((journal.source, -1))
    if still_open:
        source, offset = max(still_open)
        place = f"{source}/{offset}" if offset >= 0 else str(source)
        text = f"invalid records in its products to be sent again and acknowledged: {place}"
        closing = advice.acknowledge(INVALID_RECORD, refused_digest)
        yield Wait(INVALID_RECORD, text, advice.publish(source.topic), acknowledge=closing)


def _held_positions(facts: EventFacts, *, is_incomplete: bool) -> Iterator[Wait]:
    """Positions that it touches are held, by this event or by another."""
    has_aged = any(facts.key in day.uncorrected for day in facts.days.values())
    for hold in _holds(facts.totals):
        is_own = facts.key.event_id in event_ids_in(hold.caused_by)
        is_said_already = (is_own or not hold.code) and not hold.accounts and (is_incomplete or has_aged)
        if is_said_already:
            continue
        code = hold.code if is_own else OTHER_EVENT
        held = f"{hold.count:,} held" if hold.count else "held positions"
        text = f"{held} ({code})" if is_own else f"{held} by {hold.caused_by or 'another event'}"
        title = f"{held}: {_spaced(code)}" if is_own else text
        detail = hold.message or f"{facts.key.event_id}: another event on its positions is held; settle that first"
        cure = advice.cure_of(kind_of(hold.code))
        wait = Wait(code, text, cure, detail, title=title, accounts=hold.accounts, held=hold.count)
        yield wait.closable(facts, digest(hold.code, hold.caused_by, hold.count, hold.checksum))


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


def _aged_records(facts: EventFacts) -> Iterator[Wait]:
    """The event has changed, and cannot reach records that have aged out."""
    days = [day for day in facts.days.values() if facts.key in day.uncorrected]
    held = [each for day in days for each in day.uncorrected[facts.key]]
    state = digest(*sorted({each.state for each in held}))
    by_hand = [each for each in facts.decisions.acknowledged(facts.key) if each.code == BEYOND_RETENTION]
    # Once it has been corrected by hand, a change back to what exdate applied must be booked by hand too.
    is_back = any(each.may_be_booked and (each.terms != facts.terms_digest or each.state == state) for each in by_hand)
    if not (held or (is_back and any(day.is_closed for day in facts.days.values()))):
        return
    cure = advice.publish("positions") if days and not any(day.is_closed for day in days) else ()
    detail = (
        held[0].message
        if held
        else f"{facts.key.event_id}: it has changed since it was booked by hand; book the difference"
    )
    title = "Waits for held positions: beyond retention"
    yield Wait(BEYOND_RETENTION, f"held positions ({BEYOND_RETENTION})", cure, detail, title=title).closable(
        facts, state
    )


def _lost_input(facts: EventFacts) -> Iterator[Wait]:
    """Input that may have been for the event aged out unread."""
    decisions = facts.decisions
    for loss in decisions.losses:
        if facts.acting.day and facts.acting.day <= loss.last_day and not decisions.closing(loss.name, INPUT_LOST):
            detail = f"records of {loss.name} aged out before they were read; publish them again, and acknowledge it"
            wait = Wait(INPUT_LOST, f"lost input ({loss.name})", detail=detail).closable(facts, loss.name)
            all_losses = digest_of(closures_of_refused(decisions, [], INPUT_LOST))
            yield wait._replace(acknowledge=advice.acknowledge(INPUT_LOST, all_losses))


def _moved_date(facts: EventFacts) -> Iterator[Wait]:
    """Its action has been applied to another day, so this day's book may already hold the results."""
    latest = facts.latest
    if latest.day is None or latest.version.state.is_frozen:
        return
    names = {facts.key, *facts.superseded, *facts.twins}
    earlier = [day for day, totals in facts.days.items() if day != latest.day and names & totals.ever_adjusted]
    if earlier:
        detail = (
            f"{facts.key.event_id}: its action was applied to the book of {listed(earlier)} under an earlier date, so "
            f"the book of {latest.day} may be adjusted already; see that it has the old terms, and "
            "publish it again if not"
        )
        wait = Wait(DATE_MOVED, f"a look at the book of {latest.day}", detail=detail)
        yield wait.closable(facts, digest(*earlier, latest.day))


def _changed_share(facts: EventFacts) -> Iterator[Wait]:
    """An id belongs to its share, and this one has adjusted positions on another."""
    adjusted = {share for day in facts.days.values() for share in day.shares_adjusted.get(facts.key, ())}
    others = sorted(adjusted - facts.latest.shares)
    if others:
        share = listed(sorted(facts.latest.shares))
        detail = (
            f"{facts.key.event_id}: it was applied to {listed(others)}, and its latest text is for {share}, which "
            f"takes that back. If these are two events, give the one on {share} a new id, and send the one on "
            f"{listed(others)} again at a higher revision. Acknowledge this only if {listed(others)} was a mistake"
        )
        wait = Wait(SHARE_CHANGED, f"a look at its change of share, from {listed(others)}", detail=detail)
        yield wait._replace(cure=advice.publish("events")).closable(facts, digest(others, share))


def _spaced(code: str) -> str:
    return code.replace("_", " ")
