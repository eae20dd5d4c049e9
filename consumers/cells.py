"""Writes the heads of thousands of Avro records side by side, a field at a time, with numpy doing the loops."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .columns import Bytes, Columns, Numbers, Pieces, windows


class Cells(NamedTuple):
    """One field of each record: the first `sizes` bytes of each row. A single row stands for all of them."""

    table: Bytes
    sizes: Numbers

    def take(self, chosen: Numbers) -> "Cells":
        return Cells(self.table.take(chosen, axis=0), self.sizes.take(chosen))

    def last(self, count: int) -> "Cells":
        """The last bytes of each cell. None may be shorter."""
        return _from(self.table, self.sizes - count, np.full_like(self.sizes, count))


def raw(*values: bytes) -> Cells:
    columns = Columns(values)
    pieces = columns.from_to_the_end(columns.at)
    return Cells(pieces.table(int(pieces.sizes.max(initial=1))), pieces.sizes)


def longs(numbers: NDArray[Any]) -> Cells:
    """Avro longs, for numbers of less than 63 bits."""
    numbers = numbers.astype(np.int64, copy=False)
    rest = (numbers << 1) ^ (numbers >> 63)
    table = np.empty((len(rest), (int(rest.max(initial=1)).bit_length() + 6) // 7 or 1), np.uint8)
    sizes = np.ones(len(rest), np.intp)
    for column in table.T:
        is_followed = rest > 0x7F
        column[:] = rest.astype(np.uint8) | is_followed * np.uint8(0x80)
        sizes += is_followed
        rest >>= 7
    return Cells(table, sizes)


def digits(numbers: Numbers) -> Cells:
    """Numbers from zero up, as text."""
    width = len(str(numbers.max(initial=0)))
    table, sizes = np.empty((len(numbers), width), np.uint8), np.ones(len(numbers), np.intp)
    for column in table.T[::-1]:
        higher = numbers // 10
        column[:] = numbers - 10 * higher + ord("0")
        sizes += higher > 0
        numbers = higher
    return _from(table, width - sizes, sizes)


def twos_complement(numbers: NDArray[Any]) -> Cells:
    """The bytes of Avro decimals. Numbers beyond 63 bits come as an array of Python integers."""
    magnitudes = abs(numbers)
    width = int(magnitudes.max(initial=0)).bit_length() // 8 + 1
    table, sizes = np.empty((len(numbers), width), np.uint8), np.ones(len(numbers), np.intp)
    for place, column in enumerate(table.T[::-1]):
        column[:] = (numbers >> 8 * place) & 0xFF
        if place:
            sizes += magnitudes >= 1 << (8 * place - 1)
    return _from(table, width - sizes, sizes)


def _from(table: Bytes, starts: Numbers, sizes: Numbers) -> Cells:
    """Cells that stand further right in their rows."""
    count, width = table.shape
    rows = Pieces(table.tobytes() + bytes(width), np.arange(count) * width + starts, sizes)
    return Cells(rows.table(int(sizes.max(initial=1))), sizes)


def sized(*pieces: Cells) -> tuple[Cells, ...]:
    """Avro bytes or a string, made of these pieces."""
    return longs(sum((piece.sizes for piece in pieces[1:]), pieces[0].sizes)), *pieces


def joined(fields: Sequence[Cells], tails: list[bytes]) -> list[bytes]:
    """Each record's fields and its tail. A field is written whole, and the next one overwrites its excess."""
    room = sum(field.table.shape[1] for field in fields)
    sheet, starts = bytearray(room * (len(tails) + 1)), np.arange(len(tails)) * room
    at = starts
    for table, sizes in fields:
        windows(sheet, table.shape[1])[at] = table.view(f"V{table.shape[1]}")[:, 0]
        at = at + sizes
    heads = bytes(sheet)
    return [heads[start:stop] + tail for start, stop, tail in zip(starts.tolist(), at.tolist(), tails, strict=True)]
