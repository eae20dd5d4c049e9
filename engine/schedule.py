"""Finds the adjustments that touch a series or an order."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from ..schemas.adjustment import Adjustment, Finding
from ..schemas.deliverable import Deliverable
from ..schemas.errors import ExdateError
from ..schemas.fields import venue_of
from ..schemas.outputs import Cancellation, CancellationTerms
from ..schemas.position import Order, OrderBook, Position, Series
from . import arithmetic, near_misses, packages
from .application import Application
from .instructions import cancels_orders_in
from .outcome import Outcome, Result, digest, record_id
from .planning import in_order_of_effect
from .roots import for_root

_MAX_LISTINGS = 20_000
Place = tuple[date, str, str]
"""A last cum day, a venue, and a product code or an ISIN."""


def cum_dates(adjustment: Adjustment) -> set[date]:
    """The snapshots that an adjustment changes or holds."""
    return {day for day in (adjustment.last_cum_date, *adjustment.rival_cum_dates) if day}


def products_of(adjustment: Adjustment) -> set[str]:
    """The product codes that any of an event's texts lists or delists."""
    return {product for text in adjustment.texts for product in (*text.products, *text.delisted)}


class Schedule:
    """A set of adjustments, indexed so that it can be applied to any number of positions and orders."""

    def __init__(self, adjustments: Iterable[Adjustment]) -> None:
        self._by_product: dict[Place, list[Adjustment]] = defaultdict(list)
        self._by_share: dict[Place, list[Adjustment]] = defaultdict(list)
        self._at_any_venue: dict[tuple[date, str], list[Adjustment]] = defaultdict(list)
        self._by_spelling: dict[tuple[date, str], list[Adjustment]] = defaultdict(list)
        self._touched: dict[tuple[object, ...], list[Adjustment]] = {}
        for adjustment in sorted(adjustments, key=in_order_of_effect):
            if adjustment.arithmetic not in arithmetic.KNOWN:
                raise ExdateError(f"{adjustment.event_id} was planned by a newer exdate; upgrade this one to apply it")
            for day in cum_dates(adjustment):
                self._index(adjustment, day)

    def _index(self, adjustment: Adjustment, day: date) -> None:
        venue = adjustment.key.venue
        finds_near_misses = adjustment.arithmetic >= near_misses.SINCE_ARITHMETIC
        for product in products_of(adjustment):
            self._by_product[day, venue, product].append(adjustment)
            if finds_near_misses and cancels_orders_in(adjustment, product):
                self._by_spelling[day, near_misses.first_word(product)].append(adjustment)
        for isin in {text.isin for text in adjustment.texts}:
            self._by_share[day, venue, isin].append(adjustment)
            if finds_near_misses:
                self._at_any_venue[day, isin].append(adjustment)

    def apply(self, position: Position) -> Result:
        """The new positions, payments and findings for one position; all empty if no event touches it."""
        outcome = self._outcome(position)
        return outcome.result(position.account, position.long, position.short) if outcome else Result()

    def cancel(self, order: Order) -> Cancellation | None:
        """The order's cancellation, if an event empties its order book."""
        terms = self._cancellation(order)
        if terms is None:
            return None
        cancellation_id = record_id(order.account, f"{order.order_id}/{order_book_id(order)}")
        return Cancellation(
            **terms.__dict__, account=order.account, order_id=order.order_id, cancellation_id=cancellation_id
        )

    def _cancellation(self, book: OrderBook) -> CancellationTerms | None:
        for adjustment in self._by_product.get((book.business_date, venue_of(book.venue), book.product), ()):
            if adjustment.effective_date and cancels_orders_in(adjustment, book.product):
                return CancellationTerms(
                    business_date=book.business_date,
                    venue=book.venue,
                    product=book.product,
                    event_id=adjustment.event_id,
                    cancel_after=book.business_date,
                    resubmit_from=adjustment.effective_date,
                )
        return None

    def _doubt_about_orders(self, book: OrderBook) -> Finding | None:
        if (book.business_date, venue_of(book.venue), book.product) in self._by_product:
            return None
        nearly = self._by_spelling.get((book.business_date, near_misses.first_word(book.product)))
        return near_misses.orders_left_standing(book, nearly[0]) if nearly else None

    def _outcome(self, series: Series) -> Outcome | None:
        touching = self._touching(series)
        if not touching:
            return self._near_miss(series)
        outcome = Application(series, touching).outcome()
        doubt = near_misses.doubt_about_close(series, touching[0])
        return outcome._replace(waits=(*outcome.waits, doubt)) if doubt else outcome

    def _near_miss(self, series: Series) -> Outcome | None:
        day = series.business_date
        venue = venue_of(series.venue)
        elsewhere = []
        for isin in Deliverable.parse(series.underlying).shares:
            if (day, venue, isin) not in self._by_share:
                elsewhere += [each for each in self._at_any_venue.get((day, isin), ()) if _would_change(each, series)]
        if elsewhere:
            return near_misses.at_another_venue(series, elsewhere)
        # A close in the wrong unit can also make a right seem worthless, so that nothing is adjusted.
        for adjustment in self._by_share.get((day, venue, series.underlying), ()):
            doubt = near_misses.doubt_about_close(series, adjustment)
            if doubt and adjustment.status == "no_adjustment":
                return Outcome(series.key, adjustment.event_id, waits=(doubt,))
        return None

    def _touching(self, series: Series) -> list[Adjustment]:
        """The events that change or hold a series. They are the same for all of a product's series with one expiry."""
        listing = series.business_date, series.venue, series.product, series.underlying, series.expiry
        if listing not in self._touched:
            if len(self._touched) > _MAX_LISTINGS:
                self._touched.clear()
            self._touched[listing] = self._search(series)
        return self._touched[listing]

    def _search(self, series: Series) -> list[Adjustment]:
        day = series.business_date
        venue = venue_of(series.venue)
        found = list(self._by_product.get((day, venue, series.product), ()))
        shares = Deliverable.parse(series.underlying).shares
        for isin in shares:  # It grows, since a later event that day may name a share by its new ISIN.
            for adjustment in self._by_share.get((day, venue, isin), ()):
                found += [adjustment, *self._on_the_share_it_brings(adjustment, day)]
                new_isin = adjustment.event.new_isin
                if new_isin and new_isin not in shares:
                    shares.append(new_isin)
        live = {adjustment.key: adjustment for adjustment in found if _would_change(adjustment, series)}
        return for_root(series.product, sorted(live.values(), key=in_order_of_effect))

    def _on_the_share_it_brings(self, first: Adjustment, day: date) -> list[Adjustment]:
        """The day's later events on a share that an event brings into a deliverable."""
        share = packages.joining(first.event)
        if first.method != "deliverable" or share is None:
            return []
        return [each for each in self._by_share.get((day, first.key.venue, share), ()) if _may_follow(each, first)]


def _may_follow(adjustment: Adjustment, first: Adjustment) -> bool:
    if adjustment.event.sequence is None or first.event.sequence is None:
        return True
    return adjustment.event.sequence >= first.event.sequence


def _would_change(adjustment: Adjustment, series: Series) -> bool:
    outlives = any(text.effective_date and series.expiry >= text.effective_date for text in adjustment.texts)
    return outlives and adjustment.status != "no_adjustment"


outcome_of = Schedule._outcome
"""What becomes of a whole series; None if no event touches it. Files and streams cache this."""
cancellation_of = Schedule._cancellation
doubt_about_orders = Schedule._doubt_about_orders
"""A warning, if no event names this order book, and one nearly does."""


def order_book_id(book: OrderBook) -> str:
    """Names one product's order book on its day."""
    return digest(book.business_date, venue_of(book.venue), book.product)


def apply(adjustments: Iterable[Adjustment], position: Position) -> Result:
    """Adjusts one position. For many positions, make a `Schedule` once."""
    return Schedule(adjustments).apply(position)
