"""The one comparer: sets our figures beside theirs, once a matcher has said which series belong together."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple, dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from ..engine.exact import rounded
from ..schemas.fields import SCALE, plain
from .writing import table

Figure = Mapping[Any, tuple[int, ...]]
"""The values that one side has for a field, each with the contracts that have it, where those are counted."""


def just(value: object) -> Figure:
    """A figure with one value."""
    return {value: ()}


class Pair(NamedTuple):
    """One field of one series, on both sides."""

    account: str
    series: str
    field: str
    ours: Figure
    theirs: Figure


@dataclass(frozen=True)
class Break:
    """One figure on which the two sides disagree."""

    table: str
    account: str
    series: str
    field: str
    ours: object
    theirs: object
    difference: Decimal | None = None
    """Ours less theirs."""


@dataclass(frozen=True)
class Comparison:
    """What was compared in one table, and the breaks that were found."""

    table: str
    fields: list[str]
    series: int
    breaks: list[Break]


def breaks_in(table_name: str, pairs: Iterable[Pair], tolerance: Decimal = Decimal(0)) -> list[Break]:
    """The pairs that differ, in order. The `tolerance` is for amounts of cash."""
    found = filter(None, (_break_in(table_name, pair, tolerance) for pair in pairs))
    return sorted(found, key=lambda each: (each.series, each.account, each.field))


def breaks_table(comparisons: list[Comparison]) -> Iterator[str]:
    """Yields the lines of breaks.csv."""
    rows = (astuple(found) for comparison in comparisons for found in comparison.breaks)
    return table(("table", "account", "series", "field", "ours", "theirs", "difference"), rows)


def series_label(values: Mapping[str, Any]) -> str:
    """A series in words, from whichever of its naming columns a table has."""
    words = [values.get("venue"), values["product"], values["kind"], values["expiry"]]
    if values["strike"]:
        words.append(plain(values["strike"]))
    if "version" in values:
        words.append(f"v{values['version']}")
    words += [flag for flag in ("flex", "lepo") if values.get(flag)]
    return " ".join(str(word) for word in words if word)


def _break_in(table_name: str, pair: Pair, tolerance: Decimal) -> Break | None:
    account, series, field, ours, theirs = pair
    place = table_name, account, series, field
    if ours.keys() == theirs.keys():
        is_shared_out_otherwise = len(ours) > 1 and ours != theirs
        return Break(*place, _shared_out(ours), _shared_out(theirs)) if is_shared_out_otherwise else None
    if len(ours) == len(theirs) == 1 and all(isinstance(value, Decimal) for value in ours):
        (our_value,) = ours
        (their_value,) = theirs
        difference = rounded(Fraction(our_value) - Fraction(their_value), SCALE)
        if field == "amount" and abs(difference) <= tolerance:
            return None
        return Break(*place, our_value, their_value, difference)
    return Break(*place, _listed(ours), _listed(theirs))


def _listed(values: Iterable[Any]) -> str:
    return " and ".join(plain(value) if isinstance(value, Decimal) else str(value) for value in sorted(values))


def _shared_out(figure: Figure) -> str:
    return " and ".join(f"{'/'.join(map(str, figure[value]))} at {_listed([value])}" for value in sorted(figure))
