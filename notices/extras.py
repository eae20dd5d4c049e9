"""The smaller facts that are scattered through a notice's prose."""

import re
from typing import Any

from .heading import Heading
from .phrases import CODE, DATE, ISIN, MARKETS, TBA, date_in
from .text import Text

_KIND_WORDS = r"(?P<dividend_future>\bSSDFs?\b|dividend futures?)|(?P<future>\bSSFs?\b|futures?)|(?P<option>options?)"
_ONLY_SOME = r"\b(?:physical|cash|deliver|settle|weekly|daily|american|european|flex|one of|other|first|second)"
_CONDITIONAL = r"\b(?:if|should|in case|in the event|when|once|as soon)\b"


def read_extras(text: Text, heading: Heading) -> dict[str, Any]:
    fields: dict[str, Any] = {"price_market": _price_market(text, heading)}
    body = heading.body
    if name := text.find(r"referred to (?:by \w+ )?as (?:the )?[\"“']?(.{1,100}? package)", body):
        fields["package_name"] = name[1]
        text.use(name.span(1), "package_name")
    if index := text.find(rf"Index ISIN(?: code)? ?: ?(?:({ISIN})|{TBA})", body):
        fields["index_isin"] = index[1]
        text.use(index.span(), "index_isin" if index[1] else None)
    conditions = []
    for found in text.find_all(r"\b(?:subject to|conditional (?:up)?on|provided that)\b", body):
        span = found.start(), text.sentence_at(found)[1]
        words = re.sub(r" ?\bAdjustments?: $", "", text.words[slice(*span)]).strip()
        conditions.append(words[0].upper() + words[1:])
        text.use((span[0], span[0] + 10), "conditions")
        text.evidence["conditions"] += text.lines_at(span)[1:]
    for found in text.find_all(rf"No trading fees.{{0,150}}?({DATE}).{{1,40}}?({DATE})", body):
        period = {"first_day": date_in(text, found, 1), "last_day": date_in(text, found, 2)}
        if fields.setdefault("fee_waiver", period) != period:
            text.refuse("an event cannot express two different fee waivers", found)
        text.use(found.span(), "fee_waiver")
    return fields | {"conditions": " ".join(conditions) or None, "delisted": _delisted(text, heading)}


def _price_market(text: Text, heading: Heading) -> str | None:
    """The first official close that the notice speaks of is the company's own."""
    for price in text.find_all(r"closing (?:auction )?price", heading.body):
        rest = price.end(), min(price.end() + 150, text.sentence_at(price)[1])
        if found := text.find(
            rf"\b(?:on|at|in) (?:the )?(?!{DATE}|(?:the )?(?:last|day|business|trading))(.{{2,45}})", rest
        ):
            place = re.split(r" on |[.,;]", found[1])[0]
            codes = [code for names, code in MARKETS.items() if re.search(rf"(?i)\b(?:{names})", place)]
            codes += re.findall(r"\bX[A-Z]{3}\b", place)
            if not codes:
                text.refuse("the market of the closing price is not one that is known by name", found)
            text.use((found.start(), found.start(1) + len(place)), "price_market")
            return codes[0]
    return None


def _delisted(text: Text, heading: Heading) -> list[str]:
    products, delisted = heading.fields["products"], set[str]()
    for found in text.find_all(r"\bde-?listed\b", heading.body):
        start, end = text.sentence_at(found)
        if text.find(_CONDITIONAL, (start, end)):
            continue  # It depends on the open interest, which has a topic of its own.
        if text.find(r"\b(?:not|maturit\w+|series|expir\w+|shares? (?:will|shall))\b", (start, found.end())):
            text.refuse("an event can delist only whole products", (start, end))
        codes = {code[0] for code in text.find_all(CODE, (start, end))} & products.keys()
        named = list(text.find_all(_KIND_WORDS, (start, end))) or list(text.find_all(_KIND_WORDS, (0, start)))[-1:]
        if not codes:
            kinds = {word.lastgroup for word in named}
            codes = {code for code, kind in products.items() if kind in kinds}
            if len(codes) > len(kinds) and text.find(_ONLY_SOME, (start, end)):
                codes = set()
        if not codes:
            text.refuse("it is unclear which products are delisted", (start, end))
        delisted |= codes
        text.use(found.span(), "delisted")
    return [code for code in products if code in delisted]
