"""From options to the files that they name."""

import re
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from pathlib import Path
from typing import Literal

from ..engine.rulebook import Rulebook
from ..files.book import Book, PartialSeries
from ..files.reading.action_list import read_action_list
from ..files.reading.columns import ALL_COLUMNS, EVENTS, KINDS, LISTED_ACTIONS, RECONCILED, TableKind
from ..files.reading.event_table import read_event_table
from ..files.reading.events import events_in
from ..files.reading.header import find_header
from ..files.reading.inputs import Read, read_document, text_of
from ..files.reading.layout import Layout, built_in, layout_in
from ..files.reading.options import NEXT, ReadOptions
from ..files.reading.reference import with_share_codes
from ..files.reading.sources import ZIP_START
from ..files.reading.spelling import squeezed
from ..schemas.errors import ExdateError, NeedsOptions, listed, quoted, tallied
from ..schemas.event import Event
from .terminal import note

DECIMAL_MARKS: dict[str, Literal[".", ","]] = {"point": ".", "comma": ","}
_COMMA_BEFORE_A_PAIR = re.compile(r",(?=\s*\w+\s*=)")
"""A heading may have commas of its own."""
_START_OF_JSON = re.compile(r"\s*(\{|\[\s*[{\]])")


def read_options(
    options: Namespace,
    progress: Callable[[str, int, int], None],
    rulebook: Rulebook,
    say: Callable[[str], None] = note,
) -> ReadOptions:
    """How to read tables, as the options say."""
    how = ReadOptions(
        encoding=options.encoding,
        decimal_mark=DECIMAL_MARKS.get(options.decimal_mark),
        date_order=options.date_order,
        columns=headings(options.columns),
        sheet=options.sheet,
        given=_given(options.set),
        layouts=list(map(_layout, options.layout)),
        references=options.reference,
        rulebook=rulebook,
        note=say,
        progress=progress,
    )
    return with_share_codes(how)


def headings(texts: Iterable[str]) -> dict[str, str]:
    """The heading of each column that `--columns` names."""
    columns = {}
    pairs = [pair for text in texts for pair in _COMMA_BEFORE_A_PAIR.split(text)]
    for pair in pairs:
        name, _, heading = (part.strip() for part in pair.partition("="))
        if name not in ALL_COLUMNS or not heading:
            raise ExdateError(
                f"--columns {quoted(pair)}: expected NAME=HEADING, with NAME among {', '.join(ALL_COLUMNS)}"
            )
        columns[name] = heading
    return columns


def _given(texts: Iterable[str]) -> dict[str, dict[str, str]]:
    """The values that `--set` gives, by table and column."""
    given: dict[str, dict[str, str]] = defaultdict(dict)
    for text in texts:
        target, _, value = (part.strip() for part in text.partition("="))
        table, _, heading = target.partition(".")
        kind = KINDS.get("positions" if table == NEXT else table.replace("-", "_"))
        if kind is None or not value:
            raise ExdateError(f"--set {quoted(text)}: expected TABLE.COLUMN=VALUE, with TABLE among {', '.join(KINDS)}")
        columns = list(kind.columns)
        if kind.name == RECONCILED.name:
            columns += RECONCILED.columns
        by_synonym = {squeezed(word): each.name for each in columns for word in each.synonyms.split(",") if word}
        by_name = {squeezed(each.name): each.name for each in columns}
        name = (by_synonym | by_name).get(squeezed(heading))
        if name is None:
            raise ExdateError(f"--set {quoted(text)}: {kind.what} have {', '.join(each.name for each in kind.columns)}")
        if given[NEXT if table == NEXT else kind.name].setdefault(name, value) != value:
            raise ExdateError(f"--set gives {kind.name}.{name} twice")
    return given


