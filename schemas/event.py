"""One revision of an exchange's notice."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from .actions import Action
from .fields import (
    Count,
    Day,
    EventId,
    Isin,
    LotTreatment,
    Market,
    Model,
    Name,
    Number,
    Positive,
    ProductKind,
    Prose,
    venue_of,
)

MAX_PRODUCTS = 200
EventKey = tuple[str, str]
"""Venue and event id."""


class FeeWaiver(Model):
    """The days on which closing trades are free."""

    first_day: Day = Field(description="First free day.")
    last_day: Day = Field(description="Last free day.")


class ProductIsins(Model):
    """A product's own ISIN, before and after."""

    old: Isin = Field(description="Until the last cum day.")
    new: Isin = Field(description="From the effective date.")


class Event(Model):
    """A corporate action as one venue announces it. Its highest revision stands."""

    event_id: EventId = Field(description="The notice's number. With the venue, it identifies the event.")
    revision: Count = Field(1, description="A higher revision replaces a lower one, in any order of arrival.")
    venue: Market = Field(description="The derivatives market.")
    isin: Isin = Field(description="The share, before the event.")
    effective_date: Day | None = Field(description="First day on the new terms; null while to be announced.")
    price_market: Market | None = Field(None, description="The market whose close is the cum price.")
    products: dict[Name, ProductKind] = Field(
        min_length=1, max_length=MAX_PRODUCTS, description="Each affected product code, with its kind."
    )
    action: Action = Field(description="What the company does.")
    company: Prose | None = Field(None, description="The company's name, for people.")
    conditions: Prose | None = Field(None, description="What the event is subject to, for people.")
    package_name: Prose | None = Field(None, description="The venue's name for a spin-off's package.")
    index_isin: Isin | None = Field(None, description="The index that tracks the package.")
    fee_waiver: FeeWaiver | None = Field(None, description="When closing trades are free.")
    product_isins: dict[Name, ProductIsins] = Field({}, description="Product code to its old and new product ISIN.")
    withdrawn: bool = Field(False, description="The event is off.")
    supersedes: tuple[EventId, ...] = Field((), max_length=100, description="Earlier notices that no longer apply.")
    sequence: Count | None = Field(None, description="Order among the events on one venue, share and date.")
    last_cum_date: Day | None = Field(None, description="Overrides the calendar.")
    new_isin: Isin | None = Field(None, description="The share's ISIN from the effective date.")
    ratio: Number | None = Field(None, description="The exchange's published ratio. It overrides the computed one.")
    fx_rate: Positive | None = Field(None, description="Units of the close's currency per unit of the action's.")
    delisted: tuple[Name, ...] = Field((), max_length=MAX_PRODUCTS, description="Products delisted, not adjusted.")
    rename: dict[Name, Name] = Field({}, description="Old product code to adjusted code.")
    o_class: dict[Name, Name] = Field({}, description="Old product code to O-class code.")
    lot_treatment: LotTreatment | None = Field(None, description="How the new lot is held; if null, the rulebook's.")

    @property
    def key(self) -> EventKey:
        return venue_of(self.venue), self.event_id

    @field_validator("products", "product_isins", "rename", "o_class")
    @classmethod
    def _in_code_order(cls, mapping: dict[str, object]) -> dict[str, object]:
        """Equal events must encode alike, whatever order their products were written in."""
        return dict(sorted(mapping.items()))

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.event_id in self.supersedes:
            raise ValueError("an event cannot supersede itself; raise its revision instead")
        if self.last_cum_date and self.effective_date and self.last_cum_date >= self.effective_date:
            raise ValueError("last_cum_date must be before effective_date")
        for field in ("product_isins", "rename", "o_class"):
            if strays := sorted(set(getattr(self, field)) - set(self.products)):
                raise ValueError(f"{field} names {strays[0]}, which is not in products")
        return self
