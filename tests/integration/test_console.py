"""The console in a real browser, on real Kafka, behind a real proxy."""

import json
import signal
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.integration.conftest import go_without
from tests.support.browser import looked_at
from tests.support.java import ROOT
from tests.support.servers import nginx_program, sign_on_proxy

pytestmark = pytest.mark.broker
TUTORIAL = ROOT / "docs/tutorial"
MARKUP = "<img src=x onerror=alert(1)>"
EVENT = "event?venue=XMON&id=CA240603FR"
expect.set_options(timeout=60_000)


def signed_in(page, name):
    context = page.context.browser.new_context(
        http_credentials={"username": name, "password": name}, permissions=["clipboard-read", "clipboard-write"]
    )
    return context.new_page()


def shows(page, address, text):
    """A live page brings itself up to date."""
    page.goto(address)
    expect(page.locator("main")).to_contain_text(text)


def step(page, name):
    return page.locator(".checklist li", has=page.locator("b", has_text=name)).first


def test_the_tutorials_night_is_worked_on_the_page(kafka, page, tmp_path):
    def publish(what, name, *more):
        (tmp_path / name).write_text((TUTORIAL / name).read_text().replace("ALICE", MARKUP))
        kafka.exdate("publish", what, tmp_path / name, *more)

    def paid_to(account):
        kafka.wait_until_idle()
        return [str(each.amount) for each in kafka.records("payments") if each.account == account]

    def decisions():
        return [(each.by, each.decision.type) for each in kafka.records("decisions")[2:]]

    if not nginx_program():
        go_without("NO NGINX: install the nginx-light package")
    kafka.exdate("topics", "create", "--require-approval")
    kafka.exdate("expect-snapshots", "house", "--venue", "XMON", "--from", "2024-06-01", "--by", "Ann")
    kafka.exdate("publish", "events", ROOT / "docs/examples/notice.txt")
    kafka.start()
    access = "--user-header", "X-Remote-User", "--trusted-proxy", "127.0.0.2", "--approvers", "ann"
    _, direct = kafka.console("console", *access)
    assert page.request.get(direct, headers={"X-Remote-User": "ann"}).status == 403
    ann, bob = signed_in(page, "ann"), signed_in(page, "bob")
    requests = []
    ann.on("request", lambda request: requests.append(request.url))

    with sign_on_proxy(tmp_path / "nginx", urlsplit(direct).port, ["ann", "bob"]) as address:
        shows(ann, address, "Waits for the close of XS0000000017")
        assert "due since 2024-06-11 22:00 UTC" in looked_at(ann, "tonight-waiting")

        publish("prices", "close.csv")
        publish("orders", "orders.csv")
        publish("positions", "book.csv", "--snapshot", "house")
        expect(step(ann, "Approval")).to_contain_text("Waits for approval")
        ann.get_by_role("link", name="Acme 3D SA").click()
        expect(ann.locator(".held-positions")).to_contain_text("BRUNO")
        text = looked_at(ann, "event-pending")
        assert all(each in text for each in ("8 → 6.95", "pays 14.00 EUR to accounts", "W-1001", MARKUP))

        shows(bob, address + EVENT, "bob, who may not approve")
        looked_at(bob, "event-read-only")
        assert bob.locator("form[method=post]").count() == 0
        form = {
            each.get_attribute("name"): each.get_attribute("value") for each in ann.locator("#approval input").all()
        }
        assert bob.request.post(address + "approve", form=form, headers={"X-Remote-User": "ann"}).status == 403
        assert ann.request.post(address + "approve", form=form, headers={"Origin": "http://a.test"}).status == 403
        bob.get_by_role("button", name="Copy").first.click()
        expect(bob.get_by_role("button", name="Copied")).to_be_visible()
        assert bob.evaluate("navigator.clipboard.readText()").startswith("exdate approve --event CA240603FR --digest")
        assert (decisions(), paid_to("HOUSE")) == ([], [])

        expect(step(ann, "Positions")).to_contain_text("1 would be held")
        ann.get_by_role("button", name="Approve as ann").dblclick()
        expect(step(ann, "Positions")).to_contain_text("1 held")
        assert ann.request.post(address + "approve", form=form).ok
        assert (decisions(), paid_to(MARKUP), paid_to("BRUNO")) == ([("ann", "approval")], ["14"], [])

        ann.goto(address + "exceptions")
        assert "Accounts: BRUNO" in looked_at(ann, "exceptions")
        ann.get_by_label("How it was dealt with").focus()
        ann.keyboard.type("4.50 booked by hand")
        ann.get_by_label("Cash booked by hand").fill("BRUNO=4.50")
        ann.get_by_label("Currency").fill("EUR")
        ann.keyboard.press("Enter")
        expect(ann.locator("h1 .applied")).to_be_visible()

        publish("positions", "next-book.csv", "--snapshot", "house")
        shows(ann, address, "Check the close of 8.73 EUR")
        assert "Red nights: 1" in looked_at(ann, "tonight-break")
        ann.goto(address + "night?venue=XMON&date=2024-06-11")
        assert all(each in looked_at(ann, "night") for each in ("Check the close of 8.73 EUR", MARKUP, "Sign off"))

        publish("prices", "close-corrected.csv")
        shows(ann, address + EVENT, "This version awaits approval")
        assert "8.73 EUR\t8.37 EUR" in looked_at(ann, "event-correction")
        stale = ann.request.post(address + "approve", form=form)
        assert (stale.status, paid_to(MARKUP)) == (409, ["14"])
        ann.get_by_role("button", name="Approve as ann").press("Enter")
        settle_the_holds(ann, address, kafka)
        expect(step(ann, "Next morning")).to_contain_text("The book of 2024-06-12 agrees")
        assert paid_to(MARKUP) == ["14", "-14", "-70"]
        assert "BRUNO\t4.50 EUR" in looked_at(ann, "event-applied")
        ann.get_by_role("link", name="Runs", exact=True).click()
        assert "ann" in looked_at(ann, "runs")
        ann.goto(address + "run?number=2")
        assert "84.00 EUR" in looked_at(ann, "run")
        assert [(each.run, str(each.amount)) for each in kafka.records("postings") if each.account == MARKUP] == [
            (1, "14"),
            (2, "-84"),
        ]
        ann.goto(address + EVENT)

        ann.locator(".cash a", has_text=MARKUP).click()
        expect(ann.locator("h1")).to_contain_text("Statement")
        text = looked_at(ann, "account")
        assert all(each in text for each in ("strike 8\n", "strike 6.98", "115 shares", "the account pays 70.00 EUR"))
        assert "offset" not in text.replace("offsets", "")
        ann.get_by_role("link", name="Events", exact=True).click()
        ann.get_by_role("searchbox").fill("ac1")
        ann.keyboard.press("Enter")
        expect(ann).to_have_url(address + "events?q=ac1&from=&to=")
        assert "CA240603FR" in looked_at(ann, "events")
        shows(ann, address, "Nothing is due")
        looked_at(ann, "tonight-done")
        ann.goto(address + "event?id=unknown")
        assert "No such event" in looked_at(ann, "error")

    assert all(url.startswith(address) for url in requests)
    assert {name for name, _ in decisions()} == {"ann"}
    assert json.loads(kafka.exdate("audit", "--json").stdout)["clean"]
    kafka.exdate("export", "--out", tmp_path / "out")
    page.goto((tmp_path / "out/report.html").as_uri())
    text = looked_at(page, "report-from-topics")
    assert "cum price 8.37 EUR, ratio 0.87282623: approved by ann" in text and "4.50 booked by hand" in text


