"""One event's totals while they are being added up. Files, the journal and every reader use these."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from ..schemas.adjustment import Finding
from ..schemas.checksums import CHECKSUMS
from ..schemas.event import EventKey
from ..schemas.fields import from_units, plain, to_units
from ..schemas.journal import MAX_NAMED_ACCOUNTS, Cash, EventTotals, Hold, NetCash, OpenException, ProductChecksum

MAX_MESSAGE = 400


@dataclass
class Sums:
    """The positions, orders, cash and exceptions of one event."""

    positions: int = 0
    cancelled_orders: int = 0
    waiting_checksum: int = 0
    received: Counter[str] = field(default_factory=Counter)
    """What accounts receive, by currency, in units."""
    paid: Counter[str] = field(default_factory=Counter)
    owed: dict[tuple[str, date], NetCash] = field(default_factory=dict)
    """By currency and value date."""
    exceptions: dict[str, OpenException] = field(default_factory=dict)
    """By code."""
    holds: dict[tuple[str, str], Hold] = field(default_factory=dict)
    """By code and by the event that causes them."""

    def add_cash(self, currency: str, units: int) -> None:
        """Adds a payment, or a sum of payments that all go the same way."""
        if units > 0:
            self.received[currency] += units
        else:
            self.paid[currency] -= units

    def add_owed(self, new: NetCash) -> None:
        """Adds the cash of other accounts."""
        kind = new.currency, new.value_date or date.min
        old = self.owed.get(kind)
        if old:
            sums = {side: _sum(getattr(old, side), getattr(new, side)) for side in ("to_accounts", "from_accounts")}
            new = new.model_copy(update=sums | {"checksum": (old.checksum + new.checksum) % CHECKSUMS})
        self.owed[kind] = new

    def flag(self, finding: Finding, count: int) -> None:
        """Adds a hold or a warning on so many positions; on none if it is about the event as a whole."""
        message = finding.message[:MAX_MESSAGE]
        self._add_exception(
            OpenException(severity=finding.severity, code=finding.code, count=count, checksum=0, message=message)
        )

    def add(self, totals: EventTotals) -> None:
        """Adds the totals of another partition or day."""
        self.positions += totals.positions
        self.cancelled_orders += totals.cancelled_orders
        self.waiting_checksum += totals.waiting_checksum
        for cash in totals.cash:
            self.received[cash.currency] += to_units(Decimal(cash.to_accounts))
            self.paid[cash.currency] += to_units(Decimal(cash.from_accounts))
        # An earlier release's totals are not netted. They are counted again, unless their day has aged out.
        for owed in totals.owed or (NetCash(**dict(cash), value_date=None, checksum=0) for cash in totals.cash):
            self.add_owed(owed)
        for exception in totals.exceptions:
            self._add_exception(exception)
        for hold in totals.holds:
            self.add_hold(hold)

    def add_hold(self, new: Hold) -> None:
        old = self.holds.get((new.code, new.caused_by))
        if old:
            accounts = tuple(sorted({*old.accounts, *new.accounts})[:MAX_NAMED_ACCOUNTS])
            checksum = (old.checksum + new.checksum) % CHECKSUMS
            new = old.model_copy(update={"count": old.count + new.count, "checksum": checksum, "accounts": accounts})
        self.holds[new.code, new.caused_by] = new

    def cash(self) -> tuple[Cash, ...]:
        return tuple(
            Cash(
                currency=currency,
                to_accounts=plain(from_units(self.received[currency])),
                from_accounts=plain(from_units(self.paid[currency])),
            )
            for currency in sorted(self.received + self.paid)
        )

    def totals(self, key: EventKey) -> EventTotals:
        """The sums as the journal stores them."""
        return EventTotals(
            venue=key.venue,
            event_id=key.event_id,
            positions=self.positions,
            cancelled_orders=self.cancelled_orders,
            waiting_checksum=self.waiting_checksum % CHECKSUMS,
            cash=self.cash(),
            owed=tuple(self.owed[kind] for kind in sorted(self.owed)),
            exceptions=tuple(self.exceptions[code] for code in sorted(self.exceptions)),
            holds=tuple(self.holds[cause] for cause in sorted(self.holds)),
        )

    def _add_exception(self, new: OpenException) -> None:
        old = self.exceptions.get(new.code)
        if old:
            new = old.model_copy(update={"count": old.count + new.count, "checksum": old.checksum + new.checksum})
        self.exceptions[new.code] = new


def by_currency(owed: Iterable[NetCash]) -> tuple[Cash, ...]:
    """Net cash as people are shown it."""
    sums = Sums()
    for each in owed:
        sums.received[each.currency] += to_units(Decimal(each.to_accounts))
        sums.paid[each.currency] += to_units(Decimal(each.from_accounts))
    return sums.cash()


def _sum(*amounts: str) -> str:
    return plain(from_units(sum(to_units(Decimal(amount)) for amount in amounts)))


def summed_products(parts: Iterable[ProductChecksum]) -> tuple[ProductChecksum, ...]:
    """Adds up the checksums of several partitions. A product with no position is left out."""
    positions: Counter[tuple[str, str]] = Counter()
    checksums: Counter[tuple[str, str]] = Counter()
    for part in parts:
        positions[part.venue, part.product] += part.positions
        checksums[part.venue, part.product] += part.checksum
    return tuple(
        ProductChecksum(venue=venue, product=product, positions=count, checksum=checksums[venue, product] % CHECKSUMS)
        for (venue, product), count in sorted((+positions).items())
    )
