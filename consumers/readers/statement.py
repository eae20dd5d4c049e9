"""What one event did to one account, as its owner would be told: held before, held now, cash, and why."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from ...engine.arithmetic import rounds_per_position
from ...engine.outcome import Outcome, old_series_in, series_id
from ...engine.schedule import Schedule, outcome_of
from ...engine.working import step_text
from ...schemas.adjustment import Adjustment
from ...schemas.outputs import AdjustedPositionRecord, CancellationRecord, PaymentRecord
from ...schemas.position import Position
from ..log.history import LATEST
from .account_records import AccountRecords


class StatementLine(NamedTuple):
    """One position, and what has been published for it."""

    before: Position | None
    """None if its input has aged out."""
    now: list[AdjustedPositionRecord]
    is_unchanged: bool = False
    """A rule leaves it alone. Otherwise, with nothing `now`, it is still to be adjusted."""
    working: tuple[str, ...] = ()


@dataclass(frozen=True)
class Statement:
    """It rests on what was published, and so shows nothing that awaits approval."""

    adjustment: Adjustment
    is_in_force: bool
    has_a_later_version: bool
    may_have_aged_out: bool
    lines: list[StatementLine]
    payments: list[PaymentRecord]
    """Reversals too, in the order in which they were booked."""
    net_cash: Counter[str]
    cancellations: list[CancellationRecord]

    @property
    def is_rounded_per_position(self) -> bool:
        return rounds_per_position(self.adjustment)


def statement_of(records: AccountRecords) -> Statement:
    """Sets each position beside the results that stand for it."""
    overview = records.account.overview
    history = overview.history
    in_force = history.in_force.version(records.key)
    latest = history.versions[records.key][-1]
    schedule = Schedule({each.key: each for day in records.days for each in history.in_force.on(day, LATEST)}.values())
    by_old_series = _adjusted_by_old_series(records)
    lines = []
    for position in records.standing_positions():
        now = by_old_series.pop(series_id(position.key), [])
        outcome = outcome_of(schedule, position)
        is_unchanged = in_force is not None and (outcome is None or outcome.leaves_it_alone)
        lines.append(StatementLine(position, now, is_unchanged and not now, _working(outcome) if now else ()))
    lines += [StatementLine(None, now) for now in by_old_series.values()]
    cancellations = {found.record.cancellation_id: found.record for found in records.cancellations}
    return Statement(
        adjustment=history.adjustment(in_force or latest),
        is_in_force=in_force is not None,
        has_a_later_version=in_force is not None and in_force != latest,
        may_have_aged_out=overview.may_have_aged_out(records.key),
        lines=lines,
        payments=[found.record for found in records.payments],
        net_cash=records.net_cash(),
        cancellations=[each for each in cancellations.values() if not each.retracted],
    )


def _adjusted_by_old_series(records: AccountRecords) -> dict[str, list[AdjustedPositionRecord]]:
    latest = {found.record.position_id: found.record for found in records.adjusted}
    by_old_series = defaultdict(list)
    for position_id, record in sorted(latest.items()):
        if not record.retracted:
            by_old_series[old_series_in(position_id)].append(record)
    return by_old_series


def _working(outcome: Outcome | None) -> tuple[str, ...]:
    return tuple(step_text(step) for _, step in outcome.working) if outcome else ()
