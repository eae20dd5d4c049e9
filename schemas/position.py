"""What accounts hold: positions and open orders."""

from datetime import date
from decimal import Decimal
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from .deliverable import Underlying
from .fields import (
    Count,
    Currency,
    Day,
    Kind,
    Market,
    Model,
    Name,
    NotNegative,
    Number,
    Places,
    Positive,
    as_text,
    venue_of,
)


class SeriesKey(NamedTuple):
    """What identifies a series on one day and, with an account, a position. A future's strike is 0."""

    business_date: date
    venue: str
    product: str
    kind: str
    expiry: date
    strike: Decimal
    version: int
    flex: bool
    lepo: bool

    def __str__(self) -> str:
        strike = f" {as_text(self.strike)}" if self.strike else ""
        flex = " flex" if self.flex else ""
        lepo = " LEPO" if self.lepo else ""
        return f"{self.product} {self.kind} {as_text(self.expiry)}{strike} v{self.version}{flex}{lepo}"


class Listing(Model):
    """What all of a product's series share on one day. No rule ties these fields to a series' others."""

    business_date: Day = Field(description="The day that the terms and the price are for.")
    venue: Market = Field(description="The derivatives market.")
    product: Name = Field(description="Product code.")
    underlying: Underlying = Field(description="An ISIN, or a package such as ISIN:1+ISIN:0.5.")
    currency: Currency = Field(description="Currency of the strike and the price; GBX for pence.")


class Series(Listing):
    """A contract's terms and price on one day. Many positions share one series."""

    kind: Kind = Field(description="Kind of contract.")
    expiry: Day = Field(description="Expiry date.")
    version: Count = Field(0, description="Series version.")
    flex: bool = Field(False, description="A flexible contract.")
    lepo: bool = Field(False, description="A low exercise price option.")
    strike: Positive | None = Field(None, description="Strike; null for a future.")
    lot_size: Positive = Field(description="Units of the underlying per contract.")
    settlement_price: NotNegative | None = Field(None, description="The series' own settlement price.")
    strike_decimals: Places | None = Field(None, description="The listing's strike decimals, if not the rulebook's.")
    price_decimals: Places | None = Field(None, description="The listing's price decimals, if not the rulebook's.")

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.is_option and self.strike is None:
            raise ValueError(f"a {self.kind} needs a strike")
        if not self.is_option and (self.strike is not None or self.lepo):
            raise ValueError(f"a {self.kind} has no strike and is no LEPO")
        return self

    @property
    def is_option(self) -> bool:
        return self.kind in ("call", "put")

    @property
    def key(self) -> SeriesKey:
        venue = venue_of(self.venue)
        strike = self.strike or Decimal(0)
        return SeriesKey(
            self.business_date, venue, self.product, self.kind, self.expiry, strike, self.version, self.flex, self.lepo
        )

    def terms(self) -> dict[str, Any]:
        """The fields of `Series` alone, whatever a subclass adds."""
        values = self.__dict__
        return values.copy() if type(self) is Series else {name: values[name] for name in SERIES_FIELDS}


SERIES_FIELDS = tuple(Series.model_fields)


class Position(Series):
    """One account's holding in one series after the close. Its Kafka key is the account."""

    HEAD: ClassVar[tuple[str, ...]] = ("account", "long", "short", "revision")

    account: Name = Field(description="The holder.")
    long: Count = Field(description="Gross long contracts.")
    short: Count = Field(description="Gross short contracts. Zero long and short removes the position.")
    revision: Count = Field(0, description="A higher revision restates; at an equal one the later record stands.")


class Quantities(NamedTuple):
    """The part of a position that is the account's own."""

    long: int
    short: int
    revision: int


class PositionRow(NamedTuple):
    """A position as a file gives it. Rows share their series and quantities, which are validated once."""

    account: str
    quantities: Quantities
    series: Series
    line: int


class OrderBook(Model):
    """One product's order book on one day."""

    business_date: Day = Field(description="The day after whose close the order is open.")
    venue: Market = Field(description="The derivatives market.")
    product: Name = Field(description="Product code.")


class Order(OrderBook):
    """An open order. Its Kafka key is the account."""

    HEAD: ClassVar[tuple[str, ...]] = ("account", "order_id", "side", "quantity", "price")

    account: Name = Field(description="The order's owner.")
    order_id: Name = Field(description="Identifies the order within its day, account and product.")
    side: Literal["buy", "sell"] | None = Field(None, description="Side, for information.")
    quantity: Count | None = Field(None, description="Open contracts, for information.")
    price: Number | None = Field(None, description="Limit price, for information.")
