"""What an event's cash waits for, where approval is on: a signature, or first a word on what was booked by hand."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cached_property

from ...engine.outcome import digest
from ...engine.totals import by_currency
from ...producers.exceptions import BEYOND_RETENTION
from ...schemas.controls import LapseCause
from ...schemas.errors import listed
from ...schemas.event import EventKey
from ...schemas.journal import MAX_NAMED_ACCOUNTS, Cash, NetCash
from ..log.controls import Controls
from ..log.wait_kinds import AWAITING_APPROVAL, BOOKING_IN_DOUBT, CASH_CHANGED, TWIN_IN_FORCE
from . import advice
from .bookings import in_words
from .next_run import NextRun
from .second_look import Causes
from .wait import Wait

LAPSES: dict[LapseCause, str] = {
    "event_changed": "the event or its close had changed",
    "lines_changed": "its positions had changed, and so had its lines",
    "booking_changed": "someone had acknowledged a booking by hand",
    "aged_out": "its positions had aged out",
    "other_run": "another approval had made a run first",
}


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


def net_in_words(cash: Iterable[NetCash]) -> str:
    """The same for cash that is kept by value date."""
    return cash_in_words(by_currency(cash))


class CashWaits:
    """Finds the waits of the events that are approved together."""

    def __init__(
        self, run: NextRun, controls: Controls, digest_of_inputs: str, of_group: Callable[[EventKey], "CashWaits"]
    ) -> None:
        self.run = run
        self._digest_of_inputs = digest_of_inputs
        self._controls = controls
        self._of_group = of_group
        self.causes = {
            key: Causes(each.facts, [self._with_what_stands(each, wait) for wait in self._with_closed_cash(each)])
            for key, each in run.events.items()
        }

    @cached_property
    def digest(self) -> str:
        """What an approver signs. It covers all that the run's lines are made from, and whether there is a run."""
        if not self._has_runs:
            return self._digest_of_inputs
        basis = self.run.basis
        covered = self.can_make_a_run, basis.deductions, basis.left_out, basis.closed
        return digest(self._digest_of_inputs, *covered, *self._of_the_versions_that_stay())

    def _of_the_versions_that_stay(self) -> Iterator[object]:
        """An event whose latest version cannot be released pays by the one in force."""
        for causes in self.causes.values():
            facts = causes.facts
            if facts.in_force and not (facts.is_approvable or facts.latest.version.state.is_in_force):
                yield facts.in_force.version.digest

    @property
    def _has_runs(self) -> bool:
        return self.causes[self.run.group[0]].facts.decisions.opening is not None

    @cached_property
    def blocked_by(self) -> list[EventKey]:
        """The events that keep the whole group out of any run, until a person has dealt with them."""
        return [key for key, each in self.causes.items() if each.second_look or self._has_closed_cash_open(key)]

    @property
    def can_make_a_run(self) -> bool:
        """False without approval, and while a booking by hand or a twin must be dealt with first."""
        if not self._has_runs or self.blocked_by:
            return False
        return not any(self._unreversed_twins(key) or self.booked_namesakes(key) for key in self.causes)

    def of(self, key: EventKey) -> Iterator[Wait]:
        causes = self.causes[key]
        facts = causes.facts
        if facts.decisions.required_after is None:
            return
        yield from self._booking_in_doubt(key)
        has_a_day_in_force = facts.in_force is not None and bool(facts.in_force.version.days)
        is_new = facts.is_approvable and (facts.latest.status in ("final", "no_adjustment") or has_a_day_in_force)
        to_post = not is_new and self.run.to_post(key)
        twins = self._unreversed_twins(key)
        name = key.event_id
        cure = advice.approve(key, self.digest)
        if twins and (facts.is_approvable or to_post):
            names = listed(twin.event_id for twin in twins)
            detail = f"{name}: {names} has the same action, and is not yet reversed; approve its withdrawal first"
            if any(self._of_group(twin).run.never_posted(twin) for twin in twins):
                detail += ". Its day has aged out, so reverse it by hand, and state that with `acknowledge --booked`"
            yield Wait(TWIN_IN_FORCE, f"the withdrawal of {names} to be approved", detail=detail)
        elif (namesakes := self.booked_namesakes(key)) and not is_new and facts.totals.owed:
            names = listed(f"{each.event_id} at {each.venue}" for each in namesakes)
            detail = (
                f"{name}: cash was booked by hand for {names}, which seems to be the same action. Withdraw that one, "
                "or undo the booking and state it as 0"
            )
            yield Wait(TWIN_IN_FORCE, f"the booking by hand for {names} to be taken back", detail=detail)
        elif is_new:
            detail = f"{name}: its latest version awaits approval{self._lapse(key)}"
            yield Wait(AWAITING_APPROVAL, "approval", cure, detail)
        elif key in self.blocked_by:
            return
        elif to_post and self.blocked_by:
            names = listed(each.event_id for each in self.blocked_by)
            detail = f"{name}: it shares its runs with {names}, so deal with that first"
            yield Wait(CASH_CHANGED, f"a payment run with {names}", detail=detail)
        elif to_post:
            owed = net_in_words(facts.totals.owed)
            detail = (
                f"{name}: it now owes {owed}, which is not what has been posted or booked by hand{self._lapse(key)}"
            )
            yield Wait(CASH_CHANGED, "approval of its next payment run", cure, detail)
        elif causes.needs_approval_as_second_look and facts.acting.version.state.can_be_applied:
            detail = f"{name}: it or its positions have changed since it was acknowledged{self._lapse(key)}"
            yield Wait(CASH_CHANGED, "approval, as a second look", cure, detail)

    def booked_namesakes(self, key: EventKey) -> list[EventKey]:
        """The events that may be this one again, and whose bookings by hand no run would take back."""
        return [
            other for other in self.causes[key].facts.namesakes if self._of_group(other)._has_a_lasting_booking(other)
        ]

    def _has_a_lasting_booking(self, key: EventKey) -> bool:
        lasting = [each for each in self.run.bookings if each.subject == str(key)]
        if lasting:
            return any(each.for_the_rest != 0 for each in lasting)
        return any(closing.lacks_amounts for _, closing in self.causes[key].closed)

    def _unreversed_twins(self, key: EventKey) -> list[EventKey]:
        return [twin for twin in self.causes[key].facts.twins if not (twin in self.causes or self._is_reversed(twin))]

    def _is_reversed(self, twin: EventKey) -> bool:
        theirs = self._of_group(twin)
        facts = theirs.causes[twin].facts
        has_its_old_day = bool(facts.in_force and facts.in_force.version.days - facts.latest.version.days)
        has_cash_to_settle = theirs.run.to_post(twin) or theirs.run.never_posted(twin) or theirs.blocked_by
        return not (has_its_old_day or has_cash_to_settle or theirs._has_a_lasting_booking(twin))

    def _lapse(self, key: EventKey) -> str:
        """Why the event's last approval made no run, as the end of a sentence."""
        shown = self.causes[key].facts.decisions.shown(key)
        for lapse in self._controls.lapses_of(self.causes)[-1:]:
            last = shown[-1].record if shown else None
            if last and (last.by, last.at) == (lapse.approved_by, lapse.approved_at) and lapse.cause != "other_run":
                return f". The approval by {last.by} at {last.at} has lapsed, as {LAPSES[lapse.cause]}"
        return ""

    def _booking_in_doubt(self, key: EventKey) -> Iterator[Wait]:
        in_doubt = [each for each in self.run.bookings if each.subject == str(key) and each.for_the_rest is None]
        if not in_doubt:
            return
        figures = listed(in_words(in_doubt))
        detail = (
            f"{key.event_id}: cash was booked by hand ({figures}), and its cause is neither as it was nor gone. Such "
            "an account gets no line until you say how much of its booking is for what is still held or missing"
        )
        accounts = tuple(each.account for each in in_doubt[:MAX_NAMED_ACCOUNTS])
        wait = Wait(BOOKING_IN_DOUBT, "a word on what a booking by hand is for", detail=detail, accounts=accounts)
        state = digest([(each.account, each.amount, each.account_state) for each in in_doubt])
        wait = wait.closable(self.causes[key].facts, state)
        rest = ("--for-the-rest", "ACCOUNT=AMOUNT", "--currency", in_doubt[0].currency)
        yield wait._replace(state=None, acknowledge=(*wait.acknowledge, *rest))

    def _with_closed_cash(self, causes: Causes) -> list[Wait]:
        """Cash that a closed day never posted is one cause with whatever else cannot reach that day."""
        facts = causes.facts
        never_posted = self.run.never_posted(facts.key)
        if not never_posted:
            return causes.waits
        aged = [wait for wait in causes.waits if wait.code == BEYOND_RETENTION]
        detail = (
            f"{facts.key.event_id}: its positions aged out while it owed {net_in_words(facts.totals.owed)}, which is "
            "not what had been posted, and no run can follow. Book by hand what your ledger lacks of its payments in "
            "`exdate export`, under the topic prefix that had that day, and acknowledge it"
        )
        detail = ". ".join([detail, *(wait.detail for wait in aged)])
        wait = Wait(BEYOND_RETENTION, "cash that was never posted to be booked by hand", detail=detail)
        state = digest(sorted(never_posted.items()), [wait.state for wait in aged])
        return [*(each for each in causes.waits if each not in aged), wait.closable(facts, state)]

    def _with_what_stands(self, causes: Causes, wait: Wait) -> Wait:
        """Whoever books by hand must count what exdate pays already, and what was booked by hand before."""
        if not wait.may_be_booked:
            return wait
        facts = causes.facts
        names = [*self.run.group, *facts.namesakes]
        unknown = (each for key in names for each in facts.decisions.acknowledged(key) if each.lacks_amounts)
        stands = [*in_words(self.run.bookings), *(f"whatever was booked when it was {each.record}" for each in unknown)]
        sentences = [wait.detail] if wait.detail else []
        if facts.totals.owed and wait.code != BEYOND_RETENTION and not (wait.held or wait.source):
            sentences.append(f"It already pays {net_in_words(facts.totals.owed)}, so book only the difference by hand")
        if stands:
            sentences.append(f"--booked gives a total, so count what was booked before: {listed(stands, 10, '; ')}")
        return wait._replace(detail=". ".join(sentences))

    def _has_closed_cash_open(self, key: EventKey) -> bool:
        is_open = any(wait.code == BEYOND_RETENTION for wait in self.causes[key].open)
        return is_open and bool(self.run.never_posted(key))
