"""Turns one event's terms and its close into a method and a ratio."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction

from ..schemas import actions
from ..schemas.adjustment import Method
from ..schemas.event import Event
from ..schemas.fields import NUMBER_DIGITS, plain
from ..schemas.rules import Rules
from . import packages
from .exact import fixed_rate, rounded
from .ratios import (
    Implausible,
    MissingClose,
    MissingTerms,
    Price,
    computed_ratio,
    exact,
    share_of_price,
    share_ratio,
    shown,
    stated,
)
from .roots import goes_by_memo

_STANDARD_LOT = 100
_NEAR_THRESHOLD = Fraction(5, 1000)
"""The exchange may measure a dividend at another day's close, so within this of its threshold nobody can be sure."""
_TERMS = {
    "old": "the number of old shares",
    "new": "the number of new shares",
    "held": "the number of shares held",
    "subscription_price": "the subscription price",
    "amount": "the amount",
    "currency": "the currency",
}


@dataclass(frozen=True)
class Effect:
    """What an event does to its contracts, with the formula for people."""

    method: Method | None
    """None if nothing is adjusted."""
    ratio: Decimal | None = None
    formula: str = ""
    package: str | None = None
    warnings: dict[str, str] = field(default_factory=dict)
    exact_ratio: Fraction | None = None
    """Only where the rules work from it."""


@dataclass(frozen=True)
class _TheoreticalSizeMethod:
    """ASX's way to a ratio: first round the size that a lot of 100 becomes, then take the ratio from that size."""

    size_decimals: int
    ratio_decimals: int

    @staticmethod
    def of(rules: Rules) -> "_TheoreticalSizeMethod | None":
        """The method as these rules set it; None if they round the ratio directly."""
        if rules.theoretical_lot_decimals is None:
            return None
        return _TheoreticalSizeMethod(rules.theoretical_lot_decimals, rules.ratio_decimals)

    def size(self, exact_ratio: Fraction) -> Decimal:
        """The theoretical size: 100 / the unrounded ratio."""
        return rounded(_STANDARD_LOT / exact_ratio, self.size_decimals)

    def ratio(self, size: Decimal) -> Decimal:
        """The ratio that is applied: 100 / the theoretical size."""
        return rounded(_STANDARD_LOT / Fraction(size), self.ratio_decimals)

    def rounds_to(self, exact_ratio: Fraction, published: Decimal) -> bool:
        """Whether an unrounded ratio gives the published one, directly or through its theoretical size."""
        if rounded(exact_ratio, self.ratio_decimals) == published:
            return True
        size = self.size(exact_ratio)
        return size != 0 and self.ratio(size) == published


def method_of(event: Event, rules: Rules | None = None) -> Method | None:
    """The method by which the venue adjusts for an event; None if it has no known rule for the action."""
    action = event.action
    named = getattr(event.action, "method", None)
    if action.type == "other" and event.states_a_deliverable and event.ratio is None and goes_by_memo(rules):
        return "deliverable"
    if not (rules and rules.methods):
        return _european_method(event)
    choice = rules.methods.get(action.type, "hold")
    if choice == "hold":
        return None
    usual: Method = "ratio" if choice == "published_ratio" or choice == "ex_day_ratio" else choice
    if named in (None, usual) or (named == "package" and usual == "deliverable"):
        return usual
    is_a_choice = named in rules.methods.values() and isinstance(action, actions.SpecialDividend)
    return named if is_a_choice else None


def _european_method(event: Event) -> Method | None:
    """The method under rules that list none."""
    match event.action:
        case actions.CashSettlement():
            return "cash_settlement"
        case actions.IsinChange():
            return "isin_change"
        case actions.SpinOff(method=method, value=value):
            return method or ("package" if value is None and event.ratio is None else "ratio")
        case actions.CashMerger() | actions.CashInLieu() | actions.Removal() | actions.SymbolChange():
            return None
        case actions.SpecialDividend(method=str()):
            return None
        case _:
            return "ratio"


def effect_of(event: Event, price: Price | None, rules: Rules) -> Effect:
    """What an event does at this price.

    Raises `Implausible`, `MissingTerms` or `MissingClose` if the effect cannot be known.
    """
    method = method_of(event, rules)
    if method is None:
        named = getattr(event.action, "method", None)
        if event.action.type == "other" and goes_by_memo(rules):
            raise MissingTerms("the memo's new_deliverable, in a published row for each root")
        way = f" by the {named} method" if named else ""
        raise MissingTerms(
            f"a rule for a {event.action.type.replace('_', ' ')}{way} at {event.venue}, where none is known. If the "
            "exchange ends the contracts, as NSE does on a demerger, send a cash_settlement; else add one to a rulebook"
        )
    if event.states_a_deliverable and not goes_by_memo(rules):
        raise Implausible(f"it gives a new_deliverable, and {event.venue} adjusts by other methods")
    _check_plausible(event, method)
    _check_complete(event, method)
    _check_announced(event.action)
    effect = _from_its_threshold(event, price, _effect(event, method, price, rules))
    if effect.method is None and event.published:
        raise Implausible(f"the exchange has published new figures, but {effect.formula}; give its ratio")
    return effect


