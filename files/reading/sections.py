"""A statement with several tables in it, as the one table that a layout wants."""

from collections.abc import Iterator
from contextlib import closing
from itertools import islice

from ...schemas.errors import ExdateError, listed, quoted
from ...schemas.memo import Memo
from .layout import MAX_MATCHED, Layout, Lookup
from .sheets import Rows, Sheet, SourceRow
from .spelling import squeezed, tidy

HEADER_WITHIN = 50
_TITLE_CELLS = 20
_OPENING_LINES = 5
_CACHE_LIMIT = 200_000
IN_DOUBT = "?"
"""Stands for a value that two rows of a looked-up section disagree on."""


def is_recognised(layout: Layout, cells: list[str]) -> bool:
    """Whether these cells are a header of the layout's."""
    headings = set(map(squeezed, cells))
    if headings.intersection(map(squeezed, layout.ruled_out_by)):
        return False
    return all(headings.intersection(map(squeezed, choices)) for choices in layout.recognised_by)


def section_marks(sheet: Sheet, layout: Layout) -> frozenset[str]:
    """The cells that mark a header, as this sheet spells them; empty if it starts with none."""
    wanted = set(map(squeezed, layout.section_headers))
    with closing(sheet.rows()) as rows:
        first_lines = [cells for _, cells in islice(rows, HEADER_WITHIN)]
    if layout.opening:
        opens_so = any(layout.opening.fullmatch(_as_a_title(cells)) for cells in first_lines[:_OPENING_LINES])
        if not opens_so:
            return frozenset()
        with closing(sheet.rows()) as rows:  # Its first section may start on any line.
            spellings = {cell for _, cells in rows for cell in cells if squeezed(cell) in wanted}
        return frozenset({*layout.section_headers, *spellings})
    return frozenset(cell for cells in first_lines for cell in cells if squeezed(cell) in wanted)


def _as_a_title(cells: list[str]) -> str:
    return ",".join(map(tidy, cells[:_TITLE_CELLS])).strip(",")[:MAX_MATCHED]


