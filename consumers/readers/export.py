"""The net state of the output topics, in the form that `adjust` gives."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from functools import partial

from ...engine.census import COLLISION, shared_findings
from ...engine.results import AdjustedGroup, Holding, Holdings, Owed, Payments, Raised, Results
from ...engine.schedule import Schedule, outcome_of
from ...producers.exceptions import BEYOND_RETENTION
from ...schemas.adjustment import Adjustment, Finding
from ...schemas.decisions import Decision
from ...schemas.errors import InvalidRecord
from ...schemas.event import event_ids_in
from ...schemas.fields import plain
from ...schemas.memo import Memo
from ...schemas.outputs import AdjustedSeries, Cancellation, CancellationTerms, ExceptionRecord, PaymentTerms
from ...schemas.position import Position
from ...schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, EXCEPTIONS, ORDERS, PAYMENTS, POSITIONS, Partition
from ...schemas.wire import Wire
from ..log.entries import Entry, read_tail
from ..log.history import LATEST, History
from ..log.interface import Log, Meter, records_at
from ..log.wait_kinds import OTHER_EVENT
from .cash_waits import cash_in_words, net_in_words
from .published import TopicReader
from .status import Overview


def export(log: Log, wire: Wire, meter: Meter = lambda *_: None, overview: Overview | None = None) -> Results:
    """Nets the published records. Under approval, an event appears as its version in force, if it has one."""
    topics = TopicReader(log, wire, meter)
    overview = overview or Overview(log, wire)
    overview.follow()
    history = overview.history
    results = Results([history.in_force.at(key) or event.adjustment() for key, event in overview.events.items()])
    names: Memo[bytes, str] = Memo(bytes.decode, 2_000_000)
    samples: dict[tuple[bytes, bytes], Entry] = {}
    holdings: dict[tuple[bytes, bytes], list[Holding]] = defaultdict(list)
    for entry in topics.standing(ADJUSTED_POSITIONS):
        series = entry.id_suffix, entry.tail
        samples.setdefault(series, entry)
        holdings[series].append(Holding(names[entry.account], entry.long, entry.short))
    for (_, tail), rows in holdings.items():
        results.positions.append(Holdings(read_tail(ADJUSTED_POSITIONS, AdjustedSeries, tail), rows))
    first_legs = [(samples[series], rows) for series, rows in holdings.items() if samples[series].id.endswith(b".0")]
    results.changes = list(_changes(log, wire, history, first_legs))
    results.payments = _payments(topics, names)
    results.cancellations = list(standing_cancellations(topics))
    results.exceptions = _standing_exceptions(topics, overview, results.positions)
    return results


def decisions_in_words(overview: Overview) -> Iterator[tuple[str, str]]:
    """Each event's id, with who approved each of its versions and its cash, and who acknowledged what."""
    history = overview.history
    for key, event in sorted(overview.events.items(), key=lambda each: each[1].latest.order):
        for version in history.in_force.versions.get(key, ()):
            approval = overview.approval_of(key, version)
            if approval:
                yield key.event_id, f"{_version_in_words(history.adjustment(version))}: {approval}"
        for run in overview.controls.runs_of([key]):
            cash = (cash for each in run.events if (each.venue, each.event_id) == key for cash in each.cash)
            yield (
                key.event_id,
                f"run {run.number}, {net_in_words(cash)}: approved by {run.approved_by} at {run.approved_at}",
            )
        for shown, decision, _ in overview.decisions.shown(key):
            if not shown.terms and shown.cash is not None:
                yield key.event_id, f"payments of {cash_in_words(shown.cash)}, before there were runs: {decision}"
        yield from ((key.event_id, text) for text in event.acknowledged)


def _version_in_words(adjustment: Adjustment) -> str:
    words = [f"revision {adjustment.revision}", adjustment.status.replace("_", " ")]
    if adjustment.cum_price:
        words.append(f"cum price {plain(adjustment.cum_price)} {adjustment.cum_currency}")
    if adjustment.ratio:
        words.append(f"ratio {plain(adjustment.ratio)}")
    return ", ".join(words)


def _changes(
    log: Log, wire: Wire, history: History, series: list[tuple[Entry, list[Holding]]]
) -> Iterator[AdjustedGroup]:
    """What the engine makes of each old series, from the input that one of its results cites, while that is there."""
    schedules: Memo[date, Schedule] = Memo(lambda day: Schedule(history.in_force.on(day, LATEST)), 64)
    by_input: dict[Partition, dict[int, list[Holding]]] = defaultdict(dict)
    for sample, rows in series:
        by_input[Partition(POSITIONS, sample.source_partition)][sample.source_offset] = rows
    for partition, start in log.starts(by_input).items():
        retained = sorted(offset for offset in by_input[partition] if offset >= start)
        for record in records_at(log, partition, retained):
            try:
                old = wire.decode(POSITIONS, Position, record.value)
            except InvalidRecord:  # It is in a firm's own schema, which this command was not given.
                continue
            outcome = outcome_of(schedules[old.business_date], old)
            if outcome and outcome.legs:
                yield AdjustedGroup(old, outcome, by_input[partition][record.offset])


