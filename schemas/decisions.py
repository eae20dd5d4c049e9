"""What people have decided. These are inputs, and are kept for ever."""

from typing import Annotated, Literal

from pydantic import Field

from .controls import Run
from .fields import Amount, Currency, Day, EventId, Market, Model, Name, Prose, plain
from .journal import Cash


class Closure(Model):
    """One cause that is closed, as it stood at the time."""

    subject: str = Field(description="An event as venue:event id, or an input partition and its generation.")
    code: str = Field(description="The exception's code.")
    state: str = Field("", description="For an event: the cause's state. It opens again if that changes.")
    offset: int = Field(-1, description="For refused records: the last one that is closed.")
    count: int = Field(0, description="How many had been refused up to there; 0 if only that one is closed.")
    text: str = Field("", description="What was closed, for people.")
    undoes: tuple[str, ...] = Field((), description="The states of earlier closures whose booking by hand is undone.")
    digest: str = Field("", description="The digest by which the advice named the cause.")
    terms: str = Field("", description="A digest of the event's terms. The event is due again if they change.")
    positions: str = Field("", description="The same for its positions.")
    has_amounts: bool = Field(False, description="All that was booked by hand for this cause has been stated.")
    source: str = Field("", description="The source whose snapshot the cause is about.")
    is_warning: bool = Field(False, description="The cause held nothing.")


class Booking(Model):
    """All that was booked by hand for one event, account and currency. It replaces any earlier figure."""

    subject: str = Field(description="The event, as venue:event id.")
    account: Name = Field(description="The account.")
    currency: Currency = Field(description="Currency of the amounts.")
    value_date: Day = Field(description="The event's effective date, when the figure was stated.")
    amount: Amount = Field(description="Positive: the account received.")
    for_the_rest: Amount | None = Field(description="The part of it whose cause lasts; null until a person says.")
    causes: tuple[str, ...] = Field(description="The waits that it was booked for, besides the account's own holds.")
    other_causes: tuple[str, ...] = Field(description="The other such waits at the time, which it was not for.")
    is_held: bool = Field(description="The account had a held position.")
    account_state: str = Field(description="A digest of its causes, the account's holds, and what it was owed.")
    event_state: str = Field(description="A digest of the same for the event. While that lasts, so does the rest.")
    total_before: Amount | None = Field(None, description="The total that its author found on record, if any.")
    restates: str = Field(
        "", description="If nobody gave new figures: those that it repeats. It is void if they changed."
    )

    @property
    def figures(self) -> str:
        return f"{plain(self.amount)} {self.for_the_rest if self.for_the_rest is None else plain(self.for_the_rest)}"


class Acknowledgement(Model):
    """Someone has dealt with these outside exdate."""

    type: Literal["acknowledgement"] = Field("acknowledgement", description="Names the decision.")
    closures: tuple[Closure, ...] = Field(description="What is closed.")
    reason: Prose = Field(description="Why.")
    bookings: tuple[Booking, ...] = Field((), description="What was booked by hand.")


class ExpectedSources(Model):
    """A venue's events wait for a snapshot from each of these sources."""

    type: Literal["expected_sources"] = Field("expected_sources", description="Names the decision.")
    venue: Market = Field(description="The derivatives market.")
    from_date: Day = Field(description="The first last cum day that it holds for. It replaces what was said of those.")
    sources: tuple[Name, ...] = Field(description="The sources' names.")


class ApprovedCash(Model):
    """The cash that an approver was shown for one event."""

    event_id: EventId = Field(description="The event.")
    effect: str = Field(description="A digest of what the version that was shown does.")
    cash: tuple[Cash, ...] | None = Field(description="By currency; null if no position had come.")
    terms: str = Field("", description="A digest of its terms. If this is given, the cash is that of the run.")
    positions: str = Field("", description="A digest of its positions.")


class Deduction(Model):
    """Cash that was booked by hand for a cause that has gone."""

    event_id: EventId = Field(description="The event.")
    account: Name = Field(description="The account.")
    currency: Currency = Field(description="Currency of the amount.")
    value_date: Day = Field(description="The booking's value date.")
    amount: Amount = Field(description="What the account received.")


