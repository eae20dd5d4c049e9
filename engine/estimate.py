"""Plans the events to come as if their shares closed where they last did. The planning itself is the usual one."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from ..schemas import actions
from ..schemas.adjustment import Adjustment
from ..schemas.event import EventKey
from ..schemas.fields import SCALE, plain
from ..schemas.market import Close
from .exact import fixed_rate, rounded
from .planning import in_order_of_effect
from .ratios import share_ratio
from .replanning import replanned
from .revisions import Facts, held_facts, restate


class AssumedClose(NamedTuple):
    """A real close, and the one that is assumed for a later day on the strength of it."""

    latest: Close
    assumed: Close

    def __str__(self) -> str:
        latest = self.latest
        words = f"{latest.isin} at {plain(latest.close)} {latest.currency}, its close of {latest.date}"
        if self.assumed.close == latest.close:
            return words
        return f"{words}, which earlier events bring to {plain(self.assumed.close)}"


class EstimatedPlan(NamedTuple):
    """Every adjustment that was given, and the closes that are assumed for some of them."""

    adjustments: list[Adjustment]
    closes: dict[EventKey, list[AssumedClose]]


def estimated_plan(adjustments: Iterable[Adjustment], closes: Iterable[Close]) -> EstimatedPlan:
    """An event that lacks a close gets its share's latest. `closes` come oldest record first."""
    standing: dict[str, Facts] = defaultdict(dict)
    for close in closes:
        restate(standing[close.isin], close)
    by_night: dict[tuple[date, str], list[Adjustment]] = defaultdict(list)
    for each in sorted(adjustments, key=in_order_of_effect):
        by_night[each.last_cum_date or date.max, each.key.venue].append(each)
    plan = EstimatedPlan([], {})
    on_share: dict[tuple[str, str], list[Adjustment]] = defaultdict(list)
    for _, night in sorted(by_night.items()):
        for each in night:
            if each.status == "awaiting_price":
                found = (_assumed(each, isin, standing[isin], on_share) for isin in _shares_without_a_close(each))
                plan.closes[each.key] = list(filter(None, found))
        assumed = [close.assumed for each in night for close in plan.closes.get(each.key, ())]
        for each in _with_closes(night, assumed):
            plan.adjustments.append(each)
            on_share[each.key.venue, each.isin].append(each)
    plan.adjustments.sort(key=in_order_of_effect)
    return plan


def _shares_without_a_close(adjustment: Adjustment) -> list[str]:
    share = getattr(adjustment.event.action, "bidder_isin", None) or adjustment.isin
    return [] if any(close.isin == share for close in adjustment.closes) else [share]


def _assumed(
    adjustment: Adjustment, isin: str, facts: Facts, on_share: dict[tuple[str, str], list[Adjustment]]
) -> AssumedClose | None:
    """None if there is no earlier close, or if two markets have one and the event names neither."""
    day = adjustment.price_dates[-1]
    market = adjustment.event.price_market
    closes = [each for by_market in facts.values() for each in by_market.values() if isinstance(each, Close)]
    earlier = [each for each in closes if each.date < day and market in (None, each.market)]
    last_day = max((each.date for each in earlier), default=None)
    latest = [each for each in earlier if each.date == last_day]
    if len(latest) != 1:
        return None
    price = Fraction(latest[0].close)
    for event in on_share[adjustment.key.venue, isin]:
        if event.last_cum_date and latest[0].date <= event.last_cum_date < day:
            price = _after(event, price, latest[0].currency)
    close = rounded(price, SCALE)
    return AssumedClose(latest[0], latest[0].model_copy(update={"date": day, "close": close})) if close > 0 else None


def _after(adjustment: Adjustment, price: Fraction, currency: str) -> Fraction:
    """What an event makes of its share's price, as far as its terms say."""
    action = adjustment.event.action
    if isinstance(action, actions.SpecialDividend) and action.amount and action.currency:
        rate = fixed_rate(action.currency, currency) or adjustment.event.fx_rate or 0
        return price - (Fraction(action.amount) + Fraction(action.ordinary_dividend or 0)) * Fraction(rate)
    ratio = share_ratio(action) or adjustment.ratio
    return price * Fraction(ratio) if ratio else price


def _with_closes(night: list[Adjustment], closes: list[Close]) -> list[Adjustment]:
    """Only an event that waited for a close can change."""
    if not closes:
        return night
    facts = held_facts(night)
    for close in closes:
        restate(facts, close)
    again = {each.key: each for each in replanned(night, facts)}
    return [_with_findings_of(again[each.key], each) if each.status == "awaiting_price" else each for each in night]


def _with_findings_of(new: Adjustment, old: Adjustment) -> Adjustment:
    """Planned apart from other nights' events, it would not know the notices that it supersedes."""
    own = (each for each in new.findings if each.code != "unknown_predecessor")
    return new.model_copy(update={"findings": tuple(dict.fromkeys((*old.findings, *own)))})
