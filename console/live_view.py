"""What the pages show, kept up to date from the topics."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from threading import Event, Lock, Thread
from typing import TypeVar

import structlog

from ..consumers.log.controls import Night
from ..consumers.log.interface import Log
from ..consumers.readers.deciding import Decider
from ..consumers.readers.event_status import EventStatus, Status
from ..consumers.readers.nights import NightStatus
from ..consumers.readers.refusals import WITHOUT_AN_EVENT, closures_of_refused, digest_of
from ..consumers.readers.status import Overview
from ..consumers.readers.upcoming import Exposure
from ..producers.balances import Balances
from ..schemas.controls import Run
from ..schemas.decisions import Decided
from ..schemas.errors import ExdateError, Unavailable
from ..schemas.event import EventKey
from ..schemas.position import Position
from ..schemas.wire import Wire
from .arrivals import Arrival, arrivals
from .checklist import Checklist, checklist_of
from .details import AccountDetail, Details, EventDetail
from .slow_answers import SlowAnswers

T = TypeVar("T")
Record = Callable[[Decided, str], None]
"""Writes a decision to the topic, under a person's name."""
REFRESH_SECONDS = 2
STALE_AFTER = timedelta(seconds=20)
_PATIENCE_SECONDS = 30
logger = structlog.get_logger()


@dataclass(frozen=True)
class Tonight:
    """Where everything stood at one moment."""

    status: Status
    arrivals: list[Arrival]
    nights: dict[Night, NightStatus]
    approvers: dict[EventKey, str] | None
    """Who approved each event's latest version; None if the topics need no approval."""
    refused_as_seen: dict[str, str]
    """By code: what the form that acknowledges those refused records sends back."""
    runs: list[Run]
    read_at: datetime

    def checklist(self, event: EventStatus) -> Checklist:
        approver = None if self.approvers is None else self.approvers.get(event.key, "")
        return checklist_of(event, approver, self.nights)


class LiveView:
    """Follows the topics in a thread of its own, and answers the pages' questions.

    One lock guards the log and the overview. `tonight` is replaced whole, and so needs none.
    """

    def __init__(self, log: Log, wire: Wire, overview: Overview, record: Record) -> None:
        self._log = log
        self._wire = wire
        self._overview = overview
        self._record = record
        self._details = Details(log, wire, overview)
        self._answers = SlowAnswers()
        self._lock = Lock()
        self._stop = Event()
        self.fault = ""
        self.tonight = self._read()
        self._thread = Thread(target=self._follow, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stops following the topics."""
        self._stop.set()
        self._answers.close()
        self._thread.join(_PATIENCE_SECONDS)

    @property
    def is_stale(self) -> bool:
        """Whether the last refresh failed, or was too long ago."""
        return bool(self.fault) or datetime.now(UTC) - self.tonight.read_at > STALE_AFTER

    def event_detail(self, key: EventKey, patience: float | None) -> EventDetail:
        """Raises `KeyError` if there is no such event, and `StillWorking` after `patience` seconds."""
        return self._ask(key, lambda: self._details.of_event(self.tonight.status, key), patience)

    def account_detail(self, account: str, key: EventKey | None, patience: float | None) -> AccountDetail:
        """Under one event, or under the latest that has touched the account."""
        return self._ask((account, key), lambda: self._details.of_account(self.tonight.status, account, key), patience)

    def positions_around(self, night: NightStatus, account: str, patience: float | None) -> list[Position]:
        """One account's positions in a night's two books, in the products that have a break."""
        return self._ask((night.night, account), lambda: self._details.of_night(night.check, account), patience)

    def upcoming(self, patience: float | None) -> list[Exposure]:
        """The events to come, with what each would touch."""
        return self._ask("upcoming", lambda: self._details.of_upcoming(self.tonight.status), patience)

    def run_lines(self, run: Run, patience: float | None) -> Balances:
        """The lines of a payment run that has been made."""
        return self._ask(run.number, lambda: self._details.of_run(run), patience)

    def refused_records(self, patience: float | None) -> dict[str, list[str]]:
        """By code: the causes of the latest that are open."""
        return self._ask("refused", lambda: self._details.of_refused(self.tonight.status), patience)

    def decide(self, decision: Callable[[Decider], Decided | None], by: str) -> None:
        """The topics are read before and after, so that the next click finds this one's decision."""
        with self._locked():
            self.tonight = self._read()
            decided = decision(Decider(self._overview, self.tonight.status))
            if decided:
                self._record(decided, by)
                self._refresh()

    def _ask(self, question: Hashable, work: Callable[[], T], patience: float | None) -> T:
        def locked_work() -> T:
            with self._locked():
                if self.fault:  # The overview may then be ahead of the status.
                    self.tonight = self._read()
                return work()

        return self._answers.answer(question, locked_work, patience)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        if not self._lock.acquire(timeout=_PATIENCE_SECONDS):
            raise Unavailable("the console is still busy with another page, or is waiting for Kafka")
        try:
            yield
        finally:
            self._lock.release()

    def _follow(self) -> None:
        while not self._stop.wait(REFRESH_SECONDS):
            with self._lock:
                self._refresh()

    def _refresh(self) -> None:
        try:
            self.tonight = self._read()
            self.fault = ""
        except Exception as fault:  # The pages then say that they are stale, and why.
            self.fault = str(fault) if isinstance(fault, ExdateError) else repr(fault)
            logger.warning("console not refreshed", cause=self.fault)

    def _read(self) -> Tonight:
        now = datetime.now(UTC)
        overview = self._overview
        status = overview.status(now)
        return Tonight(
            status=status,
            arrivals=list(arrivals(overview, status, now.date())),
            nights={each.night: each for each in status.nights},
            approvers=None if overview.decisions.required_after is None else overview.approvers(),
            refused_as_seen={
                code: digest_of(closures_of_refused(overview.decisions, status.refusals, code))
                for code in WITHOUT_AN_EVENT
            },
            runs=list(overview.controls.runs),
            read_at=now,
        )
