"""Finds the pieces of many positions or orders without decoding them, and passes the fields that are plainly valid.

Nothing here refuses a record. One that is not plainly valid is left to fastavro and pydantic.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..schemas.fields import SCALE
from .columns import Columns, Flags, Pieces

_DECIMAL_BYTES = 9
"""A decimal of this size is below 10^12."""
_ID_BYTES = 64


class Split(NamedTuple):
    """`account` and `listing` are not checked here, since few are distinct. Nor is `terms`, but see `plain_terms`."""

    usual: Flags
    account: Pieces
    own: Pieces
    """A position's long, short and revision; an order's id."""
    listing: Pieces
    """The business date, venue and product; for a position, the underlying and the currency too."""
    terms: Pieces
    """The series or the order book, which starts with the listing."""
    plain_terms: Flags
    """The terms are valid if the listing is."""


def split_positions(values: Sequence[bytes | None], header: bytes) -> Split:
    columns = Columns(values)
    account, counts, listing = _up_to_the_contract(columns, header)
    terms, usual = columns.from_to_the_end(listing.starts), columns.usual
    _contract(columns)
    columns.require_the_end()
    return Split(usual, account, counts, listing, terms, columns.usual)


def listings_of_positions(values: Sequence[bytes | None], header: bytes) -> Pieces:
    """Empty for a record that is unusual up to there."""
    columns = Columns(values)
    *_, listing = _up_to_the_contract(columns, header)
    return listing.only(columns.usual)


def split_orders(values: Sequence[bytes | None], header: bytes) -> Split:
    columns = Columns(values)
    account, order_id = _account(columns, header), _plain_id(columns)
    _optional_up_to(columns, 1)  # The side.
    columns.skip_count(columns.skip_null())  # The quantity.
    _decimal(columns, columns.skip_null())  # The price.
    book = _listing(columns, strings=2)
    columns.require_the_end()
    return Split(columns.usual, account, order_id, book, book, columns.usual)


def _up_to_the_contract(columns: Columns, header: bytes) -> tuple[Pieces, Pieces, Pieces]:
    account, start = _account(columns, header), columns.at
    for _ in ("long", "short", "revision"):
        columns.skip_count()
    return account, columns.since(start), _listing(columns, strings=4)


def _account(columns: Columns, header: bytes) -> Pieces:
    columns.expect(header)
    return columns.string()


def _listing(columns: Columns, strings: int) -> Pieces:
    start = columns.at
    columns.skip(3)  # Every date since 1993 takes three bytes. Any other makes a listing that does not decode.
    for _ in range(strings):
        columns.string()
    return columns.since(start)


def _contract(columns: Columns) -> None:
    """The fields of `Series` from `kind` on."""
    kind, expiry_low, expiry_middle, expiry_high, version, flex, lepo, has_strike = columns.peek()
    is_option = kind <= 2
    columns.require(((kind | 6) == 6) & ((version & 0x81) == 0) & (flex <= 1) & (lepo <= is_option))
    # A positive date of three bytes whose last is at most 9 lies before 2195.
    columns.require(((expiry_low & 0x81) == 0x80) & (expiry_middle >= 0x80) & (expiry_high <= 9))
    columns.require(has_strike == is_option * np.uint8(2))
    columns.skip(8)
    _decimal(columns, is_option, least=1)  # The strike.
    _decimal(columns, np.True_, least=1)  # The lot size.
    _decimal(columns, columns.skip_null(), least=0)  # The settlement price.
    for _ in ("strike_decimals", "price_decimals"):
        _optional_up_to(columns, SCALE)


def _decimal(columns: Columns, present: Flags | np.bool_, least: int | None = None) -> None:
    """`least` is 0 for a decimal that must not be negative, and 1 for one that must be above zero."""
    twice_size, first, second, *_ = columns.peek()
    valid = ((twice_size & 1) == 0) & (twice_size >= 2) & (twice_size <= 2 * _DECIMAL_BYTES)
    if least is not None:
        valid &= first < 0x80
    if least:
        valid &= (first > 0) | ((second > 0) & (twice_size > 2))
    columns.require(valid | ~present)
    columns.skip(((twice_size >> 1) + 1) * present)


def _optional_up_to(columns: Columns, most: int) -> None:
    present = columns.skip_null()
    if present.any():
        twice = columns.byte()
        columns.require((((twice & 1) == 0) & (twice <= 2 * most)) | ~present)
        columns.skip(present)


def _plain_id(columns: Columns) -> Pieces:
    """An order id of printable ASCII with no space."""
    ids = columns.string()
    columns.require((ids.sizes > 0) & (ids.sizes <= _ID_BYTES))
    table = ids.table(min(int(ids.sizes.max()), _ID_BYTES) + 1)
    is_plain = (table >= ord("!")) & (table <= ord("~"))
    is_plain[:, -1] = False
    columns.require(is_plain.argmin(axis=1) >= ids.sizes)
    return ids
