import json
import re
import sys
from subprocess import run

import pytest

from exdate.engine import Event, ExdateError
from exdate.notices.reader import read_notice
from tests.support import build
from tests.support.build import OTHER_SHARE, SHARE
from tests.support.five_events import REFERENCE, needs_reference
from tests.support.notices import ISIN_TABLE, eurex, euronext, pdf_of

P = "Cum Event Price"
TWO = f"Acme 3D SA: {SHARE} Beta NV: {OTHER_SHARE}"
DIVIDEND = euronext(
    "Special Dividend",
    "Acme 3D SA pays a special dividend of EUR 2.50.",
    f"{P}: the closing price on Euronext Paris.\nRatio = ({P} - EUR 2.50)\n({P})",
)
RIGHTS = euronext(
    "Rights issue",
    "Holders may buy two new shares for every seven held, at a subscription price of € 3,58.",
    rf"$$\text{{Value of right}} = \frac{{(\text{{{P}}} - \text{{€ 3,58}})}}{{(7/2 + 1)}}$$"
    f"\nRatio = ({P} - Value of right) / {P}",
)
RIGHTS_TERMS = {"type": "rights_issue", "new": 2, "held": 7, "subscription_price": "3.58", "currency": "EUR"}
BY_RIGHTS = RIGHTS.replace(
    "may buy two new shares for every seven held", "get one right for each share. 7 rights entitle them to 2 new shares"
)
SPIN_OFF = euronext(
    "Demerger",
    "Holders receive one share of Beta NV for every four shares of Acme 3D SA.",
    "The contracts move to a package of (1 Acme 3D SA share + 0.25 Beta NV share).\n"
    "Delivery of 1 lot = 100 Acme 3D SA shares + 25 Beta NV shares.",
    isin=TWO,
    method="Package",
)
SPLIT = eurex("Stock Split", "Acme AG has announced a 3-for-1 split.", "This gives an R-Factor of 0.33333333.")
FOOTER = "\n\nThe Euronext Markets comprise seven markets, as relevant.\nPage 1 of 2\nCORPORATE ACTION NOTICE\n"

