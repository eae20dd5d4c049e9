"""`exdate publish`: validates files, says what they change, and writes them to an input topic."""

import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from time import monotonic, sleep

from pydantic import ValidationError

from ..consumers.log.decisions import Decisions
from ..consumers.log.interface import Log, Meter, await_stable
from ..consumers.log.kafka_log import KafkaLog
from ..consumers.readers import advice
from ..consumers.readers.cash_waits import cash_in_words
from ..consumers.readers.impact import CONFLICTING, CORRECTING, Comparison, Impact
from ..consumers.readers.snapshot_file import WholeSnapshot, replacing
from ..consumers.readers.texts import texts_where
from ..consumers.service.standing_input import StandingInput
from ..engine.listings import update_from
from ..engine.planning import RuleSource
from ..files.reading import action_list
from ..files.reading.sources import STANDARD_INPUT
from ..files.reading.table import refuse_bad_rows
from ..producers import feed
from ..producers.connection import Connection
from ..producers.rows import rows_of_orders, rows_of_positions
from ..schemas.errors import ExdateError, Unavailable, describe, listed
from ..schemas.fields import venue_of
from ..schemas.topics import ADJUSTMENT_LOG, EVENTS, JOURNAL, ORDERS, POSITIONS, PRICES, Partition
from ..schemas.wire import Wire
from .kafka import connect, connection_flags, wire_of
from .loading import Load, load
from .reading import read_options, read_rulebook
from .terminal import counted, harmless, note, progress

_PATIENCE_SECONDS = 10
_DEAD_MEMBER_SECONDS = 90
_MOST_NOTES = 20
_TWO_TEXTS = "An event with two texts at one revision cannot be applied. To correct one, raise its revision."
_LATER_WINS = "At the same revision the later record wins, so these replace what stands."


def publish(options: Namespace) -> None:
    """Reads every file, and sends them only if all are valid."""
    if options.snapshot and (options.what != "positions" or len(options.files) > 1):
        raise ExdateError("--snapshot takes one file of positions: all that the source holds")
    if options.replace and not options.snapshot:
        raise ExdateError("--replace goes with --snapshot")
    if options.confirm and STANDARD_INPUT in options.files:
        raise ExdateError("--confirm reads its answer from standard input, so the table cannot; use --dry-run first")
    connection = connect(options)
    wire = wire_of(options, connection)
    rulebook = read_rulebook(options.rulebook)
    with progress() as meter:
        how = read_options(options, meter, rulebook)
        loads = [load(options.what, path, how, wire, options.pass_over) for path in options.files]
    refuse_bad_rows([bad for each in loads for bad in each.bad_rows], "nothing was published")
    _check_row_count(loads, options)
    publish_loads(loads, options, connection, rulebook)


def publish_loads(loads: list[Load], options: Namespace, connection: Connection, rulebook: RuleSource) -> None:
    """Says what some input changes, and sends it unless the options say not to."""
    wire = loads[0].wire
    # A scheduler's SIGTERM must abort the transaction, or readers would wait for it to time out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    records = max(len(each.items) for each in loads)
    with closing(feed.Feed(connection, source=options.snapshot or "", records=records)) as topics:
        with closing(KafkaLog(connection)) as log:
            log.partition_count(loads[0].topic)  # It says so if the topic is missing.
            if options.snapshot:
                if not options.dry_run:
                    topics.take_over()
                loads = [_as_snapshot(loads[0], options, log, wire)]
            if loads[0].topic == EVENTS:
                loads = _with_lists_updated(loads, options, log)
            _say_what_changes(loads, options, log, wire, rulebook)
        if options.dry_run:
            print("This was a dry run, so nothing was published.")
            return
        if options.confirm and not _is_confirmed():
            raise ExdateError("that was not confirmed, so nothing was published")
        with progress() as meter:
            send(topics, loads, meter)
    for each in loads:
        print(f"{each.path}: {counted(len(each.items), 'record')} to {connection.topic(each.topic)}")


