"""What some input would change, were it published: which of its records are new, and the cash that would move."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import cast

from ...engine.other_venues import differences_between_venues
from ...engine.planning import RuleSource
from ...engine.revisions import Facts, Texts, restate, with_text
from ...engine.schedule import Schedule, cum_dates
from ...engine.totals import by_currency
from ...producers.balances import Balances
from ...producers.rows import Rows
from ...producers.template_cache import TemplateCache
from ...schemas.adjustment import Adjustment, Finding
from ...schemas.event import Event, EventKey
from ...schemas.journal import Cash
from ...schemas.market import MarketFact, Subject
from ...schemas.topics import EVENT_LOG, POSITIONS, PRICE_LOG, PRICES, Partition
from ...schemas.wire import Wire
from ..log.decisions import Decisions
from ..log.decoding import Decoder
from ..log.history import History
from ..log.interface import Batch, Log, result_of, scan_all
from ..log.note import FORMAT, Note
from ..service.movements import Movements
from ..service.planning_step import PlanningContext, PlanningStep, facts_on
from ..service.runs import add_owed
from ..service.standing_input import StandingInput
from ..service.standing_rows import StandingRows
from ..service.taking_effect import Planned
from ..service.watchlist import Watchlist
from .texts import standing_texts

NEW = "new"
REPEATED = "repeated"
CORRECTING = "correcting what stands"
CONFLICTING = "in conflict with what stands, at the same revision"
OUTRANKED = "outranked by a higher revision"
REMOVING = "removing a position"
TOO_LATE = "to be refused, as their day has aged out"


@dataclass
class Impact:
    """What publishing would change."""

    records: Counter[str] = field(default_factory=Counter)
    cash: Balances = field(default_factory=Balances)
    notes: list[str] = field(default_factory=list)

    def moves(self) -> dict[EventKey, tuple[Cash, ...]]:
        """The cash that would move, for each event that has any."""
        return {EventKey(each.venue, each.event_id): by_currency(each.cash) for each in self.cash.totals()}


class Comparison:
    """Sets input beside the topics. It plans with the planner's own code, and takes every version as approved."""

    def __init__(self, log: Log, wire: Wire, standing: StandingInput, rulebook: RuleSource) -> None:
        self._log = log
        self._wire = wire
        self._standing = standing
        self._rulebook = rulebook
        self._history = History(log, wire).load()
        self.decisions = Decisions(log, wire).load()
        self._movements = Movements(log)
        self._unread = self._planned({})
        self._unread_by_day = _keys_by_day(self._unread)

    def of_events(self, events: Sequence[Event], values: Sequence[bytes]) -> Impact:
        """`values` are the events as they would be written."""
        impact = Impact()
        texts = standing_texts(
            self._log, self._wire, self._history, self._standing.progress, {each.key for each in events}
        )
        for event in events:
            before = texts.get(event.key, ())
            texts[event.key] = with_text(before, event)
            if before and before[0].isin != event.isin:
                impact.notes.append(
                    f"{event.event_id} is an event on {before[0].isin}, and this text is for {event.isin}. If it is "
                    f"another event, give it a new id: a higher revision takes back what was done on {before[0].isin}"
                )
            impact.records[_verdict_on_text(event, before, texts[event.key])] += 1
        self._compare_plans(self._planned({EVENT_LOG: values}), impact)
        return impact

    def of_prices(self, facts: Sequence[MarketFact], values: Sequence[bytes]) -> Impact:
        """`values` are the closes or the open interest as they would be written."""
        impact = Impact()
        standing: Facts = {}
        for batch in scan_all(self._log, PRICE_LOG, self._log.stable_ends([PRICE_LOG])[PRICE_LOG]):
            for record in facts_on({each.subject for each in facts}, Decoder(self._wire, PRICES, None), batch):
                restate(standing, record.fact)
        for fact in facts:
            subject, market = fact.identity
            impact.records[_verdict_on_fact(fact, standing.get(subject, {}).get(market))] += 1
            restate(standing, fact)
        self._compare_plans(self._planned({PRICE_LOG: values}), impact)
        return impact

    def of_rows(self, topic: str, by_day: Mapping[date, Rows]) -> Impact:
        """For positions or orders, in the order in which they would be written."""
        impact = Impact()
        for day, rows in sorted(by_day.items()):
            cache = TemplateCache(Schedule(self._adjustments_on(day, self._unread, self._unread_by_day)))
            homes = self._standing.homes(rows)
            for number, standing_rows in enumerate(self._standing.rows(day, topic=topic)):
                own = rows.take(homes == number)
                if self._standing.is_closed(day, Partition(topic, number)):
                    impact.records[TOO_LATE] += len(own)
                else:
                    self._compare_rows(day, standing_rows, own, cache, impact)
        return impact

    def _compare_rows(self, day: date, standing: Rows, rows: Rows, cache: TemplateCache, impact: Impact) -> None:
        known = StandingRows(Watchlist(day))
        known.enter(standing)
        firsts, old, new = known.enter(rows)
        is_same = cache.for_rows(old).hashes(old) == cache.for_rows(new).hashes(new)
        is_removal = ~is_same & (new.long + new.short == 0)
        is_correction = ~is_same & ~is_removal & (new.revision > old.revision)
        counts = impact.records
        counts[NEW] += len(firsts)
        counts[REPEATED] += int(is_same.sum())
        counts[REMOVING] += int(is_removal.sum())
        counts[CORRECTING] += int(is_correction.sum())
        counts[CONFLICTING] += int((~is_same & ~is_removal & ~is_correction).sum())
        counts[OUTRANKED] += len(rows) - len(firsts) - len(new)
        _add_cash(impact, (old.take(~is_same), cache), (Rows.joined([firsts, new.take(~is_same)]), cache))

    def _compare_plans(self, with_input: Mapping[EventKey, Planned], impact: Impact) -> None:
        changed = [new.adjustment for key, new in with_input.items() if self._unread.get(key) != new]
        for adjustment in changed:
            impact.notes += [f"{each.severity}, {each.code}: {each.message}" for each in adjustment.findings]
        impact.notes += [f"warning, {each.code}: {each.message}" for each in self._other_venues(changed, with_input)]
        earlier = (self._in_effect(each.key, self._unread) for each in changed)
        days = {day for each in (*changed, *earlier) if each for day in cum_dates(each)}
        on_day = _keys_by_day(with_input)
        for day in sorted(filter(self._standing.may_have_positions, days)):
            before = TemplateCache(Schedule(self._adjustments_on(day, self._unread, self._unread_by_day)))
            after = TemplateCache(Schedule(self._adjustments_on(day, with_input, on_day)))
            if self._standing.has_aged_out(day):
                impact.notes.append(
                    f"Positions of {day} have aged out, so this cannot reach those, and moves no cash for them"
                )
            for number, rows in enumerate(self._standing.rows(day)):
                if not self._standing.is_closed(day, Partition(POSITIONS, number)):
                    _add_cash(impact, (rows, before), (rows, after))

    def _other_venues(self, changed: list[Adjustment], planned: Mapping[EventKey, Planned]) -> Iterator[Finding]:
        history = self._history
        links = {(venue, each.isin, each.effective_date) for each in changed for venue in history.venues}
        keys = {*planned, *(key for link in links for key in history.keys_by_link.get(link, ()))}
        latest = (planned[key].adjustment if key in planned else history.at(key) for key in sorted(keys))
        names = {each.key for each in changed}
        found = differences_between_venues(filter(None, latest))
        return (each for each in found if EventKey(each.venue, each.event_id) in names)

    def _planned(self, added: Mapping[Partition, Sequence[bytes]]) -> dict[EventKey, Planned]:
        """What the planner would make of its unread input, and of these further records."""
        log = _WithRecords(self._log, added)
        progress = self._standing.progress
        partitioning = self._standing.partitioning
        note = progress.notes.get(EVENT_LOG) or Note(format=FORMAT, step=0, **vars(partitioning))
        watchers: dict[Subject, set[EventKey]] = defaultdict(set)
        for key, versions in self._history.versions.items():
            for subject in versions[-1].subjects:
                watchers[subject].add(key)
        context = PlanningContext(
            cast(Log, log), self._wire, self._history, self.decisions, self._movements, self._rulebook
        )
        step = PlanningStep(context, progress.offsets.get(EVENT_LOG, 0), note, watchers)
        return {each.adjustment.key: each for each in result_of(step.run(log.ends_to_plan))}

    def _in_effect(self, key: EventKey, planned: Mapping[EventKey, Planned]) -> Adjustment | None:
        """An event's newest version that is not frozen."""
        if key in planned and not planned[key].state.is_frozen:
            return planned[key].adjustment
        acting = self._history.acting(key) if key in self._history.versions else None
        return self._history.adjustment(acting) if acting and not acting.state.is_frozen else None

    def _adjustments_on(
        self, day: date, planned: Mapping[EventKey, Planned], by_day: Mapping[date, list[EventKey]]
    ) -> list[Adjustment]:
        found = (self._in_effect(key, planned) for key in {*self._history.keys_on(day), *by_day.get(day, ())})
        return [each for each in found if each and day in cum_dates(each)]


