"""One partition's totals for one day, kept up to date as rows come and go."""

from collections import Counter, defaultdict
from heapq import nsmallest
from zlib import crc32

import numpy as np

from ...engine.census import COLLISION, Census, Landing
from ...engine.totals import MAX_MESSAGE, Sums, summed_products
from ...producers.balances import NO_NETS, Balances, exact_sum
from ...producers.rows import Rows, SharedTerms
from ...producers.template_cache import TemplateCache
from ...producers.template_table import RowTemplates
from ...producers.templates import Contribution, HoldCause, PaymentKind
from ...schemas.adjustment import Finding
from ...schemas.checksums import CHECKSUMS, Hashes, checksum_of, row_hashes
from ...schemas.event import EventKey, event_ids_in
from ...schemas.journal import MAX_NAMED_ACCOUNTS, EventTotals, Hold, ProductChecksum

_ROWS_PER_PIECE = 100_000


class Tally:
    """Adds up what rows give under one set of adjustments."""

    def __init__(self, cache: TemplateCache, *, counts_every_series: bool = False) -> None:
        self._cache = cache
        self._counts_every_series = counts_every_series
        self._census = Census()
        self._contested_at_first: int | None = None
        self._landings: dict[SharedTerms, tuple[Landing, ...]] = {}
        self._rows: Counter[Contribution] = Counter()
        self._received: Counter[PaymentKind] = Counter()
        self._paid: Counter[PaymentKind] = Counter()
        self._owed = Balances()
        self._lepos: Counter[str] = Counter()
        self._waiting_checksums: Counter[EventKey] = Counter()
        self._flagged_checksums: Counter[tuple[EventKey, str]] = Counter()
        self._hold_checksums: Counter[Contribution] = Counter()
        self._held_accounts: dict[Contribution, Counter[bytes]] = defaultdict(Counter)
        self._products: tuple[ProductChecksum, ...] = ()
        self.flagged: Counter[Finding] = Counter()
        """The positions that each hold or warning is raised for."""

    def is_complete_for(self, cache: TemplateCache) -> bool:
        """Only series that are known to collide are counted for that, so a new collision needs a new count."""
        return cache is self._cache and self._contested_at_first in (None, len(cache.contested))

    def count(self, rows: Rows) -> "Tally":
        """Adds any number of rows."""
        pieces = [(some, self._cache.for_rows(some)) for some in rows.pieces(_ROWS_PER_PIECE)]
        for some, templates in pieces:
            self.add(some, templates)
        return self

    def add(self, rows: Rows, templates: RowTemplates, sign: int = 1) -> None:
        """Adds rows whose templates are at hand, or with a `sign` of -1 takes them away."""
        if len(rows):
            hashes = templates.hashes(rows)
            self._add_products(templates, hashes, sign)
            self._add_contributions(rows, templates, hashes, sign)
            self._add_cash(rows, templates, sign)
            self._add_landings(rows, sign)
            self._add_findings(rows, templates, sign)

    def _add_products(self, templates: RowTemplates, hashes: Hashes, sign: int) -> None:
        of_row = templates.table.product_of_series.values[templates.numbers]
        counts = np.bincount(of_row)
        sums = np.zeros(len(counts), np.uint64)
        np.add.at(sums, of_row, hashes)
        added = []
        for listing, count, checksum in zip(templates.table.products, counts.tolist(), sums.tolist(), strict=False):
            if listing and count:
                venue, product, is_lepo = listing
                if is_lepo:
                    self._lepos[f"{venue}:{product}"] += sign * count
                added.append(
                    ProductChecksum(venue=venue, product=product, positions=sign * count, checksum=sign * checksum)
                )
        self._products = summed_products([*self._products, *added])

    def _add_contributions(self, rows: Rows, templates: RowTemplates, hashes: Hashes, sign: int) -> None:
        of_row = templates.table.contribution_of_series.values[templates.numbers]
        contributions = list(templates.table.contributions)
        counts = np.bincount(of_row)
        for number in np.flatnonzero(counts).tolist():
            contribution = contributions[number]
            self._rows[contribution] += sign * int(counts[number])
            self._census.count(contribution.waits, (), sign * int(counts[number]))
            if contribution.hold is None:
                continue
            self._hold_checksums[contribution] += sign * checksum_of(hashes[of_row == number])
            if not contribution.is_held_with_its_event:
                accounts = Counter(rows.account[of_row == number].tolist())
                self._held_accounts[contribution].update({name: sign * count for name, count in accounts.items()})
            else:
                checksum = _checksum(rows.take(of_row == number))
                for event in contribution.events:
                    self._waiting_checksums[event] += sign * checksum

    def _add_cash(self, rows: Rows, templates: RowTemplates, sign: int) -> None:
        accounts = row_hashes(rows.account)
        for kind, payments in templates.payments_by_kind(rows):
            self._owed.add(kind, accounts[payments.row], sign * payments.units)
            self._received[kind] += sign * exact_sum(payments.units[payments.units > 0])
            self._paid[kind] -= sign * exact_sum(payments.units[payments.units < 0])

    def _add_landings(self, rows: Rows, sign: int) -> None:
        contested = self._cache.contested
        if self._contested_at_first is None:
            self._contested_at_first = len(contested)
        if not (contested or self._counts_every_series):
            return
        for terms, count in Counter(rows.open().terms.tolist()).items():
            if self._counts_every_series or terms.identity in contested:
                if terms not in self._landings:
                    self._landings[terms] = self._cache.landings(terms)
                self._census.count((), self._landings[terms], sign * count)

    def _add_findings(self, rows: Rows, templates: RowTemplates, sign: int) -> None:
        for row in templates.rows_with_findings():
            position = b"%s %s %d %d" % (rows.account[row], rows.terms[row].identity, rows.long[row], rows.short[row])
            for _, finding in templates.table.findings[templates.numbers[row]]:
                event = EventKey(finding.venue, finding.event_id)
                self.flagged[finding] += sign
                self._flagged_checksums[event, finding.code] += sign * crc32(position)

    def shared_findings(self) -> dict[str, Finding]:
        """The exceptions that belong to no single position, by id."""
        return self._census.findings()

    def products(self) -> tuple[ProductChecksum, ...]:
        """What the journal is to say of each product."""
        return self._products

    def with_lepos(self) -> tuple[str, ...]:
        """The products in which a LEPO is open, as venue:product."""
        return tuple(sorted(+self._lepos))

    def totals(self) -> tuple[EventTotals, ...]:
        """What the journal is to say of each event."""
        sums: dict[EventKey, Sums] = defaultdict(Sums)
        for contribution, rows in (+self._rows).items():
            if contribution.positions or contribution.cancellations:
                for event in contribution.events:
                    sums[event].positions += rows * contribution.positions
                    sums[event].cancelled_orders += rows * contribution.cancellations
            if contribution.hold:
                for event in contribution.events:
                    sums[event].add_hold(self._hold(contribution, contribution.hold, rows))
        for event, checksum in self._waiting_checksums.items():
            if checksum % CHECKSUMS:
                sums[event].waiting_checksum = checksum
        for kind, units in (+self._received).items():
            sums[kind.event].add_cash(kind.currency, units)
        for kind, units in (+self._paid).items():
            sums[kind.event].add_cash(kind.currency, -units)
        owed = dict(self._owed.items())
        for kind in self._received + self._paid:
            sums[kind.event].add_owed(owed.get(kind, NO_NETS).totals(kind))
        for finding in sorted(+self.flagged, key=lambda finding: finding.message):
            sums[EventKey(finding.venue, finding.event_id)].flag(finding, self.flagged[finding])
        for finding in self.shared_findings().values():
            series = 1 if finding.code == COLLISION else 0
            for event_id in event_ids_in(finding.event_id):
                sums[EventKey(finding.venue, event_id)].flag(finding, series)
        for (event, code), checksum in (+self._flagged_checksums).items():
            exceptions = sums[event].exceptions
            exceptions[code] = exceptions[code].model_copy(update={"checksum": checksum})
        return tuple(sums[event].totals(event) for event in sorted(sums))

    def _hold(self, contribution: Contribution, cause: HoldCause, rows: int) -> Hold:
        findings = (*contribution.waits, *+self.flagged)
        messages = [each.message for each in findings if (each.code, each.event_id) == cause]
        accounts = nsmallest(MAX_NAMED_ACCOUNTS, +self._held_accounts.get(contribution, Counter()))
        return Hold(
            code=cause.code,
            caused_by=cause.event_id,
            count=rows,
            checksum=self._hold_checksums[contribution] % CHECKSUMS,
            accounts=tuple(account.decode() for account in accounts),
            message=min(messages, default="")[:MAX_MESSAGE],
        )


def _checksum(rows: Rows) -> int:
    """Release 1.1.0's checksum, which leaves out lots and prices. Its acknowledgements name it."""
    accounts = np.fromiter(map(crc32, rows.account.tolist()), np.int64, len(rows))
    series = np.fromiter(map(crc32, rows.identities()), np.int64, len(rows))
    positions = ((accounts << 31) ^ series) | 1
    return int((positions * (rows.long * 1_000_003 + rows.short)).sum())
