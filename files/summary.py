"""Each event's totals, for the terminal and the report."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from ..engine.methods.published import AS_PUBLISHED
from ..engine.outcome import Outcome
from ..engine.packages import deliverable_words
from ..engine.planning import in_order_of_effect
from ..schemas.adjustment import Adjustment
from ..schemas.deliverable import Deliverable, is_cash
from ..schemas.event import EventKey
from ..schemas.fields import plain, to_units, venue_of
from ..schemas.journal import Cash
from ..schemas.outputs import AdjustedSeries, Cancellation
from ..schemas.position import Series
from ..schemas.results import Results
from .outputs import US_OPTIONS, osi_symbol
from .writing import money_from_units


class CashTotal(NamedTuple):
    currency: str
    to_accounts: str
    from_accounts: str


@dataclass
class EventSummary:
    adjustment: Adjustment
    positions: int = 0
    series: list[AdjustedSeries] = field(default_factory=list)
    cash: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(int)))
    """Currency to account to net amount, in units."""
    received: Counter[str] = field(default_factory=Counter)
    paid: Counter[str] = field(default_factory=Counter)
    cancellations: list[Cancellation] = field(default_factory=list)

    def cash_totals(self) -> list[CashTotal]:
        return [CashTotal(ccy, grouped(self.received[ccy]), grouped(self.paid[ccy])) for ccy in sorted(self.cash)]


def grouped(units: int) -> str:
    return f"{Decimal(money_from_units(units)):,f}"


def cash_words(cash: Cash) -> str:
    received, paid = (grouped(to_units(Decimal(amount))) for amount in (cash.to_accounts, cash.from_accounts))
    return f"+{received} −{paid} {cash.currency}"


class SeriesRow(NamedTuple):
    """One new series beside the old one, in words."""

    product: str
    kind: str
    expiry: str
    strike: str
    lot_size: str
    version: str
    settlement_price: str
    per_long_contract: str
    positions: str
    remark: str


def series_rows(old: Series, outcome: Outcome | None, positions: int) -> Iterator[SeriesRow]:
    kind = old.kind.replace("_", " ") + " flex" * old.flex + " LEPO" * old.lepo
    if outcome is None or not outcome.legs:
        remark = "held" if outcome and not outcome.leaves_it_alone else "unchanged"
        terms = (arrow(value, value) for value in (old.strike, old.lot_size, old.version, old.settlement_price))
        yield SeriesRow._make((old.product, kind, str(old.expiry), *terms, "", f"{positions:,}", remark))
        return
    for number, leg in enumerate(outcome.legs):
        new = leg.series
        lot = arrow(old.lot_size, new.lot_size) + (f" × {leg.multiple}" if leg.multiple > 1 else "")
        is_in_words = venue_of(old.venue) == US_OPTIONS or any(
            is_cash(name) for name in Deliverable.parse(new.underlying).weights
        )
        theirs = ", ".join(dict.fromkeys(step.name for _, step in outcome.working if step.how == AS_PUBLISHED))
        remarks = (
            osi_symbol(new),
            f"delivers {deliverable_words(new.underlying, new.lot_size)}" * is_in_words,
            theirs and f"the exchange's {theirs}",
        )
        yield SeriesRow(
            product=arrow(old.product, new.product),
            kind=kind,
            expiry=arrow(old.expiry, new.expiry),
            strike=arrow(old.strike, new.strike),
            lot_size=lot if leg.multiple else "closed",
            version=arrow(old.version, new.version),
            settlement_price=arrow(old.settlement_price or new.settlement_price, new.settlement_price),
            per_long_contract=" ".join(
                f"{grouped(due.units)} {due.terms.currency}" for due in outcome.dues if not number
            ),
            positions=f"{positions:,}",
            remark="; ".join(filter(None, remarks)),
        )


def arrow(old: object, new: object) -> str:
    before, after = ("–" if v is None else plain(v) if isinstance(v, Decimal) else str(v) for v in (old, new))
    return before if before == after else f"{before} → {after}"


def summarise(results: Results) -> list[EventSummary]:
    by_key = {a.key: EventSummary(a) for a in sorted(results.adjustments, key=in_order_of_effect)}

    def named(venue: str, event_ids: str) -> list[EventSummary]:
        keys: list[EventKey] = [EventKey(venue_of(venue), event_id) for event_id in event_ids.split("+")]
        return [by_key[key] for key in keys if key in by_key]

    for series, rows in results.positions:
        if isinstance(series, AdjustedSeries) and series.event_id and rows:
            for summary in named(series.venue, series.event_id):
                summary.positions += len(rows)
                summary.series.append(series)
    for terms, _, owed in results.payments:
        for summary in named(terms.venue, terms.event_id):
            accounts, received, paid = summary.cash[terms.currency], 0, 0
            for account, _, units in owed:
                accounts[account] += units
                if units > 0:
                    received += units
                else:
                    paid -= units
            summary.received[terms.currency] += received
            summary.paid[terms.currency] += paid
    for cancellation in results.cancellations:
        for summary in named(cancellation.venue, cancellation.event_id):
            summary.cancellations.append(cancellation)
    return list(by_key.values())
