"""Reads either side of a reconciliation into rows that can be compared."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from ..engine.exact import rounded
from ..schemas.deliverable import Deliverable
from ..schemas.errors import Fault
from ..schemas.fields import SCALE, venue_of
from .reading.columns import RECONCILED
from .reading.options import ReadOptions
from .reading.series import SeriesReader, contracts_in
from .reading.table import BadCells, Table, Values, refuse_bad_rows

NAMING = ("account", "venue", "product", "kind", "expiry", "strike", "version", "flex", "lepo")
_IDENTITY = ("business_date", *NAMING)
_NUMBERS = ("strike", "old_strike", "lot_size", "old_lot_size", "settlement_price", "per_contract", "amount", "ratio")
_BLANK_MEANS: dict[str, object] = {"version": 0, "flex": False, "lepo": False}

Key = tuple[tuple[str, Any], ...]


def key_of(values: Values, naming: Sequence[str]) -> Key:
    """Identifies a row by its values in the `naming` columns."""
    return tuple((name, values.get(name, _BLANK_MEANS.get(name))) for name in naming)


class Side:
    """One table of a reconciliation, ours or theirs."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        table = Table(path, RECONCILED, options)
        self._table = table
        self._series = SeriesReader(table)
        self.name = table.name
        self.passed_over = table.passed_over
        self.from_reference = self._series.reference.columns - table.columns - {"venue", "flex", "lepo"}
        """These are compared only for the series that the reference has them for."""
        # A rule gives these only where it can tell, which is no claim about the other rows.
        only_from_rules = {"flex", "version"} - table.stated
        self.columns = (table.columns - only_from_rules) | self.from_reference | {"strike"}
        self.index_products: set[str] = set()

    def standing_rows(self, payments: bool) -> Iterator[Values]:
        """Yields the rows that count: not restated ones, index contracts, or lots of a position listed whole."""
        latest: dict[Key, int] = defaultdict(int)
        wholes: set[Key] = set()
        if self.columns & {"revision", "is_lot"}:
            for values in self._rows(payments):
                key = key_of(values, _IDENTITY)
                if revision := values.get("revision"):
                    latest[key] = max(revision, latest[key])
                if "is_lot" in self.columns and not values.get("is_lot"):
                    wholes.add(key)
        for values in self._rows(payments):
            if values.get("is_lot") and key_of(values, _IDENTITY) in wholes:
                self.passed_over["lots of a position"] += 1
            elif values.get("is_index"):
                self.passed_over["index contracts"] += 1
                self.index_products.add(values["product"])
            elif not latest or values.get("revision", 0) == latest.get(key_of(values, _IDENTITY), 0):
                yield values

    def lists_each_side(self, payments: bool) -> bool:
        """Whether its quantities are gross: some account has both a long row and a short row in one series."""
        if not {"account", "side"} <= self.columns:
            return False
        first_sides: dict[Key, str] = {}
        identity = (*_IDENTITY, "old_strike")
        for row in self.standing_rows(payments):
            if "side" in row:
                first_side = first_sides.setdefault(key_of(row, identity), row["side"])
                if row["side"] != first_side:
                    return True
        return False

    def _rows(self, payments: bool) -> Iterator[Values]:
        for _, values in self._table.each_row(lambda row: _normalised(self._series.completed(row), payments)):
            yield values
        refuse_bad_rows(self._table.bad_rows, "nothing was compared")


def _normalised(values: Values, payments: bool) -> Values:
    if missing := [Fault(name, "is required") for name in ("product", "kind", "expiry") if name not in values]:
        raise BadCells(*missing)
    values.update({name: rounded(Fraction(values[name]), SCALE) for name in _NUMBERS if name in values})
    strike_column = "old_strike" if payments and "old_strike" in values else "strike"
    values["strike"] = values.get(strike_column) or None
    if "venue" in values:
        values["venue"] = venue_of(values["venue"])
    if values.get("quantity_unit") == "shares" and values.get("quantity") and values.get("lot_size"):
        values["quantity"] = contracts_in(values["quantity"], values["lot_size"])
    if "long" in values or "short" in values:
        values["quantity"] = values.get("long", 0) - values.get("short", 0)
    else:
        if values.get("side") == "sell":
            for name in {"quantity", "net_contracts"} & values.keys():
                values[name] = -abs(values[name])
        quantity = values.get("quantity") or values.get("net_contracts") or 0
        values["quantity"] = quantity
        values["long" if quantity > 0 else "short"] = abs(quantity)
    values.setdefault("net_contracts", values["quantity"])
    if "underlying" in values:
        try:
            weights = Deliverable.parse(values["underlying"]).weights
            in_one_order = Deliverable(dict(sorted(weights.items())))
            values["underlying"] = str(in_one_order)
        except ValueError as error:
            raise BadCells(Fault("underlying", str(error))) from None
    return values
