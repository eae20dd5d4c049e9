"""The near misses that only a whole file shows: rows left from an earlier day, or made by a withdrawn event."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date

from ..engine import calendars
from ..engine.near_misses import loosely
from ..engine.outcome import finding_on
from ..engine.schedule import cum_dates, products_of
from ..schemas.adjustment import Adjustment
from ..schemas.deliverable import Deliverable
from ..schemas.event import EventKey
from ..schemas.fields import venue_of
from ..schemas.position import Order
from ..schemas.results import Raised
from .book import Book, PartialSeries

STALE_DAYS = 5


class EventIndex:
    """Which events could touch a series of which little is known."""

    def __init__(self, adjustments: Iterable[Adjustment]) -> None:
        self._named: dict[tuple[date, str], Adjustment] = {}
        for adjustment in adjustments:
            for day in cum_dates(adjustment):
                for name in (*products_of(adjustment), *(text.isin for text in adjustment.texts)):
                    self._named.setdefault((day, loosely(name)), adjustment)

    def touching(self, series: PartialSeries) -> Adjustment | None:
        try:
            shares = list(Deliverable.parse(series.values.get("underlying", "")).weights)
        except ValueError:
            shares = []
        found = (self._named.get((series.values["business_date"], loosely(name))) for name in (series.product, *shares))
        return next(filter(None, found), None)


def _before_the_cum_day(adjustments: Iterable[Adjustment]) -> dict[tuple[date, str], list[Adjustment]]:
    found: dict[tuple[date, str], list[Adjustment]] = defaultdict(list)
    for adjustment in adjustments:
        day, rules = adjustment.last_cum_date, adjustment.rules
        for _ in range(STALE_DAYS):
            if day and rules and (day := calendars.previous_trading_day(day, rules.calendar, rules.also_closed)):
                for product in products_of(adjustment):
                    found[day, product].append(adjustment)
    return found


def _stale(
    what: str, latest: dict[tuple[str, int], tuple[date, Adjustment]], present: dict[date, set[str]]
) -> Iterator[Raised]:
    for (account, _), (day, adjustment) in latest.items():
        if (cum_day := adjustment.last_cum_date) and account not in present[cum_day]:
            message = (
                f"{adjustment.event_id}: the account has {what} in its products on {day}, and no row at all on the "
                f"last cum day, {cum_day}; if it still had them then, give that day's rows"
            )
            yield Raised(finding_on(adjustment, "warning", "stale_rows", message), account)


class _Sightings:
    """The last day on which each account was seen in an event's products, shortly before its last cum day."""

    def __init__(self, adjustments: Iterable[Adjustment]) -> None:
        self._watched = _before_the_cum_day(adjustments)
        self.latest: dict[tuple[str, int], tuple[date, Adjustment]] = {}

    def add(self, day: date, venue: str | None, product: str, expiry: date | None, accounts: Iterable[str]) -> None:
        events = [
            each
            for each in self._watched.get((day, product), ())
            if venue_of(venue or each.venue) == each.key.venue
            and (expiry or date.max) >= (each.effective_date or date.min)
        ]
        for account in accounts if events else ():
            for adjustment in events:
                if day >= self.latest.get((account, id(adjustment)), (day,))[0]:
                    self.latest[account, id(adjustment)] = day, adjustment


def stale_positions(adjustments: list[Adjustment], book: Book) -> Iterator[Raised]:
    seen = _Sightings(each for each in adjustments if each.status != "no_adjustment")
    for key, rows in book.rows.items():
        holders = (account for account, row in rows.items() if any(row.quantities[:2]))
        seen.add(key.business_date, key.venue, key.product, key.expiry, holders)
    for each in book.partial:
        day, venue, expiry = each.values["business_date"], each.values.get("venue"), each.values.get("expiry")
        seen.add(day, venue, each.product, expiry, (row.account for row in each.rows if row.long or row.short))
    present = defaultdict(set, book.other_accounts)
    if seen.latest:
        for key, rows in book.rows.items():
            present[key.business_date].update(rows)
        for each in book.partial:
            present[each.values["business_date"]].update(row.account for row in each.rows)
        for duplicate in book.duplicates:
            present[duplicate.row.series.business_date].add(duplicate.row.account)
    return _stale("positions", seen.latest, present)


def stale_orders(adjustments: list[Adjustment], orders: Iterable[Order]) -> Iterator[Raised]:
    seen, present = _Sightings(adjustments), defaultdict[date, set[str]](set)
    for order in orders:
        seen.add(order.business_date, order.venue, order.product, None, [order.account])
        present[order.business_date].add(order.account)
    return _stale("orders", seen.latest, present)


def withdrawn_events(adjustments: list[Adjustment], book: Book) -> Iterator[Raised]:
    withdrawn = {adjustment.key: adjustment for adjustment in adjustments if adjustment.status == "withdrawn"}
    rows: dict[EventKey, int] = defaultdict(int)
    for key, event_ids in book.carried_events.items():
        for event_id in event_ids:
            rows[EventKey(key.venue, event_id)] += len(book.rows[key])
    for name in sorted(rows.keys() & withdrawn.keys()):
        message = (
            f"{name.event_id} is withdrawn, yet the book has {rows[name]:,} rows in series that it adjusted; "
            "start again from the book of its last cum day"
        )
        yield Raised(finding_on(withdrawn[name], "warning", "withdrawn_event", message))
