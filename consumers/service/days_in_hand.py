"""What an applier keeps in memory of each business date. All of it is a cache of the log and the journal."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from datetime import date

from ...schemas.event import EventKey
from ...schemas.journal import DayState
from ...schemas.topics import POSITIONS
from ..log.cursor import Context, Cursor
from ..log.decoding import Decoder
from ..log.interface import AgedOut, Batch, scan
from ..log.journal import Journal
from .ageing import aged
from .schedules import Schedules
from .selector import Selector
from .snapshots import Sources, manifests_at
from .standing_rows import StandingRows, read_standing_rows
from .tally import Tally

SPARE_ROWS = 10_000
SPARE_DAYS = 32
"""How much a partition remembers of days other than those in hand."""


@dataclass
class _Day:
    standing: StandingRows
    tally: Tally | None = None
    sources: Sources | None = None
    manifests: tuple[int, ...] = ()
    """The offsets of those that `sources` was made from."""


class DaysInHand:
    """One partition's standing rows and totals, by day. Ask for a day's `rows` before anything else about it."""

    def __init__(
        self, context: Context, cursor: Cursor, journal: Journal, selector: Selector, schedules: Schedules
    ) -> None:
        self._context = context
        self._cursor = cursor
        self._journal = journal
        self._selector = selector
        self._schedules = schedules
        self._days: dict[date, _Day] = {}
        """The one that was used longest ago comes first."""

    def rows(self, day: date) -> Generator[None, None, StandingRows | None]:
        """The day's rows before the committed offset, read again if need be; None if the day is closed."""
        kept = self._days.pop(day, None)
        while True:
            state = self._journal.day(day) or DayState(business_date=day)
            if state.closed:
                return None
            if kept and kept.standing.is_complete_for(self._selector.watchlists.on(day)):
                self._days[day] = kept
                return kept.standing
            try:
                kept = _Day((yield from self._read(state)))
            except AgedOut:  # The day is then closed, or goes on from the records that remain.
                partition = self._cursor.partition
                start = self._context.log.starts([partition])[partition]
                self._journal.put(aged(state, self._schedules.timeline, start))

    def _read(self, state: DayState) -> Generator[None, None, StandingRows]:
        partition = self._cursor.partition

        def batches() -> Iterator[Batch]:
            for batch in scan(self._context.log, partition, state.first_offset, state.end_offset):
                self._context.metrics.records_reread.inc(len(batch.values))
                yield batch

        decoder = Decoder(self._context.wire, partition.topic, self._cursor.note)
        return read_standing_rows(self._selector, partition, state.business_date, decoder, batches)

    def tally(self, day: date, step: int) -> Tally:
        """The totals of the day's rows under a step."""
        kept = self._days[day]
        cache = self._schedules.on(day, step)
        if kept.tally is None or not kept.tally.is_complete_for(cache):
            kept.tally = Tally(cache).count(kept.standing.rows())
        return kept.tally

    def sources(self, day: date) -> Sources | None:
        """The day's manifests beside its rows; None if the manifests have aged out."""
        kept = self._days[day]
        state = self._journal.day(day)
        offsets = state.manifests if state else ()
        if kept.sources is None or kept.manifests != offsets:
            try:
                manifests = manifests_at(self._context.log, self._context.wire, offsets)
            except AgedOut:
                return None
            kept.sources = Sources(manifests).count(kept.standing.rows())
            kept.manifests = offsets
        return kept.sources

    def record(self, day: date, step: int) -> None:
        """Brings the day's totals in the journal up to date."""
        standing = self._days[day].standing
        sources = self.sources(day)
        tally = self.tally(day, step)
        before = self._journal.update(day)
        state = self._journal.update(day, step=step, events=tally.totals())
        if self._cursor.partition.topic == POSITIONS:
            adjusting = (each for each in (*before.events, *state.events) if each.positions)
            ever = {*state.ever_adjusted, *(str(EventKey(each.venue, each.event_id)) for each in adjusting)}
            self._journal.update(day, products=tally.products(), ever_adjusted=tuple(sorted(ever)))
            self._journal.update(day, with_lepos=tally.with_lepos(), shares_adjusted=self._shares_adjusted(state))
        if sources:
            self._journal.update(day, snapshots=sources.totals(standing.watchlist.products, state.snapshots))
        if len(standing):
            self._journal.update(day, has_results=True)

    def _shares_adjusted(self, state: DayState) -> dict[str, tuple[str, ...]]:
        shares = dict(state.shares_adjusted)
        for key in (EventKey(each.venue, each.event_id) for each in state.events if each.positions):
            adjustment = self._schedules.timeline.at(key, state.step)
            if adjustment:
                shares[str(key)] = tuple(sorted({*shares.get(str(key), ()), adjustment.isin}))
        return shares

    def forget_all_but(self, days: set[date]) -> None:
        """Drops other days, the oldest first, until they take little room."""
        self._selector.forget_all_but(days)
        watchlists = self._selector.watchlists
        self._days = {day: each for day, each in self._days.items() if watchlists.holds(each.standing.watchlist)}
        if not days:
            return
        spare = [day for day in self._days if day not in days]
        while len(spare) > SPARE_DAYS or sum(len(self._days[day].standing) for day in spare) > SPARE_ROWS:
            del self._days[spare.pop(0)]
