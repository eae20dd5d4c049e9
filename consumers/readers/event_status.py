"""What `Overview` finds: where one event stands, and where they all do."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime

from ...engine.totals import by_currency
from ...schemas.adjustment import Adjustment, Finding
from ...schemas.decisions import Decision
from ...schemas.event import EventKey
from ...schemas.journal import Cash, EventTotals
from ...schemas.topics import Partition
from ..log.progress import Progress
from ..log.wait_kinds import BEHIND
from .nights import NightStatus
from .refusals import OpenRefusals
from .summaries import VersionSummary
from .wait import Wait


@dataclass(frozen=True, slots=True)
class EventStatus:
    """Where one event stands."""

    latest: VersionSummary
    in_force: VersionSummary | None
    acting: VersionSummary
    """The latest version, unless that is frozen."""
    adjustment: Callable[[], Adjustment]
    """Decodes the latest version."""
    digest: str
    """What an approver signs: its group's versions, positions, last run and bookings by hand."""
    totals: EventTotals
    due_from: datetime | None
    waits: tuple[Wait, ...]
    warnings: tuple[Wait, ...]
    closed: tuple[tuple[Wait, Decision], ...]
    """What it would wait for, had nobody acknowledged it."""
    acknowledged: tuple[str, ...]
    """Who has ever acknowledged what, in words."""
    days: tuple[date, ...]
    """Those that any version has touched."""
    other_venue_differs: Finding | None
    is_due: bool = False

    @property
    def key(self) -> EventKey:
        return self.latest.key

    @property
    def waits_for(self) -> list[str]:
        return [wait.text for wait in self.waits]

    @property
    def is_overdue(self) -> bool:
        return self.is_due and bool(self.waits)

    @property
    def awaits_approval(self) -> bool:
        return any(wait.is_approval for wait in self.waits)

    @property
    def cash(self) -> tuple[Cash, ...]:
        """What it owes, netted for each account."""
        return by_currency(self.totals.owed)

    @property
    def is_behind(self) -> bool:
        """True if the group has some of its input in hand."""
        return any(wait.code == BEHIND for wait in self.waits)

    @property
    def state(self) -> str:
        if self.waits:
            return "due" if self.is_due else "upcoming"
        return self.latest.status if self.latest.is_off else "applied"

    def open_exceptions(self) -> dict[tuple[str, str], tuple[int, str]]:
        """By severity and code: how many there are, and the message of one."""
        found = {("held", wait.code): (1, wait.detail) for wait in self.waits if wait.detail}
        findings = filter(None, (*self.latest.findings, self.other_venue_differs))
        found |= {(each.severity, each.code): (1, each.message) for each in findings}
        found |= {(each.severity, each.code): (each.count or 1, each.message) for each in self.totals.exceptions}
        closed = {wait.code for wait, _ in self.closed} - {wait.code for wait in (*self.waits, *self.warnings)}
        return {(severity, code): each for (severity, code), each in found.items() if code not in closed}


@dataclass(frozen=True)
class Status:
    """Where everything stands at one moment."""

    events: list[EventStatus]
    nights: list[NightStatus]
    """Oldest first."""
    progress: Progress
    open_exceptions: Counter[tuple[str, str]]
    """By severity and code."""
    refusals: list[OpenRefusals]
    hanging: Mapping[Partition, int]
    problems: list[str]
    """Why the events may not tell the whole story."""

    @property
    def needs_attention(self) -> bool:
        return bool(self.problems) or any(event.is_overdue for event in self.events) or bool(self.red_nights)

    @property
    def red_nights(self) -> list[NightStatus]:
        return [each for each in self.nights if each.is_red]

    def event(self, key: EventKey) -> EventStatus:
        """Raises `KeyError`."""
        return {each.key: each for each in self.events}[key]
