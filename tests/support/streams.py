"""Inputs as records, the answer that they must give, and a service over the in-memory log."""

from collections import defaultdict
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import partial
from itertools import groupby
from operator import attrgetter

from exdate.consumers.audit.report import Scope
from exdate.consumers.audit.run import audit
from exdate.consumers.log.history import History
from exdate.consumers.readers.carried_runs import write_outboxes
from exdate.consumers.readers.deciding import AlreadyDecided, Decider, Request
from exdate.consumers.readers.export import export
from exdate.consumers.readers.opening import record_opening
from exdate.consumers.readers.preview import preview
from exdate.consumers.readers.replay import Replay
from exdate.consumers.readers.snapshot_file import replacing
from exdate.consumers.readers.status import Overview
from exdate.consumers.service.member import Member
from exdate.consumers.service.standing_input import StandingInput
from exdate.engine import Close, Event, ExdateError, OpenInterest, Order, Position, Rulebook, plan
from exdate.engine.doubts import unfrozen
from exdate.files.book import Book
from exdate.files.job import adjust_book
from exdate.files.outputs import output_tables
from exdate.files.reading.inputs import Read
from exdate.producers import feed
from exdate.schemas.decisions import ApprovalRequired
from exdate.schemas.position import PositionRow, Quantities, Series
from exdate.schemas.topics import MODELS, Partition
from exdate.schemas.wire import Wire
from tests.support.memory_log import MemoryGroup, MemoryLog

WIRE = Wire()
NOW = datetime(2024, 6, 11, 22, tzinfo=UTC)


def records_of(inputs, wire=WIRE):
    """Each topic's keys and values, in the order given."""
    records = defaultdict(list)
    for record in inputs:
        if isinstance(record, Event):
            records["events"] += feed.event_records([record], wire)
        elif isinstance(record, Close | OpenInterest):
            records["prices"] += feed.price_records([record], wire)
        else:
            topic = "positions" if isinstance(record, Position) else "orders"
            records[topic].append((record.account.encode(), wire.encode(topic, record)))
    return records


def planned(inputs):
    events = [record for record in inputs if isinstance(record, Event)]
    return plan(events, [record for record in inputs if isinstance(record, Close | OpenInterest)])


def assert_as_adjust(log, inputs, wire=WIRE):
    """The topics net to what `adjust` gives. Where a version is frozen or unapproved, it is given those in force."""
    history, ours = History(log, wire).load(), tables(export(log, wire))
    assert {each.key: unfrozen(each) for each in history.standing()} == {each.key: each for each in planned(inputs)}
    left_out = [
        last
        for *_, last in history.versions.values()
        if last.state.is_frozen or (not last.state.is_in_force and last.days)
    ]
    if not left_out:
        ours["exceptions.csv"] = [line for line in ours["exceptions.csv"] if ",date_moved," not in line]
        assert ours == tables(expected_results(inputs))
        return
    assert any(not each.state.can_be_applied for each in left_out)
    for topic, names in ("positions", ("positions.csv", "payments.csv")), ("orders", ("cancellations.csv",)):
        right = tables(expected_results(inputs, adjustments=history.timeline_of(topic).standing()))
        assert [ours[name] for name in names] == [right[name] for name in names]


def expected_results(inputs, book=None, adjustments=None):
    """What `exdate adjust` makes of the latest of these inputs."""
    book = book or Book()
    for held in (record for record in inputs if isinstance(record, Position)):
        standing = book.rows[held.key].get(held.account)
        if standing is None or held.revision >= standing[1][2]:
            counts = held.long, held.short, held.revision
            book.rows[held.key][held.account] = held.account, counts, Series.model_construct(**held.terms()), 0
    orders = Read([record for record in inputs if isinstance(record, Order)])
    return adjust_book(planned(inputs) if adjustments is None else adjustments, book, orders).results


def tables(results):
    return {name: "".join(lines).splitlines() for name, lines in output_tables(results).items()}


