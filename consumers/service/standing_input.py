"""The positions that stand on one business date, read from the input topic."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from itertools import chain

import numpy as np

from ...producers.rows import Rows
from ...schemas.columnar.walker import Numbers
from ...schemas.errors import InvalidRecord
from ...schemas.manifest import Manifest
from ...schemas.topics import POSITIONS, SNAPSHOT_LOG, SNAPSHOTS, Partition
from ...schemas.wire import Wire
from ..log.days import day_totals
from ..log.decoding import Decoder
from ..log.history import LATEST, History
from ..log.interface import Batch, Log, finish, result_of, scan
from ..log.journal import Journal, JournalReader
from ..log.partitioning import Partitioning
from ..log.progress import Progress
from .selector import Selector
from .snapshots import Sources, manifests_at
from .standing_rows import read_standing_rows


class StandingInput:
    """Reads a day's input as an applier would, for a command, a payment run or a night's check.

    The journal says where the handled records lie. Those that the group has yet to handle are read too.
    """

    def __init__(
        self,
        log: Log,
        wire: Wire,
        partitioner: str | None = None,
        journals: Mapping[Partition, Journal] | None = None,
        *,
        waits_for_writers: bool = True,
    ) -> None:
        """The partitioner is the group's, unless one is given. The journals are read, unless they are at hand."""
        self._log = log
        self._wire = wire
        self.progress = Progress.read(log, log.committed if waits_for_writers else log.last_committed)
        self._ends = self.progress.ends if waits_for_writers else log.stable_ends(self.progress.ends)
        known = self.progress.partitioning
        self.partitioning = Partitioning(known.partitions, partitioner or known.partitioner)
        self.journals = self._read_journals() if journals is None else journals

    def sources(self, day: date) -> Sources:
        """What the day's manifests say."""
        first = Partition(POSITIONS, 0)
        state = self.journals[first].day(day)
        note = self.progress.notes.get(first)
        handled = note.snapshots if note else 0
        start = self._log.starts([SNAPSHOT_LOG])[SNAPSHOT_LOG]
        offsets = [offset for offset in state.manifests if start <= offset < handled] if state else []
        manifests = manifests_at(self._log, self._wire, offsets)
        for batch in self._scan(SNAPSHOT_LOG, handled, LATEST):
            for value in batch.values:
                with suppress(InvalidRecord):
                    manifests.append(self._wire.decode(SNAPSHOTS, Manifest, value))
        return Sources([each for each in manifests if each.business_date == day])

    def handled_rows(self, day: date, history: History) -> Iterator[Rows]:
        """Each partition's positions in the products that an event could touch, as far as the journal counts them."""
        selector = Selector(POSITIONS, self._wire, self.partitioning, history)
        for partition in self.partitioning.of(POSITIONS):
            yield result_of(self._read(selector, partition, day, partial(self._handled, partition, day)))

    def watched_rows(self, day: date, history: History) -> Iterator[Rows | None]:
        """The same, handled or not. It gives None between batches, so that a member can poll its group."""
        selector = Selector(POSITIONS, self._wire, self.partitioning, history)
        for partition in self.partitioning.of(POSITIONS):
            rows = yield from self._read(selector, partition, day, partial(self._batches, partition, day, None))
            yield rows

    def rows(self, day: date, accounts: Collection[bytes] | None = None, topic: str = POSITIONS) -> Iterator[Rows]:
        """Each partition's rows in every product, handled or not, of some accounts or of all."""
        selector = Selector(topic, self._wire, self.partitioning, History(self._log, self._wire))
        selector.watchlists.on(day).wants_everything = True
        for partition in self.partitioning.of(topic):
            yield result_of(self._read(selector, partition, day, partial(self._batches, partition, day, accounts)))

    def all_rows_of(self, days: Sequence[date]) -> Iterator[list[Rows] | None]:
        """Each partition's positions of several days, in every product. It gives None between batches."""
        selector = Selector(POSITIONS, self._wire, self.partitioning, History(self._log, self._wire))
        for day in days:
            selector.watchlists.on(day).wants_everything = True
        for partition in self.partitioning.of(POSITIONS):
            books = []
            for day in days:
                books.append(
                    (yield from self._read(selector, partition, day, partial(self._batches, partition, day, None)))
                )
            yield books
            books.clear()  # So that two partitions are never in memory at once.

    def homes(self, rows: Rows) -> Numbers:
        """The partition that each row belongs on."""
        return np.fromiter(map(self.partitioning.partition_of, rows.account.tolist()), np.int64, len(rows))

    def may_have_positions(self, day: date) -> bool:
        """False if the journal knows of none on the day, and no position is unread."""
        partitions = self.partitioning.of(POSITIONS)
        has_a_journal = all(note.has_journal for note in self.progress.notes.values())
        is_all_read = has_a_journal and all(
            self.progress.offsets.get(each, 0) >= self._ends[each] for each in partitions
        )
        return not is_all_read or any(self.journals[each].day(day) for each in partitions)

    def has_aged_out(self, day: date) -> bool:
        """True if some of the day's positions have gone, so that the rows which are read may not be all."""
        return day_totals(self.journals, day).has_aged_out(self._log.starts(self.partitioning.of(POSITIONS)))

    def is_closed(self, day: date, partition: Partition) -> bool:
        """Whether a partition takes no more input for a day, or will find that it cannot."""
        state = self.journals[partition].day(day)
        if state is None:
            return False
        start = self._log.starts([partition])[partition]
        return state.closed or (state.has_results and state.first_offset < min(start, state.end_offset))

    def _read(
        self, selector: Selector, partition: Partition, day: date, batches: Callable[[], Iterator[Batch]]
    ) -> Generator[None, None, Rows]:
        decoder = Decoder(self._wire, partition.topic, self.progress.notes.get(partition))
        standing = yield from read_standing_rows(selector, partition, day, decoder, batches)
        return standing.rows()

    def _batches(self, partition: Partition, day: date, accounts: Collection[bytes] | None) -> Iterator[Batch]:
        note = self.progress.notes.get(partition)
        handled = self.progress.offsets[partition] if note and note.has_journal else 0
        for batch in chain(self._handled(partition, day, handled), self._scan(partition, handled, LATEST)):
            if accounts is None:
                yield batch
            else:
                yield batch.at([place for place, key in enumerate(batch.keys) if key in accounts])

    def _handled(self, partition: Partition, day: date, end: int = LATEST) -> Iterator[Batch]:
        state = self.journals[partition].day(day)
        if state:
            yield from self._scan(partition, state.first_offset, min(end, state.end_offset))

    def _scan(self, partition: Partition, start: int, end: int) -> Iterator[Batch]:
        """What remains of a range."""
        first = self._log.starts([partition])[partition]
        return scan(self._log, partition, max(start, first), min(end, self._ends[partition]))

    def _read_journals(self) -> Mapping[Partition, Journal]:
        reader = JournalReader(self._log)
        for number in range(self.partitioning.partitions):
            finish(reader.catch_up(number))
        return reader.journals
