"""The near misses that only a whole file shows: rows left from an earlier day, or made by a withdrawn event."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

from ..engine import calendars
from ..engine.near_misses import loosely
from ..engine.outcome import finding_on
from ..engine.ratios import share_ratio
from ..engine.results import Raised
from ..engine.schedule import cum_dates, products_of
from ..schemas.adjustment import Adjustment
from ..schemas.deliverable import Deliverable
from ..schemas.event import EventKey
from ..schemas.fields import venue_of
from ..schemas.market import Close
from ..schemas.position import Order
from .book import Book, PartialSeries
from .reading.inputs import Read

STALE_DAYS = 5
"""How many trading days before a last cum day are searched for rows that were left behind."""


class EventIndex:
    """Which events could touch a series of which little is known."""

    def __init__(self, adjustments: Iterable[Adjustment], *, is_for_later_days: bool = False) -> None:
        """With `is_for_later_days`, a series is carried forward, so any later event may touch it too."""
        self._is_for_later_days = is_for_later_days
        self._named: dict[str, list[tuple[date, Adjustment]]] = defaultdict(list)
        for adjustment in adjustments:
            for day in cum_dates(adjustment):
                for name in (*products_of(adjustment), *(text.isin for text in adjustment.texts)):
                    self._named[loosely(name)].append((day, adjustment))

    def touching(self, series: PartialSeries) -> Adjustment | None:
        """Finds an event that names the series' product or one of its shares, and is cum on its day."""
        if not self._named:
            return None
        try:
            shares = list(Deliverable.parse(series.values.get("underlying", "")).weights)
        except ValueError:
            shares = []
        first_day = series.values["business_date"]
        last_day = series.values.get("expiry", date.max) if self._is_for_later_days else first_day
        for name in (series.product, *shares, *series.adjusted_root_of):
            for day, adjustment in self._named.get(loosely(name), ()):
                if first_day <= day <= last_day:
                    return adjustment
        return None


def _before_the_cum_day(adjustments: Iterable[Adjustment]) -> dict[tuple[date, str], list[Adjustment]]:
    found: dict[tuple[date, str], list[Adjustment]] = defaultdict(list)
    for adjustment in adjustments:
        day = adjustment.last_cum_date
        rules = adjustment.rules
        if not day or not rules:
            continue
        for _ in range(STALE_DAYS):
            day = calendars.previous_trading_day(day, rules)
            if not day:
                break
            for product in products_of(adjustment):
                found[day, product].append(adjustment)
    return found


class _Sighting(NamedTuple):
    day: date
    adjustment: Adjustment


class _Sightings:
    """The last day on which each account was seen in an event's products, shortly before its last cum day."""

    def __init__(self, adjustments: Iterable[Adjustment]) -> None:
        self._watched = _before_the_cum_day(adjustments)
        self.latest: dict[tuple[str, int], _Sighting] = {}
        """By account and the adjustment's `id`."""

    def add(self, day: date, venue: str | None, product: str, expiry: date | None, accounts: Iterable[str]) -> None:
        """Notes that the accounts have rows in a series. An unknown venue or expiry could be any."""
        sightings = []
        for adjustment in self._watched.get((day, product), ()):
            is_its_venue = venue_of(venue or adjustment.venue) == adjustment.key.venue
            is_live = (expiry or date.max) >= (adjustment.effective_date or date.min)
            if is_its_venue and is_live:
                sightings.append(_Sighting(day, adjustment))
        if not sightings:
            return
        for account in accounts:
            for sighting in sightings:
                key = account, id(sighting.adjustment)
                if key not in self.latest or day >= self.latest[key].day:
                    self.latest[key] = sighting

    def warnings(self, what: str, present: dict[date, set[str]]) -> Iterator[Raised]:
        """Warns of each account that was seen, and is not `present` on the event's last cum day."""
        for (account, _), (day, adjustment) in self.latest.items():
            cum_day = adjustment.last_cum_date
            if cum_day and account not in present[cum_day]:
                message = (
                    f"{adjustment.event_id}: the account has {what} in its products on {day}, and no row at all on the "
                    f"last cum day, {cum_day}; if it still had them then, give that day's rows"
                )
                yield Raised(finding_on(adjustment, "warning", "stale_rows", message), account)


