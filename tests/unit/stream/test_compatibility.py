"""tests/data/format-1 is what release 1.0 stored: its schemas, and a log stopped in the middle of a correction.

Never regenerate it. A later format gets a folder beside it.
"""

import json
from io import BytesIO

import avro.io
import avro.schema
import pytest
from avro.compatibility import ReaderWriterCompatibilityChecker, SchemaCompatibilityType
from fastavro import schemaless_reader

from exdate import engine
from exdate.consumers.log.interface import Committed
from exdate.consumers.readers.export import export
from exdate.schemas.avro_schemas import header_of, schema_text
from exdate.schemas.topics import Partition, schema_names
from tests.support import build
from tests.support.java import ROOT
from tests.support.streams import WIRE, MemoryService, tables

FROZEN = ROOT / "tests/data/format-1"
STORED = json.loads((FROZEN / "log.json").read_text())


@pytest.fixture
def service():
    service = MemoryService()
    for topic, records in STORED["records"].items():
        stored = [(offset, key and key.encode(), bytes.fromhex(value)) for offset, key, value in records]
        service.log.restore(Partition(topic, 0), stored)
    service.log.offsets = {Partition(topic, 0): Committed(*found) for topic, found in STORED["offsets"].items()}
    return service


def test_a_stored_log_resumes_and_gives_the_stored_results(service):
    assert '"rescan"' in STORED["offsets"]["positions"][1]
    assert tables(export(service.work().log, WIRE)) == STORED["tables"]
    assert service.audit().differences == []


def test_what_was_paid_then_is_reversed_exactly_now(service):
    standing = export(service.work().log, WIRE).adjustments
    service.work(*(build.event(event_id=a.event_id, venue=a.venue, revision=99, withdrawn=True) for a in standing))

    results = export(service.log, WIRE)
    assert (results.payments, results.positions, results.cancellations) == ([], [], [])
    assert service.audit().differences == []


@pytest.mark.parametrize("topic", STORED["records"])
def test_apache_avro_reads_todays_records_with_the_frozen_schemas(service, topic):
    """All that the released format could say is still written in it."""
    name = schema_names(topic)[0]
    today, frozen = schema_text(name), (FROZEN / f"{topic}.avsc").read_text()
    assert today == frozen
    writer = avro.schema.parse(today)
    values = [value for value in service.work().log.values(topic) if value.startswith(header_of(name))]

    assert values
    for value in values:
        theirs = avro.io.DatumReader(writer, avro.schema.parse(frozen)).read(avro.io.BinaryDecoder(BytesIO(value[10:])))
        assert theirs == schemaless_reader(BytesIO(value[10:]), json.loads(today), json.loads(frozen))


def test_the_public_api_keeps_its_names():
    assert set(STORED["api"]) <= set(engine.__all__)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/data/format-[23]/*.avsc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_each_schema_of_a_later_release_is_still_known_and_todays_reads_it(path):
    frozen = path.read_text()
    assert frozen in [schema_text(name) for name in schema_names(path.stem)]
    today = avro.schema.parse(schema_text(path.stem))
    verdict = ReaderWriterCompatibilityChecker().get_compatibility(today, avro.schema.parse(frozen))
    assert verdict.compatibility is SchemaCompatibilityType.compatible, verdict.messages
