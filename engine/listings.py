"""Holds an exchange's list against the events that stand, so that the same list can be published every day."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import date, timedelta
from itertools import count
from typing import NamedTuple

from ..schemas.event import Event, EventKey

_FURTHEST_MOVE = timedelta(days=30)
"""The same action within this time is one event, even if the list does not reach back to its old date."""


class Update(NamedTuple):
    """What a list comes to."""

    events: list[Event]
    """Those that are new or have changed, each under its own id and at its next revision."""
    unchanged: int
    notes: list[str]


def update_from(listed: Collection[Event], standing: Iterable[Event]) -> Update:
    """An event that a person has amended stays as it is until the list itself says something else."""
    by_key = {each.key: each for each in standing}
    by_listed_id = {_listed_key(each): each for each in by_key.values() if each.listed}
    days = [each.effective_date for each in listed if each.effective_date] or [date.max]
    span = min(days), max(days)
    names = {each.key for each in listed}
    missing: dict[str, list[Event]] = defaultdict(list)
    for name, each in by_listed_id.items():
        if name not in names and not each.withdrawn:
            missing[each.isin].append(each)
    events: list[Event] = []
    notes: list[str] = []
    for new in listed:
        old = by_listed_id.get(new.key) or _typed_in(by_key.get(new.key)) or _take_moved(new, missing[new.isin], span)
        if old is None:
            events.append(new.model_copy(update={"event_id": _free_id(new, by_key)}))
        elif old.listed is None or old.listed == new.listed:
            notes += _doubts(old, new)
        else:
            events.append(new.model_copy(update={"event_id": old.event_id, "revision": old.revision + 1}))
            notes.append(f"{old.event_id} was listed as {_in_words(old)}, and is now {_in_words(new)}")
    for each in (each for some in missing.values() for each in some if _is_within(each, span)):
        notes.append(f"CHECK {each.event_id} is no longer listed. If it is off, withdraw it with `exdate amend`")
    return Update(events, len(listed) - len(events), notes)


def _listed_key(event: Event) -> EventKey:
    return EventKey(event.key.venue, event.listed.event_id if event.listed else event.event_id)


def _typed_in(event: Event | None) -> Event | None:
    return event if event and not event.listed else None


def _doubts(old: Event, new: Event) -> Iterator[str]:
    if old.listed is None and (old.action, old.effective_date) != (new.action, new.effective_date):
        yield f"CHECK {old.event_id} did not come from a list, so it stays as it is. The list has {_in_words(new)}"


def _take_moved(new: Event, missing: list[Event], span: tuple[date, date]) -> Event | None:
    """The event that has left the list: one with these terms, or else one of this kind on a date nearby."""
    same_kind = [old for old in missing if (old.action.type, old.products) == (new.action.type, new.products)]
    same_terms = (
        old for old in same_kind if old.action == new.action and (_is_within(old, span) or _are_near(old, new))
    )
    moved = next(same_terms, None) or next((old for old in same_kind if _are_near(old, new)), None)
    if moved:
        missing.remove(moved)
    return moved


def _is_within(event: Event, span: tuple[date, date]) -> bool:
    return event.effective_date is not None and span[0] <= event.effective_date <= span[1]


def _are_near(old: Event, new: Event) -> bool:
    if old.effective_date is None or new.effective_date is None:
        return True
    return abs(old.effective_date - new.effective_date) <= _FURTHEST_MOVE


def _free_id(new: Event, taken: Collection[EventKey]) -> str:
    """An event that has moved keeps the id of its first date."""
    names = (new.event_id if number == 1 else f"{new.event_id}-{number}" for number in count(1))
    return next(name for name in names if EventKey(new.key.venue, name) not in taken)


def _purpose(event: Event) -> str:
    return event.listed.purpose if event.listed else ""


def _in_words(event: Event) -> str:
    return f'"{_purpose(event)}" on {event.effective_date or "no date"}'
