"""The few facts that must outlive retention. The service writes them in the same transaction as its work."""

from typing import Literal

from pydantic import Field

from .fields import Day, Model
from .manifest import ProductTotals

ANY_LISTING = "*"
NO_SOURCE = ""
MAX_NAMED_ACCOUNTS = 10


class Cash(Model):
    """The payments that stand, in one currency."""

    currency: str = Field(description="Currency of the payments.")
    to_accounts: str = Field(description="Their sum where the account receives, as a decimal of any size.")
    from_accounts: str = Field(description="Their sum where it pays.")


class NetCash(Model):
    """Cash in one currency on one value date, netted for each account first."""

    currency: str = Field(description="Currency of the cash.")
    value_date: Day | None = Field(description="When it moves; null for totals that an earlier release left unnetted.")
    to_accounts: str = Field(description="The sum over the accounts that receive, as a decimal of any size.")
    from_accounts: str = Field(description="The sum over those that pay.")
    checksum: int = Field(description="Changes with any account's amount. Checksums add up as the amounts do.")


class OpenException(Model):
    """The exceptions of one code that stand on one event."""

    severity: Literal["held", "warning"] = Field(description="As on the exceptions.")
    code: str = Field(description="The kind of cause.")
    count: int = Field(description="The positions or series; 0 if it is about the event as a whole.")
    checksum: int = Field(description="Changes with the positions, so that an acknowledgement covers no others.")
    message: str = Field(description="The cause and the remedy of one of them.")


class Hold(Model):
    """The positions that an event touches, and that are held for one cause."""

    code: str = Field(description="The kind of cause; empty if a whole event is held.")
    caused_by: str = Field(description="The event that holds them, which may be another on the same day.")
    count: int = Field(description="The positions.")
    checksum: int = Field(description="Changes with any of their terms.")
    accounts: tuple[str, ...] = Field(description="The first few, where the cause lies in the positions themselves.")
    message: str = Field(description="The cause and the remedy of one of them.")


class ProductChecksum(Model):
    """The open positions in a product that an event could touch."""

    venue: str = Field(description="The derivatives market.")
    product: str = Field(description="Product code.")
    positions: int = Field(description="How many there are.")
    checksum: int = Field(description="Changes with any of their terms. An approver signs for it.")


class EventTotals(Model):
    """What one event has done to the day's records."""

    venue: str = Field(description="The event's venue.")
    event_id: str = Field(description="The event.")
    positions: int = Field(0, description="Adjusted positions that stand.")
    cancelled_orders: int = Field(0, description="Cancellations that stand.")
    waiting_checksum: int = Field(0, description="Changes with the positions that are held with the whole event.")
    cash: tuple[Cash, ...] = Field((), description="By currency.")
    exceptions: tuple[OpenException, ...] = Field((), description="By code.")
    holds: tuple[Hold, ...] = Field((), description="Every position that it touches and has not adjusted, by cause.")
    owed: tuple[NetCash, ...] = Field((), description="The same payments as in cash, netted for each account.")


class SnapshotTotals(Model):
    """One source's latest manifest beside what stands, for the products that an event could touch."""

    source: str = Field(description="The source; empty for the accounts that are in no manifest.")
    venue: str = Field(description="The derivatives market.")
    stated: tuple[ProductTotals, ...] = Field((), description="By the manifest, for all partitions together.")
    standing: tuple[ProductTotals, ...] = Field((), description="In this partition, for the source's accounts.")
    accounts: dict[str, tuple[str, ...]] = Field({}, description="With no source: the first few, by product.")


class Uncorrected(Model):
    """An event whose results here cannot be brought up to date."""

    venue: str = Field(description="The event's venue.")
    event_id: str = Field(description="The event.")
    state: str = Field(description="Changes with the cause, so that an acknowledgement covers no later one.")
    message: str = Field(description="The cause and the remedy.")


class DayState(Model):
    """One business date in one partition."""

    type: Literal["day"] = Field("day", description="Names the record.")
    business_date: Day = Field(description="The day.")
    first_offset: int = Field(0, description="Where its records start.")
    end_offset: int = Field(0, description="Where they end.")
    venues: tuple[str, ...] = Field((), description="The venues that it has records of.")
    step: int = Field(0, description="The planning step that its totals are for.")
    has_results: bool = Field(False, description="Something may have been published for it.")
    closed: bool = Field(False, description="It has results and records have aged out, so it takes no more input.")
    aged_venues: tuple[str, ...] = Field((), description="The venues whose records have aged out; * for any.")
    applied: dict[str, str] = Field({}, description="What each event did when they did, as a digest by venue:event id.")
    refused: dict[str, int] = Field({}, description="Records refused since it was closed, by venue.")
    invalid: dict[str, tuple[int, ...]] = Field(
        {}, description="The last invalid records' offsets, by venue:product; * for any."
    )
    uncorrected: tuple[Uncorrected, ...] = Field((), description="The events that this holds.")
    events: tuple[EventTotals, ...] = Field((), description="Totals by event.")
    manifests: tuple[int, ...] = Field((), description="The offsets of its manifests in the snapshots topic.")
    snapshots: tuple[SnapshotTotals, ...] = Field((), description="Totals by source and venue.")
    products: tuple[ProductChecksum, ...] = Field((), description="By venue and product.")
    ever_adjusted: tuple[str, ...] = Field((), description="The events that have adjusted any, as venue:event id.")
    shares_adjusted: dict[str, tuple[str, ...]] = Field({}, description="The ISINs that each has done so on.")
    with_lepos: tuple[str, ...] = Field((), description="The products in which a LEPO is open, as venue:product.")


class Refused(Model):
    """The records that were refused with one code."""

    type: Literal["refused"] = Field("refused", description="Names the record.")
    code: str = Field(description="invalid_record or beyond_retention.")
    count: int = Field(0, description="How many there have ever been.")
    last_offset: int = Field(-1, description="The latest one's offset; -1 if all are from before a replay.")


class Reached(Model):
    """How far the planner has read. Should the offsets be lost, it tells whether input aged out unread."""

    type: Literal["reached"] = Field("reached", description="Names the record.")
    offset: int = Field(description="The next one to read.")


class JournalEntry(Model):
    """A record of the journal topic. The latest one for each key stands."""

    source_topic: str = Field(description="The input topic, without its prefix.")
    source_partition: int = Field(description="Its partition.")
    state: DayState | Refused | Reached = Field(discriminator="type", description="What is known.")
