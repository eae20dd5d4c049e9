"""A column that is added to many times."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class GrowingColumn:
    """Keeps spare room at its end, so that adding to it seldom copies it. Its type widens to take what is put in."""

    def __init__(self, kind: DTypeLike) -> None:
        self._room: NDArray[Any] = np.zeros(0, kind)
        self._size = 0

    def __len__(self) -> int:
        return self._size

    @property
    def values(self) -> NDArray[Any]:
        return self._room[: self._size]

    def extend(self, values: NDArray[Any]) -> None:
        size = self._size + len(values)
        if size > len(self._room):
            larger = np.empty(size * 9 // 8, self._room.dtype)
            larger[: self._size] = self.values
            self._room = larger
        self.put(slice(self._size, size), values)
        self._size = size

    def put(self, places: slice | NDArray[Any], values: NDArray[Any]) -> None:
        # numpy would cut a longer text short without a word.
        self._room = self._room.astype(np.promote_types(self._room.dtype, values.dtype), copy=False)
        self._room[places] = values
