"""A table of old and new terms, such as the annex to a Final Notice."""

from decimal import Decimal
from pathlib import Path

from ...schemas.errors import ExdateError, Fault
from ...schemas.event import FIGURES
from ...schemas.stated_figures import StatedFigures
from .columns import FINAL_TERMS
from .options import ReadOptions
from .series import SeriesReader
from .spelling import ANY_FUTURE
from .table import CURRENCY_SIGN, BadCells, Table, Values, refuse_bad_rows

_TERMS = ("strike", "lot_size", "settlement_price")


def read_final_terms(path: Path, options: ReadOptions) -> list[StatedFigures]:
    """Reads the exchange's figures from a table. One bad row refuses the whole file."""
    table = Table(path, FINAL_TERMS, options)
    series = SeriesReader(table)
    field_of = {column: column for column in (*FIGURES, "ratio")}
    for term in _TERMS:
        field_of[f"old_{term}"] = term
        # A heading with no "old" or "new" is whichever of the two the table lacks.
        field_of[term] = f"new_{term}" if f"old_{term}" in table.columns else term
        if {term, f"old_{term}", f"new_{term}"} <= table.columns:
            raise ExdateError(f"{table.header.place}: three columns give the {term.replace('_', ' ')}; remove one")

    def read(row: Values) -> Values:
        row.pop(CURRENCY_SIGN, None)
        values: Values = {}
        for column, value in series.with_expiry_day(row).items():
            if column in field_of:
                values[field_of[column]] = Decimal(value)
            elif value != ANY_FUTURE:
                values[column] = value
        for name in ("strike", "new_strike"):
            if values.get(name) == 0:  # That is how a table writes a future's lack of one.
                del values[name]
        if values.keys().isdisjoint(FIGURES):
            raise BadCells(Fault("", "it has no new figure"))
        if "new_strike" in values and "strike" not in values:
            raise BadCells(Fault("strike", "a new strike needs the old one"))
        return values

    rows = [
        StatedFigures(f"line {line}", ", ".join(f"{name} {value}" for name, value in values.items()), values)
        for line, values in table.each_row(read)
    ]
    refuse_bad_rows(table.bad_rows, "the exchange's figures must be read whole")
    return rows
