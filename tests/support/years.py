"""Years of nights over the in-memory log: topics age, offsets get lost, and an operator follows the runbook.

A ledger that knows only docs/guarantees.md books the payments. A seed fixes what is sent and what goes wrong.
"""

from collections import Counter
from datetime import UTC, date, datetime, time, timedelta
from io import BytesIO
from random import Random

from fastavro import schemaless_reader

from exdate.engine import Close, Event, Position, Schedule, plan
from exdate.schemas.avro_schemas import schema_of
from exdate.schemas.errors import ExdateError, Unavailable
from exdate.schemas.fields import from_units
from tests.support import build
from tests.support.streams import MemoryService

KEPT_LONGER = {"positions": 0, "prices": 0, "payments": 1, "adjusted-positions": 1, "exceptions": 1, "snapshots": 1}
"""The nights by which each topic outlives the inputs."""
BY_HAND = {"beyond_retention", "input_lost", "snapshot_mismatch", "changed_since_acknowledged"}


class Ledger:
    """Books each entry id once, and never takes a payment that stands a second time."""

    def __init__(self):
        self.cash, self._standing, self._entry_ids, self._read = Counter(), Counter(), set(), Counter()

    def read(self, log):
        for partition in log.partitioning.of("payments"):
            for offset, _, value in log.records[partition]:
                if offset >= self._read[partition]:
                    self._book(schemaless_reader(BytesIO(value[10:]), schema_of("payments")))
                    self._read[partition] = offset + 1

    def move_to(self, log, differences):
        self._read = Counter(log.ends(log.partitioning.of("payments")))
        for each in differences:
            self._standing[each.payment_id] += from_units(each.units)
            self.cash[each.event_id, each.account] += from_units(each.units)

    def _book(self, entry):
        assert entry["entry_id"] not in self._entry_ids, "an entry id came twice, so a payment would be dropped"
        assert self._standing[entry["payment_id"]] == -entry["amount"] * entry["retracted"], "paid twice"
        self._entry_ids.add(entry["entry_id"])
        self._standing[entry["payment_id"]] += entry["amount"]
        self.cash[entry["event_id"], entry["account"]] += entry["amount"]


