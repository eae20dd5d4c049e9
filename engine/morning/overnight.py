"""Carries a day's series through the events, and keeps only what the next day's book does not simply confirm."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from ...schemas.memo import own_memo
from ..chain import Night, carried
from .arrivals import Arrival, Arrivals
from .books import DayBook, Holders, Listed, Make, Product, Terms

LACKS_TERMS = "an event names them, and the book lacks their terms"
_MOST_MAKES = 100_000
_MAY_BE_UNKNOWN = ("version", "lot_size", "underlying")


class Expected(NamedTuple):
    """A series as it was, and as we expect it."""

    old: Terms
    new: Terms | None
    """None if an event closes it."""
    event_id: str
    """Empty if no event touches it."""


@dataclass
class Fate:
    """What the holders of one series have on the next day. Sizes are those that we expect."""

    price: Decimal | None = None
    unchanged: int = 0
    """How many hold the expected terms, in the expected size."""
    resized: Holders = field(default_factory=dict)
    """They hold the expected terms, in another size."""
    on_old_terms: Holders = field(default_factory=dict)
    """An event changed the series, and they hold the old terms and not the new."""
    gone: Holders = field(default_factory=dict)
    """They hold neither."""
    on_both: int = 0
    """How many of the unchanged and the resized also hold the old terms, and so prove nothing."""

    is_old_still_held: bool = False
    """Someone holds the old terms, and not because another of their series has landed on those."""

    @property
    def changed(self) -> int:
        """How many do not hold just what we expect."""
        return len(self.resized) + len(self.on_old_terms) + len(self.gone)

    @property
    def stayed(self) -> int:
        return self.unchanged + len(self.resized)


class Overnight:
    """Gathers the differences between two days at one venue. An account's rows must come in one call of `add`."""

    def __init__(self, nights: list[Night], next_day: date) -> None:
        self._nights = nights
        self.next_day = next_day
        self.fates: dict[Product, dict[Expected, Fate]] = defaultdict(lambda: defaultdict(Fate))
        """By the first day's product."""
        self.arrivals = Arrivals()
        self.prices: dict[Terms, Decimal | None] = {}
        """The next day's series, with their prices."""
        self.makes: set[Make] = set()
        """Those of the first day."""
        self.not_judged: dict[Product, str] = {}
        self.accounts_in_both = 0
        self.absent: set[str] = set()
        """The first day's accounts that the next book has no row of."""
        self._blur = Blur()
        self._expected: dict[Terms, list[tuple[Expected, int]]] = {}

    def add(self, first_day: DayBook, next_day: DayBook) -> None:
        """Takes all the rows of some accounts."""
        self._blur.learn([*first_day.series, *next_day.series])
        for listed in next_day.series:
            self.note_listed(self._blur(listed.terms), listed.price)
        self.add_differences(first_day, next_day)
        accounts = _accounts_in(first_day)
        absent = accounts - _accounts_in(next_day)
        self.note_accounts(len(accounts) - len(absent), absent)

    def add_differences(self, first_day: DayBook, next_day: DayBook) -> None:
        """Takes some accounts' rows, less any that the caller counts with `note_unchanged`."""
        actual: dict[Terms, Holders] = {}
        for listed in next_day.series:
            terms = self._blur(listed.terms)
            actual[terms] = _summed(actual[terms], listed.holders) if terms in actual else listed.holders
        pairs = [
            (what, _multiplied(listed.holders, multiple))
            for listed in first_day.series
            if listed.holders
            for what, multiple in self.expected_of(listed)
        ]
        expected: dict[Terms, Holders] = {}
        for (_, new, _), holders in pairs:
            if new:
                expected[new] = _summed(expected[new], holders) if new in expected else holders
        for what, holders in pairs:
            self._note_fate(what, holders, expected, actual)
        if not next_day.is_whole_market:
            self._note_arrivals(expected, actual)

    def note_listed(self, terms: Terms, price: Decimal | None) -> None:
        """Notes a series of the next day."""
        self.prices[terms] = price

    def note_unchanged(self, what: Expected, positions: int) -> None:
        """Counts positions that are in the next book as expected, with nothing else of their account beside them."""
        self.fates[what.old.product][what].unchanged += positions

    def note_accounts(self, in_both: int, absent: Iterable[str]) -> None:
        self.accounts_in_both += in_both
        self.absent.update(absent)

    def expected_of(self, listed: Listed) -> list[tuple[Expected, int]]:
        """What a series of the first day is to become, with the new contracts for each old one."""
        series = listed.series
        if series and (series.flex or series.lepo):  # Terms do not tell these from the plain series.
            return list(self._carried(listed))
        if listed.terms not in self._expected:
            self._expected[listed.terms] = list(self._carried(listed))
        return self._expected[listed.terms]

    def _carried(self, listed: Listed) -> Iterator[tuple[Expected, int]]:
        self._blur.learn([listed])
        old = self._blur(listed.terms)
        self.makes.add(old.make)
        if old.expiry < self.next_day:
            return
        if listed.series is None and any(night.names(old.make.product) for night in self._nights):
            self.not_judged[old.product] = LACKS_TERMS
            return
        chain = carried(listed.series, self._nights) if listed.series and self._nights else []
        if not any(each.event_ids or each.hold for each in chain):
            self.fates[old.product][Expected(old, old, "")].price = listed.price
            yield Expected(old, old, ""), 1
            return
        for series, multiple, event_ids, hold in chain:
            if hold:
                self.not_judged[old.product] = f"{hold.event_id} holds them ({hold.code})"
                continue
            new = self._blur(Terms.of(series), like=old) if multiple else None
            yield Expected(old, new, "+".join(event_ids)), multiple or 1

    def _note_fate(
        self, what: Expected, holders: Holders, expected: dict[Terms, Holders], actual: dict[Terms, Holders]
    ) -> None:
        fate = self.fates[what.old.product][what]
        on_new = actual.get(what.new, {}) if what.new else {}
        on_old = actual.get(what.old, {}) if what.old != what.new else {}
        # Two series may land on one, so a size is held against the sum.
        sizes = expected[what.new] if what.new else holders
        differing = [account for account in holders if on_new.get(account) != sizes[account]]
        fate.unchanged += len(holders) - len(differing)
        fate.on_both += len(holders.keys() & on_new.keys() & on_old.keys()) if on_old else 0
        fate.is_old_still_held |= bool(holders.keys() & on_old.keys() - expected.get(what.old, {}).keys())
        for account in differing:
            if account in on_new:
                fate.resized[account] = holders[account]
            elif account in on_old:
                fate.on_old_terms[account] = holders[account]
            else:
                fate.gone[account] = holders[account]

    def _note_arrivals(self, expected: dict[Terms, Holders], actual: dict[Terms, Holders]) -> None:
        for terms, holders in actual.items():
            foreseen = expected.get(terms, {})
            for account, size in holders.items() - foreseen.items():
                self.arrivals.add(Arrival(account, terms, size, is_new=account not in foreseen))


