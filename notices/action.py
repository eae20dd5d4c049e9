"""The action's terms, from the prose."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ..engine.exact import fixed_rate, rounded
from ..schemas.fields import SCALE
from .amounts import Amounts
from .draft import Doubt
from .formula import Printed
from .heading import Heading
from .ordinary import check_none_goes_ex_together, goes_ex_together
from .package import package_weight
from .phrases import ISIN, TBA, Money, name_words, patterns
from .shares import ShareRatio, come_on_top, share_ratios
from .text import Span, Text

_TITLES = patterns("titles")
_PER = patterns("per")
_AND_ALSO = r"\b(?:with|followed by|as well as|and|plus) an? (?:subsequent |simultaneous )?"
_TERMS = {
    **dict.fromkeys(("split", "reverse_split"), "old new"),
    **dict.fromkeys(("special_dividend", "capital_return"), "amount currency"),
    "bonus_issue": "new held",
    "rights_issue": "new held subscription_price currency",
    "spin_off": "isin new held",
    "takeover": "bidder_isin new held",
}
_ADVICE = {
    "": f", one of {', '.join(_TERMS)}, cash_settlement or isin_change; or other, with ratio=…",
    "special_dividend": ", with action.ordinary_dividend=… if one goes ex that day",
    "takeover": "; if the contracts are closed for cash, action.type=cash_settlement",
}
_REACH_OF_A_COUNT = 120
"""How many characters after a count of new shares can still describe those shares."""
Action = dict[str, Any]


def _is_in_a_broken_table(text: Text, at: int) -> bool:
    """Whether an ISIN may be a stray cell of the table of ISINs.

    Below a table's headings, an ISIN that is in no whole row and has no label could be a product's.
    """
    is_labelled = text.find(r"(?<!Product.)ISIN(?: code)?\W{1,3}$", (max(at - 24, 0), at))
    return bool(text.find(r"Product\W{0,3}ISIN", (0, at))) and not is_labelled


def _other_isins(text: Text, heading: Heading) -> list[Span]:
    """Where the prose has ISINs that nothing accounts for yet, other than the share's own."""
    spans = []
    for found in text.find_all(ISIN, heading.body):
        if text.is_used(found.span()) or found[0] == heading.fields.get("isin"):
            continue
        if not _is_in_a_broken_table(text, found.start()):
            spans.append(found.span())
    return spans


