"""A notice's lines, from a PDF or from text."""

import logging
from io import BytesIO
from typing import NamedTuple

from ..schemas.errors import ExdateError, quoted
from ..schemas.text import decoded

MAX_PAGES = 30
MAX_CHARACTERS = 100_000
_PDF_MARK_WITHIN_BYTES = 1024
_FEWEST_CHARACTERS_ON_A_PAGE = 20


class Line(NamedTuple):
    """One line of a file, with its place as a message names it, such as "page 2 line 14"."""

    place: str
    text: str


def lines_of(data: bytes, source: str, encoding: str | None) -> list[Line]:
    """Splits a PDF or a text file into numbered lines."""
    if b"%PDF-" in data[:_PDF_MARK_WITHIN_BYTES]:
        return _pdf_lines(data, source)
    try:
        text = decoded(data, encoding)
    except UnicodeError:
        text = "\x00"
    if "\x00" in text:
        raise ExdateError(f"{source}: this is not a PDF, text or Markdown; for an unusual code page, pass --encoding")
    _check_size(len(text), source)
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return [Line(f"line {number}", line) for number, line in enumerate(lines, 1)]


def _pdf_lines(data: bytes, source: str) -> list[Line]:
    lines = []
    for page, text in enumerate(_pdf_pages(data, source), 1):
        for number, line in enumerate(text.splitlines(), 1):
            lines.append(Line(f"page {page} line {number}", line))
    return lines


def _lacks_text(page: str) -> bool:
    return len(page.strip()) < _FEWEST_CHARACTERS_ON_A_PAGE


def _check_size(characters: int, source: str) -> None:
    if characters > MAX_CHARACTERS:
        raise ExdateError(f"{source}: a notice has at most {MAX_CHARACTERS:,} characters")


def _pdf_pages(data: bytes, source: str) -> list[str]:
    from pypdf import PdfReader

    logging.getLogger("pypdf").setLevel(logging.CRITICAL)
    pages: list[str] = []
    try:
        reader = PdfReader(BytesIO(data))
        if reader.is_encrypted and not reader.decrypt(""):
            raise ExdateError(f"{source}: the PDF needs a password; save a copy without one")
        if len(reader.pages) > MAX_PAGES:
            raise ExdateError(f"{source}: a notice has at most {MAX_PAGES} pages")
        for number, page in enumerate(reader.pages, 1):
            pages.append(page.extract_text())
            _check_size(sum(map(len, pages)), source)
            if _lacks_text(pages[-1]) and number > 1 and page.images:
                raise ExdateError(
                    f"{source}: page {number} is a scanned picture with no text, so terms could be missed"
                )
    except ExdateError:
        raise
    except Exception as error:  # A damaged PDF surfaces as almost any error.
        raise ExdateError(f"{source}: the PDF is damaged ({quoted(error)})") from None
    if not pages or _lacks_text(pages[0]):
        raise ExdateError(f"{source}: the PDF has no text, so it is probably scanned; get the exchange's own PDF")
    return pages
