"""The answers that take a read of a large topic. Each is kept for as long as what it rests on stays the same."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from datetime import UTC, datetime
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from ..consumers.log.history import Version
from ..consumers.log.interface import Log, finish
from ..consumers.log.postings import read_run
from ..consumers.readers.account_records import Account, AccountRecords
from ..consumers.readers.deciding import Decider
from ..consumers.readers.event_status import EventStatus, Status
from ..consumers.readers.explain import Story
from ..consumers.readers.export import standing_cancellations
from ..consumers.readers.outlook import book_before, outlook_for
from ..consumers.readers.preview import Preview, preview, ranges_of
from ..consumers.readers.published import TopicReader
from ..consumers.readers.statement import Statement, advance_notices, statement_of
from ..consumers.readers.status import Overview
from ..consumers.readers.upcoming import Exposure, upcoming
from ..consumers.service.standing_input import StandingInput
from ..producers.balances import Balances
from ..producers.rows import Rows
from ..schemas.adjustment import Adjustment
from ..schemas.controls import Lapse, NightCheck, Run
from ..schemas.decisions import Decision
from ..schemas.deliverable import Deliverable
from ..schemas.event import EventKey
from ..schemas.fields import venue_of
from ..schemas.outputs import Cancellation
from ..schemas.position import Position
from ..schemas.topics import EXCEPTIONS, ORDERS, POSTING_LOG, Partition
from ..schemas.wire import Wire
from .changes import Change, changes_between

T = TypeVar("T")
_MOST_VERSIONS = 50
_MOST_REFUSED = 20
_CACHE_SIZES = {"preview": 3, "orders": 10, "account": 200, "refused": 1, "run": 2, "upcoming": 1}


class PastVersion(NamedTuple):
    """One version of an event."""

    version: Version
    adjustment: Adjustment
    approval: str
    changes: list[Change]
    """From the version before it."""


class EventDetail(NamedTuple):
    """What an event's page shows. It is all of one moment, so that the digest is that of the preview."""

    event: EventStatus
    acting: Adjustment
    """Its latest version, unless that is frozen."""
    versions: list[PastVersion]
    preview: Preview
    pending: dict[str, list[Change]]
    """By event id: how each latest version of its group differs from the one in force."""
    orders: list[Cancellation]
    approval_on_its_way: Decision | None
    runs: list[Run]
    lapses: list[Lapse]


class AccountDetail(NamedTuple):
    """What an account's page shows."""

    events: list[EventKey]
    """Those that have touched it, the latest first."""
    chosen: EventKey | None = None
    statement: Statement | None = None
    story: dict[str, list[str]] | None = None


