"""Trading days, from the holidays library and a rulebook's own days."""

from collections.abc import Mapping
from datetime import date, timedelta
from functools import lru_cache

from ..schemas.fields import FIRST_DATE, LAST_DATE
from ..schemas.rules import Rules

Market = str | Rules
"""One of the library's calendars, or a venue's rules, which name one and amend it."""
_LONGEST_CLOSURE = 30
_FRIDAY = 4
_LIBRARY_CODES = {
    **dict.fromkeys(("MTAA", "EXGM"), "XMIL"),
    **dict.fromkeys(("XMSM", "XESM"), "XDUB"),
    **dict.fromkeys(("XOAS", "MERK"), "XOSL"),
    **dict.fromkeys(("ALXP", "XMLI"), "XPAR"),
    **dict.fromkeys(("ALXB", "MLXB"), "XBRU"),
    **dict.fromkeys(("ALXL", "ENXL"), "XLIS"),
}
"""The markets that the library knows by their operator's code."""


@lru_cache(maxsize=512)
def _closed_days(calendar: str, year: int) -> Mapping[date, str] | None:
    """A year's closed days with their names, which a weekend lacks; None if the library does not cover it."""
    import holidays  # Slow to load, and only planning needs it.

    if not is_known(calendar):  # The library would take any of its constants, such as ROMA, for a market.
        return None
    closed = holidays.financial_holidays(calendar, years=year, language="en_US")
    if not closed.start_year <= year <= closed.end_year:
        return None
    days = (date(year, 1, 1) + timedelta(number) for number in range(366))
    return {
        day: "" if closed.is_weekend(day) else closed.get(day, "") for day in days if not closed.is_working_day(day)
    }


def load() -> None:
    """Loads the library now, so that the first event need not wait for it."""
    is_known("")


def is_known(calendar: str) -> bool:
    """Whether the library has a financial calendar of this name."""
    from holidays.registry import EntityLoader

    return calendar in EntityLoader.get_financial_codes()


def of_market(code: str) -> str:
    """The library's name for a share market's calendar."""
    return _LIBRARY_CODES.get(code, code)


def is_trading_day(day: date, market: Market) -> bool | None:
    """Whether the market is open on a day; None if the calendar does not say."""
    if isinstance(market, str):
        closed = _closed_days(market, day.year)
        return None if closed is None else day not in closed
    if day in market.sessions or day in market.closures:
        return day in market.sessions
    return is_trading_day(day, market.calendar) and f"{day:%m-%d}" not in market.also_closed


def is_open(day: date, rules: Rules | None) -> bool:
    """Whether a venue trades on a day. Where no calendar says, it is taken to trade on weekdays."""
    known = is_trading_day(day, rules) if rules else None
    return day.weekday() <= _FRIDAY if known is None else known


def is_estimated_holiday(day: date, rules: Rules) -> bool:
    """Whether a venue is taken to be shut on a day only by the library's estimate, as of a lunar holiday."""
    if day in rules.closures or f"{day:%m-%d}" in rules.also_closed:
        return False
    names = (_closed_days(rules.calendar, day.year) or {}).get(day, "")
    return all("estimated" in name for name in names.split(";"))


def previous_trading_day(day: date, market: Market) -> date | None:
    """The last trading day before `day`; None if the calendar does not say."""
    return _nearest_trading_day(day, -1, market)


def next_trading_day(day: date, market: Market) -> date | None:
    """The first trading day after `day`; None if the calendar does not say."""
    return _nearest_trading_day(day, 1, market)


def _nearest_trading_day(day: date, direction: int, market: Market) -> date | None:
    for distance in range(1, _LONGEST_CLOSURE):
        other = day + timedelta(direction * distance)
        trading = is_trading_day(other, market)
        if trading is None:
            return None
        if trading:
            return other if FIRST_DATE <= other <= LAST_DATE else None
    return None


def third_friday(year: int, month: int) -> date:
    """A month's third Friday, which is the first one from the 15th on."""
    fifteenth = date(year, month, 15)
    return fifteenth + timedelta((_FRIDAY - fifteenth.weekday()) % 7)
