"""How notices write dates, counts, money and markets."""

import re
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from .text import Match, Span, Text
from .vocabulary import wordings

_MONTHS = [
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
]
MONTH = "(?:" + "|".join(f"{name[:3]}(?:{name[3:]})?" for name in _MONTHS) + "|sept)"
DATE = (
    rf"(?:\d{{1,2}}(?:st|nd|rd|th)?\.? {MONTH}\.?,? \d{{4}}|{MONTH}\.? \d{{1,2}}(?:st|nd|rd|th)?,? \d{{4}}"
    r"|\d{4}-\d\d-\d\d|\d{1,2}[./]\d{1,2}[./]\d{4})"
)
TBA = r"(?:TBA|TBC|TBD|(?:to|will) be (?:announced|confirmed|determined|communicated|published))\b"
ISIN = r"(?-i:(?<![A-Z0-9])[A-Z]{2}[A-Z0-9]{9}\d(?![A-Z0-9]))"
CODE = r"(?-i:(?<![\w-])(?=\d*[A-Z])[A-Z0-9]{2,6}(?![\w-]))"
NOTICE_NUMBER = r"(?-i:\bCA[0-9][A-Z0-9/]{4,18}\b)"

_UNITS = ["one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
_TEENS = ["ten", "eleven", "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen"]
_TENS = ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"]
_VALUE_OF_WORD = dict(zip([*_UNITS, *_TEENS, *_TENS], [*range(1, 20), *range(20, 100, 10)], strict=True))
_WORD = "(?:" + "|".join([*_VALUE_OF_WORD, "hundred", "thousand"]) + r")\b"
DIGITS = r"\d{1,12}(?:[.,']\d{1,10}){0,4}"
COUNT = rf"(?<![\w.,])(?:{DIGITS}|{_WORD}(?:(?:[ -]|(?<=hundred) and ){_WORD}){{0,4}}(?: \(\d+\))?)"

_CODES = "EUR|USD|GBP|GBp|GBX|CHF|SEK|NOK|DKK|PLN|CZK|HUF|CAD|JPY|ZAR|AUD"
_SIGNS = {
    "€": "EUR",
    "£": "GBP",
    "$": "USD",
    "us$": "USD",
    "euro": "EUR",
    "p": "GBX",
    "pence": "GBX",
    "uk pence": "GBX",
}
_NAMES = {"swiss franc": "CHF", "us dollar": "USD", "pound": "GBP", "euro cent": "EUR", "eurocent": "EUR"}
MONEY = (
    rf"(?:(?P<before>€|£|(?:US|(?<![A-Z]))\$|\b(?-i:{_CODES})|\beuros?|\b(?:UK )?pence) ?(?P<first>{DIGITS})(?:[.,]-)?"
    rf"|(?<![\w.,])(?P<second>{DIGITS}) ?(?P<after>€|(?:(?-i:{_CODES}|p)|pence|(?:{'|'.join(_NAMES)}|euro)s?)\b)"
    r"(?! ?\d))"
)


def expanded(wording: str) -> str:
    """Replaces a wording's placeholders, such as `<DATE>`, by their patterns."""
    known = {"DATE": DATE, "MONTH": MONTH, "DIGITS": DIGITS, "COUNT": COUNT, "MONEY": MONEY}
    return re.sub("<([A-Z]+)>", lambda found: known[found[1]], wording)


def patterns(table: str) -> dict[str, str]:
    """One pattern for each entry of a table in the vocabulary."""
    return {name: expanded("|".join(each)) for name, each in wordings(table).items()}


_NO_PART_OF_A_NAME = {"ag", "se", "sa", "nv", "bv", "plc", "ltd", "inc", "spa", "asa", "ab", "oyj", "share", "shares"}


class Money(NamedTuple):
    """An amount with its currency, and where the notice states it."""

    amount: Decimal
    currency: str
    span: Span


def name_words(name: str) -> set[str]:
    """The words that tell one company from another."""
    return set(re.findall(r"\w+", name.lower().replace(".", ""))) - _NO_PART_OF_A_NAME


def is_british(isin: str) -> bool:
    """Whether a share is from the United Kingdom or Jersey, whose strikes are written in pence."""
    return isin.startswith(("GB", "JE"))


def month_number(name: str) -> int:
    """The number of a month, from its English name or the first three letters of that."""
    return [month[:3] for month in _MONTHS].index(name[:3].lower()) + 1


def date_in(text: Text, found: Match, group: int | str = 1) -> date:
    """Reads the date that `DATE` has matched, and refuses one that is ambiguous."""
    numbers = [int(number) for number in re.findall(r"\d+", found[group])]
    if name := re.search(MONTH, found[group], re.IGNORECASE):
        numbers.insert(1, month_number(name[0]))
    if "/" in found[group] and numbers[0] <= len(_MONTHS) and numbers[0] != numbers[1]:
        text.refuse("the date is ambiguous: its day or its month could come first", found.span(group))
    starts_with_the_year = numbers[0] > 999
    try:
        return date(*(numbers if starts_with_the_year else reversed(numbers)))
    except ValueError:
        text.refuse("this is not a day in the calendar", found.span(group))


def number_in(text: Text, found: Match, group: int | str = 0, *, is_amount: bool = False) -> Decimal:
    """Reads a number in digits or in words, and refuses one that is ambiguous.

    Notices are in English, so a lone point is a decimal point. A lone comma before three digits could be either, except
    in whole thousands of shares.
    """
    words = found[group].lower()
    span = found.span(group)
    if not words[0].isdigit():
        total = _spelled_out(words)
        digits = re.search(r"\d+", words)
        if digits and int(digits[0]) != total:
            text.refuse("the number in words and in digits disagree", span)
        return Decimal(total)
    either_way = re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", words)
    is_plain = either_way and (either_way[1] == "." or (words.endswith(",000") and not is_amount))
    if either_way and (not is_plain or text.find(r"(?:€|[A-Z]{3}) ?\d+,\d\d\b")):
        text.refuse("the number is ambiguous: its mark could be a decimal mark or a thousands separator", span)
    for mark, grouping in ((".", ",'"), (",", ".'")):
        if parts := re.fullmatch(rf"(\d+|[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+)(?:\{mark}(\d+))?", words):
            return Decimal(re.sub(r"\D", "", parts[1]) + (f".{parts[2]}" if parts[2] else ""))
    return text.refuse("this is not a number", span)


def _spelled_out(words: str) -> int:
    thousands = 0
    rest = 0
    for word in re.findall("[a-z]+", words):
        if word == "thousand":
            thousands += max(rest, 1) * 1000
            rest = 0
        elif word == "hundred":
            rest = max(rest, 1) * 100
        else:
            rest += _VALUE_OF_WORD.get(word, 0)
    return thousands + rest


def money_in(text: Text, found: Match) -> Money:
    """Reads the amount that `MONEY` has matched, and refuses one that is ambiguous."""
    unit = found["before"] or found["after"]
    amount = number_in(text, found, "first" if found["first"] else "second", is_amount=True)
    singular = unit.lower().removesuffix("s")
    currency = _SIGNS.get(singular) or _NAMES.get(singular) or unit
    if unit == "GBp":
        currency = "GBX"
    if re.match(r" (?:cents?|pence|\d{3}[.,]\d)", text.following(found.end(), 7)):
        text.refuse("the amount is ambiguous", (found.start(), found.end() + 6))
    return Money(amount.scaleb(-2) if "cent" in singular else amount, currency, found.span())
