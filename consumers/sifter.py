"""Validates positions and orders, and keeps those that an adjustment could touch.

Whole columns of records are split at once, and each distinct account, listing and watched series is validated once.
A record that is not plainly valid takes the general path through fastavro and pydantic, which alone refuses.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import repeat
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from ..schemas.errors import InvalidRecord
from ..schemas.heads import read_long, read_tail, write_tail
from ..schemas.position import Listing, Order, OrderBook, Position
from ..schemas.topics import POSITIONS
from ..schemas.wire import header_in
from .accounts import Accounts
from .columns import Numbers
from .decoding import Decoder, Refusal
from .history import History
from .log import CHUNK, Batch, Partition, Record
from .piece_memo import PieceMemo
from .rows import ONE_CONTRACT, Counts, Holder, Row, Terms, read_terms
from .splitting import Split, listings_of_positions, split_orders, split_positions
from .watch import Watch

MAX_SERIES, MAX_COUNTS, MAX_LISTINGS = 150_000, 50_000, 50_000
_SPARE_LISTINGS = 8000


@dataclass
class Sifted:
    rows: dict[Watch, list[Row]] = field(default_factory=dict)
    """In log order. Every day that was seen is here, though it may have no rows."""
    firsts: dict[date, int] = field(default_factory=dict)
    """The first offset of each business date, watched or not."""
    refusals: list[Refusal] = field(default_factory=list)

    def rows_of(self, watch: Watch, offset: int) -> list[Row]:
        self.firsts[watch.day] = min(offset, self.firsts.get(watch.day, offset))
        return self.rows.setdefault(watch, [])


class Sifter:
    """Serves all of a member's partitions of one topic."""

    def __init__(self, topic: str, accounts: Accounts, history: History) -> None:
        self._topic, self._accounts, self._history = topic, accounts, history
        self._watches: dict[date, Watch] = {}
        self._counts = PieceMemo(_counts_in, MAX_COUNTS)
        self._listings = PieceMemo(self._day_of, MAX_LISTINGS, np.intp)
        self._terms = PieceMemo(self._watched_terms, MAX_SERIES)
        self.generation = self._listings_generation = 0
        """Rises whenever any day's does."""

    def watch(self, day: date) -> Watch:
        watch = self._watches.get(day) or self._watches.setdefault(day, Watch(day))
        before = watch.generation
        watch.refresh(self._history)
        self.generation += watch.generation != before
        return watch

    def trim(self, keep: set[date]) -> None:
        """Forgets other days once there is too much. Whatever was built on a forgotten `Watch` is out of date."""
        if keep and sum(len(w.passed) + 100 for day, w in self._watches.items() if day not in keep) > _SPARE_LISTINGS:
            for day in self._watches.keys() - keep:
                self._watches.pop(day).passed.clear()  # Cached results may keep the watch itself alive.
            self._listings.clear()
            self._terms.clear()

    def knows(self, watch: Watch) -> bool:
        return self._watches.get(watch.day) is watch

    def sift(self, partition: Partition, batch: Batch, decoder: Decoder) -> Sifted:
        header = _plain_header(batch, decoder)
        while True:
            self._refresh()
            sifted, unusual = Sifted(), list[Record]()
            for chunk in batch.chunks(CHUNK):
                unusual += self._sift_many(partition, chunk, header, sifted) if header else chunk.records()
            for record in unusual:
                self._sift_one(partition, record, decoder, sifted)
            for rows in sifted.rows.values() if unusual else ():
                rows.sort(key=itemgetter(3))
            # It ends: each further pass follows a product becoming watched, and a batch has only so many.
            if self.generation == self._listings_generation:
                return sifted

    def rows_on(self, watch: Watch, partition: Partition, batch: Batch, decoder: Decoder) -> list[Row]:
        """For a second reading, which refuses nothing: other days and products need not be validated again.

        If a product becomes watched meanwhile, the watch's generation rises and these rows are incomplete.
        """
        if self._topic == POSITIONS and (header := _plain_header(batch, decoder)):
            self._refresh()
            days = self._listings.of(listings_of_positions(batch.values, header))
            batch = batch.at(np.flatnonzero((days == watch.day.toordinal()) | (days == 0)).tolist())
        return self.sift(partition, batch, decoder).rows.get(watch, [])

    def _refresh(self) -> None:
        for day in list(self._watches):
            self.watch(day)
        if self._listings_generation != self.generation:
            self._listings_generation = self.generation
            self._listings.clear()

    def _sift_many(self, partition: Partition, batch: Batch, header: bytes, sifted: Sifted) -> list[Record]:
        """Gives the records that it leaves for the general path."""
        offsets, keys, values, _ = batch
        split = (split_positions if self._topic == POSITIONS else split_orders)(values, header)
        accounts, is_at_home = self._accounts.check_many(partition.number, keys, split.account)
        days = self._listings.of(split.listing.only(split.usual & is_at_home))
        watched = np.flatnonzero(days > 0)
        terms = self._terms.of(split.terms.at(watched))
        is_done = (days < 0) & split.plain_terms
        is_done[watched] = is_valid = terms.astype(np.bool_)
        rows = self._rows(split, accounts, terms[is_valid].tolist(), offsets, watched[is_valid])

        done = np.flatnonzero(is_done)
        ordinals, firsts = np.unique(abs(days[done]), return_index=True)
        rows_by_day = [
            sifted.rows_of(self._watches[date.fromordinal(ordinal)], offsets[first])
            for ordinal, first in zip(ordinals.tolist(), done[firsts].tolist(), strict=True)
        ]
        if len(rows_by_day) == 1:
            rows_by_day[0] += rows
        else:
            for row in rows:
                sifted.rows[row[2].watch].append(row)
        return [(offsets[place], keys[place], values[place]) for place in np.flatnonzero(~is_done).tolist()]

    def _rows(
        self, split: Split, accounts: NDArray[np.object_], terms: list[Terms], offsets: Sequence[int], places: Numbers
    ) -> Iterable[Row]:
        holders, own = accounts[places].tolist(), split.own.at(places)
        if len(places) < len(offsets):
            offsets = list(map(offsets.__getitem__, places.tolist()))
        if self._topic == POSITIONS:
            return zip(holders, self._counts.of(own).tolist(), terms, offsets, strict=True)
        return zip(zip(holders, own.each(), strict=True), repeat(ONE_CONTRACT), terms, offsets)

    def _sift_one(self, partition: Partition, raw: Record, decoder: Decoder, sifted: Sifted) -> None:
        offset, key, value = raw
        holder: Holder
        record: Position | Order
        try:
            if self._topic == POSITIONS:
                record = decoder.decode(Position, offset, value)
                holder, counts = record.account.encode(), Counts(record.long, record.short, record.revision)
            else:
                record = decoder.decode(Order, offset, value)
                holder, counts = (record.account.encode(), record.order_id.encode()), ONE_CONTRACT
            self._accounts.check(partition.number, key, record.account)
        except InvalidRecord as cause:
            sifted.refusals.append(Refusal(offset, key, value, str(cause)))
            return
        is_watched = self._wants(record)
        rows = sifted.rows_of(self._watches[record.business_date], offset)
        if is_watched:
            rows.append((holder, counts, self._terms[write_tail(self._topic, record)], offset))

    def _wants(self, listed: Listing | OrderBook) -> bool:
        watch = self._watches.get(listed.business_date) or self.watch(listed.business_date)
        before = watch.generation
        wanted = watch.wants(listed.venue, listed.product, getattr(listed, "underlying", None))
        self.generation += watch.generation != before
        return wanted

    def _day_of(self, listing: bytes) -> int:
        """The business date's ordinal, negated if the product is passed over; 0 if the listing is not valid."""
        try:
            listed: Listing | OrderBook = (
                read_tail(POSITIONS, Listing, listing) if self._topic == POSITIONS else read_terms(self._topic, listing)
            )
        except InvalidRecord:
            return 0
        return listed.business_date.toordinal() * (1 if self._wants(listed) else -1)

    def _watched_terms(self, tail: bytes) -> Terms | None:
        try:
            model = read_terms(self._topic, tail)
        except InvalidRecord:
            return None
        return Terms(self._topic, tail, model, self._watches[model.business_date])


def _plain_header(batch: Batch, decoder: Decoder) -> bytes:
    """The middle record's framing is taken as the usual one. Empty if its records are not laid out as ours."""
    header = header_in(batch.values[len(batch.values) // 2] or b"") if batch.values else b""
    return header if header and decoder.is_plain(header, batch.offsets[0]) else b""


def _counts_in(piece: bytes) -> Counts:
    long, at = read_long(piece, 0)
    short, at = read_long(piece, at)
    return Counts(long, short, read_long(piece, at)[0])
