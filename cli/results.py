"""Shows a set of results at the terminal."""

from collections import Counter
from pathlib import Path

from ..files.outputs import exception_rows
from ..files.summary import EventSummary
from ..schemas.adjustment import Adjustment
from ..schemas.fields import plain
from ..schemas.results import Results
from .terminal import counted, note, print_table

_MOST_OF_ONE_CAUSE, _MOST_INVALID = 5, 100


def effect(adjustment: Adjustment) -> str:
    if adjustment.ratio:
        return f"R = {plain(adjustment.ratio)}"
    return (adjustment.method or "").replace("_", " ") if adjustment.status == "final" else ""


def cash(summary: EventSummary) -> str:
    return "\n".join(f"+{received} −{paid} {currency}" for currency, received, paid in summary.cash_totals())


def show_events(summaries: list[EventSummary]) -> None:
    print_table(
        ("Event", "Last cum day", "Status", "Effect", "Positions>", "Cash to and from accounts>", "Orders>"),
        (
            (
                *(s.adjustment.event_id, str(s.adjustment.last_cum_date or ""), s.adjustment.status),
                *(effect(s.adjustment), f"{s.positions:,}", cash(s), f"{len(s.cancellations):,}"),
            )
            for s in summaries
        ),
    )


def show_exceptions(results: Results, folder: Path) -> None:
    seen: Counter[tuple[str, str]] = Counter()
    shown = 0
    for severity, code, event_id, account, message in exception_rows(results):
        seen[code, event_id] += 1
        if seen[code, event_id] <= (_MOST_INVALID if code == "invalid_record" else _MOST_OF_ONE_CAUSE):
            shown += 1
            note(f"{severity}, {code}: {message}" + (f" (account {account})" if account else ""))
    if more := len(results.exceptions) - shown:
        note(f"{folder / 'exceptions.csv'} has {counted(more, 'more exception')}")