READABLE = {
    "special dividend": (DIVIDEND, build.dividend("2.5")),
    "footer mid-sentence": (DIVIDEND.replace("dividend of ", f"dividend of {FOOTER}"), build.dividend("2.5")),
    "francs": (DIVIDEND.replace("EUR 2.50", "CHF 1'250.00"), build.dividend("1250", currency="CHF")),
    "pence": (DIVIDEND.replace("EUR 2.50", "51.5p"), build.dividend("51.5", currency="GBX")),
    "ordinary beside special": (
        euronext(
            "Special Dividend",
            "An ordinary dividend of €1.20 and a special dividend of €2.50 go ex on the same day.",
            f"Ratio = ({P} - €1.20 - €2.50)\n({P} - €1.20)",
        ),
        build.dividend("2.5", ordinary_dividend="1.2"),
    ),
    "special named first": (
        eurex(
            "Special Dividend",
            "Acme AG pays a CHF 1.00 special dividend in addition to the regular dividend of CHF 2.50.",
            "S1 = Closing auction price\nS2 = S1 minus regular dividend\nS3 = S2 minus special dividend\nR = S3 / S2",
        ),
        build.dividend("1", ordinary_dividend="2.5", currency="CHF"),
    ),
    "rights": (RIGHTS, RIGHTS_TERMS),
    "rights, held first": (
        RIGHTS.replace(
            "Holders may buy two new shares for every seven held",
            "For every 7 shares held, holders may buy 2 new shares",
        ),
        RIGHTS_TERMS,
    ),
    "bare ratio that the formula settles": (
        RIGHTS.replace("two new shares for every seven held", "shares at 2:7"),
        RIGHTS_TERMS,
    ),
    "split": (SPLIT, build.split(1, 3)),
    "split in words": (
        euronext("Stock split", "Each existing share will be split into twenty-five new shares.", "Ratio = 1/25"),
        build.split(1, 25),
    ),
    "consolidation": (
        eurex(
            "Reverse Split",
            "Every 100 existing shares will be consolidated into 21 new shares.",
            "R-Factor: 4.76190476",
        ),
        build.split(100, 21),
    ),
    "bonus": (
        euronext(
            "Bonus issue", "Holders get 1 free share for every 10 shares held.", "Ratio = 10 / (10 + 1) = 0.90909091"
        ),
        {"type": "bonus_issue", "new": 1, "held": 10},
    ),
    "capital return": (
        euronext(
            "Capital repayment and share consolidation",
            "A capital repayment of EUR 8.78 per new share. Every 9 shares become 8 new shares.",
        ),
        {"type": "capital_return", "amount": "8.78", "currency": "EUR", "old": 9, "new": 8, "per": "new_share"},
    ),
    "spin-off": (SPIN_OFF, {"type": "spin_off", "isin": OTHER_SHARE, "new": 1, "held": 4}),
    "takeover": (
        euronext("Takeover", "Holders get 1.7 Beta NV shares and EUR 0.57 in cash for each share.", isin=TWO),
        {"type": "takeover", "bidder_isin": OTHER_SHARE, "new": "1.7", "held": 1, "cash": "0.57", "currency": "EUR"},
    ),
    "additional shares in a split": (
        euronext("Stock split", "Holders get 2 additional shares for each share held."),
        build.split(1, 3),
    ),
    "split said both ways": (
        SPLIT.replace("1 split", "1 split, giving two additional shares per share"),
        build.split(1, 3),
    ),
    "old shares first": (euronext("Reverse split", "Holders swap 10 old shares for 1 new share."), build.split(10, 1)),
    "new to old": (RIGHTS.replace("for every seven held", "to seven old shares"), RIGHTS_TERMS),
    "words and digits": (RIGHTS.replace("two", "two (2)").replace("seven", "seven (7)"), RIGHTS_TERMS),
    "capital increase": (RIGHTS.replace("Rights issue", "Capital Increase"), RIGHTS_TERMS),
    "total dividend": (
        euronext("Special Dividend", "A total dividend of €3.70: €1.20 (ordinary) and €2.50 (special)."),
        build.dividend("2.5", ordinary_dividend="1.2"),
    ),
    "share premium": (
        euronext("Capital return", "Acme pays EUR 2,- per share from its share premium."),
        {"type": "capital_return", "amount": 2, "currency": "EUR"},
    ),
    "unchanged isin": (
        SPLIT + f"| Code old/new | ISIN |\n| ACM | {SHARE} | {SHARE} | {SHARE} | {SHARE} |",
        build.split(1, 3),
    ),
    "header mid-sentence": (
        SPLIT.replace("This gives an R-Factor of", "Read on. " * 40 + "An R-Factor of\nCorporate Action Information\n"),
        build.split(1, 3),
    ),
    "table of share counts": (SPLIT + "Number of old shares: 1\nNumber of new shares: 3", build.split(1, 3)),
    "slashed date": (DIVIDEND.replace("Orders:", "The board met on 31/05/2024.\nOrders:"), build.dividend("2.5")),
    "ordinary paid earlier": (
        eurex("Special Dividend", "A special dividend of EUR 2.50. The regular dividend of EUR 1 was paid in April."),
        build.dividend("2.5"),
    ),
    "ordinary that the formula rightly omits": (
        DIVIDEND.replace("Adjustments:", "An ordinary dividend of EUR 1 follows in October.\nAdjustments:"),
        build.dividend("2.5"),
    ),
    "kinds in brackets": (
        eurex("Special Dividend", "A dividend of EUR 1 (regular dividend) plus EUR 2.50 (special dividend)."),
        build.dividend("2.5", ordinary_dividend="1"),
    ),
    "weight as a fraction": (
        SPIN_OFF.replace("four", "three").replace("0.25", "1/3").replace("+ 25", "+ 33 1/3"),
        {"type": "spin_off", "isin": OTHER_SHARE, "new": 1, "held": 3},
    ),
    "bidder's isin in the prose": (
        euronext("Merger", f"Holders receive 1.742 shares of Beta N.V. (ISIN: {OTHER_SHARE}) for each share held."),
        {"type": "takeover", "bidder_isin": OTHER_SHARE, "new": "1.742", "held": 1},
    ),
    "consolidation named only in the prose": (
        euronext("Capital return", "A capital repayment of EUR 3 per old share, with a 4-for-5 share consolidation."),
        {"type": "capital_return", "amount": 3, "currency": "EUR", "old": 5, "new": 4},
    ),
    "bare ratio that words explain": (
        RIGHTS.replace("two new shares for every seven held", "at 7:2 (7 old shares entitle to 2 new shares)"),
        RIGHTS_TERMS,
    ),
    "counted in rights": (BY_RIGHTS, RIGHTS_TERMS),
    "a thousand": (eurex("Reverse Split", "A 1-for-1,000 reverse split.", "R-Factor: 1,000"), build.split(1000, 1)),
    "isin change": (
        eurex("ISIN Change", "Acme AG changes its ISIN.", table=ISIN_TABLE).replace("R-Factor Method", ""),
        {"type": "isin_change"},
    ),
}


def with_sentence(sentence):
    return DIVIDEND.replace("Adjustments:", f"{sentence}\nAdjustments:")


