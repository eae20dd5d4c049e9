"""The plan for one event: the equivalent of the exchange's final notice."""

from typing import Literal

from pydantic import Field

from .event import Event, EventKey, FeeWaiver
from .fields import Count, Currency, Day, EventId, Isin, Market, Model, Name, NotNegative, Positive, Prose, venue_of
from .market import Close, MarketFact, OpenInterest
from .rules import Rules

CURRENT_ARITHMETIC = 5
"""The version that new adjustments are planned under."""
AdjustmentStatus = Literal[
    "final", "no_adjustment", "awaiting_terms", "awaiting_price", "held", "withdrawn", "superseded"
]
Method = Literal["ratio", "package", "cash_settlement", "isin_change", "deliverable", "strike", "symbol_change"]
InstructionKind = Literal[
    "delete_orders",
    "delist",
    "no_new_maturities",
    "list_standard_series",
    "list_standard_contract",
    "change_product_isin",
]


class Finding(Model):
    """Something held or warned of. The exceptions topic and exceptions.csv carry these."""

    severity: Literal["held", "warning"] = Field(description="What is held produces no position and no payment.")
    code: str = Field(description="The kind of cause.")
    venue: str = Field("", description="The event's venue, if there is an event.")
    event_id: str = Field("", description="The event, if there is one.")
    message: str = Field(description="The cause and the remedy.")


class Instruction(Model):
    """Something to do to a whole product."""

    product: Name = Field(description="Product code.")
    instruction: InstructionKind = Field(description="What to do.")
    details: str = Field(description="The same for people, with its dates and codes.")


class Adjustment(Model):
    """One event's standing result, with the inputs and the rules that it rests on."""

    event_id: EventId = Field(description="The event.")
    revision: Count = Field(description="Its standing revision.")
    venue: Market = Field(description="The derivatives market.")
    isin: Isin = Field(description="The share, before the event.")
    effective_date: Day | None = Field(description="First day on the new terms.")
    last_cum_date: Day | None = Field(None, description="The day whose snapshot is adjusted.")
    status: AdjustmentStatus = Field(description="Only a final adjustment changes positions.")
    method: Method | None = Field(None, description="How positions change.")
    cum_price: NotNegative | None = Field(None, description="The close, times the ratios of earlier events that day.")
    cum_currency: Currency | None = Field(None, description="Currency of the cum price.")
    ratio: Positive | None = Field(None, description="The rounded ratio that is applied.")
    formula: str = Field("", description="The ratio's formula with its numbers, for people.")
    waits_for: str = Field("", description="What is still needed, for people.")
    package: str | None = Field(None, description="What one old share becomes under the package method.")
    package_name: Prose | None = Field(None, description="The venue's name for the package.")
    index_isin: Isin | None = Field(None, description="The index that tracks the package.")
    fee_waiver: FeeWaiver | None = Field(None, description="When closing trades are free.")
    instructions: tuple[Instruction, ...] = Field((), description="What to do to whole products.")
    findings: tuple[Finding, ...] = Field((), description="What is held or warned of for the event as a whole.")
    event: Event = Field(description="Input: the standing text.")
    rival_texts: tuple[Event, ...] = Field((), description="Input: other texts at the same revision.")
    rival_cum_dates: tuple[Day, ...] = Field((), description="Their last cum days, on which positions are held too.")
    price_dates: tuple[Day, ...] = Field((), description="The days whose closes can matter.")
    closes: tuple[Close, ...] = Field((), description="Input: the standing closes of those days.")
    open_interest: tuple[OpenInterest, ...] = Field((), description="Input: open interest on the last cum day.")
    rules: Rules | None = Field(None, description="Input: the venue's rules; null for an unknown venue or date.")
    arithmetic: int = Field(1, description="The version of the engine's arithmetic that applies this record.")
    exact_ratio: str | None = Field(None, description="The unrounded ratio, as n/d, where the rules work from it.")

    @property
    def key(self) -> EventKey:
        return EventKey(venue_of(self.venue), self.event_id)

    @property
    def texts(self) -> tuple[Event, ...]:
        """The standing text, then any others at the same revision."""
        return self.event, *self.rival_texts

    @property
    def facts(self) -> tuple[MarketFact, ...]:
        return *self.closes, *self.open_interest

    @property
    def cancels_orders(self) -> bool:
        """A dividend that may be too small to adjust for leaves the orders alone until it is known not to be."""
        if getattr(self.event.action, "threshold", None):
            return self.status == "final"
        return self.status in ("final", "no_adjustment", "awaiting_price")

    @property
    def idle_products(self) -> frozenset[str]:
        """The products that the market holds nothing in."""
        return frozenset(fact.product for fact in self.open_interest if not fact.open_interest)


class AdjustmentRecord(Model):
    """A record of the adjustments topic. The latest one for each venue and event id stands."""

    step: int = Field(ge=1, description="Planning steps count from 1. Outputs cite the step they were made under.")
    last_in_step: bool = Field(description="A step counts only once its last record is read.")
    adjustment: Adjustment = Field(description="The event's new standing result.")
    awaits_approval: bool = Field(False, description="Only order cancellations follow from it, until it comes again.")
    nothing_had_moved: bool = Field(
        False, description="It calls off an approved version that had moved nothing, and so ends that one at once."
    )