class Details:
    """Each `status` is the overview's last."""

    def __init__(self, log: Log, wire: Wire, overview: Overview) -> None:
        self._log = log
        self._wire = wire
        self._overview = overview
        self._caches: dict[str, dict[Hashable, Any]] = {kind: {} for kind in _CACHE_SIZES}

    def of_event(self, status: Status, key: EventKey) -> EventDetail:
        event = status.event(key)
        history = self._overview.history
        group = history.group(key)
        pending = {}
        for each in group:
            in_force = history.in_force.at(each)
            if in_force:
                pending[each.event_id] = changes_between(in_force, history.adjustment(history.versions[each][-1]))
        return EventDetail(
            event=event,
            acting=history.adjustment(event.acting.version),
            versions=self._versions(key),
            preview=self._preview(status, event, group),
            pending={event_id: changes for event_id, changes in pending.items() if changes},
            orders=self._orders(event),
            approval_on_its_way=Decider(self._overview, status).approval_on_its_way(event),
            runs=self._overview.controls.runs_of([key]),
            lapses=self._overview.controls.lapses_of(group),
        )

    def of_account(self, status: Status, name: str, key: EventKey | None) -> AccountDetail:
        state = name, key, _handled(status), self._overview.history.step
        return self._cached("account", state, lambda: self._account(name, key))

    def of_upcoming(self, status: Status) -> list[Exposure]:
        today = datetime.now(UTC).date()
        state = today, _handled(status), self._overview.history.step, self._overview.decisions.offset
        return self._cached("upcoming", state, lambda: upcoming(self._overview, status, today))

    def of_night(self, check: NightCheck, account: str) -> list[Position]:
        standing = StandingInput(self._log, self._wire, journals=self._overview.journals, waits_for_writers=False)
        positions = []
        for day in filter(None, (check.business_date, check.next_date)):
            for rows in map(Rows.open, standing.rows(day, {account.encode()})):
                for terms, long, short in zip(rows.terms, rows.long.tolist(), rows.short.tolist(), strict=True):
                    if terms.shape.venue == check.venue:
                        positions.append(Position(**terms.series().terms(), account=account, long=long, short=short))
        self._log.rest()
        products = {each.product for each in check.breaks}
        shares = {
            share
            for each in positions
            if each.product in products
            for share in Deliverable.parse(each.underlying).shares
        }
        shown = (
            each
            for each in positions
            if each.product in products or not shares.isdisjoint(Deliverable.parse(each.underlying).shares)
        )
        return sorted(shown, key=lambda each: (each.kind, each.expiry, each.business_date, each.strike or 0))

    def of_run(self, run: Run) -> Balances:
        def read() -> Balances:
            lines = Balances()
            finish(read_run(self._log, self._wire, POSTING_LOG, run, lines, lambda _: True))
            self._log.rest()
            return lines

        return self._cached("run", run.number, read)

    def of_refused(self, status: Status) -> dict[str, list[str]]:
        if not status.refusals:
            return {}
        return self._cached("refused", tuple(status.refusals), self._refused)

    def _versions(self, key: EventKey) -> list[PastVersion]:
        history = self._overview.history
        found: list[PastVersion] = []
        for version in history.versions[key][-_MOST_VERSIONS:]:
            adjustment = history.adjustment(version)
            if found and found[-1].version.state.awaits_approval and found[-1].version.digest == version.digest:
                found.pop()  # An approval publishes the same version again, and the two are one row.
            changes = changes_between(found[-1].adjustment, adjustment) if found else []
            found.append(PastVersion(version, adjustment, self._overview.approval_of(key, version), changes))
        return found

    def _preview(self, status: Status, event: EventStatus, group: list[EventKey]) -> Preview:
        overview = self._overview
        history = overview.history
        today = datetime.now(UTC).date()
        last_changes = tuple(history.last_change(day, history.step) for day in event.days)
        steps = tuple(history.versions[each][-1].step for each in group)
        can_make_a_run = overview.cash_waits(event.key).can_make_a_run
        state = (
            event.digest,
            ranges_of(overview, group),
            today,
            last_changes,
            steps,
            can_make_a_run,
            overview.decisions.offset,
            book_before(overview, event.key, today) and (_handled(status), history.step),
        )
        return self._cached("preview", state, lambda: preview(overview, event.key, today))

    def _orders(self, event: EventStatus) -> list[Cancellation]:
        def read() -> list[Cancellation]:
            standing = standing_cancellations(TopicReader(self._log, self._wire))
            own = (each for each in standing if (venue_of(each.venue), each.event_id) == event.key)
            return sorted(own, key=attrgetter("product", "account", "order_id"))

        if not event.totals.cancelled_orders:
            return []
        journals = (journal for source, journal in sorted(self._overview.journals.items()) if source.topic == ORDERS)
        days = tuple(repr(journal.day(day)) for journal in journals for day in event.days)
        return self._cached("orders", (event.key, days), read)

    def _account(self, name: str, key: EventKey | None) -> AccountDetail:
        events = self._overview.events
        account = Account(self._log, self._wire, self._overview, name)
        touching = sorted(account.events() & events.keys(), key=lambda each: events[each].latest.order, reverse=True)
        chosen = key or next(iter(touching), None)
        if chosen is None:
            return AccountDetail(touching)
        outlook = outlook_for(self._overview, chosen, datetime.now(UTC).date())
        notice = dict(advance_notices(outlook, chosen, {name.encode()})).get(name) if outlook else None
        if notice:
            return AccountDetail(touching, chosen, notice)
        records = AccountRecords(account, chosen)
        return AccountDetail(touching, chosen, statement_of(records), Story(records).chapters())

    def _refused(self) -> dict[str, list[str]]:
        topics = TopicReader(self._log, self._wire)
        causes: dict[str, list[str]] = defaultdict(list)
        for partition in topics.partitions(EXCEPTIONS):
            for record in topics.exceptions(partition):
                source = Partition(record.source_topic, record.source_partition)
                is_closed = self._overview.decisions.closing_record(source, record.code, record.source_offset)
                if not (record.event_id or record.retracted or is_closed):
                    causes[record.code] = [*causes[record.code], record.message][-_MOST_REFUSED:]
        return dict(causes)

    def _cached(self, kind: str, state: Hashable, work: Callable[[], T]) -> T:
        cache = self._caches[kind]
        if state not in cache:
            if len(cache) >= _CACHE_SIZES[kind]:
                oldest = next(iter(cache))
                del cache[oldest]
            cache[state] = work()
        found: T = cache[state]
        return found


def _handled(status: Status) -> Hashable:
    """Changes whenever the group has handled more input."""
    progress = status.progress
    return tuple(progress.offsets.items()), tuple((note.step, note.rescan) for note in progress.notes.values())
