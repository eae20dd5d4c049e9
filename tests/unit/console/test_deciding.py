from ipaddress import ip_network

import pytest

from exdate.console.access import BehindProxy, OneOperator
from tests.support import build
from tests.support.streams import MemoryService

ANN = OneOperator("Ann", "s3cret")
EVENT = "/event?venue=XEUE&id=E1"


@pytest.fixture
def service():
    held = build.position(account="HELD", settlement_price=None)
    started = MemoryService().require_approval().work(build.event(), build.close(), build.position(), held)
    started.new("decisions")
    return started


@pytest.fixture
def console(service, console_of):
    started = console_of(service, access=ANN)
    started.client.get("/?secret=s3cret")
    return started


def decided(service):
    return [(each.by, each.decision.type) for each in service.new("decisions")]


def test_a_second_click_decides_nothing_whether_or_not_a_member_has_come_by(console, service):
    form = console.form("approve")
    answers = [console.client.post("/approve", data=form) for _ in range(2)]
    assert "Approved by Ann" in console.text()
    service.work()
    answers.append(console.client.post("/approve", data=form))
    assert {(each.status_code, each.location) for each in answers} == {(303, EVENT)}

    form = console.form("acknowledge") | {"reason": "by\r\nhand"}
    assert [console.client.post("/acknowledge", data=form).status_code for _ in range(2)] == [303, 303]
    assert decided(service) == [("Ann", "approval"), ("Ann", "acknowledgement")]
    assert service.work().event().state == "applied" and ": by hand" in console.refresh().text()


@pytest.mark.parametrize("is_handled", [True, False])
@pytest.mark.parametrize("change", [build.close("40", revision=1), build.position(long=1000)])
def test_a_stale_page_approves_nothing(console, service, change, is_handled):
    form = console.form("approve")
    (service.work if is_handled else service.send)(change)
    answer = console.client.post("/approve", data=form)
    assert (answer.status_code, decided(service)) == (409, [])
    assert "as it stands now" in answer.text


def test_a_stale_page_acknowledges_nothing(console, service):
    service.approve().work().new("decisions")
    form = console.refresh().form("acknowledge") | {"reason": "by hand"}
    service.work(build.position(account="ALSO", settlement_price=None))
    assert (console.client.post("/acknowledge", data=form).status_code, decided(service)) == (409, [])


def test_refused_records_are_acknowledged_only_as_far_as_they_were_shown(console, service):
    service.log.send("orders", [(b"A", b"junk")])
    service.work()
    form = console.refresh().form("acknowledge", "/exceptions") | {"reason": "a test record"}
    assert "orders[0] offset 0" in console.text("/exceptions")
    service.log.send("orders", [(b"A", b"more junk")])
    service.work()
    assert console.client.post("/acknowledge", data=form).status_code == 409
    form |= console.form("acknowledge", "/exceptions")
    assert [console.client.post("/acknowledge", data=form).status_code for _ in range(2)] == [303, 303]
    assert decided(service) == [("Ann", "acknowledgement")]


@pytest.mark.parametrize("reason", ["", "  ", "TEXT", "x" * 2001, "a\x00b"])
def test_an_acknowledgement_needs_a_reason(console, service, reason):
    service.approve().work().new("decisions")
    form = console.refresh().form("acknowledge") | {"reason": reason}
    assert (console.client.post("/acknowledge", data=form).status_code, decided(service)) == (400, [])


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.test"},
        {"Origin": "http://localhost:9999"},
        {"Origin": "null"},
        {"Origin": "http://["},
        {"Referer": "http://other.test/localhost"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_a_form_from_another_site_is_refused(console, service, headers):
    assert console.client.post("/approve", data=console.form("approve"), headers=headers).status_code == 403
    assert decided(service) == []


def test_the_cookie_alone_does_not_decide_and_nor_does_a_console_that_only_reads(console, service, console_of):
    form = console.form("approve")
    assert console.client.post("/approve", data=form | {"secret": "guess"}).status_code == 403
    for other in (console_of(service), console_of(service, access=OneOperator("Ann"))):
        assert 'method="post"' not in other.text() and "exdate approve --event E1" in other.text()
        assert other.client.post("/approve", data=form).status_code == 403
    assert decided(service) == []


def test_a_proxy_names_the_person_and_nobody_else_may(service, console_of):
    access = BehindProxy("X-User", [ip_network("10.0.0.0/28")], ["Zoë"])
    console = console_of(service, access=access, host_names=["ops.test"])

    def sent_by(name, address="10.0.0.7"):
        headers = {"X-User": name.encode().decode("latin-1"), "Origin": "https://ops.test"}
        return {"headers": headers, "environ_base": {"REMOTE_ADDR": address}}

    form = console.form("approve", **sent_by("Zoë"))
    strangers = sent_by("Zoë", "10.0.0.16"), sent_by("")
    assert [console.client.get("/", **each).status_code for each in (*strangers, sent_by("Bob"))] == [403, 403, 200]
    assert {
        console.client.post("/approve", data=form, **each).status_code for each in (*strangers, sent_by("Bob"))
    } == {403}
    console.client.post("/approve", data=form, **sent_by("Zoë", "::ffff:10.0.0.7"))
    assert decided(service) == [("Zoë", "approval")]
