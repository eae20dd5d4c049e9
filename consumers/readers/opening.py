"""Begins the payment runs: records what is on the payments topic as the opening balance."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from functools import partial

from ...producers.balances import Balances, Line
from ...producers.outbox import Outbox
from ...producers.templates import PaymentKind
from ...schemas.checksums import CHECKSUMS
from ...schemas.decisions import Opening
from ...schemas.errors import ExdateError
from ...schemas.event import EventKey
from ...schemas.fields import to_units, venue_of
from ...schemas.journal import NetCash
from ...schemas.memo import Memo
from ...schemas.outputs import PaymentTerms
from ...schemas.posting import OPENING_BALANCE_RUN
from ...schemas.topics import OPENING_BALANCE, OPENING_LOG, PAYMENTS, POSITIONS, Partition
from ...schemas.wire import Wire
from ..log.days import DayTotals, day_totals
from ..log.entries import read_tail
from ..log.interface import Log
from ..log.journal import Journal
from ..log.postings import outboxes_of, run_of
from .published import TopicReader

_LINES_PER_PIECE = 50_000


def net_payments(topics: TopicReader) -> Balances:
    """What the payments topic says that each account is owed."""
    kinds = Memo(_kind_of, 100_000)
    owed = Balances()
    for partition in topics.partitions(PAYMENTS):
        lines = []
        for entry in topics.entries(partition):
            lines.append(Line(kinds[entry.tail], entry.account.decode(), entry.units))
            if len(lines) == _LINES_PER_PIECE:
                owed.add_lines(lines)
                lines = []
        owed.add_lines(lines)
    return owed


def _kind_of(tail: bytes) -> PaymentKind:
    terms = read_tail(PAYMENTS, PaymentTerms, tail)
    return PaymentKind(EventKey(venue_of(terms.venue), terms.event_id), terms.currency, terms.value_date)


def record_opening(
    log: Log,
    wire: Wire,
    journals: Mapping[Partition, Journal],
    write: Callable[[Iterable[Outbox]], None],
    by: str,
    now: datetime,
) -> Opening:
    """Writes the lines, in one transaction. They count once the result has been recorded as a decision."""
    topics = TopicReader(log, wire)
    balance = net_payments(topics)
    starts = log.starts(source for source in journals if source.topic == POSITIONS)
    days = sorted({day for journal in journals.values() for day in journal.days()})
    totals = dict(zip(days, map(partial(day_totals, journals), days), strict=True))
    closed = [day for day in days if totals[day].has_aged_out(starts)]
    if any(topics.starts[partition] for partition in topics.partitions(PAYMENTS)):
        _refuse_lost_payments(
            balance, [totals[day] for day in days if day not in closed], [totals[day] for day in closed]
        )
    first_offset = log.ends([OPENING_LOG])[OPENING_LOG]
    run = run_of(balance, OPENING_BALANCE_RUN, first_offset, by, now.isoformat(timespec="seconds"))
    if run.lines:
        write(outboxes_of(run, balance, wire, OPENING_BALANCE))
    return Opening(balance=run, closed_days=tuple(closed))


def _refuse_lost_payments(balance: Balances, open_days: list[DayTotals], closed_days: list[DayTotals]) -> None:
    """A run would repeat any payment that has gone from the topic while its position can still be read."""
    differences: dict[EventKey, Counter[tuple[str, str]]] = defaultdict(Counter)
    is_by_account = all(cash.value_date for day in open_days for each in day.events.values() for cash in each.owed)
    found = [(EventKey(each.venue, each.event_id), cash, 1) for each in balance.totals() for cash in each.cash]
    owed = [(key, cash, -1) for day in open_days for key, each in day.events.items() for cash in each.owed]
    for key, cash, sign in (*found, *owed):
        differences[key][cash.currency, "net"] += sign * _net(cash)
        differences[key][cash.currency, "accounts"] += sign * cash.checksum * is_by_account
    may_be_posted = {key for day in open_days for key in (*day.events, *day.ever_adjusted)}
    for key in sorted(may_be_posted.difference(*(day.events for day in closed_days))):
        if any(difference % CHECKSUMS for difference in differences[key].values()):
            raise ExdateError(
                f"the payments topic does not hold all that {key.event_id} owes, so it cannot be the opening "
                "balance. Try again once the group is idle. If payments have aged out before their positions, "
                "`exdate replay` rebuilds them"
            )


def _net(cash: NetCash) -> int:
    return to_units(Decimal(cash.to_accounts)) - to_units(Decimal(cash.from_accounts))
