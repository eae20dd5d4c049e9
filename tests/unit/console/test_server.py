import pytest

from exdate.console import live_view
from exdate.console.server import application
from exdate.schemas.errors import Unavailable
from exdate.schemas.topics import Partition
from tests.support import build
from tests.support.java import wait_for
from tests.support.streams import MemoryService

ODD_ID, EVENT = "a/b?c&d=<e>", {"venue": "XEUE", "id": "a/b?c&d=<e>"}


@pytest.fixture
def service():
    accounts = ["=1+1", *(f"A{number:03}" for number in range(120))]
    inputs = build.event(event_id=ODD_ID, company="<b>Acme"), build.close()
    return MemoryService().work(*inputs, *(build.position(account=each) for each in accounts))


@pytest.fixture
def view(service, console_of, monkeypatch):
    monkeypatch.setattr(live_view, "REFRESH_SECONDS", 0.02)
    return console_of(service).view


@pytest.fixture
def client(view):
    return application(view, "exdate.").test_client()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--host 0.0.0.0", "EXDATE_CONSOLE_PASSWORD"),
        ("--host 0.0.0.0 --decide-as Ann", "loopback alone"),
        ("--decide-as NAME", "placeholder"),
        ("--user-header X-User", "--trusted-proxy"),
        ("--user-header X_User --trusted-proxy 127.0.0.1", "letters, digits and hyphens"),
        ("--user-header X-User --trusted-proxy proxy.test", "expected an address"),
        ("--user-header X-User --trusted-proxy 127.0.0.1 --decide-as Ann", "one of them"),
        ("--approvers Ann", "go with --user-header"),
    ],
)
def test_unsafe_options_are_refused_before_it_listens(exdate, flags, cause):
    done = exdate("console", *flags.split(), "--bootstrap-servers", "127.0.0.1:1")
    assert done.code == 2 and cause in done.err


def test_a_password_guards_every_page(view):
    client = application(view, "exdate.", "sésame").test_client()
    for path in ("/", "/style.css", "/event/cash.csv", "/nowhere"):
        assert [client.get(path, auth=auth).status_code for auth in (None, ("ann", "wrong"))] == [401, 401]
    assert client.get("/", auth=("ann", "sésame")).status_code == 200


@pytest.mark.parametrize(
    ("host", "code"),
    [("localhost:1", 200), ("[::1]:1", 200), ("ops.test", 200), ("other.test", 400), ("a@localhost", 400)],
)
def test_the_host_header_is_checked(view, host, code):
    client = application(view, "exdate.", host_names=["OPS.test"]).test_client()
    assert client.get("/", headers={"Host": host}).status_code == code


def test_pages_only_read_fetch_nothing_and_keep_text_as_text(client):
    for path in ("/", "/event", "/events", "/exceptions", "/account"):
        answer = client.get(path, query_string=EVENT | {"account": "<i>"})
        assert answer.status_code == 200 and "default-src 'none'" in answer.headers["Content-Security-Policy"]
        assert not any(markup in answer.text for markup in ("<b>Acme", "<e>", "<i>"))
        assert client.post(path).status_code == 405
    assert "\n'=1+1,EUR,10.80" in client.get("/event/cash.csv", query_string=EVENT).text
    assert client.get("/event", query_string={"id": "unknown"}).status_code == 404


@pytest.mark.parametrize(("page", "accounts"), [("1", 50), ("3", 21), ("999", 21), ("-1", 50), ("x", 50)])
def test_long_lists_are_paged(client, page, accounts):
    assert client.get("/event", query_string=EVENT | {"cash": page}).text.count("&amp;account=") == accounts


def test_it_says_when_its_figures_are_stale_and_then_gives_no_all_clear(client, service, view, monkeypatch):
    def down(_):
        raise Unavailable("no broker")

    assert "Nothing is due" in client.get("/").text
    monkeypatch.setattr(service.log, "ends", down)
    wait_for(lambda: view.fault, "the fault")
    text = client.get("/").text
    assert "stale" in text and "no broker" in text and "Nothing is due" not in text


def test_an_accounts_story_follows_a_correction_that_moves_no_offset_of_its_own(service, view, client):
    def story():
        return client.get("/account", query_string=EVENT | {"account": "A001"}).text

    seat = service.log.owners.pop(positions := Partition("positions", 0))
    list(service.send(build.close("40")).member.round())
    wait_for(lambda: view.tonight.status.progress.step == 2, "the planner's step")
    assert "net cash: 10.8" in story()
    service.log.owners[positions] = seat
    service.work()
    wait_for(lambda: "net cash: -10.6" in story(), "the corrected story", 5)
