"""Which inputs differ between two versions of an event, from what to what."""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from pydantic import BaseModel

from ..schemas.actions import CashSettlement
from ..schemas.adjustment import Adjustment
from ..schemas.event import FIGURES, Event
from ..schemas.fields import plain

Fact = tuple[str, object]
"""A label and its value."""
_LISTED_APART = ("event_id", "action", "published", "fair_values")
_FIGURES = (*FIGURES, "new_deliverable")


class Change(NamedTuple):
    """One fact of an event, before and after."""

    label: str
    old: str
    new: str


def changes_between(old: Adjustment, new: Adjustment) -> list[Change]:
    """The inputs that differ, and then what follows from them."""
    before = _in_words(old)
    after = _in_words(new)
    both = (Change(label, before.get(label, "none"), after.get(label, "none")) for label in after | before)
    return [change for change in both if change.old != change.new]


def _in_words(adjustment: Adjustment) -> dict[str, str]:
    words = {label: _words(value) for label, value in _facts(adjustment)}
    return {label[0].upper() + label[1:]: text for label, text in words.items() if text}


def _facts(adjustment: Adjustment) -> Iterator[Fact]:
    event = adjustment.event
    for close in adjustment.closes:
        yield f"close of {close.isin} on {close.market}, {close.date}", f"{plain(close.close)} {close.currency}"
    for interest in adjustment.open_interest:
        yield f"open interest in {interest.product}", interest.open_interest
    yield "action", event.action.type.replace("_", " ")
    yield from (fact for fact in _fields(event.action) if fact[0] != "type")
    yield from ((f"published {label}" if label == "ratio" else label, value) for label, value in _fields(event))
    yield from _exchanges_figures(event)
    yield "other texts at this revision", len(adjustment.rival_texts) or None
    if adjustment.rules:
        yield from ((f"rule: {label}", value) for label, value in _fields(adjustment.rules))
    yield "version of exdate's arithmetic", adjustment.arithmetic
    yield "last cum day", adjustment.last_cum_date
    yield "cum price", adjustment.cum_price
    yield "ratio", adjustment.ratio
    yield "package", adjustment.package


def _fields(model: BaseModel) -> Iterator[Fact]:
    return ((name.replace("_", " "), value) for name, value in model if name not in _LISTED_APART)


def _exchanges_figures(event: Event) -> Iterator[Fact]:
    for row in event.published:
        terms = (f"{name} {_words(value)}" for name, value in row if name not in _FIGURES and _words(value))
        series = ", ".join(terms).replace("_", " ")
        yield from ((f"published {name.replace('_', ' ')} for {series}", getattr(row, name)) for name in _FIGURES)
    if isinstance(event.action, CashSettlement):
        for each in event.action.fair_values or ():
            yield (
                f"fair value of {each.product} {each.kind} {each.expiry} {_words(each.strike)} v{each.version}",
                each.value,
            )


def _words(value: object) -> str:
    match value:
        case None | False:
            return ""
        case True:
            return "yes"
        case Decimal():
            return plain(value)
        case dict():
            return ", ".join(f"{name}: {_words(each)}" for name, each in value.items())
        case BaseModel():
            return _words(dict(value))
        case tuple():
            return ", ".join(map(_words, value))
        case _:
            return str(value)
