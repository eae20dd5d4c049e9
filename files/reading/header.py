"""Finds a file's header and its layout, or says which options would."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from ...schemas.errors import ExdateError, NeedsOptions, listed, quoted
from .columns import KINDS, POSITIONS, TERMS, TableKind
from .layout import OWN, Layout, built_in, matching
from .options import ReadOptions
from .sections import HEADER_WITHIN, Sections, is_recognised, section_marks
from .sheets import Sheet, XmlFile, readings
from .spelling import squeezed, tidy
from .xml_sheets import XmlSheet

_NAMED_SERIES = "series-names"
_OSI_SYMBOLS = "osi-symbols"
_SAMPLE_ROWS = 2000
_LAST_RESORT = {"account": ("client code", "client id")}
_SETTABLE = {
    **dict.fromkeys(("business_date", "date"), "YYYY-MM-DD"),
    **dict.fromkeys(("market", "venue"), "MIC"),
    "account": "NAME",
    "isin": "ISIN",
    "currency": "CCY",
}
"""The columns that can well be the same in a whole file."""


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
    def unused(self) -> list[str]:
        """The headings that are none of our columns."""
        used = {at for places in self.places.values() for at in places}
        return [cell for at, cell in enumerate(self.cells) if cell.strip() and at not in used]


def find_header(path: Path, kind: TableKind, options: ReadOptions) -> Header:
    """Finds the header of this kind of table: by a chosen layout, or else a built-in one, or else our own names."""
    chosen = [layout for layout in options.layouts if layout.table == kind.name]
    known = chosen or [each for each in built_in().values() if each.table == kind.name and each.recognised_by]
    source = readings(path, options)
    if isinstance(source, XmlFile):
        return _checked([_xml_header(path, source, known, kind, options)], kind, options)
    found: list[Header] = []
    nearly: list[Layout] = []  # The file has these layouts' marks, but not the section that they want.
    for layout in known:
        for sheet in source:
            marks: frozenset[str] = frozenset()
            if layout.section_headers:
                with _allowing_wrong_delimiter(sheet):
                    marks = section_marks(sheet, layout)
            if marks and (sections := Sections(sheet, layout, marks)).is_there:
                found += _nearest(sections, layout, kind, options)
            elif len(marks) > 1 or (marks and layout.lookups):
                nearly.append(layout)
            elif not layout.lookups:
                found += _nearest(sheet, layout, kind, options)
    if not found and nearly and kind.name == POSITIONS.name and not options.columns:
        # A statement's trades have much the same headings as its positions, and must not pass for them.
        own = [header for sheet in source for header in _own_header(sheet, kind, options) if "long" in header.places]
        if not own:
            raise ExdateError(f"{path} looks like {nearly[-1].title}, but has no positions; {nearly[-1].remedy}")
    if not found and not chosen:
        found = [header for sheet in source for header in _own_header(sheet, kind, options)]
    if not found:
        raise _no_header(path, source, kind, chosen, options)
    return _checked(found, kind, options)


def _allowing_wrong_delimiter(sheet: Sheet) -> AbstractContextManager[None]:
    """Each delimiter is tried in turn, and with the wrong one, quoted cells are a syntax error."""
    return suppress(ExdateError) if sheet.delimiter else nullcontext()


def _xml_header(path: Path, source: XmlFile, known: list[Layout], kind: TableKind, options: ReadOptions) -> Header:
    layouts = [layout for layout in known if layout.element]
    for layout in layouts:
        if (sheet := XmlSheet(path, source.encoding, layout.element, options)).headings:
            return _bound(sheet, layout, 0, list(sheet.headings), kind, options)
    wanted = "".join(f"it has no {layout.element} element, as {layout.title} would; " for layout in layouts)
    raise ExdateError(f"{path}: {wanted}other XML needs a --layout whose `element` names its rows")


def _own_header(sheet: Sheet, kind: TableKind, options: ReadOptions) -> Iterator[Header]:
    has_kinds = any(column.name == "kind" for column in kind.columns)
    layout = built_in()[OWN] if has_kinds else Layout(name=OWN, table=kind.name)
    for header in _nearest(sheet, layout, kind, options):
        if has_kinds and "expiry" not in header.columns:
            yield _with_named_series(header, kind, options) or header
        else:
            yield header


def series_named(cell: str) -> dict[str, str]:
    """The cells that a series' name stands for; none if it is no such name."""
    cells: dict[str, str] = {}
    naming = (rule for rule in built_in()[_NAMED_SERIES].rules if "product" in rule.gives)
    next(matching(naming, cells, {"symbol": tidy(cell)}), None)  # The first rule that matches fills in `cells`.
    return cells