def stale_positions(adjustments: list[Adjustment], book: Book) -> Iterator[Raised]:
    """Warns of accounts that hold an event's products just before its last cum day, and have no row on that day."""
    seen = _Sightings(each for each in adjustments if each.status != "no_adjustment")
    for key, rows in book.rows.items():
        holders = (account for account, row in rows.items() if row.quantities.long or row.quantities.short)
        seen.add(key.business_date, key.venue, key.product, key.expiry, holders)
    for each in book.partial:
        values = each.values
        holders = (row.account for row in each.rows if row.long or row.short)
        seen.add(values["business_date"], values.get("venue"), each.product, values.get("expiry"), holders)
    present = defaultdict(set, book.other_accounts)
    if seen.latest:
        for key, rows in book.rows.items():
            present[key.business_date].update(rows)
        for each in book.partial:
            present[each.values["business_date"]].update(row.account for row in each.rows)
        for duplicate in book.duplicates:
            present[duplicate.row.series.business_date].add(duplicate.row.account)
    return seen.warnings("positions", present)


def stale_orders(adjustments: list[Adjustment], orders: Iterable[Order]) -> Iterator[Raised]:
    """Warns of accounts with orders in an event's products just before its last cum day, and none on that day."""
    seen = _Sightings(adjustments)
    present: dict[date, set[str]] = defaultdict(set)
    for order in orders:
        seen.add(order.business_date, order.venue, order.product, None, [order.account])
        present[order.business_date].add(order.account)
    return seen.warnings("orders", present)


def doubtful_cum_days(adjustments: list[Adjustment], book: Book) -> Iterator[Raised]:
    """Warns of an event whose products have rows between its last cum day and its effective date, and none on it."""
    days: dict[tuple[str, str], set[date]] = defaultdict(set)
    for key in book.rows:
        days[key.venue, key.product].add(key.business_date)
    for adjustment in adjustments:
        cum_day = adjustment.last_cum_date
        if cum_day is None or adjustment.effective_date is None:
            continue
        seen = {day for product in products_of(adjustment) for day in days.get((adjustment.key.venue, product), ())}
        between = [day for day in seen if cum_day < day < adjustment.effective_date]
        if between and cum_day not in seen:
            message = (
                f"{adjustment.event_id}: its products have rows of {max(between)}, and none of {cum_day}, which the "
                f"calendar gives as its last cum day. If {adjustment.venue} traded on {max(between)}, set "
                "last_cum_date in the event, or add the day to a rulebook's sessions"
            )
            yield Raised(finding_on(adjustment, "warning", "doubtful_cum_day", message))


def rewritten_closes(adjustments: list[Adjustment], closes: Read[Close]) -> Iterator[Raised]:
    """Warns of a cum price from a price history that runs past the event, since many sites then rewrite the past."""
    if not closes.may_be_rewritten:
        return
    last_days: dict[str, date] = {}
    for close in closes.records:
        last_days[close.isin] = max(close.date, last_days.get(close.isin, date.min))
    for adjustment in adjustments:
        rests_on_it = adjustment.event.ratio is None and share_ratio(adjustment.event.action) is None
        rests_on_it &= adjustment.method == "ratio" or adjustment.status == "no_adjustment"
        runs_past = any(
            last_days.get(each.isin, date.min) >= (adjustment.effective_date or date.max) for each in adjustment.closes
        )
        if rests_on_it and runs_past:
            message = (
                f"{adjustment.event_id}: its close is from a price history that runs past the effective date and has "
                "no raw close, and such histories are often rewritten for the event; check it against the exchange's"
            )
            yield Raised(finding_on(adjustment, "warning", "doubtful_close", message))


def withdrawn_events(adjustments: list[Adjustment], book: Book) -> Iterator[Raised]:
    """Warns of each withdrawn event whose adjusted series are still in the book."""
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
