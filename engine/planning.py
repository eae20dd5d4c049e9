"""Events and closes in, adjustments out."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from fractions import Fraction
from typing import Any, Literal, Protocol

from ..schemas import actions
from ..schemas.adjustment import CURRENT_ARITHMETIC, Adjustment, Finding
from ..schemas.errors import listed, quoted
from ..schemas.event import Event, EventKey
from ..schemas.fields import NUMBER_DIGITS, SCALE
from ..schemas.market import Close, MarketFact, OpenInterest, Subject, product_subject
from ..schemas.rules import Rules
from . import dating
from .arithmetic import has_third_rules
from .exact import rounded
from .instructions import instructions_for
from .ratios import Implausible, MissingClose, MissingTerms, Price
from .revisions import Facts, Link, Texts, circular, restate, standing_texts, successors
from .roots import by_root
from .rulebook import Rulebook
from .terms import Effect, effect_of, method_of
from .twins import TRADING_DAYS, are_twins, twin_links

UNPLANNABLE = "unplannable"
MAX_IN_SEQUENCE = 50
_WITHDRAW = (
    'withdraw the extra one, with a higher revision and "withdrawn": true. Only if each is really to be applied, give '
    "each its own sequence"
)
_CARRIED = ("event_id", "revision", "venue", "isin", "effective_date", "package_name", "index_isin", "fee_waiver")


class RuleSource(Protocol):
    """Anything that gives a venue's rules and arithmetic on a date, as a `Rulebook` does."""

    def rules(self, venue: str, effective_date: date) -> Rules | None: ...

    def arithmetic(self, venue: str, effective_date: date | None) -> int: ...


def plan(
    events: Iterable[Event], prices: Iterable[MarketFact] = (), rulebook: Rulebook | None = None
) -> list[Adjustment]:
    """One adjustment per event, in a stable order. `prices` holds closes and open interest, oldest record first."""
    drafts = drafted(standing_texts(events), rulebook or Rulebook.standard())
    wanted = {subject for draft in drafts for subject in subjects_of(draft)}
    facts: Facts = {}
    for fact in prices:
        if fact.subject in wanted:
            restate(facts, fact)
    return completed(drafts, facts)


def drafted(standing: Mapping[EventKey, Texts], source: RuleSource) -> list[Adjustment]:
    """Plans all that needs no market data: which events stand, their dates and their rules."""
    later = successors(standing)
    in_a_circle = circular(later)
    drafts = []
    for key, texts in standing.items():
        try:
            drafts.append(_draft(texts, source, is_superseded=key in later, is_circular=key in in_a_circle))
        except Exception as error:  # Whatever goes wrong with one event must hold that event alone.
            drafts.append(unplannable(texts, error))
    if any(map(has_third_rules, drafts)):
        drafts = [_with_known_predecessors(draft, standing) for draft in _without_twins(drafts)]
    return sorted(drafts, key=in_order_of_effect)


def _without_twins(drafts: list[Adjustment]) -> list[Adjustment]:
    """Holds the events that seem to be one action under two ids."""
    nearby: dict[Link, list[Adjustment]] = defaultdict(list)
    for draft in drafts:
        if draft.last_cum_date:
            for link in twin_links([draft.event]):
                nearby[link].append(draft)
    checked = []
    for draft in drafts:
        candidates = (other for link in twin_links([draft.event]) for other in nearby.get(link, ()))
        twins = sorted({other.event_id for other in candidates if draft.last_cum_date and are_twins(draft, other)})
        if twins and draft.status != "held":
            cause = f"it has the same action as {listed(twins)}, within {TRADING_DAYS} trading days; {_WITHDRAW}"
            draft = _held(draft, "conflicting_events", cause)
        checked.append(draft)
    return checked


