"""One partition's standing rows for one business date. It is a cache: the log can always rebuild it."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from operator import itemgetter

from ..engine.census import Census
from .parts import DayParts
from .rows import Holder, Row
from .watch import Watch


class Book:
    def __init__(self, watch: Watch) -> None:
        self.watch, self._generation = watch, watch.generation
        self._rows: dict[str, dict[Holder, Row]] = defaultdict(dict)
        self.size = 0

    def is_complete_for(self, watch: Watch) -> bool:
        return watch is self.watch and watch.generation == self._generation

    def enter(self, rows: list[Row]) -> tuple[list[Row], list[tuple[Row, Row]]]:
        """Gives the rows that are the first of their kind, and then the old and new row of each later change."""
        shelves, changes = self._rows, []
        later = [row for row in rows if shelves[row[2].identity].setdefault(row[0], row) is not row]
        if later:
            offsets = {row[3] for row in later}
            rows = [row for row in rows if row[3] not in offsets]
        self.size += len(rows)
        for row in later:
            holder, counts, terms, _ = row
            old = shelves[terms.identity][holder]
            if counts.revision >= old[1].revision:
                shelves[terms.identity][holder] = row
                if (old[1].long, old[1].short, old[2].tail) != (counts.long, counts.short, terms.tail):
                    changes.append((old, row))
        return rows, changes

    def rows(self) -> list[Row]:
        return [row for holders in self._rows.values() for row in holders.values()]

    def in_log_order(self) -> list[Row]:
        return sorted(self.rows(), key=itemgetter(3))


def count_rows(census: Census, rows: Iterable[Row], day: DayParts, sign: int = 1) -> Census:
    for terms, positions in Counter([row[2] for row in rows if row[1].largest]).items():
        parts = day[terms]
        census.count(parts.waits, parts.landings, sign * positions)
    return census
