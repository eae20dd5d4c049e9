"""`exdate statements`: a page for each account that an event touches, and an index."""

import csv
import re
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from ..consumers.readers.event_status import EventStatus
from ..consumers.readers.statement import Statement, statements_of
from ..consumers.readers.status import Overview
from ..engine.outcome import digest
from ..files.report import environment
from ..files.writing import money, table, write_files
from ..schemas.errors import ExdateError
from ..schemas.fields import from_units
from .decide import following, one_event
from .terminal import counted, note

INDEX = "index.csv"
_COLUMNS = ("account", "file", "event_id", "kind", "positions", "orders", "currency", "amount")
_SAFE_NAME = re.compile(r"[A-Z0-9][A-Z0-9_-]*")
_DEVICES = re.compile(r"CON|PRN|AUX|NUL|(?:COM|LPT)[0-9]")
_MOST_CHARACTERS = 40
_PROVISIONAL = "provisional statement"


def statements(options: Namespace) -> bool:
    """Returns whether the statements are provisional."""
    now = datetime.now(UTC)
    earlier = _earlier_pages(options.out)
    with following(options) as (_, _, overview):
        key = one_event(overview, options).key
        event = overview.status(now).event(key)
        _refuse_unless_known(event, overview)
        found = dict(statements_of(overview, key, now.date()))
    template = environment().get_template("statement-page.html")
    pages: dict[str, Iterable[str]] = {
        file_name(account): template.generate(account=account, s=statement, today=now.date(), with_working=False)
        for account, statement in found.items()
    }
    index = (row for account, statement in found.items() for row in _index_rows(account, statement))
    write_files(options.out, pages | {INDEX: table(_COLUMNS, index)})
    for name in earlier - pages.keys():
        (options.out / name).unlink()
    kind = next(map(_kind, found.values()), "page")
    print(f"{counted(len(found), kind)} in {options.out}; {INDEX} lists them.")
    if kind == _PROVISIONAL:
        note(f"CHECK {key.event_id} is not final yet, and each page says so; see `exdate status`")
    return kind == _PROVISIONAL


def file_name(account: str) -> str:
    """A file name that no other account has, on any file system. An account that is not plain gets a digest."""
    if _SAFE_NAME.fullmatch(account) and not _DEVICES.fullmatch(account):
        return f"{account}.html"
    plain_part = re.sub(r"[^A-Za-z0-9]+", "-", account).strip("-")[:_MOST_CHARACTERS]
    return f"{plain_part or 'account'}~{digest(account)[:12]}.html"


def _earlier_pages(folder: Path) -> set[str]:
    """The pages that this command has written there before. One that stayed behind could be sent by mistake."""
    pages = {each.name for each in folder.glob("*.html")}
    ours: set[str | None] = set()
    if (folder / INDEX).is_file():
        with (folder / INDEX).open(encoding="utf-8", errors="replace", newline="") as file, suppress(csv.Error):
            ours = {row.get("file") for row in csv.DictReader(file)}
    if not pages <= ours:
        raise ExdateError(f"{folder} has pages that are not in its {INDEX}; choose another --out")
    return pages


def _refuse_unless_known(event: EventStatus, overview: Overview) -> None:
    name = event.key.event_id
    days = event.acting.version.days
    if event.is_behind:
        raise ExdateError(f"the group has yet to handle input for {name}; see that a member runs")
    if not days:
        raise ExdateError(f"{name} is {'off' if event.latest.is_off else 'not dated'}, so it has no holders")
    if overview.aged_days.intersection(days):
        raise ExdateError(f"the positions of {name} have aged out; the console still has each account's page")


def _kind(statement: Statement) -> str:
    if statement.estimate:
        return "advance notice"
    return _PROVISIONAL if statement.is_provisional else "statement"


def _index_rows(account: str, statement: Statement) -> Iterator[tuple[object, ...]]:
    """A row for each currency, or one with no amount."""
    about = account, file_name(account), statement.adjustment.event_id, _kind(statement)
    counts = len(statement.lines), len(statement.orders)
    for currency, units in sorted(statement.net_cash.items()):
        yield *about, *counts, currency, money(from_units(units))
    if not statement.payments:
        yield *about, *counts, None, None
