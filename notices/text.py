"""A notice as one run of plain words, which remembers each word's line and whether anything has accounted for it."""

import re
import unicodedata
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import NoReturn

from ..schemas.errors import quoted
from .draft import Doubt, Draft
from .source import Line
from .vocabulary import wordings

Span = tuple[int, int]
Match = re.Match[str]

_SAME_AS = str.maketrans(
    {"−": "-", "–": "-", "—": "-", "\u2011": "-", "\u2010": "-", "’": "'", "÷": "/", "\u00ad": "", "\u200b": ""}
)
_BRACED = r"\{((?:[^{}]|\{[^{}]*\})*)\}"
_MARKUP = (
    (
        r"(?m)^[ \t]*(?:[-*>#]+[ \t]+)+"
        r"(?=\*\*|[A-Z][a-z]+(?:-[a-z]+)? (?![Dd]ividend|[Ee]vent|of right)|[A-Z][a-z-]+:)",
        " ",
    ),
    (
        r"(?m)^[ \t]*(?:[Pp]age )?\d{1,2} ?(?:of|/|\|) ?\d{1,2}[ \t]*$(?<!\d/\d)|\b[Pp]age \d{1,2}(?: of \d{1,2})?\b",
        " ",
    ),
    (r"\[([^\]]{0,200})\]\([^)]{0,300}\)", r"\1"),
    (r"</?[a-z]{1,6}(?:\s[^<>]{0,300})?/?>|<?https?://[^\s<>]*[^\s<>.]>?|\bwww\.[\w.]*\w|[\w.]{1,60}@[\w.]*\w", " "),
    (r"\\(?:text|mathrm|textbf)\s?\{([^{}]*)\}", r" \1 "),
    (rf"\\d?frac\s?{_BRACED}\s?{_BRACED}", r" ((\1) / (\2)) "),
    (r"\\times|\\cdot", " × "),
    (r"\\left|\\right|\$\$|\*\*|__+|[#|■▪•●◦·`\\\ufffd\x7f\uf0a7\uf0b7]|:?-{2,}:?", " "),
    (r"&amp;", "&"),
    (r"\s+", " "),
)
_SENTENCE_END = re.compile(r"(?<!\b[A-Z])(?<!\b(?:No|St))(?<!\bOrd)(?<!\bPref)[.;] (?=[^a-z])|: (?=[A-Z][a-z])")


