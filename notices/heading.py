"""The labelled facts at the top of a notice, in each exchange's layout."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from .isins import listed_shares
from .phrases import CODE, DATE, ISIN, NOTICE_NUMBER, TBA, date_in
from .products import eurex_products, euronext_products
from .text import Match, Span, Text

ASK_DATE = "--set effective_date=YYYY-MM-DD"
ASK_ISIN = "--set isin=ISIN"
ASK_PRODUCTS = "--set products=CODE:option,CODE:future,CODE:dividend_future"
_EURONEXT_MARKETS = {"amsterdam": "XEUE", "paris": "XMON", "brussels": "XBRD"}
_EURONEXT_LABELS = (
    r"\b(?<!New )(?:Old )?(Contracts?|Company|ISIN(?: codes?)?|Corporate action|References?|Details|Adjustments?) ?:"
)
_EURONEXT_CLOSING = r"This Notice is issued|For further information"
_PLAIN_REFERENCE = (
    rf"{NOTICE_NUMBER}|{DATE}|\b(?:and|of|on|the|our|dated|issued|published|no|this|replaces|supersedes|updates|euronext"
    r"|(?:corporate action|previous|earlier|preliminary|initial|first)|notices?|press releases?|announcements?)\b"
)
_ISIN_COLUMNS = ("underlying_old", "underlying_new", "product_old", "product_new")


@dataclass
class Heading:
    """What a notice's heading gives, and where its title and its prose stand."""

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
    is_web_page: bool = False
    """It need not name its method, and if it has no title, the prose names the action."""


def layout_of(text: Text) -> Callable[[Text], Heading] | None:
    """The function that reads this text's heading, Eurex's or Euronext's. None if it has neither."""
    has_labels = text.find(r"Effective Date ?:|\bCompany\b.{0,150}\bISIN\b")
    if has_labels and re.search(r"corporate actions? information", text.with_furniture[:600], re.IGNORECASE):
        return _eurex
    is_a_notice = re.search(r"corporate actions? notice", text.with_furniture, re.IGNORECASE)
    return _euronext if is_a_notice and text.find(r"Corporate action ?:") else None


def _dates(text: Text, fields: dict[str, Any]) -> date | None:
    """Puts the effective date in `fields`, and returns the issue date."""
    labels = list(text.find_all(r"Issue Date ?:"))
    if len(labels) > 1 and len({text.words[label.end() : label.end() + 60] for label in labels}) > 1:
        text.refuse("the file holds more than one notice", labels[1], "give each notice a file of its own")
    with text.draft.asking(ASK_DATE, "effective_date"):
        issued, effective = _date_values(text, bool(labels))
        text.use(effective.span(1) if effective[1] else effective.span(), "effective_date")
        day = date_in(text, effective) if effective[1] else None
        issue_day = date_in(text, issued) if issued else None
        if day and issue_day and day < issue_day:
            text.doubt(f"this effective date is before the issue date, {issue_day}", effective.span(1))
        fields["effective_date"] = day
        return issue_day
    return None


def _date_values(text: Text, has_issue_date: bool) -> tuple[Match | None, Match]:
    """Finds the issue date and the effective date.

    A PDF can give a column of labels before its values, or after them. So each label must have a value.
    """
    value = rf" ?(?:\w+day,? )?(?:({DATE})|{TBA})"
    if stacked := text.find(r"(Issue|Effective) Date ?: ?(?!\1)(?:Issue|Effective) Date ?:"):
        pattern = re.compile(value, re.IGNORECASE)
        first = pattern.match(text.words, stacked.end())
        second = first and pattern.match(text.words, first.end())
        if first and second:
            if stacked[1].lower() == "issue":
                issued = first
                effective = second
            else:
                issued = second
                effective = first
            return (issued if issued[1] else None), effective
    own_issued = text.find(rf"Issue Date ?: ?({DATE})")
    own_effective = text.find(f"Effective Date ?:{value}")
    if own_effective is None:
        text.refuse("it gives no readable Effective Date")
    if stacked or (has_issue_date and not own_issued):
        text.refuse("its dates do not stand beside their labels, so this may be the issue date", own_effective)
    return own_issued, own_effective


