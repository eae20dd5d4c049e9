"""Compares two days' positions at one venue, in columns.

Nearly every position is in the next book just as we expect it. Those are only counted, and the engine weighs the rest.
"""

from collections import Counter, defaultdict
from collections.abc import Generator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from ...engine.morning.books import DayBook, Holders, Listed, Terms
from ...engine.morning.overnight import Expected
from ...engine.morning.verdict import Morning, Nearby, Verdict
from ...producers.rows import Rows, SharedTerms
from ...schemas.adjustment import Adjustment
from ...schemas.columnar.growing import GrowingColumn
from ...schemas.columnar.walker import Flags, Numbers

MOST_DIFFERENCES = 100_000
"""Once so many positions of a product differ, further accounts add nothing to its evidence, and are passed over."""
_SERIES_PER_PIECE = 5000
_NOWHERE = -1


class _Book(NamedTuple):
    """Some rows, with a number for each one's account and series."""

    rows: Rows
    account: Numbers
    series: Numbers


class TwoBooks:
    """Takes the accounts some at a time. An account's rows of both days must come together."""

    def __init__(
        self, adjustments: Sequence[Adjustment], day: date, next_day: date, nearby: Nearby, *, has_versions: bool
    ) -> None:
        self._morning = Morning(adjustments, day, next_day, nearby)
        self._day = day
        self._next_day = next_day
        self._has_versions = has_versions
        self._term_numbers: dict[Terms, int] = {}
        self._products: dict[str, int] = {}
        self._series_numbers: dict[SharedTerms, int] = {}
        self._series: list[tuple[SharedTerms, Terms]] = []
        self._expected: dict[int, Expected] = {}
        """By series, for those that become exactly one."""
        self._old, self._new, self._multiple, self._product = (GrowingColumn(np.int64) for _ in range(4))
        self._shared_landings: set[int] = set()
        """The terms that a series which becomes several lands on."""
        self._unchanged = np.zeros(0, np.int64)
        self._differences: Counter[int] = Counter()
        self.positions_next: Counter[str] = Counter()
        """The next book's positions, by product."""

    def add(self, first_rows: Rows, next_rows: Rows) -> Generator[None, None, None]:
        """Takes open positions. It yields between pieces of work."""
        names, accounts = np.unique(np.concatenate([first_rows.account, next_rows.account]), return_inverse=True)
        first = _Book(first_rows, accounts[: len(first_rows)], (yield from self._numbers(first_rows, is_first=True)))
        second = _Book(next_rows, accounts[len(first_rows) :], (yield from self._numbers(next_rows, is_first=False)))
        in_next_book = np.bincount(self._product.values[second.series], minlength=len(self._products))
        self.positions_next.update(dict(zip(self._products, in_next_book.tolist(), strict=True)))
        is_as_expected, is_expected = self._matches(first, second)
        is_weighed = self._is_weighed(first)
        counts = np.bincount(first.series[is_as_expected & is_weighed], minlength=len(self._series))
        counts[: len(self._unchanged)] += self._unchanged
        self._unchanged = counts
        differs = ~is_as_expected & is_weighed
        # What an account has taken up matters only beside what it has given up.
        arrives = ~is_expected & np.isin(second.account, first.account[differs])
        self._differences.update(self._product.values[first.series[differs]].tolist())
        is_in_both = np.isin(np.unique(first.account), second.account)
        absent = names[np.unique(first.account)[~is_in_both]]
        self._morning.overnight.note_accounts(int(is_in_both.sum()), map(bytes.decode, absent.tolist()))
        books = self._day_book(self._day, first, differs), self._day_book(self._next_day, second, arrives)
        self._morning.overnight.add_differences(*books)
        yield

    def verdict(self) -> Generator[None, None, Verdict]:
        for number in np.flatnonzero(self._unchanged).tolist():
            self._morning.overnight.note_unchanged(self._expected[number], int(self._unchanged[number]))
        return (yield from self._morning.verdict_in_pieces())

    def _numbers(self, rows: Rows, *, is_first: bool) -> Generator[None, None, Numbers]:
        all_terms = rows.terms.tolist()
        new = [terms for terms in dict.fromkeys(all_terms) if terms not in self._series_numbers]
        for start in range(0, len(new), _SERIES_PER_PIECE):
            entries = [self._enter(terms, is_first=is_first) for terms in new[start : start + _SERIES_PER_PIECE]]
            for column, values in zip(
                (self._old, self._new, self._multiple, self._product), np.array(entries).T, strict=True
            ):
                column.extend(values)
            yield
        return np.fromiter(map(self._series_numbers.__getitem__, all_terms), np.int64, len(rows))

    def _enter(self, shared: SharedTerms, *, is_first: bool) -> tuple[int, int, int, int]:
        """Numbers a series. Gives its terms, those that it is to have, its contracts for each one, and its product."""
        number = self._series_numbers[shared] = len(self._series)
        series = shared.series()
        terms = Terms.of(series) if self._has_versions else Terms.of(series).without_version()
        self._series.append((shared, terms))
        own = self._number_of(terms)
        product = self._products.setdefault(series.product, len(self._products))
        overnight = self._morning.overnight
        if not is_first:
            overnight.note_listed(terms, shared.price)
            return own, _NOWHERE, 0, product
        expected = overnight.expected_of(Listed(terms, {}, series, shared.price))
        landings = [(what, self._number_of(what.new), multiple) for what, multiple in expected if what.new]
        if len(expected) != 1 or not landings:
            self._shared_landings.update(landing for _, landing, _ in landings)
            return own, _NOWHERE, 0, product
        self._expected[number], landing, multiple = landings[0]
        return own, landing, multiple, product

    def _number_of(self, terms: Terms) -> int:
        return self._term_numbers.setdefault(terms, len(self._term_numbers))

    def _matches(self, first: _Book, second: _Book) -> tuple[Flags, Flags]:
        """The rows of each book that pair off, and that no other row of their account has any bearing on."""
        width = len(self._term_numbers) + 1
        old = first.account * width + self._old.values[first.series]
        landing = self._new.values[first.series]
        new = first.account * width + landing
        actual = second.account * width + self._old.values[second.series]
        is_expected = np.zeros(len(actual), np.bool_)
        if not (len(actual) and len(new)):
            return np.zeros(len(new), np.bool_), is_expected
        order = actual.argsort()
        partner = order[actual[order].searchsorted(new).clip(max=len(actual) - 1)]
        multiple = self._multiple.values[first.series]
        is_changed = old != new
        is_pair = (landing != _NOWHERE) & (actual[partner] == new) & _is_alone(new) & _is_alone(actual)[partner]
        is_pair &= (second.rows.long[partner] == first.rows.long * multiple) & ~np.isin(
            landing, list(self._shared_landings)
        )
        is_pair &= second.rows.short[partner] == first.rows.short * multiple
        is_pair &= ~(is_changed & np.isin(old, actual)) & ~np.isin(new, old[is_changed])
        is_expected[partner[is_pair]] = True
        return is_pair, is_expected

    def _is_weighed(self, first: _Book) -> Flags:
        enough = [product for product, count in self._differences.items() if count >= MOST_DIFFERENCES]
        return ~np.isin(self._product.values[first.series], enough)

    def _day_book(self, day: date, book: _Book, chosen: Flags) -> DayBook:
        rows = book.rows.take(chosen)
        holders: dict[int, Holders] = defaultdict(dict)
        sizes = zip(rows.long.tolist(), rows.short.tolist(), strict=True)
        for number, account, size in zip(book.series[chosen].tolist(), rows.account.tolist(), sizes, strict=True):
            holders[number][account.decode()] = size
        listed = []
        for number, of_series in holders.items():
            shared, terms = self._series[number]
            listed.append(Listed(terms, of_series, shared.series() if day == self._day else None, shared.price))
        return DayBook(day, listed)


def _is_alone(keys: Numbers) -> Flags:
    _, place, counts = np.unique(keys, return_inverse=True, return_counts=True)
    alone: Flags = counts[place] == 1
    return alone
