"""The printed formula or R-factor, worked out so that it can be compared with the prose."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from .phrases import DIGITS, MONEY, Money, money_in, number_in, patterns
from .text import Span, Text

_NAMES = patterns("formula")
_OPERATORS = {"minus": "-", "less": "-", "plus": "+", "divided by": "/", "x": "*", "×": "*", "[": "(", "]": ")"}
_TOKEN = re.compile(
    rf" ?(?:(?P<money>{MONEY})|(?!\d\. [A-Z][a-z]+ of )(?P<number>{DIGITS})(?!\w)"
    r"|(?P<operator>[-+*/×()\[\]]|(?:minus|less|plus|divided by|x)\b)|"
    + "|".join(f"(?P<{name}>{pattern})" for name, pattern in _NAMES.items())
    + ")",
    re.IGNORECASE,
)
_RATIO = (
    r"(?:\b(?:Ratio|R[ -]?Factor\)?|(?-i:R)) ?[=:]|\b(?:R[ -]?Factor|(?:adjustment|an?) ratio) (?:of|is|will be)"
    r"|\b(?:Ratio|R[ -]?Factor\)?)(?= [( ]*(?:(?-i:S\d|P)\b|cum[ -]event price ?(?:-|minus))))"
)
_DEFINED_BY = {"right": r" ?:(?= ?\()", "s2": r" ?:?(?= \(?S1\b)", "s3": r" ?:?(?= \(?S[12] ?(?:-|minus|less))"}
"""A table has a column for the name and one for its formula, and no "=" between them."""
_MAX_TOKENS = 80

Token = str | Decimal | Money
Values = Mapping[str, Fraction]


@dataclass(frozen=True)
class Formula:
    """A printed formula as its names, figures and operators, or a printed ratio as its one figure."""

    tokens: tuple[Token, ...]
    span: Span

    @property
    def constant(self) -> Decimal | None:
        """The figure, if the formula is nothing else."""
        return self.tokens[0] if len(self.tokens) == 1 and isinstance(self.tokens[0], Decimal) else None

    @property
    def is_all_figures(self) -> bool:
        """Whether every name has been filled in with its figure."""
        return not any(token in _NAMES for token in self.tokens)

    def values(self, names: Values, worth: Callable[[Money], Fraction]) -> set[Fraction]:
        """What the formula can come to, given the names' values.

        Text loses a fraction's bar, so one term straight after another is a division. How far the denominator reaches
        is lost too, so both readings count.
        """
        found = set()
        for stacked_binds_tightly in (True, False):
            try:
                found.add(_Evaluation(list(self.tokens), names, worth, stacked_binds_tightly).whole())
            except (ValueError, KeyError, IndexError, ZeroDivisionError):
                continue
        return found


@dataclass(frozen=True)
class Printed:
    """The ratios that a notice prints, and its definitions of the names in them."""

    ratios: list[Formula]
    definitions: dict[str, Formula]

    def close(self, currency: str | None) -> Money | None:
        """The cum price, if a formula shows it.

        A formula with its figures filled in starts with the cum price. `currency` is the action's, if it has one.
        """
        for formula in self.ratios:
            if currency and formula.is_all_figures and formula.constant is None:
                first = next((token for token in formula.tokens if not isinstance(token, str)), None)
                return Money(first, currency, formula.span) if isinstance(first, Decimal) else first
        return None

    def mentions(self, name: str, amount: Decimal | None) -> bool:
        """Whether any formula has this name or this amount in it."""
        tokens = [token for formula in (*self.ratios, *self.definitions.values()) for token in formula.tokens]
        amounts = [token.amount for token in tokens if isinstance(token, Money)]
        return name in tokens or amount in tokens or amount in amounts


def printed_formulas(text: Text, body: Span) -> Printed:
    """Finds the ratios and definitions that the notice prints."""
    definitions = {}
    for name in ("right", "s2", "s3"):
        if label := text.find(rf"\b(?:{_NAMES[name]})(?: ?=|{_DEFINED_BY[name]})", body):
            text.use(label.span())
            definitions[name] = _formula_at(text, label.end())
    ratios = []
    for label in text.find_all(_RATIO, body):
        # "A ratio of 1 for 10" is prose, and "Ratio: the ratio will be…" no formula at all.
        is_prose = re.match(rf" ?{DIGITS}(?:[ -](?:for|to|new)\b| ?:)", text.words[label.end() :])
        if not is_prose and (label[0].endswith("=") or _TOKEN.match(text.words, label.end())):
            formula = _formula_at(text, label.end())
            ratios.append(formula)
            if stated := re.compile(rf" ?= ?({DIGITS})").match(text.words, formula.span[1]):
                ratios.append(_formula_at(text, stated.start(1)))
    return Printed(ratios, definitions)


def _formula_at(text: Text, start: int) -> Formula:
    tokens: list[Token] = []
    ends = [start]
    while len(tokens) < _MAX_TOKENS:
        found = _TOKEN.match(text.words, ends[-1])
        if not found:
            break
        kind = next(name for name in ("money", "number", "operator", *_NAMES) if found[name])
        following = text.following(found.end(), 20)
        heads_a_table_row = kind in _DEFINED_BY and tokens and re.match(_DEFINED_BY[kind], following)
        is_being_defined = kind in _NAMES and re.match(r" ?[=:]", following)
        if heads_a_table_row or is_being_defined:
            break  # The next definition starts here.
        if kind == "money":
            tokens.append(money_in(text, found))
        elif kind == "number":
            tokens.append(number_in(text, found, kind))
        elif kind == "operator":
            tokens.append(_OPERATORS.get(found[kind].lower(), found[kind]))
        else:
            tokens.append(kind)
        ends.append(found.end())
    while tokens and tokens[-1] in ("-", "*", "(", "+"):
        tokens.pop()  # A bullet or a bracket of the next sentence.
    if not tokens:
        text.refuse("the printed formula cannot be read", (start, min(start + 60, len(text.words))))
    span = start, ends[len(tokens)]
    text.use(span, "action, checked against")
    return Formula(tuple(tokens), span)


class _Evaluation:
    """Works out a formula by recursive descent. With `tight`, a lost fraction bar divides by one term only."""

    def __init__(self, tokens: list[Token], names: Values, worth: Callable[[Money], Fraction], tight: bool) -> None:
        self._tokens = tokens
        self._names = names
        self._worth = worth
        self._tight = tight

    def whole(self) -> Fraction:
        """The value of all the tokens. Raises `ValueError` if any is left over."""
        value = self._stacked()
        if self._tokens:
            raise ValueError
        return value

    def _stacked(self) -> Fraction:
        value = self._sum()
        return value / self._sum() if self._starts_a_term() else value

    def _sum(self) -> Fraction:
        value = self._product()
        while self._tokens[:1] in (["+"], ["-"]):
            if self._tokens.pop(0) == "+":
                value += self._product()
            else:
                value -= self._product()
        return value

    def _product(self) -> Fraction:
        value = self._term()
        while self._tokens[:1] in (["*"], ["/"]) or (self._tight and self._starts_a_term()):
            operator = "/" if self._starts_a_term() else self._tokens.pop(0)
            value = value * self._term() if operator == "*" else value / self._term()
        return value

    def _term(self) -> Fraction:
        token = self._tokens.pop(0)
        if token == "(":
            value = self._stacked()
            if self._tokens.pop(0) != ")":
                raise ValueError
            return value
        if isinstance(token, Money):
            return self._worth(token)
        return Fraction(token) if isinstance(token, Decimal) else self._names[token]

    def _starts_a_term(self) -> bool:
        return bool(self._tokens) and self._tokens[0] not in ("+", "-", "*", "/", ")")
