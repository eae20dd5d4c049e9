"""The edges of a table: rows with too few or too many cells, and the text below it."""

import re
from collections.abc import Callable
from contextlib import closing
from itertools import islice

from .columns import ORIGIN
from .headings import Header
from .sections import HEADER_WITHIN
from .sheets import Rows, SourceRow
from .spelling import tidy
from .symbols import series_named

_MAY_BE_CUT_OFF = {
    *("flex", "lepo", "strike_decimals", "price_decimals", "revision", "settlement_price", "price", "event_id"),
    *ORIGIN,
}
_TWO_WORDS = re.compile(r"[^\W\d]{2}.* \S")
_MOST_CELLS_IN_A_FOOTER = 3


class Edges:
    """Judges the rows of one table that are not plainly whole."""

    def __init__(self, header: Header, rows: Callable[[], Rows]) -> None:
        self._header = header
        self._width = len(header.cells)
        self._narrowest = 1 + max(at[0] for column, at in header.places.items() if column not in _MAY_BE_CUT_OFF)
        with closing(rows()) as first_rows:
            sample = [cells for _, cells in islice(first_rows, HEADER_WITHIN) if len(cells) >= self._narrowest]
        self._usual_width = max(self._width, min(map(len, sample), default=0))
        # A comma that is not quoted pushes a row's last cell past the header, where it shows unless it is blank.
        self._may_hide_a_shift = not header.layout.recognised_by and any(
            not any(map(tidy, cells[self._width - 1 :])) for cells in sample
        )
        self.start()

    def start(self) -> None:
        """Begins a reading of the table."""
        self._last_gap = 0
        self._texts: dict[int, SourceRow] = {}

    def note_blank(self, line: int) -> None:
        self._last_gap = line

    def misfit(self, cells: list[str]) -> str | None:
        """Says why a row has too few or too many cells, if it has."""
        if not self._header.sheet.delimiter:
            return None
        count = f"it has {len(cells)} cells and the header has {self._width}"
        if len(cells) < self._narrowest and not self._header.layout.rows_may_be_short:
            return count
        is_odd_one_out = len(cells) > self._usual_width and self._may_hide_a_shift and tidy(cells[self._width - 1])
        if is_odd_one_out or any(map(tidy, cells[self._width :])):
            return f"{count}; quote any cell that holds the delimiter"
        return None

    def may_be_a_footer(self, row: SourceRow, number: int) -> bool:
        """Sets aside the table's nth row if it is words in one cell, or in a few cells below a blank line."""
        texts = list(filter(None, map(tidy, row.cells)))
        is_below_a_gap = self._last_gap == row.line - 1
        most = min(_MOST_CELLS_IN_A_FOOTER, self._narrowest - 1) if is_below_a_gap else 1
        if len(texts) > max(1, most) or not _TWO_WORDS.search(texts[0][:200]) or series_named(texts[0]):
            return False
        if is_below_a_gap:
            self._last_gap = row.line
        self._texts[number] = row
        return True

    def footers_and_strays(self, rows: int) -> tuple[int, list[SourceRow]]:
        """Of the rows set aside, how many end a table of so many rows, and the others."""
        footers = 0
        while self._texts.pop(rows - footers, None):
            footers += 1
        return footers, list(self._texts.values())