def _payments(topics: TopicReader, names: Memo[bytes, str]) -> list[Payments]:
    by_series: dict[tuple[bytes, bytes], list[Owed]] = defaultdict(list)
    for entry in topics.standing(PAYMENTS):
        by_series[entry.id_suffix, entry.tail].append(Owed(names[entry.account], entry.net_contracts, entry.units))
    return [
        Payments(read_tail(PAYMENTS, PaymentTerms, tail), suffix.decode(), rows)
        for (suffix, tail), rows in by_series.items()
    ]


def standing_cancellations(topics: TopicReader) -> Iterator[Cancellation]:
    """The cancellations that have not been taken back."""
    terms = Memo(partial(read_tail, CANCELLATIONS, CancellationTerms), 10_000)
    for entry in topics.standing(CANCELLATIONS):
        yield Cancellation(
            **terms[entry.tail].__dict__,
            account=entry.account.decode(),
            order_id=entry.order_id.decode(),
            cancellation_id=entry.id.decode(),
        )


def _standing_exceptions(topics: TopicReader, overview: Overview, positions: list[Holdings]) -> list[Raised]:
    raised = []
    waits = []
    open_refusals: Counter[tuple[Partition, str]] = Counter()
    for record in _uncleared(topics):
        finding = finding_in(record)
        if not record.event_id:
            source = Partition(record.source_topic, record.source_partition)
            closing = overview.decisions.closing_record(source, record.code, record.source_offset)
            if closing is None:
                open_refusals[source, record.code] += 1
            raised.append(Raised(_closed_by(closing, finding)))
        elif record.source_topic in (POSITIONS, ORDERS) and not record.account and record.code != BEYOND_RETENTION:
            waits.append(finding)  # Each partition has raised it, and it is to stand once.
        else:
            raised.append(Raised(finding, record.account))
    raised += map(Raised, shared_findings(waits, positions))
    raised += _known_to_the_journal_alone(overview, raised, open_refusals)
    raised += map(Raised, filter(None, (event.other_venue_differs for event in overview.events.values())))
    closings = _closings(overview)
    return [
        Raised(_closed_by(closings.get((finding.venue, finding.event_id, finding.code)), finding), account)
        for finding, account in raised
    ]


def _uncleared(topics: TopicReader) -> Iterator[ExceptionRecord]:
    """Collisions are left out: a partition sees only its own, and the whole book's are found from its positions."""
    for partition in topics.partitions(EXCEPTIONS):
        latest = {record.exception_id: record for record in topics.exceptions(partition)}
        yield from (record for record in latest.values() if not record.retracted and record.code != COLLISION)


def _known_to_the_journal_alone(
    overview: Overview, raised: list[Raised], open_refusals: Counter[tuple[Partition, str]]
) -> list[Raised]:
    """The holds that have no record on the exceptions topic, or whose record has aged out."""
    seen = {(each.venue, event_id, each.code) for each, _ in raised for event_id in event_ids_in(each.event_id)}
    found = []
    for (venue, event_id), event in overview.events.items():
        for wait in event.waits:
            if wait.detail and wait.code != OTHER_EVENT and (venue, event_id, wait.code) not in seen:
                finding = Finding(severity="held", code=wait.code, venue=venue, event_id=event_id, message=wait.detail)
                found.append(Raised(finding))
    for source, refused, number in overview.refusals():
        gone = number - open_refusals[source, refused.code]
        if gone > 0:
            message = f"{source}: {gone:,} more were refused, which are not on the exceptions topic"
            found.append(Raised(Finding(severity="held", code=refused.code, message=message)))
    return found


def _closings(overview: Overview) -> dict[tuple[str, str, str], Decision]:
    """By venue, event id and code: the acknowledgements that leave nothing of that code open."""
    closings = {}
    for key, event in overview.events.items():
        still_open = {wait.code for wait in event.waits}
        for wait, decision in event.closed:
            if wait.code not in still_open:
                closings[key.venue, key.event_id, wait.code] = decision
    return closings


def _closed_by(closing: Decision | None, finding: Finding) -> Finding:
    if closing is None:
        return finding
    return finding.model_copy(update={"severity": "warning", "message": f"{finding.message} ({closing})"})


def finding_in(record: ExceptionRecord) -> Finding:
    """An exception without its trace."""
    return Finding.model_construct(None, **{name: getattr(record, name) for name in Finding.model_fields})
