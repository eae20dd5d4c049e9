"""Reads either side of a reconciliation into rows that can be compared."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from ..engine.exact import rounded
from ..schemas.errors import ExdateError
from ..schemas.fields import SCALE, package_parts, package_text, venue_of
from .table import BadCells, Table

NAMING = ("account", "venue", "product", "kind", "expiry", "strike", "version", "flex", "lepo")
_IDENTITY = ("business_date", *NAMING)
_NUMBERS = ("strike", "old_strike", "lot_size", "old_lot_size", "settlement_price", "per_contract", "amount", "ratio")
_BLANK_MEANS: dict[str, object] = {"version": 0, "flex": False, "lepo": False}

Key = tuple[tuple[str, Any], ...]
Values = dict[str, Any]


def key_of(values: Values, naming: Sequence[str]) -> Key:
    return tuple((name, values.get(name, _BLANK_MEANS.get(name))) for name in naming)


def standing_rows(source: Table, payments: bool) -> Iterator[Values]:
    """Leaves out the rows that a higher revision restates."""
    latest: dict[Key, int] = defaultdict(int)
    for values in _rows(source, payments) if "revision" in source.places else ():
        if revision := values.get("revision"):
            key = key_of(values, _IDENTITY)
            latest[key] = max(revision, latest[key])
    for values in _rows(source, payments):
        if not latest or values.get("revision", 0) == latest.get(key_of(values, _IDENTITY), 0):
            yield values


def lists_each_side(source: Table, payments: bool) -> bool:
    """Whether its quantities are gross: some account has both a long row and a short row in one series."""
    sides: dict[Key, str] = {}
    rows = standing_rows(source, payments) if {"account", "side"} <= source.places.keys() else ()
    identity = (*_IDENTITY, "old_strike")
    return any(sides.setdefault(key_of(row, identity), row["side"]) != row["side"] for row in rows if "side" in row)


def _rows(source: Table, payments: bool) -> Iterator[Values]:
    for line, cells in source.rows():
        try:
            yield _normalised(source.row_values(line, cells), payments)
        except BadCells as bad:
            source.reject(line, cells, bad)
    if source.bad_rows:
        raise ExdateError("\n".join(bad.message for bad in source.bad_rows))


def _normalised(values: Values, payments: bool) -> Values:
    if missing := [(name, "is required") for name in ("product", "kind", "expiry") if name not in values]:
        raise BadCells(missing)
    values.update({name: rounded(Fraction(values[name]), SCALE) for name in _NUMBERS if name in values})
    values["strike"] = values.get("old_strike" if payments and "old_strike" in values else "strike") or None
    if "venue" in values:
        values["venue"] = venue_of(values["venue"])
    if "long" in values or "short" in values:
        values["quantity"] = values.get("long", 0) - values.get("short", 0)
    else:
        for name in {"quantity", "net_contracts"} & values.keys() if values.get("side") == "sell" else ():
            values[name] = -abs(values[name])
        values["quantity"] = quantity = values.get("quantity") or values.get("net_contracts") or 0
        values["long" if quantity > 0 else "short"] = abs(quantity)
    values.setdefault("net_contracts", values["quantity"])
    if "underlying" in values:
        try:
            values["underlying"] = package_text(dict(sorted(package_parts(values["underlying"]))))
        except ValueError as error:
            raise BadCells([("underlying", str(error))]) from None
    return values
