"""Trading days, from the holidays library."""

from datetime import date, timedelta
from functools import lru_cache

from ..schemas.fields import FIRST_DATE, LAST_DATE

_LONGEST_CLOSURE = 30
_FRIDAY = 4


@lru_cache(maxsize=512)
def _holidays(calendar: str, year: int) -> frozenset[date] | None:
    """A year's closed days, weekends included; None if the library does not cover it."""
    import holidays  # Slow to load, and only planning needs it.

    if not is_known(calendar):  # The library would take any of its constants, such as ROMA, for a market.
        return None
    closed = holidays.financial_holidays(calendar, years=year)
    if not closed.start_year <= year <= closed.end_year:
        return None
    days = (date(year, 1, 1) + timedelta(number) for number in range(366))
    return frozenset(day for day in days if not closed.is_working_day(day))


def load() -> None:
    """Loads the library now, so that the first event need not wait for it."""
    is_known("")


def is_known(calendar: str) -> bool:
    """Whether the library has a financial calendar of this name."""
    from holidays.registry import EntityLoader

    return calendar in EntityLoader.get_financial_codes()


def is_trading_day(day: date, calendar: str, also_closed: tuple[str, ...] = ()) -> bool | None:
    """Whether the market is open on a day; None if the calendar does not say."""
    closed = _holidays(calendar, day.year)
    if closed is None:
        return None
    return day not in closed and f"{day:%m-%d}" not in also_closed


def previous_trading_day(day: date, calendar: str, also_closed: tuple[str, ...] = ()) -> date | None:
    """The last trading day before `day`; None if the calendar does not say."""
    return _nearest_trading_day(day, -1, calendar, also_closed)


def next_trading_day(day: date, calendar: str, also_closed: tuple[str, ...] = ()) -> date | None:
    """The first trading day after `day`; None if the calendar does not say."""
    return _nearest_trading_day(day, 1, calendar, also_closed)


def _nearest_trading_day(day: date, direction: int, calendar: str, also_closed: tuple[str, ...]) -> date | None:
    for distance in range(1, _LONGEST_CLOSURE):
        other = day + timedelta(direction * distance)
        trading = is_trading_day(other, calendar, also_closed)
        if trading is None:
            return None
        if trading:
            return other if FIRST_DATE <= other <= LAST_DATE else None
    return None


def third_friday(year: int, month: int) -> date:
    """A month's third Friday, which is the first one from the 15th on."""
    fifteenth = date(year, month, 15)
    return fifteenth + timedelta((_FRIDAY - fifteenth.weekday()) % 7)
