"""One partition's standing rows for one business date. It is a cache: the log can always rebuild it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from operator import itemgetter

from ..engine.census import Census
from .parts import DayParts
from .sifter import Holder, Row
from .watch import Watch

_HOLDER = itemgetter(0)


class Book:
    def __init__(self, watch: Watch) -> None:
        self._watch, self._generation = watch, watch.generation
        self._rows: dict[str, dict[Holder, Row]] = defaultdict(dict)
        self.size = 0

    def is_complete_for(self, watch: Watch) -> bool:
        return watch is self._watch and watch.generation == self._generation

    def add_if_all_new(self, series_rows: list[Row]) -> bool:
        """The usual case, for all of one series' rows in a batch at once."""
        holders, new = (
            self._rows[series_rows[0][2].identity],
            dict(zip(map(_HOLDER, series_rows), series_rows, strict=True)),
        )
        if len(new) < len(series_rows) or not holders.keys().isdisjoint(new):
            return False
        holders.update(new)
        self.size += len(new)
        return True

    def enter(self, rows: Iterable[Row]) -> Iterator[tuple[Row | None, Row]]:
        """Gives each row that changes anything, after the row that it replaces."""
        for row in rows:
            holders = self._rows[row[2].identity]
            old = holders.setdefault(row[0], row)
            if old is row:
                self.size += 1
                yield None, row
            elif row[1].revision >= old[1].revision:
                holders[row[0]] = row
                if old[1].encoded != row[1].encoded or old[2].tail != row[2].tail:
                    yield old, row

    def load(self, rows: Iterable[Row]) -> None:
        for _ in self.enter(rows):
            pass

    def rows(self) -> list[Row]:
        return [row for holders in self._rows.values() for row in holders.values()]

    def in_log_order(self) -> list[Row]:
        return sorted(self.rows(), key=itemgetter(3))


def by_series(rows: list[Row]) -> Iterable[list[Row]]:
    """Each series' rows, still in log order."""
    groups: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        groups[row[2].identity].append(row)
    return groups.values()


def count_rows(census: Census, rows: Iterable[Row], day: DayParts, sign: int = 1) -> Census:
    for terms, positions in Counter([row[2] for row in rows if row[1].largest]).items():
        parts = day[terms]
        census.count(parts.waits, parts.landings, sign * positions)
    return census
