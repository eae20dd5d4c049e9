"""Opens the journals of input partitions, working them out first where release 1.0.0 left none."""

from collections.abc import Generator, Mapping

from ...schemas.topics import EVENT_LOG, JOURNAL, ORDERS, POSITIONS, PRICE_LOG, RESULTS_OF, Partition
from ...schemas.wire import Wire
from ..log.cursor import Context, Cursor
from ..log.history import History
from ..log.interface import Log, finish
from ..log.journal import Journal, JournalReader
from ..log.note import Note
from ..log.partitioning import Partitioning
from .migration import Migration
from .selector import Selector


def opened_journals(
    context: Context, cursor: Cursor, sources: list[Partition], selector: Selector | None = None
) -> Generator[None, None, list[Journal]]:
    """The journals that a partition's owner writes. A migration commits with a note that release 1.0.0 refuses."""
    reader = JournalReader(context.log)
    yield from reader.catch_up(cursor.partition.number)
    journals = [reader.journals[source] for source in sources]
    if not cursor.note.has_journal:
        for journal in journals:
            migration = Migration(context.log, context.wire, context.history, journal)
            yield from migration.run(cursor.offset, cursor.note, selector)
        note = cursor.note.but(format=2, days={}, older=None, format_1_end=cursor.offset)
        cursor.commit([journal.changes() for journal in journals], cursor.offset, note)
    return journals


def read_journals(
    log: Log, wire: Wire, history: History, partitioning: Partitioning, committed: Mapping[Partition, tuple[int, Note]]
) -> Mapping[Partition, Journal]:
    """All the journals, for a reader. Where no member has migrated a partition yet, that is done in memory."""
    reader = JournalReader(log)
    for number in range(log.partition_count(JOURNAL)):
        finish(reader.catch_up(number))
    for source in (*partitioning.inputs(), PRICE_LOG):
        journal = reader.journals[source]
        offset, note = committed.get(EVENT_LOG if source == PRICE_LOG else source, (None, None))
        if journal or not _is_of_format_1(log, source, note):
            continue
        selector = None
        if source.topic in (POSITIONS, ORDERS):
            selector = Selector(source.topic, wire, partitioning, history)
        end = log.ends([source])[source] if offset is None else offset
        finish(Migration(log, wire, history, journal).run(end, note, selector))
    return reader.journals


def _is_of_format_1(log: Log, source: Partition, note: Note | None) -> bool:
    """With its note lost, a partition that has results and no journal can only be that release's."""
    if note:
        return not note.has_journal
    results = [Partition(topic, source.number) for topic in RESULTS_OF.get(source.topic, ())]
    return any(log.ends(results).values())
