"""Tables with a row for each event, and the exchanges' own lists. The companies and figures are made up."""

from datetime import date
from decimal import Decimal

import pytest
from openpyxl import Workbook

from exdate.cli.reading import read_events
from exdate.engine import ExdateError, plan
from exdate.engine.listings import update_from
from exdate.files.reading.options import ReadOptions
from tests.support import build
from tests.support.build import OTHER_SHARE, SHARE

NSE = '"SYMBOL","COMPANY NAME","SERIES","PURPOSE","FACE VALUE","EX-DATE","RECORD DATE"'
BSE = "Security Code,Security Name,Company Name,Ex Date,Purpose,Record Date,BC Start Date"
DAY = "17-Jun-2026"


@pytest.fixture
def read(tmp_path):
    def reading(*lines, name="events.csv", **how):
        (tmp_path / name).write_text("\n".join(lines))
        return read_events([tmp_path / name], ReadOptions(**{"tickers": {"ABC": SHARE}} | how))

    return reading


@pytest.fixture
def listed(read):
    def events(*rows):
        """A row is a purpose, or a purpose and an ex-date."""
        pairs = ((row, DAY) if isinstance(row, str) else row for row in rows)
        found = read(NSE, *(f'"ABC","Acme Limited","EQ","{words}","2","{day}","-"' for words, day in pairs))
        assert found.bad_rows == []
        return found.records

    return events


def terms(event):
    return event.action.model_dump(exclude_none=True, exclude={"currency", "threshold"})


def dividend(amount=None):
    return {"type": "special_dividend"} | ({"amount": Decimal(amount)} if amount else {})


@pytest.mark.parametrize(
    ("words", "action"),
    [
        ("Bonus 1:2", {"type": "bonus_issue", "new": 1, "held": 2}),
        ("Bonus issue 3 : 1", {"type": "bonus_issue", "new": 3, "held": 1}),
        ("Face Value Split (Sub-Division) - From Rs 10/- Per Share To Rs 2/- Per Share", build.split(1, 5)),
        ("Stock  Split From Rs.5/- to Rs.2/-", build.split(2, 5)),
        ("Fv Splt Frm Rs 10 To Re 1", build.split(1, 10)),
        ("Bonus 4:1/Face Value Split From Rs 2 To Re 1", build.split(1, 10)),
        ("Consolidation Of Equity Shares From Re 1 Per Share To Rs 10 Per Share", build.split(10, 1)),
        (
            "Rights 3:14 @ Premium Rs 118.50/-",
            {"type": "rights_issue", "new": 3, "held": 14, "subscription_price": Decimal("120.5")},
        ),
        ("Rights 1:1 At Par", {"type": "rights_issue", "new": 1, "held": 1, "subscription_price": 2}),
        ("Right Issue of Equity Shares", {"type": "rights_issue"}),
        ("Demerger", {"type": "spin_off"}),
        ("Interim Dividend - Rs 6.50 Per Share", dividend("6.5")),
        ("Final Dividend - Rs. - 2.5000", dividend("2.5")),
        ("Final Dividend – Rs. – 2.5000", dividend("2.5")),
        ("Interimdividend - Re 1 Per Sh", dividend("1")),
        ("Interim Dividend - Rs Per 0.50 Share", dividend("0.5")),
        ("Annual General Meeting/Dividend - Rs 4 Per Share/Special Dividend - 8 Per Share", dividend("12")),
        ("Dividend Rs 1,250/- Per Equity Share Of Rs 10/- Each", dividend("1250")),
        ("Agm/Div Fin-20% + Spl-10%", dividend("0.6")),
        ("Interim Dividend", dividend()),
        ("Dividend/Special Dividend Rs 5 Per Share", dividend()),
    ],
)
def test_a_lists_words_become_an_action(listed, words, action):
    (event,) = listed(words)
    assert terms(event) == action
    assert (event.event_id, event.venue, event.isin, list(event.products)) == ("ABC-2026-06-17", "XNSE", SHARE, ["ABC"])


@pytest.mark.parametrize(
    "rows",
    [
        ["Scheme Of Arrangement - Bonus Debentures 3:1"],
        ["Dividend - Re 0..30 Per Share"],
        ["Dividend - Rs 0 .70 Per Share"],
        ["Dividend - Rs .50 Per Share"],
        ["Dividend Rs.0125 Per Share"],
        ["Dividend - 50 Paise Per Share"],
        ["Dividend Rs 10 Per Share (Including Special Dividend Rs 4)"],
        ["Rights 1:5 @ Rs 100"],
        ["Bonus 0:1"],
        ["Bonus"],
        ["Amalgamation"],
        [""],
        ["extraordinary" * 30 + "x"],
        ["Bonus 1:1", "Bonus 2:1"],
        ["Bonus 1:1", "Rights 1:5 @ Premium Rs 10"],
        ["Dividend Rs 5 Per Share", "Dividend Rs 6 Per Share (Purpose Revised)"],
        ["Dividend Rs 5 Per Share", "Annual General Meeting/Dividend Rs 5 Per Share"],
    ],
)
def test_what_cannot_be_read_waits_for_its_terms(listed, rows):
    assert [each.status for each in plan(listed(*rows))] == ["awaiting_terms"]


