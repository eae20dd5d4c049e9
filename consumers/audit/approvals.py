"""Checks that each adjustment which moved cash had been approved, exactly as it was."""

from collections import Counter

from ...engine.digests import inputs_digest, terms_digest
from ...engine.doubts import is_off
from ...schemas.decisions import Approval
from ...schemas.event import EventKey
from ...schemas.topics import ADJUSTMENTS, EVENT_LOG
from ..log.decisions import Decisions
from ..log.history import History, Version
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
    last_old_step = note.format_3_step if note and note.format > 3 else progress.step
    unused = Counter(
        record.decision.digest
        for offset, record in decisions.approvals
        if offset >= decisions.generation_offset
        and isinstance(record.decision, Approval)
        and not record.decision.is_renewal
    )
    # A digest comes round again if a change is undone, and each release needs an approval of its own.
    used: set[tuple[int, str]] = set()
    for key, versions in history.in_force.versions.items():
        for version in versions:
            if not last_free_step < version.step <= progress.step or _needs_none(history, key, version, last_old_step):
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


def _needs_none(history: History, key: EventKey, version: Version, last_old_step: int) -> bool:
    """True for an event that was called off before anything moved, and for a version with unchanged terms."""
    adjustment = history.adjustment(version)
    if history.record(version).nothing_had_moved:
        return is_off(adjustment)
    in_force = history.in_force.at(key, version.step - 1)
    if in_force is None:
        return False
    if version.step <= last_old_step:
        return inputs_digest(in_force) == inputs_digest(adjustment)
    return terms_digest(in_force, has_lepos=False) == terms_digest(adjustment, has_lepos=False)
