"""What exdate publishes.

Each record is a per-account head followed by terms that many accounts share. `HEAD` gives the head's wire order.
"""

from typing import ClassVar, Literal

from pydantic import Field

from .adjustment import Finding
from .deliverable import Underlying
from .fields import Amount, Count, Currency, Day, Kind, Market, Model, Name, Number, Positive
from .position import OrderBook, Series


class AdjustedSeries(Series):
    """A series on its new terms, with the terms that it had."""

    event_id: str = Field(description='The events applied, joined by "+".')
    ratio: Positive | None = Field(description="The ratio applied, if there was exactly one.")
    old_product: Name = Field(description="Product code before.")
    old_strike: Positive | None = Field(description="Strike before.")
    old_version: Count = Field(description="Version before.")
    old_lot_size: Positive = Field(description="Lot size before.")
    old_underlying: Underlying = Field(description="Underlying before.")


class AdjustedPosition(AdjustedSeries):
    """A position on the effective date."""

    account: Name = Field(description="The holder.")
    position_id: str = Field(description="The same for every correction of this position.")
    long: Count = Field(description="Gross long contracts.")
    short: Count = Field(description="Gross short contracts. A closed position has zero long and short.")


class PaymentTerms(Model):
    """What each long contract of one old series receives."""

    event_id: str = Field(description="The event that causes the payment.")
    venue: Market = Field(description="The derivatives market.")
    product: Name = Field(description="The old series' product code.")
    kind: Kind = Field(description="The old series' kind.")
    expiry: Day = Field(description="The old series' expiry.")
    strike: Positive | None = Field(description="The old series' strike.")
    version: Count = Field(description="The old series' version.")
    flex: bool = Field(description="The old series is flexible.")
    lepo: bool = Field(description="The old series is a LEPO.")
    reason: Literal["equalisation", "cash_settlement"] = Field(description="Why cash moves.")
    per_contract: Number = Field(description="What a long contract receives and a short one pays.")
    currency: Currency = Field(description="Currency of the payment; pounds for a series in pence.")
    value_date: Day = Field(description="When cash moves.")


class Payment(PaymentTerms):
    """Cash owed to or by one account."""

    account: Name = Field(description="The holder.")
    payment_id: str = Field(description="The same for a payment, its reversal and its reissue.")
    net_contracts: int = Field(description="Long less short; negated in a reversal.")
    amount: Amount = Field(description="Positive: the account receives. Negated in a reversal.")


class CancellationTerms(OrderBook):
    """Why and when one order book is emptied."""

    event_id: str = Field(description="The day's first event on the product.")
    cancel_after: Day = Field(description="Cancel after this day's close.")
    resubmit_from: Day = Field(description="New orders may be entered from this day.")


class Cancellation(CancellationTerms):
    """One order to cancel."""

    account: Name = Field(description="The order's owner.")
    order_id: Name = Field(description="The order.")
    cancellation_id: str = Field(description="The same for every correction of this cancellation.")


class Trace(Model):
    """Where a published record comes from."""

    source_offset: int = Field(description="Offset of the input record that caused this one; -1 if no single one did.")
    source_partition: int = Field(description="That record's partition.")
    step: int = Field(description="The planning step whose adjustments were applied.")
    retracted: bool = Field(description="This record takes back the standing one with the same id.")


TRACE = tuple(Trace.model_fields)


class AdjustedPositionRecord(AdjustedPosition, Trace):
    """A record of the adjusted-positions topic. The latest one for each position_id stands, unless it is retracted."""

    HEAD: ClassVar[tuple[str, ...]] = (*TRACE, "account", "position_id", "long", "short")


class PaymentRecord(Payment, Trace):
    """A record of the payments topic. A retracted one is a reversal, so the sum of all amounts is the cash owed."""

    HEAD: ClassVar[tuple[str, ...]] = (*TRACE, "entry_id", "account", "payment_id", "net_contracts", "amount")

    entry_id: str = Field(description="Unique in the topic. Book each entry once.")


class CancellationRecord(Cancellation, Trace):
    """A record of the order-cancellations topic. The latest one for each cancellation_id stands, unless retracted."""

    HEAD: ClassVar[tuple[str, ...]] = (*TRACE, "warning", "account", "cancellation_id", "order_id")

    warning: str = Field(description="Empty, but on a retraction: the order may already be gone.")


class ExceptionRecord(Finding, Trace):
    """A record of the exceptions topic. A retracted one clears the exception with the same exception_id."""

    exception_id: str = Field(description="The same when the exception is raised and when it is cleared.")
    source_topic: str = Field(description="The input topic, without its prefix.")
    account: str = Field("", description="The account, if the exception is about one position.")
    original_key: bytes | None = Field(None, description="An invalid record's key, up to 1 KiB.")
    original_value: bytes | None = Field(None, description="An invalid record's bytes, up to 256 KiB.")
    original_size: int | None = Field(None, description="The whole size of those bytes.")
