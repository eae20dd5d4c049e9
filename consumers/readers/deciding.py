"""Turns what a person asks for into a decision, if its subject is still as they were shown it.

The command line and the console both decide here. Nothing here writes to Kafka.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...engine.totals import by_currency
from ...producers.balances import Balances
from ...schemas.decisions import Acknowledgement, Approval, ApprovedCash, Booking, Closure, Decision, SignedRun
from ...schemas.errors import ExdateError, listed, quoted
from ...schemas.event import EventKey
from ...schemas.fields import plain
from ...schemas.topics import DECISION_LOG
from ..log.controls import Night
from ..log.wait_kinds import BOOKING_IN_DOUBT, CHANGED_SINCE, MISSING_CLOSE, MISSING_TERMS, TWIN_IN_FORCE
from .bookings import MAX_BOOKINGS, Figures, Statement, undone
from .cash_waits import CashWaits
from .event_status import EventStatus, Status
from .next_run import cause_name
from .published import TopicReader
from .refusals import closures_of_exception, closures_of_refused, digest_of
from .second_look import Causes
from .status import NO_OPENING, Overview
from .wait import Wait

_NOTHING_OPEN = "nothing of that kind is open to be acknowledged; see `exdate status`"


class NotAsShown(ExdateError):
    """What the person was shown is no longer so, and nothing was decided."""


class AlreadyDecided(ExdateError):
    """Someone has made the same decision."""

    def __init__(self, message: str, record: Decision) -> None:
        super().__init__(message)
        self.record = record


@dataclass(frozen=True)
class Request:
    """What a person wants to acknowledge."""

    reason: str
    code: str | None = None
    digest: str | None = None
    booked: Figures = field(default_factory=dict)
    for_the_rest: Figures = field(default_factory=dict)


@dataclass(frozen=True)
class Decider:
    """Its `status` has just been read, and nothing else uses the overview meanwhile."""

    overview: Overview
    status: Status

    def approval(self, key: EventKey, digest: str) -> Approval | None:
        """The approval to record; None if the event needs none."""
        overview = self.overview
        event = self._event(key)
        self._refuse_unless_approvable(event, digest)
        cash = overview.cash_waits(key)
        group = [overview.events[each] for each in cash.run.group]
        if not any(each.awaits_approval for each in group):
            _refuse_if_stuck(group)
            return None
        run = cash.run
        lines = overview.books.lines(run.group, run.basis) if cash.can_make_a_run else Balances()
        signed = SignedRun(
            digest=lines.digest(),
            lines=len(lines),
            last_run=run.last_run,
            bookings=run.digest_of_bookings,
            basis=run.basis,
        )
        return Approval(
            **key._asdict(),
            digest=overview.history.digest(run.group),
            shown=tuple(_shown(each, lines) for each in cash.causes.values()),
            is_renewal=not overview.history.approvable(run.group),
            run=signed if lines else None,
            event_digest=digest,
        )

    def approval_on_its_way(self, event: EventStatus) -> Decision | None:
        """An approval of the event as it is now, which the planner has yet to come to."""
        unread_from = self.status.progress.offsets.get(DECISION_LOG, 0)
        first_new = max(unread_from, self.overview.decisions.generation_offset)
        return self._last_approval(event.key, event.digest, first_new)

    def acknowledgement(self, key: EventKey, request: Request, also: Sequence[Closure] = ()) -> Acknowledgement:
        """Closes what one event waits for, and records what was booked by hand for it."""
        event = self._event(key)
        cash = self.overview.cash_waits(key)
        causes = cash.causes[key]
        waits = self._chosen(event, request)
        if not (waits or also or request.booked or request.for_the_rest):
            raise ExdateError(_NOTHING_OPEN)
        bookings = self._bookings(cash, causes, waits, request)
        closures = [_closure(causes, wait, _has_amounts(causes, wait, request)) for wait in waits]
        return Acknowledgement(closures=(*also, *closures), reason=request.reason, bookings=tuple(bookings))

    def of_refused(self, request: Request) -> Acknowledgement:
        """Closes all the refused records that have a code, or all the lost input."""
        closures = closures_of_refused(self.overview.decisions, self.status.refusals, request.code or "")
        return self.as_shown(closures, request)

    def sign_off(self, night: Night, product: str | None, request: Request) -> Acknowledgement:
        """Closes a night's breaks as they are, or its not being checked."""
        found = next((each for each in self.status.nights if each.night == night), None)
        if found is None:
            raise ExdateError(f"there is no record of the {night}; `exdate status --json` lists those that are open")
        if request.digest == found.digest:  # The advice names the whole night, and a product is a part of that.
            request = replace(request, digest=None)
        return self.as_shown(found.closures(product), request)

    def of_exceptions(self, topics: TopicReader, names: Sequence[str]) -> list[Closure]:
        """Closes single refused records."""
        return [each for name in names for each in closures_of_exception(self.overview.decisions, topics, name)]

    def as_shown(self, closures: list[Closure], request: Request) -> Acknowledgement:
        """Closes causes that belong to no event, unless they are not the ones that the request's digest names."""
        name = digest_of(closures)
        if request.digest and request.digest != name:
            raise self._refusal(request.digest)
        if not closures:
            raise ExdateError(_NOTHING_OPEN)
        named = tuple(each.model_copy(update={"digest": name}) for each in closures)
        return Acknowledgement(closures=named, reason=request.reason)

    def _event(self, key: EventKey) -> EventStatus:
        try:
            return self.status.event(key)
        except KeyError:
            raise NotAsShown("no such event has been planned, so nothing was decided") from None

    def _refuse_unless_approvable(self, event: EventStatus, digest: str) -> None:
        name = event.key.event_id
        if self.overview.decisions.required_after is None:
            raise ExdateError("these topics need no approvals; `exdate topics create --require-approval` turns that on")
        if self.overview.decisions.opening is None:
            raise ExdateError(NO_OPENING)
        earlier = self.approval_on_its_way(event) if event.digest == digest else None
        if not self.overview.events[event.key].awaits_approval or event.is_behind:
            earlier = earlier or self._last_run_approval(event, digest)
        if earlier:
            raise AlreadyDecided(f"{name} is already {earlier}, with that digest", earlier)
        if event.digest != digest:
            raise NotAsShown(
                f"{quoted(digest)} is not the digest of {name} and its positions as they stand now, so nothing was "
                "approved; look at it again with `exdate preview`"
            )
        if event.is_behind:
            raise NotAsShown(
                f"the group has yet to handle input for {name}, so nothing was approved; see that a member runs, and "
                "then look at it again with `exdate preview`"
            )
        group = self.overview.history.group(event.key)
        twins = [wait for key in group for wait in self.overview.events[key].waits if wait.code == TWIN_IN_FORCE]
        if twins:
            raise NotAsShown(f"nothing was approved. {twins[0].detail}")

    def _last_run_approval(self, event: EventStatus, digest: str) -> Decision | None:
        """The approval of this digest that made the event's last run. Making the run has changed the digest."""
        approval = self._last_approval(event.key, digest, 0)
        runs = self.overview.controls.runs_of(self.overview.history.group(event.key))
        is_theirs = approval and runs and (runs[-1].approved_by, runs[-1].approved_at) == (approval.by, approval.at)
        return approval if is_theirs and digest != event.digest else None

    def _last_approval(self, key: EventKey, digest: str, first_offset: int) -> Decision | None:
        for _, record, offset in reversed(self.overview.decisions.shown(key)):
            if (
                offset >= first_offset
                and isinstance(record.decision, Approval)
                and record.decision.event_digest == digest
            ):
                return record
        return None

    def _chosen(self, event: EventStatus, request: Request) -> list[Wait]:
        """The open waits that a request names."""
        found = self.overview.events[event.key]
        of_code = [wait for wait in (*found.waits, *found.warnings) if request.code in (None, wait.code)]
        if request.digest:
            of_code = [wait for wait in of_code if wait.digest == request.digest]
            if not of_code:
                raise self._refusal(request.digest)
        elif request.code is None:
            of_code = [wait for wait in of_code if not _must_be_named(wait, found, self.overview)]
        return [wait for wait in of_code if wait.state is not None]

    def _refusal(self, digest: str) -> ExdateError:
        earlier = self.overview.decisions.closing_by_digest(digest)
        if earlier:
            message = f"that was already {earlier}. Nothing more was acknowledged; see that nothing is booked twice"
            message += ". To change an account's total, keep --code and leave out --digest"
            return AlreadyDecided(message, earlier)
        return NotAsShown(
            "that has changed or been cured since it was shown, so nothing was acknowledged; look again. If you have "
            "booked cash by hand for it, undo that first, since exdate may now pay it"
        )

    def _bookings(self, cash: CashWaits, causes: Causes, waits: list[Wait], request: Request) -> list[Booking]:
        """Every booking of the event is stated again, so that its cause need not be looked for at each `status`."""
        facts = causes.facts
        decisions = facts.decisions
        earlier = cash.run.stated([facts.key])
        accounts = {each.account for each in earlier} | {account for account, _ in request.booked}
        if len(accounts) + len(decisions.bookings(set(cash.run.group) - {facts.key})) > MAX_BOOKINGS:
            raise ExdateError(f"at most {MAX_BOOKINGS:,} amounts can be booked by hand for an event")
        if not (accounts or request.for_the_rest):
            return []
        _refuse_figures_under_another_name(cash, facts.key, request)
        situation = cash.run.situation(accounts)
        earlier = cash.run.brought_up_to_date(earlier, situation)
        is_second_look = any(wait.code == CHANGED_SINCE for wait in waits)
        if is_second_look and decisions.required_after is None:  # With no runs, the person says that it is undone.
            earlier = list(map(undone, earlier))
        booked_for = causes.waits if is_second_look else waits
        named = frozenset(
            cause_name(facts.key, each) for each in booked_for if each.may_be_booked and each.held is None
        )
        statement = Statement(
            event=facts.key,
            value_date=self.overview.value_date(facts.key),
            totals=request.booked,
            for_the_rest=request.for_the_rest,
            causes=named & situation.causes if waits else None,
            is_late=is_second_look or causes.second_look is not None or not named <= situation.causes,
        )
        bookings = statement.bookings(earlier, situation)
        if decisions.required_after is None:
            _refuse_what_has_been_paid(bookings)
        return bookings