REFUSED = {
    "formula disagrees": (DIVIDEND.replace("- EUR 2.50", "- EUR 2.05"), "disagrees with the prose"),
    "formula's currency": (DIVIDEND.replace("- EUR 2.50", "- USD 2.50"), "disagrees with the prose"),
    "formula inverted": (RIGHTS.replace("7/2", "2/7"), "disagrees with the prose"),
    "formula omits the ordinary": (
        with_sentence("An ordinary dividend of EUR 1 goes ex that day."),
        "disagrees with the prose",
    ),
    "factor disagrees": (SPLIT.replace("0.33333333", "3"), "disagrees with the prose"),
    "package disagrees": (SPIN_OFF.replace("every four", "every five"), "disagree"),
    "delivery disagrees": (SPIN_OFF.replace("+ 25 Beta", "+ 20 Beta"), "disagrees with the package"),
    "dates disagree": (DIVIDEND.replace("on 11 June", "on 10 June"), "last cum day is 2024-06-11"),
    "bare ratio": (eurex("Stock Split", "Acme AG has announced a 1:10 split."), "direction is ambiguous"),
    "wrong way round": (SPLIT.replace("3-for-1", "1-for-3"), "direction is ambiguous"),
    "ambiguous amount": (DIVIDEND.replace("2.50", "2,500"), "ambiguous"),
    "election": (with_sentence("Holders may elect to take shares."), "cannot express"),
    "warrants": (with_sentence("Holders also get a warrant."), "cannot express"),
    "a second amount": (with_sentence("Holders also get a loyalty premium, worth EUR 0.10."), "EUR 0.10"),
    "other rounding": (with_sentence("Strikes are rounded to three decimals."), "cannot express"),
    "three-part package": (
        SPIN_OFF.replace("Beta NV share)", "Beta NV share + 2 Gamma share)"),
        "more than two shares",
    ),
    "total return future": (SPLIT.replace("Return Future | |", "Return Future | TACM |"), "cannot express"),
    "unknown action": (DIVIDEND.replace("action: Special Dividend", "action: Tender offer"), "cannot be read"),
    "unknown market": (DIVIDEND.replace("Paris Market", "Oslo Market"), "markets are known"),
    "check digit": (DIVIDEND.replace(SHARE, "DE0007664038"), "check digit"),
    "cut short": (DIVIDEND[: DIVIDEND.index("Adjustments")], 'no "Adjustment" section'),
    "share count disagrees": (SPLIT + "Number of new shares: 4", "disagrees with the ratio of shares"),
    "cut mid-sentence": (DIVIDEND[:-10], "cut short"),
    "cut before the futures": (DIVIDEND + "Options: Strikes change.", "cut short"),
    "amount per lot of shares": (with_sentence("It is due on every ten shares."), "figure that is unclear"),
    "paid in shares": (with_sentence("It is payable in shares."), "cannot express"),
    "cancelled": (with_sentence("The board has cancelled it."), "a withdrawal"),
    "ex-date disagrees": (with_sentence("The ex-date is 13 June 2024."), "effective date is 2024-06-12"),
    "total disagrees": (with_sentence("That makes a total dividend of EUR 3."), "total disagrees"),
    "ambiguous date": (DIVIDEND.replace("12 June 2024", "12/06/2024"), "date is ambiguous"),
    "package reversed": (
        SPIN_OFF.replace("1 Acme 3D SA share + 0.25 Beta NV", "1 Beta NV share + 0.25 Acme 3D SA"),
        "one old share",
    ),
    "cash beside a package": (SPIN_OFF + "Holders also get a cash payment.", "cannot express"),
    "ordinary on no stated day": (
        eurex("Special Dividend", "A special dividend of EUR 2.50. The regular dividend of EUR 1 is paid separately."),
        "unclear whether the ordinary dividend goes ex on the same day",
    ),
    "formula deducts an earlier ordinary": (
        with_sentence("The ordinary dividend of EUR 1 was paid in May.").replace("- EUR 2.50", "- EUR 1 - EUR 2.50"),
        "has another date",
    ),
    "two rights a share": (BY_RIGHTS.replace("one right", "two rights"), "gives no ratio of shares"),
    "thousands in an amount": (DIVIDEND.replace("2.50", "1,000"), "ambiguous"),
    "one of two futures delisted": (
        with_sentence("The cash settled futures contract is hereby delisted.").replace("AC6", "AC6, AC7"),
        "unclear which products are delisted",
    ),
    "reference to another event": (
        DIVIDEND.replace("31 May 2024", "31 May 2024. See also CA240110FR on the bonus issue."),
        "unclear whether this notice replaces",
    ),
    "code changes": (with_sentence("The contract code AC1 will change to ACO."), "a new product code"),
    "trades under a new code": (with_sentence("The options will trade under ACO."), "a new product code"),
    "prices divided": (
        with_sentence("Settlement Prices for that day shall be divided by it."),
        "departs from the ratio",
    ),
    "two notices": (DIVIDEND + RIGHTS.replace("3 June", "4 June"), "more than one notice"),
    "no notice": ("Minutes of the canteen committee, which met at noon.", "this is not a Euronext"),
    "too long": (DIVIDEND * 300, "at most 100,000 characters"),
}


