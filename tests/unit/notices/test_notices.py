import json
import re
import sys
from subprocess import run

import pytest

from exdate.engine import Event, ExdateError
from exdate.notices.reader import read_notice
from tests.support import build
from tests.support.build import OTHER_SHARE, SHARE
from tests.support.five_events import REFERENCE, needs_reference
from tests.support.notice_wordings import DIVIDEND, FIELDS, READABLE, REFUSED, SPIN_OFF, SPLIT, P
from tests.support.notices import ISIN_TABLE, euronext, pdf_of


def event_in(data):
    return read_notice(data if isinstance(data, bytes) else data.encode(), "notice").event


@pytest.mark.parametrize("form", [str, pdf_of], ids=["text", "pdf"])
@pytest.mark.parametrize("name", READABLE)
def test_the_terms_are_read(name, form):
    text, action = READABLE[name]
    event = event_in(form(text))
    assert (event.action, event.ratio) == (build.event(action).action, None)
    assert (event.isin, event.effective_date) == (SHARE, build.EX_DAY)


@pytest.mark.parametrize("name", FIELDS)
def test_the_other_fields_are_read(name):
    text, field, value = FIELDS[name]
    event = event_in(text).model_dump()
    assert (event["isin"], event[field]) == (SHARE, value)


@pytest.mark.parametrize("name", REFUSED)
def test_a_doubtful_notice_is_refused_with_its_cause(name):
    text, cause = REFUSED[name]
    with pytest.raises(ExdateError, match=re.escape(cause)):
        event_in(text)


@pytest.mark.parametrize(
    ("data", "cause"), [(pdf_of(""), "probably scanned"), (pdf_of(DIVIDEND)[:300], "damaged")], ids=range(2)
)
def test_an_unreadable_pdf_says_why(data, cause):
    with pytest.raises(ExdateError, match=cause):
        event_in(data)


@pytest.mark.parametrize(
    "name", ["K+S AG", "2&2 AG", "Acme Inc. Holdings", "Bond Street NV", "Groupe 2 Cash SA", "Twenty One SE"]
)
def test_a_companys_name_is_no_term_even_when_shortened(name):
    text = SPIN_OFF.replace("Acme 3D SA", name) + f"{name.rsplit(' ', 1)[0]} stays listed."
    assert event_in(text).action == event_in(SPIN_OFF).action


def test_each_layouts_heading_is_read():
    paris, frankfurt = event_in(DIVIDEND), event_in(SPLIT.replace("Stock Split", "Split, ISIN Change") + ISIN_TABLE)
    assert (paris.event_id, paris.venue, paris.price_market) == ("CA240603FR", "XMON", "XPAR")
    assert paris.products == {"AC1": "option", "2AC": "option", "AC6": "future"}
    assert (frankfurt.event_id, frankfurt.new_isin) == ("ACM-2024-06-12", OTHER_SHARE)
    assert frankfurt.products["A2CM"] == "dividend_future"


def test_earlier_notices_under_reference_are_superseded():
    text = DIVIDEND.replace("31 May 2024", "31 May 2024, and notices CA240110FR and CA240201FR2 dated 1 February 2024")
    assert event_in(text).supersedes == ("CA240110FR", "CA240201FR2")


@pytest.mark.parametrize("working", [f"{P}: EUR 50.00\nRatio: 0.95", "Ratio = (EUR 50 - EUR 2.50) / EUR 50 = 0.95"])
def test_a_final_notices_ratio_is_checked_against_its_close_and_kept(working):
    final = euronext("Special Dividend", "A special dividend of EUR 2.50.", working)
    assert str(event_in(final).ratio) == "0.95"
    with pytest.raises(ExdateError, match="disagrees"):
        event_in(final.replace("0.95", "0.96"))


def test_the_command_prints_json_and_explains_each_field(exdate, tmp_path):
    (tmp_path / "notice.md").write_text(DIVIDEND)
    done = exdate("notice", tmp_path / "notice.md", "--explain", "--revision", 3)
    assert Event(**json.loads(done.out)) == event_in(DIVIDEND).model_copy(update={"revision": 3})
    assert 'action.amount = "2.5" EUR\n    line 12: Details: Acme 3D SA pays' in done.err


@needs_reference
@pytest.mark.parametrize(
    "form", [str.encode, pdf_of, lambda text: pdf_of(text, 60, 17)], ids=["text", "pdf", "narrow pdf"]
)
def test_the_five_originals_give_the_expected_terms_and_results(exdate, tmp_path, form):
    case = REFERENCE / "cases" / "five-notices"
    known = json.loads((case / "events.json").read_text())
    (tmp_path / "daimler-2.json").write_text(json.dumps([event for event in known if event["revision"] == 2]))
    for path in (REFERENCE / "notices").iterdir():
        (tmp_path / path.stem).write_bytes(data := form(path.read_text()))
        assert event_in(data) in [Event(**event) for event in known]
    tables = [
        part
        for name in ("prices", "open-interest", "positions", "orders")
        for part in (f"--{name}", case / f"{name}.csv")
    ]

    assert exdate("adjust", "--events", *tmp_path.iterdir(), *tables, "--out", tmp_path / "out").code == 0
    assert run([sys.executable, REFERENCE / "check", "--out", tmp_path / "out", case]).returncode == 0
