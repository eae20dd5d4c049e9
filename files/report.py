"""One self-contained page that an operator can check and sign. Long lists are cut short, so it stays quick to open."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction
from heapq import nsmallest
from operator import attrgetter
from pathlib import Path
from typing import Any

from jinja2 import BaseLoader, ChoiceLoader, Environment, FileSystemLoader, StrictUndefined

from .. import __version__
from ..engine.exact import payable, rounded
from ..engine.outcome import Outcome
from ..engine.packages import deliverable_words
from ..engine.results import AdjustedGroup, EventResults, Results
from ..engine.working import step_text
from ..schemas.fields import plain, to_units
from ..schemas.position import Series, SeriesKey
from .job import Job, Step
from .outputs import US_OPTIONS, ExceptionRow, exception_rows
from .summary import action_name, action_words, contract_words, grouped, series_rows

MOST_EXCEPTIONS = 200
MOST_ROWS = 100
FEWEST_ROWS = 5
ROW_BUDGET = 2000
"""For one kind of table, shared among the events."""
MOST_BARS = 8


@dataclass(frozen=True)
class Bar:
    """The value of one contract. Widths are percentages of the chart."""

    label: str
    currency: str
    before: Decimal
    after: Decimal
    payment: Decimal
    scale: Fraction = Fraction(1)

    def width(self, *values: Decimal) -> str:
        return plain(rounded(abs(sum(map(Fraction, values), Fraction(0))) * 100 / self.scale, 2))

    @property
    def length(self) -> Fraction:
        after = Fraction(self.after)
        return max(Fraction(self.before), after, after + Fraction(self.payment))

    @property
    def difference(self) -> int:
        return to_units(self.after) + to_units(self.payment) - to_units(self.before)


def environment(*loaders: BaseLoader) -> Environment:
    """For the report's templates, and any others that build on them."""
    loader = ChoiceLoader([*loaders, FileSystemLoader(Path(__file__).with_name("templates"))])
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    pages.filters.update(cash=grouped, plain=plain, count=lambda number: f"{number:,}")
    pages.filters.update(in_words=action_words, spaced=lambda code: code.replace("_", " "))
    pages.filters.update(action_name=action_name, venue_name=lambda venue: "OCC" if venue == US_OPTIONS else venue)
    pages.globals.update(delivers=deliverable_words)
    return pages


