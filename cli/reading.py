"""From options to the files that they name."""

import re
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path

from ..engine.rulebook import Rulebook
from ..files.inputs import Read, events_in, read_document, text_of
from ..files.layouts import ALL_COLUMNS
from ..files.options import ReadOptions
from ..files.table import BadRow
from ..schemas.errors import ExdateError, quoted
from ..schemas.event import Event
from .terminal import note


def read_options(options: Namespace, progress: Callable[[str, int, int], None]) -> ReadOptions:
    columns = {}
    for pair in (pair for text in options.columns for pair in re.split(r",(?=\s*\w+\s*=)", text)):
        name, _, heading = (part.strip() for part in pair.partition("="))
        if name not in ALL_COLUMNS or not heading:
            raise ExdateError(
                f"--columns {quoted(pair)}: expected NAME=HEADING, with NAME among {', '.join(ALL_COLUMNS)}"
            )
        columns[name] = heading
    return ReadOptions(
        encoding=options.encoding,
        decimal_mark=None if options.decimal_mark is None else "." if options.decimal_mark == "point" else ",",
        date_order=options.date_order,
        columns=columns,
        sheet=options.sheet,
        note=note,
        progress=progress,
    )


def read_rulebook(paths: Iterable[Path]) -> Rulebook:
    rulebook = Rulebook.standard()
    for path in paths:
        rulebook = rulebook.extended(text_of(read_document(path), path), str(path))
    return rulebook


def read_events(paths: Iterable[Path], encoding: str | None) -> Read[Event]:
    """Each file is JSON or an exchange's notice."""
    events: Read[Event] = Read()
    for path in paths:
        data = read_document(path)
        text = None if b"%PDF-" in data[:1024] else text_of(data, path, encoding)
        if text is not None and not text.strip():
            raise ExdateError(f"{path}: the file is empty; write [] if there are no events")
        if text is not None and (path.suffix.lower() in (".json", ".jsonl") or re.match(r"\s*(\{|\[\s*[{\]])", text)):
            read = events_in(text, path)
            events.records += read.records
            events.bad_rows += read.bad_rows
        else:
            from ..notices.reader import read_notice

            events.records.append(read_notice(data, str(path), encoding=encoding).event)
    return events


def refuse_bad_rows(bad_rows: list[BadRow], consequence: str) -> None:
    if bad_rows:
        raise ExdateError("\n".join([*(bad.message for bad in bad_rows), consequence]))
