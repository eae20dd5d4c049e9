"""A careless firm. It feeds the true world to exdate, slips included, and then does what the printed advice says."""

from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, time

from exdate.consumers.readers.export import export
from exdate.consumers.readers.mornings import verify_day
from exdate.engine import ExdateError, Schedule, plan
from exdate.schemas.decisions import ExpectedSources
from exdate.schemas.fields import from_units
from tests.support.streams import WIRE, MemoryService
from tests.truth.world import SOURCES, terms_of

ROUNDS = 12
"""Following the advice must get back to green in so many looks at `status` and `verify`."""
MAY_BE_THE_EVENT = ("venue_mismatch", "underlying_mismatch", "missing_positions", "missing_close")
"""Where the cure changes nothing, these waits' own words send the operator to the event."""


class Evening:
    """What the firm is about to send. Slips change it."""

    def __init__(self, world, day):
        self.day = day
        self.events = list(world.events[day])
        self.closes = list(world.closes[day])
        self.snapshots = {source: world.rows(day, source) for source in SOURCES}
        self.early = []
        """Done before any position is sent."""
        self.before_approval = []
        self.afterwards = []
        """Done once the night looks finished."""


class Firm:
    def __init__(self, world, needs_approval):
        self.world = world
        self.service = MemoryService(partitions=world.random.choice([1, 1, 2]))
        self.service.decide(ExpectedSources(venue=world.venue, from_date=world.days[0], sources=list(SOURCES)))
        if needs_approval:
            self.service.require_approval()
        self.by_hand = Counter()
        self.asked = Counter()
        """The codes of all the waits and breaks that it has had to act on."""
        self._overview = self.service.overview()
        self._sent = {}
        self._revision = 10
        self._tried = Counter()
        self.today = world.days[0]

    def work_the_evening(self, evening):
        self.today = evening.day
        self.send(*evening.events, *evening.closes)
        for slip in evening.early:
            self.service.work()
            slip()
        for source, rows in evening.snapshots.items():
            self.send_snapshot(source, rows)
        for slip in evening.before_approval:
            self.service.work()
            slip()
        self.get_to_green()
        for slip in evening.afterwards:
            slip()
            self.get_to_green()

    def send(self, *inputs):
        self._sent |= {each.key: each for each in inputs if hasattr(each, "event_id")}
        self.service.send(*inputs)

    def send_snapshot(self, source, rows, **how):
        """A refused file is mended, and sent again."""
        try:
            self.service.send_snapshot(source, *rows, **how)
        except ExdateError as refusal:
            self.asked["refused snapshot"] += 1
            if "belongs to one source" in str(refusal):
                other = str(refusal).split("in the snapshot ")[1].split()[0]
                self._send_true_snapshot(other, self.today)
            if source in SOURCES:
                self._send_true_snapshot(source, self.today)

    def status(self):
        return self.service.work().status(datetime.combine(self.world.after(self.today), time(5), UTC))

    def get_to_green(self):
        """Works until `status` is green and `verify` finds nothing, and then holds the ledger against the truth."""
        for _ in range(ROUNDS):
            status = self.status()
            assert not status.problems, status.problems
            overdue = [event for event in status.events if event.is_overdue]
            breaks = [] if overdue else self._breaks()
            if not (overdue or breaks):
                return self._assert_ledger_is_true()
            for event in overdue:
                # It approves only once nothing else is to be done, or all else has been tried.
                others = [each for each in event.waits if not each.cure or each.cure[0] != "approve"]
                is_stuck = all(self._tried[event.key, each.code] for each in others)
                for wait in event.waits if is_stuck else others:
                    self._follow(event, wait)
            for day, found in breaks:
                self._mend(day, found)
        left = [(event.key, event.waits_for) for event in overdue] + [found.message for _, found in breaks]
        raise AssertionError(f"the advice leads nowhere: {left}")

    def _breaks(self):
        days = [day for day in self.world.days if day < self.today]
        log = self.service.log
        return [(day, each) for day in days for each in verify_day(log, WIRE, self._overview, day).verdict.breaks]

    def _assert_ledger_is_true(self):
        """For every night whose next book has come."""
        results = export(self.service.log, WIRE, overview=self._overview)
        cash = Counter(self.by_hand)
        for terms, _, rows in results.payments:
            for account, _, units in rows:
                cash[terms.value_date, account] += from_units(units)
        for place in {*cash, *self.world.cash}:
            if place[0] <= self.today:
                assert cash[place] == self.world.cash[place], (
                    f"green, with {cash[place]} for {self.world.cash[place]}: {place}"
                )
        adjusted = Counter(
            terms_of(series.model_copy(update=row._asdict())) for series, rows in results.positions for row in rows
        )
        wrong = [each for each in (adjusted - self.world.adjusted) if each[0] <= self.today]
        missing = [each for each in (self.world.adjusted - adjusted) if each[0] <= self.today]
        assert not wrong, f"green, with a wrong position: {wrong[0]}"
        assert self.by_hand or not missing, f"green, with a missing position: {missing[0]}"

    def _follow(self, event, wait):
        self.asked[wait.code] += 1
        self._tried[event.key, wait.code] += 1
        is_second_try = self._tried[event.key, wait.code] > 1
        day = event.latest.day or self.today
        match wait.cure:
            case ("approve", *_):
                self.approve(event.key)
            case _ if is_second_try and wait.code in MAY_BE_THE_EVENT and self._send_true_event(event.key):
                pass
            case ("publish", "events", *_):
                named = [key for key in self._sent if key.event_id in wait.detail]
                was_wrong = [
                    self._send_true_event(key) for key in sorted({*self._overview.history.group(event.key), *named})
                ]
                if not any(was_wrong) and wait.code == "unlisted_product":  # "Correct the position or the event."
                    self._send_true_positions(day)
                if not any(was_wrong) and "correct its close" in wait.detail:
                    self._send_true_closes(event.adjustment().last_cum_date)
            case ("publish", "prices", *_):
                self._send_true_closes(day)
            case ("publish", "positions", _, "--snapshot", source, *_):
                self._send_true_snapshot(source, day)
            case ("publish", "positions", *_):
                self._send_true_positions(day, strays=wait.accounts)
            case () if wait.code != "twin_in_force":  # That one ends with the other event's approval.
                self._deal_with(event, wait)

    def approve(self, key, digest=None):
        """An approval that is refused is simply tried again later."""
        with suppress(ExdateError):
            self.service.work().approve(key, digest)

    def book_by_hand(self, key):
        """Books the true cash of an event's held positions, in place of the cure, and acknowledges the hold."""
        event = next((each for each in self.status().events if each.key == key), None)
        if event is None:
            return
        holds = [wait for wait in event.waits if wait.accounts and wait.acknowledge]
        true = self._true_event(key)
        if len(holds) != 1 or len(event.waits) > 1 or self._sent[key] != true:
            return
        day = event.latest.day
        schedule = Schedule(plan([true], self.world.closes[day]))
        for position in self.world.books[day]:
            if position.account in holds[0].accounts:
                for payment in schedule.apply(position).payments:
                    self.by_hand[payment.value_date, payment.account] += payment.amount
                self.by_hand[true.effective_date, position.account] += 0
        self.service.acknowledge(key, holds[0].code)

    def _deal_with(self, event, wait):
        if wait.code == "changed_since_acknowledged":
            self.by_hand.clear()
        elif wait.code == "date_moved":
            self._send_true_positions(event.latest.day)
        else:
            raise AssertionError(f"there is no cure for {wait}")
        if wait.code in {each.code for each in self.status().event(event.key).waits}:
            self.service.acknowledge(event.key, wait.code)

    def _mend(self, day, found):
        self.asked[found.code] += 1
        if found.code == "unexplained_change":
            announced = [each for each in self.world.events[day] if found.product in each.products]
            was_wrong = announced and self._send_true_event(announced[0].key, is_certain=True)
            if "Check the close" in found.message:
                self._send_true_closes(day)
            elif not was_wrong:
                assert "check the accounts' rows in both books" in found.message, found.message
                self._send_true_positions(day)
                self._send_true_positions(self.world.after(day))
            return
        for event_id in found.event_id.split("+"):
            self._send_true_event((found.venue, event_id))
        if found.code == "terms_differ":
            self._send_true_closes(day)
        self._send_true_positions(day)

    def _true_event(self, key):
        return next((each for events in self.world.events.values() for each in events if each.key == key), None)

    def _send_true_event(self, key, is_certain=False):
        """As the exchange has it, at a higher revision. One that the exchange does not have is withdrawn."""
        self._revision += 1
        true = self._true_event(key)
        right = true or self._sent[key].model_copy(update={"withdrawn": True})
        standing = self._overview.events[key].adjustment() if key in self._overview.events else None
        is_wrong = standing is None or standing.event.model_copy(update={"revision": right.revision}) != right
        is_doubted = standing is not None and bool(standing.rival_texts)
        if is_wrong or is_doubted or is_certain:
            self.send(right.model_copy(update={"revision": self._revision}))
        if is_certain:  # It also looks for a notice of its own that has taken this one's place.
            for other in [each for each in self._sent.values() if key[1] in each.supersedes]:
                self.send(other.model_copy(update={"revision": self._revision, "withdrawn": True, "supersedes": ()}))
        return is_wrong

    def _send_true_closes(self, day):
        self._revision += 1
        self.send(*(each.model_copy(update={"revision": self._revision}) for each in self.world.closes.get(day, ())))

    def _send_true_snapshot(self, source, day):
        rows = self.world.rows(day, source) if source in SOURCES and day in self.world.books else []
        try:
            self.service.send_snapshot(source, *rows, empty=[(day, self.world.venue)], undoes_corrections=True)
        except ExdateError as refusal:
            self._send_true_snapshot(str(refusal).split("in the snapshot ")[1].split()[0], day)
            self._send_true_snapshot(source, day)
        for (other_day, venue), _, _ in self.service.snapshot.left_behind:
            self.service.send_snapshot(source, empty=[(other_day, venue)])

    def _send_true_positions(self, day, strays=()):
        for source in SOURCES:
            self._send_true_snapshot(source, day)
        known = {account for accounts in SOURCES.values() for account in accounts}
        rows = [each for each in self.service.sent if getattr(each, "account", None) in set(strays) - known]
        self.send(*(each.model_copy(update={"long": 0, "short": 0}) for each in rows))
