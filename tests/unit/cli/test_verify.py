import json
import zipfile
from datetime import timedelta

import pytest

from tests.support import build
from tests.support.large_book import COLUMNS

STANDARD = "A 28 0 100", "A 30 0 100", "B 32 0 100"
ADJUSTED = "A 27.07 0 103", "A 29 0 103", "B 30.93 0 103"
NSE = "TradDt,FinInstrmTp,ISIN,TckrSymb,XpryDt,StrkPric,OptnTp,ClsPric,UndrlygPric,SttlmPric,OpnIntrst,NewBrdLotQty"


def book(day, rows):
    """A row is an account, a strike, a version and a lot, and perhaps a size."""
    lines = [COLUMNS]
    for account, strike, version, lot, long, *_ in (f"{row} 10".split() for row in rows):
        lines.append(
            f"{day},{account},XEUE,OPT,call,2027-12-17,{strike},{version},{lot},{build.SHARE},EUR,{long},0,2.5"
        )
    return "\n".join(lines)


@pytest.fixture
def verify(exdate, tmp_path):
    def run(first, second, *events, close="30"):
        texts = {"positions": book(build.CUM_DAY, first), "next": book(build.EX_DAY, second)}
        if events:
            texts["events"] = "\n".join(each.model_dump_json() for each in events)
            texts["prices"] = f"date,isin,market,close,currency\n{build.CUM_DAY},{build.SHARE},XETR,{close},EUR"
        for name, text in texts.items():
            (tmp_path / name).write_text(text)
        done = exdate("verify", "--json", *(word for name in texts for word in (f"--{name}", tmp_path / name)))
        breaks = json.loads(done.out)["breaks"]
        assert done.code == bool(breaks)
        return breaks

    return run


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (ADJUSTED, "3 of its series changed lot from 100 to 103"),
        (("A 28 1 100", "A 30 1 100", "B 32 1 100"), "changed version from 0 to 1"),
        (("A 21.5 0 100", "A 23.5 0 100", "B 25.5 0 100"), "all 3 strikes fell by 6.50"),
        (("A 14 0 100 20", "A 15 0 100 20", "B 16 0 100 20"), "multiplied by about 0.5"),
    ],
)
def test_an_event_that_was_never_sent_is_found_and_described(verify, second, words):
    (found,) = verify(STANDARD, second)
    assert (found["code"], found["accounts"]) == ("unexplained_change", ["A", "B"])
    assert words in found["message"] and f"notice on {build.SHARE}" in found["message"]


def test_a_split_is_found_although_one_holder_has_rolled_back_to_the_old_strike(verify):
    assert verify((*STANDARD, "C 34 0 100"), ("A 14 0 100 20", "A 15 0 100 20", "B 16 0 100 20", "C 34 0 100 20"))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (STANDARD, ("A 28 0 100 3", "B 32 0 100 99", "C 40 0 100")),
        (STANDARD, ("A 30 0 100", "A 32 0 100", "B 32 0 100")),
        ((*STANDARD, "C 40 0 100"), ("A 30 0 100", "A 32 0 100", "B 34 0 100", "C 40 0 100")),
        (ADJUSTED, STANDARD[:1] + ADJUSTED[1:]),
        (("A 29 1 103",), ("A 30 0 100",)),
    ],
)
def test_trading_raises_no_alarm(verify, first, second):
    assert verify(first, second) == []


def test_a_right_event_is_quiet_even_with_a_new_standard_series_beside_it(verify):
    assert verify(STANDARD, (*ADJUSTED, "A 30 0 100"), build.event()) == []


@pytest.mark.parametrize(
    ("second", "close", "code", "advice"),
    [
        (STANDARD, "30", "not_adjusted", "called E1 off or moved its date"),
        (ADJUSTED, "20", "terms_differ", "lot 103 where we have 105"),
        (ADJUSTED, "29.5", "terms_differ", "Check the close of 29.5 EUR"),
    ],
)
def test_a_wrong_event_or_close_is_found_with_the_input_to_check(verify, second, close, code, advice):
    (found,) = verify(STANDARD, second, build.event(), close=close)
    assert (found["code"], found["event_id"]) == (code, "E1") and advice in found["message"]


def test_a_right_that_seemed_worthless_sends_the_operator_to_its_close(verify):
    rights = {"type": "rights_issue", "new": 1, "held": 3, "subscription_price": 26, "currency": "EUR"}
    (found,) = verify(STANDARD, ADJUSTED, build.event(rights), close="3")
    assert "nothing to adjust for E1. Check the close of 3 EUR" in found["message"]


@pytest.mark.parametrize(("later_strikes", "code"), [((900, 1000, 1100), 0), ((800, 900, 1000), 1)])
def test_a_held_series_that_leaves_nses_whole_list_is_a_break(exdate, tmp_path, later_strikes, code):
    for day, strikes in (("2026-06-16", (900, 1000, 1100)), ("2026-06-17", later_strikes)):
        rows = [f"{day},STO,,ABC,2026-06-30,{strike}.00,CE,12.00,1000.00,12.00,5000,500" for strike in strikes]
        with zipfile.ZipFile(tmp_path / f"{day}.zip", "w") as archive:
            archive.writestr("list.csv", "\n".join([NSE, *rows, f"{day},IDF,,NIFTY,2026-06-30,,,1,1,1,75,75"]))
    done = exdate("verify", "--positions", tmp_path / "2026-06-16.zip", "--next", tmp_path / "2026-06-17.zip")
    assert (done.code, "unexplained_change at XNSE, ABC" in done.out) == (code, bool(code)), done.err


def test_books_that_are_weeks_apart_are_said_to_be(exdate, tmp_path):
    for name, day in (("first", build.CUM_DAY), ("next", build.CUM_DAY + timedelta(35))):
        (tmp_path / name).write_text(book(day, STANDARD))
    done = exdate("verify", "--positions", tmp_path / "first", "--next", tmp_path / "next")
    assert "there is a gap" in done.err and "24 trading days between them" in done.err
