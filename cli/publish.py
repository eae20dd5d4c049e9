"""`exdate publish`: validates files and writes them to an input topic."""

from argparse import Namespace
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from ..consumers.log.interface import Meter
from ..consumers.log.kafka_log import KafkaLog
from ..consumers.readers.standing import StandingInput
from ..files.book import Book
from ..files.reading.inputs import read_closes, read_open_interest, read_orders
from ..files.reading.options import ReadOptions
from ..files.reading.positions import read_positions
from ..files.reading.table import BadRow, refuse_bad_rows
from ..producers import feed
from ..producers.connection import Connection
from ..schemas.errors import ExdateError, describe
from ..schemas.fields import venue_of
from ..schemas.position import PositionRow, Quantities
from ..schemas.topics import EVENTS, ORDERS, POSITIONS, PRICES
from ..schemas.wire import Wire
from .kafka import connect, wire_of
from .reading import pass_over_partial, read_events, read_options, read_rulebook, unless_passed_over
from .snapshot import replacing
from .terminal import counted, note, progress


class Load(NamedTuple):
    """One file, read and ready to send."""

    path: Path
    topic: str
    size: int
    records: Iterable[feed.Keyed]
    bad_rows: list[BadRow]
    rows: Sequence[PositionRow] = ()
    manifests: Sequence[feed.Keyed] = ()


def publish(options: Namespace) -> None:
    """Reads every file, and sends them only if all are valid."""
    if options.snapshot and (options.what != "positions" or len(options.files) > 1):
        raise ExdateError("--snapshot takes one file of positions: all that the source holds")
    connection = connect(options)
    wire = wire_of(options, connection)
    with progress() as meter:
        how = read_options(options, meter, read_rulebook(options.rulebook))
        loads = [load(options.what, path, how, wire, options.pass_over) for path in options.files]
        if options.snapshot and not loads[0].bad_rows:
            loads = [_as_snapshot(loads[0], options, connection, wire)]
        sent = send(connection, loads, meter)
    for each in sent:
        print(f"{each.path}: {counted(each.size, 'record')} to {connection.topic(each.topic)}")


def _as_snapshot(file: Load, options: Namespace, connection: Connection, wire: Wire) -> Load:
    if bool(options.date) != bool(options.venue) or not (file.rows or options.date):
        raise ExdateError(f"{file.path}: a snapshot with no rows needs both --date and --venue")
    try:
        with closing(KafkaLog(connection)) as log:
            standing = StandingInput(log, wire, connection.partitioner)
            places = [(options.date, venue_of(venue)) for venue in options.venue]
            rows, manifests, removed = replacing(standing, options.snapshot, list(file.rows), places)
    except ValidationError as error:
        raise ExdateError(f"the snapshot's {describe(error)}") from None
    for each in manifests:
        note(
            f"snapshot {each.source} of {each.business_date} at {each.venue}: {counted(len(each.accounts), 'account')}"
        )
    if removed:
        note(f"it removes {counted(removed, 'position')} that it no longer has")
    records = [feed.manifest_record(each, wire) for each in manifests]
    return Load(
        file.path, POSITIONS, len(rows), feed.position_records(rows, wire), bad_rows=[], rows=rows, manifests=records
    )


def send(connection: Connection, loads: list[Load], meter: Meter) -> list[Load]:
    """Sends each file in a transaction of its own, or none if any has a bad row."""
    refuse_bad_rows([bad for each in loads for bad in each.bad_rows], "nothing was published")
    with closing(feed.Feed(connection)) as topics:
        for number, each in enumerate(loads):
            try:
                topics.publish(each.topic, each.records, partial(_show, meter, each), each.manifests)
            except ExdateError as error:
                earlier = " The files before it were published." if number > 0 else ""
                raise ExdateError(f"{each.path}: {error}{earlier}") from None
    return loads


def _show(meter: Meter, each: Load, done: int) -> None:
    meter(f"sending {each.path.name}", done, each.size)


def load(what: str, path: Path, how: ReadOptions, wire: Wire, pass_over: Container[str] = ()) -> Load:
    """Reads one file of the kind `what`."""
    if what == "events":
        events = read_events([path], how.encoding, how.rulebook)
        return Load(path, EVENTS, len(events.records), list(feed.event_records(events.records, wire)), events.bad_rows)
    if what == "orders":
        orders = read_orders(path, how)
        return Load(path, ORDERS, len(orders.records), feed.order_records(orders.records, wire), orders.bad_rows)
    if what == "positions":
        book = read_positions(path, how, needs_terms=unless_passed_over(pass_over))
        bad_rows = book.bad_rows + [BadRow(duplicate.message) for duplicate in book.duplicates]
        if not bad_rows:
            pass_over_partial(book, pass_over, "nothing was published")
        rows = [*book.restated, *_lepo_twins(book)]
        for by_account in book.rows.values():
            rows += by_account.values()
        rows.sort(key=attrgetter("line"))
        return Load(path, POSITIONS, len(rows), feed.position_records(rows, wire), bad_rows, rows)
    facts = read_closes(path, how) if what == "prices" else read_open_interest(path, how)
    return Load(path, PRICES, len(facts.records), feed.price_records(facts.records, wire), facts.bad_rows)


def _lepo_twins(book: Book) -> Iterator[PositionRow]:
    """Rows that remove the plain call beside each LEPO, for a file with no LEPO column.

    Release 1.0 published such a file's LEPOs as plain calls, which are other positions. Both must not stand.
    """
    if book.has_lepo_column:
        return
    for key, rows in book.rows.items():
        if key.lepo and key._replace(lepo=False) not in book.rows:
            for row in rows.values():
                twin = row.series.model_copy(update={"lepo": False})
                yield row._replace(series=twin, quantities=Quantities(0, 0, row.quantities.revision))
