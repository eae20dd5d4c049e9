"""One partition's totals for one day, kept up to date as rows come and go."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from operator import attrgetter
from typing import Any
from zlib import crc32

import numpy as np

from ...engine.census import COLLISION, Census, Landing
from ...engine.outcome import owed
from ...producers.rows import Rows, SharedTerms
from ...producers.template_cache import TemplateCache
from ...producers.template_table import RowTemplates
from ...producers.templates import Gist
from ...schemas.adjustment import Finding
from ...schemas.event import EventKey
from ...schemas.fields import from_units, plain, to_units
from ...schemas.journal import Cash, EventTotals, OpenException
from ...schemas.topics import PAYMENTS

MAX_MESSAGE, _CHECKSUMS = 400, 2**63


class Tally:
    """It is for one set of adjustments."""

    def __init__(self, cache: TemplateCache, *, counts_every_series: bool = False) -> None:
        self._counts_every_series = counts_every_series
        self._cache, self._census, self._contested = cache, Census(), -1
        self._rows: Counter[Gist] = Counter()
        self._cash: Counter[tuple[EventKey, str, bool]] = Counter()
        """By event, currency and whether accounts receive it, in units."""
        self._landings: dict[SharedTerms, tuple[Landing, ...]] = {}
        self._waiting: Counter[EventKey] = Counter()
        self._flagged: Counter[Finding] = Counter()
        self._checksums: Counter[tuple[EventKey, str]] = Counter()

    def is_complete_for(self, cache: TemplateCache) -> bool:
        """Only series that are known to collide are counted for that, so a new collision needs a new count."""
        return cache is self._cache and self._contested in (-1, len(cache.contested))

    def count(self, rows: Rows, templates: RowTemplates, sign: int = 1) -> "Tally":
        if not len(rows):
            return self
        table, series = templates
        of_row, gists = table.gist_number[series], list(table.gists)
        counts = np.bincount(of_row)
        for number in np.flatnonzero(counts).tolist():
            gist, count = gists[number], int(counts[number])
            self._rows[gist] += sign * count
            for event_id in gist.event_ids if gist.is_held_with_its_event else ():
                self._waiting[EventKey(gist.venue, event_id)] += sign * _checksum(rows.take(of_row == number))
            self._census.count(gist.waits, (), sign * count)
        self._count_cash(rows, templates, sign)
        contested, every = self._cache.contested, self._counts_every_series
        self._contested = len(contested) if self._contested < 0 else self._contested
        is_open = rows.long + rows.short > 0
        for terms, count in Counter(rows.terms[is_open].tolist() if contested or every else ()).items():
            if every or terms.identity in contested:
                if terms not in self._landings:
                    self._landings[terms] = self._cache.landings(terms)
                self._census.count((), self._landings[terms], sign * count)
        for row in np.flatnonzero(table.has_findings[series]).tolist():
            checksum = crc32(
                b"%s %s %d %d" % (rows.account[row], rows.terms[row].identity, rows.long[row], rows.short[row])
            )
            for _, finding in table.findings[series[row]]:
                self._flagged[finding] += sign
                self._checksums[EventKey(finding.venue, finding.event_id), finding.code] += sign * checksum
        return self

    def _count_cash(self, rows: Rows, templates: RowTemplates, sign: int) -> None:
        """A series' long and short sides are each summed first, so that its rate is multiplied only twice."""
        table, (distinct, series) = templates.table, np.unique(templates.numbers, return_inverse=True)
        net, sides = rows.long - rows.short, np.zeros((2, len(distinct)), np.int64)
        np.add.at(sides[0], series, np.maximum(net, 0))
        np.add.at(sides[1], series, np.maximum(-net, 0))
        payments, gists, of_series = table.topics[PAYMENTS], list(table.gists), table.gist_number[distinct]
        for number in np.unique(of_series[payments.counts[distinct] > 0]).tolist():
            gist, is_member = gists[number], of_series == number
            longs, shorts = sides[:, is_member].astype(object)
            for place, (event_id, currency) in enumerate(gist.payments):
                at = payments.starts[distinct[is_member]] + place
                units, multiple = payments.units[at].astype(object), payments.multiple[at].astype(object)
                for amounts in (_owed(units, multiple, longs, 0)[1], _owed(units, multiple, 0, shorts)[1]):
                    is_received = amounts > 0
                    self._cash[EventKey(gist.venue, event_id), currency, True] += sign * amounts[is_received].sum()
                    self._cash[EventKey(gist.venue, event_id), currency, False] -= sign * amounts[~is_received].sum()

    def shared_findings(self) -> dict[str, Finding]:
        return self._census.findings()

    def totals(self) -> tuple[EventTotals, ...]:
        sums: dict[EventKey, Sums] = defaultdict(Sums)
        for gist, count in (+self._rows).items():
            for event_id in gist.event_ids if gist.positions or gist.cancellations else ():
                sums[EventKey(gist.venue, event_id)].positions += count * gist.positions
                sums[EventKey(gist.venue, event_id)].cancelled_orders += count * gist.cancellations
        for key, total in self._waiting.items():
            if total % _CHECKSUMS:
                sums[key].waiting_checksum = total
        for (key, currency, is_received), units in (+self._cash).items():
            (sums[key].received if is_received else sums[key].paid)[currency] += units
        for finding, count in sorted((+self._flagged).items(), key=lambda item: item[0].message):
            sums[EventKey(finding.venue, finding.event_id)].flag(finding, count)
        for finding in self.shared_findings().values():
            for event_id in finding.event_id.split("+"):
                sums[EventKey(finding.venue, event_id)].flag(finding, int(finding.code == COLLISION))
        for (key, code), checksum in (+self._checksums).items():
            sums[key].exceptions[code] = sums[key].exceptions[code].model_copy(update={"checksum": checksum})
        return tuple(sums[key].totals(key) for key in sorted(sums))


