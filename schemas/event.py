"""One revision of an exchange's notice."""

from collections.abc import Iterable
from decimal import Decimal
from functools import cached_property
from typing import Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from .actions import Action
from .deliverable import PerContract
from .fields import (
    Count,
    Day,
    EventId,
    Isin,
    Kind,
    LotTreatment,
    Market,
    Model,
    Name,
    NotNegative,
    Number,
    Positive,
    ProductKind,
    Prose,
    venue_of,
)

MAX_PRODUCTS = 200
MAX_PUBLISHED = 10_000
FIGURES = ("new_strike", "new_lot_size", "new_settlement_price", "per_contract")

FOR_PEOPLE = {"company", "conditions", "package_name", "index_isin", "fee_waiver", "accepted_lines", "listed"}
"""An event's fields that change no position, payment or order."""


class EventKey(NamedTuple):
    """What identifies an event. Records store it as `venue:event id`."""

    venue: str
    event_id: str

    @staticmethod
    def parse(stored: str) -> "EventKey":
        venue, _, event_id = stored.partition(":")
        return EventKey(venue, event_id)

    def __str__(self) -> str:
        return f"{self.venue}:{self.event_id}"


def join_event_ids(event_ids: Iterable[str]) -> str:
    """The `event_id` field of a result that several events have made."""
    return "+".join(event_ids)


def event_ids_in(joined: str) -> list[str]:
    """The events that a result's `event_id` field names, in the order in which they were applied."""
    return joined.split("+")


class FeeWaiver(Model):
    """The days on which closing trades are free."""

    first_day: Day = Field(description="First free day.")
    last_day: Day = Field(description="Last free day.")


class ProductIsins(Model):
    """A product's own ISIN, before and after."""

    old: Isin = Field(description="Until the last cum day.")
    new: Isin = Field(description="From the effective date.")


class Listed(Model):
    """How an exchange's list of corporate actions last stated an event."""

    event_id: EventId = Field(description="The id that its rows give. It differs from the event's once the date moves.")
    purpose: Prose = Field(description="The rows' words.")


class PublishedRow(Model):
    """The exchange's own figures for the old series that it matches. A null matches any."""

    product: Name = Field(description="Product code.")
    kind: Kind | None = Field(None, description="Kind of contract.")
    expiry: Day | None = Field(None, description="Expiry date.")
    strike: Positive | None = Field(None, description="Old strike.")
    version: Count | None = Field(None, description="Old version.")
    lot_size: Positive | None = Field(None, description="Old lot size.")
    lepo: bool = Field(False, description="It matches LEPOs, and no others.")
    flex: bool = Field(False, description="It matches flexible contracts, and no others.")
    new_strike: Positive | None = Field(None, description="Booked in place of ours.")
    new_lot_size: Positive | None = Field(None, description="Booked in place of ours.")
    new_settlement_price: NotNegative | None = Field(None, description="Booked in place of ours.")
    per_contract: Number | None = Field(None, description="What a long contract receives.")
    new_deliverable: PerContract | None = Field(None, description="What one contract delivers: ISIN:103+USD:7.31.")

    @model_validator(mode="after")
    def _gives_a_figure(self) -> Self:
        if self.new_deliverable is None and all(getattr(self, name) is None for name in FIGURES):
            raise ValueError(f"a published row needs one of {', '.join(FIGURES)}, new_deliverable")
        return self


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
    published: tuple[PublishedRow, ...] = Field((), max_length=MAX_PUBLISHED, description="The exchange's figures.")
    accepted_lines: tuple[Prose, ...] = Field(
        (), max_length=100, description="Lines of the notice that the reader could not account for, and a person did."
    )
    fractions: Literal["keep", "drop", "up"] = Field(
        "keep", description="What becomes of a fraction in a new deliverable."
    )
    new_expiry: Day | None = Field(None, description="Later expiries are brought forward to this day.")
    strike_tick: Positive | None = Field(None, description="Overrides the rulebook's.")
    price_tick: Positive | None = Field(None, description="Overrides the rulebook's.")
    listed: Listed | None = Field(
        None, description="If it came from a list: a list that says the same changes nothing."
    )

    @cached_property
    def _rows_by_product_and_strike(self) -> dict[tuple[str, Decimal | None], list[PublishedRow]]:
        found: dict[tuple[str, Decimal | None], list[PublishedRow]] = {}
        for row in self.published:
            found.setdefault((row.product, row.strike), []).append(row)
        return found

    def published_for(self, product: str, strike: Decimal | None) -> list[PublishedRow]:
        """The published rows of a product that name this strike, or none."""
        rows: list[PublishedRow] = []
        for named_strike in {strike, None}:
            rows += self._rows_by_product_and_strike.get((product, named_strike), ())
        return rows

    @property
    def states_a_deliverable(self) -> bool:
        return any(row.new_deliverable for row in self.published)

    @property
    def key(self) -> EventKey:
        return EventKey(venue_of(self.venue), self.event_id)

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
        if strays := sorted({row.product for row in self.published} - set(self.products)):
            raise ValueError(f"published names {strays[0]}, which is not in products")
        if self.new_expiry and self.effective_date and self.new_expiry < self.effective_date:
            raise ValueError("new_expiry must not be before effective_date")
        return self
