"""Market identifier codes, from the names that people and brokers use."""

import tomllib
from collections.abc import Container
from functools import cache
from importlib.resources import files

from .spelling import code, squeezed


@cache
def _codes(group: str) -> dict[str, str]:
    table = tomllib.loads((files(__package__) / "markets.toml").read_text("utf-8"))[group]
    return {squeezed(name): mic for mic, names in table.items() for name in names}


def venue(cell: str, defined: Container[str] = ()) -> str:
    """Reads a derivatives venue's code. A share market's name gives its own, so that the row shows as a near miss."""
    if (written := code(cell)) in defined:
        return written
    return _codes("venues").get(squeezed(cell)) or market(cell)


def market(cell: str) -> str:
    """Reads a share market's code, from its name or as it is written."""
    return _codes("markets").get(squeezed(cell)) or code(cell)
