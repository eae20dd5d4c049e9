"""`exdate preview`, and the commands that record a decision: `approve`, `acknowledge` and `expect-snapshots`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, date, datetime, timedelta
from time import monotonic, sleep

from pydantic import ValidationError

from ..consumers.log.interface import Log
from ..consumers.readers import advice, closures
from ..consumers.readers import preview as previewing
from ..consumers.readers.approving import approval_of
from ..consumers.readers.event_status import EventStatus
from ..consumers.readers.published import TopicReader
from ..consumers.readers.status import Overview
from ..consumers.readers.waits import cash_in_words
from ..files.reading import markets
from ..files.summary import SeriesRow, grouped, series_rows
from ..producers.connection import Connection
from ..producers.feed import Feed, decision_record
from ..schemas.decisions import Acknowledgement, Decided, ExpectedSources
from ..schemas.errors import ExdateError, describe, listed
from ..schemas.fields import venue_of
from ..schemas.topics import DECISIONS
from ..schemas.wire import Wire
from .kafka import connect, connection_flags, reading
from .terminal import harmless, note, print_table

CATCH_UP_SECONDS = 30
_MOST_ROWS = 40
_RECENT = timedelta(5)


def record_decision(connection: Connection, decided: Decided, by: str) -> None:
    """Writes one decision to the decisions topic."""
    advice.refuse_placeholder("--by", by)
    with closing(Feed(connection, "decide")) as feed:
        feed.publish(DECISIONS, [decision_record(decided, by, datetime.now(UTC))])


@contextmanager
def _overview(options: Namespace) -> Iterator[tuple[Log, Wire, Overview]]:
    with reading(options) as (log, wire):
        overview = Overview(log, wire)
        overview.follow()
        try:
            yield log, wire, overview
        except ValidationError as error:
            raise ExdateError(describe(error)) from None


def _one_event(overview: Overview, options: Namespace) -> EventStatus:
    first, *others = overview.named(options.event, options.venue)
    if others:
        raise ExdateError(f"{options.event} is an event at {first.key.venue} and at {others[0].key.venue}; add --venue")
    return first


def preview(options: Namespace) -> None:
    """Prints what an event's latest version does, and ends with what it waits for."""
    now = datetime.now(UTC)
    with _overview(options) as (log, wire, overview):
        key = _one_event(overview, options).key
        event = overview.status(now).event(key)
        found = previewing.preview(log, wire, overview, overview.history.group(key), now.date())
    _print_preview(found, None if options.all else _MOST_ROWS)
    if event.is_behind:
        print("Some of this event's input is unread, and is not in these figures. They cannot be approved until it is.")
    for wait in event.waits:
        print(harmless(f"Waits for {wait.text}: {wait.remedy(connection_flags(options))}"))


def _print_preview(found: previewing.Preview, limit: int | None) -> None:
    for each in found.adjustments:
        status = each.status.replace("_", " ")
        print(harmless(f"{each.event_id} revision {each.revision}, {status}: {each.formula or each.waits_for}"))
    for finding, positions in list(found.findings.items())[:limit]:
        count = f" ({positions:,})" if positions > 1 else ""
        print(harmless(f"{finding.severity}, {finding.code}: {finding.message}{count}"))
    if found.held:
        accounts = dict.fromkeys(each.account for each in found.held)
        print(harmless(f"Accounts with a held position: {listed(accounts, limit or len(accounts))}"))
    series = (row for each in found.series[:limit] for row in series_rows(each.old, each.latest, each.positions))
    print_table([name.replace("_", " ").capitalize() for name in SeriesRow._fields], series)
    largest = sorted(found.cash, key=lambda each: -abs(each.difference))[:limit]
    print_table(
        ("Account", "Currency", "Paid so far>", "After approval>", "Difference>"),
        (
            (each.account, each.currency, *map(grouped, (each.in_force, each.latest, each.difference)))
            for each in sorted(largest)
        ),
    )
    if limit and max(len(found.series), len(found.cash), len(found.findings)) > limit:
        print(f"There are {len(found.series):,} series and {len(found.cash):,} accounts; --all shows everything")


def approve(options: Namespace) -> None:
    """Records an approval, if the digest is that of the event and its positions as they stand."""
    advice.refuse_placeholder("--by", options.by)
    with _overview(options) as (log, wire, overview):
        event = _caught_up(overview, options)
        approval = approval_of(log, wire, overview, event, options.digest)
        if approval is None:
            print(f"{options.event} is already in force with that digest.")
            return
        record_decision(connect(options), approval, options.by)
    print(harmless(f"Approved: {', '.join(each.event_id for each in approval.shown)}"))
    for each in approval.shown:
        if each.cash is None:
            note(f"{each.event_id}: no position has come, so this covers its terms alone, whatever cash they give")
        else:
            note(f"{each.event_id}: {cash_in_words(each.cash)}")


def _caught_up(overview: Overview, options: Namespace) -> EventStatus:
    """The event that has the digest, once the group has handled its input, or has been waited for long enough."""
    named = overview.named(options.event)
    key = next((each for each in named if each.digest == options.digest), named[0]).key
    deadline = monotonic() + CATCH_UP_SECONDS
    while True:
        event = overview.status(datetime.now(UTC)).event(key)
        if not event.is_behind or event.digest != options.digest or monotonic() > deadline:
            return event
        sleep(0.5)


def acknowledge(options: Namespace) -> None:
    """Records that someone has dealt with what no input can clear."""
    if not (options.event or options.code or options.exception):
        raise ExdateError("say what to close, with --event, --code or --exception")
    advice.refuse_placeholder("--reason", options.reason)
    with _overview(options) as (log, wire, overview):
        found: list[closures.Closing] = []
        for name in options.exception:
            found += closures.of_exception(overview, TopicReader(log, wire), name)
        event = _one_event(overview, options) if options.event else None
        if event:
            found += closures.of_event(event, options.code)
        elif options.code and not options.exception:
            found += closures.of_code(overview, options.code)
        if not found:
            raise ExdateError("nothing of that kind is open to be acknowledged; see `exdate status`")
        decided = Acknowledgement(closures=tuple(each.closure for each in found), reason=options.reason)
        record_decision(connect(options), decided, options.by)
    for each in found:
        print(f"Closed: {harmless(each.text)}")
    if event and event.totals.positions:
        stands = f"{event.totals.positions:,} positions adjusted, and {cash_in_words(event.totals.cash)}"
        print(harmless(f"What exdate has booked for {event.key.event_id} stands: {stands}."))


def expect_snapshots(options: Namespace) -> None:
    """Records the sources that a venue's events must wait for."""
    with _overview(options) as (_, _, overview):
        first_day = getattr(options, "from") or datetime.now(UTC).date()
        venue = markets.venue(options.venue)
        decided = ExpectedSources(venue=venue, from_date=first_day, sources=tuple(options.sources))
        record_decision(connect(options), decided, options.by)
    print(f"From {first_day}, events at {venue} wait for: {', '.join(decided.sources) or 'any positions'}")
    days = (each.latest.day for each in overview.events.values() if each.key.venue == venue_of(venue))
    latest = max((day for day in days if day and day < first_day), default=date.min)
    if latest + _RECENT > first_day:
        note(f"the events with the last cum day {latest} do not wait for them; if they should, add --from {latest}")
