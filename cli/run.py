"""`exdate run`. `joined` is the one place where a member is wired together."""

import logging
import os
import signal
import socket
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from threading import Thread, main_thread
from time import sleep
from uuid import uuid4

import structlog

from ..consumers.log.interface import CHUNK
from ..consumers.log.kafka_group import KafkaGroup
from ..consumers.log.kafka_log import DEFAULT_BATCH, KafkaLog
from ..consumers.log.metrics import Metrics
from ..consumers.readers.monitor import Monitor
from ..consumers.readers.status import Overview
from ..consumers.service.member import Member
from ..engine import calendars
from ..engine.rulebook import Rulebook
from ..producers.connection import Connection
from ..producers.topics import check_topics
from ..schemas.errors import ExdateError
from ..schemas.wire import Wire
from .kafka import connect, wire_of
from .reading import read_rulebook

DEFAULT_METRICS_PORT = 9464
STOP_SECONDS = 45
_STOP_SIGNALS = signal.SIGTERM, signal.SIGINT
logger = structlog.get_logger()


def log_as_json(level: int) -> None:
    """Sends the log to standard error, as JSON lines."""
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            structlog.processors.JSONRenderer(),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )


@contextmanager
def joined(
    connection: Connection,
    wire: Wire,
    rules: Rulebook,
    instance: str | None = None,
    batch_size: int = DEFAULT_BATCH,
    metrics: Metrics | None = None,
) -> Iterator[Member]:
    """A member of the consumer group, whose clients are closed when the block ends."""
    with (
        closing(KafkaLog(connection, min(batch_size, CHUNK))) as log,
        closing(KafkaGroup(connection, log, instance or uuid4().hex)) as group,
    ):
        yield Member(
            log, group, wire, rules, partitioner=connection.partitioner, batch_size=batch_size, metrics=metrics
        )


def run(options: Namespace) -> None:
    """Runs one member until it is stopped or, with `--until-idle`, until the group has nothing left to do."""
    log_as_json(logging.INFO)
    instance = options.instance or uuid4().hex[:12]
    structlog.contextvars.bind_contextvars(instance=instance)
    # Until there is a member, there is nothing to finish.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    rulebook = read_rulebook(options.rulebook)
    connection = connect(options)
    metrics = Metrics()
    for warning in check_topics(connection):
        logger.warning("weak topic settings", cause=warning)
    wire = wire_of(options, connection)
    calendars.load()
    with ExitStack() as stack:
        member = stack.enter_context(joined(connection, wire, rulebook, instance, options.batch_size, metrics))
        for number in _STOP_SIGNALS:
            signal.signal(number, lambda *_: member.stop())
        _bound_the_stop()
        _serve_metrics(options, connection, member, metrics, stack)
        logger.info("started", group=connection.group_id)
        try:
            member.run(until=member.group_is_idle if options.until_idle else None)
        except ExdateError as refusal:
            logger.error("refused", cause=str(refusal))
            raise
    logger.info("stopped")


def _bound_the_stop() -> None:
    """Ends the process if it has not stopped `STOP_SECONDS` after a signal.

    A call into librdkafka can outlast the signal, and no handler runs until it returns.

    Leaving without it is as safe as being killed: an open transaction aborts.
    """
    waiting, waking = socket.socketpair()
    waking.setblocking(False)
    signal.set_wakeup_fd(waking.fileno())

    def watch() -> None:
        with waiting, waking:
            while waiting.recv(1)[0] not in _STOP_SIGNALS:
                pass
            sleep(STOP_SECONDS)
            frame = sys._current_frames().get(main_thread().ident or 0)
            logger.warning("stopped without leaving the group", stuck_in=frame.f_code.co_qualname if frame else None)
            os._exit(0)

    Thread(target=watch, daemon=True).start()


def _serve_metrics(
    options: Namespace, connection: Connection, member: Member, metrics: Metrics, stack: ExitStack
) -> None:
    asked = options.metrics_port is not None
    default_port = 0 if options.until_idle else DEFAULT_METRICS_PORT
    port = options.metrics_port if asked else default_port
    if not port:
        return
    log = stack.enter_context(closing(KafkaLog(connection)))
    overview = Overview(log, wire_of(options, connection), options.due_after, read_rulebook(options.rulebook))
    try:
        stack.enter_context(closing(Monitor(options.metrics_host, port, member, metrics, overview)))
    except OSError as error:
        cause = f"cannot listen on {options.metrics_host}:{port}: {error.strerror}; choose another --metrics-port"
        if asked:
            raise ExdateError(cause) from None
        logger.warning("not serving metrics", cause=cause)
