import re
from datetime import date
from threading import Event

import pytest

from exdate.console import details, pages
from exdate.console.changes import changes_between
from exdate.engine import plan
from tests.support import build
from tests.support.java import wait_for
from tests.support.streams import MemoryService

HELD = build.position(account="HELD", settlement_price=None)
FAR_AHEAD = date(2099, 6, 12)


def marks(console):
    return re.findall(r'<li class="([a-z-]+)"><b>', console.refresh().text())


def test_the_checklist_follows_an_event_through_the_night(console_of):
    service = MemoryService().require_approval().work(build.event())
    console = console_of(service)
    assert marks(console) == ["done", "needs-you", "needs-you", "later", "later", "later"]
    service.work(build.close(), build.position())
    assert marks(console) == ["done", "done", "done", "needs-you", "later", "later"]
    service.approve().work()
    assert marks(console) == ["done"] * 5 + ["later"]
    service.work(build.position(business_date=build.EX_DAY))
    wait_for(lambda: marks(console)[-1] == "needs-you", "the break")
    assert "Nothing is due" not in console.text("/")
    service.work(build.position(business_date=build.EX_DAY, long=0))
    service.work(build.position(business_date=build.EX_DAY, strike=29, lot_size=103))
    wait_for(lambda: marks(console) == ["done"] * 6, "the check to be run again")


def test_what_needs_a_person_comes_before_what_is_only_under_way(console_of):
    later = build.event(event_id="LATER", isin=build.OTHER_SHARE, effective_date=FAR_AHEAD, products={"X": "option"})
    text = console_of(MemoryService().work(later, build.event(), build.close(), HELD)).text("/")
    places = [text.index(each) for each in ("Needs a person", "(E1)", "Under way", "(LATER)", "falls due 2099-06-11")]
    assert places == sorted(places)


@pytest.mark.parametrize(
    ("query", "found"),
    [
        ("", "E2 E1"),
        (f"q={build.SHARE.lower()}", "E1"),
        ("q=acme+zzz", "E2"),
        ("q=2024-06", "E1"),
        ("from=2024-06-13", "E2"),
        ("to=2024-06-12", "E1"),
        ("q=zzz&to=2024-06-12", ""),
    ],
)
def test_events_are_searched_by_share_product_and_date(console_of, query, found):
    other = build.event(
        event_id="E2", company="Acme", isin=build.OTHER_SHARE, effective_date=FAR_AHEAD, products={"ZZZ": "option"}
    )
    console = console_of(MemoryService().work(build.event(), other))
    assert re.findall(r"\((E\d)\)", console.text(f"/events?{query}")) == found.split()
    assert console.client.get("/events?from=June").status_code == 400


@pytest.mark.parametrize(
    ("new", "change"),
    [
        ({"action": build.dividend("2")}, ("Amount", "1", "2")),
        ({"ratio": "0.9"}, ("Published ratio", "none", "0.9")),
        ({"withdrawn": True}, ("Withdrawn", "none", "yes")),
        ({"rename": {"OPT": "OP1"}}, ("Rename", "none", "OPT: OP1")),
        (
            {"published": [{"product": "OPT", "strike": 30, "new_lot_size": 104}]},
            ("Published new lot size for product OPT, strike 30", "none", "104"),
        ),
    ],
)
def test_a_version_says_which_input_changed(new, change):
    old, latest = (plan([build.event(**fields)], [build.close()])[0] for fields in ({}, new))
    assert change in changes_between(old, latest)
    assert changes_between(old, old) == []


def test_a_hold_lists_every_account_and_an_event_its_cancelled_orders(console_of):
    held = [build.position(account=f"H{number:02}", settlement_price=None) for number in range(30)]
    service = MemoryService(2).work(build.event(), build.close(), *held, build.order(order_id="W-7"))
    console = console_of(service)
    assert all(each in console.text() for each in (">H00<", ">H29<", "W-7", "exdate publish positions FILE"))
    service.work(build.order(order_id="W-8"))
    assert "W-8" in console.refresh().text()


def test_a_statement_gives_what_was_held_before_and_now_and_why(console_of):
    o_class = build.event(build.dividend("7"), lot_treatment="o_class", o_class={"OPT": "OX"})
    unpriced = build.position(strike=40, settlement_price=None)
    console = console_of(MemoryService().work(o_class, build.close(), build.position(long=7), unpriced, HELD))
    statement = console.text("/account?account=A").partition("<details>")[0]
    for words in (
        "7 long: OPT call, expiry 2027-12-17, strike 30",
        "7 long: OX call",
        "on 30 shares",
        "Not adjusted yet",
    ):
        assert words in statement
    assert all(each in statement for each in ("receives 5.81 EUR", "7 EUR is paid on each share", "Provisional"))
    assert "HELD" not in statement and "offset" not in statement
    assert "Nothing has been booked" in console.text("/account?account=nobody")


def test_a_browser_is_told_of_a_slow_page_and_a_program_waits_for_it(console_of, monkeypatch):
    go_on, preview = Event(), details.preview
    monkeypatch.setattr(details, "preview", lambda *given: go_on.wait(60) and preview(*given))
    monkeypatch.setattr(pages, "_PATIENCE_SECONDS", 0.01)
    console = console_of(MemoryService().work(build.event(), build.close(), build.position()))

    answer = console.client.get("/event?venue=XEUE&id=E1", headers={"Accept": "text/html"})
    assert (answer.status_code, answer.headers["Refresh"], "<progress>" in answer.text) == (202, "1", True)
    assert console.client.get("/").status_code == 200
    go_on.set()
    assert "10.80 EUR" in console.text()


def test_a_frozen_event_is_described_by_the_version_that_is_booked(console_of):
    service = MemoryService().work(build.event(), build.close(), build.position())
    console = console_of(service.work(build.event(build.dividend("90"), revision=2)).acknowledge("E1").work())
    assert all(each in console.text() for each in ("Revision 1; a later", "1 EUR is paid on each", "Amount: 1 → 90"))
    assert marks(console)[:5] == ["done", "done", "done", "not-needed", "done"]


def test_a_break_on_an_event_that_adjusted_nothing_shows_on_its_checklist(console_of):
    rights = {"type": "rights_issue", "new": 1, "held": 3, "subscription_price": 26, "currency": "EUR"}
    adjusted = build.position(business_date=build.EX_DAY, strike=29, lot_size=103)
    console = console_of(MemoryService().work(build.event(rights), build.close("3"), build.position(), adjusted))
    wait_for(lambda: marks(console)[-1] == "needs-you", "the break")
    assert "Check the close of 3 EUR" in console.text()
