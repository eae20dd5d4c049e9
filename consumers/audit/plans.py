"""Checks the adjustments: each follows from the inputs that it holds, and the last ones hold the latest inputs."""

from ...engine.planning import subjects_of, with_facts
from ...engine.replanning import fault_in
from ...engine.revisions import Facts, Link, Texts, held_facts, linked, restate, with_text
from ...producers.exceptions import ExceptionWriter, Refusal
from ...producers.outbox import Outbox
from ...schemas.event import Event, EventKey
from ...schemas.market import MarketData, Subject
from ...schemas.topics import ADJUSTMENTS, EVENT_LOG, EVENTS, EXCEPTIONS, PRICE_LOG, PRICES, Partition
from ...schemas.wire import Wire
from ..log.decoding import Decoder
from ..log.entries import Entry, read_entries
from ..log.history import History, Version
from ..log.interface import Log, scan_all
from ..log.progress import Progress
from ..service.planning_step import decoded, findings_of
from .ledger import Ledger
from .report import AuditReport, Difference, Kind


class PlanAudit:
    """Checks what the planner has published, up to the step of `progress`, against the events and prices topics."""

    def __init__(self, log: Log, wire: Wire, history: History, progress: Progress, report: AuditReport) -> None:
        self._log = log
        self._wire = wire
        self._history = history
        self._progress = progress
        self._report = report
        self._step = progress.step
        self._versions: dict[EventKey, list[Version]] = {}
        """Each event's versions, up to the audited step."""
        for key, versions in history.versions.items():
            audited = [version for version in versions if version.step <= self._step]
            if audited:
                self._versions[key] = audited
        self._refusals: dict[Partition, list[Refusal]] = {EVENT_LOG: [], PRICE_LOG: []}

    def run(self, later: Progress) -> None:
        """Adds the differences to the report. `later` is the group's progress after the adjustments were read."""
        for key, versions in self._history.versions.items():
            if versions[-1].step > later.step and later.step == self._step:
                self._note("extra", key, versions[-1], "is from a step that the planner never committed")
        if EVENT_LOG in self._progress.notes:
            self._check_events()
            self._check_prices()
            self._check_arithmetic()
            self._check_exceptions()

    def _each_version(self) -> list[tuple[EventKey, Version]]:
        return [(key, version) for key, versions in self._versions.items() for version in versions]

    def _check_events(self) -> None:
        """Each event's last version holds its latest texts, and no version holds a text that was never sent."""
        history = self._history
        decoder = self._decoder(EVENTS)
        complete = self._is_complete(EVENT_LOG)
        held = {key: history.adjustment(versions[-1]).texts for key, versions in self._versions.items()}
        latest: dict[EventKey, Texts] = {} if complete else dict(held)
        as_worded = dict(latest)  # As earlier releases told texts apart.
        seen = set()
        for batch in scan_all(self._log, EVENT_LOG, self._progress.offsets[EVENT_LOG]):
            self._report.inputs_read += len(batch.values)
            for event in decoded(decoder, Event, batch, self._refusals[EVENT_LOG]):
                latest[event.key] = with_text(latest.get(event.key, ()), event)
                as_worded[event.key] = with_text(as_worded.get(event.key, ()), event, wording_counts=True)
                seen.add(hash(event.model_dump_json()))
        for key, texts in latest.items():
            if key not in held:
                difference = Difference(
                    "missing", ADJUSTMENTS, 0, None, key.event_id, "", "the event has no adjustment"
                )
                self._report.add(difference, texts[0].effective_date)
            elif held[key] not in (texts, as_worded[key]):
                self._note("wrong", key, self._versions[key][-1], f"does not hold revision {texts[0].revision} as sent")
        if not complete:
            return
        for key, version in self._each_version():
            if any(hash(text.model_dump_json()) not in seen for text in history.adjustment(version).texts):
                self._note("extra", key, version, "holds a text that is not in the events topic")

    def _check_prices(self) -> None:
        """Each event's last version holds the latest market data, and no version holds any that was never sent."""
        history = self._history
        decoder = self._decoder(PRICES)
        complete = self._is_complete(PRICE_LOG)
        wanted: set[Subject] = set()
        for _, version in self._each_version():
            wanted |= subjects_of(history.adjustment(version))
        facts: Facts = {} if complete else held_facts(history.standing(self._step))
        seen = set()
        for batch in scan_all(self._log, PRICE_LOG, self._progress.offsets[PRICE_LOG]):
            self._report.inputs_read += len(batch.values)
            for record in decoded(decoder, MarketData, batch, self._refusals[PRICE_LOG]):
                if record.fact.subject in wanted:
                    restate(facts, record.fact)
                    seen.add(record.fact)
        for key, version in self._each_version():
            adjustment = history.adjustment(version)
            if complete and not seen.issuperset(adjustment.facts):
                self._note("extra", key, version, "holds market data that is not in the prices topic")
            elif version is self._versions[key][-1] and with_facts(adjustment, facts) != adjustment:
                self._note("wrong", key, version, "does not hold the latest closes and open interest")

    def _check_arithmetic(self) -> None:
        """Each version is what the engine works out from the inputs that it holds."""
        history = self._history

        def links_ever(key: EventKey) -> frozenset[Link]:
            return frozenset().union(*(version.links | version.twin_links for version in self._versions.get(key, ())))

        for key, version in self._each_version():
            related = linked(links_ever(key), history.keys_by_link.__getitem__, links_ever)
            published = history.adjustment(version)
            steps = {version.step}
            # The last version must also be right now, or a change to a related event was missed.
            if version is self._versions[key][-1]:
                steps.add(self._step)
            for step in steps:
                fault = fault_in(published, filter(None, (history.at(other, step) for other in related)))
                if fault and step == 1:  # A replay carries what was in force in one step, and what waited in the next.
                    fault = fault_in(published, filter(None, (history.at(other, 2) for other in related)))
                if fault:
                    self._note("wrong", key, version, fault)
                    break

    def _check_exceptions(self) -> None:
        """The planner's standing exceptions are those that its findings and its refused records call for."""
        outbox = Outbox()
        partition = Partition(EXCEPTIONS, 0)
        for adjustment in self._history.standing(self._step):
            writer = ExceptionWriter(outbox, Wire(), EVENT_LOG, self._step)
            writer.update(str(adjustment.key), {}, findings_of(adjustment))
        for source, refusals in self._refusals.items():
            ExceptionWriter(outbox, Wire(), source, self._step).refuse(refusals)
        starts = self._log.starts([partition, *self._refusals])
        ledger = Ledger(partition, self._report, truncated=bool(starts[partition]))
        for batch in scan_all(self._log, partition):
            for offset, entry in zip(batch.offsets, read_entries(EXCEPTIONS, self._wire, batch.values), strict=True):
                # The audit of positions reports a record that cannot be read.
                if isinstance(entry, Entry) and self._is_settled(entry, starts):
                    ledger.post(offset, entry, None)
        expected = read_entries(EXCEPTIONS, self._wire, outbox.values[EXCEPTIONS])
        # An event's own exceptions can be older than the exceptions topic's retention.
        if not starts[partition]:
            ledger.settle({entry.id: entry for entry in expected if isinstance(entry, Entry)})

    def _is_settled(self, entry: Entry, starts: dict[Partition, int]) -> bool:
        """Whether an exception is the planner's, from before the cut, and about nothing that has aged out."""
        source = Partition(entry.source_topic, 0)
        if source not in self._refusals or entry.step > self._step:
            return False
        cites_no_record = entry.source_offset < 0
        return cites_no_record or starts[source] <= entry.source_offset < self._progress.offsets[source]

    def _is_complete(self, partition: Partition) -> bool:
        """Whether none of its records has aged out."""
        return self._log.starts([partition])[partition] == 0

    def _decoder(self, topic: str) -> Decoder:
        return Decoder(self._wire, topic, self._progress.notes[EVENT_LOG])

    def _note(self, kind: Kind, key: EventKey, version: Version, fault: str) -> None:
        difference = Difference(kind, ADJUSTMENTS, 0, version.offset, key.event_id, "", f"the adjustment {fault}")
        self._report.add(difference, self._history.adjustment(version).effective_date)
