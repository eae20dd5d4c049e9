"""A source's word that its snapshot is whole."""

from typing import Annotated

from pydantic import Field

from .fields import Day, Market, Model, Name

Total = Annotated[int, Field(ge=0, lt=2**63)]


class ProductTotals(Model):
    """The open positions in one product."""

    product: Name = Field(description="Product code.")
    positions: Total = Field(description="Positions with any contracts.")
    long: Total = Field(description="The sum of their long contracts.")
    short: Total = Field(description="The sum of their short contracts.")


class Manifest(Model):
    """All that one source holds at one venue on one day. A later one for the same three replaces it."""

    source: Name = Field(description="The system or desk that the positions come from.")
    business_date: Day = Field(description="The day.")
    venue: Market = Field(description="The derivatives market.")
    accounts: tuple[Name, ...] = Field(description="Every account in the snapshot. An account belongs to one source.")
    products: tuple[ProductTotals, ...] = Field(description="Every product in it. Both lists are empty if it is.")
    digest: str = Field("", description="Of all its rows, so that a repeat is known for one; empty if there is none.")
    highest_revision: Total = Field(0, description="The highest revision that its rows stated.")
