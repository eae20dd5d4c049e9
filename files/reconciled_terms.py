"""Compares our results with the exchange's old and new terms, which name no account and often no kind or expiry."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path

from ..schemas.errors import ExdateError
from ..schemas.fields import plain
from ..schemas.results import StatedFigures
from .reading.columns import RECONCILED_WITH_ORIGIN
from .reading.options import ReadOptions
from .reading.table import Table, Values, refuse_bad_rows
from .reconcile import Break, Comparison, less

_FIGURES = {
    "positions": {"new_strike": "strike", "new_lot_size": "lot_size", "new_settlement_price": "settlement_price"},
    "payments": {"per_contract": "per_contract"},
}
_MATCHED_ON = ("kind", "expiry", "version", "lot_size")
_FLAGS = ("lepo", "flex")
_NUMBERS = ("strike", "old_strike", "lot_size", "old_lot_size", "settlement_price", "per_contract", "ratio")


class OurSeries:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        paths = [file for name in _FIGURES if (file := path / f"{name}.csv").exists()] if path.is_dir() else [path]
        self._series: dict[str, dict[tuple[object, ...], Values]] = {name: {} for name in _FIGURES}
        self._with_net_positions: dict[tuple[object, ...], Values] = {}
        self._has_payments = any(file.name == "payments.csv" for file in paths)
        for file in paths:
            table = Table(file, RECONCILED_WITH_ORIGIN, options)
            name = "payments" if "per_contract" in table.columns else "positions"
            for _, row in table.each_row(dict):
                kept = {n: Decimal(v) if n in _NUMBERS else v for n, v in row.items() if n in (*_NUMBERS, *_NAMING)}
                self._series[name].setdefault(tuple(kept.items()), kept)
                if name == "positions" and row.get("long") != row.get("short"):
                    self._with_net_positions[_name(kept)] = kept
            refuse_bad_rows(table.bad_rows, "nothing was compared")

    def products(self, named: Iterable[str], ratio: Decimal | None) -> dict[str, str]:
        """Those of the event that the exchange's figures are about."""
        rows, codes = [row for some in self._series.values() for row in some.values()], set(named)
        events = {row.get("event_id") for row in rows if _old(row)["product"] in codes}
        if not codes:
            events = {row.get("event_id") for row in rows if ratio and row.get("ratio") == ratio}
            events = events or {row.get("event_id") for row in rows}
        if not events or (len(events) > 1 and not codes):
            raise ExdateError(
                "no single event of ours has these products; name one with --set final_terms.product=CODE"
            )
        kinds = {"call": "option", "put": "option"}
        return {_old(row)["product"]: kinds.get(row["kind"], "future") for row in rows if row.get("event_id") in events}

    def _unpaid(self) -> Iterator[Values]:
        """No row is written for a payment of nothing, and the exchange's may be something."""
        paid = {_name(row) for row in self._series["payments"].values()}
        for name, row in self._with_net_positions.items() if self._has_payments else ():
            if name not in paid:
                yield row | {"per_contract": Decimal(0)}

    def compared(
        self, theirs: Iterable[StatedFigures], ratio: Decimal | None, products: Iterable[str]
    ) -> list[Comparison]:
        by_strike: dict[tuple[str, object], list[Values]] = defaultdict(list)
        for row in theirs:
            by_strike[row.values["product"], row.values.get("strike")].append(row.values)
        with_strikes = {product for (product, _), rows in by_strike.items() if any("new_strike" in r for r in rows)}
        comparisons, codes = [], set(products)
        for table, figures in _FIGURES.items():
            rows = (*self._series[table].values(), *(self._unpaid() if table == "payments" else ()))
            ours = [row for row in rows if _old(row)["product"] in codes]
            given = {
                name: term
                for name, term in figures.items()
                if any(name in r for rows in by_strike.values() for r in rows)
            }
            checks = {"ratio": ratio} if ratio and table == "positions" else {}
            breaks = {each for row in ours for each in _breaks(table, row, by_strike, given, with_strikes, checks)}
            if ours and (given or checks):
                in_order = sorted(breaks, key=lambda each: (each.series, each.field))
                comparisons.append(Comparison(table, [*given.values(), *checks], len(ours), in_order))
        if not comparisons:
            raise ExdateError("the two sides have no figure in common to compare")
        return comparisons


_NAMING = ("product", "kind", "expiry", "version", "lepo", "flex", "old_product", "old_version", "event_id")


def _old(row: Values) -> Values:
    """A payment names its old series. A position has it under `old_`."""
    old = {name: row.get(f"old_{name}", row.get(name)) for name in ("product", "strike", *_MATCHED_ON)}
    return old | {"version": int(old["version"] or 0)}


def _name(row: Values) -> tuple[object, ...]:
    old = _old(row)
    return *(old[name] for name in ("product", "kind", "expiry", "strike", "version")), *(
        bool(row.get(f)) for f in _FLAGS
    )


def _breaks(
    table: str,
    row: Values,
    theirs: dict[tuple[str, object], list[Values]],
    figures: dict[str, str],
    with_strikes: set[str],
    checks: dict[str, Decimal],
) -> Iterator[Break]:
    old = _old(row)
    words = (old["product"], old["kind"], old["expiry"], old["strike"] and plain(old["strike"]), f"v{old['version']}")
    label = " ".join(map(str, filter(None, (*words, "lepo" * bool(row.get("lepo"))))))
    beside = [
        each
        for strike in {old["strike"], None}
        for each in theirs.get((old["product"], strike), ())
        if all(bool(each.get(flag)) == bool(row.get(flag)) for flag in _FLAGS)
        and each.get("kind", old["kind"]) == old["kind"]
    ]
    matching = [each for each in beside if all(None in (each.get(n), old[n]) or each[n] == old[n] for n in _MATCHED_ON)]
    stated = [(term, each[name]) for each in matching for name, term in figures.items() if name in each]
    for term, value in (*stated, *checks.items()):
        if (ours := row.get(term)) is not None and ours != value:
            yield Break(table, "", label, term, ours, value, less(ours, value))
    is_listed = row.get("lepo") or row.get("flex") or "strike" in dict(stated)
    lacks_its_strike = old["strike"] and old["product"] in with_strikes and not is_listed
    if table == "positions" and (lacks_its_strike or (beside and not matching)):
        yield Break(table, "", label, "row", "listed", "missing")
