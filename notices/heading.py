"""The labelled facts at the top of a notice, in each exchange's layout."""

import re
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from .phrases import CODE, DATE, ISIN, NOTICE_NUMBER, TBA, date_in
from .text import Span, Text

_EURONEXT_MARKETS = {"amsterdam": "XEUE", "paris": "XMON", "brussels": "XBRD"}
_EURONEXT_LABELS = r"\b(Contracts?|Company|ISIN(?: codes?)?|Corporate action|References?|Details|Adjustments?) ?:"
_EURONEXT_CLOSING = r"This Notice is issued|For further information"
_EURONEXT_PRODUCTS = {
    r"(?:Single Stock )?Dividend Futures?": "dividend_future",
    r"Single Stock Futures?": "future",
    r"(?:(?:Individual|Equity|Stock|Weekly|Daily|American|European) )*Options?": "option",
}
_EUREX_PRODUCTS = {
    r"Options? contracts? on stocks": "option",
    r"Futures? contracts? on stocks": "future",
    r"Futures? contracts? on dividends(?: of stocks)?": "dividend_future",
    r"Equity Total Return Futures?": None,
    r"Stock Tracking Futures?": None,
}
_PLAIN_REFERENCE = (
    rf"{NOTICE_NUMBER}|{DATE}|\b(?:and|of|on|the|our|dated|issued|published|no|this|replaces|supersedes|updates|euronext"
    r"|(?:corporate action|previous|earlier|preliminary|initial|first)|notices?|press releases?|announcements?)\b"
)
_CODES = rf"(?:[ ,;:/&]*(?:and )?{CODE})*"


@dataclass
class Heading:
    fields: dict[str, Any]
    """The event's fields so far."""
    title: Span
    """Where the kind of action is named."""
    body: Span
    issued: date | None
    other_isin: Span | None = None
    """Where a second share's ISIN stands, or its "TBA"."""
    names: list[str] = field(default_factory=list)
    """Company names, whose digits and words are no terms."""
    closing: str | None = None
    """The words with which a whole notice ends, where terms can stand just before them."""


def read_heading(text: Text) -> Heading:
    if re.search(r"corporate actions? information", text.with_furniture[:600], re.IGNORECASE):
        return _eurex(text)
    if re.search(r"corporate actions? notice", text.with_furniture, re.IGNORECASE) and text.find(
        r"Corporate action ?:"
    ):
        return _euronext(text)
    return text.refuse('this is not a Euronext "Corporate Action Notice" or a Eurex "Corporate Action Information"')


def _dates(text: Text, fields: dict[str, Any]) -> date | None:
    labels = list(text.find_all(r"Issue Date ?:"))
    if len(labels) > 1 and len({text.words[label.end() : label.end() + 60] for label in labels}) > 1:
        text.refuse("the file holds more than one notice", labels[1])
    found = text.need(rf"Effective Date ?: ?(?:\w+day,? )?(?:({DATE})|{TBA})", "readable Effective Date")
    text.use(found.span(), "effective_date")
    fields["effective_date"] = date_in(text, found) if found[1] else None
    issued = text.find(rf"Issue Date ?: ?({DATE})")
    return date_in(text, issued) if issued else None


def _add_products(text: Text, span: Span, kind: str, products: dict[str, str]) -> None:
    for code in text.find_all(CODE, span):
        if products.setdefault(code[0], kind) != kind:
            text.refuse("one product is listed as two kinds", code)
        text.use(code.span(), "products")


def _euronext(text: Text) -> Heading:
    labels = list(text.find_all(_EURONEXT_LABELS))
    sections: dict[str, Span] = {}
    for label, end in zip(labels, [*(label.start() for label in labels[1:]), len(text.words)], strict=True):
        sections.setdefault(label[1].lower().split()[0].removesuffix("s"), (label.end(), end))
    for name in ("contract", "company", "isin", "corporate", "adjustment"):
        if name not in sections:
            text.refuse(f'it has no "{name.replace("corporate", "corporate action").capitalize()}" section')
    top = 0, sections["contract"][0]
    number = text.need(rf"\bNo\.? ?:? ?({NOTICE_NUMBER})", "notice number", top)
    market = text.need(r"(\w+) (?:Derivatives )?Market\b", "market, such as Amsterdam Market", top)
    if market[1].lower() not in _EURONEXT_MARKETS:
        text.refuse("only the Amsterdam, Paris and Brussels markets are known", market)
    company = text.words[slice(*sections["company"])].strip()
    fields: dict[str, Any] = {"event_id": number[1], "venue": _EURONEXT_MARKETS[market[1].lower()], "company": company}
    for name, span in (("event_id", number.span()), ("venue", market.span()), ("company", sections["company"])):
        text.use(span, name)
    body = min(sections["adjustment"][0], sections.get("detail", sections["adjustment"])[0]), len(text.words)
    heading = Heading(
        fields, sections["corporate"], body, _dates(text, fields), names=[company], closing=_EURONEXT_CLOSING
    )
    fields["products"] = _euronext_products(text, sections["contract"])
    _euronext_shares(text, sections["isin"], heading)
    if "reference" in sections:
        fields["supersedes"] = _earlier_notices(text, sections["reference"])
    return heading


