"""One member of the consumer group: gives a turn to the planner, to each applier that it owns, and to the checker."""

from collections.abc import Callable, Iterator
from time import monotonic, sleep

import structlog

from ...engine.rulebook import Rulebook
from ...schemas.errors import ExdateError, Unavailable
from ...schemas.topics import (
    ADJUSTMENT_LOG,
    DECISION_LOG,
    EVENT_LOG,
    EVENTS,
    ORDERS,
    POSITIONS,
    PRICE_LOG,
    SNAPSHOT_LOG,
    Partition,
)
from ...schemas.wire import Wire
from ..log.cursor import Context
from ..log.decisions import Decisions
from ..log.history import History
from ..log.interface import Committed, Group, Log
from ..log.metrics import Metrics
from ..log.partitioning import Partitioning
from ..log.progress import Progress
from .applier import Applier
from .planner import Planner
from .schedules import Schedules
from .selector import Selector

# With nothing to do, each poll waits longer than the last: from the first of these times up to the second.
BUSY_SECONDS = 0.02
IDLE_SECONDS = 0.25
_WAIT_GROWTH = 1.5
# In an outage, each pause is a share of the time that it has lasted, within these bounds.
_SHORTEST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 2.0
TOPIC_CHECK_SECONDS = 30
GIVE_UP_SECONDS = 180
"""How long `--until-idle` puts up with an outage. A long-lived member waits for ever."""
STUCK_SECONDS = 300
"""How long a member may go without polling, or without being able to work, and still be healthy."""
logger = structlog.get_logger()


