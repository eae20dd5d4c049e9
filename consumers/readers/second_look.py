"""Holds an event's waits against what people have acknowledged.

An acknowledgement covers one cause as it was. If the event's terms or positions change afterwards, or the cause goes
while cash may have been booked by hand for it, the event needs a **second look**.
"""

from dataclasses import dataclass
from functools import cached_property

from ...engine.outcome import digest
from ...producers.exceptions import BEYOND_RETENTION
from ...schemas.errors import listed
from ..log.acknowledged import Acknowledged
from ..log.wait_kinds import CHANGED_SINCE
from .bookings import in_words
from .facts import EventFacts
from .wait import Wait


@dataclass(frozen=True)
class Causes:
    """One event's waits and warnings, beside its acknowledgements."""

    facts: EventFacts
    waits: list[Wait]

    @cached_property
    def closed(self) -> list[tuple[Wait, Acknowledged]]:
        pairs = ((wait, self._closing(wait)) for wait in self.waits)
        return [(wait, closing) for wait, closing in pairs if closing]

    @cached_property
    def open(self) -> list[Wait]:
        closed = [wait for wait, _ in self.closed]
        return [wait for wait in self.waits if wait not in closed]

    @cached_property
    def outdated(self) -> list[Acknowledged]:
        """The acknowledgements whose cause has changed or gone."""
        current = [closing for _, closing in self.closed]
        return [each for each in self._acknowledged if each not in current and each.code != CHANGED_SINCE]

    @cached_property
    def second_look(self) -> Wait | None:
        """The wait for a person to say what has become of a booking by hand, if there is need."""
        unsettled = [each for each in self._changed_since if not self._is_settled_by_approval(each)]
        if not unsettled or self._next_acknowledgement_will_do(unsettled):
            return None
        cause = f"{self.facts.key.event_id}: it or its positions have changed since it was {unsettled[-1].record}"
        if self._has_runs:
            remedy = (
                "No run includes it until you acknowledge this. Give with --booked each account's total of all that "
                f"was ever booked by hand for it. Without that, you say that {self._what_stands}"
            )
        else:
            remedy = "exdate pays each position that is no longer held or missing, so undo what was booked for those"
        wait = Wait(CHANGED_SINCE, "a look at what was booked by hand", detail=f"{cause}. {remedy}")
        return wait.closable(self.facts, digest([each.offset for each in unsettled], self.facts.positions_digest))

    @cached_property
    def needs_approval_as_second_look(self) -> bool:
        """Where all bookings by hand have amounts, the approval that follows a change is the second look."""
        shown = self.facts.decisions.shown(self.facts.key)
        for each in filter(self._has_changed_since, filter(self._is_settled_by_approval, self._acknowledged)):
            later = ((event.terms, event.positions) for event, _, offset in shown if offset > each.offset)
            if all(seen == (each.terms, each.positions) for seen in later):
                return True
        return False

    def earlier_for(self, wait: Wait) -> list[Acknowledged]:
        """The acknowledgements of a wait's cause, in any state."""
        return [each for each in self._acknowledged if _is_same_cause(each, wait)]

    def replaced_by(self, wait: Wait) -> list[Acknowledged]:
        """The acknowledgements that end when this wait is closed."""
        if wait.code == CHANGED_SINCE:
            return self.outdated
        if self.second_look or wait.is_warning:
            return []
        return [each for each in self.outdated if _is_same_cause(each, wait) or wait.code == BEYOND_RETENTION]

    @property
    def _what_stands(self) -> str:
        on_record = in_words(self.facts.decisions.bookings([self.facts.key]))
        return f"all is undone but what is on record: {listed(on_record, 10, '; ')}" if on_record else "all is undone"

    @property
    def _acknowledged(self) -> list[Acknowledged]:
        return self.facts.decisions.acknowledged(self.facts.key)

    @property
    def _has_runs(self) -> bool:
        return self.facts.decisions.required_after is not None

    @property
    def _changed_since(self) -> list[Acknowledged]:
        return [
            each
            for each in self._acknowledged
            if self._has_changed_since(each) or (each.may_be_booked and each in self.outdated)
        ]

    def _has_changed_since(self, each: Acknowledged) -> bool:
        has_same_positions = each.positions in (None, self.facts.positions_digest)
        return not (has_same_positions and self.facts.had_these_terms(each.terms))

    def _is_settled_by_approval(self, each: Acknowledged) -> bool:
        return self._has_runs and not each.lacks_amounts

    def _next_acknowledgement_will_do(self, unsettled: list[Acknowledged]) -> bool:
        """True where exdate can pay nothing twice, and a person must acknowledge the event again in any case."""
        facts = self.facts
        may_be_posted_on_another_day = self._has_runs and (len(facts.own_days) > 1 or facts.latest.is_off)
        if any(wait.code == BEYOND_RETENTION and not wait.cure for wait in self.open):
            return not may_be_posted_on_another_day
        pays_nothing = not (facts.totals.positions or facts.latest.version.state.awaits_approval)
        return all(
            any(_is_same_cause(each, wait) for wait in self.open)
            and facts.had_these_terms(each.terms)
            and (pays_nothing or each.positions == facts.positions_digest)
            for each in unsettled
        )

    def _closing(self, wait: Wait) -> Acknowledged | None:
        if wait.state is None or not self._acknowledged:
            return None
        states = {wait.state, *_states_in_release_1_1(self.facts, wait.code)}
        for each in reversed(self._acknowledged):
            # What is booked by hand goes by the terms, so other terms open the cause again.
            is_for_these_terms = not each.may_be_booked or self.facts.had_these_terms(each.terms)
            if each.code == wait.code and each.state in states and is_for_these_terms:
                return each
        return None


def _is_same_cause(acknowledged: Acknowledged, wait: Wait) -> bool:
    return (acknowledged.code, acknowledged.closure.source) == (wait.code, wait.source)


def _states_in_release_1_1(facts: EventFacts, code: str) -> list[str]:
    """The names that release 1.1.0 gave to a hold on the whole event, and to one on some positions."""
    version = facts.latest.version
    totals = facts.totals
    positions = totals.waiting_checksum if version.state.is_in_force else [day.ends for day in facts.days.values()]
    of_code = (each for each in totals.exceptions if each.code == code)
    holds = [digest(each.count, each.checksum or totals.waiting_checksum) for each in of_code]
    return [digest(version.digest, positions), *holds]
