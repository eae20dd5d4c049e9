"""Judges each product, and tells the operator what to do about each break."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

from ...schemas.adjustment import Adjustment
from ...schemas.errors import listed
from ...schemas.event import event_ids_in
from ...schemas.fields import plain
from ..chain import nights_of
from ..schedule import products_of
from .books import DayBook, Product
from .evidence import Change, Evidence
from .market import MarketList
from .overnight import Expected, Fate, Overnight

UNEXPLAINED_CHANGE = "unexplained_change"
NOT_ADJUSTED = "not_adjusted"
TERMS_DIFFER = "terms_differ"
NO_NEXT_BOOK = "the next book has nothing at their venue"
NO_ACCOUNT_IN_COMMON = "the two books have no account in common"
NO_LONGER_HELD = "nobody holds any of its series in the next book"
NOT_CONFIRMED = "an event adjusted them, and the next book has neither their old terms nor their new"
NO_HOLDER_IN_NEXT_BOOK = "none of their holders is in the next book"
_POSITIONS_PER_PIECE = 5000
_NEARBY = timedelta(days=45)
Nearby = Callable[[], Sequence[Adjustment]]
"""Gives the events of other days too. Only a break needs them, to name one that may have the wrong date."""


class Break(NamedTuple):
    """One product on which the next day's book contradicts us."""

    code: str
    venue: str
    product: str
    event_id: str
    message: str
    accounts: tuple[str, ...]
    evidence: str = ""
    advice: str = ""
    """The message is made of these two, the product and the accounts."""


@dataclass
class Verdict:
    """What the next day's book says of a day's products."""

    breaks: list[Break] = field(default_factory=list)
    judged: set[Product] = field(default_factory=set)
    not_judged: dict[Product, str] = field(default_factory=dict)
    """With the reason, which follows "because"."""
    confirmed: set[tuple[str, str]] = field(default_factory=set)
    """The venue and id of each event whose new terms the next book has."""

    def add(self, other: "Verdict") -> None:
        self.breaks += other.breaks
        self.judged |= other.judged
        self.not_judged |= other.not_judged
        self.confirmed |= other.confirmed


def _has_nobody_stayed(fates: dict[Expected, Fate]) -> bool:
    return all(what.new and not (fate.stayed or fate.on_old_terms) for what, fate in fates.items())


