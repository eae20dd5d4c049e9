"""The people who decide. They book by hand wherever the advice offers it, paste old advice, and race each other."""

from collections import Counter
from contextlib import suppress

import pytest

from exdate.consumers.readers.bookings import subtracted
from exdate.engine import ExdateError
from exdate.schemas.fields import from_units
from tests.truth.world import ACCOUNTS, SOURCES


class Operators:
    def __init__(self, firm, random):
        self._firm = firm
        self._service = firm.service
        self._ledger = firm.ledger
        self._random = random
        self._advice_seen = []
        self._slow_approvals = []
        """Made from what was shown a while ago, and not yet written."""

    def note_advice(self, status):
        self._advice_seen += [(event.key, wait) for event in status.events for wait in event.waits if wait.digest]

    def approve(self, key, digest=None):
        """An approval that is refused is simply tried again later. Now and then a second person approves too."""
        service = self._service
        with suppress(ExdateError):
            digest = digest or service.event(key).digest
            approval = service.decider().approval(key, digest)
            if approval is None:
                return
            shown = service.preview(key).run
            self._ledger.note_shown("Ann", shown)
            service.decide(approval, "Ann")
            if self._random.random() < 0.3:
                self._ledger.note_shown("Bob", shown)
                self._slow_approvals.append(approval)
                self.be_careless()

    def be_careless(self):
        if self._slow_approvals and self._random.random() < 0.5:
            self._service.decide(self._slow_approvals.pop(), "Bob")
        if self._advice_seen and self._random.random() < 0.2:
            key, wait = self._random.choice(self._advice_seen)
            if all(each.digest != wait.digest for each in self._service.overview().events[key].waits):
                self._paste_stale(key, wait)

    def book_by_hand(self, event, wait):
        """Books what the accounts should have and exdate will not pay them, and says so, with or without amounts."""
        key = event.key
        if self._firm.world_of(key.venue).venue != key.venue:  # Nobody could say what is owed at the wrong venue.
            return False
        shown = self._service.preview(key)
        on_record = {each.account: subtracted(each) for each in shown.bookings if each.subject == str(key)}
        lacking = self._lacking(key)
        accounts = wait.accounts or SOURCES.get(wait.source, ACCOUNTS)
        if None in on_record.values() or self._service.overview().value_date(key) is None:
            return False
        totals = {account: (on_record.get(account) or 0) + lacking[account] for account in accounts}
        gives_amounts = on_record or self._random.random() < 0.6
        try:
            self._acknowledge(key, wait, booked=totals if gives_amounts else {})
        except ExdateError:
            return False
        for account, total in totals.items():
            self._ledger.by_hand[key, account] = total
        return True

    def look_again(self, event, wait):
        """Says what was booked by hand, or undoes it."""
        key = event.key
        by_hand = self._ledger.by_hand
        accounts = [account for booked_for, account in by_hand if booked_for == key]
        if not self._firm.needs_approval:
            lacking = self._lacking(key)
            for account in accounts:
                by_hand[key, account] = lacking[account]
            return self._acknowledge(key, wait)
        if event.closed or self._random.random() < 0.5:
            with suppress(ExdateError):  # It may be on record under the notice that this one supersedes.
                return self._acknowledge(key, wait, booked={account: by_hand[key, account] for account in accounts})
        on_record = [each.account for each in self._service.overview().decisions.bookings([key])]
        for account in accounts:
            by_hand[key, account] = 0
        return self._acknowledge(key, wait, booked=dict.fromkeys(on_record, 0))

    def say_what_is_for_the_rest(self, event, wait):
        lacking = self._lacking(event.key)
        rest = {account: lacking[account] for account in wait.accounts}
        try:
            self._acknowledge(event.key, wait, rest=rest)
        except ExdateError as refusal:
            assert "give its total too" in str(refusal)
            totals = {account: self._ledger.by_hand[event.key, account] for account in wait.accounts}
            self._acknowledge(event.key, wait, rest=rest, booked=totals)

    def _acknowledge(self, key, wait, **figures):
        currency = self._firm.world_of(key.venue).currency
        self._service.acknowledge(key, wait.code, wait.digest, currency=currency, **figures)

    def _paste_stale(self, key, wait):
        if all(each.digest != wait.digest for each in self._service.event(key).waits):
            with pytest.raises(ExdateError):
                self._acknowledge(key, wait)

    def _lacking(self, key):
        """Each account's true cash, less what exdate owes it once all that can be approved is."""
        overview = self._service.overview()
        run = overview.cash_waits(key).run
        lacking = Counter()
        for (event, account, _), amount in self._firm.world_of(key.venue).cash.items():
            lacking[account] += amount if event == key else 0
        for _, account, units in overview.books.owed(run.group, run.open_days).of([key]).lines():
            lacking[account] -= from_units(units)
        return lacking
