"""Finds a file's header and its layout, or says which options would."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ...schemas.errors import ExdateError, NeedsOptions, quoted
from .columns import POSITIONS, TableKind
from .header_advice import lacking, no_header
from .headings import Header, bound, places_of
from .layout import OWN, Layout, built_in
from .options import ReadOptions
from .sections import HEADER_WITHIN, Sections, is_recognised, section_marks
from .sheets import Sheet, XmlFile, readings
from .spelling import squeezed
from .symbols import NAMED_SERIES, first_named
from .xml_sheets import XmlSheet

_OSI_SYMBOLS = "osi-symbols"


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
            elif len(marks) > 1 or (marks and (layout.lookups or layout.opening)):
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
        raise no_header(path, source, kind, chosen, options)
    return _checked(found, kind, options)


def _allowing_wrong_delimiter(sheet: Sheet) -> AbstractContextManager[None]:
    """Each delimiter is tried in turn, and with the wrong one, quoted cells are a syntax error."""
    return suppress(ExdateError) if sheet.delimiter else nullcontext()


def _xml_header(path: Path, source: XmlFile, known: list[Layout], kind: TableKind, options: ReadOptions) -> Header:
    layouts = [layout for layout in known if layout.element]
    for layout in layouts:
        if (sheet := XmlSheet(source.source, source.encoding, layout.element, options)).headings:
            return bound(sheet, layout, 0, list(sheet.headings), kind, options)
    wanted = "".join(f"it has no {layout.element} element, as {layout.title} would; " for layout in layouts)
    raise ExdateError(f"{path}: {wanted}other XML needs a --layout whose `element` names its rows")


def _own_header(sheet: Sheet, kind: TableKind, options: ReadOptions) -> Iterator[Header]:
    has_kinds = any(column.name == "kind" for column in kind.columns)
    layout = built_in()[OWN] if has_kinds else Layout(name=OWN, table=kind.name)
    for header in _nearest(sheet, layout, kind, options):
        if has_kinds and not header.columns >= {"expiry", "kind"}:
            header = _with_named_series(header, kind, options) or header
        yield _with_symbols_beside(header) if kind.name == POSITIONS.name else header


def _with_named_series(header: Header, kind: TableKind, options: ReadOptions) -> Header | None:
    """Reads the header again with a column of series' names: the first that could be one, and has such a name."""
    layout = built_in()[NAMED_SERIES]
    likeliest = (options.columns.get("product", ""), *layout.columns["symbol"])
    places = [at for heading in likeliest for at in places_of(header.cells, [heading])]
    is_positions = kind.name == POSITIONS.name
    for at in places + (header.unused_places if is_positions else []):
        is_its_product = is_positions or header.places.get("product", [at]) == [at]
        if is_its_product and (first := first_named(header.sample(at))):
            heading = header.cells[at]
            layout = built_in()[_OSI_SYMBOLS] if "is_osi" in first else layout
            chosen = layout.model_copy(update={"columns": {"symbol": (heading,)}})
            columns = {name: text for name, text in options.columns.items() if not places_of([heading], [text])}
            return bound(header.sheet, chosen, header.line, header.cells, kind, replace(options, columns=columns))
    return None


def _with_symbols_beside(header: Header) -> Header:
    """A table with a column for the product may have series' symbols too, and those alone may show an adjusted root."""
    is_our_output = "old_product" in header.places
    if "product" not in header.places or is_our_output:
        return header
    named = {at: first_named(header.sample(at)) for at in (*header.places.get("symbol", ()), *header.unused_places)}
    places = sorted((at for at in named if named[at]), key=lambda at: "is_osi" not in (named[at] or ()))
    return replace(header, places=header.places | {"series_symbol": places[:1]}) if places else header


def _nearest(sheet: Sheet, layout: Layout, kind: TableKind, options: ReadOptions) -> list[Header]:
    """The sheet's line that comes nearest to a header, if any does."""
    best = None
    with _allowing_wrong_delimiter(sheet), closing(sheet.rows()) as rows:
        for line, cells in islice(rows, HEADER_WITHIN):
            if not is_recognised(layout, cells):
                continue
            header = bound(sheet, layout, line, cells, kind, options)
            if best:
                columns_needed = len(best.places) + 1
            else:
                # One known heading may be chance, unless the line also has a heading for series' names.
                surest_headings = built_in()[NAMED_SERIES].columns["symbol"][:2]
                columns_needed = 1 if places_of(cells, surest_headings) else 2
            if len(header.places) >= columns_needed:
                best = header
                if not header.missing:
                    break
    return [best] if best else []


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
        raise lacking(best, kind, options)
    for column, places in best.places.items():
        if len(places) > 1:
            headings = [best.cells[at] for at in places]
            doubt = f"{best.place}: {' and '.join(map(quoted, headings))} could each be {column}"
            if len(set(map(squeezed, headings))) < len(headings):
                raise ExdateError(f"{doubt}; rename one")
            raise NeedsOptions(f"{doubt}; choose one with --columns", "--columns", f"{column}=HEADING")
    return best
