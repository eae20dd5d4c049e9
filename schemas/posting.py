"""One line of a payment run: what a ledger books."""

from typing import ClassVar

from pydantic import Field

from .fields import Amount, Currency, Day, EventId, Market, Model, Name

OPENING_BALANCE_RUN = 0


class Posting(Model):
    """A line of a payment run. Book a run once all its lines have come, and book each run and line once."""

    HEAD: ClassVar[tuple[str, ...]] = ("line", "account", "amount")

    run: int = Field(ge=0, description="Runs count from 1, with no gap. The opening balance has 0.")
    line: int = Field(ge=1, description="Lines count from 1 in each run.")
    lines: int = Field(ge=1, description="How many lines the run has.")
    event_id: EventId = Field(description="The event that causes the cash.")
    venue: Market = Field(description="The event's venue.")
    account: Name = Field(description="The account to book to.")
    currency: Currency = Field(description="Currency of the amount.")
    amount: Amount = Field(description="Positive: the account receives. It is never zero.")
    value_date: Day = Field(description="When cash moves.")
    approved_by: Name = Field(description="Who signed the run.")
    approved_at: Name = Field(description="When, in ISO 8601.")
