"""What an audit works from."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from ...schemas.topics import Partition
from ...schemas.wire import Wire
from ..log.decisions import Decisions
from ..log.history import History
from ..log.interface import Log, Meter
from ..log.journal import Journal
from ..log.progress import Progress
from .report import AuditReport


@dataclass(frozen=True)
class Evidence:
    """All that an audit has read of a live system, cut at one moment.

    What the group had committed at `progress` is audited, and all of that lies before `ends`. What lies before `ends`
    had been committed at `later`.
    """

    log: Log
    wire: Wire
    history: History
    decisions: Decisions
    journals: Mapping[Partition, Journal]
    progress: Progress
    ends: dict[Partition, int]
    later: Progress
    days: set[date] | None
    """The snapshots in scope; None for all."""
    event_ids: list[bytes]
    """The events in scope."""
    report: AuditReport
    meter: Meter
    every_record: bool
    """Every account gets a second opinion."""