def _with_known_predecessors(draft: Adjustment, standing: Mapping[EventKey, Texts]) -> Adjustment:
    unknown = [name for name in draft.event.supersedes if EventKey(draft.key.venue, name) not in standing]
    if not unknown or draft.status in ("withdrawn", "superseded"):
        return draft
    text = f"it supersedes {listed(unknown)}, which is no known event; if that id is mistyped, both notices apply"
    return _noted(draft, "warning", "unknown_predecessor", text)


def in_order_of_effect(adjustment: Adjustment) -> tuple[date, int, EventKey]:
    """The sort key that puts adjustments in the order in which they apply, undated ones last."""
    return adjustment.effective_date or date.max, adjustment.event.sequence or 0, adjustment.key


def subjects_of(adjustment: Adjustment) -> set[Subject]:
    """The market data that can change an adjustment."""
    event = adjustment.event
    cum_date = adjustment.last_cum_date
    if cum_date is None or not adjustment.price_dates:
        return set()
    shares = {event.isin, _priced_share(event)}
    closes = {(day, isin) for day in adjustment.price_dates for isin in shares}
    return closes | {product_subject(cum_date, event.venue, product) for product in event.products}


def completed(drafts: list[Adjustment], facts: Facts) -> list[Adjustment]:
    """Gives each draft its market data, its status and its ratio."""
    same_day: dict[tuple[str, str, date | None], list[Adjustment]] = defaultdict(list)
    done = []
    # An event on a share's new ISIN belongs with that day's events on its old one.
    old_isins = {}
    for draft in drafts:
        if draft.last_cum_date and draft.event.new_isin:
            old_isins[draft.key.venue, draft.event.new_isin, draft.effective_date] = draft.isin
    for draft in drafts:
        if draft.last_cum_date is None:
            done.append(draft)
        else:
            share = old_isins.get((draft.key.venue, draft.isin, draft.effective_date), draft.isin)
            same_day[draft.key.venue, share, draft.effective_date].append(with_facts(draft, facts))
    for group in (each for on_one_share in same_day.values() for each in by_root(on_one_share)):
        try:
            done += _in_sequence(group)
        except Exception as error:
            done += [unplannable(draft.texts, error, draft.last_cum_date) for draft in group]
    return sorted(done, key=in_order_of_effect)


def unplannable(texts: Texts, cause: object, last_cum_date: date | None = None) -> Adjustment:
    """Holds an event for a fault of ours. It keeps only what came in, so that it can always be written and read."""
    blank = _changed(_blank(texts), last_cum_date=last_cum_date)
    return _held(blank, UNPLANNABLE, f"exdate could not plan it ({quoted(cause)}), which is a fault to report")


def _blank(texts: Texts) -> Adjustment:
    event = texts[0]
    return Adjustment(
        **{name: getattr(event, name) for name in _CARRIED},
        status="awaiting_terms",
        event=event,
        rival_texts=texts[1:],
        arithmetic=CURRENT_ARITHMETIC,
    )


def _draft(texts: Texts, source: RuleSource, *, is_superseded: bool, is_circular: bool) -> Adjustment:
    event = texts[0]
    draft = _changed(_blank(texts), arithmetic=source.arithmetic(event.venue, event.effective_date))
    if is_superseded and not is_circular:
        return _changed(draft, status="superseded")
    if event.withdrawn and len(texts) == 1:
        return _changed(draft, status="withdrawn")
    rules = source.rules(event.venue, event.effective_date) if event.effective_date else None
    draft = _changed(draft, rules=rules, last_cum_date=_last_cum_date(event, source), method=method_of(event, rules))
    if len(texts) > 1:
        rival_dates = (_last_cum_date(rival, source) for rival in texts[1:])
        dates = {day for day in rival_dates if day}
        cause = _about_rival_texts(texts)
        if rules and draft.last_cum_date and has_third_rules(draft):
            # It follows its closes, so that one which is corrected while it is frozen does not pass unseen.
            draft = _changed(draft, price_dates=dating.price_dates(draft, draft.last_cum_date, rules))
        return _held(_changed(draft, rival_cum_dates=tuple(sorted(dates))), "conflicting_events", cause)
    if is_circular:
        return _held(draft, "conflicting_events", "it and the notices that supersede it supersede each other")
    if event.effective_date is None:
        waiting = _changed(draft, waits_for="the effective date")
        return _noted(
            waiting, "warning", "awaiting_terms", "it has no effective date yet; send a revision when it does"
        )
    if rules is None:
        return _held(draft, "unknown_venue", f"no rulebook covers {event.venue}; add one with --rulebook")
    return _dated(draft, event.effective_date, rules)