class Blur:
    """Blanks each term that either book lacks for a product, so that its lack is not taken for a change."""

    def __init__(self) -> None:
        self._unknown: dict[str, dict[str, None]] = defaultdict(dict)
        self._blurred = own_memo(self._blur, _MOST_MAKES)

    def learn(self, series: Iterable[Listed]) -> None:
        for make in {each.terms.make for each in series}:
            for name in _MAY_BE_UNKNOWN:
                if getattr(make, name) is None and name not in self._unknown[make.product]:
                    self._unknown[make.product][name] = None
                    self._blurred.clear()

    def __call__(self, terms: Terms, like: Terms | None = None) -> Terms:
        product = terms.make.product
        if product not in self._unknown and like:
            product = like.make.product
        if product not in self._unknown:
            return terms
        venue, kind, expiry, strike, make = terms
        return Terms(venue, kind, expiry, strike, self._blurred[make, product])

    def _blur(self, key: tuple[Make, str]) -> Make:
        make, product = key
        return make._replace(**self._unknown[product])  # type: ignore[arg-type]


def _accounts_in(book: DayBook) -> set[str]:
    accounts: set[str] = set()
    for listed in book.series:
        accounts.update(listed.holders)
    return accounts


def _multiplied(holders: Holders, multiple: int) -> Holders:
    if multiple == 1:
        return holders
    return {account: (long * multiple, short * multiple) for account, (long, short) in holders.items()}


def _summed(these: Holders, those: Holders) -> Holders:
    total = dict(these)
    for account, (long, short) in those.items():
        earlier_long, earlier_short = total.get(account, (0, 0))
        total[account] = earlier_long + long, earlier_short + short
    return total