class Member:
    """Runs the service's loop. Work is done by generators, and the group is polled whenever one of them yields."""

    def __init__(
        self,
        log: Log,
        group: Group,
        wire: Wire,
        rulebook: Rulebook,
        *,
        partitioner: str,
        batch_size: int,
        metrics: Metrics | None = None,
    ) -> None:
        partitioning = Partitioning(log.partition_count(POSITIONS), partitioner)
        history = History(log, wire)
        self._context = Context(log, group, wire, partitioning, history, Decisions(log, wire), metrics or Metrics())
        self._rulebook = rulebook
        self._batch_size = batch_size
        self._selectors = {topic: Selector(topic, wire, partitioning, history) for topic in (POSITIONS, ORDERS)}
        self._schedules = {topic: Schedules(history.timeline_of(topic)) for topic in self._selectors}
        self._owned: dict[Partition, object] | None = None
        """What `Group.poll` last gave: a token for each partition, or None outside the group."""
        self._workers: dict[Partition, Planner | Applier] = {}
        self._check_topics_at = 0.0
        self._last_poll = monotonic()
        self._last_able = self._last_poll
        """When it was last able to work."""
        self._paused_since: float | None = None
        self._stopping = False
        self._context.metrics.paused_seconds.set_function(lambda: 0 if self.is_ready else monotonic() - self._last_able)

    @property
    def is_ready(self) -> bool:
        """Whether it is in the group, and neither paused nor stopping."""
        return self._owned is not None and self._paused_since is None and not self._stopping

    @property
    def is_healthy(self) -> bool:
        """Whether it has polled, and been in the group and able to work, not long ago."""
        return monotonic() - min(self._last_poll, self._last_able) < STUCK_SECONDS

    def stop(self) -> None:
        """Makes `run` return once the transaction in hand is finished. It is safe in a signal handler."""
        self._stopping = True

    def places(self) -> dict[Partition, Committed]:
        """What this member has last committed."""
        return {
            partition: Committed(worker.cursor.offset, worker.cursor.note.text())
            for partition, worker in self._workers.items()
        }

    def group_is_idle(self) -> bool:
        """Whether the whole group has handled all its input."""
        return Progress.read(self._context.log).is_idle

    def run(self, until: Callable[[], bool] | None = None) -> None:
        """Works until `stop` is called, or until it has nothing to do and `until` holds."""
        wait = BUSY_SECONDS
        while not self._stopping:
            try:
                worked = False
                for _ in self.round():
                    worked = True
                    if not self._paused_since:
                        self._last_able = monotonic()
                self._paused_since = None
                if self._owned is not None:
                    self._last_able = monotonic()
                if worked:
                    wait = BUSY_SECONDS
                    continue
                if until and self._owned is not None and until():
                    return
                self._context.log.rest()
                self._poll(wait)
                wait = min(IDLE_SECONDS, wait * _WAIT_GROWTH)
            except Unavailable as fault:
                self._pause(fault, gives_up=until is not None)

    def round(self) -> Iterator[None]:
        """One turn for each partition. It yields after each piece of work, and so not at all when there is none."""
        context = self._context
        self._poll(0)
        owned = [partition for partition in self._owned or () if _needs_a_worker(partition)]
        if monotonic() >= self._check_topics_at:
            context.partitioning.check_topics(context.log)
            self._check_topics_at = monotonic() + TOPIC_CHECK_SECONDS
        if not owned:
            return
        ends = context.log.stable_ends(
            [*owned, *context.partitioning.of(POSITIONS), PRICE_LOG, SNAPSHOT_LOG, DECISION_LOG, ADJUSTMENT_LOG]
        )
        if ends[DECISION_LOG] > context.decisions.offset or not self._workers:
            decisions_end = context.log.ends([DECISION_LOG])[DECISION_LOG]
            yield from self._while_owned(None, context.decisions.catch_up(decisions_end))
        if not context.decisions.is_complete:
            raise ExdateError("a replay into these topics has not finished; wait for it, or replay to another prefix")
        yield from self._while_owned(None, context.history.catch_up(ends[ADJUSTMENT_LOG]))
        for partition in sorted(owned, key=_planner_first):
            if not self._stopping and partition in (self._owned or {}):
                yield from self._while_owned(partition, self._turn(partition, ends))
        if EVENT_LOG in self._workers and not self._stopping:
            yield from self._while_owned(EVENT_LOG, self._checkers_turn(ends))

    def _checkers_turn(self, ends: dict[Partition, int]) -> Iterator[None]:
        """The checker commits through the planner's cursor, so the two are kept or dropped together."""
        places = self.places()
        planner = self._workers.pop(EVENT_LOG)
        assert isinstance(planner, Planner)
        yield from planner.checker.work(ends, places)
        self._workers[EVENT_LOG] = planner

    def _turn(self, partition: Partition, ends: dict[Partition, int]) -> Iterator[None]:
        """Lets one partition's worker do its work.

        The worker is kept only if its turn ends well. Otherwise its memory may be ahead of what was committed.
        """
        worker = self._workers.pop(partition, None)
        if worker is None:
            worker = self._new_worker(partition)
        yield from worker.work(ends)
        self._workers[partition] = worker
        if isinstance(worker, Planner):
            # The appliers come next, and should not start on input under adjustments that are already replaced.
            yield from self._context.history.reach(worker.step)

    def _new_worker(self, partition: Partition) -> Planner | Applier:
        topic = partition.topic
        if topic == EVENTS:
            return Planner(self._context, self._rulebook)
        return Applier(self._context, partition, self._selectors[topic], self._schedules[topic], self._batch_size)

    def _while_owned(self, partition: Partition | None, work: Iterator[None]) -> Iterator[None]:
        """Polls after each piece of the work, and leaves off if the member is stopping or has lost the partition."""
        token = (self._owned or {})[partition] if partition else None
        for _ in work:
            yield
            self._poll(0)
            is_lost = partition is not None and (self._owned or {}).get(partition) is not token
            if self._stopping or is_lost:
                return

    def _poll(self, seconds: float) -> None:
        """Polls the group, and drops the worker of each partition whose ownership was interrupted."""
        before = self._owned
        self._last_poll = monotonic()
        owned = self._context.group.poll(seconds)
        self._owned = owned
        if owned is None:
            self._workers = {}
        elif owned != before:
            kept = {partition for partition, token in (before or {}).items() if owned.get(partition) is token}
            self._workers = {partition: worker for partition, worker in self._workers.items() if partition in kept}
            self._check_topics_at = 0.0
            self._context.metrics.partitions.set(len(owned))
            logger.info("assigned", partitions=[str(partition) for partition in sorted(owned)])

    def _pause(self, fault: Unavailable, *, gives_up: bool) -> None:
        if not self._paused_since:
            self._paused_since = monotonic()
        paused = monotonic() - self._paused_since
        self._context.metrics.pauses.inc()
        logger.warning("paused", cause=str(fault), seconds=round(paused))
        if gives_up and paused > GIVE_UP_SECONDS:
            raise ExdateError(f"gave up after {GIVE_UP_SECONDS} s: {fault}")
        sleep(min(_LONGEST_PAUSE_SECONDS, _SHORTEST_PAUSE_SECONDS + paused / 4))


def _needs_a_worker(partition: Partition) -> bool:
    """The events topic may have several partitions, but only its first is read."""
    return partition.topic != EVENTS or partition.number == 0


def _planner_first(partition: Partition) -> tuple[bool, Partition]:
    return partition.topic != EVENTS, partition
