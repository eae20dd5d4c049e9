import pytest

from tests.support.five_events import DEMO, adjust_arguments
from tests.support.java import ROOT

EXAMPLES = ROOT / "docs" / "examples"


@pytest.fixture
def ours(exdate, tmp_path):
    exdate(*adjust_arguments(DEMO, tmp_path / "ours"))
    return tmp_path / "ours"


def only(ours, product):
    lines = (ours / "positions.csv").read_text().splitlines()
    (ours / "some.csv").write_text("\n".join([lines[0], *(line for line in lines if f",{product}" in line)]))
    return ours / "some.csv"


def settle(exdate, ours, product, *options):
    inputs = "--events", DEMO / "events.json", "--prices", EXAMPLES / "closes.csv"
    return exdate("settle", "--positions", only(ours, product), *inputs, "--out", ours / "settled", *options)


def test_a_package_future_gets_its_margin_and_its_final_price(exdate, ours, rows_of):
    done = settle(
        exdate, ours, "DM6", "--date", "2022-01-21", "--settlement-prices", EXAMPLES / "settlement-prices.csv"
    )
    assert done.code == 0
    assert [row["amount"] for row in rows_of(ours / "settled/variation-margin.csv")] == ["2416.00", "-2416.00"]
    assert rows_of(ours / "settled/final-prices.csv")[0]["final_settlement_price"] == "89.14"
    assert rows_of(ours / "settled/deliveries.csv") == []


def test_an_exercised_package_option_delivers_both_shares(exdate, ours, rows_of):
    assert settle(exdate, ours, "SIQ", "--exercise", "--date", "2020-10-01").code == 0
    house = [
        (row["shares"] or row["amount"])
        for row in rows_of(ours / "settled/deliveries.csv")
        if row["account"] == "HOUSE"
    ]
    assert house == ["-4000", "-2000", "400000.00"]


def test_a_dividend_future_counts_dividends_and_is_held_without_them(exdate, ours, rows_of):
    assert "missing_dividends" in settle(exdate, ours, "VW8", "--date", "2023-12-15").err
    assert settle(exdate, ours, "VW8", "--date", "2023-12-15", "--dividends", EXAMPLES / "dividends.csv").code == 0
    assert rows_of(ours / "settled/final-prices.csv")[0]["final_settlement_price"] == "8.76"


def test_a_dividend_future_that_none_of_the_dividends_counts_for_is_warned_of(exdate, ours, rows_of):
    (ours / "dividends.csv").write_text("ex_date,isin,amount,currency\n2022-05-13,DE0007664039,7.56,EUR\n")
    assert settle(exdate, ours, "VW8", "--date", "2023-12-15", "--dividends", ours / "dividends.csv").code == 0
    assert rows_of(ours / "settled/final-prices.csv")[0]["final_settlement_price"] == "0"
    assert [row["code"] for row in rows_of(ours / "settled/exceptions.csv")] == ["no_dividends"]


def test_a_dividend_that_is_listed_twice_is_refused_with_its_lines(exdate, ours):
    (ours / "twice.csv").write_text("ex_date,isin,amount,currency\n" + "2023-05-11,DE0007664039,8.76,EUR\n" * 2)
    done = settle(exdate, ours, "VW8", "--date", "2023-12-15", "--dividends", ours / "twice.csv")
    assert (done.code, "twice.csv lines 2 and 3" in done.err) == (2, True)


def test_a_position_is_not_settled_while_an_event_on_its_way_lacks_its_close(exdate, ours):
    done = exdate(
        "settle", "--positions", DEMO / "positions.csv", "--events", DEMO / "events.json", "--out", ours / "s"
    )
    assert (done.code, "CA221021DE comes first" in done.err) == (1, True)


def test_results_reconcile_with_themselves(exdate, ours):
    done = exdate("reconcile", ours, ours)
    assert (done.code, done.out.count("0 breaks")) == (0, 2)


def test_breaks_name_the_series_the_field_and_the_difference(exdate, ours, rows_of, tmp_path):
    text = (
        (ours / "positions.csv").read_text().replace("111.85,0,116,", "111.85,0,117,", 1).replace(",6.42,", ",6.43,", 1)
    )
    (tmp_path / "theirs.csv").write_text("\n".join(text.splitlines()[:-1]).replace(",", ";").replace(".", ","))

    assert exdate("reconcile", ours, tmp_path / "theirs.csv", "--out", tmp_path).code == 1
    assert [(row["series"], row["field"], row["difference"]) for row in rows_of(tmp_path / "breaks.csv")] == [
        ("XEUE LUQ call 2022-03-18 6.42 v0", "strike", "-0.01"),
        ("XEUE VWQ call 2023-06-16 111.85 v0", "lot_size", "-1"),
        ("XEUR AMSF future 2025-03-21 v0", "row", ""),
    ]