def report_page(
    results: Results,
    events: list[EventResults],
    sources: Sequence[str],
    notes: Sequence[str],
    *,
    job: Job | None = None,
    assumed: Sequence[str] = (),
    decisions: Sequence[tuple[str, str]] = (),
) -> Iterator[str]:
    """The page, in pieces. Results that were read back from the topics have no `job`, and so no control totals.

    They may have `decisions`: an event's id, and who approved or acknowledged what.
    """
    limit = max(FEWEST_ROWS, min(MOST_ROWS, ROW_BUDGET // max(1, len(events))))
    exceptions = exception_rows(results)
    totals = [job.positions, job.orders] if job else []
    paths = sorted(job.paths, key=lambda path: path[0].old.key) if job else []
    template = environment().get_template("report.html")
    return template.generate(
        sources=sources,
        made_at=_now().strftime("%Y-%m-%d %H:%M UTC"),
        version=__version__,
        decisions=decisions[-5 * MOST_EXCEPTIONS :],
        assumed=assumed,
        notes=notes,
        totals=[each for each in totals if each.read],
        has_matches=job.has_matches if job else bool(results.positions or results.exceptions),
        held=results.held,
        exception_counts=Counter((row.severity, row.code) for row in exceptions),
        exceptions=_some_of_each(exceptions),
        exception_total=len(exceptions),
        paths=[list(map(_step_words, path)) for path in paths[:MOST_ROWS]],
        more_paths=len(paths[MOST_ROWS:]),
        events=[_section(event, limit) for event in events],
    )


def _now() -> datetime:
    """SOURCE_DATE_EPOCH is the usual way to ask a program for the same bytes on every run."""
    seconds = os.environ.get("SOURCE_DATE_EPOCH", "")
    return datetime.fromtimestamp(int(seconds), UTC) if re.fullmatch("[0-9]{1,10}", seconds) else datetime.now(UTC)


def _step_words(step: Step) -> dict[str, object]:
    times = "" if step.multiple == 1 else f"{step.multiple} × "
    return {
        "event": getattr(step.new, "event_id", ""),
        "day": step.new.business_date,
        "old": contract_words(step.old),
        "new": times + contract_words(step.new) if step.multiple else "closed",
    }


def _some_of_each(rows: list[ExceptionRow]) -> list[ExceptionRow]:
    """So that thousands of one cause cannot push another off the page."""
    cause = attrgetter("severity", "code", "event_id")
    causes = len(set(map(cause, rows)))
    seen: Counter[tuple[str, ...]] = Counter()
    shown = []
    for row in rows:
        seen[cause(row)] += 1
        if seen[cause(row)] <= max(1, MOST_EXCEPTIONS // causes):
            shown.append(row)
    return shown[: 5 * MOST_EXCEPTIONS]


def _section(event: EventResults, limit: int) -> dict[str, Any]:
    largest = nsmallest(limit, event.changes, key=lambda change: (-len(change.rows), _in_order(change)))
    listed = sorted(largest, key=_in_order)
    paying = [change for change in largest if change.outcome.dues]
    worked = next(iter(paying or largest), None)
    accounts = [
        (account, currency, units)
        for currency, by_account in event.cash_by_account().items()
        for account, units in by_account.items()
    ]
    instructions: dict[tuple[str, str], list[str]] = defaultdict(list)
    for instruction in event.adjustment.instructions:
        instructions[instruction.instruction, instruction.details].append(instruction.product)
    return {
        "instructions": instructions,
        "sums": event.sums,
        "a": event.adjustment,
        "series": [row for change in listed for row in series_rows(change.old, change.outcome, len(change.rows))],
        "more_series": len(event.changes) - len(listed),
        "unlisted_positions": max(0, event.sums.positions - sum(map(_new_positions, event.changes))),
        "worked_series": worked and worked.outcome.key,
        "working": [step_text(step) for _, step in worked.outcome.working] if worked else [],
        "accounts": sorted(nsmallest(limit, accounts, key=lambda row: (-abs(row[2]), row))),
        "more_accounts": max(0, len(accounts) - limit),
        "orders": sorted(event.cancellations, key=attrgetter("product", "account", "order_id"))[:limit],
        "more_orders": max(0, len(event.cancellations) - limit),
        "bars": _bars(largest),
    }


def _in_order(change: AdjustedGroup) -> tuple[SeriesKey, Decimal, Decimal]:
    return change.outcome.key, change.old.lot_size, change.old.settlement_price or Decimal(0)


def _new_positions(change: AdjustedGroup) -> int:
    return len(change.rows) * len(change.outcome.legs)


def _bars(changes: list[AdjustedGroup]) -> list[Bar]:
    """Charts options where there are any: a future's price × lot is not money that anyone holds."""
    priced = [change for change in changes if change.old.settlement_price]
    options = [change for change in priced if change.old.is_option]
    still_open = [change for change in priced if change.outcome.legs[0].multiple]
    chosen = sorted((options or still_open)[:MOST_BARS], key=_in_order)
    bars = [_bar(change.old, change.outcome) for change in chosen]
    longest = max((bar.length for bar in bars), default=None)
    return [replace(bar, scale=longest or Fraction(1)) for bar in bars]


def _bar(old: Series, outcome: Outcome) -> Bar:
    def value(series: Series) -> Fraction:
        return Fraction(series.settlement_price or 0) * Fraction(series.lot_size)

    before, currency = payable(value(old), old.currency, 2)
    after, _ = payable(sum((value(leg.series) * leg.multiple for leg in outcome.legs), Fraction(0)), old.currency, 2)
    payment = sum((Fraction(due.terms.per_contract) * due.multiple for due in outcome.dues), Fraction(0))
    return Bar(str(outcome.key), currency, before, after, rounded(payment, 2))