class ActionReader:
    """Reads which corporate action a notice announces, and on what terms."""

    def __init__(self, text: Text, heading: Heading, given: Action) -> None:
        """`given` is what a person has set. It completes the prose, or stands for it where that cannot be read."""
        self._text = text
        self._heading = heading
        self._given = given
        self._spans = [heading.title, heading.body]
        self._company = heading.fields.get("company") or ""
        self._isins_in_prose = _other_isins(text, heading)
        self.kinds: set[str] = set()
        self.readings: list[ShareRatio] = []
        self.needs_confirming = False

    def candidates(self, printed: Printed) -> list[Action]:
        """Reads the action: one, or several where the prose could be read in several ways."""
        text = self._text
        given = self._given
        self._printed = printed
        self.amounts = Amounts(text, self._spans)
        try:
            self.kinds = self._kinds()
            self._package = package_weight(text, self._heading) if "spin_off" in self.kinds else None
            self.readings = share_ratios(text, self._spans, is_split="split" in self.kinds)
            self.needs_confirming = len(self.readings) > 1
            read = self._from_the_prose()
            if not given.keys().isdisjoint({"amount", "subscription_price", "cash"}):
                self.amounts.give_back([value for name, value in read[0].items() if name not in given])
        except Doubt:
            if not given:
                raise
            self.amounts.give_back()
            read = [{"type": self._kind()}]
        given_kind = given.get("type", "split")
        uses_shares = "new" in _TERMS.get(given_kind, "") or given_kind == "capital_return"
        if not uses_shares or not given.keys().isdisjoint({"old", "new", "held"}):
            self.needs_confirming = False
        if "type" in given:
            self.kinds.add(given["type"])
        return [self._with_given(action) for action in read]

    def _with_given(self, action: Action) -> Action:
        """Lays a person's terms over those read, which count for nothing if the person has set another type."""
        if "type" in self._given and self._given["type"] != action["type"]:
            return dict(self._given)
        return action | self._given

    def seen(self) -> Action:
        """What the prose has of shares and amounts, for a draft to show when they make no action."""
        seen: Action = {}
        if self.readings:
            seen["shares"] = f"{self.readings[0].new} : {self.readings[0].old}"
        if hasattr(self, "amounts"):
            seen |= self.amounts.seen()
        return seen

    def answer(self) -> str:
        """The `--set` options by which a person can give this action's terms."""
        kind = self._given.get("type") or self._kind()
        names = _TERMS.get(kind or "", "")
        if kind == "capital_return" and self.readings:
            names += " old new"
        words = [f"--set action.type={kind or 'TYPE'}", *(f"action.{name}=…" for name in names.split())]
        return " ".join(words) + _ADVICE.get(kind or "", "")

    def _kind(self) -> str | None:
        kinds = self.kinds - {"isin_change"} or self.kinds
        if len(kinds) == 2 and "reverse_split" in kinds and kinds & {"capital_return", "special_dividend"}:
            return "capital_return"
        return next(iter(kinds)) if len(kinds) == 1 else None

    def _from_the_prose(self) -> list[Action]:
        kinds = self.kinds - {"isin_change"}
        consolidates = self.readings and self._text.find(_TITLES["reverse_split"], self._heading.body)
        if consolidates and kinds in ({"capital_return"}, {"special_dividend"}):
            kinds.add("reverse_split")
        if kinds - {"reverse_split"} == {"capital_return"} and self.readings and self._pays_nothing():
            kinds = {"reverse_split"}
        if kinds == {"split"} and self._is_a_bonus_issue():
            kinds = {"bonus_issue"}
            self.needs_confirming = True
        self._check_no_other_action(kinds)
        if kinds in ({"capital_return", "reverse_split"}, {"special_dividend", "reverse_split"}):
            self.needs_confirming = False  # A consolidation can only remove shares.
            return [each for split in self._splits("reverse_split") for each in self._capital_return(split)]
        if len(kinds) > 1:
            self._text.refuse("it combines actions that one event cannot express", self._heading.title)
        match next(iter(kinds), "isin_change"):
            case "split" | "reverse_split" as kind:
                return self._splits(kind)
            case "bonus_issue":
                return [{"type": "bonus_issue", "new": ratio.new, "held": ratio.old} for ratio in self._own_shares()]
            case "rights_issue":
                return [self._rights_issue(ratio) for ratio in self._own_shares()]
            case "spin_off":
                return self._spin_offs()
            case "takeover":
                return [self._takeover(ratio) for ratio in self._ratios()]
            case kind:
                if self.readings:
                    self._text.refuse("it has a ratio of shares that its action does not use", self.readings[0].span)
                if kind == "isin_change":
                    return [{"type": kind}]
                return [self._special_dividend()] if kind == "special_dividend" else self._capital_return(None)

    def other_share(self, field: str) -> str | None:
        """The second ISIN, from the heading or the prose. None if it is to be announced."""
        text = self._text
        span = self._heading.other_isin or next(iter(self._isins_in_prose), None)
        if span is None:
            if field not in text.draft.given:
                text.refuse(f"it gives no ISIN for {field}", None, f"--set {field}=ISIN")
            given = text.draft.given[field]
            return str(given) if given else None
        text.use(span, field)
        isin = text.words[slice(*span)]
        return None if re.match(TBA, isin, re.IGNORECASE) else isin

    def _kinds(self) -> set[str]:
        """The kinds of action that the title names, or the prose if there is no title."""
        text = self._text
        title = self._heading.title
        kinds = set()
        if title[0] == title[1]:
            return self._kinds_in_the_prose()
        for kind, pattern in _TITLES.items():
            for found in text.find_all(rf"\b(?:{pattern})\b", title):
                if not text.is_used(found.span()):
                    text.use(found.span(), "action.type" if kind != "nothing" else None)
                    kinds.add(kind)
        partner = text.find(r"(?:(?<=merger)|(?<=spin-off)|(?<=takeover)) (?:with|of|by) .*", title)
        if partner:
            text.use(partner.span())
        unknown = [word for word in text.find_all(r"\b(?!for\b)[^\W\d]{3,}", title) if not text.is_used(word.span())]
        if unknown or not kinds - {"nothing"}:
            text.refuse("this kind of corporate action cannot be read from a notice", title)
        return kinds - {"nothing"}

    def _kinds_in_the_prose(self) -> set[str]:
        """The kinds of action that the prose names.

        With no title, the first sentence that names an action must name them all.
        """
        text = self._text
        actions = {kind: each for kind, each in _TITLES.items() if kind != "nothing"}
        first = text.find("|".join(rf"\b(?:{each})\b" for each in actions.values()), self._heading.body)
        if first is None:
            text.refuse("it names no kind of corporate action that can be read from a notice")
        kinds = set()
        taken = set[int]()
        for kind, pattern in actions.items():
            for found in text.find_all(rf"\b(?:{pattern})\b", text.sentence_at(first)):
                if taken.isdisjoint(range(*found.span())):
                    kinds.add(kind)
                    taken.update(range(*found.span()))
                    text.use(found.span(), "action.type")
        return kinds

    def _is_a_bonus_issue(self) -> bool:
        """Whether a "split" is really a bonus issue.

        Eurex can call one a split. Its shares then come on top of those held, which the R-factor must confirm.
        """
        if not self.readings or not self._text.find(_TITLES["bonus_issue"], self._heading.body):
            return False
        return not come_on_top(self._text.following(self.readings[0].new_end, _REACH_OF_A_COUNT))

    def _pays_nothing(self) -> bool:
        """Whether a "capital reduction" pays no cash. Eurex calls a plain consolidation a capital reduction."""
        text = self._text
        speaks_of_cash = text.find(r"\b(?:re)?pa(?:y|id)\w*|\bdistribut|\breturn\b", self._heading.body)
        return bool(text.find("reduction", self._heading.title)) and not speaks_of_cash

    def _check_no_other_action(self, kinds: set[str]) -> None:
        """Refuses prose that adds an action to those in the title.

        A second action whose terms are still to come has no figure that would give it away.
        """
        for kind in _TITLES.keys() - kinds - {"isin_change", "takeover", "nothing"}:
            if found := self._text.find(rf"{_AND_ALSO}(?:{_TITLES[kind]})\b", self._heading.body):
                self._text.refuse("it combines actions that one event cannot express", found)

    def _new_shares_name(self, ratio: ShareRatio) -> set[str]:
        name = r"(?-i:[A-Z])[^ ,]*(?: (?-i:\d*[A-Z])[^ ,]*){0,4}"
        pattern = rf"(?: new| free| bonus| ordinary)* (?:shares? (?:of|in) (?:its \w+ )?({name})|({name}) shares?\b)"
        found = re.match(pattern, self._text.following(ratio.new_end, _REACH_OF_A_COUNT), re.IGNORECASE)
        return name_words(found[1] or found[2]) if found else set()

    def _names_the_company(self, ratio: ShareRatio) -> bool:
        return bool(self._company) and self._new_shares_name(ratio) == name_words(self._company)

    def _own_shares(self) -> list[ShareRatio]:
        """The ratios of an issue. Refuses another company's shares, as the formula needs new ones like the old."""
        ratio = self._ratios()[0]
        name = self._new_shares_name(ratio)
        company = name_words(self._company)
        rest = self._text.words[ratio.span[1] : self._text.sentence_at(ratio.span)[1]]
        if name and not name & (company | name_words(rest)):
            self._text.refuse("an event cannot express an issue of another company's shares", ratio.span)
        return self.readings

    def _ratios(self) -> list[ShareRatio]:
        if not self.readings:
            self._text.refuse('its prose gives no ratio of shares, such as "2 new shares for every 7 held"')
        self._text.use(self.readings[0].span, "action, ratio of shares")
        return self.readings

    def _splits(self, kind: str) -> list[Action]:
        if kind == "split":
            fitting = [ratio for ratio in self._ratios() if ratio.value > 1]
        else:
            fitting = [ratio for ratio in self._ratios() if ratio.value < 1]
        if not fitting:
            cause = f"the ratio's direction is ambiguous: read as new for old, it is no {kind.replace('_', ' ')}"
            self._text.refuse(cause, self.readings[0].span)
        return [{"type": kind, "old": ratio.old, "new": ratio.new} for ratio in fitting]

    def _rights_issue(self, ratio: ShareRatio) -> Action:
        price = self.amounts.need("subscription", "action.subscription_price", "subscription price")
        missed = self.amounts.take("disadvantage", "action.dividend_disadvantage")
        terms = {"new": ratio.new, "held": ratio.old, "subscription_price": price.amount, "currency": price.currency}
        disadvantage = self._in(missed, price.currency) if missed else None
        return {"type": "rights_issue", **terms, "dividend_disadvantage": disadvantage}

    def _special_dividend(self) -> Action:
        special = self.amounts.need("special", "action.amount", "special dividend")
        ordinary = self.amounts.take("ordinary", "action.ordinary_dividend")
        total = self.amounts.take("total", "action, checked against")
        if total:
            stated_total = self._in(total, special.currency)
            ordinary_amount = self._in(ordinary, special.currency) if ordinary else 0
            if stated_total != special.amount + ordinary_amount:
                self._text.refuse("the total disagrees with the dividends that make it up", total.span)
        day = self._heading.fields.get("effective_date")
        if "ordinary_dividend" in self._given:
            ordinary = None
        elif not ordinary:
            check_none_goes_ex_together(self._text, self._heading.body, self._printed)
        elif not goes_ex_together(self._text, ordinary, special, day, self._printed):
            ordinary = None
            del self._text.evidence["action.ordinary_dividend"]
        action = {"type": "special_dividend", "amount": special.amount, "currency": special.currency}
        return action | {"ordinary_dividend": self._in(ordinary, special.currency) if ordinary else None}

    def _capital_return(self, consolidation: Action | None) -> list[Action]:
        roles = ("special", "capital") if "special_dividend" in self.kinds else ("capital", "special")
        role = next((each for each in roles if self.amounts.words_after(each)), "cash")
        cash = self.amounts.need(role, "action.amount", "amount per share")
        action = {"type": "capital_return", "amount": cash.amount, "currency": cash.currency}
        if consolidation is None:
            return [action]
        after = self.amounts.words_after(role)
        said = [per for per, pattern in _PER.items() if re.search(pattern, after, re.IGNORECASE)]
        return [consolidation | action | {"per": per} for per in said or _PER]

    def _takeover(self, ratio: ShareRatio) -> Action:
        text = self._text
        cash = self.amounts.take("cash", "action.cash")
        start = ratio.span[0]
        is_handed_in = text.find(r"\b(?:exchange|swap|tender)s? $", (max(start - 12, 0), start))
        is_marked_new = text.words.startswith(" new ", ratio.new_end) and text.find(r"\b(?:each|every)\b", ratio.span)
        starts_with_own_shares = self._names_the_company(ratio) and not is_marked_new
        starts_with_those_handed_in = is_handed_in and not text.find(r"\b(?:each|every|per)\b", ratio.span)
        if starts_with_own_shares or starts_with_those_handed_in:
            text.refuse("the ratio's direction is ambiguous: either company's shares could come first", ratio.span)
        if cash and text.find(r"\b(?:or|alternative(?:ly)?|instead)\b", text.sentence_at(cash.span)):
            text.refuse("it has a term that an event cannot express: a choice of cash or shares", cash.span)
        action = {"type": "takeover", "bidder_isin": self.other_share("action.bidder_isin"), "new": ratio.new}
        if cash and ratio.old != 1:
            self._text.refuse("it is ambiguous whether the cash is per share or per lot of shares", cash.span)
        return action | {
            "held": ratio.old,
            "cash": cash.amount if cash else None,
            "currency": cash.currency if cash else None,
        }

    def _spin_offs(self) -> list[Action]:
        text = self._text
        action: Action = {"type": "spin_off", "isin": self.other_share("action.isin")}
        if self.readings and self._names_the_company(self.readings[0]):
            text.refuse("the ratio's direction is ambiguous: it gives the company's own shares", self.readings[0].span)
        if not self._package and not text.find(r"(?:package|basket) (?:method|approach)", self._heading.body):
            if self._heading.is_web_page and not self._printed.ratios:
                text.refuse("it does not say by which method", None, f"{self.answer()} action.method=package, or ratio")
            value = self.amounts.take("value", "action.value")
            action |= {
                "method": "ratio",
                "value": value.amount if value else None,
                "currency": value.currency if value else None,
            }
            return [action | {"new": ratio.new, "held": ratio.old} for ratio in self._ratios()]
        if self._package is None:
            text.refuse("it names the package method and gives no package")
        weight, span = self._package
        for ratio in self.readings:
            if self._package.is_written_for(ratio.value):
                text.use(ratio.span, "action, ratio of shares")
                self.readings = [ratio]
                return [action | {"new": ratio.new, "held": ratio.old}]
        if self.readings:
            text.refuse(f"the prose and the package's weight of {weight} disagree", self.readings[0].span)
        text.use(span, "action, ratio of shares")
        new, held = weight.as_integer_ratio()
        return [action | {"new": new, "held": held}]

    def _in(self, money: Money, currency: str) -> Decimal:
        """The amount in another currency at a fixed rate, as from pence to pounds."""
        rate = fixed_rate(money.currency, currency)
        if rate is None:
            self._text.refuse("an event cannot express amounts in two currencies", money.span)
        return rounded(Fraction(money.amount) * rate, SCALE)
