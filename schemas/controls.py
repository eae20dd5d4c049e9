"""The members' record of what became of each approval, and of each night's check. It is kept for ever."""

from typing import Literal

from pydantic import Field

from .fields import Day, Model
from .journal import NetCash

NightState = Literal["waiting", "confirmed", "break", "unchecked"]
LapseCause = Literal["event_changed", "lines_changed", "booking_changed", "aged_out", "other_run"]


class EventCash(Model):
    """One event's part in a list of postings."""

    venue: str = Field(description="The event's venue.")
    event_id: str = Field(description="The event.")
    cash: tuple[NetCash, ...] = Field(description="By currency and value date.")


class Run(Model):
    """Where a payment run's lines are, and what they add up to. The lines alone say what has been posted."""

    type: Literal["run"] = Field("run", description="Names the record.")
    number: int = Field(description="Runs count from 1. The opening balance has 0.")
    lines: int = Field(description="How many lines it has.")
    first_offset: int = Field(description="No line of it lies before this offset.")
    approved_by: str = Field(description="Who signed it.")
    approved_at: str = Field(description="When, in ISO 8601.")
    events: tuple[EventCash, ...] = Field(description="Its totals.")


class Lapse(Model):
    """An approval that no longer held when the planner came to it. It will never make a run."""

    type: Literal["lapse"] = Field("lapse", description="Names the record.")
    venue: str = Field(description="The event's venue.")
    event_id: str = Field(description="The event that the approval names.")
    approved_by: str = Field(description="Who gave the approval.")
    approved_at: str = Field(description="When, in ISO 8601.")
    cause: LapseCause = Field(description="What had changed.")
    last_run: int = Field(description="The last run of any event, at the time.")


class NightBreak(Model):
    """One product on which the next book contradicts us."""

    code: str = Field(description="The kind of break.")
    product: str = Field(description="Product code.")
    event_id: str = Field(description="The events that adjusted the product, if any did.")
    message: str = Field(description="What differs, and what to do.")
    accounts: tuple[str, ...] = Field(description="The first few that show it.")
    account_count: int = Field(description="How many show it.")
    digest: str = Field(description="Changes with the evidence, so that a sign-off covers no other.")


class NightCheck(Model):
    """One venue's book of one day, beside its next. The latest record for a venue and day replaces the others."""

    type: Literal["night"] = Field("night", description="Names the record.")
    venue: str = Field(description="The derivatives market.")
    business_date: Day = Field(description="The first book's day.")
    state: NightState = Field(description="The result.")
    next_date: Day | None = Field(None, description="The day of the next book, whole or in part, if one has come.")
    has_gap: bool = Field(False, description="A trading day between the two has no whole book.")
    missing_sources: tuple[str, ...] = Field((), description="The sources that the next book lacks, or has in part.")
    breaks: tuple[NightBreak, ...] = Field((), description="By product.")
    judged: int = Field(0, description="The products that could be judged.")
    not_judged: int = Field(0, description="The products that could not.")
    confirmed_events: tuple[str, ...] = Field((), description="The events whose new terms the next book has.")
    books: str = Field("", description="A digest of where the books lay. The night is checked again if it changes.")
    events: str = Field("", description="The same for the events between the books.")


class Control(Model):
    """A record of the controls topic."""

    entry: Run | Lapse | NightCheck = Field(discriminator="type", description="What is recorded.")
