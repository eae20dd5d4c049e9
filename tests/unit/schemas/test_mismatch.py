import json

import pytest
from fastavro import parse_schema

from exdate.schemas.avro_schemas import schema_text
from exdate.schemas.errors import InvalidRecord
from exdate.schemas.position import Position
from exdate.schemas.wire import Wire
from tests.support import build, firm

DEBEZIUM_DATE = {"type": "int", "connect.name": "io.debezium.time.Date"}


@pytest.mark.parametrize(
    ("name", "types", "values", "cure"),
    [
        ("Value", {}, {}, 'called "Value", so rename it Position'),
        (
            "Position",
            {"kind": "string"},
            {},
            "kind is a plain string, so make it an enum called PositionKind with the symbols",
        ),
        ("Position", {"expiry": DEBEZIUM_DATE}, {"expiry": 21169}, 'expiry is a plain int, so make it {"type": "int"'),
        ("Position", {"lot_size": "double"}, {"lot_size": 100.0}, "lot_size is a plain double, so make it {"),
    ],
)
def test_a_producers_schema_that_does_not_fit_is_refused_with_the_field_and_the_cure(name, types, values, cure):
    ours = json.loads(schema_text("positions"))
    fields = [field | {"type": types.get(field["name"], field["type"])} for field in ours["fields"]]
    theirs = parse_schema(ours | {"name": name, "fields": [*fields, {"name": "desk", "type": "string"}]})
    with pytest.raises(InvalidRecord) as refusal:
        Wire(writer_schemas=[theirs]).decode("positions", Position, firm.encode(build.position(), theirs, **values))
    assert cure in str(refusal.value)
