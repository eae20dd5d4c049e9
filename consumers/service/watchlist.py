"""Which products on a business date are worth remembering."""

from datetime import date

from ...engine.near_misses import SINCE_ARITHMETIC, first_word
from ...engine.schedule import products_of
from ...schemas.deliverable import Deliverable
from ...schemas.fields import venue_of
from ..log.history import History


class Watchlist:
    """The products that any adjustment, past or present, could touch on one day, at any venue.

    A position's identity includes its product but not its underlying, so once one position in a product is on an
    event's share, the whole product is watched: any of its records might restate that position.
    """

    def __init__(self, day: date) -> None:
        self.day = day
        self.products: set[tuple[str, str]] = set()
        self.passed: dict[tuple[str, str], set[str]] = {}
        """The products passed over so far, with their underlyings."""
        self.widenings = 0
        """Rises when a product that was passed over becomes watched. What was selected before then lacks it."""
        self._shares: set[str] = set()
        self._codes: set[str] = set()
        self._step = 0
        self.wants_everything = False

    def refresh(self, history: History) -> None:
        step = history.last_change(self.day, history.step)
        if step == self._step:
            return
        self._step = step
        for adjustment in history.ever_on(self.day):
            self._shares.update(text.isin for text in adjustment.texts)
            for product in products_of(adjustment):
                self._add((adjustment.key.venue, product))
                if adjustment.arithmetic >= SINCE_ARITHMETIC:
                    self._codes.add(first_word(product))
        for listing, underlyings in list(self.passed.items()):
            if any(self._is_affected(listing[1], each) for each in underlyings or [None]):
                self._add(listing)

    def wants(self, venue: str, product: str, underlying: str | None) -> bool:
        listing = venue_of(venue), product
        if self.wants_everything or self._is_affected(product, underlying):
            self._add(listing)
        if listing in self.products:
            return True
        self.passed.setdefault(listing, set()).update([underlying] if underlying else [])
        return False

    def _is_affected(self, product: str, underlying: str | None) -> bool:
        """An order has no underlying."""
        if underlying is None:
            return first_word(product) in self._codes
        return any(isin in self._shares for isin in Deliverable.parse(underlying).weights)

    def _add(self, listing: tuple[str, str]) -> None:
        self.products.add(listing)
        if self.passed.pop(listing, None) is not None:
            self.widenings += 1


class Watchlists:
    """Those of the days in hand."""

    SPARE_LISTINGS = 8000

    def __init__(self, history: History) -> None:
        self._history, self._days = history, dict[date, Watchlist]()
        self.widenings = 0
        """Rises whenever any day's does."""

    def on(self, day: date) -> Watchlist:
        watchlist = self._days.get(day) or self._days.setdefault(day, Watchlist(day))
        before = watchlist.widenings
        watchlist.refresh(self._history)
        self.widenings += watchlist.widenings != before
        return watchlist

    def refresh(self) -> None:
        for day in list(self._days):
            self.on(day)

    def wants(self, day: date, venue: str, product: str, underlying: str | None = None) -> bool:
        watchlist = self._days.get(day) or self.on(day)
        before, wanted = watchlist.widenings, watchlist.wants(venue, product, underlying)
        self.widenings += watchlist.widenings != before
        return wanted

    def holds(self, watchlist: Watchlist) -> bool:
        """Whatever was built on one that has been forgotten is out of date."""
        return self._days.get(watchlist.day) is watchlist

    def forget_all_but(self, days: set[date]) -> bool:
        """Only once the others take too much room. Says whether it did."""
        others = self._days.keys() - days
        if not days or sum(len(self._days[day].passed) + 100 for day in others) <= self.SPARE_LISTINGS:
            return False
        for day in others:
            del self._days[day]
        return True