class MemoryService:
    """The real member, alone in its group."""

    def __init__(self, partitions=1, batch_size=1000, wire=WIRE, rulebook=None, read_size=None):
        self.log, self.sent, self._seen = MemoryLog(partitions, lambda: read_size or batch_size), [], defaultdict(int)
        self._batch_size, self._overview, self._clock = batch_size, None, NOW
        self.restart(wire, rulebook)

    def restart(self, wire=WIRE, rulebook=None, partitioner="murmur2"):
        self.wire, self.group = wire, MemoryGroup(self.log).take(self.log.partitioning.inputs())
        rules = rulebook or Rulebook.standard()
        self.member = Member(self.log, self.group, wire, rules, partitioner=partitioner, batch_size=self._batch_size)
        return self

    def send(self, *inputs):
        self.sent += inputs
        for topic, pairs in records_of(inputs).items():
            self.log.send(topic, pairs)
        return self

    def work(self, *inputs):
        self.send(*inputs)
        for _ in range(1000):
            if not sum(1 for _ in self.member.round()) and self.member.group_is_idle():
                return self
        raise AssertionError("the member never became idle")

    def decide(self, decided, by="Ann"):
        self._clock += timedelta(seconds=1)
        self.log.send("decisions", [feed.decision_record(decided, by, self._clock)])
        return self

    def overview(self):
        """One overview follows a prefix for its whole life, as a monitor's does."""
        if self._overview is None:
            self._overview = Overview(self.log, self.wire)
        return self._overview

    def forget(self):
        """The next look at the topics starts afresh."""
        self._overview = None
        return self

    def status(self, now=NOW):
        return self.overview().status(now)

    def event(self, name="E1"):
        """By its id, or by its key."""
        found = [each for each in self.status().events if name in (each.key, each.key.event_id)]
        if not found:
            raise ExdateError(f"no event {name} has been planned")
        return found[0]

    def require_approval(self):
        """As `topics create --require-approval` does."""
        self.overview().follow()
        write = partial(write_outboxes, self._write)
        opening = record_opening(self.log, self.wire, self._overview.journals, write, "Ann", NOW)
        return self.decide(ApprovalRequired(step=self._overview.history.step, opening=opening))

    def decider(self):
        return Decider(self.overview(), self.status())

    def approve(self, event_id="E1", digest=None, by="Ann"):
        event = self.event(event_id)
        with suppress(AlreadyDecided):
            approval = self.decider().approval(event.key, digest or event.digest)
            return self.decide(approval, by) if approval else self
        return self

    def acknowledge(self, event_id=None, code=None, digest=None, booked=(), rest=(), by="Ann", currency="EUR"):
        """`booked` and `rest` map accounts to amounts."""
        figures = (
            {(name, currency): Decimal(amount) for name, amount in dict(each).items()} for each in (booked, rest)
        )
        request = Request("dealt with", code, digest, *figures)
        if event_id is None:
            return self.decide(self.decider().of_refused(request), by)
        return self.decide(self.decider().acknowledgement(self.event(event_id).key, request), by)

    def sign_off(self, night, product=None, digest=None):
        return self.decide(self.decider().sign_off(night, product, Request("dealt with", digest=digest)))

    def preview(self, event_id="E1", today=date.min):
        key = self.event(event_id).key
        return preview(self._overview, key, today)

    def postings(self):
        return [WIRE.decode("postings", MODELS["postings"], value) for value in self.log.values("postings")]

    def runs(self):
        """Each run's amounts, by account."""
        by_run = groupby(self.postings(), key=attrgetter("run"))
        return [[(line.account, str(line.amount)) for line in lines] for _, lines in by_run]

    def _write(self, topic, records):
        for number, pairs in records.items():
            if pairs:
                self.log.append(Partition(topic, number), pairs)

    def send_snapshot(self, source, *positions, empty=(), **how):
        """As `publish positions --snapshot` does."""
        rows = [
            PositionRow(each.account, Quantities(each.long, each.short, each.revision), Series(**each.terms()), 0)
            for each in positions
        ]
        self.snapshot = whole = replacing(StandingInput(self.log, self.wire, "murmur2"), source, rows, empty, **how)
        self.log.send("positions", list(feed.position_records(whole.rows, self.wire)))
        self.log.send("snapshots", [feed.manifest_record(each, self.wire) for each in whole.manifests])
        return self

    def replay(self, partitions=None, now=NOW, rulebook=None):
        """Goes on under new topics, and gives what must be booked."""
        old, self._seen, self._overview = self.log, defaultdict(int), None
        self.log = new = MemoryLog(partitions or old.partitioning.partitions, old.batch_size)
        replaying = Replay(old, self.wire, "murmur2", lambda _: None)
        replaying.copy(self._write, new, new.partitioning, "old.", now)
        self.restart(self.wire, rulebook).work()
        self.differences = replaying.differences(new)
        return self.differences.payments()

    def new(self, topic):
        """The records published since the last call. It needs a single partition."""
        values = self.log.values(topic)[self._seen[topic] :]
        self._seen[topic] += len(values)
        return [WIRE.decode(topic, MODELS[topic], value) for value in values]

    def audit(self, **scope):
        return audit(self.log, self.wire, Scope(**scope))

    def assert_right(self):
        assert_as_adjust(self.log, self.sent, self.wire)
        assert self.audit().differences == []