def _with_lists_updated(loads: list[Load], options: Namespace, log: Log) -> list[Load]:
    """Of an exchange's list, only what is new or has changed is sent."""
    if not any(each.is_a_list for each in loads):
        return loads
    texts = texts_where(log, loads[0].wire, lambda key: key.venue == action_list.VENUE)
    standing = {key: each[0] for key, each in texts.items()}
    updated = []
    for each in loads:
        if each.is_a_list:
            update = update_from(each.items, standing.values())
            for text in update.notes:
                _tell(text, options)
            _tell(f"{each.path}: {counted(update.unchanged, 'event')} as already published", options)
            standing |= {event.key: event for event in update.events}
            each = each._replace(items=update.events)
        updated.append(each)
    return updated


def _check_row_count(loads: list[Load], options: Namespace) -> None:
    rows = sum(each.rows_read for each in loads)
    if options.rows is not None and rows != options.rows:
        raise ExdateError(
            f"{counted(rows, 'row')} came, and --rows says {options.rows:,}; the query may have died on the way, so "
            "nothing was published"
        )
    if options.rows is None and options.snapshot and options.files == [STANDARD_INPUT]:
        note("a query that dies on the way would pass for a smaller book; state its row count with --rows")


def send(topics: feed.Feed, loads: list[Load], meter: Meter) -> None:
    """Sends each file in a transaction of its own."""
    for number, each in enumerate(loads):
        try:
            manifests = [feed.manifest_record(manifest, each.wire) for manifest in each.manifests]
            topics.publish(each.topic, each.records, partial(_show, meter, each), manifests)
        except ExdateError as error:
            earlier = " The files before it were published." if number > 0 else ""
            raise ExdateError(f"{each.path}: {error}{earlier}") from None


def _show(meter: Meter, each: Load, done: int) -> None:
    meter(f"sending {each.path.name}", done, len(each.items))


def _as_snapshot(file: Load, options: Namespace, log: Log, wire: Wire) -> Load:
    if (options.venue and not options.date) or not (file.items or options.venue):
        raise ExdateError(f"{file.path}: a snapshot with no rows needs both --date and --venue")
    try:
        whole = replacing(
            _settled_input(log, wire, options.partitioner),
            options.snapshot,
            list(file.items),
            [(options.date, venue_of(venue)) for venue in options.venue],
            named_day=options.date,
            undoes_corrections=options.replace,
            states_revisions=file.states_revisions,
        )
    except ValidationError as error:
        raise ExdateError(f"the snapshot's {describe(error)}") from None
    _describe_snapshot(whole, options)
    return file._replace(items=whole.rows, manifests=whole.manifests)


def _settled_input(log: Log, wire: Wire, partitioner: str) -> StandingInput:
    """A member that has died inside a transaction holds the group's offsets until the broker ends it."""
    deadline = monotonic() + _DEAD_MEMBER_SECONDS
    while True:
        try:
            return StandingInput(log, wire, partitioner)
        except Unavailable as fault:
            if monotonic() > deadline:
                raise ExdateError(f"{fault}; nothing was published. See `exdate status`") from None
            note(f"waiting, as a member may have died inside a transaction: {fault}")
            sleep(1)


def _describe_snapshot(whole: WholeSnapshot, options: Namespace) -> None:
    for manifest in whole.manifests:
        accounts = counted(len(manifest.accounts), "account")
        note(f"snapshot {manifest.source} of {manifest.business_date} at {manifest.venue}: {accounts}")
    for (day, venue), rows in whole.strays.items():
        note(f"CHECK {counted(rows, 'row')} of {day} at {venue} left out, as --date says that {options.date} is meant")
    if whole.removed:
        note(f"it removes {counted(whole.removed, 'position')} that it no longer has")
    for day, venue in whole.repeats:
        note(f"snapshot {options.snapshot} of {day} at {venue} is a repeat, so only missing rows are sent")
    if whole.left_standing:
        corrections = counted(len(whole.left_standing), "later correction")
        note(f"it leaves {corrections} standing, which --replace would undo: {listed(whole.left_standing, 20, '; ')}")
    for (day, venue), positions, removal in whole.left_behind:
        note(
            f"{options.snapshot} still has {counted(positions, 'position')} of {day} at {venue}, and this file has "
            f"none there. To remove them, publish an empty file: {advice.spelt(removal, connection_flags(options))}"
        )


