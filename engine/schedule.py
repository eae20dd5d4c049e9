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
from . import near_misses, packages
from .application import Application
from .instructions import cancels_orders_in
from .methods import ARITHMETIC
from .outcome import Outcome, Result, digest, record_id
from .planning import in_order_of_effect

_MAX_LISTINGS = 20_000
Place = tuple[date, str, str]
"""A last cum day, a venue, and a product code or an ISIN."""


def cum_dates(adjustment: Adjustment) -> set[date]:
    """The snapshots that an adjustment changes or holds."""
    return {day for day in (adjustment.last_cum_date, *adjustment.rival_cum_dates) if day}


def products_of(adjustment: Adjustment) -> set[str]:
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
            if adjustment.arithmetic not in ARITHMETIC:
                raise ExdateError(f"{adjustment.event_id} was planned by a newer exdate; upgrade this one to apply it")
            for day in cum_dates(adjustment):
                for product in products_of(adjustment):
                    self._by_product[day, adjustment.key.venue, product].append(adjustment)
                    if adjustment.arithmetic >= near_misses.SINCE_ARITHMETIC and cancels_orders_in(adjustment, product):
                        self._by_spelling[day, near_misses.first_word(product)].append(adjustment)
                for isin in {text.isin for text in adjustment.texts}:
                    self._by_share[day, adjustment.key.venue, isin].append(adjustment)
                    if adjustment.arithmetic >= near_misses.SINCE_ARITHMETIC:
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
        if touching := self._touching(series):
            outcome = Application(series, touching).outcome()
            doubt = near_misses.doubt_about_close(series, touching[0])
            return outcome._replace(waits=(*outcome.waits, doubt)) if doubt else outcome
        day, venue = series.business_date, venue_of(series.venue)
        elsewhere = [
            adjustment
            for isin in Deliverable.parse(series.underlying).weights
            if (day, venue, isin) not in self._by_share
            for adjustment in self._at_any_venue.get((day, isin), ())
            if _would_change(adjustment, series)
        ]
        if elsewhere:
            return near_misses.at_another_venue(series, elsewhere)
        # A close in the wrong unit can also make a right seem worthless, so that nothing is adjusted.
        for adjustment in self._by_share.get((day, venue, series.underlying), ()):
            if adjustment.status == "no_adjustment" and (doubt := near_misses.doubt_about_close(series, adjustment)):
                return Outcome(series.key, adjustment.event_id, waits=(doubt,))
        return None

    def _touching(self, series: Series) -> list[Adjustment]:
        """The same for all of a product's series with one expiry."""
        listing = series.business_date, series.venue, series.product, series.underlying, series.expiry
        if (found := self._touched.get(listing)) is None:
            if len(self._touched) > _MAX_LISTINGS:
                self._touched.clear()
            found = self._touched[listing] = self._search(series)
        return found

    def _search(self, series: Series) -> list[Adjustment]:
        day, venue = series.business_date, venue_of(series.venue)
        found = list(self._by_product.get((day, venue, series.product), ()))
        shares = list(Deliverable.parse(series.underlying).weights)
        for isin in shares:  # It grows, since a later event that day may name a share by its new ISIN.
            on_share = self._by_share.get((day, venue, isin), ())
            shares += {new for each in on_share if (new := each.event.new_isin) and new not in shares}
            found += on_share
            for first in on_share:
                if first.method == "deliverable" and (share := packages.joining(first.event)):
                    found += [each for each in self._by_share.get((day, venue, share), ()) if _may_follow(each, first)]
        live = {adjustment.key: adjustment for adjustment in found if _would_change(adjustment, series)}
        return sorted(live.values(), key=in_order_of_effect)


def _may_follow(adjustment: Adjustment, first: Adjustment) -> bool:
    ours, theirs = adjustment.event.sequence, first.event.sequence
    return ours is None or theirs is None or ours >= theirs


def _would_change(adjustment: Adjustment, series: Series) -> bool:
    outlives = any(text.effective_date and series.expiry >= text.effective_date for text in adjustment.texts)
    return outlives and adjustment.status != "no_adjustment"


outcome_of = Schedule._outcome
"""What becomes of a whole series; None if no event touches it. Files and streams cache this."""
cancellation_of = Schedule._cancellation
doubt_about_orders = Schedule._doubt_about_orders
"""A warning, if no event names this order book, and one nearly does."""


def order_book_id(book: OrderBook) -> str:
    return digest(book.business_date, venue_of(book.venue), book.product)


def apply(adjustments: Iterable[Adjustment], position: Position) -> Result:
    """Adjusts one position. For many positions, make a `Schedule` once."""
    return Schedule(adjustments).apply(position)
