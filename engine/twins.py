"""Finds one action that has been entered twice, under two ids and with two dates."""

from collections.abc import Iterable
from datetime import timedelta

from ..schemas.adjustment import Adjustment
from ..schemas.event import Event
from . import calendars
from .revisions import Link

TRADING_DAYS = 10
_CALENDAR_DAYS = 30
"""No ten trading days take longer."""


def may_be_twins(one: Event, other: Event) -> bool:
    """Whether two events are the same action on the same contracts, a few weeks apart at most."""
    if one.key == other.key or one.effective_date is None or other.effective_date is None:
        return False
    if one.sequence is not None and other.sequence is not None and one.sequence != other.sequence:
        return False
    return (
        0 < abs((one.effective_date - other.effective_date).days) <= _CALENDAR_DAYS
        and _action(one) == _action(other)
        and not one.products.keys().isdisjoint(other.products)
    )


def are_twins(one: Adjustment, other: Adjustment) -> bool:
    """The same for two live events, by their venue's calendar."""
    if not (one.rules and one.effective_date and other.effective_date and may_be_twins(one.event, other.event)):
        return False
    first, last = sorted((one.effective_date, other.effective_date))
    between = (first + timedelta(number + 1) for number in range((last - first).days))
    trading = [day for day in between if calendars.is_open(day, one.rules)]
    return len(trading) <= TRADING_DAYS


def twin_links(texts: Iterable[Event]) -> frozenset[Link]:
    """Where to look for an event's twins: any two that `may_be_twins` share one of these."""
    links: set[Link] = set()
    for text in texts:
        if text.effective_date:
            period = text.effective_date.toordinal() // _CALENDAR_DAYS
            links.update((text.key.venue, text.isin, text.action.type, each) for each in (period, period + 1))
    return frozenset(links)


def _action(event: Event) -> tuple[object, ...]:
    """The action `other` has no terms but its ratio and its figures."""
    figures = (event.ratio, event.published) if event.action.type == "other" else ()
    return event.key.venue, event.isin, event.action, *figures