class Text:
    """A notice's words without markup, to be searched and marked as used. A `Span` is a range in `words`."""

    def __init__(self, lines: list[Line], draft: Draft) -> None:
        self._lines = lines
        self.draft = draft
        self.evidence = draft.evidence
        cleaned = [unicodedata.normalize("NFKC", line.text).translate(_SAME_AS) + "\n" for line in lines]
        self.words = "".join(cleaned)
        self._line_of = [number for number, text in enumerate(cleaned) for _ in text]
        for pattern, replacement in _MARKUP:
            self._replace(pattern, replacement, re.NOFLAG)
        self.with_furniture = self.words
        for pattern in (*wordings("page")["furniture"], r"\s+"):
            self._replace(pattern, " ", re.IGNORECASE)
        self._used = bytearray(len(self.words))
        self.unnamed = self.words
        """The words with company names blanked out, as their digits, points and plus signs are no terms."""

    def find_all(self, pattern: str, span: Span | None = None) -> Iterator[Match]:
        """Every match in the span, or in the whole text, ignoring case."""
        return re.compile(pattern, re.IGNORECASE).finditer(self.words, *(span or (0, len(self.words))))

    def find(self, pattern: str, span: Span | None = None) -> Match | None:
        """The first match, ignoring case."""
        return next(self.find_all(pattern, span), None)

    def need(self, pattern: str, what: str, span: Span | None = None) -> Match:
        """The first match. Without one, the notice is refused for giving no `what`."""
        return self.find(pattern, span) or self.refuse(f"it gives no {what}")

    def use(self, span: Span, field: str | None = None) -> None:
        """Marks words as accounted for, and as the source of a field."""
        self._used[span[0] : span[1]] = b"\x01" * (span[1] - span[0])
        if field:
            cited = self.evidence.setdefault(field, [])
            cited += [line for line in self.lines_at(span) if line not in cited]

    def give_back(self, span: Span) -> None:
        """Marks words as not accounted for after all."""
        self._used[span[0] : span[1]] = bytes(span[1] - span[0])

    def use_name(self, name: str, body: Span) -> None:
        """Accounts for a company's name, and blanks it out in `unnamed`.

        The prose may shorten a name to its first words.
        """
        words = name.split()
        starts = [re.escape(" ".join(words[:count])) for count in range(len(words), 0, -1)]
        whole = starts[0]
        short = "|".join(start for start in starts if re.search(r"\D", start)) or whole
        in_full = self.find_all(rf"(?<!\w){whole}(?!\w)")
        shortened = self.find_all(rf"(?<!\w)(?-i:{short})(?!\w)", body)
        for found in (*in_full, *shortened):
            self.use(found.span())
            self.unnamed = self.unnamed[: found.start()] + "_" * len(found[0]) + self.unnamed[found.end() :]

    def following(self, at: int, characters: int) -> str:
        """The words from a position on, up to so many characters."""
        return self.words[at : at + characters]

    def is_used(self, span: Span) -> bool:
        """Whether all of the span is accounted for."""
        return all(self._used[span[0] : span[1]])

    def lines_at(self, span: Span) -> list[Line]:
        """The file's lines that the span's words came from."""
        numbers = {self._line_of[at] for at in range(*span) if self.words[at] != " "}
        return [self._lines[number] for number in sorted(numbers)]

    def line_at(self, at: int) -> Span:
        """The span of the line that holds this position."""
        return bisect_left(self._line_of, self._line_of[at]), bisect_right(self._line_of, self._line_of[at])

    def sentence_at(self, at: Match | Span) -> Span:
        """The span of the sentence, or sentences, around these words."""
        start, stop = at.span() if isinstance(at, re.Match) else at
        ends = [end.end() for end in _SENTENCE_END.finditer(self.words)]
        sentence_start = max((end for end in ends if end <= start), default=0)
        sentence_end = min((end for end in ends if end > stop), default=len(self.words))
        return sentence_start, sentence_end

    def refuse(self, cause: str, at: Match | Span | None = None, answer: str = "") -> NoReturn:
        """Raises a `Doubt` that quotes the words at fault."""
        span = at.span() if isinstance(at, re.Match) else at
        raise Doubt(self._with_words(cause, span), self.lines_at(span) if span else [], answer)

    def doubt(self, cause: str, at: Match | Span, context: Span | None = None, otherwise: str = "") -> None:
        """Asks about words that a person can accept as no term of the event. The reading goes on."""
        span = at.span() if isinstance(at, re.Match) else at
        lines = self.lines_at(span) or self._lines
        self.draft.doubt(self._with_words(cause, context or span), lines[0], otherwise)

    def _with_words(self, cause: str, span: Span | None) -> str:
        words = self.words[span[0] : span[1]].strip() if span else ""
        return f"{cause} ({quoted(words)})" if words else cause

    def _replace(self, pattern: str, replacement: str, flags: re.RegexFlag) -> None:
        """Substitutes a pattern in the words, and keeps track of the line that each character came from."""
        pieces = []
        line_of = []
        at = 0
        for found in re.finditer(pattern, self.words, flags):
            new = found.expand(replacement)
            pieces += [self.words[at : found.start()], new]
            line_of += self._line_of[at : found.start()] + [self._line_of[found.start()]] * len(new)
            at = found.end()
        self.words = "".join(pieces) + self.words[at:]
        self._line_of = line_of + self._line_of[at:]
