"""Compares our positions and payments with another party's table, series by series."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from ..engine.exact import rounded
from ..schemas.errors import ExdateError, tallied
from ..schemas.fields import SCALE, plain
from .reading.options import ReadOptions
from .reconciled_rows import NAMING, Key, Side, key_of
from .writing import table

_COUNTS = ("long", "short", "quantity", "net_contracts")
_SUMMED = (*_COUNTS, "amount")
_TERMS = ("business_date", "lot_size", "underlying", "currency", "settlement_price", "ratio", "old_lot_size")
_SHARED = (*_TERMS, "per_contract", "value_date")
"""The fields that a series' rows should all have alike."""
_ONE_CENT = Decimal("0.01")

Figures = dict[str, Any]
"""A total for each summed field. For each shared one, the values seen and the contracts that have each."""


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


class _Difference(NamedTuple):
    """The part of a `Break` that says what differs."""

    field: str
    ours: object
    theirs: object
    difference: Decimal | None = None


class _Unmatched(NamedTuple):
    """An option series that only one side has."""

    strike: Decimal
    key: Key


def breaks_table(comparisons: list[Comparison]) -> Iterator[str]:
    """Yields the lines of breaks.csv."""
    rows = (astuple(found) for comparison in comparisons for found in comparison.breaks)
    return table(("table", "account", "series", "field", "ours", "theirs", "difference"), rows)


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
    if unused := [name for name in theirs.columns if name in (*_SUMMED, *_SHARED) and name not in used]:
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

    found = _pair_by_strike(our_totals, their_totals)
    for key in our_totals.keys() | their_totals.keys():
        if key in our_totals and key in their_totals:
            for field in fields:
                if field in theirs.from_reference and not their_totals[key][field]:
                    continue
                if difference := _difference(field, our_totals[key][field], their_totals[key][field], tolerance):
                    found.append((key, difference))
        elif key in our_totals and _matters(key, our_totals[key]):
            found.append((key, _Difference("row", _in_words(our_totals[key]), "missing")))
        elif key in their_totals and _matters(key, their_totals[key]):
            found.append((key, _Difference("row", "missing", _in_words(their_totals[key]))))

    table_name = "payments" if payments else "positions"
    breaks = []
    for key, difference in found:
        account, series = _account_and_series(key)
        breaks.append(Break(table_name, account, series, *difference))
    breaks.sort(key=lambda each: (each.series, each.account, each.field))
    return Comparison(table_name, fields, series_count, breaks)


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


def _pair_by_strike(ours: dict[Key, Figures], theirs: dict[Key, Figures]) -> list[tuple[Key, _Difference]]:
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
                found.append((key, _Difference("strike", strike, match.strike, less(strike, match.strike))))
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


def _difference(field: str, ours: Any, theirs: Any, tolerance: Decimal) -> _Difference | None:
    if field in _SUMMED:
        our_values = {rounded(ours, SCALE)}
        their_values = {rounded(theirs, SCALE)}
    elif len(ours) > 1 and ours.keys() == theirs.keys() and ours != theirs:
        # Both sides have the same values, but for different numbers of contracts.
        return _Difference(field, _shared_out(ours), _shared_out(theirs))
    else:
        our_values = set(ours)
        their_values = set(theirs)
    if our_values == their_values:
        return None
    if len(our_values) == len(their_values) == 1 and all(isinstance(value, Decimal) for value in our_values):
        (our_value,) = our_values
        (their_value,) = their_values
        difference = less(our_value, their_value)
        if field == "amount" and abs(difference) <= tolerance:
            return None
        return _Difference(field, our_value, their_value, difference)
    return _Difference(field, _listed(our_values), _listed(their_values))


def less(ours: Decimal, theirs: Decimal) -> Decimal:
    """Subtracts theirs from ours, however many digits they have."""
    return rounded(Fraction(ours) - Fraction(theirs), SCALE)


def _listed(values: set[Any]) -> str:
    return " and ".join(plain(value) if isinstance(value, Decimal) else str(value) for value in sorted(values))


def _shared_out(contracts: dict[Any, tuple[int, ...]]) -> str:
    parts = []
    for value in sorted(contracts):
        counts = "/".join(map(str, contracts[value]))
        parts.append(f"{counts} at {_listed({value})}")
    return " and ".join(parts)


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


def _account_and_series(key: Key) -> tuple[str, str]:
    values = dict(key)
    words = [values.get("venue"), values["product"], values["kind"], values["expiry"]]
    if values["strike"]:
        words.append(plain(values["strike"]))
    if "version" in values:
        words.append(f"v{values['version']}")
    words += [flag for flag in ("flex", "lepo") if values.get(flag)]
    return values.get("account") or "", " ".join(str(word) for word in words if word)
