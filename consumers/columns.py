"""Walks through thousands of Avro records side by side, a field at a time, with numpy doing the loops."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.intp]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

MAX_PIECE = 1023
"""The longest string that is stepped over. A record with a longer one is unusual."""
_PADDING = bytes(8 * MAX_PIECE)
"""Room for the cursor of a damaged last record to run on."""


class Pieces(NamedTuple):
    """A stretch of each record."""

    data: bytes
    starts: Numbers
    sizes: Numbers

    def at(self, chosen: Numbers | Flags) -> "Pieces":
        return Pieces(self.data, self.starts[chosen], self.sizes[chosen])

    def only(self, wanted: Flags) -> "Pieces":
        """The others become empty."""
        return self._replace(sizes=self.sizes * wanted)

    def each(self) -> list[bytes]:
        data, starts, stops = self.data, self.starts.tolist(), (self.starts + self.sizes).tolist()
        return [data[start:stop] for start, stop in zip(starts, stops, strict=True)]

    def table(self, width: int) -> Bytes:
        """A row of `width` bytes for each piece. Past a piece's end stands whatever follows it."""
        return _table(self.data, self.starts, width)


def windows(data: bytes | bytearray, width: int) -> NDArray[Any]:
    """Item n is the `width` bytes from place n on, so that one indexing reads or writes many stretches."""
    return np.ndarray(len(data) - width + 1, f"V{width}", data, strides=1)


def _table(data: bytes, starts: Numbers, width: int) -> Bytes:
    return windows(data, width)[starts].view(np.uint8).reshape(-1, width)


class Columns:
    """A cursor in each record. A record that fails a check is marked, and its cursor means nothing from then on."""

    def __init__(self, values: Sequence[bytes | None]) -> None:
        present: Sequence[Any] = values if all(values) else [value or b"" for value in values]
        sizes = np.fromiter(map(len, present), np.intp, len(present))
        self._data = b"".join(present) + _PADDING
        self._bytes = np.frombuffer(self._data, np.uint8)
        self._ends = sizes.cumsum()
        self.at: Numbers = self._ends - sizes
        self.usual: Flags = np.ones(len(values), np.bool_)

    def require(self, condition: Flags) -> None:
        self.usual = self.usual & condition

    def require_the_end(self) -> None:
        self.require(self.at == self._ends)

    def since(self, starts: Numbers) -> Pieces:
        return Pieces(self._data, starts, self.at - starts)

    def from_to_the_end(self, starts: Numbers) -> Pieces:
        sizes = self._ends - starts
        self.require((sizes > 0) & (sizes <= 2 * MAX_PIECE))
        return Pieces(self._data, starts, sizes)

    def byte(self) -> Bytes:
        """The byte at each cursor."""
        return self._bytes.take(self.at)

    def peek(self) -> Bytes:
        """The next eight bytes, as eight columns."""
        return _table(self._data, self.at, 8).T.copy()

    def skip(self, sizes: int | NDArray[Any]) -> None:
        self.at = self.at + sizes

    def read_long(self) -> NDArray[np.int64]:
        """For a long of up to 56 bits."""
        zigzag, going = np.zeros(len(self.at), np.int64), np.ones(len(self.at), np.bool_)
        for shift in range(0, 56, 7):
            byte = self.byte() * going
            zigzag |= (byte & 0x7F).astype(np.int64) << shift
            self.skip(going)
            if not (going := byte >= 0x80).any():
                break
        return (zigzag >> 1) ^ -(zigzag & 1)

    def skip_count(self, present: Flags | bool = True) -> None:
        """Past a long from 0 to 2^34."""
        byte, going = self.byte(), present
        self.require((byte & 1 & going) == 0)
        for _ in range(5):
            self.skip(going)
            going = going & (byte >= 0x80)
            if not going.any():
                return
            byte = self.byte()
        self.require(~np.asarray(going))

    def expect(self, fixed: bytes) -> None:
        for byte, column in zip(fixed, _table(self._data, self.at, len(fixed)).T, strict=True):
            self.require(column == byte)
        self.skip(len(fixed))

    def string(self) -> Pieces:
        """A string's bytes, which may not be text."""
        twice_size: NDArray[Any] = self.byte()
        self.skip(1)
        if (is_long := twice_size >= 0x80).any():
            twice_size = (twice_size & 0x7F) | (self.byte() * is_long).astype(np.intp) << 7
            self.require(twice_size <= 2 * MAX_PIECE)
            self.skip(is_long)
            twice_size = np.minimum(twice_size, 2 * MAX_PIECE)
        self.require((twice_size & 1) == 0)
        start = self.at
        self.skip(twice_size >> 1)
        return self.since(start)

    def skip_null(self) -> Flags:
        """Past the branch of a union of null and a value. Gives the records in which the value follows."""
        branch = self.byte()
        self.require((branch | 2) == 2)
        self.skip(1)
        return branch != 0  # type: ignore[no-any-return]
