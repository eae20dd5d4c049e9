"""The shares under a Euronext notice's "ISIN", and which of them is the company's own."""

import re
from typing import NamedTuple

from .phrases import ISIN, TBA, name_words
from .text import Span, Text

_MARKS = {"old", "new", "current", "isin", "code"}


class Share(NamedTuple):
    isin: Span
    name: str
    is_old: bool
    is_new: bool


def listed_shares(text: Text, span: Span, company: str) -> list[Share]:
    """The company's own share, and then the other one if there is one."""
    found = list(text.find_all(rf"({ISIN}|\b{TBA})(?: ?\((old|new|current)\b[^)]{{0,20}}\))?", span))
    if not found:
        text.refuse("it gives no ISIN", span)
    if len(found) > 2:
        text.refuse("it names more than two shares, which an event cannot express", found[2])
    edges = [span[0], *(edge for each in found for edge in each.span()), span[1]]
    between = [text.words[start:end].strip(" ,;:(/)-") for start, end in zip(edges[::2], edges[1::2], strict=True)]
    # Names stand either before their ISINs or after them.
    labels = between[1:] if between[-1] and not between[0] else between[:-1]
    shares = [_share(each.span(1), label, each[2] or "") for each, label in zip(found, labels, strict=True)]
    if len(shares) == 1:
        return shares
    first, second = (_claim(share, company) for share in shares)
    if first == second and any(share.name for share in shares) and not any(first):
        text.refuse("it is unclear which of the two ISINs is the company's share", span)
    return shares if first >= second else shares[::-1]


def _share(isin: Span, label: str, mark: str) -> Share:
    words = set(re.findall(r"\w+", label.lower()))
    is_name = bool(name_words(label) - _MARKS)
    marks = {mark.lower()} | (words & {"old"} if is_name else words)
    return Share(isin, label[-100:] if is_name else "", bool(marks & {"old", "current"}), "new" in marks)


def _claim(share: Share, company: str) -> tuple[int, bool, bool, bool]:
    """The higher of two is the company's own."""
    words, ours = name_words(share.name), name_words(company)
    return share.is_old - share.is_new, words == ours, bool(words) and words <= ours, not words
