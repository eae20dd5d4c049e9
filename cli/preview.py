"""`exdate preview`: what an event's latest version does, and the payment run that an approval would make."""

import json
from argparse import Namespace
from collections.abc import Iterable
from datetime import UTC, datetime
from heapq import nlargest
from typing import Any

from ..consumers.readers import preview as previewing
from ..consumers.readers.bookings import subtracted
from ..consumers.readers.cash_waits import net_in_words
from ..consumers.readers.event_status import EventStatus
from ..files.summary import SeriesRow, grouped, series_rows
from ..files.writing import money_from_units
from ..producers.balances import Line
from ..schemas.errors import listed
from ..schemas.fields import plain
from .decide import following, one_event
from .kafka import connection_flags
from .status import described_wait
from .terminal import counted, harmless, print_table
from .upcoming import described_basis

_MOST_ROWS = 40


def preview(options: Namespace) -> None:
    """Prints what an event's latest version does, and ends with what it waits for."""
    now = datetime.now(UTC)
    with following(options) as (_, _, overview):
        key = one_event(overview, options).key
        event = overview.status(now).event(key)
        found = previewing.preview(overview, key, now.date())
    flags = connection_flags(options)
    if options.json:
        print(json.dumps(_document(event, found, flags), indent=2, default=str))
        return
    _print_preview(found, None if options.all else _MOST_ROWS)
    if event.is_behind:
        print("Some of this event's input is unread, and is not in these figures. They cannot be approved until it is.")
    for wait in event.waits:
        print(harmless(f"Waits for {wait.text}: {wait.remedy(flags)}"))


def _document(event: EventStatus, found: previewing.Preview, flags: list[str]) -> dict[str, Any]:
    return {
        "event_id": event.key.event_id,
        "venue": event.key.venue,
        "digest": event.digest,
        "estimate": found.estimate is not None,
        "rests_on": described_basis(found.estimate) if found.estimate else None,
        "owed": [
            {"account": each.account, "currency": each.currency, "amount": money_from_units(each.latest)}
            for each in found.cash
        ],
        "postings": [_posting(line) for line in found.run.lines()],
        "booked_by_hand": [
            {"account": each.account, "currency": each.currency, "amount": each.amount, "subtracted": subtracted(each)}
            for each in found.bookings
        ],
        "findings": [
            {"severity": each.severity, "code": each.code, "message": each.message, "positions": positions}
            for each, positions in found.findings.items()
        ],
        "waits": [described_wait(wait, flags) for wait in event.waits],
    }


def _posting(line: Line) -> dict[str, object]:
    return {
        "event_id": line.kind.event.event_id,
        "account": line.account,
        "currency": line.kind.currency,
        "amount": money_from_units(line.units),
        "value_date": line.kind.value_date,
    }


def _print_preview(found: previewing.Preview, limit: int | None) -> None:
    if found.estimate:
        print(harmless(f"{found.estimate} An approval signs none of its cash."))
    for each in found.adjustments:
        status = "estimate" if found.estimate and each.status == "final" else each.status.replace("_", " ")
        print(harmless(f"{each.event_id} revision {each.revision}, {status}: {each.formula or each.waits_for}"))
    for finding, positions in list(found.findings.items())[:limit]:
        count = f" ({positions:,})" if positions > 1 else ""
        print(harmless(f"{finding.severity}, {finding.code}: {finding.message}{count}"))
    if found.held:
        accounts = dict.fromkeys(each.account for each in found.held)
        print(harmless(f"Accounts with a held position: {listed(accounts, limit or len(accounts))}"))
    series = (row for each in found.series[:limit] for row in series_rows(each.old, each.latest, each.positions))
    print_table([name.replace("_", " ").capitalize() for name in SeriesRow._fields], series)
    if found.run:
        _print_run(found, limit)
    elif found.estimate:
        largest = sorted(nlargest(limit or len(found.cash), found.cash, key=lambda each: abs(each.latest)))
        rows = ((each.account, each.currency, grouped(each.latest)) for each in largest)
        print_table(("Account", "Currency", "Estimate>"), rows)
    else:
        _print_owed(found.cash, limit)
    for booking in found.bookings[:limit]:
        part = subtracted(booking)
        fate = "in doubt" if part is None else "left alone"
        if part:
            fate = f"{plain(part)} of it is taken into account"
        print(harmless(f"Booked by hand: {booking.account} {plain(booking.amount)} {booking.currency}; {fate}"))
    accounts_shown = len(found.run) or len(found.cash)
    if limit and max(len(found.series), accounts_shown, len(found.findings), len(found.bookings)) > limit:
        print(f"There are {len(found.series):,} series and {accounts_shown:,} amounts; --all shows everything")


def _print_run(found: previewing.Preview, limit: int | None) -> None:
    total = net_in_words(cash for event in found.run.totals() for cash in event.cash)
    print(f"An approval makes a payment run of {counted(len(found.run), 'line')}: {total}.")
    lines: Iterable[Line] = found.run.lines()
    if limit:
        lines = sorted(nlargest(limit, lines, key=lambda line: abs(line.units)))
    print_table(
        ("Event", "Account", "Currency", "Value date", "Amount>"),
        (
            (kind.event.event_id, account, kind.currency, str(kind.value_date), grouped(units))
            for kind, account, units in lines
        ),
    )


def _print_owed(cash: list[previewing.AccountCash], limit: int | None) -> None:
    largest = sorted(cash, key=lambda each: -abs(each.difference))[:limit]
    print_table(
        ("Account", "Currency", "Owed so far>", "Under the latest version>", "Difference>"),
        (
            (each.account, each.currency, *map(grouped, (each.in_force, each.latest, each.difference)))
            for each in sorted(largest)
        ),
    )
