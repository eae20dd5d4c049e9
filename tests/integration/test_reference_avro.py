import json
import subprocess

from exdate.producers.feed import manifest_record
from exdate.schemas.avro_schemas import header_of
from exdate.schemas.decisions import ExpectedSources
from exdate.schemas.manifest import Manifest
from exdate.schemas.topics import MODELS, schema_names
from tests.support import build
from tests.support.java import ROOT, dependencies
from tests.support.streams import WIRE, MemoryService

FOLDER = ROOT / "tests/support/avro_java"


def test_apache_avro_for_java_reads_every_topics_default_framing(java):
    inputs = build.event(), build.close(), build.position(), build.position(product="WEEKLY"), build.order()
    service = MemoryService().work(*inputs)
    manifest = Manifest(source="house", business_date=build.CUM_DAY, venue="XEUE", accounts=[], products=[])
    service.log.send("snapshots", [manifest_record(manifest, WIRE)])
    service.decide(ExpectedSources(venue="XEUE", from_date=build.CUM_DAY, sources=["house"]))
    service.work(build.event(revision=2, published=[{"product": "OPT", "new_lot_size": 104}])).require_approval()
    log = (
        service.work(
            build.position(long=20),
            build.event(build.dividend(None), event_id="TBA", isin=build.isin(5), products={"X": "option"}),
        )
        .approve()
        .work()
        .log
    )
    values = {
        name: value
        for topic in MODELS
        for name in schema_names(topic)
        for value in reversed(log.values(topic))
        if value.startswith(header_of(name))
    }
    assert {name.rpartition("/")[2] for name in values} == set(MODELS)
    lines = "".join(f"{ROOT}/schemas/avro/{name}.avsc\t{value.hex()}\n" for name, value in values.items())
    command = ["java", "-Dfile.encoding=UTF-8", "-cp", f"{dependencies(FOLDER / 'pom.xml')}/*", FOLDER / "Decode.java"]
    printed = subprocess.run(command, input=lines.encode(), capture_output=True, check=True).stdout

    records = dict(zip(values, map(json.loads, printed.splitlines()), strict=True))
    assert int.from_bytes(records["payments"]["amount"].encode("latin-1")) == 108 * 10**9
    assert records["format-2/adjustments"]["adjustment"]["status"] == "final"
    assert records["exceptions"]["code"] == "unlisted_product"