def test_a_table_of_payments_by_series_needs_no_accounts(exdate, ours):
    done = exdate("reconcile", ours, EXAMPLES / "clearing-house.csv")
    assert done.code == 1
    assert "payments: 1 break in 4 rows" in done.out
    assert "per_contract" in done.out


def test_a_dividend_future_is_not_settled_without_the_events(exdate, ours):
    options = "--dividends", EXAMPLES / "dividends.csv", "--date", "2023-12-15", "--out", ours / "settled"
    assert "missing_events" in exdate("settle", "--positions", only(ours, "VW8"), *options).err


@pytest.mark.parametrize(
    ("columns", "cells", "said"),
    [
        ("old_strike,strike,per_contract", "130,111.86,3.16", "111.86"),
        ("strike,R-Factor", "111.85,0.86040720", "0.8604072 "),
        ("strike,quantity,amount", "130,77,252.80", "net_contracts  "),
        ("strike,lot_size,amount", "130,999,252.80", "not compared: lot_size"),
    ],
)
def test_no_figure_of_theirs_is_passed_over_in_silence(exdate, ours, columns, cells, said):
    (ours / "theirs.csv").write_text(f"account,product,kind,expiry,{columns}\nCLIENT-17,VWQ,C,2023-06-16,{cells}\n")
    done = exdate("reconcile", ours, ours / "theirs.csv")
    assert said in done.out + done.err


@pytest.fixture
def compare(exdate, tmp_path):
    def run(ours, theirs):
        """Each side is its columns and then its rows, all of one expiry's calls."""
        for name, (columns, *rows) in (("ours.csv", ours), ("theirs.csv", theirs)):
            lines = [f"product,kind,expiry,strike,{columns}", *(f"OPT,C,2027-12-17,{row}" for row in rows)]
            (tmp_path / name).write_text("\n".join(lines))
        return exdate("reconcile", tmp_path / "ours.csv", tmp_path / "theirs.csv").code

    return run


GROSS = ["account,long,short", "30,A,12,2"]
PAID = ["account,net_contracts,per_contract,amount", "30,A,10,3.88,38.80", "30,B,-10,3.88,-38.80"]
TWO_LOTS = ["long,short,lot_size", "30,10,0,200", "30,5,0,220"]


@pytest.mark.parametrize(
    ("ours", "same", "different"),
    [
        (TWO_LOTS, TWO_LOTS, ["long,short,lot_size", "30,5,0,200", "30,10,0,220"]),
        (GROSS, ["account,side,qty", "30,A,L,12", "30,A,S,2"], ["account,side,qty", "30,A,L,50", "30,A,S,40"]),
        (GROSS, ["account,side,qty", "30,A,L,10"], ["account,side,qty", "30,A,S,10"]),
        (GROSS, ["account,side,net contracts", "30,A,L,10"], ["account,side,net contracts", "30,A,S,10"]),
        (GROSS, [f"{GROSS[0]},rev", "30,A,9,0,0", "30,A,12,2,1"], [f"{GROSS[0]},rev", "30,A,12,2,0", "30,A,0,0,1"]),
        (PAID, [*PAID, "30,C,0,3.88,0"], [*PAID, "30,C,500,3.88,"]),
        (PAID, ["per_contract,amount", "30,3.88,0"], ["per_contract,amount", "40,9.99,0"]),
    ],
    ids=["lots swapped", "gross by side", "net by side", "net contracts", "revision", "blank amount", "sums to zero"],
)
def test_totals_that_agree_do_not_hide_a_break(compare, ours, same, different):
    assert (compare(ours, same), compare(ours, different)) == (0, 1)


@pytest.mark.parametrize(
    ("table", "found"),
    [
        ("product,old strike,new strike,equalisation payment\nAMS,1.4,14,12.50", "per_contract"),
        ("product,old lot size,new lot size\nAMS,1000,100", "missing"),
        (
            "account,product,kind,expiry,old strike,new strike,long,short\nNOBODY,AMS,call,2024-12-20,1.4,14,7,0",
            "NOBODY",
        ),
    ],
    ids=["a payment that only they have", "no row matches", "it has quantities"],
)
def test_a_table_of_new_terms_cannot_agree_by_being_left_uncompared(exdate, ours, table, found):
    (ours / "theirs.csv").write_text(table)
    done = exdate("reconcile", ours, ours / "theirs.csv")
    assert done.code == 1 and found in done.out