def _euronext_sections(text: Text) -> dict[str, Span]:
    """What follows each label, by the label's first word in the singular: "contract", "corporate" and so on."""
    labels = list(text.find_all(_EURONEXT_LABELS))
    ends = [*(label.start() for label in labels[1:]), len(text.words)]
    sections: dict[str, Span] = {}
    for label, end in zip(labels, ends, strict=True):
        name = label[1].lower().split()[0].removesuffix("s")
        sections.setdefault(name, (label.end(), end))
    for name in ("contract", "company", "isin", "corporate", "adjustment"):
        if name not in sections:
            title = "Corporate action" if name == "corporate" else name.capitalize()
            text.refuse(f'it has no "{title}" section')
    return sections


def _euronext(text: Text) -> Heading:
    sections = _euronext_sections(text)
    top = 0, sections["contract"][0]
    number = text.need(rf"\bNo\.? ?:? ?({NOTICE_NUMBER})", "notice number", top)
    venue = None
    with text.draft.asking("--set venue=MIC", "venue"):
        venue = _euronext_market(text, top)
    company = text.words[slice(*sections["company"])].strip()
    fields = text.draft.fields
    fields |= {"event_id": number[1], "venue": venue, "company": company}
    text.use(number.span(), "event_id")
    text.use(sections["company"], "company")
    body_start = min(sections[name][0] for name in ("adjustment", "detail") if name in sections)
    body = body_start, len(text.words)
    issued = _dates(text, fields)
    heading = Heading(fields, sections["corporate"], body, issued, names=[company], closing=_EURONEXT_CLOSING)
    with text.draft.asking(ASK_PRODUCTS, "products"):
        fields["products"] = euronext_products(text, sections["contract"])
    with text.draft.asking(ASK_ISIN, "isin"):
        _euronext_shares(text, sections["isin"], heading)
    with text.draft.asking("--set supersedes=NUMBER,… or --set supersedes=null", "supersedes"):
        fields["supersedes"] = _earlier_notices(text, sections["reference"]) if "reference" in sections else []
    return heading


def _euronext_market(text: Text, top: Span) -> str:
    market = text.need(r"(\w+) (?:Derivatives )?Market\b", "market, such as Amsterdam Market", top)
    if market[1].lower() not in _EURONEXT_MARKETS:
        text.refuse("only the Amsterdam, Paris and Brussels markets are known", market)
    if len({name[0].lower() for name in text.find_all("|".join(_EURONEXT_MARKETS), top)}) > 1:
        text.refuse("it is for several markets, and an event is for one", market)
    text.use(market.span(), "venue")
    return _EURONEXT_MARKETS[market[1].lower()]


def _earlier_notices(text: Text, span: Span) -> list[str]:
    """The numbers of the notices that this one supersedes.

    Superseding a notice on another event would take that event back, so a number must stand with no comment.
    """
    numbers = list(text.find_all(NOTICE_NUMBER, span))
    for number in numbers:
        start, end = text.sentence_at(number)
        words = re.sub(_PLAIN_REFERENCE, "", text.words[max(start, span[0]) : min(end, span[1])], flags=re.IGNORECASE)
        if re.search(r"\w", words):
            text.refuse("it is unclear whether this notice replaces the one that it refers to", number)
        text.use(number.span(), "supersedes")
    return [number[0] for number in numbers]


def _euronext_shares(text: Text, span: Span, heading: Heading) -> None:
    shares = listed_shares(text, span, heading.fields["company"])
    ours, *others = shares
    heading.names += [share.name for share in shares if share.name]
    heading.fields["isin"] = text.words[slice(*ours.isin)]
    text.use(ours.isin, "isin")
    for other in others:
        heading.other_isin = other.isin
        heading.replaces_isin = ours.is_old or other.is_new


