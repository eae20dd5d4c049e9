"""The row that stands for each position or order of one partition and day, and how to read those from the log."""

from collections.abc import Callable, Generator, Iterator
from datetime import date
from itertools import count
from typing import NamedTuple

import numpy as np

from ...producers.rows import NO_ROWS, Rows
from ...schemas.columnar.growing import GrowingColumn
from ...schemas.columnar.walker import Flags, Numbers
from ...schemas.errors import Unavailable
from ...schemas.topics import Partition
from ..log.decoding import Decoder
from ..log.interface import Batch
from .selector import Selector
from .watchlist import Watchlist

_PAST_ANY_KEY = np.iinfo(np.int64).max
_salts = count()


class Entered(NamedTuple):
    """What some new rows changed."""

    firsts: Rows
    """The rows that are the first of their position or order."""
    replaced: Rows
    replacements: Rows
    """Row for row, those that take the place of the `replaced`."""


class StandingRows:
    """Tells a new position from a repeat or a restatement. It is a cache: the log can always rebuild it.

    A row is found by a hash of its holder and its series. Those are kept sorted, at a tenth of a dict's memory.
    """

    def __init__(self, watchlist: Watchlist) -> None:
        self.watchlist = watchlist
        self._widenings = watchlist.widenings
        self._salt = b"\x1f%d\x1f" % next(_salts)
        self._keys = np.array([_PAST_ANY_KEY])
        self._place_of_key = np.zeros(1, np.int32)
        self._columns = [GrowingColumn(empty.dtype) for empty in NO_ROWS.columns()]

    def __len__(self) -> int:
        return len(self._keys) - 1

    def is_complete_for(self, watchlist: Watchlist) -> bool:
        """False if a product has come to be watched since, whose rows were passed over."""
        return watchlist is self.watchlist and watchlist.widenings == self._widenings

    def rows(self) -> Rows:
        """All that stand, in the order in which their positions first came."""
        return Rows(*(column.values for column in self._columns))

    def enter(self, rows: Rows) -> Entered:
        """Takes rows, in log order. A higher revision stands, and at an equal one the later row."""
        places, is_first = self._place(self._keys_of(rows))
        firsts = rows if is_first.all() else rows.take(is_first)
        for column, values in zip(self._columns, firsts.columns(), strict=True):
            column.extend(values)
        replaced, replacements = self._restate(rows.take(~is_first), places[~is_first])
        return Entered(firsts, replaced, replacements)

    def _keys_of(self, rows: Rows) -> Numbers:
        holders = np.strings.add(np.strings.add(rows.account, self._salt), rows.order_id)
        return np.fromiter(map(hash, zip(holders.tolist(), rows.identities(), strict=True)), np.int64, len(rows)) >> 1

    def _place(self, keys: Numbers) -> tuple[Numbers, Flags]:
        """Each key's place among the rows, and whether it comes for the first time. New keys take the next places."""
        distinct, first_row, of_row = np.unique(keys, return_index=True, return_inverse=True)
        at = self._keys.searchsorted(distinct)
        is_new = self._keys[at] != distinct
        is_first = np.zeros(len(keys), np.bool_)
        is_first[first_row[is_new]] = True
        next_places = len(self) - 1 + is_first.cumsum()
        places = np.where(is_new, next_places[first_row], self._place_of_key[at])
        self._keys = np.insert(self._keys, at[is_new], distinct[is_new])
        self._place_of_key = np.insert(self._place_of_key, at[is_new], places[is_new])
        return places[of_row], is_first

    def _restate(self, rows: Rows, places: Numbers) -> tuple[Rows, Rows]:
        """Puts in rows whose positions have come before. Gives the pairs of old and new rows that differ."""
        if not len(rows):
            return rows, rows
        earlier = self.rows().take(places)
        _check_same_positions(earlier, rows)
        # One position may be restated several times here, so a row replaces either an earlier one or another of these.
        both = Rows.joined([rows, earlier])
        revisions = both.revision.tolist()
        standing: dict[int, int] = {}
        olds = []
        news = []
        for new, place in enumerate(places.tolist()):
            old = standing.get(place, len(rows) + new)
            if revisions[new] >= revisions[old]:
                standing[place] = new
                olds.append(old)
                news.append(new)
        winners = rows.take(np.array(list(standing.values()), np.int64))
        for column, values in zip(self._columns, winners.columns(), strict=True):
            column.put(np.array(list(standing), np.int64), values)
        before = both.take(np.array(olds, np.int64))
        after = both.take(np.array(news, np.int64))
        differs = (before.long != after.long) | (before.short != after.short) | (before.terms != after.terms)
        return before.take(differs), after.take(differs)


def _check_same_positions(these: Rows, those: Rows) -> None:
    """Two positions share a hash once in millions of nights. Each new set of rows has another salt, which cures it."""
    same_holders = np.array_equal(these.account, those.account) and np.array_equal(these.order_id, those.order_id)
    if not same_holders or list(these.identities()) != list(those.identities()):
        raise Unavailable("two positions have the same hash, so the day must be read again")


def read_standing_rows(
    selector: Selector, partition: Partition, day: date, decoder: Decoder, batches: Callable[[], Iterator[Batch]]
) -> Generator[None, None, StandingRows]:
    """Reads a day's watched rows from `batches`, which may be asked for again. It yields after each batch."""
    for _ in selector.watchlists.until_none_is_missed():
        standing = StandingRows(selector.watchlists.on(day))
        for batch in batches():
            standing.enter(selector.select(partition, batch, decoder).on(day))
            yield
    return standing
