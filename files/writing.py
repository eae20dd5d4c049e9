"""Writes tables that a spreadsheet cannot mistake for formulas, all of them or none."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

from ..schemas.errors import ExdateError
from ..schemas.fields import SCALE, plain, to_units

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NEEDS_QUOTES = re.compile(r'[",;\r\n]')


def cell(value: object) -> str:
    """A value as one CSV cell. Text that would start a formula gets an apostrophe, which our readers take off."""
    if isinstance(value, str):
        text = f"'{value}" if _FORMULA.match(value) else value
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
    if isinstance(value, Decimal):
        return plain(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    return "" if value is None else str(value)


def cells(values: Iterable[object]) -> str:
    """Joins values into CSV cells, with no line ending."""
    return ",".join(map(cell, values))


def money_from_units(units: int) -> str:
    """Writes an amount that is held in whole units, with two decimals or as many more as it has."""
    sign = "-" if units < 0 else ""
    digits = str(abs(units)).zfill(SCALE + 1)
    whole = digits[:-SCALE]
    decimals = digits[-SCALE:].rstrip("0").ljust(2, "0")
    return f"{sign}{whole}.{decimals}"


def money(amount: Decimal) -> Decimal:
    """Gives the amount two decimals, or as many more as it has."""
    return Decimal(money_from_units(to_units(amount)))


def table(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """Yields the lines of a CSV file, header first."""
    yield ",".join(columns) + "\n"
    for row in rows:
        yield cells(row) + "\n"


def write_files(folder: Path, contents: Mapping[str, Iterable[str]], inputs: Iterable[Path] = ()) -> None:
    """Writes each named file into `folder`. Nothing is replaced until every file is complete on disk."""
    for source in filter(Path.exists, inputs):
        if any((folder / name).exists() and (folder / name).samefile(source) for name in contents):
            raise ExdateError(f"{source} is an input, and the results would replace it; choose another --out")
    if taken := [folder / name for name in contents if (folder / name).is_dir()]:
        raise ExdateError(f"{taken[0]} is a folder, where a file must go; choose another --out")
    if folder.is_file():
        raise ExdateError(f"{folder} is a file; --out names a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder, prefix=".writing-") as staging:
        for name, chunks in contents.items():
            with (Path(staging) / name).open("w", encoding="utf-8", newline="") as file:
                file.writelines(chunks)
                file.flush()
                os.fsync(file.fileno())
        for name in contents:
            (Path(staging) / name).replace(folder / name)
