"""Shows a set of results at the terminal."""

from collections import Counter
from pathlib import Path

from ..engine.results import EventResults, Results
from ..files.outputs import exception_rows
from ..files.summary import cash_words
from ..schemas.adjustment import Adjustment
from ..schemas.fields import plain
from .terminal import counted, note, print_table

_MOST_OF_ONE_CAUSE = 5
_MOST_INVALID = 100


def effect(adjustment: Adjustment) -> str:
    """An adjustment's ratio or, once it is final, its method."""
    if adjustment.ratio:
        return f"R = {plain(adjustment.ratio)}"
    if adjustment.status == "final" and adjustment.method:
        return adjustment.method.replace("_", " ")
    return ""


def show_events(events: list[EventResults]) -> None:
    """Prints a table with a row for each event."""
    headings = ("Event", "Last cum day", "Status", "Effect", "Positions>", "Cash to and from accounts>", "Orders>")
    print_table(headings, map(_row, events))


def _row(event: EventResults) -> list[str]:
    adjustment = event.adjustment
    return [
        adjustment.event_id,
        str(adjustment.last_cum_date or ""),
        adjustment.status,
        effect(adjustment),
        f"{event.sums.positions:,}",
        "\n".join(map(cash_words, event.sums.cash())),
        f"{len(event.cancellations):,}",
    ]


def show_exceptions(results: Results, folder: Path) -> None:
    """Prints the first few exceptions of each cause, and says where the rest are."""
    seen: Counter[tuple[str, str]] = Counter()
    shown = 0
    for severity, code, event_id, account, message in exception_rows(results):
        seen[code, event_id] += 1
        if seen[code, event_id] <= (_MOST_INVALID if code == "invalid_record" else _MOST_OF_ONE_CAUSE):
            shown += 1
            note(f"{severity}, {code}: {message}" + (f" (account {account})" if account else ""))
    if more := len(results.exceptions) - shown:
        note(f"{folder / 'exceptions.csv'} has {counted(more, 'more exception')}")