def _from_its_threshold(event: Event, price: Price | None, effect: Effect) -> Effect:
    """A dividend with a threshold has its effect only if it is that large."""
    if not (isinstance(event.action, actions.SpecialDividend) and event.action.threshold):
        return effect
    threshold = Fraction(event.action.threshold)
    share = share_of_price(event, price)
    percent = plain(rounded(share * 100, 2))
    size = f"the dividend is {percent}% of the cum price, and adjusts from {shown(threshold * 100)}%"
    if share < threshold:
        effect = Effect("isin_change" if event.new_isin else None, formula=size)
    if abs(share - threshold) > _NEAR_THRESHOLD:
        return effect
    warning = (
        f"{size}, but the exchange may measure it on another day. If its circular adjusts, set action.threshold to "
        "null; if it has none, withdraw the event"
    )
    return replace(effect, warnings=effect.warnings | {"near_threshold": warning})


def _effect(event: Event, method: Method, price: Price | None, rules: Rules) -> Effect:
    action = event.action
    if method == "ratio":
        return _ratio_effect(event, price, rules)
    if action.type == "other":
        return Effect(method, formula="the deliverable is as the memo states it")
    if _is_too_small(event, rules):
        formula = f"a dividend under {plain(rules.smallest_dividend or Decimal(0))} adjusts nothing"
        if event.new_isin:
            return Effect("isin_change", formula=formula)
        return Effect("symbol_change" if event.rename else None, formula=formula)
    if isinstance(action, actions.SpecialDividend) and method == "strike":
        return Effect(
            method, formula=f"strikes and futures' prices less {plain(stated(action.amount))} {action.currency}"
        )
    if isinstance(action, actions.CashInLieu):
        return Effect(
            method, formula=f"each fraction of a share × {shown(action.price or Decimal(0))} {action.currency}"
        )
    if method not in ("package", "deliverable"):
        return Effect(method)
    parts = packages.spun_off(event) if method == "package" else packages.one_share_becomes(event)
    if not all(0 < rounded(weight, rules.weight_decimals) < 10**NUMBER_DIGITS for weight in parts.values()):
        part = "the spun-off share" if method == "package" else "a part"
        raise Implausible(f"{part}'s weight is out of range")
    formula = " + ".join(f"{shown(weight)} × {name}" for name, weight in parts.items())
    package = packages.substituted(event.isin, event.isin, parts, rules) if parts else None
    return Effect(method, formula=formula or f"{event.isin} leaves the deliverable", package=package)


def _is_too_small(event: Event, rules: Rules) -> bool:
    """Whether the event is a special dividend below the venue's threshold, for which the notice names no method."""
    action = event.action
    if not isinstance(action, actions.SpecialDividend) or action.method or not rules.smallest_dividend:
        return False
    currency = stated(action.currency)
    rate = fixed_rate(currency, rules.currency or currency) or event.fx_rate
    return rate is not None and exact(action.amount) * Fraction(rate) < Fraction(rules.smallest_dividend)


def _check_plausible(event: Event, method: Method) -> None:
    match event.action:
        case actions.Split(old=Decimal() as old, new=Decimal() as new) if new <= old:
            raise Implausible(f"a split must add shares, but {plain(old)} would become {plain(new)}")
        case actions.ReverseSplit(old=Decimal() as old, new=Decimal() as new) if new >= old:
            raise Implausible(f"a reverse split must remove shares, but {plain(old)} would become {plain(new)}")
        case actions.SpinOff(isin=str(isin)) if isin in (event.isin, event.new_isin):
            raise Implausible("the spun-off share has the parent's ISIN")
        case actions.Takeover(bidder_isin=str(bidder)) if event.new_isin not in (None, bidder):
            raise Implausible("new_isin is not the bidder's share")
        case actions.CashSettlement(fair_values=tuple(values)):
            series = {(value.product, value.kind, value.expiry, value.strike, value.version) for value in values}
            if len(series) < len(set(values)):
                raise Implausible("one series has two different fair values")
    if event.ratio is not None and method != "ratio":
        raise Implausible(f"it gives a ratio, which the {method} method does not use")
    if event.fractions == "drop" and method != "deliverable":
        raise Implausible(f"it drops fractions, which the {method} method does not have")
    if event.fractions == "up" and method != "deliverable":
        raise Implausible(f"it rounds fractions up, which the {method} method does not have")


