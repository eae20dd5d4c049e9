"""What one event does to an account, as its owner would be told: held before, held after, cash, orders, and why."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

from ...engine.arithmetic import rounds_per_position
from ...engine.instructions import may_cancel_orders_in
from ...engine.outcome import Outcome, Result, old_series_in, series_id
from ...engine.schedule import Schedule, outcome_of, products_of
from ...engine.working import step_text
from ...producers.rows import Rows, SharedTerms
from ...producers.template_cache import TemplateCache
from ...schemas.adjustment import Adjustment
from ...schemas.event import EventKey, event_ids_in
from ...schemas.fields import to_units, trusted, venue_of
from ...schemas.outputs import AdjustedPosition, AdjustedPositionRecord, Cancellation, Payment
from ...schemas.position import Position
from ..log.history import LATEST
from .account_records import AccountRecords
from .export import standing_cancellations
from .outlook import Basis, Outlook, outlook_for
from .published import TopicReader
from .status import Overview


class StatementLine(NamedTuple):
    """One position, and what becomes of it."""

    before: Position | None
    """None if its input has aged out."""
    now: Sequence[AdjustedPosition]
    is_unchanged: bool = False
    """A rule leaves it alone. Otherwise, with nothing `now`, it is still to be adjusted."""
    outcome: Outcome | None = None

    @property
    def working(self) -> tuple[str, ...]:
        return tuple(step_text(step) for _, step in self.outcome.working) if self.outcome and self.now else ()


class OrderLine(NamedTuple):
    """An order that the event cancels."""

    order_id: str
    product: str


@dataclass
class Statement:
    """One account's. Unless it is an advance notice, it shows nothing that awaits approval."""

    adjustment: Adjustment
    is_in_force: bool
    is_provisional: bool
    may_have_aged_out: bool = False
    estimate: Basis | None = None
    """Only an advance notice has one."""
    lines: list[StatementLine] = field(default_factory=list)
    payments: list[Payment] = field(default_factory=list)
    """Those that stand."""
    orders: list[OrderLine] = field(default_factory=list)

    @property
    def is_rounded_per_position(self) -> bool:
        return rounds_per_position(self.adjustment)

    @property
    def net_cash(self) -> Counter[str]:
        """In units, by currency."""
        cash: Counter[str] = Counter()
        for payment in self.payments:
            cash[payment.currency] += to_units(payment.amount)
        return cash


def statements_of(overview: Overview, key: EventKey, today: date) -> Iterator[tuple[str, Statement]]:
    """Every account's, in order of name: advance notices until the last cum day's book has come."""
    outlook = outlook_for(overview, key, today)
    if outlook:
        return advance_notices(outlook, key)
    days = overview.cash_waits(key).run.open_days
    parts = ((rows, schedules.in_force, schedules.latest) for rows, schedules in overview.books.parts([key], days))
    cancellations = standing_cancellations(TopicReader(overview.log, overview.wire))
    orders = [(each.account, _order(each)) for each in cancellations if (venue_of(each.venue), each.event_id) == key]
    return _by_account(_blank(overview, key), parts, orders)


def advance_notices(
    outlook: Outlook, key: EventKey, accounts: Collection[bytes] | None = None
) -> Iterator[tuple[str, Statement]]:
    """What the event would do to each account's latest positions and orders."""
    adjustment = outlook.adjustments[key]
    blank = Statement(adjustment, is_in_force=False, is_provisional=True, estimate=outlook.basis(key))
    parts = ((rows, cache, cache) for _, rows, cache in outlook.eves(accounts))
    by_product = outlook.orders(accounts)
    orders = [
        (account.decode(), OrderLine(order_id.decode(), product))
        for product in sorted(products_of(adjustment) & by_product.keys())
        if may_cancel_orders_in(adjustment, product)
        for account, order_id in zip(
            by_product[product].account.tolist(), by_product[product].order_id.tolist(), strict=True
        )
    ]
    return _by_account(blank, parts, orders)


def statement_of(records: AccountRecords) -> Statement:
    """One account's, from what was published. That outlives the positions."""
    overview = records.account.overview
    history = overview.history
    statement = _blank(overview, records.key)
    schedule = Schedule({each.key: each for day in records.days for each in history.in_force.on(day, LATEST)}.values())
    by_old_series = _adjusted_by_old_series(records)
    for position in records.standing_positions():
        now = by_old_series.pop(series_id(position.key), [])
        statement.lines.append(_line(statement, position, outcome_of(schedule, position), now))
    statement.lines += [StatementLine(None, now) for now in by_old_series.values()]
    payments = {found.record.payment_id: found.record for found in records.payments}
    statement.payments += (each for each in payments.values() if not each.retracted)
    cancellations = {found.record.cancellation_id: found.record for found in records.cancellations}
    statement.orders += sorted(_order(each) for each in cancellations.values() if not each.retracted)
    return statement


def _blank(overview: Overview, key: EventKey) -> Statement:
    event = overview.events[key]
    return Statement(
        adjustment=overview.history.adjustment((event.in_force or event.latest).version),
        is_in_force=event.in_force is not None,
        is_provisional=bool(event.waits) or event.in_force not in (None, event.latest),
        may_have_aged_out=overview.may_have_aged_out(key),
    )


def _by_account(
    blank: Statement, parts: Iterable[tuple[Rows, TemplateCache, TemplateCache]], orders: list[tuple[str, OrderLine]]
) -> Iterator[tuple[str, Statement]]:
    """Each part has the adjustments that give the results, and those that say which positions are the event's."""
    key = blank.adjustment.key
    held: dict[str, list[tuple[SharedTerms, int, int, TemplateCache]]] = defaultdict(list)
    for all_rows, cache, touching in parts:
        rows = all_rows.take(touching.for_rows(all_rows).touched_by([key]) | cache.for_rows(all_rows).touched_by([key]))
        for account, *row in zip(
            rows.account.tolist(), rows.terms, rows.long.tolist(), rows.short.tolist(), strict=True
        ):
            held[account.decode()].append((*row, cache))
    orders_of: dict[str, list[OrderLine]] = defaultdict(list)
    for account, order in orders:
        orders_of[account].append(order)
    for account in sorted({*held, *orders_of}):
        statement = replace(blank, lines=[], payments=[], orders=sorted(orders_of[account]))
        for terms, long, short, cache in sorted(held[account], key=lambda each: each[0].series().key):
            position = trusted(Position, terms.series().terms() | {"account": account, "long": long, "short": short})
            outcome = cache.outcome(terms)
            result = outcome.result(account, long, short) if outcome else Result()
            statement.lines.append(_line(statement, position, outcome, result.positions))
            statement.payments += (each for each in result.payments if key.event_id in event_ids_in(each.event_id))
        yield account, statement


def _line(
    statement: Statement, position: Position, outcome: Outcome | None, now: Sequence[AdjustedPosition]
) -> StatementLine:
    is_known = statement.is_in_force or statement.estimate is not None
    is_unchanged = is_known and not now and (outcome is None or outcome.leaves_it_alone)
    return StatementLine(position, now, is_unchanged, outcome)


def _order(cancellation: Cancellation) -> OrderLine:
    return OrderLine(cancellation.order_id, cancellation.product)


def _adjusted_by_old_series(records: AccountRecords) -> dict[str, list[AdjustedPositionRecord]]:
    latest = {found.record.position_id: found.record for found in records.adjusted}
    by_old_series = defaultdict(list)
    for position_id, record in sorted(latest.items()):
        if not record.retracted:
            by_old_series[old_series_in(position_id)].append(record)
    return by_old_series
