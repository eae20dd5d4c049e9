"""Matches our results with the exchange's old and new terms, which name no account and often no kind or expiry."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path

from ..schemas.errors import ExdateError
from ..schemas.stated_figures import StatedFigures
from .comparing import Comparison, Pair, breaks_in, just, series_label
from .reading.columns import RECONCILED_WITH_ORIGIN
from .reading.options import ReadOptions
from .reading.table import Table, Values, refuse_bad_rows

_FIGURES = {
    "positions": {"new_strike": "strike", "new_lot_size": "lot_size", "new_settlement_price": "settlement_price"},
    "payments": {"per_contract": "per_contract"},
}
"""For each of our tables, the exchange's name for a figure and our column for it."""
_MATCHED_ON = ("kind", "expiry", "version", "lot_size")
_NAMING = ("product", "kind", "expiry", "version", "lepo", "flex", "old_product", "old_version", "event_id")
_FLAGS = ("lepo", "flex")
_NUMBERS = ("strike", "old_strike", "lot_size", "old_lot_size", "settlement_price", "per_contract", "ratio")


class OurSeries:
    """The distinct series in our positions and payments, whichever accounts hold them."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        paths = [path]
        if path.is_dir():
            files = [path / f"{name}.csv" for name in _FIGURES]
            paths = [file for file in files if file.exists()]
        self._series: dict[str, dict[tuple[object, ...], Values]] = {name: {} for name in _FIGURES}
        self._with_net_positions: dict[tuple[object, ...], Values] = {}
        self._has_payments = any(file.name == "payments.csv" for file in paths)
        for file in paths:
            table = Table(file, RECONCILED_WITH_ORIGIN, options)
            name = "payments" if "per_contract" in table.columns else "positions"
            for _, row in table.each_row(dict):
                kept = _series_in(row)
                self._series[name].setdefault(tuple(kept.items()), kept)
                if name == "positions" and row.get("long") != row.get("short"):
                    self._with_net_positions[_name(kept)] = kept
            refuse_bad_rows(table.bad_rows, "nothing was compared")

    def products(self, named: Iterable[str], ratio: Decimal | None) -> dict[str, str]:
        """Finds the event that the exchange's figures are about, and gives its products as "option" or "future"."""
        rows = [row for table in self._series.values() for row in table.values()]
        codes = {code.casefold() for code in named}
        if codes:
            events = {row.get("event_id") for row in rows if _old(row)["product"].casefold() in codes}
        else:
            with_this_ratio = [row for row in rows if ratio and row.get("ratio") == ratio]
            events = {row.get("event_id") for row in with_this_ratio or rows}
        if not events or (len(events) > 1 and not codes):
            raise ExdateError(
                "no single event of ours has these products; name one with --set final_terms.product=CODE"
            )
        kinds = {"call": "option", "put": "option"}
        return {_old(row)["product"]: kinds.get(row["kind"], "future") for row in rows if row.get("event_id") in events}

    def _unpaid(self) -> Iterator[Values]:
        """No row is written for a payment of nothing, and the exchange's may be something."""
        if not self._has_payments:
            return
        paid = {_name(row) for row in self._series["payments"].values()}
        for name, row in self._with_net_positions.items():
            if name not in paid:
                yield row | {"per_contract": Decimal(0)}

    def compared(
        self, theirs: Iterable[StatedFigures], ratio: Decimal | None, products: Iterable[str]
    ) -> list[Comparison]:
        """Compares our series in these products with the exchange's figures and its ratio."""
        by_strike: dict[tuple[str, object], list[Values]] = defaultdict(list)
        their_columns: set[str] = set()
        with_strikes: set[str] = set()
        for stated in theirs:
            values = stated.values
            by_strike[values["product"], values.get("strike")].append(values)
            their_columns.update(values)
            if "new_strike" in values:
                with_strikes.add(values["product"])
        codes = set(products)
        comparisons = []
        for table, figures in _FIGURES.items():
            rows = list(self._series[table].values())
            if table == "payments":
                rows += self._unpaid()
            ours = [row for row in rows if _old(row)["product"] in codes]
            given = {name: term for name, term in figures.items() if name in their_columns}
            checks = {"ratio": ratio} if ratio and table == "positions" else {}
            pairs = (pair for row in ours for pair in _pairs(table, row, by_strike, given, with_strikes, checks))
            if ours and (given or checks):
                breaks = list(dict.fromkeys(breaks_in(table, pairs)))
                comparisons.append(Comparison(table, [*given.values(), *checks], len(ours), breaks))
        if not comparisons:
            raise ExdateError("the two sides have no figure in common to compare")
        return comparisons


def _series_in(row: Values) -> Values:
    """A row without its account and quantities."""
    kept: Values = {}
    for column, value in row.items():
        if column in _NUMBERS:
            kept[column] = Decimal(value)
        elif column in _NAMING:
            kept[column] = value
    return kept


def _old(row: Values) -> Values:
    """The series as it was before the event. A payment names that series; a position has it under `old_`."""
    old = {name: row.get(f"old_{name}", row.get(name)) for name in ("product", "strike", *_MATCHED_ON)}
    return old | {"version": int(old["version"] or 0)}


def _name(row: Values) -> tuple[object, ...]:
    old = _old(row)
    return old["product"], old["kind"], old["expiry"], old["strike"], old["version"], *_flags(row)


def _flags(row: Values) -> list[bool]:
    return [bool(row.get(flag)) for flag in _FLAGS]


def _agree_where_given(theirs: Values, old: Values) -> bool:
    in_both = [name for name in _MATCHED_ON if theirs.get(name) is not None and old[name] is not None]
    return all(theirs[name] == old[name] for name in in_both)


def _pairs(
    table: str,
    row: Values,
    theirs: dict[tuple[str, object], list[Values]],
    figures: dict[str, str],
    with_strikes: set[str],
    checks: dict[str, Decimal],
) -> Iterator[Pair]:
    old = _old(row)
    label = series_label(old | {"lepo": row.get("lepo")})
    # A row of theirs with no strike speaks for every strike.
    at_strike = [each for strike in {old["strike"], None} for each in theirs.get((old["product"], strike), ())]
    of_kind = [each for each in at_strike if each.get("kind", old["kind"]) == old["kind"]]
    candidates = [each for each in of_kind if _flags(each) == _flags(row)]
    matching = [each for each in candidates if _agree_where_given(each, old)]
    stated = [(term, each[name]) for each in matching for name, term in figures.items() if name in each]
    for term, value in (*stated, *checks.items()):
        if row.get(term) is not None:
            yield Pair("", label, term, just(row[term]), just(value))
    is_listed = row.get("lepo") or row.get("flex") or "strike" in dict(stated)
    lacks_its_strike = old["strike"] and old["product"] in with_strikes and not is_listed
    if table == "positions" and (lacks_its_strike or (candidates and not matching)):
        yield Pair("", label, "row", just("listed"), just("missing"))