def test_meetings_repeats_and_other_shares_are_counted_and_passed_over(read):
    notes = []
    rows = [
        "ABC,A,EQ,Annual General Meeting,1,-,-",
        "ABC,A,N1,Interest Payment,1,17-Jun-2026,-",
        "XYZ,X,EQ,Bonus 1:1,?,never,-",
    ]
    found = read(NSE, *rows, *["ABC,A,EQ,Bonus 1:1,1,17-Jun-2026,-"] * 2, note=notes.append)
    assert (len(found.records), found.bad_rows) == (1, [])
    assert "meetings and the like: 2" in notes[-1] and "shares that no --reference names: 1" in notes[-1]
    assert "line 2, ex_date" in read(NSE, "ABC,A,EQ,Bonus 1:1,1,never,-").bad_rows[0].message
    with pytest.raises(ExdateError, match="--reference table of ticker and isin"):
        read(NSE, *rows, tickers={})


def test_bses_list_is_read_too(read):
    (event,) = read(BSE, "500001,ABC,Acme Ltd,17 Jun 2026,Bonus issue 1:2,17 Jun 2026,-").records
    assert (event.event_id, event.company, terms(event)["held"]) == ("ABC-2026-06-17", "Acme Ltd", 2)


def test_a_days_dividends_are_added_up_and_come_before_its_bonus(listed):
    first, second = listed("Final Dividend Rs 5 Per Share", "Bonus 1:1", "Special Dividend Rs 5 Per Share")
    assert (first.event_id, terms(first), first.sequence) == ("ABC-2026-06-17-dividend", dividend("10"), 1)
    assert (second.event_id, second.sequence) == ("ABC-2026-06-17", 2)


def test_a_face_value_may_have_decimals(read):
    (rights,) = read(NSE, "ABC,A,EQ,Rights 1:5 @ Premium Rs 90,2.5,17-Jun-2026,-").records
    assert rights.action.subscription_price == Decimal("92.5")


def test_a_rights_price_has_the_face_value_from_before_a_later_split(listed):
    rights, _ = listed("Rights 1:5 @ Premium Rs 90", ("Face Value Split From Rs 10 To Rs 2", "01-Sep-2026"))
    assert rights.action.subscription_price == 100


@pytest.mark.parametrize(
    ("amount", "day", "status", "is_warned_of"),
    [
        ("1.4", "17-Jun-2026", "no_adjustment", False),
        ("1.79", "17-Jun-2026", "no_adjustment", True),
        ("2", "17-Jun-2026", "final", True),
        ("2.6", "17-Jun-2026", "final", False),
        ("4", "17-Jun-2021", "no_adjustment", False),
        ("6", "17-Jun-2021", "final", False),
    ],
)
def test_a_listed_dividend_adjusts_from_its_threshold(listed, amount, day, status, is_warned_of):
    (event,) = listed((f"Dividend - Rs {amount} Per Share", day))
    (waiting,) = plan([event])
    (found,) = plan([event], [build.close("100", date=waiting.last_cum_date, market="XNSE", currency="INR")])
    assert (waiting.status, waiting.cancels_orders) == ("awaiting_price", False)
    assert (found.status, found.cancels_orders) == (status, status == "final")
    assert build.codes(found) == ["near_threshold"] * is_warned_of


def test_a_list_that_says_the_same_changes_nothing_even_after_an_amendment(listed):
    (first,) = listed("Demerger")
    amended = first.model_copy(update={"revision": 2, "withdrawn": True})
    assert update_from(listed("Demerger", "Annual General Meeting"), [amended]) == ([], 1, [])


def test_a_change_gets_the_next_revision_and_a_moved_date_is_one_event(listed):
    (standing,) = listed("Dividend Rs 5 Per Share")
    steps = [
        ("Dividend Rs 6 Per Share", DAY),
        ("Dividend Rs 6 Per Share", "24-Jun-2026"),
        ("Dividend Rs 7 Per Share", "25-Jun-2026"),
    ]
    for revision, row in enumerate(steps, 2):
        (standing,) = update_from(listed(row), [standing]).events
        assert (standing.event_id, standing.revision) == ("ABC-2026-06-17", revision)
        assert update_from(listed(row), [standing]).events == []
    assert standing.effective_date == date(2026, 6, 25)
    (other,) = update_from(listed(steps[-1], "Bonus 1:1"), [standing]).events
    assert (other.event_id, other.revision) == ("ABC-2026-06-17-2", 1)


