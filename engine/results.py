"""A whole book's results, as `adjust` computes them and `export` reads them back. Rows are grouped by their series."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from ..schemas.adjustment import Adjustment, Finding
from ..schemas.event import EventKey, event_ids_in
from ..schemas.fields import venue_of
from ..schemas.outputs import AdjustedSeries, Cancellation, PaymentTerms
from ..schemas.position import Series
from .outcome import Outcome, new_contracts, owed
from .planning import in_order_of_effect
from .totals import Sums


class Holding(NamedTuple):
    """One account's contracts in a series."""

    account: str
    long: int
    short: int


class Holdings(NamedTuple):
    series: Series | AdjustedSeries
    rows: list[Holding]


class Owed(NamedTuple):
    """One account's payment."""

    account: str
    net_contracts: int
    units: int
    """The amount, in units of 10^-10."""


_new_owed = partial(tuple.__new__, Owed)
"""Three times as fast as calling `Owed`, and there is one for each position."""


class Payments(NamedTuple):
    terms: PaymentTerms
    id_suffix: str
    rows: list[Owed]


class Raised(NamedTuple):
    """An exception."""

    finding: Finding
    account: str = ""
    """Empty if it is about no single position."""


class AdjustedGroup(NamedTuple):
    """An old series, what became of it, and its holders."""

    old: Series
    outcome: Outcome
    rows: list[Holding]


@dataclass
class EventResults:
    """One event's share of the results."""

    adjustment: Adjustment
    sums: Sums = field(default_factory=Sums)
    changes: list[AdjustedGroup] = field(default_factory=list)
    payments: list[Payments] = field(default_factory=list)
    cancellations: list[Cancellation] = field(default_factory=list)

    def cash_by_account(self) -> dict[str, Counter[str]]:
        """Each account's net payment in units, by currency."""
        cash: dict[str, Counter[str]] = defaultdict(Counter)
        for terms, _, rows in self.payments:
            accounts = cash[terms.currency]
            for account, _, units in rows:
                accounts[account] = accounts.get(account, 0) + units
        return cash


@dataclass
class Results:
    """Everything that comes out for a book."""

    adjustments: list[Adjustment]
    changes: list[AdjustedGroup] = field(default_factory=list)
    positions: list[Holdings] = field(default_factory=list)
    payments: list[Payments] = field(default_factory=list)
    cancellations: list[Cancellation] = field(default_factory=list)
    exceptions: list[Raised] = field(default_factory=list)

    @property
    def held(self) -> int:
        return sum(finding.severity == "held" for finding, _ in self.exceptions)

    def add(self, holdings: Holdings, outcome: Outcome) -> int:
        """Adds what an outcome gives for each holder of its series. Returns how many of them are adjusted."""
        rows = self._without_too_large(holdings.rows, outcome)
        self.exceptions += [Raised(finding, row.account) for finding in outcome.findings for row in rows]
        if not (outcome.legs and rows):
            return 0
        self.changes.append(AdjustedGroup(holdings.series, outcome, rows))
        for leg in outcome.legs:
            new = rows
            if leg.multiple != 1:
                new = [Holding(account, *new_contracts(leg.multiple, long, short)) for account, long, short in rows]
            self.positions.append(Holdings(leg.series, new))
        for terms, rate, multiple, id_suffix in outcome.dues:
            amounts = [_new_owed((account, *owed(rate, multiple, long, short))) for account, long, short in rows]
            self.payments.append(Payments(terms, id_suffix, [each for each in amounts if each.units]))
        return len(rows)

    def _without_too_large(self, rows: list[Holding], outcome: Outcome) -> list[Holding]:
        most = outcome.most_contracts
        too_large = [row for row in rows if row.long > most or row.short > most]
        if not too_large:
            return rows
        for account, long, short in too_large:
            self.exceptions += [Raised(finding, account) for finding in outcome.sized_for(long, short).findings]
        return [row for row in rows if row.long <= most and row.short <= most]

    def by_event(self) -> list[EventResults]:
        """Shares the results out among the events, which are in order of effect."""
        events = {each.key: EventResults(each) for each in sorted(self.adjustments, key=in_order_of_effect)}

        def named(venue: str, event_ids: str) -> list[EventResults]:
            keys = (EventKey(venue_of(venue), event_id) for event_id in event_ids_in(event_ids))
            return [events[key] for key in keys if key in events]

        for change in self.changes:
            for event in named(change.old.venue, change.outcome.event_id):
                event.changes.append(change)
        for series, rows in self.positions:
            if isinstance(series, AdjustedSeries):
                for event in named(series.venue, series.event_id):
                    event.sums.positions += len(rows)
        for payments in self.payments:
            for event in named(payments.terms.venue, payments.terms.event_id):
                event.payments.append(payments)
        for event in events.values():
            for currency, accounts in event.cash_by_account().items():
                received = sum(units for units in accounts.values() if units > 0)
                event.sums.add_cash(currency, received)
                event.sums.add_cash(currency, accounts.total() - received)
        for cancellation in self.cancellations:
            for event in named(cancellation.venue, cancellation.event_id):
                event.cancellations.append(cancellation)
                event.sums.cancelled_orders += 1
        return list(events.values())