class Sections:
    """A sheet of the rows under each header that the layout recognises, with the values of titles and lookups added."""

    def __init__(self, sheet: Sheet, layout: Layout, marks: frozenset[str]) -> None:
        self.name = sheet.name
        self.delimiter = sheet.delimiter
        self.commas_only_separate = sheet.commas_only_separate
        self._sheet = sheet
        self._layout = layout
        self._marks = marks.union(layout.section_headers)
        self._header: SourceRow | None = None
        self._found: list[dict[str, list[str]]] = [{} for _ in layout.lookups]
        """For each lookup, the values that it takes, by key."""
        self._survey()

    @property
    def is_there(self) -> bool:
        """Whether the statement has any section that the layout wants."""
        return self._header is not None

    def rows(self, *, show_progress: bool = False) -> Rows:
        """Yields one header, and then the rows of every wanted section in that header's order of columns."""
        assert self._header is not None
        layout = self._layout
        headings = self._header.cells
        has_no_mark = self._marks.isdisjoint  # Bound once, since every row is tested.
        added = [heading for lookup in layout.lookups for heading in lookup.take]
        added += layout.title_columns
        yield SourceRow(self._header.line, headings + added)
        titles = dict.fromkeys(layout.title_columns, "")
        extras: Memo[str, list[str]] = Memo(lambda key: [*self._looked_up(key), *titles.values()], _CACHE_LIMIT)
        key_at = _place(headings, layout.lookups[0].key) if layout.lookups else None
        width = 0  # It is 0 outside the sections that are wanted.
        order: list[int | None] = []  # Where this section has each heading. Empty if it has them all in place.
        for row in self._sheet.rows(show_progress=show_progress):
            cells = row.cells
            if not has_no_mark(cells):
                width = len(cells) if is_recognised(layout, cells) else 0
                if not width and layout.opening:
                    self._refuse_if_nearly_ours(row)
                order = [] if cells == headings else [_place(cells, heading) for heading in headings]
                continue
            # A title leaves one half empty, so a full row is spared the patterns.
            is_full = width and len(cells) == width and any(cells[width // 2 :]) and any(cells[: width // 2 + 1])
            if not is_full and self._take_title(cells, titles):
                extras.clear()
            elif not is_full and layout.section_end and layout.section_end.fullmatch(_as_a_title(cells)):
                width = 0
            elif width and any(cells):
                if order or added:
                    row = SourceRow(row.line, self._fitted(cells, width, order, key_at, extras))
                yield row

    def _refuse_if_nearly_ours(self, header: SourceRow) -> None:
        """A section whose header has been edited would otherwise be left out in silence."""
        assert self._header is not None
        headings = [heading for heading in self._header.cells if heading]
        lacking = [heading for heading in headings if _place(header.cells, heading) is None]
        if len(lacking) * 2 < len(headings):
            raise ExdateError(
                f"{self.name} line {header.line}: this section's header lacks {listed(map(quoted, lacking))}, which "
                f"the one in line {self._header.line} has; give it the same headings, or remove the section"
            )

    def _fitted(
        self, cells: list[str], width: int, order: list[int | None], key_at: int | None, extras: Memo[str, list[str]]
    ) -> list[str]:
        if len(cells) != width:
            is_cut_short = len(cells) < width and self.delimiter and not self._layout.rows_may_be_short
            if is_cut_short and not self._layout.lookups:
                return cells  # It is cut short, which the table reports.
            # Totals and notes are shorter than their header. Longer rows only trail, as no cell is read from there.
            cells = (cells + [""] * width)[:width]
        if order:
            cells = ["" if at is None else cells[at] for at in order]
        return cells + extras["" if key_at is None else cells[key_at]]

    def _take_title(self, cells: list[str], titles: dict[str, str]) -> bool:
        """If the row is a title, puts its values in `titles` and says so."""
        text = _as_a_title(cells)
        for title in self._layout.titles:
            if found := title.fullmatch(text):
                titles.update(found.groupdict(""))
                return True
        return False

    def _looked_up(self, key: str) -> Iterator[str]:
        known = {self._layout.lookups[0].key: tidy(key)} if self._layout.lookups else {}
        for lookup, found in zip(self._layout.lookups, self._found, strict=True):
            values = found.get(known.get(lookup.key, ""), [""] * len(lookup.take))
            known.update(zip(lookup.take, values, strict=True))
            yield from values

    def _survey(self) -> None:
        """Finds the header, with every heading that a later one adds, and reads the sections that are looked up."""
        lookups = self._layout.lookups
        has_no_mark = self._marks.isdisjoint
        names = {squeezed(lookup.section) for lookup in lookups}
        section: list[str] = []
        with closing(self._sheet.rows()) as rows:
            for line, cells in rows:
                if has_no_mark(cells):
                    if section:
                        row = dict(zip(section, map(tidy, cells), strict=False))
                        for lookup, found in zip(lookups, self._found, strict=True):
                            _index(lookup, row, found)
                    continue
                section = list(map(squeezed, cells)) if names.intersection(map(squeezed, cells)) else []
                if is_recognised(self._layout, cells):
                    if self._header is None:
                        self._header = SourceRow(line, list(cells))
                    headings = self._header.cells
                    headings.extend([cell for cell in cells if _place(headings, cell) is None])
                    if not lookups:
                        return


def _index(lookup: Lookup, row: dict[str, str], found: dict[str, list[str]]) -> None:
    if squeezed(lookup.section) not in row:
        return
    values = [row.get(squeezed(heading), "") for heading in lookup.take.values()]
    for key in {row.get(squeezed(heading), "") for heading in lookup.matches} - {""}:
        earlier = found.get(key, values)
        found[key] = [old if old == new else IN_DOUBT for old, new in zip(earlier, values, strict=True)]


def _place(cells: list[str], heading: str) -> int | None:
    wanted = squeezed(heading)
    return next((at for at, cell in enumerate(cells) if squeezed(cell) == wanted), None)
