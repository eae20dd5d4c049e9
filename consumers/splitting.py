"""Finds the parts of a position's or an order's bytes without decoding them.

Each function raises `IndexError` or `ValueError` for anything unusual, which sends the record down the general path.
"""

import re
from typing import NamedTuple

from ..schemas.fields import MAX_COUNT
from ..schemas.heads import LONG, long_bytes, read_long, read_sized

COUNTS_WINDOW = slice(8)
"""Long, short and revision nearly always fit in these bytes, and the ones after them seldom vary."""
_DATE = re.compile(LONG)
_UP_TO_STRIKE = re.compile(b"[\x00-\x06]" + LONG + LONG + b"..(?:\x00|\x02(.))", re.DOTALL)
_PLAIN_ID = re.compile(rb"[!-~]{1,64}")
# A side, a quantity below 2^27 and a price of at most 9 bytes, which is below 10^12, are always valid.
_ORDER_DETAILS = re.compile(
    rb"(?:\x00|\x02[\x00\x02])(?:\x00|\x02(?=[%s])[\x80-\xff]{0,3}[\x00-\x7f])(?:\x00|\x02(?:%s))"
    % (
        re.escape(bytes(range(0, 256, 2))),
        b"|".join(re.escape(bytes([2 * size])) + b".{%d}" % size for size in range(1, 10)),
    ),
    re.DOTALL,
)


class Counts(NamedTuple):
    long: int
    short: int
    revision: int
    largest: int
    encoded: bytes
    """Long and short, in Avro."""
    after: slice
    """Where the series stands in the bytes that start with these counts."""


def counts_of(long: int, short: int, revision: int, size: int = 0) -> Counts:
    return Counts(long, short, revision, max(long, short), long_bytes(long) + long_bytes(short), slice(size, None))


ONE_CONTRACT = counts_of(1, 0, 0)


def counts_in(window: bytes) -> Counts:
    long, at = read_long(window, 0)
    short, at = read_long(window, at)
    revision, at = read_long(window, at)
    if min(long, short, revision) < 0 or max(long, short, revision) > MAX_COUNT:
        raise ValueError
    return counts_of(long, short, revision, at)


def series_pieces(tail: bytes) -> tuple[bytes, bytes, bytes]:
    """The listing (date to currency), the contract (kind to strike) and the rest.

    No rule of `Series` spans two pieces, so a series made of three pieces of valid series is itself valid.
    """
    found = _DATE.match(tail)
    at = found.end() if found else len(tail)
    for _ in range(4):
        size = tail[at]
        if size & 0x81:
            raise ValueError
        at += 1 + size // 2
    if (found := _UP_TO_STRIKE.match(tail, at)) is None:
        raise ValueError
    end = found.end() + (found[1][0] // 2 if found[1] else 0)
    if found[1] and found[1][0] & 0x81:
        raise ValueError
    return tail[:at], tail[at:end], tail[end:]


def order_pieces(rest: bytes) -> tuple[bytes, bytes]:
    """From the bytes after an order's account: its id, and its order book."""
    order_id, at = read_sized(rest, 0)
    details = _ORDER_DETAILS.match(rest, at)
    if details is None or not _PLAIN_ID.fullmatch(order_id):
        raise ValueError
    return order_id, rest[details.end() :]
