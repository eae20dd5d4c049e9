import json
import subprocess

from exdate.schemas.topics import MODELS
from tests.support import build
from tests.support.java import ROOT, dependencies
from tests.support.streams import MemoryService

FOLDER = ROOT / "tests/support/avro_java"


def test_apache_avro_for_java_reads_every_topics_default_framing(java):
    inputs = build.event(), build.close(), build.position(), build.position(product="WEEKLY"), build.order()
    log = MemoryService().work(*inputs).log
    lines = "".join(f"{ROOT}/schemas/avro/{topic}.avsc\t{log.values(topic)[0].hex()}\n" for topic in MODELS)
    command = ["java", "-Dfile.encoding=UTF-8", "-cp", f"{dependencies(FOLDER / 'pom.xml')}/*", FOLDER / "Decode.java"]
    printed = subprocess.run(command, input=lines.encode(), capture_output=True, check=True).stdout

    records = dict(zip(MODELS, map(json.loads, printed.splitlines()), strict=True))
    assert int.from_bytes(records["payments"]["amount"].encode("latin-1")) == 108 * 10**9
    assert records["adjustments"]["adjustment"]["status"] == "final"
    assert records["exceptions"]["code"] == "unlisted_product"
