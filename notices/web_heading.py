"""The facts of a Eurex web page, which has no labelled heading and often lacks some. `--set` gives those."""

import re

from .draft import Doubt
from .heading import ASK_DATE, ASK_ISIN, Heading, is_on_dividends, isin_rows, read_isin_table
from .page import Page
from .phrases import CODE, DATE, MONEY, TBA, date_in, patterns
from .result_post import kinds_named
from .text import Match, Text

_NAME = rf"(?:(?!{MONEY}|\d[.,]\d| (?:for|per) )[^`:]){{1,60}}?"
"""A name is blanked out before the terms are read, so it must not swallow one."""
_COMPANY = rf"(?-i:The company )({_NAME}),? (?:today |\(.{{0,40}}\) )?(?:has|have|will|announced|decided|plans)\b"
_ACTIONS = "|".join(pattern for kind, pattern in patterns("titles").items() if kind != "nothing")
_BEFORE_A_NAME = r"(?:XEUR ?: ?)?(?:Adjustment Results? ?: ?)?(?<!\w)(?!XEUR\b)(?=\S)"
_ABOUT_AN_ADJUSTMENT = r"\b(?:adjust|contracts?\b|R-?factor|options\b|futures\b)"
_OTHER_WAYS = "give --events a notice, JSON, a table with a row for each event, or NSE's or BSE's list"
_TITLED = rf"{_BEFORE_A_NAME}([^:]+?)(?: ?: ?| (?![^:]*:)(?=(?:{_ACTIONS})\b))"
_NO_PRODUCT = "|".join((patterns("result")["no_codes"], *patterns("markets").values()))
_A_DEAL = rf"\b(?:{patterns('titles')['takeover']}|acquir\w+|tender offer)\b"
_SAYS_THE_DAY = (
    rf"\b(?:ex[- ]?da(?:te|y)|effective date(?: of the adjustment)?)(?: is| will be| ?:) ?(?:({DATE})|{TBA})"
)


def web_heading(text: Text, page: Page) -> Heading:
    """Reads the company, venue, effective date, ISIN and products from a web page, or asks for them."""
    draft = text.draft
    fields = draft.fields
    title = text.line_at(0) if page.title else (0, 0)
    body = title[1], len(text.words)
    # In a takeover, the company that the prose opens with may be the bidder. The title's is always the share's.
    in_title = text.find(_TITLED, title)
    in_prose = text.find(_COMPANY, body)
    company = in_title
    if not company and not text.find(_A_DEAL, body):
        company = in_prose
    if company:
        fields["company"] = company[1].rstrip(" ,-")
        text.use(company.span(1), "company")
    if in_title:
        text.use(in_title.span())
        title = in_title.end(), title[1]  # What follows the company's name is the action.
    names = [found[1] for found in (company, in_prose) if found]
    heading = Heading(fields, title, body, issued=None, names=names, is_web_page=True)
    if found := re.search(r"\b(?:Eurex|XEUR)\b", " ".join(line.text for line in page.lines)):
        fields["venue"] = "XEUR"
        draft.evidence["venue"] = [line for line in page.lines if found[0] in line.text][:1]
    elif "venue" not in draft.given:
        if not text.find(_ABOUT_AN_ADJUSTMENT):
            raise Doubt("this is no exchange's notice: it speaks of no contract and no adjustment", (), _OTHER_WAYS)
        draft.ask("this is not a Euronext or Eurex notice with its heading, and it names no venue", "--set venue=XEUR")
    _effective_date(text, heading, page)
    rows = [row for row in isin_rows(text, body) if not is_on_dividends(row)]
    with draft.asking(ASK_ISIN, "isin"):
        if len({row["underlying_old"] for row in rows}) != 1:
            text.refuse("it does not give the share's ISIN" if not rows else "its table has several shares")
        fields["isin"] = rows[0]["underlying_old"]
        text.use(rows[0].span("underlying_old"), "isin")
    if "products" not in draft.given:
        _products(text, page)
    read_isin_table(text, heading)
    return heading


def _effective_date(text: Text, heading: Heading, page: Page) -> None:
    """Reads the effective date, or asks for it.

    Much on a page can be "effective". Only the sentence that announces the action speaks for it.
    """
    if "effective_date" in text.draft.given:
        return
    with text.draft.asking(f"{ASK_DATE}, or TBA"):
        action = text.find(_ACTIONS, heading.body)
        mentions = patterns("days")["effective date"]
        found = list(text.find_all(_SAYS_THE_DAY, heading.body))
        if action:
            found += text.find_all(mentions, text.sentence_at(action))
        every_mention = [*found, *text.find_all(mentions, heading.body)]
        days = {date_in(text, each) if each[1] else None for each in every_mention}
        if not found or len(days) > 1 or (days == {None} and page.result):
            posted = page.dated and re.search(DATE, page.dated.text, re.IGNORECASE)
            hint = f"; the page is dated {posted[0]}, which need not be that day" if posted else ""
            cause = "it is unclear about the effective date" if days else "it gives no effective date"
            text.refuse(cause + hint)
        heading.fields["effective_date"] = days.pop()
        text.use(found[0].span(), "effective_date")


def _kind_in(row: Match, in_the_result: str | None) -> str | None:
    if is_on_dividends(row):
        return "dividend_future"
    if in_the_result:
        return in_the_result
    return "option" if row["product_old"] == row["underlying_old"] else None


def _codes_in_brackets(text: Text) -> list[str]:
    codes = []
    for found in text.find_all(rf"\(({CODE}(?:, {CODE})*)\)"):
        codes += [code for code in found[1].split(", ") if not re.fullmatch(_NO_PRODUCT, code, re.IGNORECASE)]
    return codes


def _products(text: Text, page: Page) -> None:
    """Reads the products and their kinds, or asks for them.

    Only the table of ISINs lists them all. The result says of which kind they are.
    """
    rows = isin_rows(text, (0, len(text.words)))
    kinds = kinds_named(page.result)
    listed = {row[1]: _kind_in(row, kinds.get(row[1])) for row in rows}
    if listed and all(listed.values()) and listed.keys() >= kinds.keys():
        text.draft.fields["products"] = listed
        text.evidence["products"] = [line for row in rows for line in text.lines_at(row.span(1))]
        return
    known = dict.fromkeys(_codes_in_brackets(text)) | kinds | listed
    seen = ",".join(f"{code}:{kind or 'KIND'}" for code, kind in known.items()) or "CODE:option,CODE:future"
    cause = "it does not say of which kind each product is" if listed else "it has no list of all the affected products"
    text.draft.ask(f"{cause} (option, future or dividend_future)", f"--set products={seen}")