def _layout(name: str) -> Layout:
    if name in built_in():
        return built_in()[name]
    if not name.endswith(".toml") and not Path(name).exists():
        raise ExdateError(f"--layout {quoted(name)}: expected a .toml file, or one of {', '.join(built_in())}")
    return layout_in(text_of(read_document(Path(name)), Path(name)), name)


def read_rulebook(paths: Iterable[Path]) -> Rulebook:
    """The standard rulebook, with these files on top."""
    rulebook = Rulebook.standard()
    for path in paths:
        rulebook = rulebook.extended(text_of(read_document(path), path), str(path))
    return rulebook


def read_events(paths: Iterable[Path], how: ReadOptions) -> Read[Event]:
    """The events in these files. Each is JSON, a table of events, an exchange's list or an exchange's notice."""
    events: Read[Event] = Read()
    for path in paths:
        read = _events_of(path, how)
        events.records += read.records
        events.bad_rows += read.bad_rows
        events.rows_read += read.rows_read or len(read.records)
        events.is_a_list |= read.is_a_list
    return events


def _events_of(path: Path, how: ReadOptions) -> Read[Event]:
    data = read_document(path)
    if b"%PDF-" in data[:1024]:
        return _notice_in(data, path, how)
    is_workbook = data.startswith(ZIP_START)
    text = "" if is_workbook else text_of(data, path, how.encoding)
    if not (is_workbook or text.strip()):
        raise ExdateError(f"{path}: the file is empty; write [] if there are no events")
    if path.suffix.lower() in (".json", ".jsonl") or _START_OF_JSON.match(text):
        return events_in(text, path, how)
    if _has_header(path, LISTED_ACTIONS, how):
        return read_action_list(path, how)
    if is_workbook or path.suffix.lower() in (".csv", ".tsv") or _has_header(path, EVENTS, how):
        return read_event_table(path, how)
    return _notice_in(data, path, how)


def _has_header(path: Path, kind: TableKind, how: ReadOptions) -> bool:
    try:
        find_header(path, kind, how.quietly())
    except ExdateError:
        return False
    return True


def _notice_in(data: bytes, path: Path, how: ReadOptions) -> Read[Event]:
    from ..notices.reader import UnreadMemo, read_notice

    try:
        reading = read_notice(data, str(path), encoding=how.encoding)
    except UnreadMemo:
        raise
    except ExdateError as error:
        raise ExdateError(f"{error}\nanswer with `exdate notice`, and give the event that it prints") from None
    for warning in reading.warnings:
        note(f"warning: {path}: {warning}")
    return Read([reading.event])


def unless_passed_over(products: Container[str]) -> Callable[[PartialSeries], bool]:
    """A test of whether a series needs its terms: all do, but for index contracts and these products."""
    return lambda series: not series.is_index and series.product not in products


def pass_over_partial(book: Book, products: Container[str], consequence: str) -> None:
    """Counts the rows that may go without their terms, and refuses the book if any others lack them."""
    needed: dict[str, PartialSeries] = {}
    for series in book.partial:
        if series.is_index or series.product in products:
            book.passed_over["index contracts" if series.is_index else "contracts in --pass-over"] += len(series.rows)
        elif series.rows:
            needed.setdefault(series.product, series)
    if needed:
        complaints = listed((series.complaint(book.name) for series in needed.values()), 20, "\n")
        # Passing over an adjusted root would leave it unadjusted in silence, so that is never advised.
        on_no_share = sorted(
            name for name, series in needed.items() if "underlying" in series.lacking and not series.adjusted_root_of
        )
        if on_no_share:
            remedy = f"{consequence}. Give their terms or, if they are on no share, pass them over"
            raise NeedsOptions(f"{complaints}\n{remedy}", "--pass-over", *on_no_share)
        raise ExdateError(f"{complaints}\n{consequence}")
    passed = {why: count for why, count in book.passed_over.items() if count and why != "restated rows"}
    if passed:
        note(f"{book.name}: {book.rows_read:,} rows read; passed over {tallied(passed)}")
