"""How to read a user's files."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from ...engine.rulebook import Rulebook
from ...schemas.event import Event
from .layout import Layout

NEXT = "next"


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
    tickers: Mapping[str, str] = field(default_factory=dict)
    """The same by ticker, for price files."""
    called: str = ""
    """What `--set` calls the table, if not by its kind."""
    note: Callable[[str], None] = _ignore
    progress: Callable[[str, int, int], None] = _ignore
    """Called with a label, the amount done and the total."""

    def quietly(self) -> "ReadOptions":
        """For a file that has been read once already, and has had its notes."""
        return replace(self, note=_ignore, progress=_ignore)

    def knowing(self, events: Iterable[Event]) -> "ReadOptions":
        """With the products that some events call dividend futures."""
        kinds = (pair for event in events for pair in event.products.items())
        return replace(self, dividend_futures=frozenset(code for code, kind in kinds if kind == "dividend_future"))

    def for_the_next_book(self) -> "ReadOptions":
        """`--set positions.…` serves the next book too, but for the date. `--set next.…` serves it alone."""
        shared = {name: value for name, value in self.given.get("positions", {}).items() if name != "business_date"}
        return replace(self, given={**self.given, "positions": {**shared, **self.given.get(NEXT, {})}}, called=NEXT)
