"""Ratios of shares in prose: so many new ones for so many old."""

import re
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from .phrases import COUNT, DATE, DIGITS, ISIN, MONEY, number_in
from .text import Match, Span, Text

_GAP = rf"(?:(?!\bfor\b|\binto\b|\bper\b|(?-i:(?<![A-Z])\. [A-Z])|[ (]{COUNT}|:).){{0,90}}?"
_SHARES = r"\b(?:shares?|stocks?)\b"
_OLD_SHARES = r"(?:(?:existing|old|current|ordinary) )*"
_EACH = r"(?:every |each |an? )?"
_NEW = rf"(?P<new>{COUNT}|(?<=receive )an?\b|(?<=purchase )an?\b)"
_PHRASES = (
    rf"holders? (?:\w+ ){{0,5}}?(?:exchange|swap|tender|convert|surrender) (?P<old>{COUNT}) "
    rf"{_GAP}{_SHARES}{_GAP} (?:for|into) (?P<new>{COUNT})",
    rf"(?P<new>{COUNT})[ -]for[ -](?P<old>{COUNT})",
    rf"(?P<old>{COUNT}) (?!new\b){_OLD_SHARES}{_SHARES} (?:for|per|to|against) (?P<new>{COUNT}) new\b",
    rf"(?P<new>{COUNT}) new {_OLD_SHARES}{_SHARES} (?:to|against) (?:(?:every )?(?P<old>{COUNT})|each|every)",
    rf"(?:(?P<old>{COUNT})|\b(?:each|every)(?! {COUNT})) {_OLD_SHARES}{_GAP}{_SHARES}{_GAP} "
    rf"(?:into|becomes?|(?:exchanged|swapped) for|replaced (?:by|with)|entitles? {_GAP}(?:to|for|purchase|buy))"
    rf" (?P<new>{COUNT})",
    rf"{_NEW} (?!(?:for|existing|old)\b)(?:{_GAP}{_SHARES}|new\b){_GAP} (?:for|per) "
    rf"(?!{_EACH}(?:{COUNT} )?new\b){_EACH}(?:(?P<old>{COUNT})(?!\w)|(?=\w))",
    rf"for (?:every|each) (?:(?P<old>{COUNT}) )?{_GAP}"
    rf"\b(?:receives?|purchase|buy|get|subscribe (?:for|to)) (?P<new>{COUNT})",
)
_ON_TOP = (
    r" (?:new )?(?:additional|extra|further|more|free|bonus)\b"
    r"|[^.]{0,80}? (?:in addition to|on top of) (?:the|their|each) (?:\w+ )?shares?\b"
)
_NOMINAL_VALUE = r"(?:nominal|par) value of \S+(?: \S+)? per share\b"
_A_RIGHT_FOR_EACH_SHARE = rf"\b(?:one|a) (?:subscription )?right (?:for|per) {_EACH}{_OLD_SHARES}share\b"
_BARE_RATIO = rf"(?<![\w.:])(?P<new>{DIGITS})(?: ?: ?|[ -]to[ -])(?P<old>{DIGITS})(?![\w:]| CES?T)"
_BY_RIGHTS = (
    rf"(?P<old>{COUNT}) (?:subscription )?rights? (?:entitles?|allows?|gives?|buys?){_GAP}(?: for)? "
    rf"(?P<new>{COUNT}) new\b"
)


class ShareRatio(NamedTuple):
    """So many new shares for so many old, and where the notice says so."""

    new: Decimal
    old: Decimal
    span: Span
    new_end: int
    """Where the number of new shares ends, and their name may begin."""

    @property
    def value(self) -> Fraction:
        """New shares for one old share."""
        return Fraction(self.new) / Fraction(self.old)


def _count(text: Text, found: Match, group: str) -> Decimal:
    number = Decimal(1) if found[group] in (None, "a", "an") else number_in(text, found, group)
    if not number:
        text.refuse("a ratio cannot have a zero in it", found)
    return number


def come_on_top(words_after_the_count: str) -> bool:
    """Whether the words say that the new shares come on top of those held."""
    return bool(re.match(_ON_TOP, words_after_the_count))


def share_ratios(text: Text, spans: list[Span], *, is_split: bool) -> list[ShareRatio]:
    """The readings that the prose allows: one if it is in words, and both directions of a bare "1:10"."""
    masked = _with_only_counts(text)
    readings = _worded_ratios(text, masked, spans, is_split)[:1]
    for found in _matches(re.compile(_BARE_RATIO), masked, spans):
        if text.is_used(found.span()):
            continue
        bare = ShareRatio(_count(text, found, "new"), _count(text, found, "old"), found.span(), found.end())
        if not readings:
            readings = [bare, bare._replace(new=bare.old, old=bare.new)]
        elif readings[0].value not in (bare.value, 1 / bare.value):
            text.refuse(f"this disagrees with {readings[0].new} for {readings[0].old} elsewhere in the notice", found)
        text.use(found.span())
    return readings


def _with_only_counts(text: Text) -> str:
    """The words with names, amounts, dates and ISINs blanked out, as their digits are no count of shares."""
    others = text.find_all(rf"{MONEY}(?: per new share\b)?|{DATE}|(?:ISIN(?: code)? ?:? ?)?{ISIN}|{_NOMINAL_VALUE}")
    taken = {at for other in others for at in range(*other.span())}
    return "".join("_" if at in taken else char for at, char in enumerate(text.unnamed))


def _matches(pattern: re.Pattern[str], words: str, spans: list[Span]) -> Iterator[Match]:
    for span in spans:
        yield from pattern.finditer(words, *span)


def _worded_ratios(text: Text, masked: str, spans: list[Span], is_split: bool) -> list[ShareRatio]:
    """Every ratio that is stated in words. They must all agree."""
    phrases = list(_PHRASES)
    if text.find(_A_RIGHT_FOR_EACH_SHARE):
        phrases.append(_BY_RIGHTS)
    worded: list[ShareRatio] = []
    for phrase in phrases:
        for found in _matches(re.compile(phrase, re.IGNORECASE), masked, spans):
            if text.is_used(found.span("new")):
                continue
            new = _count(text, found, "new")
            old = _count(text, found, "old")
            # A split counts all the shares afterwards, and additional ones come on top of those held.
            if is_split and come_on_top(masked[found.end("new") :]):
                new += old
            worded.append(ShareRatio(new, old, found.span(), found.end("new")))
            for group in ("new", "old"):
                if found[group]:
                    text.use(found.span(group))
    for ratio in worded:
        if ratio.value != worded[0].value:
            text.refuse(f"this disagrees with {worded[0].new} for {worded[0].old} elsewhere in the notice", ratio.span)
    return worded