class Years:
    def __init__(self, seed):
        self.random = random = Random(seed)
        self.service, self.ledger = MemoryService(random.randint(1, 2), random.choice([2, 100])), Ledger()
        self.steps = Counter()
        self._retention, self._needs_approval = random.randint(1, 3), random.random() < 0.3
        self._events, self._closes, self._books, self._ends = {}, {}, {}, []
        self._sources, self._today = random.random() < 0.5, date(2024, 1, 2)
        if self._needs_approval:
            self.service.require_approval()

    def run(self):
        random, down_for = self.random, 0
        for night in range(random.randint(4, 8)):
            self._today += timedelta(7 * random.randint(8, 30))
            self._tonight(night)
            for _ in range(random.randrange(3)):
                self._change(random.choice(list(self._events)))
            down_for = max(0, down_for - 1) or (random.random() < 0.1) * random.randint(1, 4)
            if not down_for:
                self._work()
                self._check()
                if random.random() < 0.5:
                    self._follow_the_runbook()
            self._age()
            if random.random() < 0.08:
                self.service.log.offsets.clear()
                self.service.restart()
            elif random.random() < 0.08:
                self._replay()
        self._work()
        for _ in range(6):
            if not self._follow_the_runbook():
                break
        assert [(each.key, each.waits) for each in self._status().events if each.waits] == []
        self._check()
        assert self.service.audit().differences == []
        return self

    def _tonight(self, night):
        name, day = f"E{night}", self._today
        about = {"event_id": name, "isin": build.isin(night + 1), "products": {f"O{night}": "option"}}
        self._events[name] = build.event(last_cum_date=day, effective_date=day + timedelta(1), **about)
        self._closes[name] = build.close("30", date=day, isin=about["isin"])
        series = {"business_date": day, "product": f"O{night}", "underlying": about["isin"]}
        self._books[name] = [
            build.position(account=account, long=self.random.randint(1, 99), **series) for account in "ABC"
        ]
        for what in ("event", "close", "book"):
            if self.random.random() < 0.85:
                self._publish(name, what)

    def _publish(self, name, what):
        if what == "book" and self._sources:
            self.service.send_snapshot("house", *self._books[name])
        else:
            self.service.send(
                *{"event": [self._events[name]], "close": [self._closes[name]]}.get(what, self._books[name])
            )

    def _change(self, name):
        random, event, what = self.random, self._events[name], self.random.choice(["event", "close", "book", "book"])
        if what == "event":
            terms = {"action": build.dividend(random.choice("123")), "withdrawn": random.random() < 0.2}
            self._events[name] = Event(**{**dict(event), **terms, "revision": event.revision + 1})
        elif what == "close":
            old = self._closes[name]
            self._closes[name] = Close(**{**dict(old), "close": random.choice([30, 41]), "revision": old.revision + 1})
        elif random.random() < 0.5:
            self._books[name][0] = Position(**{**dict(self._books[name][0]), "long": random.randint(1, 99)})
        self._publish(name, what)

    def _work(self):
        def sometimes_fail():
            if self.random.random() < 0.05:
                raise Unavailable("the answer was lost")

        while True:
            self.service.group.before_commit = self.service.group.after_commit = sometimes_fail
            try:
                return self.service.work() and self.ledger.read(self.service.log)
            except Unavailable:
                self.service.restart()
            except ExdateError as refusal:
                assert "exdate replay" in str(refusal)
                self._replay()

    def _replay(self):
        self.steps["replay"] += 1
        self.ledger.read(self.service.log)
        differences = self.service.replay(self.random.choice([None, None, 1, 3]), self._now())
        self.ledger.move_to(self.service.log, differences)
        self._ends = []

    def _age(self):
        log = self.service.log
        self.ledger.read(log)
        self._ends.append(log.ends(partition for topic in KEPT_LONGER for partition in log.partitioning.of(topic)))
        for partition in self._ends[-1]:
            if (nights := self._retention + KEPT_LONGER[partition.topic]) < len(self._ends):
                log.age_out(partition, self._ends[-1 - nights][partition])

    def _now(self):
        return datetime.combine(self._today, time(23), UTC)

    def _status(self):
        return self.service.status(self._now())

    def _owed(self, name):
        schedule, owed = Schedule(plan([self._events[name]], [self._closes[name]])), Counter()
        for payment in (each for held in self._books[name] for each in schedule.apply(held).payments):
            owed[name, payment.account] += payment.amount
        return owed

    def _booked(self, name):
        return Counter({key: amount for key, amount in self.ledger.cash.items() if key[0] == name and amount})

    def _check(self):
        """Applied means applied."""
        for event in self._status().events:
            if not event.waits:
                assert self._booked(event.key[1]) == self._owed(event.key[1]), event

    def _follow_the_runbook(self):
        """False if there was nothing to do."""
        before, waiting = {}, [event for event in self._status().events if event.waits]
        if not waiting:
            return False
        for event in waiting:
            before[event.key] = event.waits
            name, codes = event.key[1], {wait.code for wait in event.waits}
            self.steps.update(codes)
            if event.awaits_approval and not self.service.event(name).is_behind:
                self.service.approve(name)
            if any("book the difference" in wait.detail for wait in event.waits):
                codes -= {"input_lost", "snapshot_mismatch"}
            if codes & {"missing_close", "input_lost"}:
                self._publish(name, "close")
            if codes & {"missing_positions", "snapshot_mismatch", "input_lost"} or any(
                "publish that day's records again" in wait.detail for wait in event.waits
            ):
                self._publish(name, "book")
        self._work()
        for event in self._status().events:
            name, codes = event.key[1], {wait.code for wait in event.waits}
            if event.waits == before.get(event.key) and codes and codes <= BY_HAND:
                if any("book the difference" in wait.detail for wait in event.waits):
                    self.steps["booked by hand"] += 1
                    for key in {*self._booked(name), *self._owed(name)}:
                        self.ledger.cash[key] = self._owed(name)[key]
                self.service.acknowledge(name)
        self._work()
        return True