def _must_be_named(wait: Wait, event: EventStatus, overview: Overview) -> bool:
    """Asking to close all of an event closes no warning, nor a missing term or close that positions wait for."""
    if wait.code in (MISSING_TERMS, MISSING_CLOSE) and wait.held is None and not event.latest.version.state.is_frozen:
        facts = overview.cash_waits(event.key).causes[event.key].facts
        return not event.latest.day or bool(facts.positions(event.latest))
    return wait.is_warning


def _has_amounts(causes: Causes, wait: Wait, request: Request) -> bool:
    """Figures say nothing of an earlier booking that had none. Nor are they kept up to date while there are no runs."""
    if causes.facts.decisions.required_after is None:
        return False
    follows_one_without = any(each.lacks_amounts for each in (*causes.replaced_by(wait), *causes.earlier_for(wait)))
    return bool(request.booked) and (wait.code == CHANGED_SINCE or not follows_one_without)


def _refuse_what_has_been_paid(bookings: list[Booking]) -> None:
    """With no runs, a booking whose cause has gone would never be subtracted."""
    for each in bookings:
        if each.amount and not (each.account_state or each.restates):
            raise ExdateError(
                f"nothing of {quoted(each.account)} is held or missing, so exdate pays it all; undo that booking"
            )


def _refuse_figures_under_another_name(cash: CashWaits, key: EventKey, request: Request) -> None:
    """One booking that is stated under two names would be subtracted twice."""
    stands = {other: each.facts.latest.day is not None for other, each in cash.causes.items()}
    other_names = [other for other in stands if other != key and not (stands[other] and stands[key])]
    for booking in cash.causes[key].facts.decisions.bookings([*other_names, *cash.booked_namesakes(key)]):
        if booking.amount and request.booked.get((booking.account, booking.currency)):
            other = EventKey.parse(booking.subject).event_id
            raise ExdateError(
                f"{quoted(booking.account)} has {plain(booking.amount)} {booking.currency} booked by hand under "
                f"{other}, which may be the same action as {key.event_id}. Book it once: leave it out here, or "
                f"change it with --event {other}"
            )


