"""The report, in a real browser."""

import re

from exdate import __version__
from tests.support.browser import looked_at
from tests.support.five_events import DEMO, adjust_arguments
from tests.support.large_book import LargeBook

MARKUP = "<img src=x onerror=alert(1)>"


def test_it_leads_with_exceptions_escapes_all_input_and_needs_nothing_else(exdate, page, tmp_path):
    for name in ("events.json", "positions.csv", "orders.csv", "prices.csv"):
        text = (DEMO / name).read_text().replace("CLIENT-17", MARKUP).replace('"Volkswagen"', f'"{MARKUP}"')
        (tmp_path / name).write_text(text.replace(",0.71,", ",,", 1))
    exdate(*adjust_arguments(tmp_path, tmp_path / "out"))
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "out/report.html").as_uri())

    assert (len(requests), page.locator("img, script").count()) == (1, 0)
    assert page.locator("h2").first.inner_text() == "Exceptions"
    assert "missing_settlement_price" in page.locator("#exceptions").inner_text()
    volkswagen = page.locator(".event", has_text="special dividend")
    for text in (MARKUP, "(136.54 − 19.06) / 136.54 = 0.86040721", "130 → 111.85", "100 → 116", "252.80 EUR", "W-5107"):
        assert text in volkswagen.inner_text()
    before, after = (volkswagen.locator(f".bar .{name}").first.bounding_box()["width"] for name in ("before", "after"))
    assert 0.98 * before < after <= before
    assert re.search(rf"made \d+-\d+-\d+ \d+:\d+ UTC by exdate {__version__}", looked_at(page, "report"))
    assert page.pdf().startswith(b"%PDF")


def test_its_size_does_not_grow_with_the_book(exdate, tmp_path):
    book = LargeBook(20_000, 1000, 1)
    book.write_csv(tmp_path / "positions.csv")
    (tmp_path / "events.json").write_text(book.announcements(ratio="0.9")[0].model_dump_json())
    exdate(*adjust_arguments(tmp_path, tmp_path / "out"))

    report = (tmp_path / "out/report.html").read_text()
    assert len(report) < 75_000
    assert "900 more series are in positions.csv" in report
