"""Follows the controls topic: the payment runs, the approvals that lapsed, and each night's check."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple, assert_never

from ...producers.outbox import Outbox
from ...schemas.controls import Control, Lapse, NightCheck, Run
from ...schemas.errors import ExdateError, InvalidRecord
from ...schemas.event import EventKey
from ...schemas.topics import CONTROL_LOG, CONTROLS, POSTING_LOG
from ...schemas.wire import Wire
from .interface import Log, finish, scan
from .postings import damaged, pieces_in

_WIRE = Wire()


class Night(NamedTuple):
    """One venue's book of one day, beside its next."""

    day: date
    venue: str

    def __str__(self) -> str:
        return f"night of {self.day} at {self.venue}"


def outbox_of(*entries: Run | Lapse | NightCheck) -> Outbox:
    """Encodes records of the controls topic."""
    outbox = Outbox()
    for entry in entries:
        outbox.add(CONTROLS, entry.type.encode(), _WIRE.encode(CONTROLS, Control(entry=entry)))
    return outbox


class Controls:
    """All that is recorded before `offset`, arranged for looking up."""

    def __init__(self, log: Log, wire: Wire) -> None:
        self._log = log
        self._wire = wire
        self.offset = 0
        self.runs: list[Run] = []
        self.lapses: list[Lapse] = []
        self.nights: dict[Night, NightCheck] = {}
        self.changed: set[EventKey] = set()
        """The events whose runs or lapses have been read since the caller last emptied this."""
        self._runs_of: dict[EventKey, list[Run]] = defaultdict(list)
        self._lapses_of: dict[EventKey, list[Lapse]] = defaultdict(list)

    def runs_of(self, events: Iterable[EventKey]) -> list[Run]:
        """The runs that have a line of any of some events, in order."""
        by_number = {run.number: run for key in events for run in self._runs_of.get(key, ())}
        return [by_number[number] for number in sorted(by_number)]

    def last_run(self, events: Iterable[EventKey]) -> int:
        """The number of the last of those; 0 if there is none."""
        return max((run.number for run in self.runs_of(events)), default=0)

    def lapses_of(self, events: Iterable[EventKey]) -> list[Lapse]:
        found = (lapse for key in events for lapse in self._lapses_of.get(key, ()))
        return sorted(found, key=lambda lapse: (lapse.last_run, lapse.approved_at))

    def check_against_postings(self, end: int) -> None:
        """Raises unless the postings before an offset end with the last run that is recorded here."""
        if self._log.starts([POSTING_LOG])[POSTING_LOG]:
            raise damaged("postings have been deleted")
        last = self.runs[-1] if self.runs else None
        recorded = (last.number, last.lines) if last else (0, 0)
        found = (0, 0)
        start = last.first_offset + last.lines - 1 if last else 0
        for piece in pieces_in(self._log, self._wire, POSTING_LOG, start, end):
            found = piece.first.run, piece.last_line
        if found != recorded:
            raise damaged(f"the members have recorded {recorded[0]:,} runs, and the postings do not end with the last")

    def catch_up(self, end: int) -> Iterator[None]:
        """Reads the new records before `end`, and yields after each batch."""
        for batch in scan(self._log, CONTROL_LOG, self.offset, end):
            for offset, _, value in batch.records():
                try:
                    self._take(_WIRE.decode(CONTROLS, Control, value).entry)
                except InvalidRecord as cause:
                    raise ExdateError(f"{CONTROL_LOG} offset {offset}: {cause}; only members may write there") from None
            self.offset = batch.next_offset
            yield

    def load(self) -> "Controls":
        """Reads to the end, for a command that has nothing else to do meanwhile."""
        finish(self.catch_up(self._log.ends([CONTROL_LOG])[CONTROL_LOG]))
        return self

    def _take(self, entry: Run | Lapse | NightCheck) -> None:
        match entry:
            case Run():
                self.runs.append(entry)
                for event in entry.events:
                    self._runs_of[EventKey(event.venue, event.event_id)].append(entry)
                    self.changed.add(EventKey(event.venue, event.event_id))
            case Lapse():
                self.lapses.append(entry)
                self._lapses_of[EventKey(entry.venue, entry.event_id)].append(entry)
                self.changed.add(EventKey(entry.venue, entry.event_id))
            case NightCheck():
                self.nights[Night(entry.business_date, entry.venue)] = entry
            case _:
                assert_never(entry)