def _about_rival_texts(texts: Texts) -> str:
    cause = f"revision {texts[0].revision} has different texts"
    shares = sorted({text.isin for text in texts})
    if len(shares) == 1:
        return cause
    return (
        f"{cause}, for {listed(shares, separator=' and ')}. An id belongs to one share, so if these are two events, "
        "give the later one a new id, and send the first again at a higher revision"
    )


def _dated(draft: Adjustment, effective_date: date, rules: Rules) -> Adjustment:
    """Checks a draft's dates against the calendars, and names the days whose closes can matter."""
    last_cum_date = draft.last_cum_date
    if last_cum_date is None:
        return _held(draft, "implausible_terms", f"no calendar covers {effective_date}, so give last_cum_date")
    for code, text in dating.doubts_about_dates(draft, last_cum_date, effective_date, rules):
        draft = _noted(draft, "warning", code, text)
    return _changed(draft, price_dates=dating.price_dates(draft, last_cum_date, rules))


def _last_cum_date(event: Event, source: RuleSource) -> date | None:
    return (
        dating.last_cum_date(event, source.rules(event.venue, event.effective_date)) if event.effective_date else None
    )


def _priced_share(event: Event) -> str:
    """The share whose close the ratio is computed from."""
    if isinstance(event.action, actions.Takeover) and event.action.bidder_isin:
        return event.action.bidder_isin
    return event.isin


def with_facts(draft: Adjustment, facts: Facts) -> Adjustment:
    """The same adjustment, holding the market data that stands now."""
    found: list[MarketFact] = []
    for subject in sorted(subjects_of(draft)):
        by_market = facts.get(subject, {})
        found += [by_market[name] for name in sorted(by_market)]
    market = draft.event.price_market
    return _changed(
        draft,
        closes=tuple(fact for fact in found if isinstance(fact, Close) and market in (None, fact.market)),
        open_interest=tuple(fact for fact in found if isinstance(fact, OpenInterest)),
    )


def _close(adjustment: Adjustment, isin: str) -> Price | None:
    for day in adjustment.price_dates:
        closes = [close for close in adjustment.closes if close.subject == (day, isin)]
        if len(closes) == 1:
            return Price(Fraction(closes[0].close), closes[0].currency)
    return None


def close_wanted(adjustment: Adjustment, isin: str) -> str:
    """Names the close that an adjustment waits for, for people."""
    where = adjustment.event.price_market or "exactly one market"
    return f"the close of {isin} on {where} for {adjustment.price_dates[-1]}"


def _in_sequence(group: list[Adjustment]) -> list[Adjustment]:
    """Prices the events on one venue, share and date. A later one's cum price is the close × the earlier ratios."""
    sequences = {draft.event.sequence for draft in group}
    if len(group) > 1 and (None in sequences or len(sequences) < len(group)):
        names = listed(draft.event_id for draft in group)
        cause = f"{names} are on one share and date with no order; give each a sequence, or have one supersede the rest"
        if all(draft.event.action == group[0].event.action for draft in group):
            cause = f"{names} have the same terms, share and date, so one action seems to be entered twice; {_WITHDRAW}"
        return [draft if draft.status == "held" else _held(draft, "conflicting_events", cause) for draft in group]
    if len(group) > MAX_IN_SEQUENCE:
        cause = f"more than {MAX_IN_SEQUENCE} events are on one share and date"
        return [draft if draft.status == "held" else _held(draft, "conflicting_events", cause) for draft in group]
    done: list[Adjustment] = []
    for draft in group:
        done.append(draft if draft.status == "held" else _priced(draft, done))
    return done