def _with_named_series(header: Header, kind: TableKind, options: ReadOptions) -> Header | None:
    """Reads the header again with a column of series' names: the first that could be one, and has such a name."""
    layout = built_in()[_NAMED_SERIES]
    with closing(header.sheet.rows()) as rows:
        sample = [cells for line, cells in islice(rows, _SAMPLE_ROWS) if line > header.line]
    for heading in (options.columns.get("product", ""), *layout.columns["symbol"]):
        for at in _places(header.cells, [heading]):
            named = (series_named(cells[at]) for cells in sample if at < len(cells))
            is_its_product = kind.name == POSITIONS.name or header.places.get("product", [at]) == [at]
            if is_its_product and (first := next(filter(None, named), None)):
                layout = built_in()[_OSI_SYMBOLS] if "is_osi" in first else layout
                chosen = layout.model_copy(update={"columns": {"symbol": (heading,)}})
                columns = {name: text for name, text in options.columns.items() if text != heading}
                return _bound(header.sheet, chosen, header.line, header.cells, kind, replace(options, columns=columns))
    return None


def _nearest(sheet: Sheet, layout: Layout, kind: TableKind, options: ReadOptions) -> list[Header]:
    """The sheet's line that comes nearest to a header, if any does."""
    best = None
    with _allowing_wrong_delimiter(sheet), closing(sheet.rows()) as rows:
        for line, cells in islice(rows, HEADER_WITHIN):
            if not is_recognised(layout, cells):
                continue
            header = _bound(sheet, layout, line, cells, kind, options)
            if best:
                columns_needed = len(best.places) + 1
            else:
                # One known heading may be chance, unless the line also has a heading for series' names.
                surest_headings = built_in()[_NAMED_SERIES].columns["symbol"][:2]
                columns_needed = 1 if _places(cells, surest_headings) else 2
            if len(header.places) >= columns_needed:
                best = header
                if not header.missing:
                    break
    return [best] if best else []


def _bound(sheet: Sheet, layout: Layout, line: int, cells: list[str], kind: TableKind, options: ReadOptions) -> Header:
    """Matches headings to columns: by the user's mapping first, then the layout's, our own names, and synonyms."""
    places: dict[str, list[int]] = {}

    def bind(headings_by_column: Mapping[str, Iterable[str]], *, may_share: bool = False) -> None:
        for name, headings in headings_by_column.items():
            taken = set() if may_share else {at for found in places.values() for at in found}
            found = [at for at in _places(cells, headings) if at not in taken]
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
    columns = frozenset((*places, *_derived(layout, places), *options.given.get(kind.name, ())))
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


def _places(cells: list[str], headings: Iterable[str]) -> list[int]:
    wanted = set(map(squeezed, headings)) - {""}
    return [at for at, cell in enumerate(cells) if squeezed(cell) in wanted] if wanted else []


