"""Validates positions and orders, and keeps those that an adjustment could touch.

Thousands of records share one series, whose bytes are validated once. A record that is not laid out exactly as
expected takes the general path through fastavro and pydantic, which alone decides what is refused.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from itertools import compress, repeat
from operator import attrgetter, getitem, is_not, itemgetter
from typing import Any

from pydantic import TypeAdapter

from ..engine.outcome import series_id
from ..engine.schedule import order_book_id
from ..schemas.errors import InvalidRecord, quoted
from ..schemas.fields import Name
from ..schemas.heads import read_tail, sized, write_tail
from ..schemas.memo import Memo
from ..schemas.position import Order, OrderBook, Position, Series
from ..schemas.topics import POSITIONS
from ..schemas.wire import Wire, header_in
from .cursor import Layout
from .decoding import Decoder, Refusal
from .history import History
from .log import Batch, Partition
from .splitting import COUNTS_WINDOW, ONE_CONTRACT, Counts, counts_in, counts_of, order_pieces, series_pieces
from .watch import Watch

MAX_SERIES, MAX_ACCOUNTS, MAX_COUNTS, MAX_LISTINGS = 150_000, 100_000, 50_000, 50_000
_CHUNK, _SPARE_LISTINGS = 2000, 8000
_KEY, _HEAD = itemgetter(0), itemgetter(1)
_NAME = TypeAdapter[str](Name)


class Terms:
    """A watched series or order book."""

    __slots__ = ("_model", "_topic", "identity", "tail", "watch")

    def __init__(self, topic: str, tail: bytes, model: Series | OrderBook, watch: Watch) -> None:
        self._topic, self.tail, self.watch = topic, tail, watch
        self._model: Series | OrderBook | None = model
        self.identity = series_id(model.key) if isinstance(model, Series) else order_book_id(model)

    def model(self) -> Series | OrderBook:
        """The model is large, so it is kept only until its first use."""
        model, self._model = self._model, None
        return model or _read_terms(self._topic, self.tail)


Holder = bytes | tuple[bytes, bytes]
"""A position's account, or an order's account and id."""
Row = tuple[Holder, Counts, Terms, int]
"""The last is the offset."""


@dataclass
class Sifted:
    rows: dict[Watch, list[Row]] = field(default_factory=dict)
    firsts: dict[date, int] = field(default_factory=dict)
    """The first offset of each business date, watched or not."""
    refusals: list[Refusal] = field(default_factory=list)

    def rows_of(self, watch: Watch, offset: int) -> list[Row]:
        self.firsts.setdefault(watch.day, offset)
        return self.rows.setdefault(watch, [])


def _read_terms(topic: str, tail: bytes) -> Series | OrderBook:
    return read_tail(topic, Series, tail) if topic == POSITIONS else read_tail(topic, OrderBook, tail)


class Sifter:
    """Serves all of a member's partitions of one topic."""

    def __init__(self, topic: str, wire: Wire, layout: Layout, history: History) -> None:
        self._topic, self._wire, self._layout, self._history = topic, wire, layout, history
        self._watches: dict[date, Watch] = {}
        self._terms = Memo(self._judge, MAX_SERIES)
        self._counts = Memo(counts_in, MAX_COUNTS)
        self._accounts: Memo[bytes | None, tuple[bytes, bytes]] = Memo(self._account, MAX_ACCOUNTS)
        self._framing = (-1, b"")
        self._forget_pieces()
        self.generation = 0
        """Rises whenever any day's does."""

    def watch(self, day: date) -> Watch:
        watch = self._watches.get(day) or self._watches.setdefault(day, Watch(day))
        before = watch.generation
        watch.refresh(self._history)
        self._notice(watch, before)
        return watch

    def trim(self, keep: set[date]) -> None:
        """Forgets other days once there is too much. Whatever was built on a forgotten `Watch` is out of date."""
        if keep and sum(len(w.passed) + 100 for day, w in self._watches.items() if day not in keep) > _SPARE_LISTINGS:
            self._watches = {day: self._watches[day] for day in keep if day in self._watches}
            self._terms.clear()
            self._forget_pieces()

    def sift(self, partition: Partition, batch: Batch, decoder: Decoder) -> Sifted:
        for day in list(self._watches):
            self.watch(day)
        while True:
            before, sifted = self.generation, Sifted()
            if self._is_plain(partition, batch, decoder):
                for start in range(0, len(batch.values), _CHUNK):
                    self._sift_many(partition, batch, slice(start, start + _CHUNK), decoder, sifted)
            else:
                for offset, key, value in zip(batch.offsets, batch.keys, batch.values, strict=True):
                    self._sift_one(partition, offset, key, value, decoder, sifted)
            # It ends: each further pass follows a product becoming watched, and a batch has only so many.
            if self.generation == before:
                return sifted

    def _is_plain(self, partition: Partition, batch: Batch, decoder: Decoder) -> bool:
        """Takes the framing of the batch's middle record as the usual one."""
        header = header_in(batch.values[len(batch.values) // 2] or b"") if batch.values else b""
        if not header or not decoder.is_plain(header, batch.offsets[0]):
            return False
        if self._framing != (partition.number, header):
            self._framing = partition.number, header
            self._accounts.clear()
        return True

    def _sift_many(self, partition: Partition, batch: Batch, part: slice, decoder: Decoder, sifted: Sifted) -> None:
        """Works on whole columns, so that the loops run in C. An unusual record is found by halving."""
        offsets, keys, values = batch.offsets[part], batch.keys[part], batch.values[part]
        try:
            holders, counts, terms = self._columns(keys, values)
        except (InvalidRecord, ValueError, TypeError, IndexError):
            if len(offsets) == 1:
                self._sift_one(partition, offsets[0], keys[0], values[0], decoder, sifted)
                return
            middle = part.start + len(offsets) // 2
            for half in (slice(part.start, middle), slice(middle, part.start + len(offsets))):
                self._sift_many(partition, batch, half, decoder, sifted)
            return
        distinct: set[Terms | Watch] = set(terms)
        watches = {each.watch for each in distinct}
        rows: Iterable[Any] = zip(holders, counts, terms, offsets, strict=True)
        if len(watches) > 1:
            for row in rows:
                sifted.rows_of(row[2].watch, row[3]).extend([row] if isinstance(row[2], Terms) else [])
            return
        (watch,) = watches
        watched = compress(rows, map(is_not, terms, repeat(watch))) if watch in distinct else rows
        sifted.rows_of(watch, offsets[0]).extend(watched)

    def _columns(self, keys: Any, values: Any) -> tuple[Iterable[Holder], list[Counts], list[Terms | Watch]]:
        accounts = list(map(self._accounts.__getitem__, keys))
        heads = list(map(_HEAD, accounts))
        rests = list(map(bytes.removeprefix, values, heads))
        if sum(map(len, values)) - sum(map(len, rests)) != sum(map(len, heads)):
            raise ValueError
        if self._topic == POSITIONS:
            counts = list(map(self._counts.__getitem__, map(itemgetter(COUNTS_WINDOW), rests)))
            tails: Iterable[Any] = map(getitem, rests, map(attrgetter("after"), counts))
            return map(_KEY, accounts), counts, list(map(self._terms.__getitem__, tails))
        ids, books = zip(*map(order_pieces, rests), strict=True)
        holders = zip(map(_KEY, accounts), ids, strict=True)
        return holders, [ONE_CONTRACT] * len(ids), list(map(self._terms.__getitem__, books))

    def _sift_one(
        self,
        partition: Partition,
        offset: int,
        key: bytes | None,
        value: bytes | None,
        decoder: Decoder,
        sifted: Sifted,
    ) -> None:
        holder: Holder
        record: Position | Order
        try:
            if self._topic == POSITIONS:
                record = decoder.decode(Position, offset, value)
                holder, counts = record.account.encode(), counts_of(record.long, record.short, record.revision)
            else:
                record = decoder.decode(Order, offset, value)
                holder, counts = (record.account.encode(), record.order_id.encode()), ONE_CONTRACT
            self._check_key(partition, key, record.account)
        except InvalidRecord as cause:
            sifted.refusals.append(Refusal(offset, key, value, str(cause)))
            return
        terms = self._terms[write_tail(self._topic, record)]
        rows = sifted.rows_of(terms.watch, offset)
        if isinstance(terms, Terms):
            rows.append((holder, counts, terms, offset))

    def _check_key(self, partition: Partition, key: bytes | None, account: str) -> None:
        if key != account.encode():
            raise InvalidRecord(f"its key must be its account, {quoted(account)}, as plain UTF-8")
        if (home := self._layout.partition_of(key)) != partition.number:
            raise InvalidRecord(
                f"{quoted(account)} belongs on partition {home}; use the {self._layout.partitioner} partitioner"
            )

    def _account(self, key: bytes | None) -> tuple[bytes, bytes]:
        """One shared copy of a key, and the bytes that each of its records must start with."""
        number, header = self._framing
        if key is None:
            raise ValueError
        self._check_key(Partition(self._topic, number), key, _NAME.validate_python(key.decode()))
        return key, header + sized(key)

    def _judge(self, tail: bytes) -> Terms | Watch:
        pieces = None
        if self._topic == POSITIONS:
            try:
                listing, contract, rest = pieces = series_pieces(tail)
                if contract in self._valid_contracts and rest in self._valid_rests and listing in self._passed_listings:
                    return self._passed_listings[listing]
            except (ValueError, IndexError):
                pass
        model = _read_terms(self._topic, tail)
        watch = self._watches.get(model.business_date) or self.watch(model.business_date)
        before = watch.generation
        wanted = watch.wants(model.venue, model.product, getattr(model, "underlying", None))
        self._notice(watch, before)
        if wanted:
            return Terms(self._topic, tail, model, watch)
        if pieces:
            if max(len(self._passed_listings), len(self._valid_contracts), len(self._valid_rests)) >= MAX_LISTINGS:
                self._forget_pieces()
            self._passed_listings[pieces[0]] = watch
            self._valid_contracts.add(pieces[1])
            self._valid_rests.add(pieces[2])
        return watch

    def _forget_pieces(self) -> None:
        self._passed_listings: dict[bytes, Watch] = {}
        self._valid_contracts: set[bytes] = set()
        self._valid_rests: set[bytes] = set()

    def _notice(self, watch: Watch, generation: int) -> None:
        if watch.generation != generation:
            self.generation += 1
            self._forget_pieces()
            for tail in [tail for tail, terms in self._terms.items() if terms is watch]:
                del self._terms[tail]
