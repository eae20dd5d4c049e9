"""Runs `verify` on the latest nights, and again whenever a book or an event of theirs changes."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from datetime import date, timedelta
from typing import NamedTuple

from ..consumers.log.history import LATEST
from ..consumers.log.interface import Log
from ..consumers.readers.mornings import adjustments_to_check, compare_books, next_days
from ..consumers.readers.status import Overview
from ..consumers.service.standing_input import StandingInput
from ..engine.morning.verdict import Verdict
from ..schemas.adjustment import Adjustment
from ..schemas.errors import ExdateError, Unavailable
from ..schemas.wire import Wire

OpenLog = Callable[[], AbstractContextManager[Log]]
MOST_NIGHTS = 3
_LONGEST_GAP = timedelta(10)
"""A book that comes later than this is not the next morning's."""


class MorningCheck(NamedTuple):
    """What the next books say of one day."""

    day: date
    next_days: Mapping[str, date]
    """By venue."""
    verdict: Verdict | None = None
    """None while it is being worked out, or if it cannot be."""
    fault: str = ""


class _Run(NamedTuple):
    state: object
    future: Future[Verdict]


class MorningChecks:
    """Works in a thread and on a log of its own, since two whole books take long to read."""

    def __init__(self, open_log: OpenLog, wire: Wire) -> None:
        self._open_log = open_log
        self._wire = wire
        self._worker = ThreadPoolExecutor(1)
        self._runs: dict[date, _Run] = {}

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    def current(self, overview: Overview) -> list[MorningCheck]:
        """The latest nights first. It starts the checks that are out of date, and waits for none."""
        checks = []
        earlier_runs = self._runs
        self._runs = {}
        for day, following in _latest_nights(overview).items():
            state = _state_of(overview, day, following)
            run = earlier_runs.pop(day, None)
            if run is None or (run.state != state and _has_ended(run.future)) or _met_an_outage(run.future):
                adjustments = adjustments_to_check(overview.history, day, following)
                run = _Run(state, self._worker.submit(self._verdict, adjustments, day, following))
            self._runs[day] = run
            check = MorningCheck(day, following)
            checks.append(_with_result(check, run.future) if run.state == state and run.future.done() else check)
        return checks

    def _verdict(self, adjustments: list[Adjustment], day: date, following: Mapping[str, date]) -> Verdict:
        with self._open_log() as log:
            standing = StandingInput(log, self._wire, waits_for_writers=False)
            return compare_books(standing, adjustments, day, following).verdict


def _latest_nights(overview: Overview) -> dict[date, dict[str, date]]:
    nights: dict[date, dict[str, date]] = {}
    for day in sorted(overview.days, reverse=True)[: 20 * MOST_NIGHTS]:
        later_days = next_days(overview, day)
        following = {venue: later for venue, later in later_days.items() if later and later - day <= _LONGEST_GAP}
        if following and len(nights) < MOST_NIGHTS:
            nights[day] = following
    return nights


def _state_of(overview: Overview, day: date, following: Mapping[str, date]) -> object:
    days = sorted({day, *following.values()})
    nights = (day + timedelta(number) for number in range((days[-1] - day).days))
    changes = [overview.history.last_change(night, LATEST) for night in nights]
    return following, [overview.days[each].ends for each in days], changes


def _has_ended(future: Future[Verdict]) -> bool:
    """One that has not begun is called off."""
    return future.cancel() or future.done()


def _met_an_outage(future: Future[Verdict]) -> bool:
    return future.done() and isinstance(future.exception(), Unavailable)


def _with_result(check: MorningCheck, future: Future[Verdict]) -> MorningCheck:
    fault = future.exception()
    if fault is None:
        return check._replace(verdict=future.result())
    return check._replace(fault=str(fault) if isinstance(fault, ExdateError) else repr(fault))
