"""The weeks before an event, through the commands, on real Kafka."""

import csv
import json

import pytest

from tests.support import build
from tests.support.browser import looked_at

pytestmark = pytest.mark.broker
MARKUP = "../<b>Müller</b>"


def publish_list(kafka, *rows):
    lines = ["SYMBOL,COMPANY NAME,SERIES,PURPOSE,FACE VALUE,EX-DATE", *(f"ABC,Acme Limited,EQ,{row}" for row in rows)]
    (kafka.folder / "list.csv").write_text("\n".join(lines))
    (kafka.folder / "shares.csv").write_text(f"ticker,isin\nABC,{build.SHARE}")
    return kafka.exdate("publish", "events", kafka.folder / "list.csv", "--reference", kafka.folder / "shares.csv")


def test_a_list_can_be_published_every_day_and_an_amendment_outlasts_it(kafka):
    assert "1 record to" in publish_list(kafka, "Interim Dividend,2,17-Jun-2026").stdout
    assert "0 records to" in publish_list(kafka, "Interim Dividend,2,17-Jun-2026").stdout

    amend = "amend", "--event", "ABC-2026-06-17", "--set", "action.amount=12.50", "action.threshold=null"
    assert "action.amount: null → 12.5" in kafka.exdate(*amend).stdout
    assert "nothing was published" in kafka.work().exdate(*amend).stdout
    assert "0 records to" in publish_list(kafka, "Interim Dividend,2,17-Jun-2026").stdout

    assert (
        "is now"
        in publish_list(kafka, "Interim Dividend - Rs 13 Per Share,2,24-Jun-2026", "Bonus 1:1,2,01-Jun-2026").stderr
    )
    kafka.exdate("amend", "--event", "ABC-2026-06-01", "--withdraw")
    assert "amout" in kafka.exdate("amend", "--event", "ABC-2026-06-01", "--set", "action.amout=1", code=2).stderr
    events = json.loads(kafka.work().exdate("status", "--json", code=None).stdout)["events"]
    assert [(each["event_id"], each["revision"], each["effective_date"], each["status"]) for each in events] == [
        ("ABC-2026-06-01", 2, "2026-06-01", "withdrawn"),
        ("ABC-2026-06-17", 3, "2026-06-24", "awaiting_price"),
    ]
    kafka.exdate("audit")


def test_an_event_is_seen_coming_and_its_holders_are_told(kafka, page, tmp_path):
    before = {"business_date": "2024-05-28"}
    far_off = [
        build.event(build.split(), event_id=f"F{n}", isin=build.isin(n), effective_date="2099-06-12")
        for n in range(5, 25)
    ]
    book = [build.position(account=name, **before) for name in ("A", "a", MARKUP)]
    kafka.send(build.event(company="Acme"), build.close(date="2024-05-28"), build.order(**before), *far_off).work(*book)

    first, *_ = json.loads(kafka.exdate("upcoming", "--json").stdout)["events"]
    assert [first[name] for name in ("event_id", "accounts", "positions", "orders")] == ["E1", 3, 3, 1]
    assert "+32.40 −0.00 EUR" in kafka.exdate("upcoming").stdout
    status = kafka.exdate("status", code=1).stdout
    assert "15 more to come" in status and status.count("If you book cash by hand") == 1
    shown = json.loads(kafka.exdate("preview", "--event", "E1", "--json").stdout)
    assert (shown["estimate"], shown["postings"], shown["rests_on"]["book"]) == (True, [], "2024-05-28")

    def pages():
        kafka.exdate("statements", "--event", "E1", "--out", tmp_path / "pages")
        index = list(csv.DictReader((tmp_path / "pages/index.csv").read_text().splitlines()))
        assert {each.name for each in (tmp_path / "pages").iterdir()} == {"index.csv", *(row["file"] for row in index)}
        assert len({row["file"].lower() for row in index}) == len(index)
        return {row["account"]: row for row in index}

    notices = pages()
    page.goto((tmp_path / "pages" / notices[MARKUP]["file"]).as_uri())
    text = looked_at(page, "advance-notice")
    assert all(each in text for each in (f"Advance notice for {MARKUP}", "strike 29", "would receive 10.80 EUR"))

    _, address = kafka.console()
    page.goto(address + "upcoming")
    page.wait_for_selector(".week")
    assert "Accounts 3 · positions 3 · orders 1" in looked_at(page, "coming-weeks")
    page.get_by_role("link", name="Acme").click()
    page.wait_for_selector("#estimate")
    assert "30 → 29" in looked_at(page, "event-estimate")
    page.locator(".cash").get_by_role("link", name="A", exact=True).click()
    page.wait_for_selector("#positions")
    assert "O1 in OPT" in looked_at(page, "account-estimate")
    page.goto("about:blank")

    kafka.work(build.close(), build.position())
    assert [(row["account"], row["kind"], row["amount"]) for row in pages().values()] == [("A", "statement", "10.80")]
