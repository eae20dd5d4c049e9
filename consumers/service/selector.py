"""Validates positions and orders, and selects those that an adjustment could touch.

There are two ways through. The **columnar** one takes thousands of records at once, in whatever schema they were
written, and looks at each distinct product and series once. It only ever accepts. What it is not sure of goes **one by
one** through fastavro and pydantic, which alone refuse.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from itertools import repeat
from operator import eq
from typing import Any

import numpy as np
from pydantic import ConfigDict

from ...producers.connection import PARTITIONERS
from ...producers.exceptions import Refusal
from ...producers.rows import OWN_FIGURES, Rows, Shape, SharedTerms
from ...producers.template_cache import MAX_SERIES
from ...schemas.avro_schemas import schema_of
from ...schemas.columnar.dictionary import Dictionary
from ...schemas.columnar.reader import INVALID, ColumnReader, Columns, Texts
from ...schemas.columnar.walker import Flags, Numbers
from ...schemas.errors import InvalidRecord, StaysRefused, quoted
from ...schemas.fields import venue_of
from ...schemas.memo import Memo, own_memo
from ...schemas.position import Listing, Order, OrderBook, Position, Series
from ...schemas.topics import POSITIONS, Partition
from ...schemas.wire import Wire, header_in
from ..log.decoding import Decoder
from ..log.history import History
from ..log.interface import CHUNK, Batch, Record
from ..log.partitioning import Partitioning
from .selection import Selection, VenueDay
from .watchlist import Watchlists

MAX_SCHEMAS = 8
SPARE_SERIES = 20_000
"""How many series are remembered when work moves on to another day."""
_SAMPLES_PER_CHUNK = 16
_INVALID_LISTING = -1


class _DayAndProduct(OrderBook):
    """What may still be read of an invalid position or order."""

    model_config = ConfigDict(extra="ignore")


class _KnownBytes:
    """What runs of bytes have been found to mean under one writer schema."""

    def __init__(self, reader: ColumnReader) -> None:
        self.reader = reader
        self.listings = Dictionary(MAX_SERIES, [("venue_day", np.int64), ("is_watched", np.bool_)])
        self.shapes = Dictionary(MAX_SERIES)
        self.terms = Dictionary(MAX_SERIES)


class Selector:
    """Selects for all of a member's partitions of one topic, so that they share what it has learnt."""

    def __init__(self, topic: str, wire: Wire, partitioning: Partitioning, history: History) -> None:
        self._topic = topic
        self._wire = wire
        self._partitioning = partitioning
        self._is_positions = topic == POSITIONS
        self._model: type[Position | Order] = Position if self._is_positions else Order
        self._shared: type[Series | OrderBook] = Series if self._is_positions else OrderBook
        self.listing_fields = tuple((Listing if self._is_positions else OrderBook).model_fields)
        """Those that decide whether a record is watched."""
        self.shared_fields = tuple(self._shared.model_fields)
        self._shape_fields = tuple(name for name in self.shared_fields if name not in OWN_FIGURES)
        self._own_figures = OWN_FIGURES if self._is_positions else ()
        self.watchlists = Watchlists(history)
        self._known: dict[bytes, _KnownBytes] = {}
        self._listings_known_at = 0
        """The watchlists' widenings, when the listings were last judged."""
        self._venue_days: dict[VenueDay, int] = {}
        self._days_in_hand: set[date] = set()
        self._shapes = own_memo(self._new_shape, MAX_SERIES)
        self._terms: Memo[tuple[Any, ...], SharedTerms] = Memo(lambda values: SharedTerms(*values), SPARE_SERIES)

    def forget_all_but(self, days: set[date]) -> None:
        """Bounds the memory that other days take. The days in hand keep all theirs, as their rows do."""
        if self.watchlists.forget_all_but(days):
            self._forget_listings()
        has_moved_on = bool(days and self._days_in_hand) and days.isdisjoint(self._days_in_hand)
        self._days_in_hand = days or self._days_in_hand
        remembered = len(self._shapes) + sum(len(known.terms) for known in self._known.values())
        if has_moved_on and remembered > SPARE_SERIES:
            self._shapes.clear()
            self._terms.clear()
            for known in self._known.values():
                known.shapes.clear()
                known.terms.clear()

    def select(self, partition: Partition, batch: Batch, decoder: Decoder) -> Selection:
        for _ in self.watchlists.until_none_is_missed():
            if self._listings_known_at != self.watchlists.widenings:
                self._forget_listings()
            selection = Selection()
            for chunk in batch.chunks(CHUNK):
                left = self._select_in_columns(partition, chunk, decoder, selection)
                self._select_one_by_one(partition, left, decoder, selection)
        return selection

    def readers(self, batch: Batch, decoder: Decoder) -> Iterator[ColumnReader]:
        """A reader for each writer schema in a sample of the records."""
        sample = batch.values[:: len(batch.values) // _SAMPLES_PER_CHUNK + 1]
        headers = list(dict.fromkeys(header_in(value) for value in sample if value))
        for header in headers[:MAX_SCHEMAS]:
            schema = decoder.writer_schema(header, batch.offsets[0])
            if not schema or "fields" not in schema:
                continue
            if header not in self._known:
                if len(self._known) >= MAX_SCHEMAS:
                    del self._known[next(iter(self._known))]
                self._known[header] = _KnownBytes(ColumnReader(header, schema, schema_of(self._topic), self._model))
            yield self._known[header].reader

    def decode(self, partition: Partition, record: Record, decoder: Decoder) -> Position | Order:
        """Reads one record. One position on two partitions would be paid twice, so its key and place are checked."""
        decoded = decoder.decode(self._model, record.offset, record.value)
        account = quoted(decoded.account)
        if record.key != decoded.account.encode():
            raise InvalidRecord(f"its key must be its account, {account}, as plain UTF-8")
        home = self._partitioning.partition_of(record.key)
        if home != partition.number:
            partitioner = self._partitioning.partitioner
            raise InvalidRecord(f"{account} belongs on partition {home}; use the {partitioner} partitioner")
        return decoded

    def _forget_listings(self) -> None:
        self._listings_known_at = self.watchlists.widenings
        self._venue_days = {}
        for known in self._known.values():
            known.listings.clear()

    def _new_shape(self, values: tuple[Any, ...]) -> Shape:
        return Shape(self._shared, dict(zip(self._shape_fields, values, strict=True)))

    def _is_watched(self, values: dict[str, Any]) -> bool:
        day = values["business_date"]
        return self.watchlists.wants(day, values["venue"], values["product"], values.get("underlying"))

    def _select_in_columns(self, partition: Partition, batch: Batch, decoder: Decoder, selection: Selection) -> Batch:
        """Takes the records that are plainly valid, and gives back the rest."""
        if decoder.needs_decoding(batch):
            return batch
        for reader in self.readers(batch, decoder):
            batch = self._select_of_one_schema(partition, batch, self._known[reader.header], selection)
            if not batch.values:
                break
        return batch

    def _select_of_one_schema(
        self, partition: Partition, batch: Batch, known: _KnownBytes, selection: Selection
    ) -> Batch:
        columns = known.reader.read(batch.values)
        rows = self._valid_rows(partition, batch, columns)
        spans = columns.spans(self.listing_fields, rows)
        listings = known.listings.look_up(spans, lambda new: self._judge_listings(columns, rows[new]))
        venue_day_by_number = list(self._venue_days)
        venue_day_of_row = listings["venue_day"]
        offsets = _as_array(batch.offsets)
        is_left = np.ones(len(offsets), np.bool_)
        for number in _distinct(venue_day_of_row):
            if number == _INVALID_LISTING:
                continue
            venue_day = venue_day_by_number[number]
            is_in_it = venue_day_of_row == number
            own_rows = rows[is_in_it]
            is_left[own_rows] = False
            selection.saw(venue_day, int(offsets[own_rows[0]]))
            watched = rows[is_in_it & listings["is_watched"]]
            if watched.size:
                selection.rows[venue_day.day].append(self._rows(columns, watched, known, offsets))
        return batch.at(np.flatnonzero(is_left).tolist())

    def _valid_rows(self, partition: Partition, batch: Batch, columns: Columns) -> Numbers:
        """The records that are in their place, and whose fields are valid, those of the listing aside."""
        rows = np.flatnonzero(columns.walked)
        keys = batch.keys if len(rows) == len(batch.keys) else [batch.keys[row] for row in rows.tolist()]
        rows = rows[self._are_in_place(partition, columns.names("account", rows), keys)]
        if not self._is_positions:
            rows = rows[columns.names("order_id", rows) != b""]
        return columns.valid(rows, ("account", "order_id", *self.listing_fields), self._is_valid)

    def _are_in_place(self, partition: Partition, accounts: Texts, keys: Sequence[bytes | None]) -> Flags:
        """Whether each account is valid, is its record's key, and belongs on this partition. The loops run in C."""
        names = accounts.tolist()
        partitioner = PARTITIONERS[self._partitioning.partitioner]
        homes = np.fromiter(map(partitioner, names, repeat(self._partitioning.partitions)), np.int64, len(names))
        in_place: Flags = (homes == partition.number) & (accounts != b"")
        if names != keys:
            in_place &= np.fromiter(map(eq, names, keys), np.bool_, len(names))
        return in_place

    def _is_valid(self, value: bytes | None) -> bool:
        try:
            self._wire.decode(self._topic, self._model, value)
        except InvalidRecord:
            return False
        return True

    def _judge_listings(self, columns: Columns, rows: Numbers) -> Iterator[tuple[int, bool]]:
        """For each row, the number of its day and venue, and whether it is watched."""
        for values in _values_by_row(columns, self.listing_fields, rows):
            if INVALID in values:
                yield _INVALID_LISTING, False
                continue
            listing = dict(zip(self.listing_fields, values, strict=True))
            venue_day = VenueDay(listing["business_date"], venue_of(listing["venue"]))
            yield self._venue_days.setdefault(venue_day, len(self._venue_days)), self._is_watched(listing)

    def _rows(self, columns: Columns, rows: Numbers, known: _KnownBytes, offsets: Numbers) -> Rows:
        account = columns.names("account", rows)
        spans = columns.spans(self.shared_fields, rows)
        terms = known.terms.look_up(spans, lambda new: self._new_terms(columns, rows[new], known))
        if self._is_positions:
            long, short, revision = (columns.numbers(name, rows) for name in ("long", "short", "revision"))
            return Rows(account, np.zeros(len(rows), "S1"), terms, long, short, revision, offsets[rows])
        zeros = np.zeros(len(rows), np.int64)
        order_id = columns.names("order_id", rows)
        return Rows(account, order_id, terms, long=zeros + 1, short=zeros, revision=zeros, offset=offsets[rows])

    def _new_terms(self, columns: Columns, rows: Numbers, known: _KnownBytes) -> Iterator[SharedTerms]:
        def new_shapes(new: Numbers) -> Iterator[Shape]:
            return (self._shapes[values] for values in _values_by_row(columns, self._shape_fields, rows[new]))

        shapes = known.shapes.look_up(columns.spans(self._shape_fields, rows), new_shapes)
        return map(SharedTerms, shapes.tolist(), *(columns.values(name, rows).tolist() for name in self._own_figures))

    def _select_one_by_one(self, partition: Partition, batch: Batch, decoder: Decoder, selection: Selection) -> None:
        watched: dict[date, list[tuple[Any, ...]]] = defaultdict(list)
        for record in batch.records():
            try:
                decoded = self.decode(partition, record, decoder)
            except InvalidRecord as cause:
                _refuse(record, cause, decoder, selection)
                continue
            selection.saw(VenueDay(decoded.business_date, venue_of(decoded.venue)), record.offset)
            if self._is_watched(decoded.__dict__):
                watched[decoded.business_date].append(self._row(decoded, record.offset))
        for day, rows in watched.items():
            selection.rows[day].append(Rows.of(rows))

    def _row(self, decoded: Position | Order, offset: int) -> tuple[Any, ...]:
        account = decoded.account.encode()
        shape = self._shapes[tuple(getattr(decoded, name) for name in self._shape_fields)]
        if isinstance(decoded, Order):
            return account, decoded.order_id.encode(), self._terms[(shape,)], 1, 0, 0, offset
        terms = self._terms[shape, decoded.strike, decoded.settlement_price]
        return account, b"", terms, decoded.long, decoded.short, decoded.revision, offset


def _refuse(record: Record, cause: InvalidRecord, decoder: Decoder, selection: Selection) -> None:
    selection.refusals.append(Refusal(*record, str(cause), isinstance(cause, StaysRefused)))
    with suppress(InvalidRecord):
        about = decoder.decode(_DayAndProduct, record.offset, record.value)
        selection.invalid[about.business_date][f"{venue_of(about.venue)}:{about.product}"].append(record.offset)


def _values_by_row(columns: Columns, names: Sequence[str], rows: Numbers) -> Iterator[tuple[Any, ...]]:
    return zip(*(columns.values(name, rows).tolist() for name in names), strict=True)


def _distinct(numbers: Numbers) -> list[int]:
    if numbers.size and numbers.min() == numbers.max():  # The usual case, which needs no sorting.
        return [int(numbers[0])]
    return list(np.unique(numbers).tolist())


def _as_array(offsets: Sequence[int]) -> Numbers:
    return np.arange(offsets.start, offsets.stop) if isinstance(offsets, range) else np.array(offsets, np.int64)
