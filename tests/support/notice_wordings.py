"""Ways of wording a notice, each with what must be read from it or why it must be refused."""

from datetime import date

from tests.support import build
from tests.support.build import OTHER_SHARE, SHARE
from tests.support.notices import ISIN_TABLE, eurex, euronext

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

SPIN_OFF_TERMS = {"type": "spin_off", "isin": OTHER_SHARE, "new": 1, "held": 4}


def takeover(details):
    return euronext("Takeover", details, isin=TWO)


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
    "spin-off": (SPIN_OFF, SPIN_OFF_TERMS),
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
    "own shares given first": (
        takeover("Holders can exchange 4 Acme 3D SA shares for 3 Beta NV shares."),
        {"type": "takeover", "bidder_isin": OTHER_SHARE, "new": 3, "held": 4},
    ),
    "names after their isins": (SPIN_OFF.replace(TWO, f"{OTHER_SHARE} Beta NV\n{SHARE} Acme 3D SA"), SPIN_OFF_TERMS),
    "short names": (SPIN_OFF.replace(TWO, f"Acme 3D Energy: {OTHER_SHARE} Acme 3D: {SHARE}"), SPIN_OFF_TERMS),
    "payment date is no ex-date": (
        eurex("Special Dividend", "A special dividend of €2.50 and a regular dividend of €1, paid on 17 June 2024."),
        build.dividend("2.5", ordinary_dividend="1"),
    ),
    "paid before the ex-date": (
        eurex("Special Dividend", "A special dividend of €2.50 and a regular dividend of €1, paid on 17 May 2024."),
        build.dividend("2.5"),
    ),
    "ordinary with its own ex-date": (
        DIVIDEND.replace("Adjustments:", "An ordinary dividend of EUR 1 has ex-date 2 July 2024.\nAdjustments:"),
        build.dividend("2.5"),
    ),
    "parts of a dividend": (
        eurex(
            "Special Dividend", "A dividend of €3.50, of which €2.50 is a special dividend and €1 a regular dividend."
        ),
        build.dividend("2.5", ordinary_dividend="1"),
    ),
    "price amid the ratio": (
        RIGHTS.replace(
            "for every seven held, at a subscription price of € 3,58.", "at € 3,58 per new share for every 7."
        ),
        RIGHTS_TERMS,
    ),
    "range of days": (
        RIGHTS.replace("Adjustments:", "It runs from 12 June to 26 June 2024.\nAdjustments:"),
        RIGHTS_TERMS,
    ),
    "nominal value": (
        eurex("Reverse Split", "Every 9 shares become 8 new shares, with a nominal value of EUR 0.10 per share."),
        build.split(9, 8),
    ),
    "on top of the old share": (
        euronext("Stock split", "Holders get 3 new shares for each share, in addition to their existing share."),
        build.split(1, 4),
    ),
    "two dates are no ratio": (RIGHTS + "It runs from 12 June 2024 to 4 July 2024.", RIGHTS_TERMS),
    "rights subscribe for": (BY_RIGHTS.replace("to 2 new", "to subscribe for 2 new"), RIGHTS_TERMS),
    "capital reduction": (eurex("Capital Reduction", "Every 20 old shares become 1 new share."), build.split(20, 1)),
    "company renamed": (SPIN_OFF + "Acme 3D SA will be renamed Lumen SA.", SPIN_OFF_TERMS),
    "ratio's usual rounding": (SPLIT + "The R-factor will be rounded to eight decimal places.", build.split(1, 3)),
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
    "two rights a share": (BY_RIGHTS.replace("one right", "two rights"), "several rights for each share"),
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
    "either company's shares first": (takeover("Beta will exchange 4 shares for 3 shares."), "direction is ambiguous"),
    "own shares as the new ones": (takeover("It gives 4 Acme 3D shares for 3 Beta shares."), "direction is ambiguous"),
    "shares or cash": (takeover("Holders get EUR 50 in cash or 2 Beta NV shares for each share."), "a choice"),
    "cash alternative": (takeover("Holders get 2 shares for each share. A cash alternative is EUR 50."), "a choice"),
    "two classes of share": (DIVIDEND.replace(SHARE, f"Class A: {SHARE} Class B: {OTHER_SHARE}"), "which of the two"),
    "a second isin": (DIVIDEND.replace(SHARE, f"{SHARE}, {OTHER_SHARE}"), "does not say that it replaces"),
    "two markets": (DIVIDEND.replace("Paris Market", "Brussels and Paris Market"), "several markets"),
    "code to be announced": (DIVIDEND.replace("AC6", "TBA"), "product code is missing"),
    "table copied by column": (DIVIDEND.replace("\tAC1, 2AC", "").replace("\tAC6", "\nAC1\nAC6"), "column by column"),
    "codes in a remark": (SPLIT.replace("ACM, ACME", "ACM, weekly ones: AC1"), "cannot express"),
    "unknown last row": (
        SPLIT.replace("Futures contracts on dividends of stocks", "Dividend Futures"),
        "cannot express",
    ),
    "one delisted and one kept": (
        with_sentence("AC6 is delisted, while AC1 is adjusted."),
        "unclear which products are delisted",
    ),
    "share delisted": (with_sentence("The shares will be delisted."), "unclear what is delisted"),
    "second action without terms": (with_sentence("It is followed by a share consolidation."), "combines actions"),
    "ex-dividend date disagrees": (with_sentence("It trades ex-dividend on 13 June 2024."), "date is 2024-06-12"),
    "ratio that no close gives": (
        euronext("Special Dividend", "A special dividend of €2.", "Ratio = 1.05"),
        "disagrees",
    ),
    "ordinary without an amount": (with_sentence("The ordinary dividend has the same ex-date."), "amount is not given"),
    "ordinary that was already announced": (
        with_sentence("It comes with the already announced ordinary dividend of EUR 1."),
        "disagrees with the prose",
    ),
    "positions doubled": (SPLIT + "The number of open positions is doubled.", "a special lot treatment"),
    "another company's shares": (RIGHTS.replace("new shares", "new shares of Beta NV"), "another company's shares"),
    "indicative price": (RIGHTS.replace("a subscription", "an indicative subscription"), "not yet fixed"),
    "net amount": (DIVIDEND.replace("EUR 2.50.", "EUR 2.50 net."), "a net amount"),
    "bonus in another share": (euronext("Bonus issue", "1 free Beta NV share for every 10 held."), "another company"),
    "spin-off reversed": (
        SPIN_OFF.replace("one share of Beta NV", "one share of Acme 3D SA"),
        "direction is ambiguous",
    ),
    "rejected": (with_sentence("The meeting has rejected it."), "a withdrawal"),
    "two notices": (DIVIDEND + RIGHTS.replace("3 June", "4 June"), "more than one notice"),
    "no notice": ("Minutes of the canteen committee, which met at noon.", "this is no exchange's notice"),
    "no venue": ("The contracts will be adjusted at noon.", "this is not a Euronext"),
    "too long": (DIVIDEND * 300, "at most 100,000 characters"),
}


