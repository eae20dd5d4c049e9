"""Validates positions and orders, and keeps those that an adjustment could touch.

Thousands of records share one series, whose bytes are validated once. A record that is not laid out exactly as
expected takes the general path through fastavro and pydantic, which alone decides what is refused.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from pydantic import TypeAdapter

from ..engine.outcome import series_id
from ..engine.schedule import order_book_id
from ..schemas.errors import InvalidRecord, quoted
from ..schemas.fields import MAX_COUNT, Name
from ..schemas.heads import long_bytes, read_long, read_tail, sized, write_tail
from ..schemas.memo import Memo
from ..schemas.position import Order, OrderBook, Position, Series
from ..schemas.topics import POSITIONS
from ..schemas.wire import Wire, header_in
from .cursor import Layout
from .decoding import Decoder, Refusal
from .history import History
from .log import Batch, Partition
from .watch import Watch

MAX_SERIES, MAX_ACCOUNTS, MAX_COUNTS, MAX_LISTINGS = 150_000, 100_000, 50_000, 50_000
_WINDOW = 8
"""Long, short and revision nearly always fit in this many bytes, and those after them seldom vary."""
_NAME = TypeAdapter[str](Name)


class Counts(NamedTuple):
    long: int
    short: int
    revision: int
    largest: int
    encoded: bytes
    """Long and short, in Avro."""


def counts_of(long: int, short: int, revision: int) -> Counts:
    return Counts(long, short, revision, max(long, short), long_bytes(long) + long_bytes(short))


ONE_CONTRACT = counts_of(1, 0, 0)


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
        self._counts = Memo(_counts_in, MAX_COUNTS)
        self._accounts: Memo[bytes | None, tuple[bytes, bytes, int]] = Memo(self._account, MAX_ACCOUNTS)
        self._framing = (-1, b"")
        self.generation = 0
        """Rises whenever any day's does."""

    def watch(self, day: date) -> Watch:
        watch = self._watches.get(day) or self._watches.setdefault(day, Watch(day))
        before = watch.generation
        watch.refresh(self._history)
        self._notice(watch, before)
        return watch

    def trim(self, keep: Iterable[date]) -> None:
        """Forgets other days once there is too much. Whatever was built on a forgotten `Watch` is out of date."""
        if sum(len(watch.passed) + 100 for watch in self._watches.values()) > MAX_LISTINGS:
            self._watches = {day: self._watches[day] for day in keep if day in self._watches}
            self._terms.clear()

    def sift(self, partition: Partition, batch: Batch, decoder: Decoder) -> Sifted:
        for day in list(self._watches):
            self.watch(day)
        while True:
            before, sifted = self.generation, Sifted()
            if self._topic == POSITIONS and self._is_plain(partition, batch, decoder):
                self._sift_positions(partition, batch, decoder, sifted)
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

    def _sift_positions(self, partition: Partition, batch: Batch, decoder: Decoder, sifted: Sifted) -> None:
        accounts, counts_at, terms_of = self._accounts, self._counts, self._terms
        watch: Watch | None = None
        rows: list[Row] = []
        for offset, key, value in zip(batch.offsets, batch.keys, batch.values, strict=True):
            try:
                account, head, start = accounts[key]
                if value[:start] != head:  # type: ignore[index]
                    raise ValueError
                counts, size = counts_at[value[start : start + _WINDOW]]  # type: ignore[index]
                terms = terms_of[value[start + size :]]  # type: ignore[index]
            except (InvalidRecord, ValueError, TypeError, IndexError):
                self._sift_one(partition, offset, key, value, decoder, sifted)
                continue
            if terms is not watch:
                if terms.watch is not watch:
                    watch = terms.watch
                    rows = sifted.rows_of(watch, offset)
                if terms is not watch:
                    rows.append((account, counts, terms, offset))  # type: ignore[arg-type]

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

    def _account(self, key: bytes | None) -> tuple[bytes, bytes, int]:
        """One shared copy of a key, and the bytes that each of its records must start with."""
        number, header = self._framing
        if key is None:
            raise ValueError
        self._check_key(Partition(self._topic, number), key, _NAME.validate_python(key.decode()))
        head = header + sized(key)
        return key, head, len(head)

    def _judge(self, tail: bytes) -> Terms | Watch:
        model = _read_terms(self._topic, tail)
        watch = self._watches.get(model.business_date) or self.watch(model.business_date)
        before = watch.generation
        wanted = watch.wants(model.venue, model.product, getattr(model, "underlying", None))
        self._notice(watch, before)
        return Terms(self._topic, tail, model, watch) if wanted else watch

    def _notice(self, watch: Watch, generation: int) -> None:
        if watch.generation != generation:
            self.generation += 1
            for tail in [tail for tail, terms in self._terms.items() if terms is watch]:
                del self._terms[tail]


def _counts_in(window: bytes) -> tuple[Counts, int]:
    """Raises `IndexError` or `ValueError` for anything unusual, which sends the record down the general path."""
    long, at = read_long(window, 0)
    short, at = read_long(window, at)
    revision, at = read_long(window, at)
    if min(long, short, revision) < 0 or max(long, short, revision) > MAX_COUNT:
        raise ValueError
    return counts_of(long, short, revision), at
