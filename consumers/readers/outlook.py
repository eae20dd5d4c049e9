"""The latest book, carried untraded to the eve of each event to come. The engine then treats it as any other."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from ...engine.chain import Night, nights_of
from ...engine.estimate import AssumedClose, estimated_plan
from ...engine.schedule import Schedule, cum_dates
from ...producers.rows import OWN_FIGURES, Rows, Shape, SharedTerms
from ...producers.template_cache import TemplateCache
from ...schemas.adjustment import Adjustment
from ...schemas.errors import listed
from ...schemas.event import EventKey
from ...schemas.journal import NO_SOURCE
from ...schemas.market import Close, MarketData
from ...schemas.position import Series
from ...schemas.topics import ORDERS, PRICE_LOG, PRICES
from ..log.decoding import Decoder
from ..log.interface import scan_all
from ..service.planning_step import decoded, naming
from ..service.standing_input import StandingInput
from .status import Overview

_Shapes = dict[tuple[object, ...], Shape]
"""So that one series is the same in every partition."""


class Basis(NamedTuple):
    """What an estimate rests on."""

    book: date
    closes: tuple[AssumedClose, ...]
    after: tuple[str, ...]
    """The earlier events that its positions were carried through."""
    without: tuple[str, ...]
    """Those that come first too, and cannot be worked out yet."""

    def __str__(self) -> str:
        parts = [f"the book of {self.book}, untraded and at its own settlement prices", *map(str, self.closes)]
        words = f"This is an estimate, on {', and on '.join(parts)}."
        if self.after:
            words += f" It takes in {listed(self.after)}, which will come first."
        if self.without:
            words += f" It leaves out {listed(self.without)}, which will come first and cannot be worked out yet."
        return words


class Eve(NamedTuple):
    """Some positions as they would stand on a last cum day, with that day's adjustments."""

    night: Night
    rows: Rows
    cache: TemplateCache


def book_before(overview: Overview, key: EventKey, today: date) -> date | None:
    """The day of the book that an event's estimate starts from; None if it needs no estimate, or can have none."""
    event = overview.events[key].acting
    eve = min(event.version.days, default=None)
    if eve is None or key.venue in overview.days[eve].venues:
        return None
    days = [day for day, totals in overview.days.items() if day < eve and day <= today and key.venue in totals.venues]
    kept = set(days) - overview.aged_days
    return max((day for day in kept if _is_whole(overview, key.venue, day)), default=max(kept, default=None))


def _is_whole(overview: Overview, venue: str, day: date) -> bool:
    sent = {source for at, source in overview.days[day].snapshots if at == venue and source != NO_SOURCE}
    return sent.issuperset(overview.decisions.expected_sources(venue, day))


class Outlook:
    """One venue's events from a book's day on, in their latest versions."""

    def __init__(self, overview: Overview, venue: str, book: date, last_eve: date) -> None:
        self._log = overview.log
        self._wire = overview.wire
        self._overview = overview
        self._venue = venue
        self.book = book
        self._shapes: _Shapes = {}
        history = overview.history
        versions = (each.acting.version for each in overview.events.values() if each.key.venue == venue)
        coming = [history.adjustment(each) for each in versions if any(book <= day <= last_eve for day in each.days)]
        self._plan = estimated_plan(coming, self._closes(coming))
        self.adjustments = {each.key: each for each in self._plan.adjustments}
        self._nights = nights_of(self._plan.adjustments, date.max)

    def basis(self, key: EventKey) -> Basis:
        own = self.adjustments[key]
        earlier = [
            each
            for each in self._plan.adjustments
            if max(cum_dates(each)) < min(cum_dates(own)) and _are_on_one_contract(each, own)
        ]
        after = tuple(each.event_id for each in earlier if each.status == "final")
        without = tuple(each.event_id for each in earlier if each.status not in ("final", "no_adjustment"))
        return Basis(self.book, tuple(self._plan.closes.get(key, ())), after, without)

    def eves(self, accounts: Collection[bytes] | None = None) -> Iterator[Eve]:
        """Each night's positions, a partition at a time. Those that expire first are left out."""
        caches = [TemplateCache(Schedule(night.adjustments)) for night in self._nights]
        for rows in self._standing().rows(self.book, accounts):
            live = _by_listing(rows.open(), self._venue)
            for night, cache in zip(self._nights, caches, strict=True):
                touched = [listing for listing in live if night.may_touch_listing(*listing)]
                tonight = _on_the_eve(Rows.joined([live.pop(each) for each in touched]), night, self._shapes)
                if not len(tonight):
                    continue
                yield Eve(night, tonight, cache)
                if night is not self._nights[-1]:
                    for listing, some in _by_listing(_afterwards(tonight, cache, self._shapes), self._venue).items():
                        live[listing] = Rows.joined([live[listing], some]) if listing in live else some
        self._log.rest()

    def orders(self, accounts: Collection[bytes] | None = None) -> dict[str, Rows]:
        """The open orders that came with the book, by product."""
        rows = Rows.joined(list(self._standing().rows(self.book, accounts, ORDERS)))
        self._log.rest()
        return {product: some for (product, _), some in _by_listing(rows, self._venue).items()}

    def _standing(self) -> StandingInput:
        return StandingInput(self._log, self._wire, journals=self._overview.journals, waits_for_writers=False)

    def _closes(self, coming: list[Adjustment]) -> Iterator[Close]:
        waiting = [each for each in coming if each.status == "awaiting_price"]
        shares = {getattr(each.event.action, "bidder_isin", None) or each.isin for each in waiting}
        if not shares:
            return
        for batch in scan_all(self._log, PRICE_LOG, self._log.stable_ends([PRICE_LOG])[PRICE_LOG]):
            for record in decoded(Decoder(self._wire, PRICES, None), MarketData, naming(shares, batch), []):
                if isinstance(record.fact, Close) and record.fact.isin in shares:
                    yield record.fact


