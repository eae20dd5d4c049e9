"""Runs the whole audit: the adjustments, their approvals, and then each partition's results."""

from pathlib import Path
from tempfile import TemporaryDirectory

from ...schemas.errors import ExdateError, quoted
from ...schemas.topics import ADJUSTMENT_LOG, INPUTS, MODELS, ORDERS, POSITIONS
from ...schemas.wire import Wire
from ..log.decisions import Decisions
from ..log.history import History, Version
from ..log.interface import PATIENCE_SECONDS, Log, Meter, await_stable, finish
from ..log.progress import Progress
from ..service.journals import read_journals
from ..service.schedules import Schedules
from ..service.selector import Selector
from .approvals import check_approvals
from .evidence import Evidence
from .partition import PartitionAudit
from .plans import PlanAudit
from .report import AuditReport, Scope
from .runs import check_runs
from .sample import Sample
from .spool import Spool


def audit(
    log: Log, wire: Wire, scope: Scope, meter: Meter = lambda *_: None, *, every_record: bool = False
) -> AuditReport:
    """Works out again what should have been published for the events in scope, and reports every difference."""
    progress = Progress.read(log)
    partitioning = progress.partitioning
    report = AuditReport(scope, not_yet_handled=sum(progress.lag().values()))
    published_topics = [topic for topic in MODELS if topic not in INPUTS]
    ends = log.ends(partition for topic in published_topics for partition in partitioning.of(topic))
    await_stable(log, ends, PATIENCE_SECONDS)
    history = History(log, wire)
    decisions = Decisions(log, wire).load()
    finish(history.catch_up(ends[ADJUSTMENT_LOG]))
    journals = read_journals(log, wire, history, partitioning, progress.committed())
    later = Progress.read(log)
    if history.step < progress.step:
        raise ExdateError(f"the planner has committed step {progress.step}, but the adjustments end at {history.step}")
    chosen = _versions_in_scope(history, scope)
    PlanAudit(log, wire, history, progress, report).run(later)
    check_approvals(history, decisions, progress, report)
    check_runs(log, wire, progress, report)
    if scope.event_id and not chosen and not report.counts:
        raise ExdateError(f"no event {quoted(scope.event_id)} has been planned in that range of dates")
    days = None if scope.is_everything else {day for _, version in chosen for day in version.days}
    evidence = Evidence(
        log=log,
        wire=wire,
        history=history,
        decisions=decisions,
        journals=journals,
        progress=progress,
        ends=ends,
        later=later,
        days=days,
        event_ids=sorted({event_id.encode() for event_id, _ in chosen}),
        report=report,
        meter=meter,
        every_record=every_record,
    )
    for topic in (POSITIONS, ORDERS):
        selector = Selector(topic, wire, partitioning, history)
        schedules = Schedules(history.timeline_of(topic))
        # Another sample each night, and the same one if the same log is audited twice.
        sample = Sample(selector, sum(ends.values()), every_record)
        for source in partitioning.of(topic):
            partition_audit = PartitionAudit(evidence, source, selector, schedules, sample)
            with TemporaryDirectory(prefix="exdate-audit-") as folder:
                partition_audit.run(Spool(Path(folder), len(partition_audit.span)))
    return report


def _versions_in_scope(history: History, scope: Scope) -> list[tuple[str, Version]]:
    """Each version that the scope covers, with its event's id."""
    chosen = []
    for key, versions in history.versions.items():
        for version in versions:
            # An audit of everything need not decode the version.
            if scope.is_everything or scope.covers(key.event_id, history.adjustment(version).effective_date):
                chosen.append((key.event_id, version))
    return chosen
