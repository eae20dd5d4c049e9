"""Which products on a business date are worth remembering."""

from collections.abc import Iterator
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
        """By venue and product code."""
        self.passed: dict[tuple[str, str], set[str]] = {}
        """The products passed over so far, with their underlyings."""
        self.widenings = 0
        """Rises when a product that was passed over becomes watched. What was selected before then lacks it."""
        self.wants_everything = False
        self._shares: set[str] = set()
        self._codes: set[str] = set()
        self._step = 0

    def refresh(self, history: History) -> None:
        """Takes in the adjustments that have been planned since the last call."""
        step = history.last_change(self.day, history.step)
        if step == self._step:
            return
        self._step = step
        for adjustment in history.ever_on(self.day):
            self._shares.update(text.isin for text in adjustment.texts)
            for product in products_of(adjustment):
                self._add(adjustment.key.venue, product)
                if adjustment.arithmetic >= SINCE_ARITHMETIC:
                    self._codes.add(first_word(product))
        for (venue, product), underlyings in list(self.passed.items()):
            if any(self._is_affected(product, each) for each in underlyings or [None]):
                self._add(venue, product)

    def wants(self, venue: str, product: str, underlying: str | None) -> bool:
        """Says whether a row is to be kept, and remembers a product that is not. An order has no underlying."""
        venue = venue_of(venue)
        if self.wants_everything or self._is_affected(product, underlying):
            self._add(venue, product)
        if (venue, product) in self.products:
            return True
        underlyings = self.passed.setdefault((venue, product), set())
        if underlying:
            underlyings.add(underlying)
        return False

    def _is_affected(self, product: str, underlying: str | None) -> bool:
        if underlying is None:
            return first_word(product) in self._codes
        return not self._shares.isdisjoint(Deliverable.parse(underlying).weights)

    def _add(self, venue: str, product: str) -> None:
        self.products.add((venue, product))
        if self.passed.pop((venue, product), None) is not None:
            self.widenings += 1


class Watchlists:
    """The watchlists of the days in hand."""

    SPARE_LISTINGS = 8000
    _LISTINGS_PER_DAY = 100
    """What an empty watchlist counts for, so that very many days are forgotten too."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._days: dict[date, Watchlist] = {}
        self.widenings = 0
        """Rises whenever any day's does."""

    def on(self, day: date) -> Watchlist:
        if day not in self._days:
            self._days[day] = Watchlist(day)
        watchlist = self._days[day]
        before = watchlist.widenings
        watchlist.refresh(self._history)
        self.widenings += watchlist.widenings - before
        return watchlist

    def until_none_is_missed(self) -> Iterator[None]:
        """Repeats a loop that selects records, until a pass has missed nothing.

        A late record can show that a product which was skipped earlier in the pass must be watched. It ends, since
        each further pass follows one more product becoming watched.
        """
        for day in list(self._days):
            self.on(day)
        while True:
            before = self.widenings
            yield
            if self.widenings == before:
                return

    def wants(self, day: date, venue: str, product: str, underlying: str | None = None) -> bool:
        watchlist = self._days.get(day) or self.on(day)
        before = watchlist.widenings
        is_wanted = watchlist.wants(venue, product, underlying)
        self.widenings += watchlist.widenings - before
        return is_wanted

    def holds(self, watchlist: Watchlist) -> bool:
        """False if a watchlist has been forgotten. Whatever was built on it is then out of date."""
        return self._days.get(watchlist.day) is watchlist

    def forget_all_but(self, days: set[date]) -> bool:
        """Forgets the other days, if they take too much room. Says whether it did."""
        others = self._days.keys() - days
        room = sum(len(self._days[day].passed) + self._LISTINGS_PER_DAY for day in others)
        if not days or room <= self.SPARE_LISTINGS:
            return False
        for day in others:
            del self._days[day]
        return True
