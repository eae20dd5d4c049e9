"""Facts about the market: closes, open interest, dividends and settlement prices."""

from datetime import date

from pydantic import Field

from .fields import Count, Currency, Day, Isin, Market, Model, Name, NotNegative, Positive, venue_of

Subject = tuple[date, str]
"""A day and what a fact is about: an ISIN, or a venue and product."""


def product_subject(day: date, venue: str, product: str) -> Subject:
    """The subject of facts about one product on one day."""
    return day, f"{venue_of(venue)}:{product}"


class Close(Model):
    """A share's official closing price on one market."""

    date: Day = Field(description="Trading day.")
    isin: Isin = Field(description="The share.")
    market: Market = Field(description="Where it closed.")
    close: Positive = Field(description="Official closing price.")
    currency: Currency = Field(description="Currency of the price; GBX for pence.")
    revision: Count = Field(0, description="A higher revision restates; at an equal one the later record stands.")

    @property
    def subject(self) -> Subject:
        return self.date, self.isin

    @property
    def identity(self) -> tuple[Subject, str]:
        """What a restatement shares with the fact that it replaces: the subject and the market."""
        return self.subject, self.market


class OpenInterest(Model):
    """The whole market's open interest in one product."""

    date: Day = Field(description="Trading day.")
    venue: Market = Field(description="The derivatives market.")
    product: Name = Field(description="Product code.")
    open_interest: Count = Field(description="Open contracts after the close.")
    revision: Count = Field(0, description="A higher revision restates; at an equal one the later record stands.")

    @property
    def subject(self) -> Subject:
        return product_subject(self.date, self.venue, self.product)

    @property
    def identity(self) -> tuple[Subject, str]:
        """As for a close, but with no market."""
        return self.subject, ""


MarketFact = Close | OpenInterest


class MarketData(Model):
    """A record of the prices topic."""

    fact: MarketFact = Field(description="A close, or a product's open interest.")


class Dividend(Model):
    """An ordinary dividend."""

    ex_date: Day
    isin: Isin
    amount: NotNegative
    currency: Currency


class SettlementPrice(Model):
    """A future's daily settlement price."""

    date: Day
    venue: Market
    product: Name
    expiry: Day
    settlement_price: NotNegative
