"""Records that are ready to be written."""

from collections import defaultdict
from collections.abc import Iterable


class Outbox:
    """Each topic's keys and values. All of them go to one partition number."""

    def __init__(self) -> None:
        self.keys: dict[str, list[bytes | None]] = defaultdict(list)
        self.values: dict[str, list[bytes]] = defaultdict(list)

    def add(self, topic: str, key: bytes | None, value: bytes) -> None:
        """Adds one record."""
        self.extend(topic, [key], [value])

    def extend(self, topic: str, keys: Iterable[bytes | None], values: Iterable[bytes]) -> None:
        """Adds many records, as their keys and their values in the same order."""
        self.keys[topic] += keys
        self.values[topic] += values
