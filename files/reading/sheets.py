"""A file as rows of cells, whether it is delimited text or a workbook. Rows stream, and can be read again."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from datetime import date, datetime, time
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

from ...schemas.errors import ExdateError, listed, quoted
from ...schemas.text import FALLBACK, marked_encoding
from .options import ReadOptions
from .sources import MAX_UNPACKED_BYTES, ZIP_START, Source, source_of

MAX_LINE = 1 << 20
MAX_COLUMNS = 1000
TYPED = "\ue000"
"""Marks a workbook's numeric cell, whose point is a decimal point whatever its text cells do."""
_PROGRESS_EVERY = 20_000
_WORKBOOK_PROGRESS_EVERY = 2000
_UNREADABLE_STARTS = {b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook", b"%PDF": "a PDF"}


class SourceRow(NamedTuple):
    """A row's cells as the file has them, and the line on which it starts."""

    line: int
    cells: list[str]


Rows = Generator[SourceRow, None, None]
_row = partial(tuple.__new__, SourceRow)
"""Three times as quick as the constructor, and every row of a book passes here."""


class XmlFile(NamedTuple):
    """A file that has turned out to be XML. Only a layout can say which of its elements are the rows."""

    source: Source
    encoding: str


class Sheet(Protocol):
    """Rows of cells that can be read any number of times."""

    name: str
    commas_only_separate: bool
    """No cell holds a comma, and cells are separated by commas: points can only be decimal points."""
    delimiter: str

    def rows(self, *, show_progress: bool = False) -> Rows:
        """Each row's line number and cells."""


def readings(path: Path, options: ReadOptions) -> list[Sheet] | XmlFile:
    """The ways in which a file might hold a table: one for each delimiter, or for each sheet."""
    source = source_of(path)
    with source.path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise ExdateError(f"{source}: the file is empty")
    if start.startswith(ZIP_START):
        return list(_worksheets(source, options))
    for magic, what in _UNREADABLE_STARTS.items():
        if start.startswith(magic):
            raise ExdateError(f"{source}: this is {what}; save the table as .xlsx or CSV")
    known = marked_encoding(start) or options.encoding
    if re.match(r"\s*<[?!A-Za-z][^,;\t|]*>", start.decode(known or "utf-8", "ignore")):
        encoding, _ = _survey(source, known or _declared_encoding(start), options, any_line=True)
        return XmlFile(source, encoding)
    encoding, has_quotes = _survey(source, known, options)
    return [_Delimited(source, encoding, delimiter, has_quotes, options) for delimiter in ",;\t|"]


def _declared_encoding(start: bytes) -> str | None:
    """UTF-8 is not taken on trust: editors save in other encodings and leave the declaration."""
    if found := re.match(rb"\s*<\?xml[^>]*encoding=.((?!utf)[-\w]+)", start, re.IGNORECASE):
        with suppress(LookupError):
            name = found[1].decode()
            "".encode(name)  # This refuses a codec that is not for text, which `lookup` would take.
            return codecs.lookup(name).name
    return None


def _survey(source: Source, known: str | None, options: ReadOptions, *, any_line: bool = False) -> tuple[str, bool]:
    """Gives the file's encoding, and whether it has any quotation mark.

    It reads the whole file, so that a stray byte near its end cannot stop a run halfway.
    """
    encodings = [known] if known else ["utf-8", FALLBACK]
    for encoding in encodings:
        has_quotes = False
        try:
            with source.path.open(encoding=encoding, newline="") as file:
                while chunk := file.read(MAX_LINE):
                    if "\x00" in chunk:
                        raise ExdateError(f"{source}: this is not a text file or an .xlsx workbook")
                    if not any_line and len(chunk) == MAX_LINE and "\n" not in chunk and "\r" not in chunk:
                        raise ExdateError(f"{source}: a line is longer than {MAX_LINE:,} characters")
                    has_quotes = has_quotes or '"' in chunk
        except UnicodeError as error:
            with source.path.open("rb") as raw:
                near = raw.read(MAX_LINE) + (error.object if isinstance(error, UnicodeDecodeError) else b"")
            # Windows-1252 hardly ever forms UTF-8 by chance, so this is damaged UTF-8 or another code page.
            if not near.decode("utf-8", "ignore").isascii():
                break
            continue
        if encoding == FALLBACK and not known:
            options.note(f"{source} is not UTF-8 and was read as Windows-1252; pass --encoding if names look wrong")
        return encoding, has_quotes
    raise ExdateError(f"{source}: the text is not valid {known or 'UTF-8 or Windows-1252'}; name it with --encoding")


class _Delimited:
    def __init__(self, source: Source, encoding: str, delimiter: str, has_quotes: bool, options: ReadOptions) -> None:
        self.name = str(source)
        self.delimiter = delimiter
        self.commas_only_separate = delimiter == "," and not has_quotes
        self._source = source
        self._encoding = encoding
        self._options = options

    def rows(self, *, show_progress: bool = False) -> Rows:
        size = self._source.path.stat().st_size
        with self._source.path.open("rb") as raw, io.TextIOWrapper(raw, self._encoding, newline="") as text:
            reader = csv.reader(text, delimiter=self.delimiter, skipinitialspace=True, strict=True)
            line = 1
            try:
                for cells in reader:
                    yield _row((line, cells))
                    line = reader.line_num + 1
                    if show_progress and not line % _PROGRESS_EVERY:
                        self._options.progress(self._source.short_name, raw.tell(), size)
            except csv.Error as error:
                raise ExdateError(f"{self.name} line {line}: check its quotation marks ({error})") from None
        if show_progress:
            self._options.progress(self._source.short_name, size, size)


def _worksheets(source: Source, options: ReadOptions) -> Iterator["_Worksheet"]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(source.path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ExdateError(f"{source}: the workbook unpacks to more than 2 GiB; save it as CSV")
        with source.path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            titles = [sheet.title for sheet in load_workbook(file, read_only=True).worksheets]
    except ExdateError:
        raise
    except Exception as error:  # A damaged workbook surfaces as almost any error.
        raise ExdateError(f"{source}: not a readable .xlsx workbook ({quoted(error)})") from None
    if options.sheet and options.sheet not in titles:
        raise ExdateError(
            f"{source}: no sheet is called {quoted(options.sheet)}; it has {listed(map(quoted, titles), 30)}"
        )
    wanted = [options.sheet] if options.sheet else titles
    for title in wanted:
        yield _Worksheet(source, title, options)


class _Worksheet:
    commas_only_separate = False
    delimiter = ""

    def __init__(self, source: Source, title: str, options: ReadOptions) -> None:
        self.name = f"{source} sheet {quoted(title)}"
        self._source = source
        self._title = title
        self._options = options

    def rows(self, *, show_progress: bool = False) -> Rows:
        from openpyxl import load_workbook

        line = 0
        try:
            with self._source.path.open("rb") as file:
                with warnings.catch_warnings(action="ignore"):
                    book = load_workbook(file, read_only=True, data_only=True)
                with closing(book):
                    sheet = book[self._title]
                    total = sheet.max_row or 0
                    sheet.reset_dimensions()  # Some writers record too small a size.
                    for line, cells in enumerate(sheet.iter_rows(), 1):
                        yield SourceRow(
                            line, [_cell_text(each.value, each.number_format) for each in cells[:MAX_COLUMNS]]
                        )
                        if show_progress and not line % _WORKBOOK_PROGRESS_EVERY:
                            self._options.progress(self._source.short_name, line, max(total, line + 1))
        except Exception as error:
            raise ExdateError(f"{self.name} line {line + 1}: the workbook is damaged ({quoted(error)})") from None
        if show_progress:
            self._options.progress(self._source.short_name, line, line)


def _cell_text(value: object, number_format: str | None) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value)
        case int():
            # An account typed as 00123 is stored as 123, with a format of five zeros.
            if number_format and set(number_format) == {"0"}:
                return str(value).zfill(len(number_format))
            return str(value)
        case float():
            # A spreadsheet keeps 15 digits; any beyond them are binary noise, not what the user typed.
            return f"{TYPED}{value:.15g}"
        case datetime() if value.time() == time.min:
            return value.date().isoformat()
        case date():
            return value.isoformat()
        case _:
            return str(value)
