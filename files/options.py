"""How to read a user's files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal


def _ignore(*_: object) -> None:
    """Stands in where nobody is watching."""


@dataclass(frozen=True)
class ReadOptions:
    """Each setting settles something that a file can leave ambiguous."""

    encoding: str | None = None
    decimal_mark: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """Our column name to the file's heading."""
    sheet: str | None = None
    note: Callable[[str], None] = _ignore
    progress: Callable[[str, int, int], None] = _ignore
    """Called with a label, the amount done and the total."""
