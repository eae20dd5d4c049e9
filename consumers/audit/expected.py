"""Makes the records that inputs should have given, to hold the published ones against."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date

from ...schemas.wire import Wire
from ..columns import Columns
from ..history import History
from ..log import Batch, Outbox, Partition
from ..parts import PartsCache
from ..rows import Row
from ..stamper import Stamper


@dataclass(frozen=True)
class Expectations:
    wire: Wire
    history: History
    parts: PartsCache
    source: Partition

    def standing(self, rows: Mapping[date, list[Row]], step: int, cited: Mapping[int, int]) -> Outbox:
        """The records that must stand after a step. Each is made under the step that its published twin cites, if
        that step has the same adjustments, so that an account with no corrections can be passed by comparing bytes."""
        groups: dict[tuple[date, int], list[Row]] = defaultdict(list)
        for day, some in rows.items():
            alike = range(self.history.last_change(day, step), step + 1)
            by_step: dict[int, list[Row]] = defaultdict(list)
            for row in some:
                by_step[cited.get(row[3], step)].append(row)
            for each, group in by_step.items():
                groups[day, each if each in alike else step] += group
        return self._made(groups)

    def at_the_time(self, citations: Iterable[tuple[Row, int]]) -> Outbox:
        """What each row gives under the step beside it."""
        groups: dict[tuple[date, int], list[Row]] = defaultdict(list)
        for row, step in citations:
            groups[row[2].watch.day, step].append(row)
        return self._made(groups)

    def _made(self, groups: Mapping[tuple[date, int], list[Row]]) -> Outbox:
        whole = Outbox()
        for day, step in sorted(groups):
            stamper = Stamper(self.wire, self.source, step)
            stamper.publish(groups[day, step], self.parts.on(day, step))
            for outbox in stamper.outboxes():
                for topic, values in outbox.values.items():
                    whole.extend(topic, outbox.keys[topic], values)
        return whole


def cited_steps(published: Batch, header_size: int) -> dict[int, int]:
    """The last step under which each input offset is cited. A damaged record gives nonsense, which matches nothing."""
    columns = Columns(published.values)
    columns.skip(header_size)
    offsets, _, steps = (columns.read_long() for _ in ("source_offset", "source_partition", "step"))
    return dict(zip(offsets.tolist(), steps.tolist(), strict=True))


def unmatched_keys(expected: Outbox, topic: str, published: Batch) -> set[bytes | None]:
    """The accounts whose published records are not, byte for byte, the expected ones, once each."""
    wanted: dict[bytes | None, bytes | None] = dict(zip(expected.values[topic], expected.keys[topic], strict=True))
    found = dict(zip(published.values, published.keys, strict=True))
    keys = set() if wanted == found else {key for _, key in wanted.items() ^ found.items()}
    if len(found) < len(published.values):
        times = Counter(published.values)
        keys |= {key for _, key, value in published.records() if times[value] > 1}
    return keys