class _WithRecords:
    """A log as it would be with some more records at the end of the events or the prices."""

    def __init__(self, log: Log, added: Mapping[Partition, Sequence[bytes]]) -> None:
        self._log = log
        self._added = added
        self._real_ends = log.stable_ends([EVENT_LOG, PRICE_LOG])
        self.ends_to_plan = {each: end + len(added.get(each, ())) for each, end in self._real_ends.items()}

    def starts(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return self._log.starts(partitions)

    def read(self, partition: Partition, start: int, end: int) -> Batch:
        real_end = self._real_ends[partition]
        if start < real_end:
            return self._log.read(partition, start, min(end, real_end))
        values = self._added[partition][start - real_end : end - real_end]
        return Batch(range(start, end), [None] * len(values), values, end)


def _keys_by_day(planned: Mapping[EventKey, Planned]) -> dict[date, list[EventKey]]:
    keys = defaultdict(list)
    for key, each in planned.items():
        for day in cum_dates(each.adjustment):
            keys[day].append(key)
    return keys


def _verdict_on_text(event: Event, before: Texts, after: Texts) -> str:
    if not before:
        return NEW
    if event.revision != before[0].revision:
        return CORRECTING if event.revision > before[0].revision else OUTRANKED
    return CONFLICTING if len(after) > len(before) else REPEATED


def _verdict_on_fact(fact: MarketFact, standing: MarketFact | None) -> str:
    if standing is None:
        return NEW
    if fact.revision != standing.revision:
        return CORRECTING if fact.revision > standing.revision else OUTRANKED
    return REPEATED if fact == standing else CONFLICTING


def _add_cash(impact: Impact, before: tuple[Rows, TemplateCache], after: tuple[Rows, TemplateCache]) -> None:
    old = Balances()
    add_owed(old, *before)
    add_owed(impact.cash, *after)
    impact.cash = impact.cash.less(old)