def _check_complete(event: Event, method: Method) -> None:
    match event.action:
        case actions.SpinOff(isin=None) if method != "ratio":
            raise MissingTerms("the spun-off share's ISIN")
        case actions.Takeover(bidder_isin=None) if method == "deliverable":
            raise MissingTerms("the bidder's ISIN, or a cash_merger action if the offer is all cash")
        case actions.Takeover(new=new, cash=cash, currency=currency) if method == "deliverable":
            if new is None or (cash and not currency):
                raise MissingTerms("the cash's currency" if new else "the number of the bidder's shares")
        case actions.CashMerger(amount=None) | actions.CashInLieu(price=None):
            raise MissingTerms("the cash for each share")
        case actions.SymbolChange() if not event.rename:
            raise MissingTerms("the new product codes, in rename")
        case actions.Takeover(bidder_isin=None):
            raise MissingTerms("the bidder's ISIN, or a cash_settlement action if the offer is all cash")
        case actions.CashSettlement(fair_values=None, share_price=None):
            raise MissingTerms("the fair values or the share price")
        case actions.IsinChange() if event.new_isin is None:
            raise MissingTerms("the new ISIN")


def _check_announced(action: actions.Action) -> None:
    required = (name for name, each in type(action).model_fields.items() if each.is_required())
    missing = [_TERMS[name] for name in required if name in _TERMS and getattr(action, name) is None]
    if missing:
        raise MissingTerms(" and ".join(missing))


def _ratio_effect(event: Event, price: Price | None, rules: Rules) -> Effect:
    if event.ratio is None:
        return _computed_effect(event, price, rules)
    published = _in_range(event.ratio, "the published ratio")
    formula = f"R = {plain(published)}, as published"
    warnings = {}
    try:
        ours = _computed_effect(event, price, rules)
    except (MissingClose, MissingTerms):
        return Effect("ratio", published, formula, exact_ratio=_unrounded(published, event, rules))
    except Implausible as cause:
        warnings["ratio_differs"] = f"the published ratio {plain(published)} is applied, but {cause}; check the terms"
    else:
        warnings = dict(ours.warnings)
        if ours.ratio == published:
            return Effect("ratio", published, formula, warnings=warnings, exact_ratio=ours.exact_ratio)
        warnings["ratio_differs"] = (
            f"the published ratio {plain(published)} is applied, but the terms give {ours.formula}; "
            "check the terms and the close"
        )
    return Effect("ratio", published, formula, warnings=warnings, exact_ratio=_unrounded(published, event, rules))


def _unrounded(published: Decimal, event: Event, rules: Rules) -> Fraction | None:
    """The exact ratio that a published one stands for, which only the theoretical size method needs.

    Where lots are cut and not rounded, 0.666667 must stand for two thirds, or a lot of 150 would come out as 149.
    """
    by_size = _TheoreticalSizeMethod.of(rules)
    if by_size is None:
        return None
    from_terms = share_ratio(event.action)
    if from_terms and by_size.rounds_to(from_terms, published):
        return from_terms
    whole_lot = round(_STANDARD_LOT / Fraction(published))
    if whole_lot and by_size.rounds_to(Fraction(_STANDARD_LOT, whole_lot), published):
        return Fraction(_STANDARD_LOT, whole_lot)
    return None


def _computed_effect(event: Event, price: Price | None, rules: Rules) -> Effect:
    if rules.methods.get(event.action.type, "ratio") != "ratio":
        raise MissingTerms("the published ratio")
    computed = computed_ratio(event, price, rules)
    if computed.value is None:
        return Effect("isin_change" if event.new_isin else None, formula=computed.formula)
    ratio = _in_range(rounded(computed.value, rules.ratio_decimals), computed.formula)
    formula = f"{computed.formula} = {plain(ratio)}"
    exact_ratio = None
    by_size = _TheoreticalSizeMethod.of(rules)
    if by_size:
        size = _in_range(by_size.size(computed.value), computed.formula)
        ratio = _in_range(by_size.ratio(size), formula)
        exact_ratio = computed.value
        formula = f"{computed.formula}; a lot of 100 becomes {plain(size)}; 100 / {plain(size)} = {plain(ratio)}"
    elif rules.exact_share_ratio:
        exact_ratio = share_ratio(event.action)
    warnings = {}
    if computed.cash_fraction > Fraction(rules.takeover_cash_limit):
        warnings["mostly_cash"] = (
            f"{plain(rounded(computed.cash_fraction * 100, 1))}% of the offer is cash, so the exchange may close the "
            "contracts instead; if it does, send a revision with a cash_settlement action"
        )
    return Effect("ratio", ratio, formula, warnings=warnings, exact_ratio=exact_ratio)


def _in_range(ratio: Decimal, source: str) -> Decimal:
    if not 0 < ratio < 10**NUMBER_DIGITS:
        raise Implausible(f"{source} comes to {plain(ratio)}, which is no usable ratio")
    return ratio
