"""Every adjustment ever published, by planning step."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import partial
from operator import attrgetter
from time import monotonic, sleep
from typing import NamedTuple

from pydantic import ConfigDict

from ...engine.digests import group_digest, version_digest
from ...engine.doubts import is_off, meet
from ...engine.planning import subjects_of, unplannable
from ...engine.revisions import Link, linked, links_of
from ...engine.schedule import cum_dates
from ...engine.twins import are_twins, twin_links
from ...schemas.adjustment import Adjustment, AdjustmentRecord
from ...schemas.errors import ExdateError, InvalidRecord, Unavailable
from ...schemas.event import Event, EventKey
from ...schemas.fields import Model
from ...schemas.market import Subject
from ...schemas.memo import Memo
from ...schemas.topics import ADJUSTMENT_LOG, ADJUSTMENTS, POSITIONS
from ...schemas.wire import Wire
from .interface import PATIENCE_SECONDS, Log, finish, scan
from .version_state import VersionState

LATEST = 2**62
"""A step later than any real one."""
_DECODED_KEPT = 400
_RECORDS_PER_PIECE = 1000


class Version(NamedTuple):
    """One record of the adjustments topic. It is kept as bytes, at a tenth of the size of its model."""

    step: int
    offset: int
    value: bytes
    days: frozenset[date]
    links: frozenset[Link]
    subjects: frozenset[Subject]
    digest: str
    state: VersionState
    twin_links: frozenset[Link]


class Timeline:
    """Each event's versions, by planning step and by the day whose snapshot they touch."""

    def __init__(self, decoded: Memo[bytes, AdjustmentRecord]) -> None:
        self._decoded = decoded
        self._keys_by_day: dict[date, set[EventKey]] = defaultdict(set)
        self._steps_by_day: dict[date, list[int]] = defaultdict(list)
        self.versions: dict[EventKey, list[Version]] = {}
        self._ended: dict[tuple[EventKey, int], int] = {}
        """By event and step: the later step at which that version ended with no other in its place."""

    def add(self, key: EventKey, version: Version) -> None:
        """Adds an event's next version. It changes the days that it touches, and those that the last one did."""
        earlier = self.versions.setdefault(key, [])
        days_before = earlier[-1].days if earlier else frozenset()
        for day in version.days | days_before:
            self._keys_by_day[day].add(key)
            self._steps_by_day[day].append(version.step)
        earlier.append(version)

    def end(self, key: EventKey, step: int) -> None:
        """Leaves an event with no version from this step on."""
        last = self.version(key)
        if last:
            self._ended[key, last.step] = step
            for day in last.days:
                self._steps_by_day[day].append(step)

    def record(self, version: Version) -> AdjustmentRecord:
        """Decodes a version."""
        return self._decoded[version.value]

    def adjustment(self, version: Version) -> Adjustment:
        """A version's terms."""
        return self.record(version).adjustment

    def version(self, key: EventKey, step: int = LATEST) -> Version | None:
        """An event's version as it stood after a step."""
        versions = self.versions.get(key, [])
        count = bisect_right(versions, step, key=attrgetter("step"))
        if count == 0:
            return None
        found = versions[count - 1]
        has_ended = self._ended.get((key, found.step), step + 1) <= step
        return None if has_ended else found

    def at(self, key: EventKey, step: int = LATEST) -> Adjustment | None:
        """An event's adjustment as it stood after a step."""
        version = self.version(key, step)
        return self.adjustment(version) if version else None

    def standing(self, step: int = LATEST) -> list[Adjustment]:
        """Every event's adjustment as it stood after a step."""
        found = (self.at(key, step) for key in self.versions)
        return [adjustment for adjustment in found if adjustment]

    def on(self, day: date, step: int) -> list[Adjustment]:
        """The adjustments to one day's snapshot, as they stood after a step."""
        found = (self.version(key, step) for key in sorted(self._keys_by_day.get(day, ())))
        return [self.adjustment(version) for version in found if version and day in version.days]

    def keys_on(self, day: date) -> set[EventKey]:
        """The events that have touched a day, in any version."""
        return self._keys_by_day.get(day, set())

    def ever_on(self, day: date) -> Iterator[Adjustment]:
        """Every adjustment that has touched a day, including those that have been replaced."""
        for key in self._keys_by_day.get(day, ()):
            yield from (self.adjustment(version) for version in self.versions[key] if day in version.days)

    def last_change(self, day: date, step: int) -> int:
        """The latest step, up to this one, that changed a day's adjustments; 0 if none has."""
        steps = self._steps_by_day.get(day, [])
        count = bisect_right(steps, step)
        return steps[count - 1] if count else 0

    def days_changed(self, after: int, up_to: int) -> list[date]:
        """The days whose adjustments changed between two steps."""
        return sorted(day for day in self._steps_by_day if self.last_change(day, up_to) > after)


