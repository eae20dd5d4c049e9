"""Checks that each adjustment which moved cash had been approved, exactly as it was."""

from collections import Counter

from ...schemas.decisions import Approval
from ...schemas.topics import ADJUSTMENTS, EVENT_LOG
from ..log.decisions import Decisions
from ..log.history import History
from ..log.progress import Progress
from .report import AuditReport, Difference


def check_approvals(history: History, decisions: Decisions, progress: Progress, report: AuditReport) -> None:
    """Results are checked against released versions alone, so cash under any other is already a difference."""
    if decisions.required_after is None:
        return
    # A step that was being planned while approval was turned on still needed none.
    note, last_free = progress.notes.get(EVENT_LOG), decisions.required_after + 1
    if note and note.approval_after is not None:
        last_free = min(last_free, note.approval_after)
    unused = Counter(
        record.decision.digest
        for offset, record in decisions.approvals
        if offset >= decisions.generation_offset and isinstance(record.decision, Approval)
    )
    # A digest comes round again if a change is undone, and each release needs an approval of its own.
    used: set[tuple[int, str]] = set()
    for key, versions in history.released.versions.items():
        for version in (each for each in versions if last_free < each.step <= progress.step):
            before = version.step - 1
            shown, digest = history.version(key, before), history.digest(history.group(key, before), before)
            if (before, digest) not in used and unused[digest]:
                unused[digest] -= 1
                used.add((before, digest))
            if not shown or shown.digest != version.digest or (before, digest) not in used:
                detail = "the adjustment was released with no approval of that version"
                difference = Difference("extra", ADJUSTMENTS, 0, version.offset, key.event_id, "", detail)
                report.add(difference, history.adjustment(version).effective_date)
