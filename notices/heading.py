"""The labelled facts at the top of a notice, in each exchange's layout."""

import re
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from .isins import listed_shares
from .phrases import CODE, DATE, ISIN, NOTICE_NUMBER, TBA, date_in
from .products import eurex_products, euronext_products
from .text import Span, Text

_EURONEXT_MARKETS = {"amsterdam": "XEUE", "paris": "XMON", "brussels": "XBRD"}
_EURONEXT_LABELS = (
    r"\b(?<!New )(?:Old )?(Contracts?|Company|ISIN(?: codes?)?|Corporate action|References?|Details|Adjustments?) ?:"
)
_EURONEXT_CLOSING = r"This Notice is issued|For further information"
_PLAIN_REFERENCE = (
    rf"{NOTICE_NUMBER}|{DATE}|\b(?:and|of|on|the|our|dated|issued|published|no|this|replaces|supersedes|updates|euronext"
    r"|(?:corporate action|previous|earlier|preliminary|initial|first)|notices?|press releases?|announcements?)\b"
)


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
    replaces_isin: bool = False
    """The second ISIN is marked as the new one."""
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
    if len({name[0].lower() for name in text.find_all("|".join(_EURONEXT_MARKETS), top)}) > 1:
        text.refuse("it is for several markets, and an event is for one", market)
    company = text.words[slice(*sections["company"])].strip()
    fields: dict[str, Any] = {"event_id": number[1], "venue": _EURONEXT_MARKETS[market[1].lower()], "company": company}
    for name, span in (("event_id", number.span()), ("venue", market.span()), ("company", sections["company"])):
        text.use(span, name)
    body = min(sections["adjustment"][0], sections.get("detail", sections["adjustment"])[0]), len(text.words)
    heading = Heading(
        fields, sections["corporate"], body, _dates(text, fields), names=[company], closing=_EURONEXT_CLOSING
    )
    fields["products"] = euronext_products(text, sections["contract"])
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


def _euronext_shares(text: Text, span: Span, heading: Heading) -> None:
    ours, *others = shares = listed_shares(text, span, heading.fields["company"])
    heading.names += [share.name for share in shares if share.name]
    heading.fields["isin"] = text.words[slice(*ours.isin)]
    text.use(ours.isin, "isin")
    for other in others:
        heading.other_isin, heading.replaces_isin = other.isin, ours.is_old or other.is_new


def _eurex(text: Text) -> Heading:
    fields: dict[str, Any] = {"venue": "XEUR"}
    text.use(text.need(r"corporate actions? information", "title").span(), "venue")
    issued = _dates(text, fields)
    top = text.need(
        rf"Corporate Action (?!information)(.{{1,200}}?) Company (?!Company )(.{{0,150}}?)ISIN:? ({ISIN})",
        "company and ISIN",
    )
    fields["isin"] = top[3]
    text.use(top.span(3), "isin")
    named = top[2].strip(" :")
    company = None if named else text.need(r"The company (.{1,100}?),? (?:has|have|will|announced)\b", "company name")
    fields["company"] = company[1] if company else named
    products, table_end = eurex_products(text, top.end(), fields["company"])
    fields["products"] = products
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
            heading.other_isin, heading.replaces_isin = heading.other_isin or row.span(4), True
        if row[2] and row[2] != row[1]:
            fields.setdefault("rename", {})[row[1]] = row[2]
            text.use(row.span(), "rename")
        fields.setdefault("product_isins", {})[row[1]] = {"old": row[5], "new": row[6]}
        text.use(row.span(), "product_isins")
