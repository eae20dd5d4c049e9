"""What is kept of a position or an order that an adjustment could touch."""

from ..engine.outcome import series_id
from ..engine.schedule import order_book_id
from ..schemas.heads import read_tail
from ..schemas.position import OrderBook, Series
from ..schemas.topics import POSITIONS
from .watch import Watch


def read_terms(topic: str, tail: bytes) -> Series | OrderBook:
    return read_tail(topic, Series, tail) if topic == POSITIONS else read_tail(topic, OrderBook, tail)


class Terms:
    """A watched series or order book."""

    __slots__ = ("_model", "_topic", "identity", "tail", "watch")

    def __init__(self, topic: str, tail: bytes, model: Series | OrderBook, watch: Watch) -> None:
        self._topic, self.tail, self.watch = topic, tail, watch
        self._model: Series | OrderBook | None = model
        self.identity = series_id(model.key) if isinstance(model, Series) else order_book_id(model)

    def model(self) -> Series | OrderBook:
        """The model is large, so it is kept only until its first use."""
        model, self._model = self._model, None
        return model or read_terms(self._topic, self.tail)


class Counts:
    __slots__ = ("largest", "long", "revision", "short")

    def __init__(self, long: int, short: int, revision: int) -> None:
        self.long, self.short, self.revision, self.largest = long, short, revision, max(long, short)


ONE_CONTRACT = Counts(1, 0, 0)
Holder = bytes | tuple[bytes, bytes]
"""A position's account, or an order's account and id."""
Row = tuple[Holder, Counts, Terms, int]
"""The last is the offset."""
