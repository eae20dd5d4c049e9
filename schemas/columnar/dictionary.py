"""Gives each distinct run of bytes a code, so that the work on it is done once."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .growing import GrowingColumn
from .walker import PADDING, Numbers, Spans

Words = NDArray[np.uint64]
"""A row of 8-byte words for each record."""

_FREE = -1
_SLOTS_PER_ENTRY = 4
_FEWEST_SLOTS = 256


@cache
def _masks(words: int) -> Words:
    """Row n keeps the first n bytes."""
    return (np.tri(8 * words + 1, 8 * words, -1, np.uint8) * np.uint8(0xFF)).view(np.uint64)


@cache
def _mixers(words: int) -> Words:
    return np.array([pow(0x9E3779B97F4A7C15, power + 1, 1 << 64) for power in range(words)], np.uint64)


class Dictionary:
    """A hash table from the bytes of some fields to a value, looked up for thousands of records at once.

    A hash only says where to start looking: a record has an entry's value if all its bytes equal the entry's. The spans
    must be whole Avro values, so that none is the start of another. It starts again when it has `limit` entries.
    """

    def __init__(self, limit: int, kind: DTypeLike = object) -> None:
        self._limit = limit
        self._kind = kind
        self._widths: list[int] = []
        self.clear()

    def __len__(self) -> int:
        return len(self._values)

    def clear(self) -> None:
        self._values = GrowingColumn(self._kind)
        self._words: Words = np.zeros((1, sum(self._widths)), np.uint64)
        self._slots = np.full(_FEWEST_SLOTS, _FREE, np.int32)
        self._long_ones: dict[bytes, int] = {}

    def look_up(self, spans: Sequence[Spans], compute: Callable[[Numbers], Iterable[Any]]) -> NDArray[Any]:
        """The value for each row. `compute` is given the rows whose bytes are new."""
        if len(self) >= self._limit:
            self.clear()
        words = self._words_of(spans, self._widen(spans))
        codes = self._find(words)
        missed = np.flatnonzero(codes == _FREE)
        if missed.size:
            codes[missed] = self._add(words[missed], missed, compute)
        return self._values.values.take(codes)

    def _widen(self, spans: Sequence[Spans]) -> list[Numbers]:
        """Makes room in each entry for the longest bytes so far. Gives the spans' sizes."""
        sizes = [each.stops - each.starts for each in spans]
        needed = [(min(int(size.max(initial=1)), PADDING) + 7) // 8 for size in sizes]
        if not self._widths:
            self._widths = needed
            self.clear()
        for number, width in enumerate(needed):
            extra = width - self._widths[number]
            if extra > 0:
                self._words = np.insert(self._words, [sum(self._widths[: number + 1])] * extra, 0, axis=1)
                self._widths[number] = width
                self._fill_slots()
        return sizes

    def _words_of(self, spans: Sequence[Spans], sizes: list[Numbers]) -> Words:
        """Each row's spans side by side, each filled up with zeros to its width."""
        tables = []
        for each, size, width in zip(spans, sizes, self._widths, strict=True):
            table = each.table(8 * width).view(np.uint64) & _masks(width).take(size, axis=0, mode="clip")
            if 8 * width == PADDING:
                self._number_long_ones(each, size, table)
            tables.append(table)
        return tables[0] if len(tables) == 1 else np.concatenate(tables, axis=1)

    def _number_long_ones(self, spans: Spans, sizes: Numbers, table: Words) -> None:
        """Bytes that do not fit a row are replaced by a mark, with which no Avro value starts, and a serial number."""
        rows = np.flatnonzero(sizes > PADDING)
        for row, data in zip(rows.tolist(), spans.take(rows).each(), strict=True):
            table[row] = 2**64 - 1
            table[row, -1] = self._long_ones.setdefault(data, len(self._long_ones))

    def _first_slots(self, words: Words) -> Numbers:
        # A product carries a word's low bits upwards only, so its high bits are first folded into them.
        hashes = (words ^ (words >> np.uint64(29))) @ _mixers(words.shape[1])
        slots: Numbers = (hashes >> np.uint64(65 - len(self._slots).bit_length())).view(np.int64)
        return slots

    def _find(self, words: Words) -> NDArray[np.int32]:
        """Each row's code, or `_FREE`. A row whose slot has another entry tries the next, until it finds a free one."""
        slots = self._first_slots(words)
        codes = self._slots.take(slots)
        searching = self._mistaken(codes, words)
        while searching.size:
            slots[searching] = (slots[searching] + 1) % len(self._slots)
            codes[searching] = self._slots[slots[searching]]
            searching = searching[self._mistaken(codes[searching], words[searching])]
        return codes

    def _mistaken(self, codes: NDArray[np.int32], words: Words) -> Numbers:
        """The rows whose code is that of other bytes."""
        differs = np.zeros(len(codes), np.bool_)
        differs[np.flatnonzero(self._words.take(codes, axis=0) != words) // words.shape[1]] = True
        return np.flatnonzero(differs & (codes != _FREE))

    def _add(self, words: Words, rows: Numbers, compute: Callable[[Numbers], Iterable[Any]]) -> list[int]:
        """Makes an entry for each distinct one of these rows, and gives each row's code."""
        start = len(self)
        new_codes: dict[bytes, int] = {}
        as_bytes = words.view(f"V{8 * words.shape[1]}")[:, 0].tolist()
        codes = [new_codes.setdefault(data, start + len(new_codes)) for data in as_bytes]
        _, firsts = np.unique(codes, return_index=True)
        self._values.extend(np.fromiter(compute(rows[firsts]), self._kind, len(firsts)))
        if len(self) > len(self._words):
            self._words = np.resize(self._words, (len(self) * 5 // 4, words.shape[1]))
        self._words[start : len(self)] = words[firsts]
        if len(self) * _SLOTS_PER_ENTRY > len(self._slots):
            self._fill_slots()
        else:
            self._place(np.arange(start, len(self)))
        return codes

    def _fill_slots(self) -> None:
        self._slots = np.full(max(_FEWEST_SLOTS, 1 << (len(self) * _SLOTS_PER_ENTRY).bit_length()), _FREE, np.int32)
        self._place(np.arange(len(self)))

    def _place(self, codes: Numbers) -> None:
        """Gives each entry the first free slot from its own. Of several that want one slot, one gets it."""
        slots = self._first_slots(self._words[codes])
        while codes.size:
            is_free = self._slots[slots] == _FREE
            self._slots[slots[is_free]] = codes[is_free]
            is_left = self._slots[slots] != codes
            codes = codes[is_left]
            slots = (slots[is_left] + 1) % len(self._slots)
