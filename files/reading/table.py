"""A sheet with its header found, whose rows can be read as values."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from pydantic import ValidationError
from stdnum import cusip

from ...schemas.errors import ExdateError, Fault, NeedsOptions, faults, listed, quoted
from ...schemas.fields import Model
from ...schemas.memo import Memo
from . import markets, spelling
from .columns import LAYOUT_COLUMNS, ORIGIN, TableKind
from .edges import Edges
from .header import find_header
from .layout import OWN, matching
from .options import ReadOptions
from .sheets import TYPED, Rows, SourceRow
from .spelling import Ambiguous, Conventions, tidy

M = TypeVar("M", bound=Model)
Values = dict[str, Any]
CURRENCY_SIGN = "currency_sign"
"""The currency that a number is marked with, where the reference is yet to give the row's."""
TOTAL = re.compile(r"(grand |sub-? ?)?(totals?|totaal|totale|summe|gesamt|sum)\b:?", re.IGNORECASE)
_CACHE_LIMIT = 50_000
_SAMPLE_ROWS = 5000
_BATCH_ROWS = 50_000
_PLAIN_NUMBER = re.compile(r"[0-9]+([.,][0-9]+)?")
_CUSIP = re.compile(r"(?<![\w.:])[0-9A-Z]{8}[0-9](?![\w.])")
_OUR_OWN_EXTRAS = {
    "osi_symbol",
    "deliverable",
    "event_id",
    "ratio",
    "old_lot_size",
    "old_underlying",
    "payment_id",
    "reason",
    *ORIGIN,
}


class BadCells(Exception):
    """Everything that is wrong with one row."""

    def __init__(self, *found: Fault) -> None:
        self.found = found


class PassedOver(Exception):
    """The layout says that the row is none of ours. `reason` is a plural, such as "shares"."""

    def __init__(self, reason: str, cells: dict[str, str]) -> None:
        self.reason = reason
        self.cells = cells


@dataclass(frozen=True)
class BadRow:
    """A row that could not be read, with a message that says where and why."""

    message: str
    account: str = ""


class Numbered(NamedTuple, Generic[M]):
    """A record and the line that it was read from."""

    line: int
    record: M


class Projection(NamedTuple):
    """Some of a table's columns. Rows with the same `key` have the same values, so callers can cache by it."""

    key: Callable[[list[str]], Any]
    values: Callable[[Any], Values]
    """Raises `BadCells` or `PassedOver`."""


