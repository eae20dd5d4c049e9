"""The shares under a Euronext notice's "ISIN", and which of them is the company's own."""

import re
from typing import NamedTuple

from .phrases import ISIN, TBA, name_words
from .text import Span, Text

_MARKS = {"old", "new", "current", "isin", "code"}


class Share(NamedTuple):
    """A listed share: where its ISIN stands, its name, and whether it is marked as old or new."""

    isin: Span
    name: str
    is_old: bool
    is_new: bool


class _Claim(NamedTuple):
    """The signs that a share is the company's own, strongest first. Of two claims, the higher wins."""

    age: int
    """1 if it is marked as the old one, and -1 if as the new one."""
    has_its_name: bool
    has_part_of_its_name: bool
    has_no_name: bool


def listed_shares(text: Text, span: Span, company: str) -> list[Share]:
    """The company's own share, and then the other one if there is one."""
    found = list(text.find_all(rf"({ISIN}|\b{TBA})(?: ?\((old|new|current)\b[^)]{{0,20}}\))?", span))
    if not found:
        text.refuse("it gives no ISIN", span)
    if len(found) > 2:
        text.refuse("it names more than two shares, which an event cannot express", found[2])
    starts = [span[0], *(each.end() for each in found)]
    ends = [*(each.start() for each in found), span[1]]
    between = [text.words[start:end].strip(" ,;:(/)-") for start, end in zip(starts, ends, strict=True)]
    # Names stand either before their ISINs or after them.
    labels = between[1:] if between[-1] and not between[0] else between[:-1]
    shares = [_share(each.span(1), label, each[2] or "") for each, label in zip(found, labels, strict=True)]
    if len(shares) == 1:
        return shares
    first = _claim(shares[0], company)
    second = _claim(shares[1], company)
    if first == second and any(share.name for share in shares) and not any(first):
        text.refuse("it is unclear which of the two ISINs is the company's share", span)
    return shares if first >= second else shares[::-1]


def _share(isin: Span, label: str, mark: str) -> Share:
    words = set(re.findall(r"\w+", label.lower()))
    is_name = bool(name_words(label) - _MARKS)
    marks = {mark.lower()} | (words & {"old"} if is_name else words)
    return Share(isin, label[-100:] if is_name else "", bool(marks & {"old", "current"}), "new" in marks)


def _claim(share: Share, company: str) -> _Claim:
    words = name_words(share.name)
    ours = name_words(company)
    return _Claim(
        age=share.is_old - share.is_new,
        has_its_name=words == ours,
        has_part_of_its_name=bool(words) and words <= ours,
        has_no_name=not words,
    )
