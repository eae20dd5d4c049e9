"""Writes one file's records to an input topic, in one transaction."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from hashlib import blake2b
from itertools import chain, islice
from uuid import uuid4

import numpy as np

from ..schemas.columnar.writer import ByteColumn
from ..schemas.decisions import Decided, Decision
from ..schemas.errors import ExdateError, Unavailable
from ..schemas.event import Event
from ..schemas.manifest import Manifest
from ..schemas.market import MarketData, MarketFact
from ..schemas.position import Order, PositionRow, Quantities, Series
from ..schemas.topics import (
    DECISIONS,
    EVENTS,
    MAX_INPUT_BYTES,
    MAX_RECORD_BYTES,
    ORDERS,
    POSITIONS,
    PRICES,
    SNAPSHOTS,
    UNPARTITIONED,
)
from ..schemas.wire import Wire
from .connection import PARTITIONERS, Connection
from .publisher import Publisher
from .templates import writer_of
from .topics import partition_count

Keyed = tuple[bytes, bytes]
"""A record's key and value."""
_MAX_EVENT_BYTES = MAX_INPUT_BYTES * 8 // 10
_ROWS_ENCODED_TOGETHER = 10_000
_CHUNK = 50_000
_SHORTEST_SECONDS = 30
_LONGEST_SECONDS = 300
_RECORDS_PER_SECOND = 10_000
"""The slowest that a file may go. If this program is killed, readers of the topic wait until its time is up."""


def event_records(events: Iterable[Event], wire: Wire) -> Iterator[Keyed]:
    """Encodes events, keyed by venue and event id."""
    for event in events:
        value = wire.encode(EVENTS, event)
        if len(value) > _MAX_EVENT_BYTES:
            raise ExdateError(f"{event.event_id} takes {len(value):,} bytes; the limit is {_MAX_EVENT_BYTES:,}")
        yield str(event.key).encode(), value


def price_records(facts: Iterable[MarketFact], wire: Wire) -> Iterator[Keyed]:
    """Encodes closes and open interest, keyed by their share or product."""
    for fact in facts:
        _, about = fact.subject
        yield about.encode(), wire.encode(PRICES, MarketData(fact=fact))


def order_records(orders: Iterable[Order], wire: Wire) -> Iterator[Keyed]:
    """Encodes orders, keyed by account."""
    return ((order.account.encode(), wire.encode(ORDERS, order)) for order in orders)


def position_records(rows: Iterable[PositionRow], wire: Wire) -> Iterator[Keyed]:
    """Encodes positions, keyed by account. Rows share series, so each series is encoded once, as their tail."""
    writer = writer_of(POSITIONS)
    rest = iter(rows)
    tails: dict[int, bytes] = {}
    kept: list[Series] = []  # So that no series' id can pass to another object.
    while chunk := list(islice(rest, _ROWS_ENCODED_TOGETHER)):
        accounts, quantities, series, _ = zip(*chunk, strict=True)
        for each in series:
            if id(each) not in tails:
                tails[id(each)] = writer.tail(each.__dict__)
                kept.append(each)
        keys = list(map(str.encode, accounts))
        numbers = np.fromiter(chain.from_iterable(quantities), np.int64).reshape(-1, len(Quantities._fields))
        columns = {"account": (ByteColumn.of(keys),), **dict(zip(Quantities._fields, numbers.T, strict=True))}
        values = writer.records(wire.header(POSITIONS), columns, [tails[id(each)] for each in series])
        yield from zip(keys, values, strict=True)


def manifest_record(manifest: Manifest, wire: Wire) -> Keyed:
    """Encodes a manifest, keyed by its source, day and venue."""
    value = wire.encode(SNAPSHOTS, manifest)
    if len(value) > MAX_RECORD_BYTES:
        raise ExdateError(f"{manifest.source} has too many accounts for one manifest; split it into several sources")
    return f"{manifest.source}:{manifest.business_date}:{manifest.venue}".encode(), value


def decision_record(decided: Decided, by: str, at: datetime) -> Keyed:
    """Encodes a decision with who made it and when."""
    decision = Decision(by=by, at=at.isoformat(timespec="seconds"), decision=decided)
    value = Wire().encode(DECISIONS, decision)
    if len(value) > MAX_RECORD_BYTES:
        raise ExdateError(f"this decision takes {len(value):,} bytes, and the limit is {MAX_RECORD_BYTES:,}")
    return decided.type.encode(), value


class Feed:
    """Writes to the input topics.

    `role` starts its transactional id, which is how ACLs tell a publisher from an approver. All the snapshots of one
    `source` share an id, so one that starts ends the transaction of one that was killed, and shuts out one that runs.
    """

    def __init__(self, connection: Connection, role: str = "publish", *, source: str = "", records: int = 0) -> None:
        self._connection = connection
        self._source = source
        name = f"snapshot-{blake2b(source.encode(), digest_size=12).hexdigest()}" if source else uuid4().hex
        seconds = min(_LONGEST_SECONDS, _SHORTEST_SECONDS + records // _RECORDS_PER_SECOND)
        self._publisher = Publisher(connection, f"{role}-{name}", **{"transaction.timeout.ms": 1000 * seconds})

    def take_over(self) -> None:
        """Shuts out any other sender of this source. Call it before reading what the snapshot will replace."""
        self._publisher.open()

    def publish(
        self,
        topic: str,
        records: Iterable[Keyed],
        progress: Callable[[int], None] = lambda _: None,
        manifests: Sequence[Keyed] = (),
    ) -> int:
        """Writes the records and any manifests in one transaction, and returns the number of records."""
        partitions = partition_count(self._connection, topic)
        count = 0
        if topic in UNPARTITIONED:
            partitions = 1
        partitioner = PARTITIONERS[self._connection.partitioner]
        records = iter(records)
        try:
            with self._publisher.transaction():
                while chunk := list(islice(records, _CHUNK)):
                    keys: list[list[bytes]] = [[] for _ in range(partitions)]
                    values: list[list[bytes]] = [[] for _ in range(partitions)]
                    for key, value in chunk:
                        index = partitioner(key, partitions)
                        keys[index].append(key)
                        values[index].append(value)
                    for index in range(partitions):
                        self._publisher.send(topic, index, keys[index], values[index])
                    count += len(chunk)
                    progress(count)
                for key, value in manifests:
                    self._publisher.send(SNAPSHOTS, 0, [key], [value])
        except Unavailable as fault:
            rival = f"Another snapshot of {self._source} may have begun meanwhile. " if self._source else ""
            raise ExdateError(
                f"{fault}. {rival}All of it went in, or none; it is safe to send it again. On a slow link, raise "
                "transaction.timeout.ms in --kafka-config"
            ) from None
        return count

    def close(self) -> None:
        self._publisher.close()
