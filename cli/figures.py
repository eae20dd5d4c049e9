"""Reads the amounts that a person has booked by hand, from options and from tables."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from ..consumers.readers.bookings import Figure, Figures, figure_in, figures_from
from ..files.reading.columns import BOOKED
from ..files.reading.options import ReadOptions
from ..files.reading.table import Table, refuse_bad_rows
from ..schemas.errors import ExdateError, quoted
from .reading import DECIMAL_MARKS
from .terminal import note


def figures_of(options: Namespace) -> tuple[Figures, Figures]:
    """The totals that `--booked` gives, and the parts that `--for-the-rest` gives."""
    booked = figures_from(_figures(options.booked, "--booked", options))
    return booked, figures_from(_figures(options.for_the_rest, "--for-the-rest", options))


def _figures(words: list[str], flag: str, options: Namespace) -> Iterator[Figure]:
    for word in words:
        if Path(word).is_file() or word == "-":
            yield from _table(Path(word), options)
        elif "=" in word:
            yield figure_in(word, options.currency)
        else:
            raise ExdateError(f"{flag} takes ACCOUNT=AMOUNT or a table, and there is no file {quoted(word)}")


def _table(path: Path, options: Namespace) -> list[Figure]:
    table = Table(path, BOOKED, ReadOptions(note=note, decimal_mark=DECIMAL_MARKS.get(options.decimal_mark)))
    given = {"currency": options.currency} if options.currency else {}
    figures = [figure for _, figure in table.records(Figure, lambda values: given | values)]
    refuse_bad_rows(table.bad_rows, "nothing was acknowledged")
    if not figures:
        raise ExdateError(f"{path} has no amounts, so nothing was acknowledged")
    return figures