def outlook_for(overview: Overview, key: EventKey, today: date) -> Outlook | None:
    """What one event's estimate needs; None unless its own book is still to come and an earlier one is there."""
    book = book_before(overview, key, today)
    if book is None:
        return None
    return Outlook(overview, key.venue, book, max(overview.events[key].acting.version.days))


def _are_on_one_contract(earlier: Adjustment, later: Adjustment) -> bool:
    products = {*earlier.event.products, *earlier.event.rename.values(), *earlier.event.o_class.values()}
    return later.isin in (earlier.isin, earlier.event.new_isin) or not products.isdisjoint(later.event.products)


def _by_listing(rows: Rows, venue: str) -> dict[tuple[str, str], Rows]:
    """One venue's rows, by product and underlying."""
    places: dict[tuple[str, str], list[int]] = defaultdict(list)
    for place, terms in enumerate(rows.terms.tolist()):
        if terms.shape.venue == venue:
            places[terms.shape.product, terms.shape.underlying].append(place)
    return {listing: rows.take(np.array(some)) for listing, some in places.items()}


def _on_the_eve(rows: Rows, night: Night, shapes: _Shapes) -> Rows:
    live = (each.series() for each in _distinct(rows))
    legs = [[(night.as_it_stands(each, each.settlement_price), 1)] if each.expiry >= night.day else [] for each in live]
    return _replaced(rows, legs, shapes)


def _afterwards(rows: Rows, cache: TemplateCache, shapes: _Shapes) -> Rows:
    """A position that the night would hold goes on as it is."""
    legs: list[list[tuple[Series, int]]] = []
    for terms in _distinct(rows):
        outcome = cache.outcome(terms)
        new = [(leg.series, leg.multiple) for leg in outcome.legs] if outcome else []
        legs.append([*new] or [(terms.series(), 1)])
    return _replaced(rows, legs, shapes).open()


def _distinct(rows: Rows) -> list[SharedTerms]:
    return list(dict.fromkeys(rows.terms.tolist()))


def _replaced(rows: Rows, legs: list[list[tuple[Series, int]]], shapes: _Shapes) -> Rows:
    """Puts other series, each with its contracts for an old one, in the place of each of the `_distinct` ones."""
    numbers = {terms: number for number, terms in enumerate(_distinct(rows))}
    of_row = np.fromiter(map(numbers.__getitem__, rows.terms.tolist()), np.int64, len(rows))
    parts = []
    for turn in range(max(map(len, legs), default=0)):
        terms = np.empty(len(legs), object)
        multiples = np.zeros(len(legs), np.int64)
        for number, some in enumerate(legs):
            if turn < len(some):
                series, multiples[number] = some[turn]
                values = {name: value for name, value in series.terms().items() if name not in OWN_FIGURES}
                shape = shapes.setdefault(tuple(values.values()), Shape(Series, values))
                terms[number] = SharedTerms(shape, series.strike, series.settlement_price)
        multiple = multiples[of_row]
        new = replace(rows, terms=terms[of_row], long=rows.long * multiple, short=rows.short * multiple)
        parts.append(new.take(multiple > 0))
    return Rows.joined(parts)