def settle_the_holds(page, address, kafka):
    """The correction changes what was booked by hand, so that is looked at again."""
    expect(page.locator("#approval")).to_have_count(0)
    while not page.locator("h1 .applied").count():
        page.get_by_label("How it was dealt with").first.fill("corrected by hand")
        with page.expect_navigation():
            page.get_by_role("button", name="Acknowledge as ann").first.click()
        kafka.wait_until_idle()
        expect(page.locator(".checklist")).to_be_visible()


def test_the_demo_is_a_live_night_with_no_broker(kafka, page):
    kafka.environment = {name: value for name, value in kafka.environment.items() if not name.startswith("EXDATE_")}
    process, address = kafka.console("demo", "--console")
    shows(page, address.partition("?")[0] + "event?venue=XEUE&id=CA221021DE", "open the address that the console")
    shows(page, address, "Red nights: 1")
    assert "1 held" in looked_at(page, "demo")

    page.get_by_role("link", name="Volkswagen").click()
    page.get_by_role("button", name="Approve as Demo operator").click()
    page.get_by_label("How it was dealt with").fill("by hand")
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator("h1 .applied")).to_be_visible()
    assert "252.80" in page.locator(".cash").inner_text()
    page.get_by_role("link", name="Tonight").click()
    expect(page.locator("#verdict")).to_contain_text("Nothing is due")
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0
    expect(page.locator("#unreachable")).to_be_visible()
    page.goto("about:blank")
