"""One self-contained page that an operator can check and sign. Long lists are cut short, so it stays quick to open."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from heapq import nlargest
from operator import attrgetter
from pathlib import Path
from typing import Any

from jinja2 import BaseLoader, ChoiceLoader, Environment, FileSystemLoader, StrictUndefined

from ..engine.exact import payable, rounded
from ..engine.outcome import Outcome
from ..engine.working import step_text
from ..schemas.event import EventKey
from ..schemas.fields import plain, to_units
from ..schemas.position import Series
from .job import AdjustedGroup, Job
from .outputs import ExceptionRow, exception_rows
from .summary import EventSummary, grouped, series_rows

MOST_EXCEPTIONS, MOST_ROWS, FEWEST_ROWS, ROW_BUDGET, MOST_BARS = 200, 100, 5, 2000, 8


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
    def difference(self) -> int:
        return to_units(self.after) + to_units(self.payment) - to_units(self.before)


def environment(*loaders: BaseLoader) -> Environment:
    """For the report's templates, and any others that build on them."""
    loader = ChoiceLoader([*loaders, FileSystemLoader(Path(__file__).with_name("templates"))])
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    pages.filters.update(
        cash=lambda amount: grouped(amount if isinstance(amount, int) else to_units(amount)),
        plain=plain,
        count=lambda number: f"{number:,}",
    )
    return pages


def report_page(
    job: Job, summaries: list[EventSummary], sources: Sequence[str], assumed: Sequence[str], notes: Sequence[str]
) -> Iterator[str]:
    template = environment().get_template("report.html")
    changes: dict[EventKey, list[AdjustedGroup]] = defaultdict(list)
    for change in job.changes:
        for event_id in change.outcome.event_id.split("+"):
            changes[EventKey(change.outcome.key.venue, event_id)].append(change)
    limit = max(FEWEST_ROWS, min(MOST_ROWS, ROW_BUDGET // max(1, len(summaries))))
    exceptions = exception_rows(job.results)
    return template.generate(
        sources=sources,
        assumed=assumed,
        notes=notes,
        totals=[each for each in (job.positions, job.orders) if each.read],
        has_matches=job.has_matches,
        held=job.results.held,
        exception_counts=Counter((row.severity, row.code) for row in exceptions),
        exceptions=_some_of_each(exceptions),
        exception_total=len(exceptions),
        events=[_section(summary, changes[summary.adjustment.key], limit) for summary in summaries],
    )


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


def _section(summary: EventSummary, changes: list[AdjustedGroup], limit: int) -> dict[str, Any]:
    largest = nlargest(limit, changes, key=lambda change: len(change.rows))
    listed = sorted(largest, key=lambda change: change.outcome.key)
    accounts = [
        (account, ccy, units) for ccy, by_account in summary.cash.items() for account, units in by_account.items()
    ]
    worked = next((change for change in largest if change.outcome.dues), largest[0] if largest else None)
    instructions: dict[tuple[str, str], list[str]] = defaultdict(list)
    for instruction in summary.adjustment.instructions:
        instructions[instruction.instruction, instruction.details].append(instruction.product)
    return {
        "instructions": instructions,
        "summary": summary,
        "a": summary.adjustment,
        "series": [row for change in listed for row in series_rows(change.old, change.outcome, len(change.rows))],
        "more_series": len(changes) - len(listed),
        "worked_series": worked and worked.outcome.key,
        "working": [step_text(step) for _, step in worked.outcome.working] if worked else [],
        "accounts": sorted(nlargest(limit, accounts, key=lambda row: abs(row[2]))),
        "more_accounts": max(0, len(accounts) - limit),
        "orders": sorted(summary.cancellations, key=lambda c: (c.product, c.account, c.order_id))[:limit],
        "more_orders": max(0, len(summary.cancellations) - limit),
        "bars": _bars(largest),
    }


def _bars(changes: list[AdjustedGroup]) -> list[Bar]:
    """Options where there are any: a future's price × lot is not money that anyone holds."""
    priced = [(old, outcome) for old, outcome, _ in changes if old.settlement_price]
    chosen = [pair for pair in priced if pair[0].is_option] or [pair for pair in priced if pair[1].legs[0].multiple]
    bars = [_bar(*pair) for pair in sorted(chosen[:MOST_BARS], key=lambda pair: pair[1].key)]
    ends = (max(Fraction(b.before), Fraction(b.after), Fraction(b.after) + Fraction(b.payment)) for b in bars)
    scale = max(ends, default=None) or Fraction(1)
    return [Bar(bar.label, bar.currency, bar.before, bar.after, bar.payment, scale) for bar in bars]


def _bar(old: Series, outcome: Outcome) -> Bar:
    def value(series: Series) -> Fraction:
        return Fraction(series.settlement_price or 0) * Fraction(series.lot_size)

    before, currency = payable(value(old), old.currency, 2)
    after, _ = payable(sum((value(leg.series) * leg.multiple for leg in outcome.legs), Fraction(0)), old.currency, 2)
    payment = sum((Fraction(due.terms.per_contract) * due.multiple for due in outcome.dues), Fraction(0))
    return Bar(str(outcome.key), currency, before, after, rounded(payment, 2))