class History(Timeline):
    """Follows the adjustments topic, and so holds all that was planned.

    Positions follow `in_force`, the versions whose state says so. Orders wait for no approval, and follow
    a frozen version only if it keeps them cancelled.
    """

    def __init__(self, log: Log, wire: Wire) -> None:
        super().__init__(Memo(partial(_decoded, wire), _DECODED_KEPT))
        self.in_force = Timeline(self._decoded)
        self._for_orders = Timeline(self._decoded)
        self._log = log
        self._offset = 0
        self._unfinished: list[tuple[EventKey, Version]] = []
        """The versions of a step whose last record has not been read yet."""
        self.venues: set[str] = set()
        self.keys_by_link: dict[Link, set[EventKey]] = defaultdict(set)
        """The events that have had each link, in any version."""
        self.steps: list[list[EventKey]] = []
        """The events that each step changed."""

    @property
    def step(self) -> int:
        """The last step that has been read whole."""
        return len(self.steps)

    def timeline_of(self, topic: str) -> Timeline:
        """The versions that are applied to an input topic."""
        return self.in_force if topic == POSITIONS else self._for_orders

    def group(self, key: EventKey, step: int = LATEST) -> list[EventKey]:
        """The events that are approved together with this one: by its latest text, or by the one that is in force."""

        def links(other: EventKey) -> frozenset[Link]:
            versions = self.version(other, step), self.in_force.version(other, step)
            return frozenset().union(*(version.links for version in versions if version))

        return sorted(linked(links(key), self.keys_by_link.__getitem__, links))

    def called_off_twins(
        self,
        adjustment: Adjustment,
        newer: Iterable[Adjustment],
        has_moved_cash: Callable[[EventKey], bool],
    ) -> list[EventKey]:
        """The events that had the same action in force or booked by hand on a nearby day, and are now off or moved.

        Such an event is this one under an earlier name. `newer` are versions that have not been published yet.
        `has_moved_cash` knows of what no version here shows: a booking by hand, or a payment before a replay.
        """
        unpublished = {each.key: each for each in newer}
        nearby = {key for link in twin_links([adjustment.event]) for key in self.keys_by_link.get(link, ())}
        found = []
        for key in sorted(nearby - {adjustment.key}):
            in_force = (version for version in self.in_force.versions.get(key, ()) if version.days)
            acted_on = self.versions[key] if has_moved_cash(key) else in_force
            latest = unpublished.get(key) or self.adjustment(self.versions[key][-1])
            has_left = is_off(latest) or not (
                latest.effective_date == adjustment.effective_date or are_twins(adjustment, latest)
            )
            if has_left and any(are_twins(adjustment, self.adjustment(each)) for each in acted_on):
                found.append(key)
        return found

    def superseded_by(self, adjustment: Adjustment, newer: Iterable[Adjustment] = ()) -> list[EventKey]:
        """The notices that an event supersedes, however indirectly."""
        unpublished = {each.key: each for each in newer}
        venue = adjustment.key.venue
        found = [EventKey(venue, name) for name in adjustment.event.supersedes]
        for key in found:  # It grows.
            earlier = unpublished.get(key) or self.at(key)
            names = earlier.event.supersedes if earlier else ()
            found += [EventKey(venue, name) for name in names if EventKey(venue, name) not in found]
        return found

    def acting(self, key: EventKey) -> Version:
        """The version that positions follow, or will once it is approved: the latest, unless that is frozen."""
        latest = self.versions[key][-1]
        in_force = self.in_force.version(key)
        return in_force if in_force and latest.state.is_frozen else latest

    def approvable(self, group: Sequence[EventKey]) -> list[EventKey]:
        """The events of a group that an approval would release. None shares positions with an event in doubt."""
        latest = {key: self.versions[key][-1] for key in group}
        in_doubt = [self.adjustment(each) for each in latest.values() if not each.state.can_be_applied]
        waiting = (key for key, version in latest.items() if version.state.awaits_approval)
        return [key for key in waiting if not any(meet(self.adjustment(latest[key]), doubt) for doubt in in_doubt)]

    def digest(self, group: Iterable[EventKey], step: int = LATEST) -> str:
        """The digest that an approval of these events must name, as they stood after a step."""
        versions = (self.version(key, step) for key in group)
        return group_digest(version.digest for version in versions if version)

    def catch_up(self, end: int) -> Iterator[None]:
        """Reads the new adjustments before `end`, and yields after each piece of work."""
        for batch in scan(self._log, ADJUSTMENT_LOG, self._offset, end):
            for number, (offset, _, value) in enumerate(batch.records(), 1):
                self._take(offset, value or b"")
                self._offset = offset + 1
                if number % _RECORDS_PER_PIECE == 0:
                    yield
            self._offset = batch.next_offset
            yield

    def reach(self, step: int) -> Iterator[None]:
        """Waits for a step that is known to be committed, though its marker may not have been written yet."""
        deadline = monotonic() + PATIENCE_SECONDS
        while self.step < step:
            yield from self.catch_up(self._log.stable_ends([ADJUSTMENT_LOG])[ADJUSTMENT_LOG])
            if self.step < step:
                if monotonic() > deadline:
                    raise Unavailable(f"the group has applied step {step}, but {ADJUSTMENTS} ends at step {self.step}")
                sleep(0.01)
                yield

    def load(self) -> "History":
        """Reads to the end, for a command that has nothing else to do meanwhile."""
        finish(self.catch_up(self._log.ends([ADJUSTMENT_LOG])[ADJUSTMENT_LOG]))
        return self

    def _take(self, offset: int, value: bytes) -> None:
        place = f"{ADJUSTMENTS} offset {offset}"
        try:
            record = self._decoded[value]
        except InvalidRecord as cause:
            raise ExdateError(f"{place} cannot be read, and nothing can be applied without it: {cause}") from None
        if record.step != self.step + 1:
            raise ExdateError(
                f"{place} is from step {record.step}, not {self.step + 1}; only the planner may write there"
            )
        adjustment = record.adjustment
        version = Version(
            step=record.step,
            offset=offset,
            value=value,
            days=frozenset(cum_dates(adjustment)),
            links=links_of(adjustment.texts),
            subjects=frozenset(subjects_of(adjustment)),
            digest=version_digest(adjustment),
            state=VersionState.of(adjustment, awaits_approval=record.awaits_approval),
            twin_links=twin_links(adjustment.texts),
        )
        self._unfinished.append((adjustment.key, version))
        if record.last_in_step:
            self._finish_step()

    def _finish_step(self) -> None:
        for key, version in self._unfinished:
            self.add(key, version)
            if version.state.is_in_force:
                self.in_force.add(key, version)
            elif self.record(version).nothing_had_moved:
                self.in_force.end(key, version.step)
            if not version.state.is_frozen or self.adjustment(version).cancels_orders:
                self._for_orders.add(key, version)
            self.venues.add(key.venue)
            for link in version.links | version.twin_links:
                self.keys_by_link[link].add(key)
        self.steps.append([key for key, _ in self._unfinished])
        self._unfinished = []


class _Salvage(Model):
    """What can still be trusted in a record that release 1.0.0 wrote and could not read back."""

    model_config = ConfigDict(extra="ignore")

    class Inputs(Model):
        model_config = ConfigDict(extra="ignore")
        event: Event
        rival_texts: tuple[Event, ...]

    step: int
    last_in_step: bool
    adjustment: Inputs


def _decoded(wire: Wire, value: bytes) -> AdjustmentRecord:
    """Decodes an adjustment record, or makes a held one from what can be salvaged of it.

    No member ever got past an unreadable record, so nothing was applied under it, and it can stand for a hold.
    """
    try:
        return wire.decode(ADJUSTMENTS, AdjustmentRecord, value)
    except InvalidRecord as cause:
        found = wire.decode(ADJUSTMENTS, _Salvage, value)
        held = unplannable((found.adjustment.event, *found.adjustment.rival_texts), cause)
        return AdjustmentRecord(step=found.step, last_in_step=found.last_in_step, adjustment=held)
