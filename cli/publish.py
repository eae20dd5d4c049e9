"""`exdate publish`."""

from argparse import Namespace
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from ..consumers.export import Meter
from ..files import layouts
from ..files.inputs import read_closes, read_open_interest, read_table
from ..files.options import ReadOptions
from ..files.positions import read_positions
from ..files.table import BadRow
from ..producers import feed
from ..producers.connection import Connection
from ..schemas.errors import ExdateError
from ..schemas.position import Order
from ..schemas.topics import EVENTS, ORDERS, POSITIONS, PRICES
from ..schemas.wire import Wire
from .kafka import connect, wire_of
from .reading import read_events, read_options, refuse_bad_rows
from .terminal import counted, progress


class Load(NamedTuple):
    path: Path
    topic: str
    size: int
    records: Iterable[feed.Keyed]
    bad_rows: list[BadRow]


def publish(options: Namespace) -> None:
    connection = connect(options)
    wire = wire_of(options, connection)
    with progress() as meter:
        sent = send(
            connection, [load(options.what, path, read_options(options, meter), wire) for path in options.files], meter
        )
    for each in sent:
        print(f"{each.path}: {counted(each.size, 'record')} to {connection.topic(each.topic)}")


def send(connection: Connection, loads: list[Load], meter: Meter) -> list[Load]:
    refuse_bad_rows([bad for each in loads for bad in each.bad_rows], "nothing was published")
    with closing(feed.Feed(connection)) as topics:
        for number, each in enumerate(loads):
            try:
                topics.publish(each.topic, each.records, partial(_show, meter, each))
            except ExdateError as error:
                raise ExdateError(
                    f"{each.path}: {error}" + (" The files before it were published." * bool(number))
                ) from None
    return loads


def _show(meter: Meter, each: Load, done: int) -> None:
    meter(f"sending {each.path.name}", done, each.size)


def load(what: str, path: Path, how: ReadOptions, wire: Wire) -> Load:
    if what == "events":
        events = read_events([path], how.encoding)
        return Load(path, EVENTS, len(events.records), list(feed.event_records(events.records, wire)), events.bad_rows)
    if what == "orders":
        orders = read_table(path, layouts.ORDERS, Order, how)
        return Load(path, ORDERS, len(orders.records), feed.order_records(orders.records, wire), orders.bad_rows)
    if what == "positions":
        book = read_positions(path, how)
        rows = sorted(
            [*book.restated, *(row for rows in book.rows.values() for row in rows.values())], key=itemgetter(3)
        )
        bad_rows = book.bad_rows + [BadRow(duplicate.message) for duplicate in book.duplicates]
        return Load(path, POSITIONS, len(rows), feed.position_records(rows, wire), bad_rows)
    facts = read_closes(path, how) if what == "prices" else read_open_interest(path, how)
    return Load(path, PRICES, len(facts.records), feed.price_records(facts.records, wire), facts.bad_rows)
