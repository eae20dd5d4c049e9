"""Cash that was booked by hand. A figure is left alone while its cause lasts, and subtracted once that has gone.

A booking remembers its account's state: the causes, the held positions and the cash that was owed. If that state is
neither the same nor free of all causes, exdate cannot tell what the figure is still for, and a person must say.
"""

from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from pydantic import ValidationError

from ...engine.outcome import digest
from ...schemas.decisions import Booking
from ...schemas.errors import ExdateError, describe, quoted
from ...schemas.event import EventKey
from ...schemas.fields import SCALE, Currency, Model, Name, Number, from_units, plain, to_units
from .group_books import AccountState

MAX_BOOKINGS = 20_000
"""For the events that are approved together. All of them must fit in one decision."""
_MOST_DECIMALS = 3
Figures = Mapping[tuple[str, str], Decimal]
"""Amounts by account and currency."""


class Figure(Model):
    """An amount that a person has typed."""

    account: Name
    currency: Currency
    amount: Number


def figure_in(text: str, currency: str | None) -> Figure:
    """Reads ACCOUNT=AMOUNT."""
    account, _, amount = text.rpartition("=")
    if not currency:
        raise ExdateError("give the currency of the amounts that were booked by hand, as in --currency EUR")
    try:
        return Figure.model_validate(
            {"account": account.strip(), "currency": currency.upper(), "amount": amount.strip()}
        )
    except ValidationError as error:
        raise ExdateError(f"{quoted(text)} is not ACCOUNT=AMOUNT, as in HOUSE=-252.80 ({describe(error)})") from None


def figures_from(figures: Iterable[Figure]) -> Figures:
    """Each is an account's total, so an account may come once for a currency."""
    found: dict[tuple[str, str], Decimal] = {}
    for each in figures:
        if (each.account, each.currency) in found:
            raise ExdateError(f"{quoted(each.account)} has two amounts in {each.currency}; give its total, once")
        if to_units(each.amount) % 10 ** (SCALE - _MOST_DECIMALS):
            raise ExdateError(f"{quoted(each.account)}: {plain(each.amount)} has more decimals than any currency")
        found[each.account, each.currency] = each.amount
    return found


class Situation(NamedTuple):
    """What the bookings of some events are held against."""

    causes: frozenset[str]
    """The waits that cash may be booked for, open or closed, but for holds on single positions."""
    state: str
    """A digest of those, and of the events' terms and positions."""
    accounts: Mapping[str, AccountState]

    def causes_of(self, booking: Booking) -> frozenset[str]:
        """The causes that a booking is still for. If its own have gone, one that has come since may be the same."""
        return self.causes.intersection(booking.causes) or self.causes.difference(booking.other_causes)

    def about(self, account: str, causes: frozenset[str]) -> dict[str, object]:
        """The fields in which a booking remembers its account's state. That is empty if no cause is left."""
        held, owed, _ = self.accounts[account]
        return {
            "causes": tuple(sorted(causes)),
            "other_causes": tuple(sorted(self.causes - causes)),
            "is_held": bool(held),
            "account_state": digest(sorted(causes), held, owed) if causes or held else "",
            "event_state": self.state,
        }

    def brought_up_to_date(self, booking: Booking) -> Booking:
        """The booking, with the part of it whose cause lasts as it is now."""
        about = self.about(booking.account, self.causes_of(booking))
        rest = booking.for_the_rest
        if not about["account_state"]:
            rest = Decimal(0)
        elif about["account_state"] != booking.account_state and booking.amount:
            rest = None
        return booking.model_copy(update=about | {"for_the_rest": rest, "restates": booking.figures})


def in_words(bookings: Iterable[Booking]) -> list[str]:
    """Each total that is not zero, with its account."""
    return [f"{each.account} {plain(each.amount)} {each.currency}" for each in bookings if each.amount]


def with_no_cause_left(booking: Booking) -> Booking:
    """The same booking, all of which is to be subtracted."""
    return booking.model_copy(update={"for_the_rest": Decimal(0), "account_state": "", "restates": booking.figures})