def _checked(found: list[Header], kind: TableKind, options: ReadOptions) -> Header:
    """Picks the best header, and refuses it if a column is missing or in doubt."""
    complete = [header for header in found if not header.missing]
    names = list(dict.fromkeys(header.sheet.name for header in complete))
    if len(names) > 1:
        raise NeedsOptions(
            f"{names[0]} and {names[1]} both hold {kind.what}; choose one with --sheet", "--sheet", "NAME"
        )
    best = max(complete or found, key=lambda header: len(header.places))
    if best.missing:
        raise _lacking(best, kind, options)
    for column, places in best.places.items():
        if len(places) > 1:
            headings = [best.cells[at] for at in places]
            doubt = f"{best.place}: {' and '.join(map(quoted, headings))} could each be {column}"
            if len(set(map(squeezed, headings))) < len(headings):
                raise ExdateError(f"{doubt}; rename one")
            raise NeedsOptions(f"{doubt}; choose one with --columns", "--columns", f"{column}=HEADING")
    return best


def _lacking(header: Header, kind: TableKind, options: ReadOptions) -> ExdateError:
    layout = header.layout
    unused = [] if layout.recognised_by else header.unused
    missing = ", ".join(header.missing)
    if layout.name == OWN:
        cause = f"{header.place}: {kind.what} need a column for {missing}"
    else:
        cause = f"{header.place} is {layout}, and has no {missing}"
    unsettable = [name for name in header.missing if name not in _SETTABLE]
    if unsettable and not unused:
        return ExdateError(
            f"{cause}; {layout.remedy or 'no heading is left that could be it, so export the file again'}"
        )
    if unused:
        cause += f". Name its heading with --columns, if it is among {listed(map(quoted, unused), 30)}"
    words = ["--columns", *(f"{name}=HEADING" for name in unsettable)] if unsettable else []
    if settable := [name for name in header.missing if name in _SETTABLE]:
        cause += f". {'Or give' if unused else 'Give'} one value for the whole file with --set"
        words += ["--set", *(f"{kind.name}.{name}={_SETTABLE[name]}" for name in settable)]
    terms = [term for term in TERMS if term not in header.columns]
    if kind is POSITIONS and terms and not options.references:
        cause += f". {reference_advice(terms, header)}"
        words += ["--reference", "PRODUCTS.csv"]
    return NeedsOptions(cause, *words)


def reference_advice(terms: Iterable[str], header: Header) -> str:
    """Tells the user which reference tables would give these terms."""
    advice = f"Give the products' terms with --reference, in a table headed product,{','.join(terms)}"
    if "settlement_price" not in header.columns:
        advice += ", and the prices in one headed date,product,kind,expiry,strike,settlement_price"
    return advice


def _no_header(
    path: Path, sheets: list[Sheet], kind: TableKind, chosen: list[Layout], options: ReadOptions
) -> ExdateError:
    first_lines: list[list[str]] = []
    for sheet in sheets:
        with suppress(ExdateError), closing(sheet.rows()) as rows:
            first_lines += [cells for _, cells in islice(rows, HEADER_WITHIN)]
    for layout in built_in().values():
        if layout.recognised_by and layout not in chosen and any(is_recognised(layout, row) for row in first_lines):
            wrong = "leave out --layout" if layout.table == kind.name else f"that holds {KINDS[layout.table].what}"
            return ExdateError(f"{path} is {layout}; {wrong}")
    widest_line = max(first_lines, key=len) if first_lines else []
    widest = listed(map(quoted, widest_line), 12)
    start = f"{path}: no header for {kind.what} in the first {HEADER_WITHIN} lines"
    if chosen:
        return ExdateError(f"{start} fits --layout {listed(chosen)}; the widest line has {widest}")
    wanted = [column.name for column in kind.columns if column.required]
    if kind.either:
        wanted += kind.either[-1]
    wanted = [name for name in wanted if name not in options.given.get(kind.name, ())]
    return NeedsOptions(
        f"{start}; it needs the columns {', '.join(wanted)}. If these are its headings, name them: {widest}",
        "--columns",
        *(f"{name}=HEADING" for name in wanted),
    )
