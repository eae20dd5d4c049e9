"""Says what to do about a header that lacks a column. The advice is only ever what could work."""

import re
from collections.abc import Iterable
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from ...schemas.errors import ExdateError, NeedsOptions, listed, quoted
from . import spelling
from .columns import KINDS, POSITIONS, TERMS, TableKind
from .headings import Header
from .layout import OWN, Layout, built_in
from .options import ReadOptions
from .sections import HEADER_WITHIN, is_recognised
from .sheets import Sheet

_SETTABLE = {
    **dict.fromkeys(("business_date", "date"), "YYYY-MM-DD"),
    **dict.fromkeys(("market", "venue"), "MIC"),
    "account": "NAME",
    "isin": "ISIN",
    "currency": "CCY",
}
"""The columns that can well be the same in a whole file."""
_DATE_OR_MONTH = re.compile(r"\d+[-/. ]+\d+[-/. ]+\d+.*|\d{6}(\d\d)?|\d*[-/. ]*[^\W\d]{3,9}[-/.,' \d]+|\d+[-/]\d+")


def lacking(header: Header, kind: TableKind, options: ReadOptions) -> ExdateError:
    """The error for a header that lacks some columns."""
    layout = header.layout
    unused = [] if layout.recognised_by else header.unused
    missing = ", ".join(header.missing)
    if layout.name == OWN:
        cause = f"{header.place}: {kind.what} need a column for {missing}"
    else:
        cause = f"{header.place} is {layout}, and has no {missing}"
    unsettable = [name for name in header.missing if name not in _SETTABLE]
    if not all(_could_be_there(name, header) for name in unsettable):
        symbol = _likely_symbol(header)
        if symbol:
            return ExdateError(
                f"{cause}. If {quoted(symbol)} names a series, its form is unknown; write it as ABC 18DEC26 44 C or as "
                "an OSI symbol, or read it with a --layout of your own"
            )
        unused = []
    if unsettable and not unused:
        return ExdateError(
            f"{cause}; {layout.remedy or 'no heading is left that could be it, so export the file again'}"
        )
    if unused:
        cause += f". Name its heading with --columns, if it is among {listed(map(quoted, unused), 30)}"
    words = ["--columns", *(f"{name}=HEADING" for name in unsettable)] if unsettable else []
    if settable := [name for name in header.missing if name in _SETTABLE]:
        cause += f". {'Or give' if unused else 'Give'} one value for the whole file with --set"
        words += ["--set", *(f"{options.called or kind.name}.{name}={_SETTABLE[name]}" for name in settable)]
    terms = [term for term in TERMS if term not in header.columns]
    if kind is POSITIONS and terms and not options.references:
        cause += f". {reference_advice(terms, header)}"
        words += ["--reference", "PRODUCTS.csv"]
    return NeedsOptions(cause, *words)


def _could_be_there(column: str, header: Header) -> bool:
    """Whether the cells under some unused heading could be an expiry's, or a kind's."""
    samples = [header.sample(at) for at in header.unused_places]
    if column not in ("kind", "expiry") or not any(header.sample(at) for at in range(len(header.cells))):
        return True
    if column == "expiry":
        return any(_DATE_OR_MONTH.fullmatch(spelling.tidy(cell)) for cells in samples for cell in cells)
    return any(_is_a_kind(cell) for cells in samples for cell in set(cells))


def _is_a_kind(cell: str) -> bool:
    with suppress(ValueError):
        return bool(spelling.kind(cell))
    return False


def _likely_symbol(header: Header) -> str | None:
    """A cell with letters and several digits, under the product's heading if it can be."""
    places = [*header.places.get("product", ()), *header.places.get("symbol", ()), *header.unused_places]
    cells = (spelling.tidy(cell) for at in places for cell in header.sample(at))
    return next((cell for cell in cells if re.search(r"^\W*[A-Za-z].*\d.*\d.*\d", cell[:200])), None)


def reference_advice(terms: Iterable[str], header: Header) -> str:
    """Tells the user which reference tables would give these terms."""
    advice = f"Give the products' terms with --reference, in a table headed product,{','.join(terms)}"
    if "settlement_price" not in header.columns:
        advice += ", and the prices in one headed date,product,kind,expiry,strike,settlement_price"
    return advice


def no_header(
    path: Path, sheets: list[Sheet], kind: TableKind, chosen: list[Layout], options: ReadOptions
) -> ExdateError:
    """The error for a file in which no line is a header."""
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
