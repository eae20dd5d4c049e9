"""Looks at the input that the group has yet to handle, to see which events it is for."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from pydantic import ConfigDict

from ...engine.revisions import links_of
from ...engine.twins import twin_links
from ...schemas.columnar.dictionary import Dictionary
from ...schemas.columnar.reader import INVALID, Columns
from ...schemas.decisions import Approval, Decision
from ...schemas.deliverable import Deliverable
from ...schemas.errors import InvalidRecord, UnknownSchema, listed
from ...schemas.event import Event
from ...schemas.fields import Model, venue_of
from ...schemas.manifest import Manifest
from ...schemas.market import MarketData
from ...schemas.position import OrderBook
from ...schemas.topics import DECISIONS, EVENT_LOG, EVENTS, MODELS, ORDERS, POSITIONS, PRICES, SNAPSHOTS, Partition
from ...schemas.wire import Wire
from ..log.decoding import Decoder
from ..log.history import History
from ..log.interface import CHUNK, Batch, Log, scan
from ..log.progress import Progress
from ..service.selector import Selector
from .summaries import VersionSummary

MOST_RECORDS = {POSITIONS: 200_000, ORDERS: 200_000, EVENTS: 5000, PRICES: 20_000, DECISIONS: 5000, SNAPSHOTS: 200}
"""How much of each topic's backlog is looked at. Each takes a fraction of a second."""


class _About(OrderBook):
    """What may still be read of a position or an order that is not plainly valid."""

    model_config = ConfigDict(extra="ignore")


class _Listing(NamedTuple):
    """One product on one day, as a subject."""

    topic: str
    day: date | None
    venue: str
    product: str


@dataclass
class _Unread:
    """What the records of one partition, from its committed offset up to `end`, are about."""

    start: int
    end: int
    subjects: set[Hashable] = field(default_factory=set)
    has_unknown_schema: bool = False


