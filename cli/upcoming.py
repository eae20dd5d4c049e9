"""`exdate upcoming`: the events to come, and what each would touch in the latest book."""

import json
from argparse import Namespace
from datetime import UTC, datetime
from textwrap import fill
from typing import Any

from ..consumers.readers import upcoming as looking_ahead
from ..consumers.readers.outlook import Basis
from ..consumers.readers.status import Overview
from ..files.summary import action_name, action_words, cash_words
from ..schemas.errors import listed
from ..schemas.fields import plain
from .kafka import reading
from .reading import read_rulebook
from .status import described_cash
from .terminal import print_table

_LACKS_WIDTH = 45


def upcoming(options: Namespace) -> None:
    """Prints them in order of effect, as a table or as JSON."""
    now = datetime.now(UTC)
    with reading(options) as (log, wire):
        overview = Overview(log, wire, rulebook=read_rulebook(options.rulebook))
        found = looking_ahead.upcoming(overview, overview.status(now), now.date())
    if options.json:
        print(json.dumps({"events": list(map(_described, found))}, indent=2, default=str))
        return
    if not found:
        print("No event is to come.")
        return
    headings = "Effective", "Event", "Company", "Action", "Accounts>", "Positions>", "Orders>", "Cash>", "Lacks"
    print_table(headings, map(_row, found))
    books = sorted({(each.event.key.venue, each.basis.book) for each in found if each.basis})
    if books:
        print(
            f"These are estimates, on the latest closes and books: {listed(f'{venue} {day}' for venue, day in books)}."
        )


def described_basis(basis: Basis) -> dict[str, Any]:
    """What an estimate rests on, for JSON."""
    closes = [
        {"isin": real.isin, "date": real.date, "close": plain(real.close), "assumed": plain(assumed.close)}
        for real, assumed in basis.closes
    ]
    return {"book": basis.book, "closes": closes, "after": basis.after, "without": basis.without, "text": str(basis)}


def _described(exposure: looking_ahead.Exposure) -> dict[str, Any]:
    adjustment = exposure.event.adjustment()
    return {
        **adjustment.model_dump(include={"event_id", "revision", "venue", "isin", "effective_date", "last_cum_date"}),
        "company": adjustment.event.company,
        "action": adjustment.event.action.type,
        "status": adjustment.status,
        "accounts": len(exposure.accounts),
        "positions": exposure.positions,
        "orders": exposure.orders,
        "cash": described_cash(exposure.cash),
        "estimate": True,
        "rests_on": described_basis(exposure.basis) if exposure.basis else None,
        "lacks": exposure.lacks,
    }


def _row(exposure: looking_ahead.Exposure) -> list[str]:
    event = exposure.event
    text = event.adjustment().event
    action = action_name(text), action_words(text)
    counts = len(exposure.accounts), exposure.positions, exposure.orders
    return [
        str(event.latest.effective_date or "TBA"),
        f"{event.key.event_id}\n{event.key.venue}",
        event.latest.company,
        "\n".join(filter(None, action)),
        *(f"{count:,}" if exposure.basis else "–" for count in counts),
        "\n".join(map(cash_words, exposure.cash)),
        "\n".join(fill(each, _LACKS_WIDTH) for each in exposure.lacks),
    ]