class ClosedCash(Model):
    """An event's cash of one value date, whose positions have aged out."""

    event_id: EventId = Field(description="The event.")
    value_date: Day = Field(description="The value date.")


class RunBasis(Model):
    """What a run's lines are worked out from, besides the topics."""

    days: tuple[Day, ...] = Field(description="The books that say what is owed.")
    closed: tuple[ClosedCash, ...] = Field(description="What gets no more lines.")
    deductions: tuple[Deduction, ...] = Field(description="What is subtracted.")
    left_out: tuple[Name, ...] = Field(description="The accounts that get no line, as their booking is in doubt.")


class SignedRun(Model):
    """The payment run that an approver was shown. It is made only if all of this still holds."""

    digest: str = Field(description="Of its lines.")
    lines: int = Field(description="How many it has.")
    last_run: int = Field(description="The last run of these events; 0 if they have had none.")
    bookings: str = Field(description="A digest of what had been booked by hand for them.")
    basis: RunBasis = Field(description="How the lines come about.")


class Approval(Model):
    """Releases an event, and those that depend on it, if they still have this digest when the planner comes to it."""

    type: Literal["approval"] = Field("approval", description="Names the decision.")
    venue: Market = Field(description="The event's venue.")
    event_id: EventId = Field(description="The event.")
    digest: Name = Field(description="The digest of the versions that the approver was shown.")
    shown: tuple[ApprovedCash, ...] = Field((), description="For each event that is approved together.")
    is_renewal: bool = Field(False, description="The versions were in force already, and only their cash is approved.")
    run: SignedRun | None = Field(None, description="The payment run that it signs; null if there was no line.")
    event_digest: str = Field("", description="The digest that the approver gave, which covers the positions too.")


class Opening(Model):
    """What was on the payments topic when payment runs began. No run repeats it."""

    balance: Run = Field(description="Where its lines are in the opening-balance topic, and their totals.")
    closed_days: tuple[Day, ...] = Field(description="The days that had aged out, and so count as settled.")


class ApprovalRequired(Model):
    """From now on, no position or payment goes out without an approval."""

    type: Literal["approval_required"] = Field("approval_required", description="Names the decision.")
    step: int = Field(description="The planning step that stood, and that counts as approved.")
    opening: Opening | None = Field(None, description="Null from a release that had no payment runs.")


class ChecksBegin(Model):
    """An upgrade has brought in the check of each night. Older nights are not checked."""

    type: Literal["checks_begin"] = Field("checks_begin", description="Names the decision.")
    first_days: dict[str, Day] = Field(description="Each venue's first night to check.")


class CarriedAdjustment(Model):
    """An adjustment that stood when the topics were replayed. A newer rulebook must not plan it anew."""

    type: Literal["carried_adjustment"] = Field("carried_adjustment", description="Names the decision.")
    record: bytes = Field(description="A record of the adjustments topic, in single-object framing.")


class Loss(Model):
    """Input that aged out before it was read."""

    name: str = Field(description="The input partition and its generation.")
    last_day: Day = Field(description="When it was found. It may have corrected any day up to this one.")


class Generation(Model):
    """These topics are a replay of others. It is written before the replay copies anything, and again after."""

    type: Literal["generation"] = Field("generation", description="Names the decision.")
    name: str = Field(description="Starts each entry id, so that none repeats an earlier generation's.")
    replayed_from: str = Field(description="The prefix of the topics before.")
    is_complete: bool = Field(description="Members wait until it is.")
    losses: tuple[Loss, ...] = Field((), description="Of this and all earlier replays.")


Decided = Annotated[
    Acknowledgement | ExpectedSources | Approval | ApprovalRequired | CarriedAdjustment | Generation | ChecksBegin,
    Field(discriminator="type"),
]


class Decision(Model):
    """A record of the decisions topic."""

    by: Name = Field(description="The name that was declared. The topic's ACL is the control.")
    at: Name = Field(description="When, by the writer's clock, in ISO 8601.")
    decision: Decided = Field(description="What was decided.")

    def __str__(self) -> str:
        if isinstance(self.decision, Acknowledgement):
            return f"acknowledged by {self.by} at {self.at}: {self.decision.reason}"
        return f"{'approved' if isinstance(self.decision, Approval) else 'decided'} by {self.by} at {self.at}"
