"""Positions or orders, in named columns, with the terms that many of them share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..engine.outcome import series_id, series_ids_by_strike
from ..engine.schedule import order_book_id
from ..schemas.checksums import hash_of
from ..schemas.columnar.reader import Texts
from ..schemas.columnar.walker import Numbers, Objects
from ..schemas.fields import trusted, venue_of
from ..schemas.position import Order, OrderBook, PositionRow, Series

OWN_FIGURES = ("strike", "settlement_price")
"""The fields in which the series of one shape differ."""


class Product(NamedTuple):
    """A product, with its LEPOs apart: their terms alone depend on the close itself."""

    venue: str
    code: str
    is_lepo: bool


class Shape:
    """What series have in common if they differ only in strike and price. An order book is a shape by itself."""

    def __init__(self, model: type[Series | OrderBook], values: dict[str, Any]) -> None:
        self._model = model
        self._values = dict.fromkeys(model.model_fields) | values
        self.venue = venue_of(values["venue"])
        self.product: str = values["product"]
        self.underlying: str = values.get("underlying", "")
        self.day: date = values["business_date"]
        self.listing = self.venue, self.product
        self.has_a_version = bool(values.get("version"))
        self.counted_as = Product(self.venue, self.product, values.get("lepo", False))

    def model(self, strike: Decimal | None, price: Decimal | None) -> Series | OrderBook:
        if self._model is OrderBook:
            return trusted(OrderBook, self._values.copy())
        return trusted(Series, self._values | {"strike": strike, "settlement_price": price})

    def identity(self, strike: Decimal | None) -> str:
        """The id of its series with this strike, or of its order book."""
        if strike is not None:
            return self._ids_by_strike(strike)
        model = self.model(None, None)
        return series_id(model.key) if isinstance(model, Series) else order_book_id(model)

    @cached_property
    def fingerprint(self) -> str:
        """The terms that a series' identity leaves out, but for the price."""
        names = ("underlying", "currency", "lot_size", "strike_decimals", "price_decimals")
        return " ".join(str(self._values.get(name)) for name in names)

    @cached_property
    def _ids_by_strike(self) -> Callable[[Decimal], str]:
        any_option = self.model(Decimal(1), None)
        assert isinstance(any_option, Series)
        return series_ids_by_strike(any_option.key)


class SharedTerms:
    """A series or an order book, which many rows share. It takes a tenth of its model's memory."""

    __slots__ = ("identity", "price", "shape", "strike")

    def __init__(self, shape: Shape, strike: Decimal | None = None, price: Decimal | None = None) -> None:
        self.shape = shape
        self.strike = strike
        self.price = price
        self.identity = shape.identity(strike).encode()
        """The same for a position and its restatement, whatever their lot and price."""

    def model(self) -> Series | OrderBook:
        return self.shape.model(self.strike, self.price)

    def checksum(self) -> int:
        """A hash of all its terms."""
        return hash_of(f"{self.identity!r} {self.shape.fingerprint} {self.price}")

    def series(self) -> Series:
        model = self.model()
        assert isinstance(model, Series)
        return model


@dataclass(frozen=True, slots=True)
class Rows:
    """Positions or orders. An order counts as one long contract, and a position has an empty order id."""

    account: Texts
    order_id: Texts
    terms: Objects
    """Each row's `SharedTerms`."""
    long: Numbers
    short: Numbers
    revision: Numbers
    offset: Numbers

    def __len__(self) -> int:
        return len(self.offset)

    def columns(self) -> list[NDArray[Any]]:
        return [getattr(self, name) for name in _COLUMNS]

    def take(self, chosen: NDArray[Any] | slice) -> "Rows":
        return Rows(*(column[chosen] for column in self.columns()))

    def open(self) -> "Rows":
        """Leaves out the rows with no contracts, which remove a position."""
        return self.take((self.long > 0) | (self.short > 0))

    def in_log_order(self) -> "Rows":
        return self.take(self.offset.argsort(kind="stable"))

    def pieces(self, size: int) -> Iterable["Rows"]:
        return (self.take(slice(start, start + size)) for start in range(0, len(self), size))

    def by_day(self) -> dict[date, "Rows"]:
        days = np.array([terms.shape.day.toordinal() for terms in self.terms.tolist()], np.int64)
        return {date.fromordinal(day): self.take(days == day) for day in np.unique(days).tolist()}

    def identities(self) -> Iterator[bytes]:
        return map(attrgetter("identity"), self.terms.tolist())

    @staticmethod
    def of(rows: Sequence[tuple[Any, ...]]) -> "Rows":
        """Makes the columns from each row's values, in the order of the columns."""
        accounts, order_ids, terms, *numbers = zip(*rows, strict=True)
        return Rows(
            np.array(accounts, np.bytes_),
            np.array(order_ids, np.bytes_),
            np.fromiter(terms, object, len(rows)),
            *(np.array(column, np.int64) for column in numbers),
        )

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        by_column = zip(*(part.columns() for part in (NO_ROWS, *parts)), strict=True)
        return Rows(*map(np.concatenate, by_column))


_COLUMNS = [field.name for field in fields(Rows)]
NO_ROWS = Rows(*(np.zeros(0, kind) for kind in ("S1", "S1", object, np.int64, np.int64, np.int64, np.int64)))


def rows_of_positions(positions: Sequence[PositionRow]) -> Rows:
    """A file's positions in columns. Each row's offset is its place among them."""
    if not positions:
        return NO_ROWS
    accounts, quantities, series, _ = zip(*positions, strict=True)
    shapes: dict[tuple[Any, ...], Shape] = {}
    terms: dict[int, SharedTerms] = {}
    for each in {id(each): each for each in series}.values():  # Rows share their series.
        values = {name: value for name, value in each.terms().items() if name not in OWN_FIGURES}
        key = tuple(values.values())
        if key not in shapes:
            shapes[key] = Shape(Series, values)
        terms[id(each)] = SharedTerms(shapes[key], each.strike, each.settlement_price)
    long, short, revision = np.fromiter(chain.from_iterable(quantities), np.int64).reshape(-1, 3).T
    return Rows(
        account=np.array([account.encode() for account in accounts], np.bytes_),
        order_id=np.zeros(len(positions), "S1"),
        terms=np.fromiter((terms[id(each)] for each in series), object, len(positions)),
        long=long,
        short=short,
        revision=revision,
        offset=np.arange(len(positions)),
    )


def rows_of_orders(orders: Sequence[Order]) -> Rows:
    """The same for orders."""
    books: dict[tuple[Any, ...], SharedTerms] = {}
    rows = []
    for place, order in enumerate(orders):
        values = {name: getattr(order, name) for name in OrderBook.model_fields}
        key = tuple(values.values())
        if key not in books:
            books[key] = SharedTerms(Shape(OrderBook, values))
        rows.append((order.account.encode(), order.order_id.encode(), books[key], 1, 0, 0, place))
    return Rows.of(rows) if rows else NO_ROWS
