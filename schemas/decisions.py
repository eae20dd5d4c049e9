"""What people have decided. These are inputs, and are kept for ever."""

from typing import Annotated, Literal

from pydantic import Field

from .fields import Day, EventId, Market, Model, Name, Prose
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


class Acknowledgement(Model):
    """Someone has dealt with these outside exdate."""

    type: Literal["acknowledgement"] = Field("acknowledgement", description="Names the decision.")
    closures: tuple[Closure, ...] = Field(description="What is closed.")
    reason: Prose = Field(description="Why.")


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


class Approval(Model):
    """Releases an event, and those that depend on it, if they still have this digest when the planner comes to it."""

    type: Literal["approval"] = Field("approval", description="Names the decision.")
    venue: Market = Field(description="The event's venue.")
    event_id: EventId = Field(description="The event.")
    digest: Name = Field(description="The digest of the versions that the approver was shown.")
    shown: tuple[ApprovedCash, ...] = Field((), description="For each event that is approved together.")
    is_renewal: bool = Field(False, description="The versions were in force already, and only their cash is approved.")


class ApprovalRequired(Model):
    """From now on, no position or payment goes out without an approval."""

    type: Literal["approval_required"] = Field("approval_required", description="Names the decision.")
    step: int = Field(description="The planning step that stood, and that counts as approved.")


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
    Acknowledgement | ExpectedSources | Approval | ApprovalRequired | CarriedAdjustment | Generation,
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