def _say_what_changes(loads: list[Load], options: Namespace, log: Log, wire: Wire, rulebook: RuleSource) -> None:
    """A publisher who may not read the topics, or cannot just now, goes on without this."""
    try:
        journals = [Partition(JOURNAL, number) for number in range(log.partition_count(JOURNAL))]
        await_stable(log, log.ends([ADJUSTMENT_LOG, *journals]), _PATIENCE_SECONDS)
        standing = StandingInput(log, wire, options.partitioner, waits_for_writers=False)
        comparison = Comparison(log, wire, standing, rulebook)
        impact = _impact(comparison, loads)
    except ExdateError as cause:
        if options.dry_run:
            raise
        note(f"cannot say what this changes: {cause}")
        return
    if options.snapshot:  # It replaces its source's last one, and needs no higher revision for that.
        impact.records[CORRECTING] += impact.records.pop(CONFLICTING, 0)
    counts = ", ".join(f"{count:,} {verdict}" for verdict, count in (+impact.records).items())
    _tell(f"Against what stands: {counts or 'nothing to send'}", options)
    if impact.records[CONFLICTING]:
        is_events = loads[0].topic == EVENTS
        _tell(_TWO_TEXTS if is_events else _LATER_WINS, options)
    if loads[0].topic == POSITIONS and not options.snapshot:
        _warn_of_expected_sources(loads, comparison.decisions, options)
    for text in impact.notes[:_MOST_NOTES]:
        _tell(text, options)
    for manifest in (manifest for each in loads for manifest in each.manifests):
        expected = comparison.decisions.expected_sources(manifest.venue, manifest.business_date)
        if expected and manifest.source not in expected and manifest.accounts:
            _tell(
                f"Nobody expects {manifest.source} at {manifest.venue}, where the sources are {listed(expected)}",
                options,
            )
    for event, cash in impact.moves().items():
        _tell(f"{event.event_id} would move {cash_in_words(cash)}", options)
    if not impact.moves():
        _tell("No cash would move.", options)


def _warn_of_expected_sources(loads: list[Load], decisions: Decisions, options: Namespace) -> None:
    places = {(row.series.venue, row.series.business_date) for each in loads for row in each.items}
    sources = {source for venue, day in places for source in decisions.expected_sources(venue_of(venue), day)}
    if sources:
        names = listed(sorted(sources), separator=" or ")
        _tell(f"These go as single rows. If they are the whole book of {names}, send them with --snapshot.", options)


def _tell(text: str, options: Namespace) -> None:
    """In a dry run this is the result. Otherwise scripts read standard output, which stays as it was."""
    if options.dry_run:
        print(harmless(text))
    else:
        note(text)


def _impact(comparison: Comparison, loads: Sequence[Load]) -> Impact:
    topic = loads[0].topic
    items = [item for each in loads for item in each.items]
    if topic == POSITIONS:
        return comparison.of_rows(POSITIONS, rows_of_positions(items).by_day())
    if topic == ORDERS:
        return comparison.of_rows(ORDERS, rows_of_orders(items).by_day())
    values = [value for each in loads for _, value in each.records]
    assert topic in (EVENTS, PRICES)
    return comparison.of_events(items, values) if topic == EVENTS else comparison.of_prices(items, values)


def _is_confirmed() -> bool:
    print("Publish it? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")
