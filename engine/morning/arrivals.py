"""The next day's positions that are not as expected, arranged so that those beside a series are quick to find."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from .books import Make, Size, Terms

_Place = tuple[str, str, date]
"""A venue, a kind and an expiry."""


class Arrival(NamedTuple):
    """A position of the next day that is not as expected."""

    account: str
    terms: Terms
    size: Size
    is_new: bool
    """False if the account was expected to hold the series, in another size."""


class Arrivals:
    """Finds the arrivals on one share, kind and expiry, by account or by strike."""

    def __init__(self) -> None:
        self._by_account: dict[tuple[str, _Place], dict[Make, list[Arrival]]] = defaultdict(dict)
        self._by_strike: dict[_Place, dict[Decimal, dict[str, list[Arrival]]]] = defaultdict(dict)
        self._strikes: dict[_Place, list[Decimal]] = {}

    def add(self, arrival: Arrival) -> None:
        venue, kind, expiry, strike, make = arrival.terms
        place = venue, kind, expiry
        self._by_account[arrival.account, place].setdefault(make, []).append(arrival)
        if strike:
            self._by_strike[place].setdefault(strike, {}).setdefault(arrival.account, []).append(arrival)
            self._strikes.pop(place, None)

    def by_make(self, account: str, *beside: Terms) -> Iterator[tuple[Make, list[Arrival]]]:
        """One account's arrivals beside some series."""
        for place in dict.fromkeys(terms[:3] for terms in beside):
            for make, arrivals in self._by_account.get((account, place), {}).items():
                if _is_related(make, beside):
                    yield make, arrivals

    def of(self, account: str, *beside: Terms) -> Iterator[Arrival]:
        return (arrival for _, arrivals in self.by_make(account, *beside) for arrival in arrivals)

    def between(self, low: Fraction, high: Fraction, accounts: Collection[str], *beside: Terms) -> Iterator[Arrival]:
        """Some accounts' arrivals beside some series, with a strike in a range."""
        for place in dict.fromkeys(terms[:3] for terms in beside):
            if place not in self._strikes:
                self._strikes[place] = sorted(self._by_strike.get(place, ()))
            strikes = self._strikes[place]
            for strike in strikes[bisect_left(strikes, low) : bisect_right(strikes, high)]:
                holders = self._by_strike[place][strike]
                for account in accounts:
                    yield from (each for each in holders.get(account, ()) if _is_related(each.terms.make, beside))


def _is_related(make: Make, series: tuple[Terms, ...]) -> bool:
    return any(make.is_related_to(terms.make) for terms in series)
