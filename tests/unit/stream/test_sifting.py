"""Whole batches through the fast path, against fastavro and pydantic on each record alone."""

from collections import defaultdict
from datetime import timedelta
from random import Random

import pytest

from exdate.consumers.accounts import Accounts
from exdate.consumers.decoding import Decoder
from exdate.consumers.history import History
from exdate.consumers.log import Batch, Partition
from exdate.consumers.sifter import Sifter
from exdate.engine import Order, Position
from exdate.schemas.errors import InvalidRecord
from exdate.schemas.topics import MODELS
from tests.support import build
from tests.support.streams import WIRE, MemoryService

WATCHING = MemoryService().work(build.event(build.split()))
PASSED_OVER = {"venue": "XEUR", "product": "BMW"}
PACKAGE = "+".join(f"{build.isin(number)}:0.5" for number in range(1, 9))
USUAL = {
    "option": build.position(strike="0.0000000001", lot_size="0.0000000128", settlement_price=0),
    "future": build.position(kind="future", settlement_price=None, price_decimals=10, long=2**33),
    "lepo": build.position(kind="put", lepo=True, flex=True, version=63, strike_decimals=0, lot_size=10**11),
    "long names": build.position(account="é" * 64, underlying=PACKAGE),
    "bare order": build.order(),
    "full order": build.order(order_id="x" * 64, side="sell", quantity=300, price="-1.5"),
}
EDGES = [bytes([byte]) for byte in (0, 1, 2, 3, 4, 6, 8, 9, 10, 11, 18, 20, 22, 32, 0x7E, 0x7F, 0x80, 0x81, 0xFF)]


class CountingDecoder(Decoder):
    decoded = 0

    def decode(self, *arguments):
        self.decoded += 1
        return super().decode(*arguments)


def topic_of(record):
    return "positions" if isinstance(record, Position) else "orders"


def new_sifter(topic):
    return Sifter(topic, Accounts(WATCHING.log.layout), History(WATCHING.log, WIRE).load())


def read_again(topic, keys, values, day):
    """As after a restart. Gives the rows' offsets."""
    sifter, batch = new_sifter(topic), Batch(range(len(keys)), keys, values, len(keys))
    while True:
        watch = sifter.watch(day)
        generation = watch.generation
        rows = sifter.rows_on(watch, Partition(topic, 0), batch, Decoder(WIRE, topic, None))
        if generation == watch.generation:
            return [row[3] for row in rows]


def sift(topic, keys, values):
    sifter = new_sifter(topic)
    decoder, batch = CountingDecoder(WIRE, topic, None), Batch(range(len(keys)), keys, values, len(keys))
    return sifter.sift(Partition(topic, 0), batch, decoder), decoder.decoded


def assert_sifted_as_one_by_one(topic, keys, values):
    valid, firsts = {}, {}
    for offset, (key, value) in enumerate(zip(keys, values, strict=True)):
        try:
            record = WIRE.decode(topic, MODELS[topic], value)
        except InvalidRecord:
            continue
        if record.account.encode() == key:
            valid[offset] = record
            firsts.setdefault(record.business_date, offset)

    sifted, _ = sift(topic, keys, values)

    assert [refusal.offset for refusal in sifted.refusals] == sorted(set(range(len(keys))) - set(valid))
    assert sifted.firsts == firsts
    for watch, rows in sifted.rows.items():
        that_day = {offset: record for offset, record in valid.items() if record.business_date == watch.day}
        watched = [offset for offset, record in that_day.items() if (record.venue, record.product) in watch.products]
        assert [row[3] for row in rows] == watched
        if rows or watch.day == build.CUM_DAY:
            assert read_again(topic, keys, values, watch.day) == watched
        for holder, counts, terms, offset in rows:
            record = valid[offset]
            assert dict(terms.model()).items() <= dict(record).items()
            if isinstance(record, Order):
                assert holder == (keys[offset], record.order_id.encode())
            else:
                assert (holder, counts.long, counts.short) == (keys[offset], record.long, record.short)
                assert counts.revision == record.revision
    return sifted


@pytest.mark.parametrize("listing", [{}, PASSED_OVER], ids=["watched", "passed over"])
@pytest.mark.parametrize("name", USUAL)
def test_usual_records_are_not_decoded_one_by_one(name, listing):
    """It fails if a field is added to the schema and not to the fast path."""
    record = USUAL[name].model_copy(update=listing)
    topic = topic_of(record)

    sifted, decoded = sift(topic, [record.account.encode()] * 3, [WIRE.encode(topic, record)] * 3)

    assert (decoded, sifted.refusals) == (0, [])
    assert [len(rows) for rows in sifted.rows.values()] == [0 if listing else 3]


@pytest.mark.parametrize("listing", [{}, PASSED_OVER], ids=["watched", "passed over"])
@pytest.mark.parametrize("name", [name for name in USUAL if name != "long names"])
def test_damage_to_any_byte_gets_the_verdict_of_fastavro_and_pydantic(name, listing):
    record = USUAL[name].model_copy(update=listing)
    topic = topic_of(record)
    good = WIRE.encode(topic, record)
    values = [good[:size] for size in range(len(good) + 1)]
    for at in range(len(good) + 1):
        values += [good[:at] + byte + good[at + cut :] for byte in [b"", *EDGES] for cut in (0, 1)]

    sifted = assert_sifted_as_one_by_one(topic, [record.account.encode()] * len(values), values)
    assert 0 < len(sifted.refusals) < len(values)
    assert not [refusal.cause for refusal in sifted.refusals if " at 0x" in refusal.cause]


@pytest.mark.parametrize("seed", range(5))
def test_a_batch_may_mix_days_products_unusual_records_and_rubbish(seed):
    random, batches = Random(seed), defaultdict(list)
    for _ in range(600):
        record = random.choice(list(USUAL.values()))
        changes = random.choice([{}, {}, PASSED_OVER, {"account": f"A{random.randrange(9)}"}, {"product": "NEW"}])
        unusual = {"version": 64, "long": 10**12} if isinstance(record, Position) else {"order_id": "with space"}
        day = {"business_date": build.CUM_DAY + timedelta(random.choice([0, 0, 0, 1, 2, -15_000]))}
        record = record.model_copy(update=changes | day | random.choice([{}, {}, unusual]))
        key, value = record.account.encode(), WIRE.encode(topic_of(record), record)
        pair = random.choice(
            [*[(key, value)] * 8, (None, value), (b"", value), (key, None), (key, b""), (key, value * 99)]
        )
        batches[topic_of(record)].append(pair)

    for topic, pairs in batches.items():
        sifted = assert_sifted_as_one_by_one(topic, *map(list, zip(*pairs, strict=True)))
        assert len(sifted.firsts) == 4
        assert any(sifted.rows.values())


def test_a_product_that_becomes_watched_late_in_a_transaction_is_read_again():
    """The first record is passed over, and stands: its revision is higher than that of the one on the event's share."""
    service = MemoryService(batch_size=3).work(build.event(build.split()))
    elsewhere = [build.position(product="NEW", underlying=build.OTHER_SHARE, account=name, revision=2) for name in "AB"]
    fillers = [build.position(account=f"F{number}", **PASSED_OVER) for number in range(7)]

    service.work(*elsewhere, *fillers, *(build.position(product="NEW", account=name, revision=1) for name in "AC"))

    service.assert_right()
    assert service.new("adjusted-positions") == []
    assert [held.account for held in service.new("exceptions") if held.account] == ["C"]
