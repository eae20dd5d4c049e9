"""The commands that record a decision: `approve`, `acknowledge` and `expect-snapshots`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, date, datetime, timedelta
from time import monotonic, sleep

from pydantic import ValidationError

from ..consumers.log.controls import Night
from ..consumers.log.interface import Log
from ..consumers.readers import advice
from ..consumers.readers.cash_waits import cash_in_words
from ..consumers.readers.deciding import AlreadyDecided, Decider, Request
from ..consumers.readers.event_status import EventStatus
from ..consumers.readers.published import TopicReader
from ..consumers.readers.status import Overview
from ..files.reading import markets
from ..producers.connection import Connection
from ..producers.feed import Feed, decision_record
from ..schemas.decisions import Acknowledgement, Approval, Decided, ExpectedSources
from ..schemas.errors import ExdateError, describe, listed
from ..schemas.event import EventKey
from ..schemas.fields import plain, venue_of
from ..schemas.topics import DECISIONS
from ..schemas.wire import Wire
from .figures import figures_of
from .kafka import connect, reading
from .terminal import counted, harmless, note

CATCH_UP_SECONDS = 30
_MOST_SAID = 20
_RECENT = timedelta(5)


def record_decision(connection: Connection, decided: Decided, by: str) -> None:
    """Writes one decision to the decisions topic."""
    advice.refuse_placeholder("--by", by)
    with closing(Feed(connection, "decide")) as feed:
        feed.publish(DECISIONS, [decision_record(decided, by, datetime.now(UTC))])


@contextmanager
def following(options: Namespace) -> Iterator[tuple[Log, Wire, Overview]]:
    """Opens the topics, with an overview that has read them."""
    with reading(options) as (log, wire):
        overview = Overview(log, wire)
        overview.follow()
        try:
            yield log, wire, overview
        except ValidationError as error:
            raise ExdateError(describe(error)) from None


def one_event(overview: Overview, options: Namespace) -> EventStatus:
    """The event that `--event` and `--venue` name."""
    first, *others = overview.named(options.event, options.venue)
    if others:
        raise ExdateError(f"{options.event} is an event at {first.key.venue} and at {others[0].key.venue}; add --venue")
    return first


def approve(options: Namespace) -> None:
    """Records an approval, if the digest is that of the event, its positions and its cash as they are now."""
    advice.refuse_placeholder("--by", options.by)
    with following(options) as (_, _, overview):
        named = overview.named(options.event)
        key = next((each for each in named if each.digest == options.digest), named[0]).key
        try:
            approval = _caught_up(overview, key, options.digest).approval(key, options.digest)
        except AlreadyDecided as done:
            print(harmless(f"{done}."))
            return
        if approval is None:
            print(harmless(f"{options.event} is already in force with that digest."))
            return
        record_decision(connect(options), approval, options.by)
    _say_what_was_signed(approval)


def _say_what_was_signed(approval: Approval) -> None:
    print(harmless(f"Approved: {', '.join(each.event_id for each in approval.shown)}"))
    if approval.run is None:
        note("this makes no payment run. Any cash that is owed later needs an approval of its own")
        return
    note(f"a member will now make a payment run of {counted(approval.run.lines, 'line')}")
    for each in approval.shown:
        note(f"{each.event_id}: {cash_in_words(each.cash or ())}")


def _caught_up(overview: Overview, key: EventKey, digest: str) -> Decider:
    """Waits for the group to handle the event's input, if that could yet make the approval good."""
    deadline = monotonic() + CATCH_UP_SECONDS
    while True:
        decider = Decider(overview, overview.status(datetime.now(UTC)))
        event = decider.status.event(key)
        is_settled = not event.is_behind or event.digest != digest or decider.approval_on_its_way(event)
        if is_settled or monotonic() > deadline:
            return decider
        sleep(0.5)


