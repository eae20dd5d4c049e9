"""What real exports put in a column that seems to mean something else."""

import pytest

from tests.support import build, layouts
from tests.support.build import CUM_DAY, SHARE

SET = "--set", f"positions.business_date={CUM_DAY}"
SPLIT = [build.event(build.split(), venue="OCC")]
TERMS = f"product,underlying,lot_size\nOPT,{SHARE},100\n"


@pytest.mark.parametrize("kind", ["Cash", "Margin", "Equity", "Option", ""])
@pytest.mark.parametrize("symbol", ["OPT   271217C00030500", "-OPT271217C30.5"])
def test_a_type_column_does_not_make_shares_of_a_contract(adjust_text, kind, symbol):
    text = f"Account,Symbol,Underlying,Quantity,Type\nA,{symbol},OPT,3,{kind}\nA,BRK.B,,12.5,Margin\nA,FUND**,,,Cash\n"
    done = adjust_text(text, *SET, events=SPLIT, reference=TERMS)
    assert (done.code, [(row["strike"], row["long"]) for row in done.positions]) == (0, [("15.25", "6")])
    assert "2 passed over" in done.out


@pytest.mark.parametrize(("expiry", "code"), [("2027-12-17", 1), ("17DEC27", 1), ("", 0), ("9999-12-31", 0)])
def test_a_row_with_an_expiry_is_not_passed_over_as_shares(adjust_text, expiry, code):
    done = adjust_text(f"account,product,type,expiry,quantity\nA,OPT,Equity,{expiry},3\n", *SET, reference=TERMS)
    assert (done.code, "shares: 1" in done.out) == (code, not code)


@pytest.mark.parametrize(
    ("reference", "underlying"), [({"reference": f"product,isin\nOPT1,{SHARE}:0.1"}, "0.2"), ({}, "")]
)
def test_a_brokers_bare_share_gives_way_to_the_references_deliverable(adjust_text, monkeypatch, reference, underlying):
    monkeypatch.setitem(layouts.IB_VENUES, "OPRA", "CBOE")
    held = build.position(venue="OPRA", product="OPT1", currency="USD")
    events = [build.event(build.split(), venue="OCC", products={"OPT1": "option"})]
    done = adjust_text("".join(layouts.ib_flex([("A", (1, 0, 0), held, 0)])), events=events, **reference)
    weights = [row["underlying"].partition(":")[2] for row in done.positions]
    assert (weights, "OPT1 is an adjusted root" in done.err) == ([underlying] if underlying else [], not underlying)


def test_nses_own_words_are_read_and_its_contract_month_is_not_guessed(adjust_text):
    text = "Client Code,Symbol,Option Type,Expiry,Strike Price,Net Qty,settlement_price\n"
    text += "A,OPT,CE,25-Jul-2024,30,1,2\nA,OPT,XX,25-Jul-2024,0,1,31\nA,OPT,PE,2024-07,30,1,2\n"
    options = *SET, "positions.venue=NSE", "positions.currency=INR"
    done = adjust_text(text, *options, events=[build.event(build.split(), venue="XNSE")], reference=TERMS)
    assert [row["kind"] for row in done.positions] == ["call", "future"]
    assert "line 4: OPT has no expiry; the file gives only its month" in done.exceptions[0]["message"]


@pytest.mark.parametrize(
    ("text", "is_taken"),
    [
        ("Price,Adj Close,Close,High,Low,Open,Volume\nTicker,X,X,X,X,X,X\nDate,,,,,,\n{},39,{},41,39,40,5", True),
        ("Price,Close,High,Low,Open,Volume\nTicker,X,X,X,X,X\nDate,,,,,\n{},{},41,39,40,5", False),
        ("Date,Close,Adj Close,Dividends,Stock Splits\n{} 00:00:00+02:00,{},39,0.0,0.0", True),
        ("Date,Close,Open,High,Low,Volume,Stock Splits\n{} 00:00:00+02:00,{},1,1,1,1,0.0", False),
    ],
)
def test_yfinances_close_is_taken_only_if_it_is_not_adjusted(adjust_text, text, is_taken):
    options = "--set", f"prices.isin={SHARE}", "prices.market=XETR", "prices.currency=EUR"
    book = "".join(layouts.own([("A", (1, 0, 0), build.position(venue="XEUR"), 0)]))
    done = adjust_text(book, *options, prices=text.format(CUM_DAY, "45.630001068115234"))
    assert (done.adjustments[0]["cum_price"], "auto_adjust=False" in done.err) == ("45.63" * is_taken, not is_taken)


@pytest.mark.parametrize("extra", ["open,high,low,price,volume", "adj close"])
def test_a_firms_own_closes_are_not_refused_for_columns_that_yahoos_have_too(adjust_text, extra):
    prices = f"date,isin,market,close,currency,{extra}\n{CUM_DAY},{SHARE},XETR,40,EUR,{',' * extra.count(',')}"
    book = "".join(layouts.own([("A", (1, 0, 0), build.position(venue="XEUR"), 0)]))
    assert adjust_text(book, prices=prices).adjustments[0]["cum_price"] == "40"


def test_a_type_of_short_is_never_read_as_long(adjust_text):
    done = adjust_text(
        "Account,Symbol,Quantity,Type\nA,OPT   271217C00030500,10,Short", *SET, events=SPLIT, reference=TERMS
    )
    assert (done.positions, done.codes) == ([], ["invalid_record"])
