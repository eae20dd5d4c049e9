"""A careless firm. It feeds true worlds to exdate, slips included, looks only at `status`, and does what that says."""

from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from functools import partial

from exdate.engine import ExdateError
from exdate.schemas.decisions import ExpectedSources
from tests.support.streams import MemoryService
from tests.truth.ledger import Ledger
from tests.truth.operators import Operators
from tests.truth.world import ACCOUNTS, SOURCES

ROUNDS = 20
"""Following the advice must get back to green in so many looks at `status`."""
MAY_BE_THE_EVENT = ("venue_mismatch", "underlying_mismatch", "missing_positions", "missing_close")
"""Where the cure changes nothing, these waits' own words send the operator to the event."""
FIRST = ("changed_since_acknowledged", "booking_in_doubt")
"""These say that nothing else can be posted until they are dealt with."""


class Evening:
    """What the firm is about to send for one venue. Slips change it."""

    def __init__(self, world, day):
        self.world = world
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
    def __init__(self, worlds, *, needs_approval, books_by_hand=0, has_one_slip=True):
        """`books_by_hand` is the chance that it does so, in place of the cure, each time that the advice offers it."""
        self.worlds = worlds
        self.world = worlds[0]
        self.random = self.world.random
        self.needs_approval = needs_approval
        self.service = MemoryService(partitions=self.random.choice([1, 1, 2]))
        for world in worlds:
            self.service.decide(ExpectedSources(venue=world.venue, from_date=world.days[0], sources=list(SOURCES)))
        if needs_approval:
            self.service.require_approval()
        self.ledger = Ledger(self.service, needs_approval)
        self.operators = Operators(self, self.random)
        self.evenings = {(world.venue, day): Evening(world, day) for world in worlds for day in world.days}
        self.asked = Counter()
        """The codes of all the waits and breaks that it has had to act on."""
        self.books_by_hand = books_by_hand
        self.today = min(world.days[0] for world in worlds)
        self._has_one_slip = has_one_slip
        self._overview = self.service.overview()
        self._sent = {}
        self._revision = 10
        self._tried = Counter()
        self._jobs = []
        self._late_cures = []
        self._sources_sent = set()

    def world_of(self, venue):
        return next((world for world in self.worlds if world.venue == venue), self.world)

    def work_the_evening(self, evening):
        self.today = evening.day
        self.send(*evening.events, *evening.closes)
        for slip in evening.early:
            self.work()
            slip()
        for source, rows in evening.snapshots.items():
            self.send_snapshot(source, rows, evening.world)
        for slip in evening.before_approval:
            self.work()
            slip()
        self.get_to_green()
        for slip in evening.afterwards:
            slip()
            self.get_to_green()
        if self.random.random() < 0.15:
            self._retry_an_old_job()
            self.get_to_green()

    def work(self):
        self.service.work()
        self.ledger.book_new_runs()

    def send(self, *inputs):
        self._sent |= {each.key: each for each in inputs if hasattr(each, "event_id")}
        self._jobs.append(partial(self.service.send, *inputs))
        self.service.send(*inputs)

    def send_snapshot(self, source, rows, world=None):
        """A refused file is mended, and sent again."""
        world = world or self.world
        try:
            self._snapshot(source, rows)
        except ExdateError as refusal:
            self.asked["refused snapshot"] += 1
            if "belongs to one source" in str(refusal):
                self._send_true_snapshot(_other_source(refusal), world, self.today)
            if source in SOURCES:
                self._send_true_snapshot(source, world, self.today)

    def status(self):
        self.work()
        return self.service.status(datetime.combine(self.today + timedelta(1), time(5), UTC))

    def approve(self, key, digest=None):
        self.work()
        self.operators.approve(key, digest)

    def get_to_green(self):
        """Works until `status` is green, and then holds the ledger against the truth."""
        for _ in range(ROUNDS):
            self.operators.be_careless()
            status = self.status()
            assert not status.problems, status.problems
            self.operators.note_advice(status)
            overdue = [event for event in status.events if event.is_overdue]
            for event in overdue:
                self._deal_with(event)
            for night in status.red_nights if not overdue else ():
                self._mend(night)
            if status.needs_attention:
                continue
            # What is booked by hand under one slip may hide another, until its cure comes.
            if self._has_one_slip or not self._late_cures:
                self.ledger.assert_true(self._latest_whole_books())
            if not self._late_cures:
                return
            self._late_cures.pop()()
        left = [(each.key, each.waits_for) for each in overdue] + [each.check for each in status.red_nights]
        raise AssertionError(f"the advice leads nowhere: {left}")

    def _latest_whole_books(self):
        def is_whole(world, day):
            return all((world.venue, day, source) in self._sources_sent for source in SOURCES)

        return {
            world: max((day for day in world.days if is_whole(world, day) and day <= self.today), default=world.days[0])
            for world in self.worlds
        }

    def _retry_an_old_job(self):
        self.asked["retried job"] += 1
        with suppress(ExdateError):
            self.random.choice(self._jobs)()

    def _deal_with(self, event):
        """It approves only once nothing else is to be done, or all else has been tried."""
        urgent = [wait for wait in event.waits if wait.code in FIRST]
        others = [wait for wait in event.waits if not wait.is_approval]
        is_stuck = all(self._tried[event.key, each.code] for each in others)
        for wait in urgent[:1] or (event.waits if is_stuck else others):
            self.asked[wait.code] += 1
            self._tried[event.key, wait.code] += 1
            is_first_try = self._tried[event.key, wait.code] == 1
            if wait.may_be_booked and is_first_try and self.random.random() < self.books_by_hand:
                self._book_by_hand(event, wait)
            else:
                self._follow(event, wait)

    def _book_by_hand(self, event, wait):
        """Whoever was to send the cure knows nothing of it, and usually sends it later."""
        self.work()
        if wait not in self.service.event(event.key).waits or not self.operators.book_by_hand(event, wait):
            return
        self.asked["booked by hand"] += 1
        if not self._has_one_slip or self.random.random() < 0.8:
            self._late_cures.append(partial(self._send_all_that_is_true, event, wait))

    def _send_all_that_is_true(self, event, wait):
        for _ in range(2):
            self._tried[event.key, wait.code] += 1
            self._follow(event, wait)

    def _follow(self, event, wait):
        world = self.world_of(event.key.venue)
        is_second_try = self._tried[event.key, wait.code] > 1
        day = event.latest.day or self.today
        match wait.cure:
            case ("approve", *_):
                self.approve(event.key)
            case _ if is_second_try and wait.code in MAY_BE_THE_EVENT and self._send_true_event(event.key):
                pass
            case ("publish", "events", *_):
                named = [key for key in self._sent if key.event_id in wait.detail]
                group = self._overview.history.group(event.key)
                was_wrong = [self._send_true_event(key) for key in sorted({*group, *named})]
                if not any(was_wrong) and wait.code == "unlisted_product":  # "Correct the position or the event."
                    self._send_true_positions(world, day)
                if not any(was_wrong) and "correct its close" in wait.detail:
                    self._send_true_closes(world, event.adjustment().last_cum_date)
            case ("publish", "prices", *_):
                self._send_true_closes(world, day)
            case ("publish", "positions", _, "--snapshot", source, *_):
                self._send_true_snapshot(source, world, day)
            case ("publish", "positions", *_):
                self._send_true_positions(world, day, strays=wait.accounts)
            case ("expect-snapshots", *_):  # "If it is a mistake", which it is.
                self._send_true_snapshot(wait.source, world, day)
            case () if wait.acknowledge:  # The others end with another event's approval.
                self._acknowledge(event, wait)

    def _acknowledge(self, event, wait):
        if wait.code == "date_moved":
            self._send_true_positions(self.world_of(event.key.venue), event.latest.day)
        self.work()
        event = self.service.event(event.key)
        if wait not in event.waits:
            return
        if wait.code == "changed_since_acknowledged":
            self.operators.look_again(event, wait)
        elif wait.code == "booking_in_doubt":
            self.operators.say_what_is_for_the_rest(event, wait)
        else:
            assert wait.code == "date_moved", f"there is no cure for {wait}"
            self.service.acknowledge(event.key, wait.code, wait.digest)

    def _mend(self, night):
        world = self.world_of(night.night.venue)
        self._tried[night.night] += 1
        if self._tried[night.night] > 4:  # All that the advice names is right, so trading has fooled the check.
            self.asked["signed off"] += 1
            self.service.sign_off(night.night, digest=night.digest)
            return
        days = [day for day in world.days if night.night.day <= day < night.check.next_date]
        for found in night.breaks:
            self.asked[found.code] += 1
            for day in days:
                self._mend_break(world, day, found)
            if not found.event_id and self._tried[night.night] > 1:
                self._send_true_positions(world, night.check.next_date)

    def _mend_break(self, world, day, found):
        if found.code == "unexplained_change":
            announced = [each for each in world.events[day] if found.product in each.products]
            was_wrong = announced and self._send_true_event(announced[0].key, is_certain=True)
            if "Check the close" in found.message:
                self._send_true_closes(world, day)
            elif not was_wrong:
                assert "check the accounts' rows in both books" in found.message, found.message
                self._send_true_positions(world, day)
            return
        for event_id in found.event_id.split("+"):
            self._send_true_event((world.venue, event_id))
        if found.code == "terms_differ":
            self._send_true_closes(world, day)
        self._send_true_positions(world, day)

    def _true_event(self, key):
        events = (each for world in self.worlds for some in world.events.values() for each in some)
        return next((each for each in events if each.key == key), None)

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

    def _send_true_closes(self, world, day):
        self._revision += 1
        self.send(*(each.model_copy(update={"revision": self._revision}) for each in world.closes.get(day, ())))

    def _snapshot(self, source, rows, **how):
        self.service.send_snapshot(source, *rows, **how)
        self._sources_sent.update((each.venue, each.business_date, source) for each in self.service.snapshot.manifests)
        self._jobs.append(partial(self.service.send_snapshot, source, *rows))

    def _send_true_snapshot(self, source, world, day):
        self._revision += 1
        rows = world.rows(day, source) if source in SOURCES and day in world.books else []
        rows = [each.model_copy(update={"revision": self._revision}) for each in rows]
        try:
            self._snapshot(source, rows, empty=[(day, world.venue)], undoes_corrections=True)
        except ExdateError as refusal:
            self._send_true_snapshot(_other_source(refusal), world, day)
            self._send_true_snapshot(source, world, day)
        for (other_day, venue), _, _ in self.service.snapshot.left_behind:
            if venue not in {each.venue for each in self.worlds}:
                self.service.send_snapshot(source, empty=[(other_day, venue)])

    def _send_true_positions(self, world, day, strays=()):
        for source in SOURCES:
            self._send_true_snapshot(source, world, day)
        rows = [each for each in self.service.sent if getattr(each, "account", None) in set(strays) - set(ACCOUNTS)]
        self.service.send(*(each.model_copy(update={"long": 0, "short": 0}) for each in rows))


def _other_source(refusal):
    return str(refusal).split("in the snapshot ")[1].split()[0]
