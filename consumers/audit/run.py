"""The whole audit."""

from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic, sleep

from ...schemas.errors import ExdateError, Unavailable, quoted
from ...schemas.topics import INPUTS, MODELS, ORDERS, POSITIONS
from ...schemas.wire import Wire
from ..accounts import Accounts
from ..export import Meter
from ..history import ADJUSTMENT_LOG, History
from ..log import PATIENCE_SECONDS, Log, Partition
from ..parts import PartsCache
from ..progress import Progress
from ..sifter import Sifter
from .partition import Evidence, PartitionAudit
from .plans import PlanAudit
from .report import AuditReport, Scope
from .spool import Spool


def audit(log: Log, wire: Wire, scope: Scope, meter: Meter = lambda *_: None) -> AuditReport:
    progress = Progress.read(log)
    layout, report = progress.layout, AuditReport(scope, not_yet_handled=sum(progress.lag().values()))
    ends = log.ends(partition for topic in MODELS if topic not in INPUTS for partition in layout.of(topic))
    _await_transactions(log, ends)
    later, history = Progress.read(log), History(log, wire)
    for _ in history.catch_up(ends[ADJUSTMENT_LOG]):
        pass
    if history.step < progress.step:
        raise ExdateError(f"the planner has committed step {progress.step}, but the adjustments end at {history.step}")
    chosen = [
        (key[1], version)
        for key, versions in history.versions.items()
        for version in versions
        if scope.is_everything or scope.covers(key[1], history.adjustment(version).effective_date)
    ]
    PlanAudit(log, wire, history, progress, report).run(later)
    if scope.event_id and not chosen and not report.counts:
        raise ExdateError(f"no event {quoted(scope.event_id)} has been planned in that range of dates")
    days = None if scope.is_everything else {day for _, version in chosen for day in version.days}
    names = sorted({event_id.encode() for event_id, _ in chosen})
    evidence = Evidence(log, wire, history, PartsCache(history), progress, ends, later, days, names, report, meter)
    for topic in (POSITIONS, ORDERS):
        sifter = Sifter(topic, Accounts(layout), history)
        for source in layout.of(topic):
            partition_audit = PartitionAudit(evidence, source, sifter)
            with TemporaryDirectory(prefix="exdate-audit-") as folder:
                partition_audit.run(Spool(Path(folder), len(partition_audit.span)))
    return report


def _await_transactions(log: Log, ends: dict[Partition, int]) -> None:
    deadline = monotonic() + PATIENCE_SECONDS
    while still_open := [partition for partition, end in log.stable_ends(ends).items() if end < ends[partition]]:
        if monotonic() > deadline:
            raise Unavailable(f"a transaction on {still_open[0]} has been open for {PATIENCE_SECONDS} s")
        sleep(0.05)
