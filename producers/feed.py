"""Writes one file's records to an input topic, in one transaction."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain, islice
from uuid import uuid4

import numpy as np

from ..schemas.columnar.writer import ByteColumn
from ..schemas.decisions import Decided, Decision
from ..schemas.errors import ExdateError, Unavailable
from ..schemas.event import Event
from ..schemas.manifest import Manifest
from ..schemas.market import MarketData, MarketFact
from ..schemas.memo import Memo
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
from .connection import Connection
from .publisher import Publisher
from .templates import writer_of
from .topics import partition_count

Keyed = tuple[bytes, bytes]
_CHUNK = 50_000
_TRANSACTION_MS = 300_000
"""The longest that one file may take. If this program dies, readers of the topic wait this long for it."""


def event_records(events: Iterable[Event], wire: Wire) -> Iterator[Keyed]:
    for event in events:
        value = wire.encode(EVENTS, event)
        if len(value) > MAX_INPUT_BYTES // 10 * 8:
            raise ExdateError(
                f"{event.event_id} takes {len(value):,} bytes; the limit is {MAX_INPUT_BYTES // 10 * 8:,}"
            )
        yield str(event.key).encode(), value


def price_records(facts: Iterable[MarketFact], wire: Wire) -> Iterator[Keyed]:
    return ((fact.subject[1].encode(), wire.encode(PRICES, MarketData(fact=fact))) for fact in facts)


def order_records(orders: Iterable[Order], wire: Wire) -> Iterator[Keyed]:
    return ((order.account.encode(), wire.encode(ORDERS, order)) for order in orders)


def position_records(rows: Iterable[PositionRow], wire: Wire) -> Iterator[Keyed]:
    writer, rest = writer_of(POSITIONS), iter(rows)
    tails: dict[int, bytes] = {}
    kept: list[Series] = []  # So that no series' id can pass to another object.
    while some := list(islice(rest, 10_000)):
        accounts, quantities, series, _ = zip(*some, strict=True)
        for each in series:
            if id(each) not in tails:
                tails[id(each)] = writer.tail(each.__dict__)
                kept.append(each)
        keys = list(map(str.encode, accounts))
        numbers = np.fromiter(chain.from_iterable(quantities), np.int64).reshape(-1, len(Quantities._fields))
        columns = {"account": (ByteColumn.of(keys),), **dict(zip(Quantities._fields, numbers.T, strict=True))}
        values = writer.records(wire.header(POSITIONS), columns, list(map(tails.__getitem__, map(id, series))))
        yield from zip(keys, values, strict=True)


def manifest_record(manifest: Manifest, wire: Wire) -> Keyed:
    value = wire.encode(SNAPSHOTS, manifest)
    if len(value) > MAX_RECORD_BYTES:
        raise ExdateError(f"{manifest.source} has too many accounts for one manifest; split it into several sources")
    return f"{manifest.source}:{manifest.business_date}:{manifest.venue}".encode(), value


def decision_record(decided: Decided, by: str, at: datetime) -> Keyed:
    decision = Decision(by=by, at=at.isoformat(timespec="seconds"), decision=decided)
    return decided.type.encode(), Wire().encode(DECISIONS, decision)


class Feed:
    """`role` starts its transactional id, which is how ACLs tell a publisher from an approver."""

    def __init__(self, connection: Connection, role: str = "publish") -> None:
        self._connection = connection
        self._publisher = Publisher(connection, f"{role}-{uuid4().hex}", **{"transaction.timeout.ms": _TRANSACTION_MS})

    def publish(
        self,
        topic: str,
        records: Iterable[Keyed],
        progress: Callable[[int], None] = lambda _: None,
        manifests: Sequence[Keyed] = (),
    ) -> int:
        partitions, count = partition_count(self._connection, topic), 0
        if topic in UNPARTITIONED:
            partitions = 1
        partition_of: Memo[bytes, int] = Memo(lambda key: self._connection.partition_of(key, partitions), 300_000)
        records = iter(records)
        try:
            with self._publisher.transaction():
                while chunk := list(islice(records, _CHUNK)):
                    keys: list[list[bytes]] = [[] for _ in range(partitions)]
                    values: list[list[bytes]] = [[] for _ in range(partitions)]
                    for key, value in chunk:
                        index = partition_of[key]
                        keys[index].append(key)
                        values[index].append(value)
                    for index in range(partitions):
                        self._publisher.send(topic, index, keys[index], values[index])
                    count += len(chunk)
                    progress(count)
                for key, value in manifests:
                    self._publisher.send(SNAPSHOTS, 0, [key], [value])
        except Unavailable as fault:
            raise ExdateError(f"{fault}. All of it went in, or none; it is safe to send it again") from None
        return count

    def close(self) -> None:
        self._publisher.close()
