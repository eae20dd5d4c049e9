"""The exchange's figures, from a result post or from a table, for `notice --event` and `reconcile`."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from ..files.reading.final_terms import read_final_terms
from ..files.reading.inputs import read_document
from ..files.reading.options import ReadOptions
from ..notices.draft import Draft
from ..notices.page import parted
from ..notices.result_post import ResultPost, read_result_post
from ..notices.source import MAX_CHARACTERS, Line, lines_of
from ..schemas.errors import ExdateError
from ..schemas.stated_figures import StatedFigures

_TABLES = (".csv", ".tsv", ".xlsx")
_ZIP_MARK = b"PK"
"""How a workbook starts, whatever its name."""
_SIGNS_OF_A_POST = rb"%PDF-|(?im:^\W*R ?-? ?factor\W*\d)|\d *[-=]+> *\w|\d [CP] ?= ?-?\d"


def is_a_post(path: Path) -> bool:
    """Tells a result post from a table of final terms, by the file's name and its first bytes."""
    if path.is_dir() or path.suffix.lower() in _TABLES:
        return False
    with path.open("rb") as file:
        start = file.read(MAX_CHARACTERS).replace(b"\0", b"")
    return not start.startswith(_ZIP_MARK) and bool(re.search(_SIGNS_OF_A_POST, start))


def read_figures(
    paths: Sequence[Path], how: ReadOptions, draft: Draft, products: Collection[str], in_pence: bool = False
) -> ResultPost:
    """Reads the files as the parts of one result, each a post or a table."""
    lines: list[Line] = []
    rows: list[StatedFigures] = []
    for number, path in enumerate(paths, 1):
        part = f"part {number} " if len(paths) > 1 else ""
        if is_a_post(path):
            found = [Line(part + place, text) for place, text in lines_of(read_document(path), str(path), how.encoding)]
            page = parted(found)
            # A later part may start with no heading. Prose above a result is the notice, and no part of it.
            lines += [line for line in (page.title, *page.prose) if line and not _is_prose(line)] + page.result
        else:
            rows += [row._replace(place=part + row.place) for row in read_final_terms(path, how)]
    post = read_result_post(lines, draft, products, in_pence)
    ratios = {post.ratio, *(row.values.pop("ratio", None) for row in rows)} - {None}
    if len(ratios) > 1:
        raise ExdateError(f"{draft.source}: it gives several ratios; give one event's figures at a time")
    post.is_a_table = not lines
    post.ratio = next(iter(ratios), None)
    post.rows = post.rows + rows
    return post


def _is_prose(line: Line) -> bool:
    return not re.search(r"(?i)^\W*(?:options?|futures?|equali[sz]ation)\b.{0,30}$|\d [CP] ?[=:]|\bpart \d", line.text)
