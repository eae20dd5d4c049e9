"""The smaller facts that are scattered through a notice's prose."""

import re
from datetime import date
from typing import Any

from .delisting import delisted_products
from .heading import Heading
from .phrases import DATE, ISIN, TBA, date_in, patterns
from .text import Text

_CONDITION = (
    r"\b(?:subject to|conditional (?:up)?on|provided that|if approved|only (?:\w+ ){0,3}if"
    r"|(?:pending|requires?|needs?) (?:\w+ ){0,2}approval)\b"
)
_NO_FEES = r"\bNo (?:trading )?fees|\bfees (?:are|will be|shall be) waived"
_NOT_A_MARKET = rf"{DATE}|(?:the |its )?(?:last|day|business|trading|relevant|respective|home|primary|reference)\b"


def read_extras(text: Text, heading: Heading) -> None:
    """Adds the price's market, package name, index, conditions, fee waiver and delistings to the draft."""
    draft = text.draft
    body = heading.body
    fields: dict[str, Any] = {}
    with draft.asking("--set price_market=MIC", "price_market"):
        fields["price_market"] = _price_market(text, heading)
    if name := text.find(r"referred to (?:by \w+ )?as (?:the )?[\"“']?(.{1,100}? package)", body):
        fields["package_name"] = name[1]
        text.use(name.span(1), "package_name")
    if index := text.find(rf"Index ISIN(?: code)? ?: ?(?:({ISIN})|{TBA})", body):
        fields["index_isin"] = index[1]
        text.use(index.span(), "index_isin" if index[1] else None)
    fields["conditions"] = _conditions(text, heading)
    with draft.asking("write the event as JSON"):
        fields["fee_waiver"] = _fee_waiver(text, heading)
    if "products" in heading.fields:
        fields["delisted"] = delisted_products(text, heading)
    draft.fields.update((name, value) for name, value in fields.items() if name not in draft.given)


def _price_market(text: Text, heading: Heading) -> str | None:
    """The market whose close is the cum price, if the notice names one.

    The first official close that the notice speaks of is the company's own.
    """
    for price in text.find_all(r"closing (?:auction )?price|official close\b", heading.body):
        rest = price.end(), min(price.end() + 150, text.sentence_at(price)[1])
        for found in text.find_all(rf"(?:\b(?:on|at|in) (?!{_NOT_A_MARKET})(?:the )?|\()(?=(.{{2,45}}))", rest):
            place = re.split(r" on |[.,;)]", found[1])[0]
            codes = [code for code, names in patterns("markets").items() if re.search(rf"(?i)\b(?:{names})", place)]
            codes += re.findall(r"\bX[A-Z]{3}\b", place)
            if not codes and found[0] == "(":
                continue
            if not codes:
                text.refuse("the market of the closing price is not one that is known by name", found.span(1))
            text.use((found.start(), found.start(1) + len(place)), "price_market")
            return codes[0]
    return None


def _conditions(text: Text, heading: Heading) -> str | None:
    conditions = []
    for found in text.find_all(_CONDITION, heading.body):
        start, end = text.sentence_at(found)
        start = max(start, heading.body[0]) if found[0].startswith("only") else found.start()
        if text.following(found.end(), 1) == ":":
            # A list of conditions follows, and runs to the next full stop.
            stop = text.find(r"\.(?: |$)", (end, heading.body[1]))
            if stop:
                end = stop.end()
        words = re.sub(r" ?\bAdjustments?: $", "", text.words[start:end]).strip()
        conditions.append(words[0].upper() + words[1:])
        text.use(found.span(), "conditions")
        text.evidence["conditions"] += text.lines_at((found.start(), end))[1:]
    return " ".join(conditions) or None


def _fee_waiver(text: Text, heading: Heading) -> dict[str, date] | None:
    periods: list[Any] = []
    for words in text.find_all(_NO_FEES, heading.body):
        rest = words.end(), min(words.end() + 250, text.sentence_at(words)[1])
        found = text.find(rf"(?:({DATE})|Effective Date).{{1,40}}?({DATE})", rest)
        if not found:
            text.refuse("the fee waiver has no first and last day", text.sentence_at(words))
        first_day = date_in(text, found, 1) if found[1] else heading.fields.get("effective_date")
        periods.append({"first_day": first_day, "last_day": date_in(text, found, 2)})
        if periods[-1] != periods[0]:
            text.refuse("an event cannot express two different fee waivers", found)
        text.use((words.start(), found.end()), "fee_waiver")
    return periods[0] if periods else None
