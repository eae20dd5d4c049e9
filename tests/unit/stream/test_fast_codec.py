"""The hand-written heads and the series cache, against fastavro, pydantic and the engine's plain API."""

from io import BytesIO

from fastavro import schemaless_writer
from hypothesis import given, settings
from hypothesis import strategies as st

from exdate.consumers.accounts import Accounts
from exdate.consumers.decoding import Decoder
from exdate.consumers.history import History
from exdate.consumers.log import Batch, Partition
from exdate.consumers.sifter import Sifter
from exdate.engine import Order, Position, Schedule, plan
from exdate.schemas.errors import InvalidRecord
from exdate.schemas.heads import long_bytes, read_long
from exdate.schemas.topics import MODELS
from tests.support import build
from tests.support.streams import WIRE, MemoryService

names = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=64)
counts = st.integers(0, 200) | st.integers(0, 10**11)
prices = st.decimals("0.02", "99999", places=4)
positions = st.builds(
    build.position,
    account=names,
    long=counts,
    short=counts,
    revision=counts,
    kind=st.sampled_from(["call", "put", "future"]),
    settlement_price=prices,
    lot_size=st.integers(1, 10**6),
)
orders = st.builds(
    build.order,
    account=names,
    order_id=names | st.just("O-1"),
    side=st.sampled_from([None, "buy", "sell"]),
    quantity=st.none() | counts,
    price=st.none() | prices,
)


@given(st.integers(-(2**63), 2**63 - 1))
def test_longs_are_avros(number):
    buffer = BytesIO()
    schemaless_writer(buffer, "long", number)
    assert long_bytes(number) == buffer.getvalue()
    assert read_long(buffer.getvalue(), 0) == (number, buffer.tell())


@settings(max_examples=100)
@given(
    st.lists(positions, min_size=1, max_size=6, unique_by=lambda held: held.account),
    orders,
    st.sampled_from(["single", "o_class", "multiply_positions"]),
    st.sampled_from(["0.77", "0.5"]),
)
def test_published_bytes_are_fastavros_encoding_of_the_engines_results(book, order, treatment, ratio):
    event = build.event({"type": "other"}, ratio=ratio, lot_treatment=treatment, o_class={"OPT": "OX"})
    service, schedule = MemoryService().work(event, *book, order), Schedule(plan([event]))
    results = [schedule.apply(held) for held in book]
    expected = {
        "adjusted-positions": [new for result in results for new in result.positions],
        "payments": [payment for result in results for payment in result.payments],
        "order-cancellations": [schedule.cancel(order)],
    }

    for topic, records in expected.items():
        published = service.new(topic)
        assert [WIRE.encode(topic, record) for record in published] == service.log.values(topic)
        assert [
            {name: dict(new)[name] for name in dict(right)} for new, right in zip(published, records, strict=True)
        ] == [dict(right) for right in records]


damage = st.lists(st.tuples(st.integers(0, 500), st.integers(0, 2), st.binary(max_size=2)), max_size=2)
WATCHING = MemoryService().work(build.event(build.split()))


@settings(max_examples=1500)
@given(st.one_of(positions, orders), st.booleans(), damage)
def test_the_fast_path_refuses_exactly_what_fastavro_and_pydantic_refuse(record, watched, damage):
    if not watched:
        record = record.model_copy(update={"product": "BMW", "venue": "XEUR"})
    topic = "positions" if isinstance(record, Position) else "orders"
    good = value = WIRE.encode(topic, record)
    for distance, removed, inserted in damage:
        at = len(value) - distance % (len(value) + 1)
        value = value[:at] + inserted + value[at + removed :]
    try:
        decoded = WIRE.decode(topic, MODELS[topic], value)
    except InvalidRecord:
        decoded = None
    key, sifter = (
        record.account.encode(),
        Sifter(topic, Accounts(WATCHING.log.layout), History(WATCHING.log, WIRE).load()),
    )

    # The good records come first, so that the damaged one meets warm caches.
    sifted = sifter.sift(
        Partition(topic, 0), Batch(range(3), [key] * 3, [good, good, value], 3), Decoder(WIRE, topic, None)
    )
    is_valid = decoded is not None and decoded.account == record.account
    assert [refusal.offset for refusal in sifted.refusals] == ([] if is_valid else [2])
    for holder, found, terms, _ in [row for rows in sifted.rows.values() for row in rows if row[3] == 2]:
        assert dict(terms.model()).items() <= dict(decoded).items()
        if isinstance(decoded, Order):
            assert holder == (key, decoded.order_id.encode())
        else:
            assert (found.long, found.short, found.revision) == (decoded.long, decoded.short, decoded.revision)
