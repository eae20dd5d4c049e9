"""Whether some events have cash to post, by the journal's and the runs' checksums, and what an approval rests on."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date
from functools import cached_property
from typing import Any

from ...engine.outcome import digest
from ...producers.exceptions import BEYOND_RETENTION
from ...schemas.checksums import CHECKSUMS
from ...schemas.controls import EventCash
from ...schemas.decisions import Booking, ClosedCash, Deduction, RunBasis
from ...schemas.event import EventKey
from ...schemas.journal import NetCash
from ..log.controls import Controls
from ..service.runs import deducted
from .bookings import Situation, subtracted, with_no_cause_left
from .facts import EventFacts
from .group_books import GroupBooks
from .second_look import Causes
from .wait import Wait

Unposted = dict[tuple[str, date], int]
"""By currency and value date: a checksum of what is owed and neither posted nor booked by hand. None is zero."""


def cause_name(event: EventKey, wait: Wait) -> str:
    """Names a wait for as long as it lasts, whatever its state."""
    return digest(event, wait.code, wait.source)[:8]


class NextRun:
    """The cash of the events that are approved together. It reads their positions only for a booking by hand."""

    def __init__(
        self,
        events: Sequence[Causes],
        controls: Controls,
        books: GroupBooks,
        aged_days: Collection[date],
        memory: dict[str, Any],
    ) -> None:
        """`memory` outlives this object, and keeps what was read of the positions."""
        self.events = {each.facts.key: each for each in events}
        self.group = sorted(self.events)
        self._decisions = events[0].facts.decisions
        self._controls = controls
        self._books = books
        self._aged_days = aged_days
        self._memory = memory
        self.last_run = controls.last_run(self.group)
        self.digest_of_bookings = self._decisions.digest_of_bookings(self.group)

    @cached_property
    def basis(self) -> RunBasis:
        closed = [
            ClosedCash(event_id=key.event_id, value_date=day)
            for key in self.group
            for day in sorted(self._value_dates(key))
            if self.closed_day(key, day)
        ]
        return RunBasis(
            days=self.open_days,
            closed=tuple(closed),
            deductions=tuple(_deductions(self.bookings)),
            left_out=tuple(sorted({each.account for each in self.bookings if each.for_the_rest is None})),
        )

    @cached_property
    def open_days(self) -> tuple[date, ...]:
        days = {day for each in self.events.values() for day in each.facts.own_days}
        return tuple(sorted(days.difference(self._aged_days)))

    def closed_day(self, key: EventKey, value_date: date) -> date | None:
        """The aged-out day that keeps an event's cash of one value date out of any run."""
        return self._own_closed_day(key, value_date) or self._day_left_unsettled

    @cached_property
    def _day_left_unsettled(self) -> date | None:
        """A day that has closed with cash unposted ends the group's runs, or another day could pay that cash again."""
        opening = self._decisions.opening
        if opening is None or not self._aged_days:
            return None
        for key in self.group:
            for _, value_date in self._difference(key, ()):
                day = self._own_closed_day(key, value_date)
                if day and day not in opening.closed_days:
                    return day
        return None

    def _own_closed_day(self, key: EventKey, value_date: date) -> date | None:
        facts = self.events[key].facts
        versions = filter(None, (facts.acting, facts.in_force))
        day = next((each.day for each in versions if each.day and each.effective_date == value_date), None)
        adjusted = (each for each in facts.own_days if each < value_date and key in facts.days[each].ever_adjusted)
        day = day or max(adjusted, default=None)
        return day if day in self._aged_days else None

    def to_post(self, key: EventKey) -> bool:
        """Whether the next run would have a line of an event, under the versions in force."""
        if not any(self.closed_day(key, day) is None for _, day in self.unposted(key)):
            return False
        if not self.basis.left_out:
            return True
        name = digest(self._state, self.last_run, self.basis)
        if name not in self._memory:  # No checksum can leave an account out.
            self._memory[name] = {kind.event for kind, _ in self._books.lines(self.group, self.basis).items()}
        return key in self._memory[name]

    def never_posted(self, key: EventKey) -> dict[str, int]:
        """What no run can post any more, whatever its value date. A day that closed before runs began is settled."""
        opening = self._decisions.opening
        settled = (None, *opening.closed_days) if opening else (None,)
        checksums: Counter[str] = Counter()
        for (currency, value_date), checksum in self.unposted(key).items():
            if self.closed_day(key, value_date) not in settled:
                checksums[currency] += checksum
        return {currency: checksum % CHECKSUMS for currency, checksum in checksums.items() if checksum % CHECKSUMS}

    @cached_property
    def bookings(self) -> list[Booking]:
        """What has been booked by hand, each with the part whose cause lasts now."""
        stated = self.stated(self.group)
        if all(each.event_state == self._state for each in stated):
            return stated
        if self._has_no_cause:
            return list(map(with_no_cause_left, stated))
        return self.brought_up_to_date(stated, self.situation({each.account for each in stated}))

    def stated(self, events: Collection[EventKey]) -> list[Booking]:
        """The bookings on record. Each counts on the day on which its event now pays."""
        dates = {str(key): self.events[key].facts.acting.effective_date for key in events}
        return [
            each.model_copy(update={"value_date": dates[each.subject] or each.value_date})
            for each in self._decisions.bookings(events)
        ]

    def brought_up_to_date(self, stated: list[Booking], situation: Situation) -> list[Booking]:
        return [
            self._on_a_closed_day(each, situation)
            if self.closed_day(EventKey.parse(each.subject), each.value_date)
            else situation.brought_up_to_date(each)
            for each in stated
        ]

    def _on_a_closed_day(self, booking: Booking, situation: Situation) -> Booking:
        """No position can be read. A hold that has changed was acknowledged again, which stated the booking anew."""
        is_still_held = booking.is_held and any(wait.held is not None for _, wait in self._waits_by_hand)
        of_the_day = {cause_name(key, wait) for key, wait in self._waits_by_hand if wait.code == BEYOND_RETENTION}
        lasting = situation.causes_of(booking) - of_the_day.difference(booking.causes)
        if is_still_held or lasting:
            return booking.model_copy(update={"restates": booking.figures})
        return with_no_cause_left(booking)

    def situation(self, accounts: Collection[str]) -> Situation:
        name = digest(self._state, self.open_days, self.last_run, sorted(accounts))
        if name not in self._memory:
            self._memory[name] = self._books.accounts(self.group, self.open_days, accounts)
        return Situation(self._causes, self._state, self._memory[name])

    @cached_property
    def _causes(self) -> frozenset[str]:
        return frozenset(cause_name(key, wait) for key, wait in self._waits_by_hand if wait.held is None)

    @cached_property
    def _waits_by_hand(self) -> list[tuple[EventKey, Wait]]:
        return [(key, wait) for key, each in self.events.items() for wait in each.waits if wait.may_be_booked]

    @property
    def _has_no_cause(self) -> bool:
        """The journal knows the holds of the versions in force alone."""
        are_in_force = all(each.facts.latest.version.state.is_in_force for each in self.events.values())
        return are_in_force and not self._waits_by_hand

    @cached_property
    def _state(self) -> str:
        events = [(each.facts.terms_digest, each.facts.positions_digest) for each in self.events.values()]
        return digest(events, sorted((wait.code, wait.state or "") for _, wait in self._waits_by_hand))

    def _value_dates(self, key: EventKey) -> set[date]:
        facts = self.events[key].facts
        cash = (*facts.totals.owed, *self._posted(key), *self._deducted(key))
        return set(filter(None, (facts.acting.effective_date, *(each.value_date for each in cash))))

    def _posted(self, key: EventKey) -> Iterator[NetCash]:
        yield from self._decisions.opening_cash(key)
        for run in self._controls.runs_of([key]):
            yield from _cash_of(key, run.events)

    def _deducted(self, key: EventKey) -> Iterator[NetCash]:
        return _cash_of(key, self._deductions)

    @cached_property
    def _deductions(self) -> tuple[EventCash, ...]:
        return deducted(self.group[0].venue, _deductions(self.bookings)).totals()

    def unposted(self, key: EventKey) -> Unposted:
        return self._difference(key, self._deducted(key))

    def _difference(self, key: EventKey, deducted: Iterable[NetCash]) -> Unposted:
        facts = self.events[key].facts
        if self._decisions.opening is None or not _is_counted(facts):
            return {}
        checksums: Counter[tuple[str, date]] = Counter()
        for sign, cash in ((1, facts.totals.owed), (-1, self._posted(key)), (-1, deducted)):
            for each in cash:
                checksums[each.currency, each.value_date or date.min] += sign * each.checksum
        return {kind: checksum % CHECKSUMS for kind, checksum in checksums.items() if checksum % CHECKSUMS}


def _is_counted(facts: EventFacts) -> bool:
    """False while an earlier release's totals stand, which say nothing of accounts."""
    return all(each.value_date for each in facts.totals.owed)


def _cash_of(key: EventKey, events: Iterable[EventCash]) -> Iterator[NetCash]:
    return (cash for each in events if (each.venue, each.event_id) == key for cash in each.cash)


def _deductions(bookings: Iterable[Booking]) -> Iterator[Deduction]:
    for booking in bookings:
        amount = subtracted(booking)
        if amount:
            yield Deduction(
                event_id=EventKey.parse(booking.subject).event_id,
                account=booking.account,
                currency=booking.currency,
                value_date=booking.value_date,
                amount=amount,
            )