def _earlier_notices(text: Text, span: Span) -> list[str]:
    """Superseding a notice on another event would take that event back, so a number must stand with no comment."""
    numbers = list(text.find_all(NOTICE_NUMBER, span))
    for number in numbers:
        start, end = text.sentence_at(number)
        words = re.sub(_PLAIN_REFERENCE, "", text.words[max(start, span[0]) : min(end, span[1])], flags=re.IGNORECASE)
        if re.search(r"\w", words):
            text.refuse("it is unclear whether this notice replaces the one that it refers to", number)
        text.use(number.span(), "supersedes")
    return [number[0] for number in numbers]


def _euronext_products(text: Text, span: Span) -> dict[str, str]:
    products: dict[str, str] = {}
    for label, kind in _EURONEXT_PRODUCTS.items():
        for row in text.find_all(rf"\b{label}({_CODES})", span):
            if not text.is_used(row.span()):
                _add_products(text, row.span(1), kind, products)
                text.use(row.span())
    for word in text.find_all(r"\w+", span):
        if not text.is_used(word.span()):
            text.refuse("it lists a kind of contract that an event cannot express", (word.start(), span[1]))
    return products


def _euronext_shares(text: Text, span: Span, heading: Heading) -> None:
    shares = list(text.find_all(rf"(.{{0,100}}?)[ :]*({ISIN}|\b{TBA})", span))
    if not shares:
        text.refuse("it gives no ISIN", span)
    if len(shares) > 2:
        text.refuse("it names more than two shares, which an event cannot express", shares[2])
    heading.names += [name for share in shares if (name := share[1].strip(" ,;(/)"))]
    # The company's own share is the one under its name, or marked old, or else the first.
    ours = heading.fields["company"].lower()
    shares.sort(key=lambda share: share[1].strip(" ,;").lower() != ours and not re.search(r"(?i)\bold\b", share[1]))
    heading.fields["isin"] = shares[0][2]
    text.use(shares[0].span(2), "isin")
    heading.other_isin = shares[1].span(2) if len(shares) > 1 else None


def _eurex(text: Text) -> Heading:
    fields: dict[str, Any] = {"venue": "XEUR"}
    text.use(text.need(r"corporate actions? information", "title").span(), "venue")
    issued = _dates(text, fields)
    top = text.need(
        rf"Corporate Action (?!information)(.{{1,200}}?) Company (.{{0,150}}?)ISIN:? ({ISIN})", "company and ISIN"
    )
    fields["isin"] = top[3]
    text.use(top.span(3), "isin")
    products: dict[str, str] = {}
    table_end = top.end()
    for label, kind in _EUREX_PRODUCTS.items():
        if row := text.find(rf"{label}({_CODES})", (top.end(), top.end() + 1200)):
            if kind is None and row[1]:
                text.refuse("it lists a kind of contract that an event cannot express", row)
            _add_products(text, row.span(1), kind or "", products)
            table_end = max(table_end, row.end())
    if not products:
        text.refuse("it lists no options or futures")
    named = top[2].strip(" :")
    company = None if named else text.need(r"The company (.{1,100}?),? (?:has|have|will|announced)\b", "company name")
    fields |= {"products": products, "company": company[1] if company else named}
    text.use(company.span(1) if company else top.span(2), "company")
    if fields["effective_date"] is None:
        text.refuse("a Eurex notice's id is made from its effective date, which is still to be announced")
    fields["event_id"] = f"{next(iter(products))}-{fields['effective_date']}"
    text.evidence["event_id"] = [text.evidence["products"][0], *text.evidence["effective_date"]]
    heading = Heading(fields, top.span(1), (table_end, len(text.words)), issued, names=[fields["company"]])
    _eurex_isin_table(text, heading)
    return heading


def _eurex_isin_table(text: Text, heading: Heading) -> None:
    fields = heading.fields
    for row in text.find_all(rf"({CODE})(?: ?/ ?({CODE}))? ({ISIN}) ({ISIN}) ({ISIN}) ({ISIN})", heading.body):
        if row[1] not in fields["products"] or row[3] != fields["isin"]:
            text.refuse("the table of ISINs disagrees with the heading", row)
        if heading.other_isin and text.words[slice(*heading.other_isin)] != row[4]:
            text.refuse("the table gives the share two different new ISINs", row)
        if row[4] != row[3]:
            heading.other_isin = heading.other_isin or row.span(4)
        if row[2] and row[2] != row[1]:
            fields.setdefault("rename", {})[row[1]] = row[2]
            text.use(row.span(), "rename")
        fields.setdefault("product_isins", {})[row[1]] = {"old": row[5], "new": row[6]}
        text.use(row.span(), "product_isins")
