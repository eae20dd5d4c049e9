"""`exdate reconcile`: lists the breaks between our results and the clearing house's."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import astuple, replace
from decimal import Decimal
from pathlib import Path

from ..files.comparing import Comparison, breaks_table
from ..files.reading.columns import FINAL_TERMS, RECONCILED
from ..files.reading.header import find_header
from ..files.reading.options import ReadOptions
from ..files.reconcile import reconcile as reconciled
from ..files.reconciled_terms import OurSeries
from ..files.writing import write_files
from ..notices.draft import Draft
from ..notices.revision import for_products
from ..schemas.errors import ExdateError
from ..schemas.fields import plain
from .final_terms import is_a_post, read_figures
from .reading import read_options, read_rulebook
from .terminal import counted, note, print_table, progress

_MOST_SHOWN = 500
_NEW_TERMS = ("new_strike", "new_lot_size", "new_settlement_price")


def reconcile(options: Namespace) -> bool:
    """Compares the two sides and prints the breaks. Returns whether there are any."""
    with progress() as meter:
        how = read_options(options, meter, read_rulebook(options.rulebook))
        comparisons = _compared(options, how)
    if options.out:
        write_files(options.out, {"breaks.csv": breaks_table(comparisons)})
    breaks = [found for comparison in comparisons for found in comparison.breaks]
    if breaks:
        headings = "Table", "Account", "Series", "Field", "Ours>", "Theirs>", "Difference>"
        print_table(headings, ([_text(value) for value in astuple(found)] for found in breaks[:_MOST_SHOWN]))
        if len(breaks) > _MOST_SHOWN:
            print(f"… and {len(breaks) - _MOST_SHOWN:,} more; --out writes them all")
        print()
    for each in comparisons:
        print(
            f"{each.table}: {counted(len(each.breaks), 'break')} in {counted(each.series, 'row')}; "
            f"compared {', '.join(each.fields)}"
        )
    return bool(breaks)


def _compared(options: Namespace, how: ReadOptions) -> list[Comparison]:
    """Compares position by position or, if their file gives only the series' new terms, series by series."""
    if is_a_post(options.theirs):
        return _with_final_terms(options, how)
    if not _final_terms_columns(options.theirs, how).isdisjoint(_NEW_TERMS):
        if statement := _as_a_statement(options.theirs, how):
            return reconciled(options.ours, options.theirs, statement, options.tolerance)
        return _with_final_terms(options, how)
    try:
        return reconciled(options.ours, options.theirs, how, options.tolerance)
    except ExdateError:
        columns = _final_terms_columns(options.theirs, how)
        names_whole_series = "expiry" in columns and "kind" in columns
        if names_whole_series or columns.isdisjoint(("old_strike", "old_lot_size", "per_contract")):
            raise
    return _with_final_terms(options, how)


def _as_a_statement(path: Path, how: ReadOptions) -> ReadOptions | None:
    """How to read a table of new terms position by position; None if it has no quantities."""
    header = find_header(path, FINAL_TERMS, replace(how, layouts=()))
    named = {
        name.removeprefix("new_"): header.cells[header.places[name][0]] for name in _NEW_TERMS if name in header.places
    }
    statement = replace(how, columns={**named, **how.columns})
    with suppress(ExdateError):
        if find_header(path, RECONCILED, statement).columns & {"long", "quantity"}:
            return statement
    return None


def _final_terms_columns(path: Path, how: ReadOptions) -> set[str]:
    """The columns that a file has when read as a table of final terms; none if it cannot be read as one."""
    if path.is_dir():
        return set()
    try:
        return set(find_header(path, FINAL_TERMS, replace(how, layouts=())).columns)
    except ExdateError:
        return set()


def _with_final_terms(options: Namespace, how: ReadOptions) -> list[Comparison]:
    draft = Draft(str(options.theirs))
    ours = OurSeries(options.ours, ReadOptions(rulebook=how.rulebook))
    post = read_figures([options.theirs], how, draft, ())
    for place, cause, _ in draft.questions:
        note(f"{options.theirs} {place}: not compared: {cause}")
    products = ours.products({row.values["product"] for row in post.rows if "product" in row.values}, post.ratio)
    return ours.compared(for_products(post, products), post.ratio, products)


def _text(value: object) -> str:
    if value is None:
        return ""
    return plain(value) if isinstance(value, Decimal) else str(value)
