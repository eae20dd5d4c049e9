"""Drives real members over the in-memory log while everything that can go wrong does. A seed fixes the whole run."""

from contextlib import suppress
from random import Random

from exdate.consumers.audit.report import Scope
from exdate.consumers.audit.run import audit
from exdate.consumers.log.progress import Progress
from exdate.consumers.readers.deciding import Decider
from exdate.consumers.readers.opening import record_opening
from exdate.consumers.readers.status import Overview
from exdate.consumers.service.member import Member
from exdate.engine import Rulebook
from exdate.producers.feed import decision_record
from exdate.schemas.decisions import Approval, ApprovalRequired
from exdate.schemas.errors import ExdateError, Unavailable
from tests.support.memory_log import MemoryGroup, MemoryLog
from tests.support.scenario import Scenario
from tests.support.streams import NOW, WIRE, records_of


class Crash(BaseException):
    """The process is gone, with all that it had in memory."""


class Simulation:
    def __init__(self, seed):
        self.random = random = Random(seed)
        self.log = MemoryLog(random.randint(1, 3), lambda: random.choice([1, 2, 5, 50]))
        self.sent = []
        # One seed in four crashes at every single commit, before it or after it.
        self._crash_rate = 1 if seed % 4 == 0 else random.choice([0, 0.05, 0.3])
        self._running, self._seats = set(), {}
        for slot in range(random.randint(1, 3)):
            self._start(slot)
        self._rebalance()
        self._overview = Overview(self.log, WIRE) if seed % 3 == 2 else None
        if self._overview:
            self._decide(ApprovalRequired(step=0, opening=record_opening(self.log, WIRE, {}, None, "Ann", NOW)))

    def run(self):
        random = self.random
        for inputs in Scenario(random).steps(random.randint(15, 50)):
            aborted = random.random() < 0.05
            self.sent += [] if aborted else inputs
            for topic, pairs in records_of(inputs).items():
                self.log.send(topic, pairs, aborted=aborted)
            for _ in range(random.choice([0, 0, 2, 6, 25, 60])):
                self._advance(random.choice(list(self._seats)))
            if self._overview and random.random() < 0.2:
                self._approve(0.5)
            if random.random() < 0.05:
                self._rebalance()
            if random.random() < 0.03:
                assert audit(self.log, WIRE, Scope()).differences == [], "an audit of the live system failed"
        for _ in range(20_000):
            if Progress.read(self.log).is_idle and not (self._overview and self._approve(1)):
                return self
            self._advance(random.choice(list(self._seats)))
        raise AssertionError("the group never became idle")

    def _approve(self, share):
        """Some of these are stale by the time that the planner comes to them."""
        decider = Decider(self._overview, self._overview.status(NOW))
        history = self._overview.history
        pending = [each for each in decider.status.events if each.awaits_approval]
        for event in pending:
            if self.random.random() < share:
                with suppress(ExdateError):
                    self._decide(decider.approval(event.key, event.digest))
        # An event with no day waits for nobody. It is released all the same, so that the result is `adjust`'s.
        dayless = [each.key for each in decider.status.events if not each.awaits_approval and not each.is_behind]
        dayless = [key for key in dayless if key in history.approvable(history.group(key))]
        for key in dayless:
            self._decide(Approval(**key._asdict(), digest=history.digest(history.group(key))))
        return pending or dayless

    def _decide(self, decided):
        self.log.send("decisions", [decision_record(decided, "Ann", NOW)])

    def _start(self, slot):
        group = MemoryGroup(self.log)
        group.before_commit, group.after_commit = self._before_commit, self._after_commit
        if old := self._seats.get(slot):
            group.take([partition for partition, seat in self.log.owners.items() if seat[0] is old[0]])
        size = self.random.choice([1, 3, 100])
        member = Member(self.log, group, WIRE, Rulebook.standard(), partitioner="murmur2", batch_size=size)
        self._seats[slot] = group, member, member.round()

    def _rebalance(self):
        for partition in self.log.partitioning.inputs():
            if partition not in self.log.owners or self.random.random() < 0.5:
                self.random.choice(list(self._seats.values()))[0].take([partition])

    def _advance(self, slot):
        if slot in self._running:
            return
        group, member, work = self._seats[slot]
        self._running.add(slot)
        try:
            next(work)
        except (StopIteration, Unavailable):
            self._seats[slot] = group, member, member.round()
        except Crash:
            self._start(slot)
        finally:
            self._running.remove(slot)

    def _before_commit(self):
        if self.random.random() < 0.03:
            # Frozen with its transaction ready, while the others take over and move on.
            self._rebalance()
            for _ in range(10):
                self._advance(self.random.choice(list(self._seats)))
        if self.random.random() < self._crash_rate / 4:
            raise self.random.choice([Crash(), Unavailable("aborted")])

    def _after_commit(self):
        if self.random.random() < self._crash_rate:
            raise self.random.choice([Crash(), Crash(), Unavailable("committed, but the answer was lost")])
