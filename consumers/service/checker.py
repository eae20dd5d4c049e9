"""Keeps each night's record up to date. It runs beside the planner, once the payments are out."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime
from time import monotonic

import structlog

from ...engine.rulebook import Rulebook
from ...schemas.topics import CONTROL_LOG, JOURNAL, POSITIONS, Partition
from ..log.controls import Controls, Night, outbox_of
from ..log.cursor import Context, Cursor
from ..log.days import DayTotals, day_totals
from ..log.interface import Committed
from ..log.journal import JournalReader
from ..log.progress import Progress, digest_of_books
from .night_check import NightChecks
from .nights import Books, Calendars
from .standing_input import StandingInput

PATIENCE_SECONDS = 300
"""If positions keep coming for this long, the nights are checked all the same."""
_PIECES_PER_TURN = 20
_NIGHTS_PER_COMMIT = 200
logger = structlog.get_logger()


class Checker:
    """Works a little in each round, and starts again when new positions come, so that no payment waits for it."""

    def __init__(self, context: Context, cursor: Cursor, controls: Controls, rulebook: Rulebook) -> None:
        self._context = context
        self._cursor = cursor
        self._controls = controls
        self._calendars = Calendars(rulebook)
        self._journal = JournalReader(context.log)
        self._days: dict[date, DayTotals] = defaultdict(DayTotals)
        self._work: Iterator[None] | None = None
        self._books_in_hand = ""
        self._hour_checked: datetime | None = None
        """A day may have begun, or records have aged out, with no new input to show it."""
        self._behind_since: float | None = None

    def work(self, ends: Mapping[Partition, int], own_places: dict[Partition, Committed]) -> Iterator[None]:
        """One turn. `own_places` are the offsets that this member has committed, which it need not ask Kafka for."""
        context = self._context
        books = digest_of_books(self._cursor.note.step, ends)
        now = datetime.now(UTC)
        if books != self._books_in_hand and not self._has_waited_too_long:
            self._work = None
        if self._work is None:
            if (books, _hour(now)) == (self._cursor.note.checked, self._hour_checked):
                return
            self._behind_since = self._behind_since or monotonic()
            progress = Progress.read(context.log, lambda some: context.log.last_committed(some) | own_places)
            is_paid = progress.has_handled_the_books and progress.books == books
            if not (is_paid or self._has_waited_too_long):
                return
            self._books_in_hand = books
            self._work = self._check(books if is_paid else "", now)
        for number, _ in enumerate(self._work, 1):
            yield
            if number == _PIECES_PER_TURN:
                return
        self._work = None

    @property
    def _has_waited_too_long(self) -> bool:
        return self._behind_since is not None and monotonic() - self._behind_since > PATIENCE_SECONDS

    def _check(self, books_digest: str, now: datetime) -> Iterator[None]:
        context = self._context
        cursor = self._cursor
        yield from self._catch_up()
        starts = context.log.starts(context.partitioning.of(POSITIONS))
        books = Books(self._days, starts, context.decisions, self._calendars, now)
        partitioner = context.partitioning.partitioner
        standing = StandingInput(
            context.log, context.wire, partitioner, self._journal.journals, waits_for_writers=False
        )
        recorded = self._controls.nights
        checks = NightChecks(standing, context.history, books, recorded)
        first_nights = context.decisions.first_nights or {}
        nights = (
            night for night in {*books.nights(), *recorded} if night.day >= first_nights.get(night.venue, date.min)
        )
        due = sorted(night for night in nights if not checks.is_up_to_date(night))
        if any(map(books.following, due)):
            logger.info("checking", nights=len(due))
        for results in checks.results(due):
            new = [
                check for check, _ in results or () if check != recorded.get(Night(check.business_date, check.venue))
            ]
            for start in range(0, len(new), _NIGHTS_PER_COMMIT):
                cursor.commit([outbox_of(*new[start : start + _NIGHTS_PER_COMMIT])], cursor.offset, cursor.note)
            for check in (each for each in new if each.state != "waiting"):
                logger.info("checked", venue=check.venue, night=str(check.business_date), state=check.state)
            yield
        if cursor.note.checked != books_digest:
            cursor.commit([], cursor.offset, cursor.note.but(checked=books_digest))
        self._hour_checked = _hour(now)
        self._behind_since = None
        yield

    def _catch_up(self) -> Iterator[None]:
        log = self._context.log
        for number in range(log.partition_count(JOURNAL)):
            yield from self._journal.catch_up(number)
        yield from self._controls.catch_up(log.ends([CONTROL_LOG])[CONTROL_LOG])
        for day in {day for _, day in self._journal.changed}:
            self._days[day] = day_totals(self._journal.journals, day)
        self._journal.changed.clear()


def _hour(now: datetime) -> datetime:
    return now.replace(minute=0, second=0, microsecond=0)
