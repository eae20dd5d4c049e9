"""Parts a web page into its title, its prose and its result, and drops the site's own furniture."""

import re
from itertools import takewhile
from typing import NamedTuple

from .phrases import DATE, TBA, patterns
from .source import Line

_PAGE = patterns("page")
_STARTS_A_RESULT = _PAGE["result_start"]
_TITLE = r"(?:XEUR ?: ?)?(?:Adjustment Results? ?: ?)?[^:]{2,100}:.{3,150}"


class Page(NamedTuple):
    """A web page in its parts."""

    dated: Line | None
    """When the page was posted, which may or may not be the effective date."""
    title: Line | None
    prose: list[Line]
    result: list[Line]
    lines: list[Line]
    """All of it, with the furniture."""


def _is(pattern: str, line: Line) -> bool:
    return bool(re.fullmatch(pattern, " ".join(line.text.strip(" \t#*|").split()), re.IGNORECASE))


def parted(lines: list[Line]) -> Page:
    """Splits a page's lines into its date, title, prose and result."""
    above_the_footer = takewhile(lambda line: not _is(_PAGE["footer"], line), lines)
    body = [line for line in above_the_footer if line.text.strip()]
    top = list(takewhile(lambda line: _is(f"{_PAGE['menu']}|{DATE}|{TBA}", line), body))
    dated = next((line for line in top if _is(DATE, line)), None)
    body = body[len(top) :]
    title = None
    if body and _is_a_title(body[0], is_below_a_menu=bool(top)):
        title = body.pop(0)
    prose = list(takewhile(lambda line: not _is(_STARTS_A_RESULT, line), body))
    return Page(dated, title, prose, result=body[len(prose) :], lines=lines)


def _is_a_title(line: Line, is_below_a_menu: bool) -> bool:
    is_sentence = re.search(r"\b(?:has|have|will|is|are)\b", line.text)
    if is_sentence or _is(_STARTS_A_RESULT, line):
        return False
    return is_below_a_menu or _is(_TITLE, line)
