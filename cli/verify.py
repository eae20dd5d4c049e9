"""`exdate verify`: checks a day's book and events against the next day's book, on files or on the topics."""

import json
from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from ..engine.calendars import is_open
from ..engine.morning.verdict import Break, Verdict
from ..engine.planning import plan
from ..files.mornings import Books, accounts_table, breaks_table, day_books, days_compared, verify_books
from ..files.reading.inputs import Read, read_closes, read_open_interest
from ..files.reading.options import ReadOptions
from ..files.reading.positions import read_positions
from ..files.reading.table import BadRow, refuse_bad_rows
from ..files.stale_rows import EventIndex
from ..files.writing import write_files
from ..schemas.controls import NightBreak, NightCheck
from ..schemas.errors import ExdateError, listed
from .reading import read_events, read_options, read_rulebook
from .terminal import counted, harmless, note, progress

_NOTHING_CHECKED = "nothing was checked"


class _Found(NamedTuple):
    verdict: Verdict
    days: dict[str, Any]
    """What was compared, for JSON."""
    unchecked: list[str]
    """The nights that are no pass although they have no break, in words."""


def verify(options: Namespace) -> bool:
    """Prints the breaks. Returns whether there are any, or a next book has come only in part."""
    if bool(options.positions) != bool(options.next):
        raise ExdateError("--positions and --next go together: a day's book, and the next day's")
    if options.positions and options.date:
        raise ExdateError("--date is for the topics; files have their own dates")
    if not options.positions and (options.events or options.prices):
        raise ExdateError("--events and --prices go with --positions and --next; the topics have their own")
    verdict, days, unchecked = _on_files(options) if options.positions else _on_topics(options)
    if options.out:
        inputs = filter(None, (options.positions, options.next, options.prices))
        tables = {"breaks.csv": breaks_table(verdict), "break-accounts.csv": accounts_table(verdict)}
        write_files(options.out, tables, inputs)
    if options.json:
        clean = not (verdict.breaks or unchecked)
        print(json.dumps(_document(verdict) | days | {"clean": clean}, indent=2, default=str))
    else:
        print(*map(harmless, unchecked), sep="\n", end="\n\n" if unchecked else "")
        _print_text(verdict)
    return bool(verdict.breaks or unchecked)


def _on_files(options: Namespace) -> _Found:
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
    verdict = verify_books(adjustments, first, second)
    for venue, day, next_day in days_compared(first, second):
        rules = rulebook.rules(venue, day) if venue else None
        between = sum(is_open(day + timedelta(number), rules) for number in range(1, (next_day - day).days))
        if between:
            note(f"CHECK {_gap(venue, day, next_day)}, with {counted(between, 'trading day')} between them")
    return _Found(verdict, {}, [])


def _gap(venue: str, day: date, next_day: date) -> str:
    return f"there is a gap: the books at {venue or 'an unknown venue'} are of {day} and {next_day}"


def _books_in(path: Path, how: ReadOptions, events: EventIndex) -> Books:
    book = read_positions(path, how, allow_collided=True, needs_terms=lambda series: bool(events.touching(series)))
    refuse_bad_rows([*book.bad_rows, *(BadRow(each.message) for each in book.duplicates)], _NOTHING_CHECKED)
    if book.carried_events and how.called:
        note(f"CHECK {path}: it is exdate's own output, which proves nothing; give the clearing house's book")
    return day_books(book)


def _on_topics(options: Namespace) -> _Found:
    from ..consumers.readers.mornings import verify_nights
    from ..consumers.readers.nights import NightStatus, night_in_words
    from ..consumers.readers.status import Overview
    from .kafka import connection_flags, reading
    from .status import described_night

    with reading(options) as (log, wire):
        overview = Overview(log, wire)
        overview.follow()
        results = verify_nights(log, wire, overview, read_rulebook(options.rulebook), datetime.now(UTC), options.date)
    if not results:
        note(f"no venue has a book that follows another yet, so {_NOTHING_CHECKED}")
    verdict = Verdict()
    unchecked = []
    nights = [NightStatus.of(check, overview.decisions) for check, _ in results]
    for night, (check, found) in zip(nights, results, strict=True):
        against = f"that of {check.next_date}" if check.next_date else "no later one"
        note(f"{check.venue}: the book of {check.business_date} against {against}")
        if check.has_gap and check.next_date:
            note(f"CHECK {_gap(check.venue, check.business_date, check.next_date)}")
        for sign_off in night.signed_off:
            note(f"the {night.night} was {sign_off}")
        verdict.add(_verdict_of(check, found, check.breaks if options.date else night.breaks))
        if check.state != "break" and (night.is_red or (check.state == "waiting" and check.next_date)):
            unchecked.append(f"The {night.night} is no pass. {night_in_words(check)}.")
    last_day = max((check.business_date for check, _ in results), default=None)
    days = {
        "date": last_day,
        "next_dates": {check.venue: check.next_date for check, _ in results},
        "nights": [described_night(night, connection_flags(options)) for night in nights],
    }
    return _Found(verdict, days, unchecked)


def _verdict_of(check: NightCheck, found: Verdict | None, wanted: Sequence[NightBreak]) -> Verdict:
    """A break that could not be found again, as its books have gone, comes from the night's record."""
    found = found or Verdict()
    signed_off = {(each.code, each.product) for each in check.breaks if each not in wanted}
    breaks = {
        (each.code, each.product): Break(
            each.code, check.venue, each.product, each.event_id, each.message, each.accounts
        )
        for each in wanted
    }
    breaks |= {(each.code, each.product): each for each in found.breaks if (each.code, each.product) not in signed_off}
    return replace(found, breaks=list(breaks.values()))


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
