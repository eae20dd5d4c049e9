"""Which of the inputs stand: the highest revision, unless a later notice supersedes it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from ..schemas.event import Event, EventKey
from ..schemas.fields import venue_of
from ..schemas.market import MarketFact, Subject

MAX_TEXTS = 8
"""Two texts at one revision already hold an event. Keeping a few more says where to look, and bounds the record."""

Texts = tuple[Event, ...]
Facts = dict[Subject, dict[str, MarketFact]]
"""The standing facts on each subject, by market."""


def with_text(texts: Texts, event: Event) -> Texts:
    """An event's distinct texts at its highest revision, in an order that does not depend on arrival."""
    if not texts or event.revision > texts[0].revision:
        return (event,)
    if event.revision < texts[0].revision:
        return texts
    distinct: dict[str, Event] = {}
    for text in sorted((*texts, event), key=lambda text: text.venue):
        distinct.setdefault(text.model_copy(update={"venue": venue_of(text.venue)}).model_dump_json(), text)
    return tuple(distinct[spelling] for spelling in sorted(distinct)[:MAX_TEXTS])


def standing_texts(events: Iterable[Event]) -> dict[EventKey, Texts]:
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


def successors(standing: Mapping[EventKey, Texts]) -> dict[EventKey, set[EventKey]]:
    """For each superseded notice, the notices that supersede it. A withdrawn successor does not revive it."""
    found: dict[EventKey, set[EventKey]] = defaultdict(set)
    for key, texts in standing.items():
        for text in texts:
            for earlier in text.supersedes:
                found[key[0], earlier].add(key)
    return dict(found)


def is_circular(key: EventKey, later: Mapping[EventKey, set[EventKey]]) -> bool:
    """Whether a notice is superseded, yet following its successors never ends at one that stands."""
    seen, waiting = {key}, [key]
    while waiting:
        current = waiting.pop()
        if current not in later:
            return False
        waiting += later[current] - seen
        seen |= later[current]
    return True


class Links:
    """Which events' plans can depend on each other: by supersession, or by sharing a share and a date."""

    def __init__(self, standing: Mapping[EventKey, Texts]) -> None:
        self._standing = standing
        self._linked: dict[tuple[object, ...], list[EventKey]] = defaultdict(list)
        for key, texts in standing.items():
            for link in _links(texts):
                self._linked[link].append(key)

    def entangled_with(self, changed: Iterable[Texts]) -> set[EventKey]:
        found: set[EventKey] = set()
        waiting = {link for texts in changed for link in _links(texts)}
        while waiting:
            for key in set(self._linked.get(waiting.pop(), ())) - found:
                found.add(key)
                waiting |= _links(self._standing[key])
        return found


def _links(texts: Texts) -> set[tuple[object, ...]]:
    venue = texts[0].key[0]
    named = {(venue, name) for text in texts for name in (text.event_id, *text.supersedes)}
    return {*named, *((venue, isin, t.effective_date) for t in texts for isin in (t.isin, t.new_isin) if isin)}
