"""One partition's standing rows for one business date. It is a cache: the log can always rebuild it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from operator import itemgetter

from ..engine.census import Census
from .parts import DayParts
from .sifter import Holder, Row
from .watch import Watch


class Book:
    def __init__(self, watch: Watch) -> None:
        self._watch, self._generation = watch, watch.generation
        self._rows: dict[str, dict[Holder, Row]] = defaultdict(dict)
        self.size = 0

    def is_complete_for(self, watch: Watch) -> bool:
        return watch is self._watch and watch.generation == self._generation

    def enter(self, rows: Iterable[Row]) -> Iterator[tuple[list[Row], tuple[Row, Row] | None]]:
        """Gives each run of new rows, then the restatement that ended it, as the old row and the new."""
        by_identity, fresh = self._rows, list[Row]()
        for row in rows:
            holders = by_identity[row[2].identity]
            old = holders.setdefault(row[0], row)
            if old is row:
                fresh.append(row)
            elif row[1].revision >= old[1].revision:
                holders[row[0]] = row
                if old[1].encoded != row[1].encoded or old[2].tail != row[2].tail:
                    self.size += len(fresh)
                    yield fresh, (old, row)
                    fresh = []
        self.size += len(fresh)
        yield fresh, None

    def load(self, rows: Iterable[Row]) -> None:
        for _ in self.enter(rows):
            pass

    def rows(self) -> list[Row]:
        return [row for holders in self._rows.values() for row in holders.values()]

    def in_log_order(self) -> list[Row]:
        return sorted(self.rows(), key=itemgetter(3))


def by_series(rows: list[Row]) -> list[Row]:
    """Each series' rows together, still in log order. They then find their series in the processor's cache."""
    groups: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        groups[row[2].identity].append(row)
    return list(chain.from_iterable(groups.values()))


def count_rows(census: Census, rows: Iterable[Row], day: DayParts, sign: int = 1) -> Census:
    for terms, positions in Counter([row[2] for row in rows if row[1].largest]).items():
        parts = day[terms]
        census.count(parts.waits, parts.landings, sign * positions)
    return census
