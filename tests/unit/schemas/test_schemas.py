import json
import re
from decimal import Decimal

import pytest
from fastavro import parse_schema
from pydantic import ValidationError

from exdate.engine import Event, ExdateError, Position, plan
from exdate.schemas.adjustment import AdjustmentRecord
from exdate.schemas.avro_schemas import schema_text, single_object_header, write_avro
from exdate.schemas.errors import InvalidRecord, describe
from exdate.schemas.topics import MODELS
from exdate.schemas.wire import Wire
from tests.support import build
from tests.support.avro_layout import avro_schema
from tests.support.streams import WIRE


@pytest.mark.parametrize("topic", MODELS)
def test_each_avsc_file_agrees_with_its_model_and_documents_every_field(topic):
    """After changing a model: python -m tests.support.avro_layout."""
    assert json.loads(schema_text(topic)) == avro_schema(topic)
    assert '"doc": null' not in schema_text(topic)


@pytest.mark.parametrize(
    "action",
    [
        build.split(),
        build.split(2, 1),
        {"type": "bonus_issue", "new": 1, "held": 2},
        {"type": "rights_issue", "new": 1, "held": 2, "subscription_price": 3, "currency": "EUR"},
        build.dividend(),
        {"type": "capital_return", "amount": 1, "currency": "EUR"},
        {"type": "spin_off", "isin": None, "new": 1, "held": 2},
        {"type": "takeover", "bidder_isin": build.OTHER_SHARE, "new": 1},
        {
            "type": "cash_settlement",
            "fair_values": [{"product": "FUT", "kind": "future", "expiry": "2027-12-17", "value": 1}],
        },
        {"type": "isin_change"},
        {"type": "other"},
    ],
    ids=lambda action: action["type"],
)
@pytest.mark.filterwarnings("error")
def test_every_action_survives_the_wire_before_and_after_it_is_applied(action):
    event = build.event(action, supersedes=["a", "b"])
    build.adjusted(event, build.position(kind="future"))
    record = AdjustmentRecord(step=1, last_in_step=True, adjustment=plan([event], [build.close()])[0])

    assert WIRE.decode("events", Event, WIRE.encode("events", event)) == event
    assert WIRE.decode("adjustments", AdjustmentRecord, WIRE.encode("adjustments", record)) == record


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"underlying": "DE0007664038"}, "wrong ISIN check digit"),
        ({"underlying": f"{build.SHARE}:1+{build.SHARE}:2"}, "names one share twice"),
        ({"strike": 1.5}, "is a float"),
        ({"strike": "NaN"}, "is not a number"),
        ({"strike": Decimal("1e12")}, "more than 12 digits"),
        ({"strike": Decimal("1e-999999")}, "more than 10 decimals"),
        ({"strike": None}, "a call needs a strike"),
        ({"kind": "future", "strike": 1}, "has no strike"),
        ({"lot_size": 0}, "must be above zero"),
        ({"long": -1}, "long:"),
        ({"long": True}, "not a whole number"),
        ({"account": "A\nB"}, r'"A\nB"'),
        ({"expiry": "2024-02-30"}, "not a day in the calendar"),
        ({"expiry": 20240101}, "not a date"),
        ({"colour": "red"}, "colour: is not a known field"),
    ],
    ids=str,
)
def test_a_bad_position_is_refused_with_its_cause(fields, message):
    with pytest.raises(ValidationError) as refusal:
        build.position(**fields)
    assert message in describe(refusal.value)


def written_with(change, **more):
    schema = json.loads(schema_text("positions"))
    change(schema["fields"])
    schema = parse_schema(schema)
    return schema, single_object_header(schema) + write_avro(schema, build.position().model_dump() | more)


@pytest.mark.parametrize(
    "change", [lambda fields: fields.pop(), lambda fields: fields.insert(0, {"name": "desk", "type": "string"})]
)
def test_older_and_newer_writer_schemas_are_resolved_once_they_are_known(change):
    schema, value = written_with(change, desk="D1")
    assert Wire(writer_schemas=[schema]).decode("positions", Position, value) == build.position()
    with pytest.raises(InvalidRecord, match="--writer-schemas"):
        WIRE.decode("positions", Position, value)


def test_a_writer_schema_that_a_fingerprint_cannot_tell_from_ours_is_refused():
    with pytest.raises(ExdateError, match="decimal scale"):
        Wire(writer_schemas=[parse_schema(json.loads(schema_text("positions").replace('"scale": 10', '"scale": 4')))])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (WIRE.encode("positions", build.position())[:-9], "do not follow the schema"),
        (WIRE.encode("positions", build.position()) + b"x", "1 bytes follow"),
        (WIRE.encode("orders", build.order()), "a record of orders, and so was sent to the wrong topic"),
        (b"\x00\x00\x00\x00\x07abc", "--schema-registry-url"),
        (b"x" * 1_000_001, "the limit is 1,000,000"),
    ],
    ids=range(5),
)
def test_damaged_bytes_are_refused_with_their_cause(value, message):
    with pytest.raises(InvalidRecord, match=re.escape(message)):
        WIRE.decode("positions", Position, value)