def acknowledge(options: Namespace) -> None:
    """Records that someone has dealt with what no input can clear, and what they booked by hand."""
    if not (options.event or options.code or options.exception or options.night):
        raise ExdateError("say what to close, with --event, --night, --code or --exception")
    if options.night and (options.event or options.code or options.exception or not options.venue):
        raise ExdateError("--night goes with --venue, and without --event, --code or --exception")
    if options.product and not options.night:
        raise ExdateError("--product goes with --night")
    advice.refuse_placeholder("--reason", options.reason)
    booked, for_the_rest = figures_of(options)
    if (booked or for_the_rest) and not options.event:
        raise ExdateError("cash is booked by hand for an event; add --event")
    request = Request(options.reason, options.code, options.digest, booked, for_the_rest)
    with following(options) as (log, wire, overview):
        decider = Decider(overview, overview.status(datetime.now(UTC)))
        key = one_event(overview, options).key if options.event else None
        decided = _acknowledgement(decider, key, request, options, TopicReader(log, wire))
        event = overview.events[key] if key else None
        record_decision(connect(options), decided, options.by)
        overview.follow()
        _say_what_was_closed(decided, event, request)
        _say_if_someone_was_first(overview, decided, options.by)


def _acknowledgement(
    decider: Decider, key: EventKey | None, request: Request, options: Namespace, topics: TopicReader
) -> Acknowledgement:
    if options.night:
        return decider.sign_off(Night(options.night, venue_of(markets.venue(options.venue))), options.product, request)
    single_records = decider.of_exceptions(topics, options.exception)
    if key:
        return decider.acknowledgement(key, request, also=single_records)
    return decider.as_shown(single_records, request) if options.exception else decider.of_refused(request)


def _say_what_was_closed(decided: Acknowledgement, event: EventStatus | None, request: Request) -> None:
    accounts = {wait.digest: wait.accounts for wait in event.waits} if event else {}
    for closure in decided.closures:
        subject = f"{event.key.event_id}: " if event and closure.subject == str(event.key) else ""
        whose = f", of {listed(accounts[closure.digest])}" if accounts.get(closure.digest) else ""
        print(harmless(f"Closed: {subject}{closure.text}{whose}"))
    stated = [
        each for each in decided.bookings if (each.account, each.currency) in {*request.booked, *request.for_the_rest}
    ]
    for booking in stated[:_MOST_SAID]:
        print(harmless(f"Booked by hand, in all: {booking.account} {plain(booking.amount)} {booking.currency}"))
    if len(stated) > _MOST_SAID:
        print(f"… and {len(stated) - _MOST_SAID:,} more")
    if event and event.totals.positions:
        stands = f"{event.totals.positions:,} positions adjusted, and {cash_in_words(event.cash)}"
        print(harmless(f"What exdate owes for {event.key.event_id} stands: {stands}."))


def _say_if_someone_was_first(overview: Overview, decided: Acknowledgement, by: str) -> None:
    """Two people can each look, find a cause open, and close it."""
    for closure in decided.closures:
        same = [
            record for each, record in overview.decisions.closures(closure.subject) if each.digest == closure.digest
        ]
        if len(same) > 1 and same[-2].by != by:
            note(f"CHECK this has also just been {same[-2]}. See that nothing is booked twice")
            return


def expect_snapshots(options: Namespace) -> None:
    """Records the sources that a venue's events must wait for."""
    with following(options) as (_, _, overview):
        first_day = getattr(options, "from") or datetime.now(UTC).date()
        venue = markets.venue(options.venue)
        decided = ExpectedSources(venue=venue, from_date=first_day, sources=(*options.sources, *options.source))
        before = overview.decisions.expected_sources(venue_of(venue), first_day)
        record_decision(connect(options), decided, options.by)
    print(harmless(f"From {first_day}, events at {venue} wait for: {', '.join(decided.sources) or 'any positions'}"))
    if dropped := [source for source in before if source not in decided.sources]:
        note(f"this replaces the list, so {listed(dropped)} is no longer expected; name every source to keep it")
    days = (each.latest.day for each in overview.events.values() if each.key.venue == venue_of(venue))
    latest = max((day for day in days if day and day < first_day), default=date.min)
    if latest + _RECENT > first_day:
        note(f"the events with the last cum day {latest} do not wait for them; if they should, add --from {latest}")
