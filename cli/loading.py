"""Reads a file of any kind of input, ready to be published."""

from collections.abc import Container, Iterator, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from ..files.book import Book
from ..files.reading.inputs import read_closes, read_open_interest, read_orders
from ..files.reading.options import ReadOptions
from ..files.reading.positions import read_positions
from ..files.reading.table import BadRow
from ..producers import feed
from ..schemas.manifest import Manifest
from ..schemas.position import PositionRow, Quantities
from ..schemas.topics import EVENTS, ORDERS, POSITIONS, PRICES
from ..schemas.wire import Wire
from .reading import pass_over_partial, read_events, unless_passed_over

_ENCODERS: dict[str, Any] = {
    EVENTS: feed.event_records,
    PRICES: feed.price_records,
    POSITIONS: feed.position_records,
    ORDERS: feed.order_records,
}


class Load(NamedTuple):
    """One file, read and ready to send."""

    path: Path
    topic: str
    items: Sequence[Any]
    """Events, market facts, position rows or orders."""
    bad_rows: list[BadRow]
    wire: Wire
    rows_read: int
    manifests: Sequence[Manifest] = ()
    states_revisions: bool = False
    is_a_list: bool = False
    """The file's events come from an exchange's list, which has no revisions."""

    @property
    def records(self) -> Iterator[feed.Keyed]:
        """The items' keys and values, each made when it is asked for."""
        records: Iterator[feed.Keyed] = _ENCODERS[self.topic](self.items, self.wire)
        return records


def load(what: str, path: Path, how: ReadOptions, wire: Wire, pass_over: Container[str] = ()) -> Load:
    """Reads one file of the kind `what`."""
    if what == "events":
        events = read_events([path], how)
        list(feed.event_records(events.records, wire))  # It refuses an event that is too large for a record.
        return Load(path, EVENTS, events.records, events.bad_rows, wire, events.rows_read, is_a_list=events.is_a_list)
    if what == "orders":
        orders = read_orders(path, how)
        return Load(path, ORDERS, orders.records, orders.bad_rows, wire, orders.rows_read)
    if what == "positions":
        book = read_positions(path, how, needs_terms=unless_passed_over(pass_over))
        bad_rows = book.bad_rows + [BadRow(duplicate.message) for duplicate in book.duplicates]
        if not bad_rows:
            pass_over_partial(book, pass_over, "nothing was published")
        rows = [*book.restated, *_lepo_twins(book)]
        for by_account in book.rows.values():
            rows += by_account.values()
        rows.sort(key=attrgetter("line"))
        return Load(path, POSITIONS, rows, bad_rows, wire, book.rows_read, states_revisions="revision" in book.columns)
    facts = read_closes(path, how) if what == "prices" else read_open_interest(path, how)
    if facts.may_be_rewritten:
        how.note(f"CHECK {path}: a price history with no raw close is often rewritten after an event")
    return Load(path, PRICES, facts.records, facts.bad_rows, wire, facts.rows_read)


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
