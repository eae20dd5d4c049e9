"""`adjust --estimate`, amendments, and tables of amounts that were booked by hand."""

from argparse import Namespace
from decimal import Decimal

import pytest

from exdate.cli.amend import amended
from exdate.cli.figures import figures_of
from exdate.cli.statements import file_name
from exdate.engine import ExdateError
from exdate.files.reading.options import ReadOptions
from tests.support import build
from tests.support.large_book import COLUMNS


def test_an_estimate_on_files_takes_the_latest_close_and_says_so(exdate, tmp_path, rows_of):
    rows = [
        f"2024-05-28,{name},XEUE,OPT,call,{expiry},30,0,100,{build.SHARE},EUR,10,0,2.5"
        for name, expiry in (("A", "2027-12-17"), ("GONE", "2024-06-07"))
    ]
    texts = {
        "events": build.event().model_dump_json(),
        "prices": f"date,isin,market,close,currency\n2024-05-27,{build.SHARE},XETR,30,EUR",
        "positions": "\n".join([COLUMNS, *rows]),
        "orders": "business_date,order_id,account,venue,product\n2024-05-28,O1,A,XEUE,OPT",
    }
    command = ["adjust", "--estimate", "--out", tmp_path / "out"]
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
        command += f"--{name}", tmp_path / name
    done = exdate(*command)
    assert done.code == 0 and "ESTIMATE" in done.out and "its close of 2024-05-27" in done.err
    assert [(each["account"], each["amount"]) for each in rows_of(tmp_path / "out/payments.csv")] == [("A", "10.80")]
    assert [each["cancel_after"] for each in rows_of(tmp_path / "out/cancellations.csv")] == ["2024-06-11"]
    assert {each["code"] for each in rows_of(tmp_path / "out/exceptions.csv")} == {"estimate"}
    assert exdate(*command, "--full-book").code == 2


@pytest.mark.parametrize(
    ("changes", "fields"),
    [
        (
            ["action.amount=2.50", "effective_date=19 Jun 2024"],
            {"action": build.dividend("2.5"), "effective_date": "2024-06-19"},
        ),
        (["action.amount=TBA", "effective_date=null"], {"action": build.dividend(None), "effective_date": None}),
        (["action.new=2", "action.old=1", "action.type=split"], {"action": build.split()}),
        (
            ["products.DIV=null", "rename.OPT=OPT1"],
            {"products": {"OPT": "option", "FUT": "future"}, "rename": {"OPT": "OPT1"}},
        ),
        (['supersedes=["E0"]'], {"supersedes": ["E0"]}),
    ],
)
def test_an_amendment_changes_the_fields_that_it_names(changes, fields):
    assert amended(build.event(), changes, ReadOptions()) == build.event(**fields)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("amount=2", "expected FIELD=VALUE"),
        ("action.amout=2", "amout"),
        ("action.amount=-1", "amount"),
        ("action.type=split", "old"),
        ("revision=9", "cannot change the revision"),
        ("isin.code=X", "no fields of its own"),
        ("supersedes=[", "not valid JSON"),
    ],
)
def test_an_amendment_in_doubt_is_refused(change, cause):
    with pytest.raises(ExdateError, match=cause):
        amended(build.event(), [change], ReadOptions())


def test_no_two_accounts_share_a_file_and_none_leaves_the_folder():
    names = [file_name(each) for each in ("A", "a", "A ", "../A", "CON", "Müller", "Muller", "株")]
    assert len({each.lower() for each in names}) == len(names) and names[0] == "A.html"
    assert [each for each in names if "/" in each or each.startswith((".", "CON."))] == []


@pytest.mark.parametrize(("mark", "amount"), [("comma", "1.234"), ("point", "1234")])
def test_a_table_of_amounts_is_read_with_the_decimal_mark_that_is_given(tmp_path, mark, amount):
    (tmp_path / "booked.csv").write_text("Account;Amount\nA;1,234")
    options = Namespace(booked=[str(tmp_path / "booked.csv")], for_the_rest=[], currency="EUR", decimal_mark=mark)
    assert figures_of(options) == ({("A", "EUR"): Decimal(amount)}, {})