def _closure(causes: Causes, wait: Wait, has_amounts: bool) -> Closure:
    assert wait.state is not None
    return Closure(
        subject=str(causes.facts.key),
        code=wait.code,
        state=wait.state,
        text=wait.text,
        undoes=tuple(each.closure.state for each in causes.replaced_by(wait)),
        digest=wait.digest,
        terms=causes.facts.terms_digest,
        positions=causes.facts.positions_digest,
        has_amounts=has_amounts,
        source=wait.source,
        is_warning=wait.is_warning,
    )


def _shown(causes: Causes, lines: Balances) -> ApprovedCash:
    facts = causes.facts
    own = lines.of([facts.key])
    has_positions = bool(own or facts.positions(facts.acting) or facts.totals.positions)
    return ApprovedCash(
        event_id=facts.key.event_id,
        effect=facts.acting.effect,
        cash=by_currency(cash for each in own.totals() for cash in each.cash) if has_positions else None,
        terms=facts.terms_digest,
        positions=facts.positions_digest,
    )


def _refuse_if_stuck(group: list[EventStatus]) -> None:
    def causes(events: list[EventStatus]) -> str:
        return listed(f"{each.key.event_id} waits for {listed(each.waits_for) or 'a correction'}" for each in events)

    in_doubt = [each for each in group if not each.latest.version.state.can_be_applied]
    if in_doubt:
        raise NotAsShown(
            f"nothing was approved, since a version that cannot be applied is never released: {causes(in_doubt)}"
        )
    unsettled = [each for each in group if any(wait.code in (CHANGED_SINCE, BOOKING_IN_DOUBT) for wait in each.waits)]
    if unsettled:
        raise NotAsShown(f"nothing was approved, since no run can be made yet: {causes(unsettled)}")
