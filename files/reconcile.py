"""Matches our positions and payments with another party's table, by all the columns that name a series in both."""

from collections import defaultdict
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from ..engine.exact import rounded
from ..schemas.errors import ExdateError, tallied
from ..schemas.fields import SCALE, plain
from .comparing import Comparison, Figure, Pair, breaks_in, just, series_label
from .reading.options import ReadOptions
from .reconciled_rows import NAMING, Key, Side, key_of

_COUNTS = ("long", "short", "quantity", "net_contracts")
_SUMMED = (*_COUNTS, "amount")
_TERMS = ("business_date", "lot_size", "underlying", "currency", "settlement_price", "ratio", "old_lot_size")
_SHARED = (*_TERMS, "per_contract", "value_date")
"""The fields that a series' rows should all have alike."""
_ONE_CENT = Decimal("0.01")

Figures = dict[str, Any]
"""A total for each summed field. For each shared one, the values seen and the contracts that have each."""


class _Unmatched(NamedTuple):
    """An option series that only one side has."""

    strike: Decimal
    key: Key


def reconcile(ours: Path, theirs: Path, options: ReadOptions, tolerance: Decimal = Decimal(0)) -> list[Comparison]:
    """Compares two sides, each one table or a folder with positions.csv and payments.csv. `options` are for theirs."""
    our_options = ReadOptions(rulebook=options.rulebook, progress=options.progress)
    comparisons = []
    for their_table in _tables(theirs, options):
        for our_table in _tables(ours, our_options):
            if _are_comparable(our_table, their_table):
                comparisons.append(_compare(our_table, their_table, tolerance))
        _note_what_is_left_out(their_table, comparisons, options)
    if not comparisons:
        raise ExdateError(f"{ours} and {theirs} hold different things: one has positions and the other payments")
    return comparisons


def _note_what_is_left_out(theirs: Side, comparisons: list[Comparison], options: ReadOptions) -> None:
    used = {name for each in comparisons for name in each.fields} | {*NAMING, "old_strike", "side"}
    if used & {"quantity", "net_contracts", "long"}:
        used.update(_COUNTS)
    if unused := sorted({*_SUMMED, *_SHARED}.intersection(theirs.columns) - used):
        options.note(f"{theirs.name}: not compared: {', '.join(unused)}; new terms beside a payment need old_strike")
    if passed := +theirs.passed_over:  # The plus sign drops the counts of zero.
        options.note(f"{theirs.name}: passed over {tallied(passed)}")


def _tables(path: Path, options: ReadOptions) -> list[Side]:
    if not path.is_dir():
        return [Side(path, options)]
    files = (path / "positions.csv", path / "payments.csv")
    found = [file for file in files if file.exists()]
    if not found:
        raise ExdateError(f"{path}: the folder has no positions.csv or payments.csv")
    return [Side(file, options) for file in found]


def _is_payments(source: Side) -> bool:
    return bool(source.columns & {"amount", "per_contract"})


def _are_comparable(ours: Side, theirs: Side) -> bool:
    """Positions go with positions, and payments with payments. New terms with a payment and old strike are both."""
    theirs_is_both = _is_payments(theirs) and "old_strike" in theirs.columns
    return theirs_is_both or _is_payments(ours) == _is_payments(theirs)


def _columns(source: Side, payments: bool) -> set[str]:
    """The columns that a side has, and those that can be worked out from them."""
    columns = set(source.columns)
    if columns >= {"long", "short"} or (not payments and "net_contracts" in columns):
        columns.add("quantity")
    if not payments and "quantity" in columns and not columns & {"long", "short"} and source.lists_each_side(payments):
        columns |= {"long", "short"}
    if payments and "quantity" in columns:
        columns.add("net_contracts")
    if payments and "old_strike" in columns:
        columns.discard("version")  # It is the new series' version, and a payment names the old series.
    return columns


