"""A cache for hot loops."""

from collections.abc import Callable
from typing import TypeVar
from weakref import WeakMethod

K = TypeVar("K")
V = TypeVar("V")


class Memo(dict[K, V]):
    """A dict that computes what it lacks, and starts again when full. A hit costs one plain lookup."""

    def __init__(self, compute: Callable[[K], V], limit: int) -> None:
        super().__init__()
        self._compute = compute
        self._limit = limit

    def __missing__(self, key: K) -> V:
        value = self._compute(key)
        if len(self) >= self._limit:
            self.clear()
        self[key] = value
        return value


def own_memo(method: Callable[[K], V], limit: int) -> Memo[K, V]:
    """A memo of a method, for the method's own object to keep. The two form no cycle, so they are freed at once."""
    weak_method = WeakMethod(method)

    def compute(key: K) -> V:
        alive = weak_method()
        assert alive is not None
        return alive(key)

    return Memo(compute, limit)
