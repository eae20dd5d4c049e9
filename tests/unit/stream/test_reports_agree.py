"""The report from `export` says of each event what the one from `adjust` says."""

from functools import cache

import pytest

from exdate.cli.loading import load
from exdate.consumers.readers.export import export
from exdate.files.reading.options import ReadOptions
from exdate.files.report import report_page
from exdate.schemas.topics import Partition
from tests.support import build
from tests.support.five_events import DEMO, INPUTS, REFERENCE, adjust_arguments
from tests.support.streams import WIRE, MemoryService, expected_results

AT_OCC = {"venue": "OPRA", "currency": "USD"}
CASH_MERGER = {"type": "cash_merger", "amount": "54.2", "currency": "USD"}
BOOKS = {
    "an O class is paid once": (
        [build.event(build.dividend("7"), lot_treatment="o_class", o_class={"OPT": "OX"}), build.position()],
        "0.83 EUR",
    ),
    "contracts are multiplied": ([build.event(build.split(1, 5), venue="OPRA"), build.position(**AT_OCC)], "100 × 5"),
    "an expiry is brought forward": (
        [build.event(CASH_MERGER, venue="OPRA", new_expiry="2024-06-21"), build.position(**AT_OCC)],
        "2027-12-17 → 2024-06-21",
    ),
}


@cache
def plain_cases():
    found = (each.parent for each in REFERENCE.glob("*/**/expected") if not (each.parent / "args").exists())
    return [
        DEMO,
        *sorted(each for each in found if "exchange-figures" not in each.parts and each.parent.name != "brokers"),
    ]


def about_events(page):
    return page[page.index('<section id="events">') :]


def page_of(results):
    return "".join(report_page(results, results.by_event(), [], []))


@pytest.mark.parametrize("name", BOOKS)
def test_on_what_the_records_alone_do_not_say(name):
    inputs, shown = BOOKS[name]
    service = MemoryService(2).work(*inputs, build.close())
    series = about_events(page_of(export(service.log, WIRE))).partition('class="series ')[2].partition("</table>")[0]
    assert series.count(shown) == 1
    assert page_of(export(service.log, WIRE)) == page_of(expected_results(service.sent))


@pytest.mark.parametrize("case", plain_cases(), ids=lambda case: case.name)
def test_on_every_case(exdate, tmp_path, case):
    service = MemoryService(3)
    for path in (case / name for name in INPUTS if (case / name).exists()):
        loaded = load(path.stem, path, ReadOptions(), WIRE)
        service.log.send(loaded.topic, loaded.records)
    exdate(*adjust_arguments(case, tmp_path))
    assert about_events(page_of(export(service.work().log, WIRE))) == about_events(
        (tmp_path / "report.html").read_text()
    )


def test_a_series_whose_input_has_aged_out_is_still_counted():
    service = MemoryService().work(build.event(), build.close(), build.position())
    service.log.age_out(Partition("positions", 0))
    page = page_of(export(service.log, WIRE))
    assert "1 more positions, whose inputs could not be read back" in page and "10.80 EUR" in page
