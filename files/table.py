"""A sheet with its header found, whose rows can be read as values."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from ..schemas.errors import ExdateError, faults, quoted
from ..schemas.fields import Model
from . import spelling
from .layouts import ORIGIN, Column, Layout
from .options import ReadOptions
from .sheets import Rows, Sheet, readings
from .spelling import Ambiguous, Conventions, squeezed

M = TypeVar("M", bound=Model)
HEADER_WITHIN = 50


class BadCells(Exception):
    """Everything that is wrong with one row, as columns and causes."""

    def __init__(self, found: Iterable[tuple[str, str]]) -> None:
        self.found = list(found)


@dataclass(frozen=True)
class BadRow:
    message: str
    account: str = ""
    code: str = "invalid_record"


@dataclass(frozen=True)
class _Header:
    sheet: Sheet
    line: int
    cells: list[str]
    places: dict[str, list[int]]
    missing: list[str]


class Table:
    def __init__(self, path: Path, layout: Layout, options: ReadOptions) -> None:
        header = _find_header(path, layout, options)
        self.name, self.bad_rows = header.sheet.name, list[BadRow]()
        self.places = {column: places[0] for column, places in header.places.items()}
        self._header, self._types = header, {column.name: column.cell_type for column in layout.columns}
        sheet = header.sheet
        conventions = Conventions(
            options,
            numbers=lambda: () if sheet.commas_only_separate else self._cells_of("number", "whole_number"),
            dates=lambda: self._cells_of("day"),
            usual_mark="." if sheet.delimiter == "," else None,
        )
        self._readers: dict[str, Callable[[str], object]] = {
            column: getattr(conventions, cell_type, None) or getattr(spelling, cell_type)
            for column, cell_type in self._types.items()
        }
        self._widest = self._usual_width()
        self._narrowest = 1 + max(place for column, place in self.places.items() if column not in _MAY_BE_CUT_OFF)
        unused = [cell for at, cell in enumerate(header.cells) if cell.strip() and at not in self.places.values()]
        if unknown := [quoted(cell) for cell in unused if cell not in _OUR_OWN_EXTRAS]:
            options.note(f"{self.name}: these columns are not used: {', '.join(unknown[:10])}")

    def rows(self) -> Rows:
        """The data rows, each as wide as the header. Empty rows and repeated headers are passed over."""
        header = self._header.cells
        width, first = len(header), header[0]
        for line, cells in self._below_header(show_progress=True):
            # Nearly every row passes this one test.
            if len(cells) == width and cells[0] != first and cells[0].strip():
                yield line, cells
            elif any(map(spelling.tidy, cells)) and cells != header:
                if cause := self._misfit(cells):
                    self.reject(line, cells, BadCells([("", cause)]))
                else:
                    yield line, (cells + [""] * width)[:width]

    def values(self, line: int, cells: Iterable[tuple[str, str]]) -> dict[str, Any]:
        """Reads cells, given with their columns. Blank ones are left out. Raises `BadCells`."""
        values, found, signed = {}, [], {}
        for column, cell in cells:
            if not spelling.tidy(cell) or (self._types[column] != "name" and spelling.is_blank(cell)):
                continue
            try:
                values[column] = self._readers[column](cell)
                if self._types[column] == "number" and not cell.replace(".", "").isdigit():
                    signed[column] = spelling.currency_beside(cell)
            except ValueError as error:
                found.append((column, str(error)))
            except Ambiguous as doubt:
                raise Ambiguous(f"{self.name} line {line}, {column}: {doubt}") from None
        for column, currency in signed.items():
            if currency and currency != values.get("currency", currency):
                found.append((column, f"it is marked {currency}, but the row's currency is {values['currency']}"))
        if found:
            raise BadCells(found)
        return values

    def row_values(self, line: int, cells: list[str]) -> dict[str, Any]:
        return self.values(line, ((column, cells[place]) for column, place in self.places.items()))

    def records(self, model: type[M]) -> Iterator[tuple[int, M]]:
        """Each good row as a model. The others go to `bad_rows`."""
        for line, cells in self.rows():
            try:
                yield line, validated(model, self.row_values(line, cells))
            except BadCells as bad:
                self.reject(line, cells, bad)

    def reject(self, line: int, cells: list[str], bad: BadCells) -> None:
        causes = ";".join(f" {column}: {cause}" if column else f" {cause}" for column, cause in bad.found)
        place = self.places.get("account", len(cells))
        account = quoted(spelling.tidy(cells[place]))[1:-1] if place < len(cells) else ""
        self.bad_rows.append(BadRow(f"{self.name} line {line}{',' if bad.found[0][0] else ':'}{causes}", account))

    def _misfit(self, cells: list[str]) -> str | None:
        width = len(self._header.cells)
        if not self._header.sheet.delimiter:
            return None
        if len(cells) < self._narrowest:
            return f"it has {len(cells)} cells and the header has {width}"
        if len(cells) > self._widest or any(map(spelling.tidy, cells[width:])):
            return f"it has {len(cells)} cells and the header has {width}; quote any cell that holds the delimiter"
        return None

    def _usual_width(self) -> int:
        """Some programs end every row with a delimiter. One row that is too long has had its cells shifted."""
        with closing(self._below_header()) as rows:
            widths = [len(cells) for _, cells in islice(rows, HEADER_WITHIN) if any(cells)]
        return max(len(self._header.cells), min(widths) if len(widths) > 1 else 0)

    def _below_header(self, *, show_progress: bool = False) -> Rows:
        rows = self._header.sheet.rows(show_progress=show_progress)
        next(line for line, _ in rows if line == self._header.line)
        return rows

    def _cells_of(self, *cell_types: str) -> Iterator[str]:
        places = [place for column, place in self.places.items() if self._types[column] in cell_types]
        rows = self._below_header()
        while some := list(islice(rows, 50_000)):
            yield from {cells[place] for _, cells in some for place in places if place < len(cells)}


_MAY_BE_CUT_OFF = {
    "flex",
    "lepo",
    "strike_decimals",
    "price_decimals",
    "revision",
    "settlement_price",
    "price",
    *ORIGIN,
}
_OUR_OWN_EXTRAS = {
    *("event_id", "ratio", "old_product", "old_strike", "old_version", "old_lot_size", "old_underlying"),
    *("payment_id", "reason"),
}


def validated(model: type[M], values: dict[str, Any]) -> M:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise BadCells(faults(error)) from None


def _find_header(path: Path, layout: Layout, options: ReadOptions) -> _Header:
    sheets = readings(path, options)
    nearest = [header for sheet in sheets if (header := _nearest_header(sheet, layout, options))]
    complete = [header for header in nearest if not header.missing]
    if len(complete) > 1 and not complete[0].sheet.delimiter:
        names = " and ".join(header.sheet.name for header in complete[:2])
        raise ExdateError(f"{names} both hold {layout.what}; choose one with --sheet")
    best = max(complete or nearest, key=lambda header: len(header.places), default=None)
    if best is None:
        wanted = ", ".join(column.name for column in layout.columns if column.required)
        raise ExdateError(
            f"{path}: no header for {layout.what} in the first {HEADER_WITHIN} lines; it needs the columns {wanted}, "
            "or a --columns mapping for them"
        )
    place = f"{best.sheet.name} line {best.line}"
    if best.missing:
        raise ExdateError(
            f"{place}: {layout.what} need a column for {', '.join(best.missing)}; "
            f'if it has another heading, pass --columns "{best.missing[0]}=HEADING"'
        )
    for column, places in best.places.items():
        if len(places) > 1:
            headings = " and ".join(quoted(best.cells[at]) for at in places)
            raise ExdateError(f'{place}: {headings} could each be {column}; rename one, or pass --columns "{column}=…"')
    return best


def _nearest_header(sheet: Sheet, layout: Layout, options: ReadOptions) -> _Header | None:
    best = None
    # With the wrong delimiter, quoted cells are a syntax error.
    with suppress(ExdateError) if sheet.delimiter else nullcontext(), closing(sheet.rows()) as rows:
        for line, cells in islice(rows, HEADER_WITHIN):
            places = _matched(cells, layout.columns, options)
            missing = [column.name for column in layout.columns if column.required and column.name not in places]
            if layout.either and not any(places.keys() >= set(group) for group in layout.either):
                missing += [name for name in layout.either[0] if name not in places]
            if len(places) > (len(best.places) if best else 1):
                best = _Header(sheet, line, cells, places, missing)
            if not missing:
                break
    return best


def _matched(cells: list[str], columns: tuple[Column, ...], options: ReadOptions) -> dict[str, list[int]]:
    """The user's mapping comes first, then our own names, then synonyms."""
    free = dict(enumerate(map(squeezed, cells)))
    places: dict[str, list[int]] = {}
    rounds: list[Callable[[Column], str]] = [
        lambda column: options.columns.get(column.name, "").replace(",", ""),
        lambda column: column.name,
        lambda column: column.synonyms,
    ]
    for headings_of in rounds:
        for column in columns:
            headings = set(map(squeezed, headings_of(column).split(","))) - {""}
            found = [at for at, heading in free.items() if heading in headings]
            if found and column.name not in places:
                places[column.name] = found
                free = {at: heading for at, heading in free.items() if at not in found}
    return places