PRODUCTS = {"ACM": "option", "ACME": "option", "ACMF": "future", "A2CM": "dividend_future"}
FIELDS = {
    "marks after isins": (DIVIDEND.replace(SHARE, f"{OTHER_SHARE} (new), {SHARE} (old)"), "new_isin", OTHER_SHARE),
    "old and new isin": (
        DIVIDEND.replace(f"ISIN: {SHARE}", f"Old ISIN: {SHARE}\nNew ISIN: {OTHER_SHARE}"),
        "new_isin",
        OTHER_SHARE,
    ),
    "prose starts with capitals": (SPLIT.replace("Acme AG has", "ACME AG has"), "products", PRODUCTS),
    "prose on the codes' line": (SPLIT.replace("| A2CM |\n\n", "\nA2CM "), "products", PRODUCTS),
    "remarks on codes": (SPLIT.replace("ACM, ACME", "ACM (American), ACME (European)"), "products", PRODUCTS),
    "a kind in two rows": (SPLIT.replace(", ACME |", "\nOptions contracts on stocks ACME"), "products", PRODUCTS),
    "no futures": (DIVIDEND.replace("AC6", "N/A"), "products", {"AC1": "option", "2AC": "option"}),
    "company named Company": (
        SPLIT.replace("Split |\n| Company | Acme AG", "Split Acme Company\nCompany")
        + "The company Acme Company has no more to say.",
        "company",
        "Acme Company",
    ),
    "not delisted": (with_sentence("AC6 will not be delisted."), "delisted", ()),
    "delist as a verb": (with_sentence("Euronext will delist the futures."), "delisted", ("AC6",)),
    "company delisted elsewhere": (with_sentence("Acme 3D SA will be delisted from Xetra."), "delisted", ()),
    "delisted without open interest": (with_sentence("Futures with no open interest are delisted."), "delisted", ()),
    "delisted after expiry": (with_sentence("AC6 is delisted after its last maturity."), "delisted", ()),
    "market after an abbreviation": (
        DIVIDEND.replace("price on", "price of Acme Pref. Shares on"),
        "price_market",
        "XPAR",
    ),
    "market in brackets": (DIVIDEND.replace("on Euronext Paris", "(Euronext Paris)"), "price_market", "XPAR"),
    "no market by name": (DIVIDEND.replace("Euronext Paris", "the relevant cash market"), "price_market", None),
    "pending approval": (with_sentence("That is pending AGM approval."), "conditions", "Pending AGM approval."),
    "fees waived": (
        with_sentence("Fees are waived from the Effective Date until 20 December 2024."),
        "fee_waiver",
        {"first_day": build.EX_DAY, "last_day": date(2024, 12, 20)},
    ),
}