def _priced(draft: Adjustment, earlier: list[Adjustment]) -> Adjustment:
    """Gives one draft its cum price and its effect, after the `earlier` events on its share that day."""
    event = draft.event
    rules = draft.rules
    assert rules is not None
    blocker = next((other for other in earlier if not _passes_on_its_price(other)), None)
    # After an ISIN change that day, the close is still the old ISIN's.
    close_source = earlier[0] if earlier and earlier[0].isin != event.isin else draft
    cum_price = None if blocker else _cum_price(close_source, earlier)
    if cum_price and cum_price.value >= 10**NUMBER_DIGITS:
        return _held(draft, "implausible_terms", "the earlier ratios that day put its cum price out of range")
    if cum_price:
        draft = _changed(draft, cum_price=rounded(cum_price.value, SCALE), cum_currency=cum_price.currency)
    share = _priced_share(event)
    is_own_share = share == event.isin
    price = cum_price if is_own_share else _close(draft, share)
    try:
        effect = effect_of(event, price, rules)
    except Implausible as cause:
        return _held(draft, "implausible_terms", str(cause))
    except MissingTerms as missing:
        return _changed(draft, waits_for=str(missing))
    except MissingClose:
        if blocker and blocker.status == "final" and is_own_share:
            return _changed(draft, waits_for=f"the published ratio, as {blocker.event_id} leaves it no cum price")
        if is_own_share and close_source.price_dates:
            wanted = close_wanted(close_source, close_source.isin)
        else:
            wanted = close_wanted(draft, share)
        draft = _changed(draft, status="awaiting_price", waits_for=wanted)
    else:
        draft = _with_effect(draft, effect)
    return _changed(draft, instructions=instructions_for(draft, rules))


def _cum_price(close_source: Adjustment, earlier: list[Adjustment]) -> Price | None:
    """The share's close times the ratios of the day's earlier events."""
    close = _close(close_source, close_source.isin)
    if close is None:
        return None
    value = close.value
    for other in earlier:
        value *= Fraction(other.ratio or 1)
    return Price(value, close.currency)


def _with_effect(draft: Adjustment, effect: Effect) -> Adjustment:
    adjustment = _changed(
        draft,
        status="final" if effect.method else "no_adjustment",
        method=effect.method,
        ratio=effect.ratio,
        formula=effect.formula,
        package=effect.package,
        exact_ratio=None if effect.exact_ratio is None else str(effect.exact_ratio),
    )
    for code, message in effect.warnings.items():
        adjustment = _noted(adjustment, "warning", code, message)
    return adjustment


def _passes_on_its_price(adjustment: Adjustment) -> bool:
    settled = adjustment.status in ("final", "no_adjustment")
    same_share = not isinstance(adjustment.event.action, actions.Takeover)
    return settled and same_share and adjustment.method in ("ratio", "isin_change", None)


def _changed(adjustment: Adjustment, **fields: Any) -> Adjustment:
    return adjustment.model_copy(update=fields)


def _noted(adjustment: Adjustment, severity: Literal["held", "warning"], code: str, text: str) -> Adjustment:
    venue, event_id = adjustment.key
    finding = Finding(severity=severity, code=code, venue=venue, event_id=event_id, message=f"{event_id}: {text}")
    return _changed(adjustment, findings=(*adjustment.findings, finding))


def _held(adjustment: Adjustment, code: str, cause: str) -> Adjustment:
    remedy = "it is held until a higher revision or a corrected input settles it"
    return _changed(_noted(adjustment, "held", code, f"{cause}; {remedy}"), status="held")
