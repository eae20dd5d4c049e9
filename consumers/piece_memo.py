"""A cache that answers for thousands of pieces of records at once."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .columns import Numbers, Pieces

_MAX_WORDS, _SLOT_BITS, _MAX_BYTES = 24, 18, 24 << 20
_MIXERS = np.array([pow(0x9E3779B97F4A7C15, power + 1, 1 << 64) for power in range(_MAX_WORDS)], np.uint64)


@cache
def _masks(words: int) -> NDArray[np.uint64]:
    """Row n keeps a piece's first n bytes."""
    return (np.tri(8 * words + 1, 8 * words, -1, np.uint8) * np.uint8(0xFF)).view(np.uint64)


class PieceMemo:
    """Computes each distinct piece once, and starts again when full.

    A hash only suggests an entry. A piece is a hit if all its bytes equal that entry's, and else it asks a dict.
    """

    def __init__(self, compute: Callable[[bytes], Any], limit: int, kind: DTypeLike = object) -> None:
        self._compute, self._limit, self._kind = compute, limit, kind
        self.clear()

    def clear(self) -> None:
        self._entries: dict[bytes, int] = {}
        self._bytes = 0
        self._slots = np.zeros(1 << _SLOT_BITS, np.int32)
        self._values = np.zeros(16, self._kind)
        self._sizes = np.full(16, -1, np.intp)
        self._words = np.zeros((16, 1), np.uint64)

    def __getitem__(self, piece: bytes) -> Any:
        self._clear_if_full()
        entry = self._entry(piece)
        return self._values[entry]

    def of(self, pieces: Pieces) -> NDArray[Any]:
        entries = self._entries_of(pieces)
        return self._values.take(entries)

    def fields_of(self, pieces: Pieces) -> list[NDArray[Any]]:
        """For values that are records: a column for each field."""
        entries = self._entries_of(pieces)
        return [self._values[name][entries] for name in self._values.dtype.names or ()]

    def _clear_if_full(self) -> None:
        if len(self._entries) >= self._limit or self._bytes >= _MAX_BYTES:
            self.clear()

    def _entries_of(self, pieces: Pieces) -> NDArray[np.int32]:
        self._clear_if_full()
        words = self._words_of(pieces)
        width = words.shape[1]
        slots = ((words @ _MIXERS[:width]) >> np.uint64(64 - _SLOT_BITS)).view(np.int64)
        entries: NDArray[np.int32] = self._slots.take(slots)
        is_miss = self._sizes.take(entries) != pieces.sizes
        is_miss[np.flatnonzero(self._words.take(entries, axis=0) != words) // width] = True
        if (missed := np.flatnonzero(is_miss)).size:
            found: Numbers = np.fromiter(map(self._entry, pieces.at(missed).each()), np.intp, missed.size)
            entries[missed] = self._slots[slots[missed]] = found
            self._words[found] = words[missed]
            # A piece that is too long to be compared whole must never be a hit.
            self._sizes[found] = np.where(pieces.sizes[missed] <= 8 * width, pieces.sizes[missed], -1)
        return entries

    def _words_of(self, pieces: Pieces) -> NDArray[np.uint64]:
        """Each piece as a row of numbers, filled up with zeros to the width of the longest so far."""
        wider = min((int(pieces.sizes.max(initial=0)) + 7) // 8, _MAX_WORDS) - self._words.shape[1]
        if wider > 0:
            self._words = np.pad(self._words, ((0, 0), (0, wider)))
        width = self._words.shape[1]
        words = pieces.table(8 * width).view(np.uint64)
        words &= _masks(width).take(pieces.sizes, axis=0, mode="clip")
        return words

    def _entry(self, piece: bytes) -> int:
        entry = self._entries.get(piece)
        if entry is None:
            value, entry = self._compute(piece), len(self._entries)
            if entry == len(self._values):
                self._values = np.concatenate([self._values, np.zeros_like(self._values)])
                self._words = np.concatenate([self._words, np.zeros_like(self._words)])
                self._sizes = np.concatenate([self._sizes, np.full_like(self._sizes, -1)])
            self._values[entry], self._entries[piece] = value, entry
            self._bytes += len(piece)
        return entry
