"""Confluent framing, against a real schema registry and confluent-kafka's own serializers."""

import json
import signal
from contextlib import closing
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from exdate.schemas.avro_schemas import schema_text
from tests.support import build
from tests.support.brokers import LocalCluster
from tests.support.deployment import Deployment
from tests.support.five_events import DEMO
from tests.support.servers import schema_registry

pytestmark = pytest.mark.local_broker


@pytest.fixture(scope="module")
def registry(java, tmp_path_factory):
    with schema_registry(tmp_path_factory.mktemp("registry")) as process:
        yield process


@pytest.fixture(scope="module")
def cluster(java):
    with LocalCluster() as running:
        yield running


@pytest.fixture
def kafka(cluster, registry, tmp_path):
    with closing(Deployment(cluster.servers, tmp_path, partitions=1)) as deployment:
        deployment.environment["EXDATE_SCHEMA_REGISTRY_URL"] = registry.url
        yield deployment


def serialized(kafka, registry, held, schema=None, **more):
    serializer = AvroSerializer(SchemaRegistryClient({"url": registry.url}), schema or schema_text("positions"))
    return serializer(
        held.model_dump() | more, SerializationContext(kafka.connection.topic("positions"), MessageField.VALUE)
    )


def with_a_desk(name):
    schema = json.loads(schema_text("positions"))
    schema["fields"].insert(1, {"name": name, "type": "string", "default": ""})
    return json.dumps(schema)


def test_nothing_registers_by_itself(kafka, registry):
    assert "exdate schemas register" in kafka.exdate("publish", "events", DEMO / "events.json", code=2).stderr
    assert not [
        name for name in SchemaRegistryClient({"url": registry.url}).get_subjects() if kafka.connection.prefix in name
    ]


def test_we_read_their_serializer_and_their_deserializer_reads_us(kafka, registry):
    assert kafka.exdate("schemas", "register").stdout == kafka.exdate("schemas", "register").stdout
    kafka.send_raw("positions", 0, b"A", serialized(kafka, registry, build.position()))
    kafka.send_raw(
        "positions", 0, b"B", serialized(kafka, registry, build.position(account="B"), with_a_desk("desk"), desk="D")
    )
    kafka.send_raw("positions", 0, b"C", b"\x00\x7f\x00\x00\x00abc")
    kafka.work(build.event(), build.close(), build.position(account="D"), build.order())

    def read(topic):
        deserializer = AvroDeserializer(SchemaRegistryClient({"url": registry.url}))
        context = SerializationContext(kafka.connection.topic(topic), MessageField.VALUE)
        return [deserializer(value, context) for _, _, value in kafka.raw(topic)]

    assert [(each["account"], each["amount"]) for each in read("payments")] == [
        (name, Decimal("10.8")) for name in "ABD"
    ]
    assert [len(read(topic)) for topic in ("adjustments", "adjusted-positions", "order-cancellations")] == [1, 3, 1]
    assert "has no schema" in read("exceptions")[0]["message"]
    kafka.exdate("audit")


def test_an_outage_pauses_the_service_and_makes_no_exceptions(kafka, registry):
    kafka.exdate("schemas", "register")
    member = kafka.send(build.event(), build.close()).start()
    kafka.wait_until_idle()
    value = serialized(kafka, registry, build.position(), with_a_desk("book"), book="B")
    registry.send_signal(signal.SIGSTOP)
    try:
        kafka.send_raw("positions", 0, b"A", value)
        assert "could not fetch schema" in member.wait_for("paused")["cause"]
    finally:
        registry.send_signal(signal.SIGCONT)
    kafka.wait_until_idle()

    assert (len(kafka.raw("payments")), kafka.raw("exceptions")) == (1, [])


def test_bytes_that_look_like_an_impossible_schema_id_are_an_exception_and_no_outage(kafka):
    kafka.exdate("schemas", "register")
    kafka.send_raw("prices", 0, b"key", b"\x00\xff\xff\xff\xffabc")
    kafka.work(build.event(), build.close(), build.position())
    assert (len(kafka.raw("exceptions")), len(kafka.raw("payments"))) == (1, 1)