class Backlog:
    """Remembers what it has seen, so that looking again at a group that stands still is cheap."""

    def __init__(self, log: Log, wire: Wire) -> None:
        self._log = log
        self._wire = wire
        self._unread: dict[Partition, _Unread] = {}
        self._subjects: set[Hashable] = set()
        self.problems: list[str] = []
        """Why some of the backlog may be for any event."""

    def look(self, progress: Progress) -> None:
        lagging = [partition for partition, lag in sorted(progress.lag().items()) if lag]
        starts = self._log.starts(lagging)
        stable_ends = self._log.stable_ends(lagging)
        known = self._unread
        self._unread = {}
        too_large = []
        being_written = []
        for partition in lagging:
            start = max(starts[partition], progress.offsets.get(partition, 0))
            share = MOST_RECORDS[partition.topic] // sum(each.topic == partition.topic for each in lagging)
            unread = known.get(partition)
            if unread is None or unread.start != start:
                unread = _Unread(start, start)
            self._read(
                progress, partition, unread, min(progress.ends[partition], stable_ends[partition], start + share)
            )
            self._unread[partition] = unread
            if progress.ends[partition] > start + share:
                too_large.append(partition.topic)
            elif stable_ends[partition] < progress.ends[partition]:
                being_written.append(partition.topic)
        self._subjects = {subject for unread in self._unread.values() for subject in unread.subjects}
        self.problems = list(self._problems(too_large, being_written))

    def is_for(self, version: VersionSummary) -> bool:
        """Whether any unread record could change what a version of an event does."""
        if not self._subjects:
            return False
        venue = version.key.venue
        subjects: list[Hashable] = [*version.version.links, *version.version.twin_links, *version.version.subjects]
        for day in version.version.days:
            subjects.append((SNAPSHOTS, day, venue))
            subjects += [_Listing(POSITIONS, day, venue, product) for product in version.products]
            subjects += [(POSITIONS, day, share) for share in version.shares]
        return not self._subjects.isdisjoint(subjects)

    def books(self) -> set[tuple[str, date]]:
        """The venues and days that unread positions are of."""
        unread = (each for partition, each in self._unread.items() if partition.topic == POSITIONS)
        return {
            (each.venue, each.day)
            for some in unread
            for each in some.subjects
            if isinstance(each, _Listing) and each.day
        }

    def _problems(self, too_large: list[str], being_written: list[str]) -> Iterator[str]:
        if too_large:
            topics = listed(dict.fromkeys(too_large))
            yield f"the group has more unread {topics} than can be looked at, and they may be for any event"
        elif being_written:
            topics = listed(dict.fromkeys(being_written))
            yield f"someone is still writing {topics}, which cannot be looked at yet and may be for any event"
        if any(unread.has_unknown_schema for unread in self._unread.values()):
            yield "some unread input has a schema that is unknown here; give the members' --writer-schemas or registry"
        if EVENT_LOG in self._unread and self._unread[EVENT_LOG].subjects:
            yield "the planner has yet to take new events; if this lasts, see that a member runs"

    def _read(self, progress: Progress, partition: Partition, unread: _Unread, end: int) -> None:
        topic = partition.topic
        for batch in scan(self._log, partition, unread.end, end):
            if topic in (POSITIONS, ORDERS):
                selector = Selector(topic, self._wire, progress.partitioning, History(self._log, self._wire))
                for chunk in batch.chunks(CHUNK):
                    self._take_one_by_one(topic, _About, self._take_in_columns(topic, selector, chunk, unread), unread)
            else:
                self._take_one_by_one(topic, MODELS[topic], batch, unread)
            unread.end = batch.next_offset

    def _take_in_columns(self, topic: str, selector: Selector, batch: Batch, unread: _Unread) -> Batch:
        """Gives back the records that it could not read."""
        for reader in selector.readers(batch, Decoder(self._wire, topic, None)):
            columns = reader.read(batch.values)
            for listing in _distinct(columns, selector.listing_fields):
                unread.subjects.update(_subjects_of_listing(**listing))
            batch = batch.at(np.flatnonzero(~columns.walked).tolist())
            if not batch.values:
                break
        return batch

    def _take_one_by_one(self, topic: str, model: type[Model], batch: Batch, unread: _Unread) -> None:
        for value in batch.values:
            try:
                unread.subjects.update(_subjects_of(self._wire.decode(topic, model, value)))
            except UnknownSchema:
                unread.has_unknown_schema = True
            except InvalidRecord:  # It names no event, and will raise an exception of its own.
                continue


def _distinct(columns: Columns, names: tuple[str, ...]) -> list[dict[str, Any]]:
    """The distinct values of some fields, less any that is not valid."""
    rows = np.flatnonzero(columns.walked)
    found: list[dict[str, Any]] = []

    def note(new: Any) -> list[None]:
        for values in zip(*(columns.values(name, rows[new]) for name in names), strict=True):
            found.append({name: value for name, value in zip(names, values, strict=True) if value is not INVALID})
        return [None] * len(new)

    Dictionary(CHUNK).look_up(columns.spans(names, rows), note)
    return found


def _subjects_of_listing(
    business_date: date | None = None, venue: str = "", product: str = "", underlying: str = "", **_: object
) -> Iterable[Hashable]:
    shares = Deliverable.parse(underlying).shares if underlying else []
    on_shares = [(POSITIONS, business_date, share) for share in shares]
    return [_Listing(POSITIONS, business_date, venue_of(venue), product), *on_shares]


def _subjects_of(record: Model) -> Iterable[Hashable]:
    match record:
        case Event():
            return links_of([record]) | twin_links([record])
        case MarketData():
            return [record.fact.subject]
        case Manifest():
            return [(SNAPSHOTS, record.business_date, venue_of(record.venue))]
        case Decision(decision=Approval() as approval):
            return [(venue_of(approval.venue), approval.event_id)]
        case OrderBook():
            return _subjects_of_listing(record.business_date, record.venue, record.product)
    return []
