"""What a person should know of a book that is no exception: it may be right, and is more often a slip."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from string import digits

from ..engine.chain import carried, nights_of
from ..engine.schedule import products_of
from ..schemas.errors import listed
from ..schemas.position import Order, Series, SeriesKey
from .book import Book
from .job import Job

_SOON_AFTER = timedelta(days=7)
_MOST_LISTED = 5


def remarks(job: Job, book: Book, orders: Sequence[Order]) -> Iterator[str]:
    """Yields a sentence for each thing in the book or the orders that is worth a second look."""
    yield from _products_without_terms(job)
    yield from _disagreeing_rows(job)
    if job.has_matches:
        yield from _later_rows(job, book)
    else:
        yield _nothing_matches(job, book)
    yield from _orders_of_other_days(job, orders)


def later_events(job: Job, book: Book, today: date) -> Iterator[str]:
    """Says so if an event that has taken effect would touch the book's series after their date."""
    days_in_book = {(key.venue, key.product, key.business_date) for key in book.rows}
    last_days = {day for _, _, day in days_in_book}
    nights = [each for each in nights_of(job.results.adjustments, today) if each.day > min(last_days, default=today)]
    if not nights:
        return
    longest_lived: dict[tuple[object, ...], Series] = {}
    for series, rows in (*job.untouched, *job.results.positions):
        listing = series.business_date, series.venue, series.product, series.underlying
        is_open = any(row.long or row.short for row in rows)
        if is_open and series.expiry >= longest_lived.get(listing, series).expiry:
            longest_lived[listing] = series
    found: set[str] = set()
    for series in longest_lived.values():
        missed = [each for each in nights if (series.key.venue, series.product, each.day) not in days_in_book]
        for became in carried(series, missed):
            found.update(became.event_ids, [became.hold.event_id] if became.hold else [])
    if found:
        last = max(each.effective_date or today for each in job.results.adjustments if each.event_id in found)
        yield (
            f"CHECK {listed(sorted(found))}: it took effect after the book's date, and is not applied. To carry the "
            f"book through it, add --through {last}"
        )


def _products_without_terms(job: Job) -> Iterator[str]:
    if products := sorted({series.product for series in job.passed_over if not series.is_index}):
        yield f"no event names {listed(products)}, so their rows need no terms and are passed over"
    named = {product for adjustment in job.results.adjustments for product in products_of(adjustment)}
    if related := [product for product in products if product.strip(digits) in named]:
        yield f"CHECK {listed(related)}: such a code is often on an event's share; give its terms with --reference"


def _disagreeing_rows(job: Job) -> Iterator[str]:
    first: dict[SeriesKey, object] = {}
    doubtful = set[SeriesKey]()
    for old, _, _ in job.results.changes:
        terms = old.lot_size, old.settlement_price, old.underlying
        if first.setdefault(old.key, terms) != terms:
            doubtful.add(old.key)
    if doubtful:
        series = listed(sorted(doubtful), _MOST_LISTED)
        yield f"CHECK {series}: its rows differ in lot, price or underlying, and each uses its own"


def _later_rows(job: Job, book: Book) -> Iterator[str]:
    cum_days = _cum_days(job)
    late: set[tuple[str, date]] = set()
    for key, rows in book.rows.items():
        for cum_day in cum_days.get(key.product, ()):
            if cum_day < key.business_date <= cum_day + _SOON_AFTER:
                late.update((account, cum_day) for account in rows)
    if not late:
        return
    for key, rows in book.rows.items():
        late.difference_update((account, key.business_date) for account in rows)
    if late:
        accounts = listed(sorted({account for account, _ in late}), _MOST_LISTED)
        yield (
            f"CHECK {accounts}: the account has rows in an event's products "
            "just after its last cum day and none on it, so they are not adjusted"
        )


def _orders_of_other_days(job: Job, orders: Sequence[Order]) -> Iterator[str]:
    cum_days = _cum_days(job)
    in_products = [order for order in orders if order.product in cum_days]
    seen = {(each.account, each.order_id) for each in in_products if each.business_date in cum_days[each.product]}
    others = [order for order in in_products if (order.account, order.order_id) not in seen]
    if others:
        order_ids = listed(dict.fromkeys(order.order_id for order in others), _MOST_LISTED)
        yield (
            f"CHECK the orders {order_ids}: they are in an event's "
            "products but not of its last cum day, so they are not cancelled. An order's date must be the day on "
            "which it is open, not the day on which it was entered"
        )


def _cum_days(job: Job) -> dict[str, set[date]]:
    found: dict[str, set[date]] = {}
    for adjustment in job.results.adjustments:
        if adjustment.last_cum_date:
            for product in products_of(adjustment):
                found.setdefault(product, set()).add(adjustment.last_cum_date)
    return found


def _nothing_matches(job: Job, book: Book) -> str:
    days = {key.business_date for key in book.rows} | {each.values["business_date"] for each in book.partial}
    names = {key.product for key in book.rows} | {each.product for each in book.partial}
    cum_days = _cum_days(job)
    last_days = {day for product_days in cum_days.values() for day in product_days}
    rows = f"The rows are dated {listed(sorted(days), _MOST_LISTED)}, in {listed(sorted(names))}"
    events = f"the last cum days are {listed(sorted(last_days), _MOST_LISTED)}, for {listed(sorted(cum_days))}"
    return (
        f"no position matches any event. The product was taken from {book.sources['product']}, the underlying "
        f"from {book.sources['underlying']} and the date from {book.sources['business_date']}. "
        f"{rows if days else 'There is no valid contract'}; {events if cum_days else 'no event has a last cum day'}"
    )
