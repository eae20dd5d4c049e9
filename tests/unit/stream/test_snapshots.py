from datetime import timedelta

import pytest

from exdate.consumers.log.progress import Progress
from exdate.consumers.readers.export import export
from exdate.engine import ExdateError
from exdate.producers.feed import manifest_record
from exdate.schemas.decisions import ExpectedSources
from exdate.schemas.manifest import Manifest
from tests.support.build import CUM_DAY, close, event, position
from tests.support.streams import WIRE, MemoryService


@pytest.fixture
def service():
    return MemoryService(partitions=2).work(event(), close())


def standing(service):
    return sorted((row.account, row.long) for _, rows in export(service.work().log, WIRE).positions for row in rows)


@pytest.mark.parametrize("is_handled", [True, False])
def test_a_snapshot_that_states_no_revisions_replaces_the_last_at_any_revision(service, is_handled):
    service.send_snapshot("house", position(revision=7), position(account="GONE", revision=9), position(strike=31))
    service.send_snapshot("clients", position(account="OTHER"))
    if is_handled:
        service.work()
    service.send_snapshot("house", position(long=3), states_revisions=False)
    assert standing(service) == [("A", 3), ("OTHER", 10)]
    assert (service.event().waits, service.audit().differences) == ((), [])


def test_an_empty_snapshot_applies_an_event_and_removes_what_stood(service):
    service.send_snapshot("house", position()).work().send_snapshot("house", empty=[(CUM_DAY, "XEUE")])
    assert (standing(service), service.event().state) == ([], "applied")


def test_an_event_waits_for_each_source_that_the_operator_names(service):
    service.decide(ExpectedSources(venue="XAMS", from_date=CUM_DAY, sources=["house", "clients"]))
    service.send_snapshot("house", position()).work()
    assert service.event().waits_for == ["the snapshot clients of 2024-06-11 at XEUE"]
    assert service.send_snapshot("clients", empty=[(CUM_DAY, "XEUE")]).work().event().waits == ()


def test_a_firms_own_manifest_keeps_the_event_due_until_its_positions_match(service):
    totals = [{"product": "OPT", "positions": 2, "long": 20, "short": 0}]
    manifest = Manifest(source="own", business_date=CUM_DAY, venue="XEUE", accounts=["A", "B"], products=totals)
    service.log.send("snapshots", [manifest_record(manifest, WIRE)])
    assert "positions in OPT come to 1, and its manifest says 2" in service.work(position()).event().waits_for[0]
    assert service.work(position(account="B")).event().waits == ()


def test_an_account_belongs_to_one_source(service):
    service.send_snapshot("house", position())
    with pytest.raises(ExdateError, match="belongs to one source"):
        service.send_snapshot("clients", position(strike=31))


def test_an_invalid_manifest_is_an_exception(service):
    service.log.send("snapshots", [(b"own", b"junk")])
    assert service.work().status().open_exceptions == {("held", "invalid_record"): 1}


def test_a_flood_of_manifests_is_taken_in_pieces_with_few_reads_between_two_polls(service, monkeypatch):
    days = [CUM_DAY + timedelta(number // 2) for number in range(400)]
    manifests = (Manifest(source="own", business_date=day, venue="XEUE", accounts=["A"], products=[]) for day in days)
    service.log.send("snapshots", [manifest_record(each, WIRE) for each in manifests])
    read, reads = service.log.read, [0]
    monkeypatch.setattr(service.log, "read", lambda *given: (reads.append(reads.pop() + 1), read(*given))[1])
    for _ in service.member.round():
        reads.append(0)
    assert Progress.read(service.log).has_handled_the_books and max(reads) <= 60
