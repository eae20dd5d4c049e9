"""`exdate preview`, and the commands that record a decision: `approve`, `acknowledge` and `expect-snapshots`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, date, datetime, timedelta

from pydantic import ValidationError

from ..consumers.log.interface import Log
from ..consumers.log.progress import Progress
from ..consumers.readers import closures
from ..consumers.readers import preview as previewing
from ..consumers.readers.published import TopicReader
from ..consumers.readers.status import EventStatus, Overview
from ..files.reading import markets
from ..files.summary import SeriesRow, grouped, series_rows
from ..producers.connection import Connection
from ..producers.feed import Feed, decision_record
from ..schemas.decisions import Acknowledgement, Approval, Decided, ExpectedSources
from ..schemas.errors import ExdateError, describe, quoted
from ..schemas.fields import venue_of
from ..schemas.topics import DECISIONS, EVENT_LOG, PRICE_LOG
from ..schemas.wire import Wire
from .kafka import connect, reading
from .terminal import harmless, note, print_table

_MOST_ROWS = 40
_RECENT = timedelta(days=5)


def record_decision(connection: Connection, decided: Decided, by: str) -> None:
    """Writes one decision to the decisions topic."""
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
    """Prints what an event's latest version would do, beside what stands."""
    with _overview(options) as (log, wire, overview):
        event = _one_event(overview, options)
        found = previewing.preview(log, wire, overview, overview.history.group(event.key), datetime.now(UTC).date())
    limit = None if options.all else _MOST_ROWS
    for adjustment in found.adjustments:
        status = adjustment.status.replace("_", " ")
        detail = adjustment.formula or adjustment.waits_for
        print(harmless(f"{adjustment.event_id} revision {adjustment.revision}, {status}: {detail}"))
    for finding, positions in list(found.findings.items())[:limit]:
        count = f" ({positions:,})" if positions > 1 else ""
        print(harmless(f"{finding.severity}, {finding.code}: {finding.message}{count}"))
    rows = (row for each in found.series[:limit] for row in series_rows(each.old, each.latest, each.positions))
    print_table([name.replace("_", " ").capitalize() for name in SeriesRow._fields], rows)
    largest = sorted(found.cash, key=lambda each: -abs(each.latest - each.in_force))[:limit]
    cash_rows = []
    for cash in sorted(largest):
        difference = cash.latest - cash.in_force
        cash_rows.append(
            (cash.account, cash.currency, grouped(cash.in_force), grouped(cash.latest), grouped(difference))
        )
    print_table(("Account", "Currency", "Stands>", "After approval>", "Difference>"), cash_rows)
    if limit and max(len(found.series), len(found.cash), len(found.findings)) > limit:
        print(f"There are {len(found.series):,} series and {len(found.cash):,} accounts; --all shows everything")
    for wait in event.waits:
        print(harmless(f"Waits for {wait.text}: {wait.remedy}"))


def approve(options: Namespace) -> None:
    """Records the approval of an event, if it still has the digest that the approver saw."""
    with _overview(options) as (log, _, overview):
        if overview.decisions.required_after is None:
            raise ExdateError("these topics need no approvals; `exdate topics create --require-approval` turns that on")
        events = overview.named(options.event)
        history = overview.history
        event = next((each for each in events if each.digest == options.digest), None)
        if event is None:
            raise ExdateError(
                f"{quoted(options.digest)} is not the digest of {options.event} as it stands now, so nothing was "
                "approved; look at it again with `exdate preview`"
            )
        pending = [key.event_id for key in history.group(event.key) if history.versions[key][-1].awaits_approval]
        if not pending:
            print(f"{options.event} is already in force with that digest.")
            return
        approval = Approval(venue=event.key.venue, event_id=event.key.event_id, digest=event.digest)
        record_decision(connect(options), approval, options.by)
        lag = Progress.read(log, log.last_committed).lag()
    print(f"Approved: {', '.join(pending)}")
    if lag[EVENT_LOG] or lag[PRICE_LOG]:
        note("events or prices wait to be planned; if they change this event, it will need another approval")


def acknowledge(options: Namespace) -> None:
    """Records that some open exceptions have been dealt with outside exdate."""
    if not (options.event or options.code or options.exception):
        raise ExdateError("say what to close, with --event, --code or --exception")
    with _overview(options) as (log, wire, overview):
        found: list[closures.Closing] = []
        for name in options.exception:
            found.extend(closures.of_exception(overview, TopicReader(log, wire), name))
        if options.event:
            found += closures.of_event(_one_event(overview, options), options.code)
        elif options.code and not options.exception:
            found += closures.of_code(overview, options.code)
        if not found:
            raise ExdateError("nothing of that kind is open to be acknowledged; see `exdate status`")
        decided = Acknowledgement(closures=tuple(each.closure for each in found), reason=options.reason)
        record_decision(connect(options), decided, options.by)
    for each in found:
        print(f"Closed: {harmless(each.text)}")


def expect_snapshots(options: Namespace) -> None:
    """Records the sources whose snapshots a venue's events must wait for."""
    with _overview(options) as (_, _, overview):
        first_day = getattr(options, "from") or datetime.now(UTC).date()
        decided = ExpectedSources(
            venue=markets.venue(options.venue), from_date=first_day, sources=tuple(options.sources)
        )
        record_decision(connect(options), decided, options.by)
    print(f"From {first_day}, events at {decided.venue} wait for: {', '.join(decided.sources) or 'any positions'}")
    days = (each.outline.day for each in overview.events.values() if each.key.venue == venue_of(decided.venue))
    latest = max((day for day in days if day and day < first_day), default=date.min)
    if latest + _RECENT > first_day:
        note(f"the events with the last cum day {latest} do not wait for them; if they should, add --from {latest}")