def _eurex(text: Text) -> Heading:
    fields = text.draft.fields
    fields["venue"] = "XEUR"
    text.use(text.need(r"corporate actions? information", "title").span(), "venue")
    issued = _dates(text, fields)
    top = text.need(
        rf"Corporate Action (?!information)(.{{1,200}}?) Company (?!Company )(.{{0,150}}?)ISIN:? ({ISIN})",
        "company and ISIN",
    )
    fields["isin"] = top[3]
    text.use(top.span(3), "isin")
    named = top[2].strip(" :")
    if named:
        fields["company"] = named
        text.use(top.span(2), "company")
    else:
        in_prose = text.need(r"The company (.{1,100}?),? (?:has|have|will|announced)\b", "company name")
        fields["company"] = in_prose[1]
        text.use(in_prose.span(1), "company")
    table_end = top.end()
    with text.draft.asking(ASK_PRODUCTS, "products"):
        fields["products"], table_end = eurex_products(text, top.end(), fields["company"])
    heading = Heading(fields, top.span(1), (table_end, len(text.words)), issued, names=[fields["company"]])
    read_isin_table(text, heading)
    return heading


def isin_rows(text: Text, span: Span) -> list[Match]:
    """The rows of Eurex's table of ISINs.

    A product's code, perhaps its new code, and four ISINs in the order of the table's headings.
    """
    isins = " ".join(f"(?P<{name}>{ISIN})" for name in _isin_columns(text, span))
    return list(text.find_all(rf"({CODE})(?: ?/ ?({CODE}))? {isins}", span))


def _isin_columns(text: Text, span: Span) -> tuple[str, ...]:
    """The four columns in the order of their headings, which read "Product ISIN old" or "Old product ISIN"."""
    of = r"(?P<of>underlying|product)(?:\W{0,3}ISIN| instrument)?"
    age = r"(?P<age>old|new)"
    for pattern in (rf"\b{of}\W{{1,3}}{age}\b", rf"(?<![\w/]){age} {of}"):
        names = [f"{found['of']}_{found['age']}".lower() for found in text.find_all(pattern, span)]
        order = tuple(dict.fromkeys(names))
        if len(order) == len(_ISIN_COLUMNS):
            return order
    return _ISIN_COLUMNS


def is_on_dividends(row: Match) -> bool:
    """Whether the row is a dividend future's.

    A dividend future's underlying is an index of the share's dividends, with an ISIN of its own.
    """
    return row["underlying_old"].startswith("XC")


def read_isin_table(text: Text, heading: Heading) -> None:
    """Takes each product's ISINs and new code, and the share's new ISIN, from Eurex's table."""
    fields = heading.fields
    known = text.draft.given | heading.fields
    for row in isin_rows(text, heading.body):
        code = row[1]
        new_code = row[2]
        is_left_out = any(warning.startswith(f"{code} ") for warning in text.draft.warnings)
        is_on_another = "isin" in known and row["underlying_old"] != known["isin"]
        is_on_an_index = is_on_another and is_on_dividends(row)
        is_unlisted = not is_left_out and "products" in known and code not in known["products"]
        if (is_on_another and not is_on_an_index) or is_unlisted:
            text.doubt("the table of ISINs disagrees with the share or the products", row)
            if not (is_on_another or is_left_out):
                text.draft.warnings.append(f"{code} is in the table and not among the products; adjust it by hand")
            is_left_out = True
        if is_left_out:
            text.use(row.span())
            continue
        if not is_on_an_index:
            _read_the_shares_new_isin(text, heading, row)
        if new_code and new_code != code:
            fields.setdefault("rename", {})[code] = new_code
            text.use(row.span(), "rename")
        fields.setdefault("product_isins", {})[code] = {"old": row["product_old"], "new": row["product_new"]}
        text.use(row.span(), "product_isins")


def _read_the_shares_new_isin(text: Text, heading: Heading, row: Match) -> None:
    if heading.other_isin and text.words[slice(*heading.other_isin)] != row["underlying_new"]:
        text.refuse("the table gives the share two different new ISINs", row)
    if row["underlying_new"] != row["underlying_old"]:
        heading.other_isin = heading.other_isin or row.span("underlying_new")
        heading.replaces_isin = True
