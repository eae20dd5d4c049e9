"""Follows a series, untraded, from one event to the next over any number of days."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from ..schemas.adjustment import Adjustment, Finding
from ..schemas.deliverable import Deliverable
from ..schemas.event import event_ids_in
from ..schemas.fields import trusted, venue_of
from ..schemas.position import Series
from .outcome import Outcome
from .schedule import Schedule, cum_dates, outcome_of, products_of

PriceOn = Callable[[Series], Decimal | None]
"""Gives a series' settlement price on its business date."""
_STAND_IN_PRICE = Decimal(1_000_000)
"""No dividend takes it to zero, and no ratio out of range."""


class Night:
    """The events of one last cum day."""

    def __init__(self, day: date, adjustments: list[Adjustment]) -> None:
        self.day = day
        self.adjustments = adjustments
        self._schedule = Schedule(adjustments)
        self._products = {product for each in adjustments for product in products_of(each)}
        self._shares = {text.isin for each in adjustments for text in each.texts}

    def names(self, product: str) -> bool:
        return product in self._products

    def may_touch(self, series: Series) -> bool:
        """A quick test, which passes all that the events could adjust, hold or warn of."""
        if not series.business_date <= self.day <= series.expiry:
            return False
        return self.may_touch_listing(series.product, series.underlying)

    def may_touch_listing(self, product: str, underlying: str) -> bool:
        """The same, whatever the expiry."""
        return product in self._products or not self._shares.isdisjoint(Deliverable.parse(underlying).weights)

    def as_it_stands(self, series: Series, price: Decimal | None) -> Series:
        """A series of an earlier day, as it would be in this night's book."""
        return trusted(Series, series.terms() | {"business_date": self.day, "settlement_price": price})

    def outcome(self, series: Series) -> Outcome | None:
        """What the events do to a series of this day."""
        return outcome_of(self._schedule, series)


def nights_of(adjustments: Iterable[Adjustment], through: date) -> list[Night]:
    """The nights, in order, of the events that are effective by a date."""
    by_day: dict[date, list[Adjustment]] = defaultdict(list)
    for adjustment in adjustments:
        if (adjustment.effective_date or date.max) <= through:
            for day in cum_dates(adjustment):
                by_day[day].append(adjustment)
    return [Night(day, by_day[day]) for day in sorted(by_day)]


class Became(NamedTuple):
    """One of the series that an old one has become."""

    series: Series
    multiple: int = 1
    """How many contracts of it stand for each old one; 0 if it is closed."""
    event_ids: tuple[str, ...] = ()
    hold: Finding | None = None
    """Why it has got no further."""


def carried(series: Series, nights: Iterable[Night]) -> list[Became]:
    """The terms that a series has after some nights. It is the series itself if no event touches it."""
    chain = [Became(series)]
    for night in nights:
        chain = [after for before in chain for after in _overnight(before, night)]
    return chain


def first_codes(adjustments: Iterable[Adjustment]) -> Callable[[str, str], str]:
    """Gives, for a venue and a product, one code that it shares with all that it was or becomes."""
    earlier: dict[tuple[str, str], str] = {}

    def first_code(venue: str, product: str) -> str:
        while (venue_of(venue), product) in earlier:
            product = earlier[venue_of(venue), product]
        return product

    for each in adjustments:
        for old, new in (*each.event.rename.items(), *each.event.o_class.items()):
            first_of_old = first_code(each.venue, old)
            first_of_new = first_code(each.venue, new)
            if first_of_old != first_of_new:
                earlier[each.key.venue, first_of_new] = first_of_old
    return first_code


def _new_terms(series: Series, night: Night) -> Outcome | None:
    """No price changes the new terms, but a missing or stale one can hold them. So any price that does not will do."""
    own_price = series.settlement_price
    for price in (own_price, None, _STAND_IN_PRICE):
        outcome = night.outcome(night.as_it_stands(series, price))
        if outcome is None or outcome.legs or outcome.leaves_it_alone:
            return outcome
    return night.outcome(night.as_it_stands(series, own_price or _STAND_IN_PRICE))


def _overnight(before: Became, night: Night) -> Iterator[Became]:
    if before.hold or not before.multiple or not night.may_touch(before.series):
        yield before
        return
    outcome = _new_terms(before.series, night)
    if outcome is None or outcome.leaves_it_alone:
        yield before
    elif not outcome.legs:
        yield before._replace(hold=_hold_in(outcome, night))
    else:
        event_ids = (*before.event_ids, *event_ids_in(outcome.event_id))
        for leg in outcome.legs:
            yield Became(leg.series, before.multiple * leg.multiple, event_ids)


def _hold_in(outcome: Outcome, night: Night) -> Finding:
    """The series' own hold, or else that of the event which holds it."""
    names = event_ids_in(outcome.event_id)
    events = [
        each for each in night.adjustments if each.event_id in names and venue_of(each.venue) == outcome.key.venue
    ]
    about_the_events = [finding for each in events for finding in each.findings]
    return next(each for each in (*outcome.findings, *outcome.waits, *about_the_events) if each.severity == "held")
