"""What an audit looks at, and what it finds."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from ...schemas.errors import quoted
from ...schemas.event import event_ids_in

MAX_LISTED = 1000
Kind = Literal["missing", "extra", "duplicate", "wrong", "unreadable"]


@dataclass(frozen=True)
class Scope:
    """The events to audit, by id and by effective date."""

    event_id: str | None = None
    first_day: date = date.min
    last_day: date = date.max

    @property
    def is_everything(self) -> bool:
        """Whether it leaves nothing out."""
        return self == Scope()

    def covers(self, event_ids: str, effective_date: date | None) -> bool:
        """Whether a record with this `event_id` field is in scope. An unknown date is in any range."""
        named = self.event_id is None or self.event_id in event_ids_in(event_ids)
        return named and (effective_date is None or self.first_day <= effective_date <= self.last_day)


@dataclass(frozen=True)
class Difference:
    """One way in which the published records are not what the inputs call for."""

    kind: Kind
    topic: str
    partition: int
    offset: int | None
    """Of the published record; None if it is missing."""
    event_id: str
    account: str
    detail: str

    def __str__(self) -> str:
        place = f"{self.topic}[{self.partition}]"
        if self.offset is not None:
            place += f" offset {self.offset}"
        if self.event_id:
            place += f", event {quoted(self.event_id)}"
        if self.account:
            place += f", account {quoted(self.account)}"
        return f"{self.kind}: {place}: {self.detail}"


@dataclass
class AuditReport:
    """Collects an audit's differences, and counts what it has read."""

    scope: Scope = field(default_factory=Scope)
    inputs_read: int = 0
    outputs_read: int = 0
    not_yet_handled: int = 0
    aged_out_days: set[date] = field(default_factory=set)
    counts: Counter[str] = field(default_factory=Counter)
    differences: list[Difference] = field(default_factory=list)
    """The first `MAX_LISTED`; `counts` has them all."""
    checked_twice: int = 0
    """The inputs that also had a second opinion."""
    _named: set[tuple[object, ...]] = field(default_factory=set)
    """The accounts and the records that have a difference, each with its topic."""

    def add(self, difference: Difference, effective_date: date | None = None, *, unless_known: bool = False) -> None:
        """Counts a difference that is in scope. An unreadable record is in any scope, and counts once.

        Two checks can find one fault, so with `unless_known` the second passes over an account that has a difference
        in the topic.
        """
        account = difference.topic, difference.account
        record = difference.topic, difference.partition, difference.offset
        if unless_known and account in self._named:
            return
        if difference.kind == "unreadable":
            if record in self._named:
                return
        elif not self.scope.covers(difference.event_id, effective_date):
            return
        self.counts[difference.kind] += 1
        self._named |= {account, record}
        if len(self.differences) < MAX_LISTED:
            self.differences.append(difference)