def event_in(data):
    return read_notice(data if isinstance(data, bytes) else data.encode(), "notice").event


@pytest.mark.parametrize("form", [str, pdf_of], ids=["text", "pdf"])
@pytest.mark.parametrize("name", READABLE)
def test_the_terms_are_read(name, form):
    text, action = READABLE[name]
    event = event_in(form(text))
    assert (event.action, event.ratio) == (build.event(action).action, None)
    assert (event.isin, event.effective_date) == (SHARE, build.EX_DAY)


@pytest.mark.parametrize("name", REFUSED)
def test_a_doubtful_notice_is_refused_with_its_cause(name):
    text, cause = REFUSED[name]
    with pytest.raises(ExdateError, match=re.escape(cause)):
        event_in(text)


@pytest.mark.parametrize(
    ("data", "cause"), [(pdf_of(""), "probably scanned"), (pdf_of(DIVIDEND)[:300], "damaged")], ids=range(2)
)
def test_an_unreadable_pdf_says_why(data, cause):
    with pytest.raises(ExdateError, match=cause):
        event_in(data)


@pytest.mark.parametrize(
    "name", ["K+S AG", "2&2 AG", "Acme Inc. Holdings", "Bond Street NV", "Groupe 2 Cash SA", "Twenty One SE"]
)
def test_a_companys_name_is_no_term_even_when_shortened(name):
    text = SPIN_OFF.replace("Acme 3D SA", name) + f"{name.rsplit(' ', 1)[0]} stays listed."
    assert event_in(text).action == event_in(SPIN_OFF).action


def test_each_layouts_heading_is_read():
    paris, frankfurt = event_in(DIVIDEND), event_in(SPLIT.replace("Stock Split", "Split, ISIN Change") + ISIN_TABLE)
    assert (paris.event_id, paris.venue, paris.price_market) == ("CA240603FR", "XMON", "XPAR")
    assert paris.products == {"AC1": "option", "2AC": "option", "AC6": "future"}
    assert (frankfurt.event_id, frankfurt.new_isin) == ("ACM-2024-06-12", OTHER_SHARE)
    assert frankfurt.products["A2CM"] == "dividend_future"


def test_earlier_notices_under_reference_are_superseded():
    text = DIVIDEND.replace("31 May 2024", "31 May 2024, and notices CA240110FR and CA240201FR2 dated 1 February 2024")
    assert event_in(text).supersedes == ("CA240110FR", "CA240201FR2")


def test_a_final_notices_ratio_is_checked_against_its_close_and_kept():
    final = euronext("Special Dividend", "A special dividend of EUR 2.50.", f"{P}: EUR 50.00\nRatio: 0.95")
    assert str(event_in(final).ratio) == "0.95"
    with pytest.raises(ExdateError, match="disagrees"):
        event_in(final.replace("0.95", "0.96"))


def test_the_command_prints_json_and_explains_each_field(exdate, tmp_path):
    (tmp_path / "notice.md").write_text(DIVIDEND)
    done = exdate("notice", tmp_path / "notice.md", "--explain", "--revision", 3)
    assert Event(**json.loads(done.out)) == event_in(DIVIDEND).model_copy(update={"revision": 3})
    assert 'action.amount = "2.5" EUR\n    line 12: Details: Acme 3D SA pays' in done.err


@needs_reference
@pytest.mark.parametrize(
    "form", [str.encode, pdf_of, lambda text: pdf_of(text, 60, 17)], ids=["text", "pdf", "narrow pdf"]
)
def test_the_five_originals_give_the_expected_terms_and_results(exdate, tmp_path, form):
    case = REFERENCE / "cases" / "five-notices"
    known = json.loads((case / "events.json").read_text())
    (tmp_path / "daimler-2.json").write_text(json.dumps([event for event in known if event["revision"] == 2]))
    for path in (REFERENCE / "notices").iterdir():
        (tmp_path / path.stem).write_bytes(data := form(path.read_text()))
        assert event_in(data) in [Event(**event) for event in known]
    tables = [
        part
        for name in ("prices", "open-interest", "positions", "orders")
        for part in (f"--{name}", case / f"{name}.csv")
    ]

    assert exdate("adjust", "--events", *tmp_path.iterdir(), *tables, "--out", tmp_path / "out").code == 0
    assert run([sys.executable, REFERENCE / "check", "--out", tmp_path / "out", case]).returncode == 0
