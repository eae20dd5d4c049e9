"""Reading and writing a column of Avro values at once, against fastavro doing one at a time."""

from decimal import Decimal
from io import BytesIO

import numpy as np
from fastavro import schemaless_writer
from hypothesis import given
from hypothesis import strategies as st

from exdate.consumers.cells import digits, joined, longs, raw, sized, twos_complement
from exdate.consumers.columns import MAX_PIECE, Columns
from exdate.consumers.piece_memo import PieceMemo

WHOLE_DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 38, "scale": 0}


def avro(schema, value):
    buffer = BytesIO()
    schemaless_writer(buffer, schema, value)
    return buffer.getvalue()


def whole_numbers(bits):
    """Half of them lie beside a power of two, where an encoding gains a byte."""
    beside = st.builds(
        lambda sign, power, step: sign * 2**power + step,
        st.sampled_from([1, -1]),
        st.integers(0, bits - 1),
        st.integers(-1, 1),
    )
    return st.lists(beside | st.integers(1 - 2**bits, 2**bits - 1), min_size=1, max_size=8)


def written(*fields):
    return joined(fields, [b""] * max(len(field.sizes) for field in fields))


def pieces_of(values):
    columns = Columns([avro("bytes", value) + b"whatever follows" for value in values])
    return columns.string()


@given(whole_numbers(62))
def test_longs_are_written_as_fastavro_writes_them(numbers):
    assert written(longs(np.array(numbers))) == [avro("long", number) for number in numbers]


@given(whole_numbers(55))
def test_longs_are_read_as_fastavro_wrote_them(numbers):
    columns = Columns([avro("long", number) for number in numbers])
    assert columns.read_long().tolist() == numbers
    columns.require_the_end()
    assert columns.usual.all()


@given(whole_numbers(63) | whole_numbers(120))
def test_amounts_are_written_as_fastavro_writes_decimals(numbers):
    column = np.array(numbers, np.int64 if max(map(abs, numbers)) < 2**63 else object)
    assert written(*sized(twos_complement(column))) == [avro(WHOLE_DECIMAL, Decimal(number)) for number in numbers]


@given(st.lists(st.integers(0, 2**62) | st.sampled_from([9, 10, 99, 100, 10**18]), min_size=1, max_size=8))
def test_offsets_are_written_as_text(numbers):
    assert written(digits(np.array(numbers))) == [b"%d" % number for number in numbers]


@given(st.lists(st.tuples(st.binary(min_size=1, max_size=300), st.binary(max_size=4)), min_size=1, max_size=8))
def test_a_string_is_made_of_each_records_own_piece_and_a_shared_one(rows):
    names, tails = zip(*rows, strict=True)
    records = joined(sized(raw(*names), raw(b"/shared")), list(tails))
    assert records == [avro("bytes", name + b"/shared") + tail for name, tail in rows]


def test_strings_are_read_up_to_the_longest_that_is_usual():
    values = [b"x" * size for size in (0, 1, 63, 64, 127, 128, MAX_PIECE, MAX_PIECE + 1, 20_000)]
    columns = Columns([avro("bytes", value) for value in values])

    assert columns.string().each()[:-2] == values[:-2]
    assert columns.usual.tolist() == [True] * 7 + [False] * 2


# They differ only in trailing zeros, or beyond the bytes that are compared in columns.
alike = st.builds(
    lambda size, end: b"a" * size + end,
    st.sampled_from([0, 7, 8, 191, 192, 300]),
    st.sampled_from([b"", b"\0", b"\0\0", b"a", b"b"]),
)


@given(st.lists(st.lists(alike | st.binary(max_size=20), max_size=12), max_size=6), st.sampled_from([3, 1000]))
def test_the_cache_answers_each_piece_with_its_own_value(batches, limit):
    memo = PieceMemo(bytes.hex, limit)
    for values in batches:
        assert memo.of(pieces_of(values)).tolist() == [value.hex() for value in values]
        assert [memo[value] for value in values[:1]] == [value.hex() for value in values[:1]]


def test_pieces_with_one_hash_are_told_apart_and_each_is_computed_once():
    computed, values = [], [b"%d" % number for number in range(20_000)]  # Hundreds of these share a slot.
    memo = PieceMemo(lambda piece: computed.append(piece) or int(piece), len(values) + 1, np.intp)

    for _ in range(3):
        assert memo.of(pieces_of(values)).tolist() == list(range(len(values)))
    assert computed == values


def test_a_cache_of_long_pieces_is_full_sooner():
    computed, values = [], [b"%1000d" % number for number in range(30_000)]
    memo = PieceMemo(computed.append, 1_000_000)
    for batch in (values, values[:1]):
        memo.of(pieces_of(batch))
    assert len(computed) == len(values) + 1


def test_a_full_cache_starts_again():
    computed = []
    memo = PieceMemo(computed.append, 2)
    for values in ([b"a"], [b"a", b"b"], [b"a"]):
        memo.of(pieces_of(values))
    assert computed == [b"a", b"b", b"a"]
