"""What the company does. A field is null while it is still to be announced."""

from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .fields import Count, Currency, Day, Isin, Kind, Model, Name, NotNegative, Positive

MAX_FAIR_VALUES = 10_000


class Split(Model):
    """`old` shares become more, `new`, shares."""

    type: Literal["split"] = Field("split", description="Names the action.")
    old: Positive | None = Field(description="Shares before.")
    new: Positive | None = Field(description="Shares after.")


class ReverseSplit(Model):
    """`old` shares become fewer, `new`, shares."""

    type: Literal["reverse_split"] = Field("reverse_split", description="Names the action.")
    old: Positive | None = Field(description="Shares before.")
    new: Positive | None = Field(description="Shares after.")


class BonusIssue(Model):
    """Holders get `new` free shares for every `held`."""

    type: Literal["bonus_issue"] = Field("bonus_issue", description="Names the action.")
    new: Positive | None = Field(description="Free shares given.")
    held: Positive | None = Field(description="Shares that earn them.")


class RightsIssue(Model):
    """Holders may buy `new` shares for every `held`."""

    type: Literal["rights_issue"] = Field("rights_issue", description="Names the action.")
    new: Positive | None = Field(description="Shares offered.")
    held: Positive | None = Field(description="Shares that earn the offer.")
    subscription_price: NotNegative | None = Field(description="Price of one new share.")
    currency: Currency | None = Field(description="Currency of the amounts.")
    dividend_disadvantage: NotNegative | None = Field(None, description="Dividend that a new share will miss.")


class SpecialDividend(Model):
    """A dividend outside the company's usual policy."""

    type: Literal["special_dividend"] = Field("special_dividend", description="Names the action.")
    amount: Positive | None = Field(description="Special dividend per share.")
    currency: Currency | None = Field(description="Currency of the amounts.")
    ordinary_dividend: NotNegative | None = Field(None, description="Ordinary dividend that goes ex on the same day.")
    method: Literal["strike", "deliverable"] | None = Field(None, description="If null, the rulebook's.")
    threshold: Positive | None = Field(None, description="It adjusts only if it is this fraction of the cum price.")


class CapitalReturn(Model):
    """Cash paid out of capital, perhaps with a consolidation of `old` shares into `new`."""

    type: Literal["capital_return"] = Field("capital_return", description="Names the action.")
    amount: Positive | None = Field(description="Cash per share.")
    currency: Currency | None = Field(description="Currency of the amount.")
    old: Positive | None = Field(None, description="Shares before the consolidation.")
    new: Positive | None = Field(None, description="Shares after it.")
    per: Literal["old_share", "new_share"] = Field("old_share", description="The share that the amount is quoted on.")
    ordinary_dividend: NotNegative | None = Field(None, description="Ordinary dividend that goes ex on the same day.")

    @model_validator(mode="after")
    def _has_both_sides(self) -> Self:
        if (self.old is None) != (self.new is None):
            raise ValueError("a consolidation needs both old and new")
        return self


class SpinOff(Model):
    """Holders get `new` shares of another company for every `held`."""

    type: Literal["spin_off"] = Field("spin_off", description="Names the action.")
    isin: Isin | None = Field(description="The spun-off share.")
    new: Positive | None = Field(description="Spun-off shares given.")
    held: Positive | None = Field(description="Shares that earn them.")
    method: Literal["package", "ratio"] | None = Field(
        None, description="If null: ratio where a value or a ratio is given, else package."
    )
    value: Positive | None = Field(None, description="Value spun off per share held, for the ratio method.")
    currency: Currency | None = Field(None, description="Currency of the value; if null, that of the close.")


class Takeover(Model):
    """Holders get `new` shares of the bidder for every `held`, and perhaps cash."""

    type: Literal["takeover"] = Field("takeover", description="Names the action.")
    bidder_isin: Isin | None = Field(None, description="The bidder's share.")
    new: Positive | None = Field(None, description="Bidder's shares given.")
    held: Positive | None = Field(None, description="Shares that earn them; 1 if null.")
    cash: NotNegative | None = Field(None, description="Cash per share held.")
    currency: Currency | None = Field(None, description="Currency of the cash; if null, that of the bidder's close.")


class FairValue(Model):
    """The value at which the exchange closes one series."""

    product: Name = Field(description="Product code.")
    kind: Kind = Field(description="Kind of contract.")
    expiry: Day = Field(description="Expiry date.")
    strike: Positive | None = Field(None, description="Strike; null for a future.")
    version: Count = Field(0, description="Series version.")
    value: NotNegative = Field(description="Value per share, in the series' currency.")


class CashSettlement(Model):
    """The contracts are closed and paid out."""

    type: Literal["cash_settlement"] = Field("cash_settlement", description="Names the action.")
    fair_values: tuple[FairValue, ...] | None = Field(
        None, max_length=MAX_FAIR_VALUES, description="The exchange's value for each series."
    )
    share_price: NotNegative | None = Field(
        None, description="Share price in the series' currency, for series that close at intrinsic value."
    )

    @cached_property
    def _values(self) -> dict[tuple[object, ...], Decimal]:
        return {(v.product, v.kind, v.expiry, v.strike, v.version): v.value for v in self.fair_values or ()}

    def value_of(self, product: str, kind: str, expiry: date, strike: Decimal | None, version: int) -> Decimal | None:
        """The exchange's fair value for one series, if it has given one."""
        return self._values.get((product, kind, expiry, strike, version))


class IsinChange(Model):
    """Only the ISIN changes; the event's `new_isin` gives it."""

    type: Literal["isin_change"] = Field("isin_change", description="Names the action.")


class OtherAction(Model):
    """Any other action; the event's `ratio` gives its effect."""

    type: Literal["other"] = Field("other", description="Names the action.")


class CashMerger(Model):
    """The share is replaced by cash, and the contracts stay open."""

    type: Literal["cash_merger"] = Field("cash_merger", description="Names the action.")
    amount: Positive | None = Field(description="Cash per share.")
    currency: Currency | None = Field(description="Currency of the amount.")


class CashInLieu(Model):
    """The fraction of the share in each contract's deliverable becomes cash."""

    type: Literal["cash_in_lieu"] = Field("cash_in_lieu", description="Names the action.")
    price: NotNegative | None = Field(description="Price of a whole share.")
    currency: Currency | None = Field(description="Currency of the price.")


class Removal(Model):
    """The security leaves the deliverable unpaid, as rights do when they expire."""

    type: Literal["removal"] = Field("removal", description="Names the action.")


class SymbolChange(Model):
    """Only the product codes change; the event's `rename` gives them."""

    type: Literal["symbol_change"] = Field("symbol_change", description="Names the action.")


Action = Annotated[
    Split
    | ReverseSplit
    | BonusIssue
    | RightsIssue
    | SpecialDividend
    | CapitalReturn
    | SpinOff
    | Takeover
    | CashSettlement
    | IsinChange
    | OtherAction
    | CashMerger
    | CashInLieu
    | Removal
    | SymbolChange,
    Field(discriminator="type"),
]
