"""Which of the inputs stand: the highest revision, unless a later notice supersedes it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from ..schemas.adjustment import Adjustment
from ..schemas.event import FOR_PEOPLE, Event, EventKey
from ..schemas.fields import venue_of
from ..schemas.market import MarketFact, Subject

MAX_TEXTS = 8
"""Two texts at one revision already hold an event. Keeping a few more says where to look, and bounds the record."""

Texts = tuple[Event, ...]
Facts = dict[Subject, dict[str, MarketFact]]
"""The standing facts on each subject, by market."""


def with_text(texts: Texts, event: Event, *, wording_counts: bool = False) -> Texts:
    """An event's distinct texts at its highest revision, in an order that does not depend on arrival.

    Two that differ only in what is for people are one text, and the fuller stands. Before version 3 of the arithmetic
    they were rivals, and the audit says so with `wording_counts`.
    """
    if not texts or event.revision > texts[0].revision:
        return (event,)
    if event.revision < texts[0].revision:
        return texts
    distinct: dict[str, Event] = {}
    for text in sorted((*texts, event), key=_fullest_first):
        distinct.setdefault(_spelling(text, set() if wording_counts else FOR_PEOPLE), text)
    return tuple(sorted(distinct.values(), key=_spelling)[:MAX_TEXTS])


def _spelling(text: Event, leaving_out: set[str] | None = None) -> str:
    """The same for two texts that differ only in how they write the venue."""
    return text.model_copy(update={"venue": venue_of(text.venue)}).model_dump_json(exclude=leaving_out)


def _fullest_first(text: Event) -> tuple[int, str, str]:
    wording = text.model_dump_json(include=FOR_PEOPLE, exclude_defaults=True)
    return -len(wording), wording, text.venue


def standing_texts(events: Iterable[Event]) -> dict[EventKey, Texts]:
    """Each event's distinct texts at its highest revision."""
    standing: dict[EventKey, Texts] = {}
    for event in events:
        standing[event.key] = with_text(standing.get(event.key, ()), event)
    return standing


def restate(facts: Facts, fact: MarketFact) -> None:
    """Takes a fact unless a higher revision of it stands."""
    subject, market = fact.identity
    by_market = facts.setdefault(subject, {})
    if market not in by_market or fact.revision >= by_market[market].revision:
        by_market[market] = fact


def held_facts(adjustments: Iterable[Adjustment]) -> Facts:
    """The standing facts among those that these adjustments hold."""
    facts: Facts = {}
    for adjustment in adjustments:
        for fact in adjustment.facts:
            restate(facts, fact)
    return facts


def successors(standing: Mapping[EventKey, Texts]) -> dict[EventKey, set[EventKey]]:
    """For each superseded notice, the notices that supersede it. A withdrawn successor does not revive it."""
    found: dict[EventKey, set[EventKey]] = defaultdict(set)
    for key, texts in standing.items():
        for text in texts:
            for earlier in text.supersedes:
                found[EventKey(key.venue, earlier)].add(key)
    return dict(found)


def circular(later: Mapping[EventKey, set[EventKey]]) -> set[EventKey]:
    """The notices that are superseded, though following their successors never ends at one that stands."""
    earlier: dict[EventKey, list[EventKey]] = defaultdict(list)
    for key, keys in later.items():
        for successor in keys:
            earlier[successor].append(key)
    unresolved = set(later)
    waiting = [key for key in earlier if key not in later]
    while waiting:
        resolved = unresolved.intersection(earlier.get(waiting.pop(), ()))
        unresolved -= resolved
        waiting += resolved
    return unresolved


Link = tuple[object, ...]


def links_of(texts: Iterable[Event]) -> frozenset[Link]:
    """The notices, and the shares on a date, that an event names. Events that share one can depend on each other."""
    links: set[Link] = set()
    for text in texts:
        venue = text.key.venue
        links.update((venue, name) for name in (text.event_id, *text.supersedes))
        links.update((venue, isin, text.effective_date) for isin in (text.isin, text.new_isin) if isin)
    return frozenset(links)


def linked(
    start: Iterable[Link],
    candidates: Callable[[Link], Iterable[EventKey]],
    links: Callable[[EventKey], frozenset[Link]],
) -> set[EventKey]:
    """All the events that these links lead to. `candidates` may name events that no longer have a link."""
    found: set[EventKey] = set()
    seen = set(start)
    waiting = list(seen)
    while waiting:
        link = waiting.pop()
        for key in candidates(link):
            if key in found:
                continue
            theirs = links(key)
            if link in theirs:
                found.add(key)
                waiting += theirs - seen
                seen |= theirs
    return found
