"""How to read a user's files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ...engine.rulebook import Rulebook
from .layout import Layout


def _ignore(*_: object) -> None:
    """Stands in where nobody is watching."""


@dataclass(frozen=True)
class ReadOptions:
    """The settings for reading a table. Each settles something that a file can leave ambiguous."""

    encoding: str | None = None
    decimal_mark: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """Our column name to the file's heading."""
    sheet: str | None = None
    given: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each kind of table, the values of columns that its files lack."""
    layouts: Sequence[Layout] = ()
    references: Sequence[Path] = ()
    rulebook: Rulebook = field(default_factory=Rulebook.standard)
    """It gives the calendars for contract months, and its venues are never taken for everyday names."""
    dividend_futures: frozenset[str] = frozenset()
    """The products that the events call so, for layouts that cannot tell them from other futures."""
    isins: Mapping[str, str] = field(default_factory=dict)
    """By CUSIP, from the reference. A CUSIP alone does not give an ISIN's country."""
    note: Callable[[str], None] = _ignore
    progress: Callable[[str, int, int], None] = _ignore
    """Called with a label, the amount done and the total."""