def _checksum(rows: Rows) -> int:
    """A sum that wraps round, so that rows can be added and taken away in any order."""
    names = rows.account.tolist(), map(attrgetter("identity"), rows.terms.tolist())
    accounts, series = (np.fromiter(map(crc32, each), np.int64, len(rows)) for each in names)
    return int(((((accounts << 31) ^ series) | 1) * (rows.long * 1_000_003 + rows.short)).sum())


_owed: Callable[..., tuple[Any, Any]] = owed


@dataclass
class Sums:
    """One event's totals while they are being added up."""

    positions: int = 0
    cancelled_orders: int = 0
    waiting_checksum: int = 0
    received: Counter[str] = field(default_factory=Counter)
    paid: Counter[str] = field(default_factory=Counter)
    """By currency, in units."""
    exceptions: dict[str, OpenException] = field(default_factory=dict)

    def flag(self, finding: Finding, count: int) -> None:
        message = finding.message[:MAX_MESSAGE]
        self._add_exception(
            OpenException(severity=finding.severity, code=finding.code, count=count, checksum=0, message=message)
        )

    def add(self, totals: EventTotals) -> None:
        self.positions += totals.positions
        self.cancelled_orders += totals.cancelled_orders
        self.waiting_checksum += totals.waiting_checksum
        for cash in totals.cash:
            self.received[cash.currency] += to_units(Decimal(cash.to_accounts))
            self.paid[cash.currency] += to_units(Decimal(cash.from_accounts))
        for exception in totals.exceptions:
            self._add_exception(exception)

    def totals(self, key: EventKey) -> EventTotals:
        cash = (
            Cash(
                currency=each,
                to_accounts=plain(from_units(self.received[each])),
                from_accounts=plain(from_units(self.paid[each])),
            )
            for each in self.currencies()
        )
        exceptions = tuple(self.exceptions[code] for code in sorted(self.exceptions))
        counts = {"positions": self.positions, "cancelled_orders": self.cancelled_orders}
        counts["waiting_checksum"] = self.waiting_checksum % _CHECKSUMS
        return EventTotals(venue=key.venue, event_id=key.event_id, **counts, cash=tuple(cash), exceptions=exceptions)

    def currencies(self) -> list[str]:
        return sorted(self.received + self.paid)

    def _add_exception(self, new: OpenException) -> None:
        if old := self.exceptions.get(new.code):
            new = old.model_copy(update={"count": old.count + new.count, "checksum": old.checksum + new.checksum})
        self.exceptions[new.code] = new
