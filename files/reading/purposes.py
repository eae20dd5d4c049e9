"""Reads the words in which NSE and BSE list a corporate action, such as "Bonus 1:2" or "Interim Dividend - Rs 5".

Each known phrase is taken out of the text. If a figure or an unknown word is left, the text is not understood.
"""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

_LONGEST = 400
_NUMBER = r"((?:[1-9][0-9]{0,2}(?:,[0-9]{2,3}){0,2},[0-9]{3}|[1-9][0-9]{0,8}|0)(?:\.[0-9]{1,6})?)(?![0-9]|\.[0-9.])"
_RUPEES = r"(?:rs|re|inr|₹)\.?[ :-]*"
_RATIO = rf"{_NUMBER} ?: ?{_NUMBER}"
_SPLIT = re.compile(
    rf"(?:split|splt|spl|sub[ -]?division|consolidation(?: of (?:equity )?shares)?)[ ()-]*(?:sub[ -]?division[ )-]*)?"
    rf"(?:fro?m )?(?:{_RUPEES})?{_NUMBER} ?(?:per share |each )?to ?(?:{_RUPEES})?{_NUMBER}"
)
_BONUS = re.compile(rf"bon(?:us)?(?: issue| shares)?[ @-]*{_RATIO}")
_RIGHTS = re.compile(
    rf"(?:rights?|rghts?|rhts?)(?: issue)?(?: eq(?:uity)?)?[ -]*{_RATIO}"
    rf"(?: ?(?:@|at) ?(?:(par)|(?:premium|prem|prm)[ .@-]*(?:of )?(?:{_RUPEES})?{_NUMBER}))?"
)
_RIGHTS_WITHOUT_TERMS = re.compile(r"rights? issue(?: of equity shares)?|^rights$")
_DEMERGER = re.compile(r"(?:scheme of (?:arrangement )?[ (-]*(?:of )?)?(?:de-?merger|spin[ -]?off)")
_FACE_VALUE = re.compile(rf"shares? of {_RUPEES}{_NUMBER} each|(?:on|of) face value (?:of )?{_RUPEES}{_NUMBER}")
_DIVIDEND = re.compile(r"div(?:idend|dend|ident|\b)")
_AMOUNT = re.compile(rf"(?<![0-9.]){_NUMBER} ?%|(?<![a-z]){_RUPEES}(?:per )?{_NUMBER}|(?<![0-9.]){_NUMBER}(?= per sh)")
_WORDS_OF_NO_ACTION = (
    "annual general meeting agm egm extra ordinary book closure bc election directors voting e evoting postal ballot "
    "interest payment redemption buy back buyback of and at for the per share shares sh equity rs re interim int final "
    "fin special spl first second third fourth face value fv stock purpose revised each"
)
_HARMLESS = _WORDS_OF_NO_ACTION.split()
_ONLY_HARMLESS = re.compile("(?:{})+".format("|".join(word for word in _HARMLESS if len(word) > 3)))
_DASHES = re.compile(r"[\u2010-\u2015\u2212]")
_ORDINAL = re.compile(r"\b[1-4](?:st|nd|rd|th)\b")


class Shares(NamedTuple):
    """So many new for so many held; None where the list does not say."""

    new: Decimal | None
    held: Decimal | None


class Dividend(NamedTuple):
    """One payment for each share."""

    amount: Decimal | None
    """None where the list does not say."""
    is_percent: bool = False
    """Of the face value."""


@dataclass(frozen=True)
class Purpose:
    """All that one row announces. With nothing in it, the row is a meeting or the like."""

    face_values: list[tuple[Decimal, Decimal]] = field(default_factory=list)
    """Before and after a split or a consolidation."""
    bonuses: list[Shares] = field(default_factory=list)
    rights: list[tuple[Shares, Decimal | None]] = field(default_factory=list)
    """With the premium over the face value."""
    dividends: list[Dividend] = field(default_factory=list)
    is_demerger: bool = False
    is_understood: bool = True

    @property
    def changes_shares(self) -> bool:
        return bool(self.face_values or self.bonuses or self.rights or self.is_demerger or not self.is_understood)


@lru_cache(maxsize=20_000)
def read_purpose(words: str) -> Purpose:
    """It never raises."""
    if len(words) > _LONGEST or not words.strip():
        return Purpose(is_understood=False)
    text = " ".join(_DASHES.sub("-", words.lower()).replace("/-", " ").split())
    text, splits = _taken(_SPLIT, text)
    text, bonuses = _taken(_BONUS, text)
    text, rights = _taken(_RIGHTS, text)
    text, rights_without_terms = _taken(_RIGHTS_WITHOUT_TERMS, text)
    text, demergers = _taken(_DEMERGER, text)
    text, _ = _taken(_FACE_VALUE, text)
    text, dividends = _dividends(text)
    found = Purpose(
        face_values=[(_number(each[1]), _number(each[2])) for each in splits],
        bonuses=list(map(_shares, bonuses)),
        rights=[
            *((_shares(each), _premium(each)) for each in rights),
            *[(Shares(None, None), None)] * len(rights_without_terms),
        ],
        dividends=dividends,
        is_demerger=bool(demergers),
    )
    counts = [number for each in (*splits, *bonuses, *rights) for number in (each[1], each[2])]
    return found if all(map(_number, counts)) and _says_nothing(text) else Purpose(is_understood=False)


def _taken(phrase: re.Pattern[str], text: str) -> tuple[str, list[re.Match[str]]]:
    return phrase.sub(" / ", text), list(phrase.finditer(text))


def _dividends(text: str) -> tuple[str, list[Dividend]]:
    """If more dividends are named than have an amount, one of them has none."""
    text, named = _taken(_DIVIDEND, text)
    if not named:
        return text, []
    rest, amounts = _taken(_AMOUNT, text)
    found = [Dividend(_number(each[1] or each[2] or each[3]) or None, bool(each[1])) for each in amounts]
    if len(named) > len(found):
        found.append(Dividend(None))
    return rest, found


def _says_nothing(text: str) -> bool:
    """Whether all that is left are harmless words, even if they are run together or slightly misspelt."""
    if any(map(str.isdigit, _ORDINAL.sub("", text))):
        return False
    words = (word for word in re.findall(r"[^\W\d_]+", _ORDINAL.sub("", text)) if word not in _HARMLESS)
    return all(_ONLY_HARMLESS.fullmatch(word) or get_close_matches(word, _HARMLESS, 1, 0.85) for word in words)


def _shares(found: re.Match[str]) -> Shares:
    return Shares(_number(found[1]), _number(found[2]))


def _premium(rights: re.Match[str]) -> Decimal | None:
    if rights[3]:
        return Decimal(0)
    return _number(rights[4]) if rights[4] else None


def _number(text: str) -> Decimal:
    return Decimal(text.replace(",", ""))
