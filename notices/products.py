"""The table of product codes at the top of a notice."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from .phrases import CODE, TBA, patterns
from .text import Match, Span, Text

_EURONEXT = patterns("euronext_products")
_EUREX = patterns("eurex_products")
_REMARK = r" \((?:(?:cash|physical\w*|settle\w+|deliver\w+|american|european|style|weekly|daily)[ -]?)+\)"
_NONE = r"[ :]*(?:n/a|none|not applicable)\b"
_UNKNOWN_KIND = "it lists a kind of contract that an event cannot express"
_EUREX_TABLE_SIZE = 1200


class _Row(NamedTuple):
    found: Match
    """The row's label, and then its codes as group 1."""
    kind: str


def euronext_products(text: Text, span: Span) -> dict[str, str]:
    """Each product's kind by its code, from a Euronext notice's "Contracts" section."""
    products = _products(text, _rows(text, span, _EURONEXT, ""))
    for word in text.find_all(r"\w+", span):
        if not text.is_used(word.span()):
            text.refuse(_UNKNOWN_KIND, (word.start(), span[1]))
    return products


def eurex_products(text: Text, start: int, company: str) -> tuple[dict[str, str], int]:
    """Each product's kind by its code, from a Eurex notice's table.

    Also gives the table's end. Nothing marks it, and the prose may begin with capitals that look like codes.
    """
    span = start, start + _EUREX_TABLE_SIZE
    rows = _rows(text, span, _EUREX, company)
    if rows:
        last, kind = rows[-1]
        shortened = last.re.match(text.words, last.start(), _before_the_prose(text, last, company))
        rows[-1] = _Row(shortened or last, kind)
    products = _products(text, rows)
    if not products:
        text.refuse("it lists no options or futures")
    end = rows[-1].found.end()
    for code in text.find_all(CODE, (rows[0].found.start(), end + 200)):
        line = text.line_at(code.start())
        is_a_row = text.find(r"\b(?:options?|futures?)\b", (line[0], code.start())) and not _is_prose(text, line)
        if not text.is_used(code.span()) and (is_a_row or code.end() <= end):
            text.refuse(_UNKNOWN_KIND, line)
    return products, end


def _rows(text: Text, span: Span, kinds: Mapping[str, str], company: str) -> list[_Row]:
    no_name = f"(?!{re.escape(company)})" if " " in company else ""
    codes = rf"(?:{_REMARK})?(?:{_NONE})?((?:[ ,;:/&]*(?:and )?{no_name}{CODE}(?:{_REMARK})?)*)"
    rows = []
    for kind, label in kinds.items():
        for row in text.find_all(rf"\b(?:{label}){codes}", span):
            if not text.is_used((row.start(), row.start(1))):
                text.use((row.start(), row.start(1)))
                rows.append(_Row(row, kind))
    return sorted(rows, key=lambda row: row.found.start())


def _before_the_prose(text: Text, row: Match, company: str) -> int:
    """Where the table's last row ends.

    Capitals that start a line and run on into other words, as in "RWE AG has", are no codes.
    """
    line = text.line_at(row.end() - 1)
    goes_on = text.words[row.end() : line[1]].strip()
    is_a_name = goes_on and not goes_on.startswith(("The ", "A ", "An ", company))
    return line[0] if is_a_name and line[0] >= row.start(1) else row.end()


def _is_prose(text: Text, line: Span) -> bool:
    return bool(text.find(r"\b(?:will|shall|has|have|is|are)\b|\.", line))


def _check_copied_by_row(text: Text, rows: list[_Row]) -> None:
    """Refuses a table copied by column, in which all the labels come first and the codes stand below the last."""
    if len(rows) < 2:
        return
    last = rows[-1].found
    with_codes = [row.found for row in rows if row.found[1]]
    if with_codes == [last]:
        _, end_of_label_line = text.line_at(last.start(1) - 1)
        if end_of_label_line < last.end():
            text.refuse("the table of contracts seems to have been copied column by column", last)


def _products(text: Text, rows: list[_Row]) -> dict[str, str]:
    _check_copied_by_row(text, rows)
    products: dict[str, str] = {}
    for row, kind in rows:
        for code in text.find_all(CODE, row.span(1)):
            if kind == "unsupported":
                label = text.words[row.start() : row.start(1)].strip()
                text.draft.warnings.append(f"{code[0]} ({label}) is not supported and is left out; adjust it by hand")
                continue
            if re.fullmatch(f"{TBA}|NA", code[0]):
                text.refuse("a product code is missing or still to be announced", row)
            if products.setdefault(code[0], kind) != kind:
                text.refuse("one product is listed as two kinds", code)
            text.use(code.span(), "products")
        text.use(row.span())
    return products
