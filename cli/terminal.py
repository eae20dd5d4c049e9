"""Notes, progress bars and tables for a person at a terminal."""

import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic

_SECONDS_BETWEEN_LINES = 10
_WIDTH_WITHOUT_TERMINAL = 200


def harmless(text: str) -> str:
    """Escapes what cannot be printed, so that text from a file cannot move the cursor or start a new line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def note(message: str) -> None:
    """Prints one line on standard error."""
    print(f"exdate: {harmless(message)}", file=sys.stderr)


def counted(number: int, noun: str) -> str:
    """A number with its noun, in the plural if need be: "2 records"."""
    return f"{number:,} {noun}{'' if number == 1 or noun.endswith('s') else 's'}"


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Gives a function to report progress to.

    A bar on a terminal. Elsewhere, a line every ten seconds, so that a long job is never silent.
    """
    if not sys.stderr.isatty():
        yield _occasional_lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", visible=False)
        yield lambda label, done, total: bar.update(
            task, description=harmless(label), completed=done, total=total, visible=done < total
        )


def _occasional_lines() -> Callable[[str, int, int], None]:
    last = monotonic()

    def report(label: str, done: int, total: int) -> None:
        nonlocal last
        if monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = monotonic()
            note(f"{label}: {100 * done // max(1, total)}%")

    return report


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, spaced: bool = False) -> None:
    """Prints a table. A cell may have several lines. A heading that ends in ">" marks a column of figures."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(
        box=box.HORIZONTALS if spaced else box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_lines=spaced
    )
    table.padding = (0, 1, 0, 0)
    for heading in headings:
        table.add_column(heading.rstrip(">"), justify="right" if heading.endswith(">") else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text("\n".join(map(harmless, cell.split("\n")))) for cell in row))
    width = _WIDTH_WITHOUT_TERMINAL
    if sys.stdout.isatty():
        width = shutil.get_terminal_size(fallback=(width, 24)).columns
    console = Console(width=width, highlight=False)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