def _compare(ours: Side, theirs: Side, tolerance: Decimal) -> Comparison:
    payments = _is_payments(ours)
    common = _columns(ours, payments) & _columns(theirs, payments)
    if {"long", "short"} <= common:
        common.discard("quantity")
    naming = [name for name in NAMING if name in common]
    fields = [name for name in (*_SUMMED, *_SHARED) if name in common]
    if not payments and "old_strike" in common:
        fields.append("old_strike")
    if not fields:
        raise ExdateError(f"{ours.name} and {theirs.name} have no figure in common to compare; see --columns")
    our_totals = _totals(ours, naming, fields, payments)
    their_totals = _totals(theirs, naming, fields, payments)
    # Their index products are known only once their rows have been read.
    our_totals = {key: each for key, each in our_totals.items() if dict(key)["product"] not in theirs.index_products}
    series_count = len(our_totals.keys() | their_totals.keys())

    pairs = _pair_by_strike(our_totals, their_totals)
    for key in our_totals.keys() | their_totals.keys():
        if key in our_totals and key in their_totals:
            for field in fields:
                is_unstated = field in theirs.from_reference and not their_totals[key][field]
                if not is_unstated and our_totals[key][field] != their_totals[key][field]:
                    pairs.append(_pair(key, field, _figure(our_totals[key][field]), _figure(their_totals[key][field])))
        elif key in our_totals and _matters(key, our_totals[key]):
            pairs.append(_pair(key, "row", just(_in_words(our_totals[key])), just("missing")))
        elif key in their_totals and _matters(key, their_totals[key]):
            pairs.append(_pair(key, "row", just("missing"), just(_in_words(their_totals[key]))))
    table_name = "payments" if payments else "positions"
    return Comparison(table_name, fields, series_count, breaks_in(table_name, pairs, tolerance))


def _pair(key: Key, field: str, ours: Figure, theirs: Figure) -> Pair:
    values = dict(key)
    return Pair(values.get("account") or "", series_label(values), field, ours, theirs)


def _figure(total: Fraction | Figure) -> Figure:
    return just(rounded(total, SCALE)) if isinstance(total, Fraction) else total


def _totals(source: Side, naming: list[str], fields: list[str], payments: bool) -> dict[Key, Figures]:
    totals: dict[Key, Figures] = {}
    counts = [field for field in fields if field in _COUNTS]
    no_contracts = (0,) * len(counts)
    for values in source.standing_rows(payments):
        key = key_of(values, naming)
        figures = totals.setdefault(key, {field: Fraction(0) if field in _SUMMED else {} for field in fields})
        for field in fields:
            if field in _SUMMED:
                figures[field] += Fraction(values.get(field, 0))
            elif field in values:
                contracts_by_value = figures[field]
                so_far = contracts_by_value.get(values[field], no_contracts)
                contracts_by_value[values[field]] = tuple(
                    total + values.get(name, 0) for name, total in zip(counts, so_far, strict=True)
                )
    return totals


def _pair_by_strike(ours: dict[Key, Figures], theirs: dict[Key, Figures]) -> list[Pair]:
    """Moves their series to our key where it is ours rounded another way: unmatched, with a strike within 1%."""
    found = []
    their_unmatched = _unmatched(theirs, ours)
    for rest_of_key, our_series in _unmatched(ours, theirs).items():
        for strike, key in sorted(our_series):
            reach = max(strike / 100, _ONE_CENT)
            still_free = [each for each in their_unmatched[rest_of_key] if each.key in theirs]
            near = [each for each in still_free if abs(each.strike - strike) <= reach]
            if len(near) == 1:
                (match,) = near
                found.append(_pair(key, "strike", just(strike), just(match.strike)))
                theirs[key] = theirs.pop(match.key)
    return found


def _unmatched(side: dict[Key, Figures], other: dict[Key, Figures]) -> dict[Key, list[_Unmatched]]:
    """The option series that `other` lacks, grouped by all of their key but the strike."""
    found: dict[Key, list[_Unmatched]] = defaultdict(list)
    for key in side.keys() - other.keys():
        if strike := dict(key)["strike"]:
            rest_of_key = tuple((name, value) for name, value in key if name != "strike")
            found[rest_of_key].append(_Unmatched(strike, key))
    return found


def _matters(key: Key, figures: Figures) -> bool:
    """A closed position or a zero payment needs no row on the other side."""
    if figures.get("amount"):
        return True
    if "per_contract" in figures:
        # One account can be flat. The accounts of a whole series may well sum to zero and still pay.
        net = figures.get("net_contracts", figures.get("amount"))
        is_flat = "account" in dict(key) and net == 0
        return any(figures["per_contract"]) and not is_flat
    if "amount" in figures:
        return False
    totals = [figures[field] for field in _SUMMED if field in figures]
    return not totals or any(totals)


def _in_words(figures: Figures) -> str:
    totals = [f"{field} {plain(rounded(figures[field], SCALE))}" for field in _SUMMED if figures.get(field)]
    return ", ".join(totals) or "listed"
