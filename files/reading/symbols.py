"""Series' names, such as OSI symbols, wherever a table has them."""

from collections.abc import Iterable
from functools import lru_cache
from string import digits

from .layout import Rule, built_in, matching
from .spelling import tidy

NAMED_SERIES = "series-names"


@lru_cache(maxsize=1)
def _naming_rules() -> list[Rule]:
    return [rule for rule in built_in()[NAMED_SERIES].rules if "product" in rule.gives]


def series_named(cell: str) -> dict[str, str]:
    """The cells that a series' name stands for; none if it is no such name."""
    cells: dict[str, str] = {}
    next(matching(_naming_rules(), cells, {"symbol": tidy(cell)}), None)  # The first rule that matches fills `cells`.
    return cells


def first_named(cells: Iterable[str]) -> dict[str, str] | None:
    """What the first of these cells that is a series' name stands for."""
    with_digits = (cell for cell in dict.fromkeys(cells) if len(cell) > 8 and not set(cell).isdisjoint(digits))
    return next(filter(None, map(series_named, with_digits)), None)


def root_in(symbol: str, product: str) -> str:
    """A row's product code, given that another cell may name only the share.

    An OSI symbol always has the root. Any other name may begin with a company's, so it counts only for ABC1 and ABC.
    """
    named = series_named(symbol)
    root = named.get("product", product)
    return root if "is_osi" in named or root.rstrip(digits) == product else product
