"""An event's last cum day, and the days whose closes can matter to it."""

from collections.abc import Iterator
from datetime import date, timedelta

from ..schemas.adjustment import Adjustment
from ..schemas.event import Event
from ..schemas.rules import Rules
from . import calendars
from .arithmetic import has_third_rules

ESTIMATED_HOLIDAY = "estimated_holiday"


def last_cum_date(event: Event, rules: Rules | None) -> date | None:
    """The event's own, or the trading day before it is effective; None if neither is known."""
    if event.effective_date is None:
        return None
    if event.last_cum_date:
        return event.last_cum_date
    return calendars.previous_trading_day(event.effective_date, rules) if rules else None


def price_dates(draft: Adjustment, cum_day: date, rules: Rules) -> tuple[date, ...]:
    """The last cum day and, if the price market is shut then, that market's last day before it."""
    name = draft.event.price_market
    if not (name and rules.previous_close_if_shut):
        return (cum_day,)
    market: calendars.Market = name
    if has_third_rules(draft):
        market = rules if name == rules.calendar and (rules.sessions or rules.closures) else calendars.of_market(name)
    is_shut = calendars.is_trading_day(cum_day, market) is False
    previous = calendars.previous_trading_day(cum_day, market) if is_shut else None
    return (cum_day, previous) if previous else (cum_day,)


def doubts_about_dates(
    draft: Adjustment, cum_day: date, effective_date: date, rules: Rules
) -> Iterator[tuple[str, str]]:
    """Yields the code and the text of each warning."""
    if calendars.is_trading_day(effective_date, rules) is False:
        yield "not_a_trading_day", f"{draft.venue} is shut on {effective_date}; check it"
    if draft.event.last_cum_date or not has_third_rules(draft):
        return
    skipped = (cum_day + timedelta(number) for number in range(1, (effective_date - cum_day).days))
    estimated = [day for day in skipped if calendars.is_estimated_holiday(day, rules)]
    if estimated:
        yield (
            ESTIMATED_HOLIDAY,
            f"its last cum day is {cum_day} only if {draft.venue} is shut on {estimated[0]}, a holiday whose date the "
            "calendar estimates; confirm it with last_cum_date, or in a rulebook's closures or sessions",
        )