class Table:
    """Reads a file's rows as values under our column names, and counts those that it cannot or need not read."""

    def __init__(self, path: Path, kind: TableKind, options: ReadOptions) -> None:
        header = find_header(path, kind, options)
        self.header = header
        self.name = header.sheet.name
        self.layout = header.layout
        self.options = options
        self._types = {column.name: column.cell_type for column in (*kind.columns, *LAYOUT_COLUMNS)}
        self.columns = header.columns & self._types.keys()
        self.places = {column: places[0] for column, places in header.places.items()}
        self.stated = {*self.places, *self.layout.constants, *options.given.get(kind.name, ())}
        """The columns that every row has a cell for. A rule gives the others only where it applies."""
        self.bad_rows: list[BadRow] = []
        self.passed_over: Counter[str] = Counter()
        self.rows_read = 0
        self.line = 0
        """The line of the row that is being read."""
        self._given = {name: cell for name, cell in options.given.get(kind.name, {}).items() if name in self._types}
        self._maps = {
            column: {old.casefold(): new for old, new in pairs.items()} for column, pairs in self.layout.values.items()
        }
        conventions = Conventions(
            options,
            numbers=self._number_cells,
            dates=lambda: self._cells_of("day", "expiry"),
            usual_mark="." if header.sheet.delimiter == "," else None,
            layout=self.layout,
        )
        self._readers = {column: Memo(self._reader(column, conventions), _CACHE_LIMIT) for column in self._types}
        self._edges = Edges(header, self._below_header)
        self._whole_row = self.projection(self._types)
        self._say_how_it_is_read(kind)

    def heading_of(self, column: str) -> str:
        """Where a column comes from, for a person."""
        if column in self.places and column not in self.layout.title_columns:
            return quoted(self.header.cells[self.places[column]])
        sources = (name for rule in self.layout.rules if column in rule.gives for name in rule.when)
        if source := next((name for name in sources if name in self.places), None):
            return quoted(self.header.cells[self.places[source]])
        if column in self.columns:
            return "--set" if column in self._given else f"the layout {self.layout.name}"
        return "--reference" if self.options.references else "nowhere"

    def refuse_if_unused_heading_is(self, column: str, why: str, *, having: object = None) -> None:
        """Refuses the file if it lacks `column`, and the cells under an unused heading all read as that column's.

        This is for a column whose absence would change the figures in silence. With `having`, that value must be seen.
        """
        if column in self.columns or self.layout.recognised_by or not self.header.unused:
            return
        with closing(self._below_header()) as rows:
            sample = [cells for _, cells in islice(rows, _SAMPLE_ROWS)]
        read = spelling.kind if column == "kind" else self._readers[column].__getitem__
        for at, heading in enumerate(self.header.cells):
            if at in self.places.values():
                continue
            try:
                found = {read(cells[at]) for cells in sample if at < len(cells) and tidy(cells[at])}
            except (ValueError, Ambiguous):
                continue
            if found and (having is None or having in found):
                cause = f"{self.header.place}: {quoted(heading)} looks like the {column}, {why}; name it or remove it"
                raise NeedsOptions(cause, "--columns", f"{column}={heading}")

    def differing(self, pairs: Mapping[int, int]) -> set[int]:
        """Finds the lines that differ in any cell from an earlier one. `pairs` maps each later line to its earlier."""
        if not pairs or not self.header.unused:
            return set()
        earlier = set(pairs.values())
        fingerprints: dict[int, int] = {}
        found: set[int] = set()
        for line, cells in self._below_header():
            if line in earlier:
                fingerprints[line] = _fingerprint(cells)
            if line in pairs and _fingerprint(cells) != fingerprints[pairs[line]]:
                found.add(line)
        return found

    def rows(self) -> Rows:
        """The data rows, each as wide as the header. Empty lines and repeated headers are not rows."""
        header = self.header.cells
        width = len(header)
        count = 0
        self.bad_rows.clear()
        self.passed_over.clear()
        self._edges.start()
        for row in self._below_header(show_progress=True):
            self.line, cells = row
            # For speed, one cheap test passes nearly every row: it is full, no header, and starts with two cells.
            if len(cells) == width and cells[-1] != header[-1] and cells[0].strip() and cells[1].strip():
                count += 1
                yield row
            elif not any(map(tidy, cells)):
                self._edges.note_blank(self.line)
            # Comparing the first cell spares most other rows the slice.
            elif not (cells[0] == header[0] and cells[:width] == header):
                count += 1
                if self._edges.may_be_a_footer(row, count):
                    continue
                if cause := self._edges.misfit(cells):
                    self.reject(cells, BadCells(Fault("", cause)))
                else:
                    yield SourceRow(self.line, (cells + [""] * width)[:width])
        self.rows_read = count
        footers, strays = self._edges.footers_and_strays(count)
        if footers:
            self.passed_over["footers"] += footers
        for self.line, cells in strays:
            self.reject(
                cells, BadCells(Fault("", self._edges.misfit(cells) or "it is text in the middle of the table"))
            )

    def projection(self, wanted: Collection[str], *, filtering: bool = True) -> Projection:
        """Makes a reader for some columns. Without `filtering`, the layout's rules run only if they can give one."""
        rules = self.layout.rules
        has_rules = filtering or any(rule.gives.intersection(wanted) for rule in rules)
        read = set(wanted)
        if has_rules:
            read.update(name for rule in rules for name in rule.reads)
        names = [name for name in self.places if name in read]
        places = [self.places[name] for name in names]
        key: Callable[[list[str]], Any] = itemgetter(*places) if places else lambda _: ()
        return Projection(key, partial(self._values, names, frozenset(wanted), has_rules))

    def row_values(self, cells: list[str]) -> Values:
        """Reads all the columns of a row. Raises `BadCells` or `PassedOver`."""
        return self._whole_row.values(self._whole_row.key(cells))

    def records(self, model: type[M], completed: Callable[[Values], Values] = dict) -> Iterator[Numbered[M]]:
        """Each good row as a model. The others are counted, or go to `bad_rows`."""
        for line, values in self.each_row(lambda values: validated(model, completed(values))):
            yield Numbered(line, values)

    def each_row(self, read: Callable[[Values], Any]) -> Iterator[Numbered[Any]]:
        """Yields what `read` makes of each good row. The others are counted, or go to `bad_rows`."""
        for line, cells in self.rows():
            try:
                yield Numbered(line, read(self.row_values(cells)))
            except PassedOver as passed:
                self.passed_over[passed.reason] += 1
            except BadCells as bad:
                self.reject(cells, bad)

    def cell_value(self, column: str, cell: str) -> Any:
        """Reads one cell as a value of this column. Raises `ValueError`."""
        return self._readers[column][cell]

    def reject(self, cells: list[str], bad: BadCells) -> None:
        """Adds the current row to `bad_rows`, unless it is only a line of totals."""
        if self._is_a_total(cells):
            self.passed_over["totals"] += 1
            return
        causes = ";".join(f" {column}: {cause}" if column else f" {cause}" for column, cause in bad.found)
        place = self.places.get("account", len(cells))
        account = tidy(cells[place]) if place < len(cells) else self._given.get("account", "")
        safe_account = quoted(account)[1:-1]  # As a message would show it, less the quotation marks.
        separator = "," if bad.found[0].field else ":"
        self.bad_rows.append(BadRow(f"{self.name} line {self.line}{separator}{causes}", safe_account))

    def _is_a_total(self, cells: list[str]) -> bool:
        """Whether the row starts with a word for total and names no series. A product may well be called TOTAL."""
        label = next(filter(None, map(tidy, cells)), "")
        if not TOTAL.match(label) or ("symbol" in self.places and re.search(r"\d", label)):
            return False
        for name in ("expiry", "isin", "order_id"):
            if name not in self.places:
                continue
            with suppress(ValueError, Ambiguous, IndexError):
                value = self.cell_value(name, cells[self.places[name]])
                if value not in (None, label, label.upper()):
                    return False
        return True

    def _values(self, names: list[str], wanted: frozenset[str], has_rules: bool, key: Any) -> Values:
        """Reads the cells in a projection's `key`. Blank cells are left out."""
        # For one column, `itemgetter` gives the cell itself and not a tuple.
        cells = dict(zip(names, (key,) if len(names) == 1 else key, strict=True))
        for name, pairs in self._maps.items():
            if name in cells:
                cells[name] = pairs.get(tidy(cells[name]).casefold(), cells[name])
        typed_in = self._fill(cells, self._given)
        if has_rules:
            typed_in += self._apply_rules(cells)
        typed_in += self._fill(cells, self.layout.constants)
        values: Values = {}
        found: list[Fault] = []
        signed: dict[str, str | None] = {}  # The currency that each number is marked with.
        for column, cell in cells.items():
            if column not in wanted:
                continue
            if column in typed_in and self._types[column] == "number" and _PLAIN_NUMBER.fullmatch(cell):
                cell = TYPED + cell.replace(",", ".")  # However the file's own cells write numbers.
            try:
                if (value := self._readers[column][cell]) is not None:
                    values[column] = value
                    if self._types[column] == "number" and not cell.replace(".", "").isdigit():
                        signed[column] = spelling.currency_beside(cell)
            except ValueError as error:
                found.append(Fault(column, str(error)))
            except Ambiguous as doubt:
                raise Ambiguous(f"{self.name} line {self.line}, {column}: {doubt}", *doubt.words) from None
        for column, currency in signed.items():
            if currency and currency != values.get("currency", currency):
                found.append(Fault(column, f"it is marked {currency}, but the row's currency is {values['currency']}"))
            elif currency and "currency" in wanted and "currency" not in values and "kind" in wanted:
                values[CURRENCY_SIGN] = currency
        if found:
            raise BadCells(*found)
        return values

    @staticmethod
    def _fill(cells: dict[str, str], constants: dict[str, str]) -> list[str]:
        """Puts the constants in the cells that are blank, and gives those columns."""
        blank = [name for name in constants if name not in cells or not tidy(cells[name])]
        cells.update((name, constants[name]) for name in blank)
        return blank

    def _apply_rules(self, cells: dict[str, str]) -> list[str]:
        """Gives the columns that the rules filled in."""
        before = dict(cells)
        for rule in matching(self.layout.rules, cells, {name: tidy(cell) for name, cell in cells.items()}):
            if rule.pass_over:
                raise PassedOver(rule.pass_over, self.layout.constants | cells)
            if rule.refuse:
                raise BadCells(Fault("", rule.refuse.replace("{symbol}", quoted(tidy(cells.get("symbol", ""))))))
        return [name for name, cell in cells.items() if cell != before.get(name)]

    def _reader(self, column: str, conventions: Conventions) -> Callable[[str], Any]:
        cell_type = self._types[column]
        codes = {"venue": partial(markets.venue, defined=self.options.rulebook), "market": markets.market}
        if column in ("isin", "underlying"):
            codes["code"] = self._share
        # Any other type of cell is read by the method of `Conventions`, or the function of `spelling`, of its name.
        parse: Any = codes.get(cell_type) or getattr(conventions, cell_type, None) or getattr(spelling, cell_type)
        is_float = column in self.layout.single_precision

        def value(cell: str) -> Any:
            if not tidy(cell) or (cell_type != "name" and spelling.is_blank(cell)):
                return None
            return spelling.from_single_precision(parse(cell)) if is_float else parse(cell)

        return value

    def _share(self, cell: str) -> str:
        return with_isins(spelling.code(cell), self.options)

    def _say_how_it_is_read(self, kind: TableKind) -> None:
        note = self.options.note
        layout = self.layout
        if layout.name != OWN:
            note(f"{self.name}: read as {layout}" + (f"; {layout.note}" if layout.note else ""))
        unused = [quoted(cell) for cell in self.header.unused if cell not in _OUR_OWN_EXTRAS]
        if unused and not layout.recognised_by:
            note(f"{self.name}: these columns are not used: {listed(unused)}")
        for name in self._given.keys() & self.places.keys():
            note(f"{self.name} has its own {name}, so --set {kind.name}.{name} fills only its blank cells")

    def _below_header(self, *, show_progress: bool = False) -> Rows:
        rows = self.header.sheet.rows(show_progress=show_progress)
        next(line for line, _ in rows if line == self.header.line)  # This uses up the rows as far as the header.
        return rows

    def _number_cells(self) -> Iterable[str]:
        """The cells that can show which decimal mark the file uses."""
        if self.header.sheet.commas_only_separate:
            return ()
        if self.layout.recognised_by:
            # In a known program's file, the columns that we do not read are written in the same way.
            return self._cells_of("number", "whole_number", None)
        return self._cells_of("number", "whole_number")

    def _cells_of(self, *cell_types: str | None) -> Iterator[str]:
        """The cells of the columns of these types. `None` is the type of a column that we do not read."""
        types = {place: self._types.get(column, "name") for column, place in self.places.items()}
        places = [place for place in range(len(self.header.cells)) if types.get(place) in cell_types]
        rows = self._below_header()
        while some := list(islice(rows, _BATCH_ROWS)):
            yield from dict.fromkeys(cells[place] for _, cells in some for place in places if place < len(cells))


def with_isins(shares: str, options: ReadOptions) -> str:
    """A share or a package, with an ISIN in place of each CUSIP. Raises `ValueError`."""

    def isin(found: re.Match[str]) -> str:
        if found[0] not in options.isins and cusip.is_valid(found[0]):
            raise ValueError(f"{found[0]} is a CUSIP; give a --reference table with the columns cusip and isin")
        return options.isins.get(found[0], found[0])

    return _CUSIP.sub(isin, shares)


def _fingerprint(cells: list[str]) -> int:
    return hash(tuple(filter(None, map(tidy, cells))))


def validated(model: type[M], values: Values) -> M:
    """Makes a model from a row's values. Raises `BadCells`."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise BadCells(*faults(error)) from None


def refuse_bad_rows(bad_rows: Iterable[BadRow], consequence: str) -> None:
    """Raises `ExdateError` if there is any bad row, with every message and then the `consequence`."""
    if messages := [bad.message for bad in bad_rows]:
        raise ExdateError("\n".join([*messages, consequence]))
