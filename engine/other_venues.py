"""One action has the same terms at every venue, so two events that disagree show a typing slip."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from ..schemas.adjustment import Adjustment, Finding
from ..schemas.errors import listed
from ..schemas.event import Event
from ..schemas.fields import plain
from .doubts import is_off
from .outcome import finding_on

OTHER_VENUE_DIFFERS = "other_venue_differs"
_AMOUNTS = ("amount", "subscription_price", "cash", "price", "ordinary_dividend")
_SHARES = ("isin", "bidder_isin")


def differences_between_venues(adjustments: Iterable[Adjustment]) -> Iterator[Finding]:
    """A warning for each event whose action has other terms at another venue."""
    by_action: dict[tuple[object, ...], list[Adjustment]] = defaultdict(list)
    for each in adjustments:
        by_action[each.isin, each.event.action.type, each.effective_date].append(each)
    for same_action in by_action.values():
        yield from filter(None, (difference_from(each, same_action) for each in same_action))


def difference_from(ours: Adjustment, others: Iterable[Adjustment]) -> Finding | None:
    """The warning for one event. `others` are on the same share and date."""
    if is_off(ours) or ours.effective_date is None:
        return None
    by_venue: dict[str, list[Event]] = defaultdict(list)
    for each in others:
        if each.key.venue != ours.key.venue and each.event.action.type == ours.event.action.type and not is_off(each):
            by_venue[each.key.venue].append(each.event)
    differing = [
        f"{each.event_id} at {venue} has {_terms(each)}"
        for venue, events in sorted(by_venue.items())
        if all(_differ(ours.event, each) for each in events)
        for each in events
    ]
    if not differing:
        return None
    message = f"{ours.event_id}: it has {_terms(ours.event)}, and {listed(differing, 5, '; ')}. Check both notices"
    return finding_on(ours, "warning", OTHER_VENUE_DIFFERS, message)


def _differ(one: Event, other: Event) -> bool:
    """A term that either lacks is no difference, and nor is an amount in another currency."""
    ours, theirs = dict(one.action), dict(other.action)
    names = (*_SHARES, *(_AMOUNTS if ours.get("currency") == theirs.get("currency") else ()))
    pairs = [(ours.get(name), theirs.get(name)) for name in names]
    pairs.append((_new_for_each_old(one), _new_for_each_old(other)))
    return any(None not in pair and pair[0] != pair[1] for pair in pairs)


def _new_for_each_old(event: Event) -> Fraction | None:
    terms = dict(event.action)
    old = terms.get("old") or terms.get("held") or (1 if event.action.type == "takeover" else None)
    return Fraction(terms["new"]) / Fraction(old) if old and terms["new"] else None


def _terms(event: Event) -> str:
    terms = dict(event.action)
    numbers = [name for name in ("old", "new", "held", *_AMOUNTS) if terms.get(name) is not None]
    words = [f"{name.replace('_', ' ')} {_as_written(terms, name)}" for name in numbers]
    return ", ".join([*words, *(f"share {terms[name]}" for name in _SHARES if terms.get(name))])


def _as_written(terms: dict[str, Any], name: str) -> str:
    """An amount has its currency, and at least two decimals."""
    number = plain(terms[name])
    if name not in _AMOUNTS:
        return number
    whole, _, decimals = number.partition(".")
    return f"{whole}.{decimals:0<2} {terms['currency'] or ''}".rstrip()