def undone(booking: Booking) -> Booking:
    """The same booking, with nothing left of it."""
    return booking.model_copy(update={"amount": Decimal(0), "for_the_rest": Decimal(0)})


def subtracted(booking: Booking) -> Decimal | None:
    """The part of a booking whose cause has gone; None while that is in doubt."""
    if booking.for_the_rest is None:
        return None
    return _less(booking.amount, booking.for_the_rest)


class Statement(NamedTuple):
    """What a person says has been booked by hand for one event."""

    event: EventKey
    value_date: date | None
    totals: Figures
    for_the_rest: Figures
    causes: frozenset[str] | None
    """Those of the situation's causes that the new figures are for; None if the person has named none."""
    is_late: bool
    """The figures were booked before the event last changed, or for a closed day, so their cause may have gone."""

    def bookings(self, earlier: list[Booking], situation: Situation) -> list[Booking]:
        """All the event's bookings, the `earlier` ones among them. Those must be up to date."""
        found = {(each.account, each.currency): each for each in earlier}
        for place, amount in self.totals.items():
            found[place] = self._with_total(place, amount, found.get(place), situation)
        for place, rest in self.for_the_rest.items():
            found[place] = _with_rest(place, rest, found.get(place), has_new_total=place in self.totals)
        return list(found.values())

    def _with_total(
        self, place: tuple[str, str], amount: Decimal, earlier: Booking | None, situation: Situation
    ) -> Booking:
        account, currency = place
        if self.value_date is None:
            raise ExdateError(f"{self.event.event_id} has never had a date, so no cash can be booked for it")
        if earlier:
            causes = (self.causes or frozenset()) | situation.causes.intersection(earlier.causes)
        else:
            causes = situation.causes if self.causes is None else self.causes
        about = situation.about(account, causes)
        state = about["account_state"]
        _, owed, has_unposted = situation.accounts[account]
        if not (state or owed or earlier or self.is_late):
            raise ExdateError(
                f"{self.event.event_id} holds nothing of the account {quoted(account)} and owes it nothing; check "
                "the name. Nothing was acknowledged"
            )
        settled = subtracted(earlier) if earlier else None
        is_for_new_holds = self.causes == frozenset() and not (earlier or self.is_late)
        may_include_what_is_owed = has_unposted or bool(owed and not is_for_new_holds)
        if not (state and amount):
            rest: Decimal | None = Decimal(0)
        elif settled is not None and earlier and (amount == earlier.amount or not has_unposted):
            rest = _less(amount, settled)
        else:
            rest = None if may_include_what_is_owed else amount
        figures = {
            "amount": amount,
            "for_the_rest": rest,
            "value_date": self.value_date,
            "total_before": earlier and earlier.amount,
        }
        return Booking.model_validate(
            {"subject": str(self.event), "account": account, "currency": currency, **about, **figures}
        )


def _with_rest(place: tuple[str, str], rest: Decimal, booking: Booking | None, *, has_new_total: bool) -> Booking:
    account, currency = place
    if booking is None:
        raise ExdateError(
            f"nothing is booked by hand for {quoted(account)} in {currency}; give the total with --booked"
        )
    if rest and not booking.account_state:
        raise ExdateError(f"nothing of {quoted(account)} is still held or missing, so {plain(rest)} cannot be for that")
    seen = {} if has_new_total else {"total_before": booking.amount}
    ends = Decimal(0), booking.amount
    if not (has_new_total or min(ends) <= rest <= max(ends)):
        raise ExdateError(
            f"{plain(rest)} is no part of the {plain(booking.amount)} {currency} on record for {quoted(account)}; give "
            "its total too, with --booked"
        )
    return booking.model_copy(update={"for_the_rest": rest, "restates": "", **seen})


def _less(amount: Decimal, other: Decimal) -> Decimal:
    return from_units(to_units(amount) - to_units(other))
