"""`exdate verify`: checks a day's book and events against the next day's book, on files or on the topics."""

import json
from argparse import Namespace
from collections import defaultdict
from pathlib import Path
from typing import Any

from ..engine.morning.verdict import Verdict
from ..engine.planning import plan
from ..files.mornings import Books, accounts_table, breaks_table, day_books, verify_books
from ..files.reading.inputs import Read, read_closes, read_open_interest
from ..files.reading.options import ReadOptions
from ..files.reading.positions import read_positions
from ..files.reading.table import BadRow, refuse_bad_rows
from ..files.stale_rows import EventIndex
from ..files.writing import write_files
from ..schemas.errors import ExdateError, listed
from .reading import read_events, read_options, read_rulebook
from .terminal import counted, harmless, note, progress

_NOTHING_CHECKED = "nothing was checked"


def verify(options: Namespace) -> bool:
    """Prints the breaks. Returns whether there are any."""
    if bool(options.positions) != bool(options.next):
        raise ExdateError("--positions and --next go together: a day's book, and the next day's")
    if options.positions and options.date:
        raise ExdateError("--date is for the topics; files have their own dates")
    if not options.positions and (options.events or options.prices):
        raise ExdateError("--events and --prices go with --positions and --next; the topics have their own")
    verdict, days = _on_files(options) if options.positions else _on_topics(options)
    if options.out:
        inputs = filter(None, (options.positions, options.next, options.prices))
        tables = {"breaks.csv": breaks_table(verdict), "break-accounts.csv": accounts_table(verdict)}
        write_files(options.out, tables, inputs)
    if options.json:
        print(json.dumps(_document(verdict) | days, indent=2, default=str))
    else:
        _print_text(verdict)
    return bool(verdict.breaks)


def _on_files(options: Namespace) -> tuple[Verdict, dict[str, Any]]:
    rulebook = read_rulebook(options.rulebook)
    with progress() as meter:
        how = read_options(options, meter, rulebook)
        events = read_events(options.events, how)
        how = how.knowing(events.records)
        closes = read_closes(options.prices, how) if options.prices else Read()
        interest = read_open_interest(options.open_interest, how) if options.open_interest else Read()
        refuse_bad_rows([*events.bad_rows, *closes.bad_rows, *interest.bad_rows], _NOTHING_CHECKED)
        adjustments = plan(events.records, [*closes.records, *interest.records], rulebook)
        index = EventIndex(adjustments)
        first = _books_in(options.positions, how, index)
        second = _books_in(options.next, how.for_the_next_book(), EventIndex([]))
    if not first:
        raise ExdateError(f"{options.positions} has no contracts, so {_NOTHING_CHECKED}")
    return verify_books(adjustments, first, second), {}


def _books_in(path: Path, how: ReadOptions, events: EventIndex) -> Books:
    book = read_positions(path, how, allow_collided=True, needs_terms=lambda series: bool(events.touching(series)))
    refuse_bad_rows([*book.bad_rows, *(BadRow(each.message) for each in book.duplicates)], _NOTHING_CHECKED)
    if book.carried_events and how.called:
        note(f"CHECK {path}: it is exdate's own output, which proves nothing; give the clearing house's book")
    return day_books(book)


def _on_topics(options: Namespace) -> tuple[Verdict, dict[str, Any]]:
    from ..consumers.readers import mornings
    from ..consumers.readers.status import Overview
    from .kafka import reading

    with reading(options) as (log, wire):
        overview = Overview(log, wire)
        overview.follow()
        checked = mornings.verify_day(log, wire, overview, options.date or mornings.latest_day_to_check(overview))
    for venue, later in sorted(checked.next_days.items()):
        note(f"{venue}: the book of {checked.day} against {f'that of {later}' if later else 'no later one'}")
    if not any(checked.next_days.values()):
        raise ExdateError(f"no book later than {checked.day} has come, so {_NOTHING_CHECKED}; publish it first")
    return checked.verdict, {"date": checked.day, "next_dates": dict(checked.next_days)}


def _document(verdict: Verdict) -> dict[str, Any]:
    return {
        "clean": not verdict.breaks,
        "products_judged": len(verdict.judged),
        "breaks": [each._asdict() for each in verdict.breaks],
        "confirmed_events": [{"venue": venue, "event_id": name} for venue, name in sorted(verdict.confirmed)],
        "not_judged": [
            {"venue": venue, "product": product, "reason": reason}
            for (venue, product), reason in sorted(verdict.not_judged.items())
        ],
    }


def _print_text(verdict: Verdict) -> None:
    for each in verdict.breaks:
        print(harmless(f"{each.code} at {each.venue or 'an unknown venue'}, {each.message}"), end="\n\n")
    by_reason: dict[str, list[str]] = defaultdict(list)
    for (_, product), reason in sorted(verdict.not_judged.items()):
        by_reason[reason].append(product)
    for reason, products in by_reason.items():
        print(harmless(f"Not judged, because {reason}: {counted(len(products), 'product')} ({listed(products)})"))
    if verdict.confirmed:
        print(harmless(f"The next book has the new terms of {listed(sorted(name for _, name in verdict.confirmed))}."))
    print(f"{counted(len(verdict.breaks), 'break')} in {counted(len(verdict.judged), 'product')} judged.")
