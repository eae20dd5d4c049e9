"""The firm's ledger. With approval on it books the postings, and it holds each run against what its approver saw."""

from collections import Counter
from itertools import groupby
from operator import attrgetter

from exdate.consumers.readers.export import export
from exdate.schemas.fields import from_units
from exdate.schemas.posting import Posting
from tests.support.streams import WIRE
from tests.truth.world import terms_of


class Ledger:
    def __init__(self, service, books_postings):
        self._service = service
        self._books_postings = books_postings
        self._shown = []
        """Who was shown which lines, for each approval that has not made a run."""
        self._lines_read = 0
        self.runs = 0
        self._posted = Counter()
        self.by_hand = Counter()
        """By event and account."""

    def note_shown(self, approver, run):
        lines = [(kind.event, account, kind.value_date, from_units(units)) for kind, account, units in run.lines()]
        self._shown.append((approver, lines))

    def book_new_runs(self):
        values = self._service.log.values("postings")[self._lines_read :]
        self._lines_read += len(values)
        for number, run in groupby((WIRE.decode("postings", Posting, each) for each in values), attrgetter("run")):
            run = list(run)
            self.runs += 1
            assert (number, len(run)) == (self.runs, run[0].lines), "a run is missing, or is not whole"
            lines = [((each.venue, each.event_id), each.account, each.value_date, each.amount) for each in run]
            assert (run[0].approved_by, lines) in self._shown, f"nobody was shown run {number}: {lines}"
            self._shown.remove((run[0].approved_by, lines))
            for event, account, value_date, amount in lines:
                self._posted[event, account, value_date] += amount

    def assert_true(self, judged_up_to):
        """`judged_up_to` gives, for each world, the day of its latest whole book."""
        results = export(self._service.log, WIRE, overview=self._service.overview())
        booked = Counter(self._posted) if self._books_postings else _payments(results)
        for world, last_day in judged_up_to.items():
            self._assert_cash(world, last_day, booked)
            self._assert_positions(world, last_day, results)

    def _assert_cash(self, world, last_day, booked):
        dated = [*world.cash.items(), *((place, amount) for place, amount in booked.items() if amount)]
        too_early = {event for (event, _, value_date), _ in dated if value_date > last_day}
        wrong = Counter(self.by_hand)
        for sign, cash in ((1, booked), (-1, world.cash)):
            for (event, account, _), amount in cash.items():
                wrong[event, account] += sign * amount
        for (event, account), amount in wrong.items():
            is_judged = event[0] == world.venue and event not in too_early
            assert not (is_judged and amount), f"green, with {amount} too much for {account} under {event}"

    def _assert_positions(self, world, last_day, results):
        adjusted = Counter(
            terms_of(series.model_copy(update=row._asdict()))
            for series, rows in results.positions
            for row in rows
            if series.venue == world.venue
        )
        wrong = [each for each in (adjusted - world.adjusted) if each[0] <= last_day]
        missing = [each for each in (world.adjusted - adjusted) if each[0] <= last_day]
        is_closed_by_hand = any(event.closed for event in self._service.overview().events.values())
        assert is_closed_by_hand or not wrong, f"green, with a wrong position: {wrong[0]}"
        assert is_closed_by_hand or not missing, f"green, with a missing position: {missing[0]}"


def _payments(results):
    cash = Counter()
    for terms, _, rows in results.payments:
        for account, _, units in rows:
            cash[(terms.venue, terms.event_id), account, terms.value_date] += from_units(units)
    return cash