def test_next_quarters_dividend_is_another_event_and_one_that_has_left_the_list_is_named(listed):
    standing = listed("Dividend Rs 5 Per Share")
    (new,) = update_from(listed(("Dividend Rs 5 Per Share", "17-Sep-2026")), standing).events
    assert new.event_id == "ABC-2026-09-17"
    around = listed(("Bonus 1:1", "01-Jun-2026"), ("Bonus 1:2", "01-Dec-2026"))
    assert "ABC-2026-06-17 is no longer listed" in update_from(around, standing).notes[0]


TABLE = (
    "Memo,Venue,ISIN,Effective date,Products,Action,Amount,Currency,New,Held,Cash,Bidder ISIN,New root,New deliverable"
)


def row(action, **cells):
    usual = {"memo": "58001", "venue": "OCC", "isin": SHARE, "effective_date": "2026-06-17", "products": "ABC"}
    values = usual | {"action": action, "currency": "USD"} | cells
    return ",".join(values.get(name.lower().replace(" ", "_"), "") for name in TABLE.split(","))


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        (row("2-for-1 split", new="2"), {"action": build.split(1, 2)}),
        (row("2-for-1 split"), {"action": build.split(1, 2)}),
        (row("1 for 3 Reverse Split", new_root="ABC1"), {"action": build.split(3, 1), "rename": {"ABC": "ABC1"}}),
        (row("Special dividend", amount="$3.00"), {"action": build.dividend("3", currency="USD")}),
        (
            row("special_dividend", amount="TBA", effective_date="TBA"),
            {"action": build.dividend(None, currency="USD"), "effective_date": None},
        ),
        (
            row(
                "Merger for shares and cash",
                new="0.75",
                cash="8.50",
                bidder_isin=OTHER_SHARE,
                products="ABC; ABCF:future",
            ),
            {
                "action": {
                    "type": "takeover",
                    "bidder_isin": OTHER_SHARE,
                    "new": "0.75",
                    "cash": "8.5",
                    "currency": "USD",
                },
                "products": {"ABC": "option", "ABCF": "future"},
            },
        ),
        (
            row("other", new_deliverable=f"{SHARE}:103+USD:7.31"),
            {
                "action": {"type": "other"},
                "published": [{"product": "ABC", "new_deliverable": f"{SHARE}:103+USD:7.31"}],
            },
        ),
    ],
)
def test_a_row_is_the_event_that_json_would_be(read, line, fields):
    usual = {
        "event_id": "58001",
        "venue": "OCC",
        "effective_date": "2026-06-17",
        "price_market": None,
        "products": {"ABC": "option"},
    }
    found = read(TABLE, line)
    assert (found.bad_rows, found.records) == ([], [build.event(**usual | fields)])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (row("dividend", amount="3"), 'line 2, action: "dividend" is none of split'),
        (row("2-for-1 split", amount="3"), "amount: a split has no such term; it has old, new"),
        (row("2-for-1 split", new="3"), "new: it is 3, and the action says"),
        (row("takeover", new="1", cash="TBA"), "cash: the event would be applied without it"),
        (row("2-for-1 split", products="ABC ABD", new_root="ABC1"), "rename: it does not say which product"),
        (row("2-for-1 split", products=""), "products"),
    ],
)
def test_a_row_in_doubt_is_a_bad_row(read, line, cause):
    found = read(TABLE, line)
    assert found.records == [] and cause in found.bad_rows[0].message


def test_a_workbook_of_events_is_read(read, tmp_path):
    book = Workbook()
    book.active.append(["Event ID", "Exchange", "ISIN", "Ex date", "Root", "Type", "Old", "New"])
    book.active.append([58001, "OCC", SHARE, date(2026, 6, 17), "ABC", "Split", 1, 2])
    book.save(tmp_path / "events.xlsx")
    assert read_events([tmp_path / "events.xlsx"], ReadOptions()).records == read(TABLE, row("2-for-1 split")).records


@pytest.mark.parametrize(("name", "cause"), [("list.txt", "no exchange's notice"), ("list.csv", "event_id")])
def test_a_file_that_is_no_notice_is_not_taken_for_one(read, name, cause):
    with pytest.raises(ExdateError, match=cause) as refusal:
        read(
            "Ticker,Venue,Date,Words",
            "The board of ABC met on 17 June 2026, and resolved to pay a dividend.",
            name=name,
        )
    assert "XEUR" not in str(refusal.value)
