"""Matches one line of headings to our columns."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from .columns import TableKind
from .layout import Layout
from .options import ReadOptions
from .sheets import Sheet
from .spelling import squeezed

_SAMPLE_ROWS = 2000
_LAST_RESORT = {"account": ("client code", "client id")}


@dataclass(frozen=True)
class Header:
    """A sheet's line of headings, and which of our columns each is."""

    sheet: Sheet
    layout: Layout
    line: int
    cells: list[str]
    places: dict[str, list[int]]
    """For each of our columns, the indexes of the cells that could be its heading."""
    columns: frozenset[str]
    """Every column that a row can have: from a heading, the layout or `--set`."""
    missing: list[str]

    @property
    def place(self) -> str:
        """The file and line, for a message."""
        return f"{self.sheet.name} line {self.line}" if self.line else self.sheet.name

    @property
    def unused_places(self) -> list[int]:
        used = {at for places in self.places.values() for at in places}
        return [at for at, cell in enumerate(self.cells) if cell.strip() and at not in used]

    @property
    def unused(self) -> list[str]:
        """The headings that are none of our columns."""
        return [self.cells[at] for at in self.unused_places]

    def sample(self, at: int) -> list[str]:
        """The first cells under a heading, less the blank ones."""
        return [cells[at] for cells in self._first_rows if at < len(cells) and cells[at].strip()]

    @cached_property
    def _first_rows(self) -> list[list[str]]:
        with closing(self.sheet.rows()) as rows:
            return [cells for line, cells in islice(rows, _SAMPLE_ROWS) if line > self.line]


def bound(sheet: Sheet, layout: Layout, line: int, cells: list[str], kind: TableKind, options: ReadOptions) -> Header:
    """Matches headings to columns: by the user's mapping first, then the layout's, our own names, and synonyms."""
    places: dict[str, list[int]] = {}

    def bind(headings_by_column: Mapping[str, Iterable[str]], *, may_share: bool = False) -> None:
        for name, headings in headings_by_column.items():
            taken = set() if may_share else {at for found in places.values() for at in found}
            found = [at for at in places_of(cells, headings) if at not in taken]
            if found and name not in places:
                places[name] = found

    bind({column.name: [options.columns.get(column.name, "")] for column in kind.columns})
    for name, headings in layout.columns.items():
        for heading in headings:
            bind({name: [heading]}, may_share=True)
    bind({name: [name] for name in layout.title_columns})
    places |= {name: places[name][:1] for name in layout.title_columns if name in places}
    bind({column.name: [column.name] for column in kind.columns})
    spoken_for = layout.columns.keys() | (layout.gives if layout.recognised_by else set())
    bind({column.name: column.synonyms.split(",") for column in kind.columns if column.name not in spoken_for})
    bind({column.name: _LAST_RESORT.get(column.name, ()) for column in kind.columns if column.required})
    # A broker's CUSIP may be the contract's own, so it is the share only once a reference maps CUSIPs.
    if options.isins:
        shares = {"isin", "underlying"} & ({column.name for column in kind.columns} - spoken_for)
        bind(dict.fromkeys(shares, ("underlying cusip",)))
        bind(dict.fromkeys(shares, ("cusip",)))
    if options.tickers and kind.name == "prices" and "isin" not in places:
        bind({"ticker": ("ticker", "symbol")})
    columns = frozenset((*places, *_derived(layout, places), *options.given.get(kind.name, ())))
    if "ticker" in columns and kind.name == "prices":
        columns |= {"isin"}
    missing = [column.name for column in kind.columns if column.required and column.name not in columns]
    # A program may leave out the long or the short column where it would be empty.
    enough = any if layout.recognised_by else all
    if kind.either and not any(enough(name in columns for name in group) for group in kind.either):
        missing += [name for name in kind.either[0] if name not in columns]
    return Header(sheet, layout, line, cells, places, columns, missing)


def _derived(layout: Layout, places: Mapping[str, object]) -> set[str]:
    """What the layout can give from the columns that are there."""
    found = {*places, *layout.constants}
    for rule in layout.rules:
        if all(name in found or pattern.fullmatch("") for name, pattern in rule.when.items()):
            found |= rule.gives
    return found


def places_of(cells: list[str], headings: Iterable[str]) -> list[int]:
    """Where any of these headings stands in a line."""
    wanted = set(map(squeezed, headings)) - {""}
    return [at for at, cell in enumerate(cells) if squeezed(cell) in wanted] if wanted else []
