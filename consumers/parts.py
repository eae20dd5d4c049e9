"""What the engine makes of one series, encoded once and ready to be put behind each account's head."""

from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import NamedTuple

from ..engine.census import Landing, landings
from ..engine.outcome import Outcome, digest, new_contracts, owed, record_id
from ..engine.schedule import Schedule, cancellation_of, outcome_of
from ..schemas.adjustment import Finding
from ..schemas.fields import MAX_COUNT
from ..schemas.heads import write_tail
from ..schemas.memo import Memo
from ..schemas.position import OrderBook, Series
from ..schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, PAYMENTS
from .history import History
from .rows import Counts, Terms

MAX_PARTS, MAX_DAYS = 150_000, 64
_SPARE_PARTS = 5000
"""How much is kept besides the two sets of results that a correction compares."""


class Part(NamedTuple):
    """One output record, less its account and its figures."""

    id_end: bytes
    tail: bytes
    multiple: int = 1
    units: int = 0
    """A payment's amount for each contract."""


@dataclass(frozen=True, slots=True, eq=False)
class Parts:
    positions: tuple[Part, ...] = ()
    payments: tuple[Part, ...] = ()
    cancellations: tuple[Part, ...] = ()
    findings: tuple[tuple[str, Finding], ...] = ()
    waits: tuple[Finding, ...] = ()
    landings: tuple[Landing, ...] = ()
    most_contracts: int = MAX_COUNT


NOTHING = Parts()


def _parts_of(outcome: Outcome, identity: str) -> Parts:
    return Parts(
        positions=tuple(
            Part(record_id("", leg.id_suffix).encode(), write_tail(ADJUSTED_POSITIONS, leg.series), leg.multiple)
            for leg in outcome.legs
        ),
        payments=tuple(
            Part(record_id("", due.id_suffix).encode(), write_tail(PAYMENTS, due.terms), due.multiple, due.units)
            for due in outcome.dues
        ),
        findings=tuple((digest(identity, finding.event_id, finding.code), finding) for finding in outcome.findings),
        waits=outcome.waits,
        landings=landings(outcome),
        most_contracts=outcome.most_contracts,
    )


def _parts_under(schedule: Schedule, terms: Terms) -> Parts:
    model = terms.model()
    if isinstance(model, OrderBook):
        cancellation = cancellation_of(schedule, model)
        if cancellation is None:
            return NOTHING
        return Parts(cancellations=(Part(terms.identity.encode(), write_tail(CANCELLATIONS, cancellation)),))
    outcome = outcome_of(schedule, model)
    return _parts_of(outcome, terms.identity) if outcome else NOTHING


class DayParts(Memo[Terms, Parts]):
    """The engine's results for one day's series under one set of adjustments."""

    def __init__(self, schedule: Schedule) -> None:
        # Not a method: a cycle would keep each past day alive until the collector's rare full pass.
        super().__init__(partial(_parts_under, schedule), MAX_PARTS)
        self._schedule = schedule

    def sized_for(self, terms: Terms, counts: Counts) -> Parts:
        """The parts for one position, which may be empty or too large."""
        parts = self[terms]
        if counts.largest <= parts.most_contracts:
            return parts if counts.largest else NOTHING
        series = terms.model()
        outcome = outcome_of(self._schedule, series) if isinstance(series, Series) else None
        assert outcome is not None
        return _parts_of(outcome.sized_for(counts.long, counts.short), terms.identity)


class PartsCache:
    def __init__(self, history: History) -> None:
        self._history = history
        self._days: dict[tuple[date, int], DayParts] = {}

    def on(self, day: date, step: int) -> DayParts:
        """The same object for all the steps in which a day's adjustments did not change."""
        key = day, self._history.last_change(day, step)
        found = self._days.pop(key, None)
        if found is None:
            found = DayParts(Schedule(self._history.on(day, step)))
        while len(self._days) > MAX_DAYS or (len(self._days) > 1 and sum(map(len, self._days.values())) > _SPARE_PARTS):
            del self._days[next(iter(self._days))]
        self._days[key] = found
        return found


def difference(old: Parts, old_counts: Counts, new: Parts, new_counts: Counts) -> tuple[Parts, Parts]:
    """What to retract and what to publish. A payment that changes is reversed; anything else is replaced."""

    def shown(part: Part, counts: Counts) -> object:
        if part.units:
            return part.id_end, part.tail, owed(part.units, part.multiple, counts.long, counts.short)
        return part.id_end, part.tail, new_contracts(part.multiple, counts.long, counts.short)

    def changed(these: tuple[Part, ...], counts: Counts, those: tuple[Part, ...], others: Counts) -> tuple[Part, ...]:
        same = [shown(part, others) for part in those]
        return tuple(part for part in these if shown(part, counts) not in same)

    def gone(these: tuple[Part, ...], those: tuple[Part, ...]) -> tuple[Part, ...]:
        return tuple(part for part in these if all(part.id_end != other.id_end for other in those))

    retract = Parts(
        gone(old.positions, new.positions),
        changed(old.payments, old_counts, new.payments, new_counts),
        gone(old.cancellations, new.cancellations),
        tuple(pair for pair in old.findings if pair[0] not in dict(new.findings)),
    )
    publish = Parts(
        changed(new.positions, new_counts, old.positions, old_counts),
        changed(new.payments, new_counts, old.payments, old_counts),
        changed(new.cancellations, new_counts, old.cancellations, old_counts),
        tuple(pair for pair in new.findings if pair not in old.findings),
    )
    return retract, publish
