"""Which amount in the prose is which."""

import re
from collections.abc import Container
from fractions import Fraction
from typing import NamedTuple

from ..engine.exact import fixed_rate
from .draft import Doubt
from .phrases import MONEY, Money, money_in, patterns
from .text import Match, Span, Text

_ROLES = patterns("roles")
_ANY_ROLE = "|".join(f"(?P<{role}>{pattern})" for role, pattern in _ROLES.items())
_WITH_NO_AMOUNT = ("cash_settlement", "isin_change", "other")
_PER_SHARE = r"(?: gross)?(?: per (?:\w+ )?share)?"


class _Mention(NamedTuple):
    money: Money
    found: Match


def _is_given(text: Text, found: Match) -> bool:
    """Whether `--set` stands in for an amount that cannot be read.

    An amount that cannot be read for certain needs no reading once a person has set the action's.
    """
    try:
        money_in(text, found)
    except Doubt:
        terms = {"action.amount", "action.subscription_price", "action.cash"}
        if text.draft.given.keys().isdisjoint(terms) and text.draft.given.get("action.type") not in _WITH_NO_AMOUNT:
            raise
        return True
    return False


class Amounts:
    """The amounts of money in the prose, by role: special dividend, subscription price and so on.

    Each amount takes the role named right after it ("EUR 2 special dividend"), or else the nearest before it.
    """

    def __init__(self, text: Text, spans: list[Span]) -> None:
        self._text = text
        self._by_role: dict[str, list[_Mention]] = {}
        for span in spans:
            for found in text.find_all(MONEY, span):
                self._note(found)
        for mention in self._by_role.get("nominal", ()):
            text.use(mention.found.span())

    def _note(self, found: Match) -> None:
        text = self._text
        if text.is_used(found.span()) or _is_given(text, found):
            return
        if re.match(r" ?(?:[mb]illion|bn|m)\b", text.following(found.end(), 10), re.IGNORECASE):
            text.use(found.span())  # The size of the deal is no term of the adjustment.
        elif role := self._role_of(found):
            self._by_role.setdefault(role, []).append(_Mention(money_in(text, found), found))

    def take(self, role: str, field: str | None) -> Money | None:
        """The amount in this role, cited as the source of `field`. Every mention of it must agree."""
        mentions = self._by_role.get(role)
        if not mentions:
            return None
        first = mentions[0].money
        for money, found in mentions:
            rate = fixed_rate(money.currency, first.currency) or 0
            if Fraction(money.amount) * rate != first.amount:
                self._text.refuse(f"this disagrees with {first.currency} {first.amount} elsewhere in the notice", found)
            self._text.use(found.span(), field)
        return first

    def give_back(self, kept: Container[object] = ()) -> None:
        """Marks the amounts as not accounted for, except those in `kept`.

        No field accounts for an amount after all, if its reading has failed or a person has set another.
        """
        for role in self._by_role.keys() - {"nominal", "close", "total"}:
            for money, found in self._by_role[role]:
                if money.amount not in kept:
                    self._text.give_back(found.span())

    def need(self, role: str, field: str, what: str) -> Money:
        """Like `take`, but refuses a notice that has no amount in this role."""
        return self.take(role, field) or self._text.refuse(f"its prose gives no {what} with a currency")

    def seen(self) -> dict[str, list[str]]:
        """The first amount in each role, for a draft to show."""
        firsts = [mentions[0].money for mentions in self._by_role.values()]
        amounts = [f"{money.amount} {money.currency}" for money in firsts]
        return {"amounts": amounts} if amounts else {}

    def words_after(self, role: str) -> str:
        """The words that follow each mention of the amount in this role."""
        mentions = self._by_role.get(role, ())
        return " ".join(self._text.following(mention.found.end(), 50) + " " for mention in mentions)

    def _role_of(self, found: Match) -> str | None:
        rest = self._text.following(found.end(), 80)
        after = re.match(rf"(?i){_PER_SHARE} (?:(?:is )?(?:considered )?(?:as )?an? |in )?(?:{_ANY_ROLE})", rest)
        if after and after.lastgroup != "close":
            return after.lastgroup
        if re.match(rf"(?i){_PER_SHARE},? (?:consisting of|comprising|composed of|made up of|of which)", rest):
            return "total"
        sentence_start, _ = self._text.sentence_at(found)
        start = max(sentence_start - 20, found.start() - 250, 0)
        before = list(self._text.find_all(_ANY_ROLE, (start, found.start())))
        if before:
            return before[-1].lastgroup
        return "subscription" if rest.startswith((" per new share", " each")) else None
