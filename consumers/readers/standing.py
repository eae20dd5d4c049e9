"""The positions that stand on one business date, read from the input topic."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from datetime import date
from functools import partial

from ...producers.rows import Rows
from ...schemas.errors import InvalidRecord
from ...schemas.manifest import Manifest
from ...schemas.topics import POSITIONS, SNAPSHOT_LOG, SNAPSHOTS, Partition
from ...schemas.wire import Wire
from ..log.decoding import Decoder
from ..log.history import History
from ..log.interface import Batch, Log, finish, result_of, scan
from ..log.journal import Journal, JournalReader
from ..log.note import FORMAT
from ..log.partitioning import Partitioning
from ..log.progress import Progress
from ..service.selector import Selector
from ..service.snapshots import Sources
from ..service.standing_rows import read_standing_rows


class StandingInput:
    """Reads a day's input for a command, as an applier would.

    The journal says where the handled records lie. Those that the group has yet to handle are read too.
    """

    def __init__(
        self,
        log: Log,
        wire: Wire,
        partitioner: str | None = None,
        journals: Mapping[Partition, Journal] | None = None,
    ) -> None:
        """The partitioner is the group's, unless one is given. The journals are read, unless they are at hand."""
        self._log = log
        self._wire = wire
        self.progress = Progress.read(log, log.committed if journals is None else log.last_committed)
        known = self.progress.partitioning
        self.partitioning = Partitioning(known.partitions, partitioner or known.partitioner)
        self.journals = self._read_journals() if journals is None else journals

    def sources(self, day: date) -> Sources:
        """What the day's manifests say."""
        first = Partition(POSITIONS, 0)
        state = self.journals[first].day(day)
        spans = [range(offset, offset + 1) for offset in state.manifests] if state else []
        note = self.progress.notes.get(first)
        manifests = []
        for batch in self._scan(SNAPSHOT_LOG, spans, note.snapshots if note else 0):
            for value in batch.values:
                with suppress(InvalidRecord):
                    manifests.append(self._wire.decode(SNAPSHOTS, Manifest, value))
        return Sources([each for each in manifests if each.business_date == day])

    def watched_rows(self, day: date, history: History) -> Iterator[Rows]:
        """Each partition's rows in the products that an event could touch."""
        selector = Selector(POSITIONS, self._wire, self.partitioning, history)
        for partition in self.partitioning.of(POSITIONS):
            yield self._rows(selector, partition, day, None)

    def rows(self, day: date, accounts: Collection[bytes] | None = None) -> Iterator[Rows]:
        """Each partition's rows in every product, of some accounts or of all."""
        selector = Selector(POSITIONS, self._wire, self.partitioning, History(self._log, self._wire))
        selector.watchlists.on(day).wants_everything = True
        for partition in self.partitioning.of(POSITIONS):
            yield self._rows(selector, partition, day, accounts)

    def has_aged_out(self, day: date) -> bool:
        """True if some of the day's records have gone, so that the rows which are read may not be all."""
        starts = self._log.starts(self.partitioning.of(POSITIONS))
        for partition, start in starts.items():
            state = self.journals[partition].day(day)
            if state and (state.closed or state.first_offset < min(start, state.end_offset)):
                return True
        return False

    def _rows(self, selector: Selector, partition: Partition, day: date, accounts: Collection[bytes] | None) -> Rows:
        note = self.progress.notes.get(partition)
        decoder = Decoder(self._wire, POSITIONS, note)
        batches = partial(self._batches, partition, day, accounts)
        return result_of(read_standing_rows(selector, partition, day, decoder, batches)).rows()

    def _batches(self, partition: Partition, day: date, accounts: Collection[bytes] | None) -> Iterator[Batch]:
        note = self.progress.notes.get(partition)
        handled = self.progress.offsets[partition] if note and note.format == FORMAT else 0
        state = self.journals[partition].day(day)
        spans = [range(state.first_offset, state.end_offset)] if state else []
        for batch in self._scan(partition, spans, handled):
            if accounts is None:
                yield batch
            else:
                yield batch.at([place for place, key in enumerate(batch.keys) if key in accounts])

    def _scan(self, partition: Partition, spans: list[range], handled: int) -> Iterator[Batch]:
        start = self._log.starts([partition])[partition]
        for span in spans:
            yield from scan(self._log, partition, max(start, span.start), min(handled, span.stop))
        yield from scan(self._log, partition, max(start, handled), self.progress.ends[partition])

    def _read_journals(self) -> Mapping[Partition, Journal]:
        reader = JournalReader(self._log)
        for number in range(self.partitioning.partitions):
            finish(reader.catch_up(number))
        return reader.journals
