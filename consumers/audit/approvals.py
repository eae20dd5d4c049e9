"""Checks that each adjustment which moved cash had been approved, exactly as it was."""

from collections import Counter

from ...schemas.decisions import Approval
from ...schemas.topics import ADJUSTMENTS, EVENT_LOG
from ..log.decisions import Decisions
from ..log.history import History
from ..log.progress import Progress
from .report import AuditReport, Difference


def check_approvals(history: History, decisions: Decisions, progress: Progress, report: AuditReport) -> None:
    """Reports each version that was released without an approval of its own.

    Results are checked against released versions alone, so cash under any other is already a difference.
    """
    if decisions.required_after is None:
        return
    # A step that was being planned while approval was turned on still needed none.
    last_free_step = decisions.required_after + 1
    note = progress.notes.get(EVENT_LOG)
    if note and note.approval_after is not None:
        last_free_step = min(last_free_step, note.approval_after)
    unused = Counter(
        record.decision.digest
        for offset, record in decisions.approvals
        if offset >= decisions.generation_offset and isinstance(record.decision, Approval)
    )
    # A digest comes round again if a change is undone, and each release needs an approval of its own.
    used: set[tuple[int, str]] = set()
    for key, versions in history.released.versions.items():
        for version in versions:
            if not last_free_step < version.step <= progress.step:
                continue
            step_before = version.step - 1
            shown = history.version(key, step_before)
            digest = history.digest(history.group(key, step_before), step_before)
            release = step_before, digest
            if release not in used and unused[digest]:
                unused[digest] -= 1
                used.add(release)
            is_as_shown = shown is not None and shown.digest == version.digest
            if not is_as_shown or release not in used:
                detail = "the adjustment was released with no approval of that version"
                difference = Difference("extra", ADJUSTMENTS, 0, version.offset, key.event_id, "", detail)
                report.add(difference, history.adjustment(version).effective_date)
