"""One account's story under one event: the inputs, the working, and everything that was published."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

from ...engine.schedule import Schedule, outcome_of
from ...engine.working import step_text
from ...schemas.adjustment import Adjustment
from ...schemas.errors import quoted
from ...schemas.fields import from_units, plain
from ...schemas.market import Close
from ...schemas.outputs import PaymentRecord
from ...schemas.topics import ORDERS, POSITIONS
from ...schemas.wire import Wire
from ..log.history import LATEST
from ..log.interface import Log
from .account_records import Account, AccountRecords
from .status import Overview


def explain(log: Log, wire: Wire, account: str, event_id: str) -> Iterator[str]:
    """The story as lines of text, for each venue's event with this id."""
    overview = Overview(log, wire)
    overview.follow()
    for event in overview.named(event_id):
        yield f"Account {quoted(account)}, event {event.key.event_id} on {event.key.venue}"
        records = AccountRecords(Account(log, wire, overview, account), event.key)
        for title, lines in Story(records).chapters().items():
            yield ""
            yield title
            yield from (f"  {line}" for line in lines or ["nothing"])


class _Cause(NamedTuple):
    """The step and the input that a published record cites."""

    step: int
    topic: str
    offset: int


class Story:
    """Puts an account's records into words, each with its offset."""

    def __init__(self, records: AccountRecords) -> None:
        self._records = records
        self._key = records.key
        self._overview = records.account.overview
        self._history = self._overview.history
        self._positions = {found.offset: found.record for found in records.positions}

    def chapters(self) -> dict[str, list[str]]:
        return {
            "Inputs": [*self._events(), *self._prices(), *self._account_inputs()],
            "Adjustments": list(self._adjustments()),
            "Published": [*self._published(), *self._overview.events[self._key].acknowledged],
        }

    def _events(self) -> Iterator[str]:
        for found in self._records.texts():
            event = found.record
            terms = ", ".join(f"{name} {value}" for name, value in event.action if value and name != "fair_values")
            what = "withdrawn" if event.withdrawn else f"effective {event.effective_date or 'to be announced'}"
            yield f"{found.place}: {event.event_id} revision {event.revision}, {what}, {terms}"

    def _prices(self) -> Iterator[str]:
        for found in self._records.prices():
            fact = found.record.fact
            if isinstance(fact, Close):
                what = f"{fact.isin} closed at {plain(fact.close)} {fact.currency} on {fact.market}"
            else:
                what = f"{fact.product} has open interest {fact.open_interest}"
            yield f"{found.place}: {fact.date}, {what}, revision {fact.revision}"

    def _account_inputs(self) -> Iterator[str]:
        for held in self._records.positions:
            position = held.record
            price = "no price" if position.settlement_price is None else f"price {plain(position.settlement_price)}"
            yield (
                f"{held.place}: {position.business_date}, {position.long} long and {position.short} "
                f"short of {position.key}, lot {plain(position.lot_size)}, {price}, revision {position.revision}"
            )
        for placed in self._records.orders():
            order = placed.record
            yield f"{placed.place}: {order.business_date}, order {order.order_id} in {order.product}"

    def _adjustments(self) -> Iterator[str]:
        for version, adjustment in zip(self._history.versions[self._key], self._records.adjustments, strict=True):
            yield f"step {version.step}, adjustments[0] offset {version.offset}: {_in_a_line(adjustment)}"
            details = [self._overview.approval_of(self._key, version), adjustment.formula]
            details += [finding.message for finding in adjustment.findings]
            yield from (f"  {text}" for text in details if text)

    def _published(self) -> Iterator[str]:
        lines = sorted(self._result_lines(), key=lambda line: line[0])
        for cause, of_cause in groupby(lines, key=lambda line: line[0]):
            yield f"step {cause.step}, from {cause.topic}[{self._records.account.number}] offset {cause.offset}"
            yield from (f"  {line}" for line in self._working(cause))
            yield from (f"  {text}" for _, text in of_cause)
        yield from self._waiting()
        if self._overview.may_have_aged_out(self._key):
            yield "some of this event's records may have aged out; `exdate status --all` still has its totals"
        for currency, units in sorted(self._records.net_cash().items()):
            yield f"net cash: {plain(from_units(units))} {currency}"

    def _result_lines(self) -> Iterator[tuple[_Cause, str]]:
        for adjusted in self._records.adjusted:
            new = adjusted.record
            text = f"{new.long} long and {new.short} short of {new.key}, lot {plain(new.lot_size)}, on {new.underlying}"
            what = "retracted " if new.retracted else ""
            yield _Cause(new.step, POSITIONS, new.source_offset), f"{adjusted.place}: {what}{text}"
        for payment in self._records.payments:
            paid = payment.record
            what = "reversal" if paid.retracted else paid.reason.replace("_", " ")
            text = f"{what}, {_sum_of(paid)}, value {paid.value_date}"
            yield _Cause(paid.step, POSITIONS, paid.source_offset), f"{payment.place}: {text}"
        for cancelled in self._records.cancellations:
            order = cancelled.record
            text = order.warning if order.retracted else f"cancel after the close of {order.cancel_after}"
            yield _Cause(order.step, ORDERS, order.source_offset), f"{cancelled.place}: order {order.order_id}: {text}"
        for raised in self._records.exceptions:
            held = raised.record
            text = f"{'cleared' if held.retracted else held.severity} {held.code}: {held.message}"
            yield _Cause(held.step, held.source_topic, held.source_offset), f"{raised.place}: {text}"

    def _working(self, cause: _Cause) -> Iterator[str]:
        position = self._positions.get(cause.offset) if cause.topic == POSITIONS else None
        if position is None or not (position.long or position.short):
            return
        outcome = outcome_of(Schedule(self._history.in_force.on(position.business_date, cause.step)), position)
        if outcome is None:
            return
        for event_id, rounding in outcome.working:
            yield step_text(rounding) + ("" if event_id == self._key.event_id else f" (for {event_id})")

    def _waiting(self) -> list[str]:
        latest = {each.key: each for day in self._records.days for each in self._history.on(day, LATEST)}
        schedule = Schedule(latest.values())
        outcomes = (outcome_of(schedule, each) for each in self._records.standing_positions())
        return sorted({f"waiting: {finding.message}" for outcome in outcomes if outcome for finding in outcome.waits})


def _sum_of(paid: PaymentRecord) -> str:
    """Where the amount is rounded once for the position, it is not quite the product of the two figures."""
    is_exact = Fraction(paid.per_contract) * paid.net_contracts == Fraction(paid.amount)
    sign = "=" if is_exact else "≈"
    return f"{paid.net_contracts} × {plain(paid.per_contract)} {sign} {plain(paid.amount)} {paid.currency}"


def _in_a_line(adjustment: Adjustment) -> str:
    words = [f"revision {adjustment.revision}", adjustment.status.replace("_", " ")]
    if adjustment.last_cum_date:
        words.append(f"last cum day {adjustment.last_cum_date}")
    if adjustment.cum_price:
        words.append(f"cum price {plain(adjustment.cum_price)} {adjustment.cum_currency}")
    if adjustment.waits_for:
        words.append(f"waits for {adjustment.waits_for}")
    return ", ".join(words)