class Morning:
    """Compares one venue's books of two days. Give it the accounts all at once, or some at a time."""

    def __init__(
        self, adjustments: Sequence[Adjustment], day: date, next_day: date, nearby: Nearby | None = None
    ) -> None:
        self._adjustments = adjustments
        self._nearby = nearby or (lambda: adjustments)
        self._day = day
        self._next_day = next_day
        self.overnight = Overnight([night for night in nights_of(adjustments, next_day) if night.day >= day], next_day)
        self._is_whole_market = False

    def add(self, first_day: DayBook, next_day: DayBook) -> "Morning":
        self._is_whole_market = next_day.is_whole_market
        self.overnight.add(first_day, next_day)
        return self

    def verdict(self) -> Verdict:
        verdict = Verdict()
        for _ in self._judge_all(verdict):
            pass
        return verdict

    def verdict_in_pieces(self) -> Generator[None, None, Verdict]:
        """The same, yielding now and then."""
        verdict = Verdict()
        yield from self._judge_all(verdict)
        return verdict

    def _judge_all(self, verdict: Verdict) -> Iterator[None]:
        overnight = self.overnight
        verdict.not_judged |= overnight.not_judged
        market = MarketList(overnight.prices, self._next_day) if self._is_whole_market else None
        if not overnight.prices or not (market or overnight.accounts_in_both):
            reason = NO_ACCOUNT_IN_COMMON if overnight.prices else NO_NEXT_BOOK
            verdict.not_judged |= dict.fromkeys(overnight.fates, reason)
            return
        weighed = 0
        for product, fates in sorted(overnight.fates.items()):
            if not market and self._has_no_holder_left(fates):
                verdict.not_judged.setdefault(product, NO_HOLDER_IN_NEXT_BOOK)
                continue
            self._judge(product, fates, market, verdict)
            weighed += sum(fate.changed for fate in fates.values())
            if weighed > _POSITIONS_PER_PIECE:
                weighed = 0
                yield
        verdict.judged = overnight.fates.keys() - verdict.not_judged.keys()
        verdict.confirmed -= {(each.venue, name) for each in verdict.breaks for name in event_ids_in(each.event_id)}

    def _has_no_holder_left(self, fates: dict[Expected, Fate]) -> bool:
        """An account that has closed all its positions is absent too, as after a cash settlement."""
        absent = self.overnight.absent
        return _has_nobody_stayed(fates) and all(absent.issuperset(fate.gone) for fate in fates.values())

    def _judge(
        self, product: Product, fates: dict[Expected, Fate], market: MarketList | None, verdict: Verdict
    ) -> None:
        breaks: dict[str, Break] = {}
        for event_id in sorted({what.event_id for what in fates}, reverse=True):
            some = {what: fate for what, fate in fates.items() if what.event_id == event_id}
            changes = market.changes(some) if market else Evidence(some, self.overnight).changes()
            for change in changes:
                found = self._break(product, event_id, change, some)
                breaks.setdefault(found.code, found)
            changed = {what: fate for what, fate in some.items() if what.new != what.old}
            if changed and not changes:
                if market or any(fate.stayed or what.new is None for what, fate in changed.items()):
                    verdict.confirmed.update((product[0], name) for name in event_ids_in(event_id))
                else:
                    verdict.not_judged[product] = NOT_CONFIRMED
        if not (market or breaks) and _has_nobody_stayed(fates):
            verdict.not_judged.setdefault(product, NO_LONGER_HELD)
        verdict.breaks += breaks.values()

    def _break(self, product: Product, event_id: str, change: Change, series: Iterable[Expected]) -> Break:
        venue, code = product
        if not event_id:
            kind = UNEXPLAINED_CHANGE
            shares = sorted({share for what in series for share in what.old.make.shares})
            advice = self._which_event(product, shares)
        elif change.is_not_adjusted:
            kind = NOT_ADJUSTED
            advice = (
                f"See whether the exchange called {event_id} off or moved its date, and send a revision. If it did "
                f"not, the book of {self._next_day} is stale, or that of {self._day} was adjusted already"
            )
        else:
            kind = TERMS_DIFFER
            advice = (
                f"Check {' and '.join(self._inputs_of(venue, event_id))} against the exchange's final notice. If those "
                f"are right, see that the book of {self._day} has the old terms"
            )
        accounts = tuple(sorted(change.accounts))
        whose = f" Accounts: {listed(accounts)}." if accounts else ""
        return Break(
            kind, venue, code, event_id, f"{code}: {change.words}. {advice}.{whose}", accounts, change.words, advice
        )

    def _which_event(self, product: Product, shares: list[str]) -> str:
        venue, code = product
        nearby = [
            each
            for each in self._nearby()
            if (each.isin in shares or (each.key.venue == venue and code in products_of(each)))
            and abs((each.effective_date or self._next_day) - self._next_day) <= _NEARBY
        ]
        nearby.sort(key=lambda each: abs((each.effective_date or self._next_day) - self._next_day))
        advice = (
            f"Look for {venue}'s notice on {listed(shares) or code}, effective {self._next_day}, and send its event"
        )
        otherwise = "If there is none, check the accounts' rows in both books"
        if not nearby:
            return f"{advice}. {otherwise}"
        near = nearby[0]
        if near.status == "no_adjustment" and (near.key.venue, near.effective_date) == (venue, self._next_day):
            inputs = " and ".join(self._inputs_of(venue, near.event_id))
            return f"We found nothing to adjust for {near.event_id}. Check {inputs} against the exchange's final notice"
        when = near.effective_date or "no date"
        return (
            f"{advice}. It may be {near.event_id}, which we have at {near.venue} for {when} as {near.status}; if that "
            "is right, check the accounts' rows in both books"
        )

    def _inputs_of(self, venue: str, event_id: str) -> Iterator[str]:
        for each in self._adjustments:
            if each.key.venue == venue and each.event_id in event_ids_in(event_id):
                rests_on_a_close = each.method in ("ratio", None) and each.closes and not each.event.ratio
                if rests_on_a_close:
                    close = each.closes[0]
                    yield f"the close of {plain(close.close)} {close.currency} on {close.date}"
                yield f"the terms of {each.event_id}" + (f" (ratio {plain(each.ratio)})" if each.ratio else "")


def verify(adjustments: Sequence[Adjustment], first_day: DayBook, next_day: DayBook) -> Verdict:
    """Checks one venue's book and the events against its next book."""
    return Morning(adjustments, first_day.day, next_day.day).add(first_day, next_day).verdict()
