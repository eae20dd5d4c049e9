"""Turns one event's terms and its close into a method and a ratio."""

from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from ..schemas import actions
from ..schemas.adjustment import Method
from ..schemas.event import Event
from ..schemas.fields import NUMBER_DIGITS, plain
from ..schemas.rules import Rules
from . import packages
from .exact import rounded
from .ratios import Implausible, MissingClose, MissingTerms, Price, computed_ratio, shown


@dataclass(frozen=True)
class Effect:
    method: Method | None
    """None if nothing is adjusted."""
    ratio: Decimal | None = None
    formula: str = ""
    package: str | None = None
    warnings: dict[str, str] = field(default_factory=dict)


def method_of(event: Event) -> Method:
    match event.action:
        case actions.CashSettlement():
            return "cash_settlement"
        case actions.IsinChange():
            return "isin_change"
        case actions.SpinOff(method=method, value=value):
            return method or ("package" if value is None and event.ratio is None else "ratio")
        case _:
            return "ratio"


def effect_of(event: Event, price: Price | None, rules: Rules) -> Effect:
    """Raises `Implausible`, `MissingTerms` or `MissingClose` if the effect cannot be known."""
    _check_plausible(event)
    _check_complete(event)
    method = method_of(event)
    if method == "ratio":
        return _ratio_effect(event, price, rules)
    if method != "package":
        return Effect(method)
    parts = packages.spun_off(event)
    if not all(0 < rounded(weight, rules.weight_decimals) < 10**NUMBER_DIGITS for weight in parts.values()):
        raise Implausible("the spun-off share's weight is out of range")
    package = packages.substituted(event.isin, event.isin, parts, rules)
    return Effect(method, formula=" + ".join(f"{shown(n)} × {isin}" for isin, n in parts.items()), package=package)


def _check_plausible(event: Event) -> None:
    match event.action:
        case actions.Split(old=old, new=new) if new <= old:
            raise Implausible(f"a split must add shares, but {plain(old)} would become {plain(new)}")
        case actions.ReverseSplit(old=old, new=new) if new >= old:
            raise Implausible(f"a reverse split must remove shares, but {plain(old)} would become {plain(new)}")
        case actions.SpinOff(isin=str(isin)) if isin in (event.isin, event.new_isin):
            raise Implausible("the spun-off share has the parent's ISIN")
        case actions.Takeover(bidder_isin=str(bidder)) if event.new_isin not in (None, bidder):
            raise Implausible("new_isin is not the bidder's share")
        case actions.CashSettlement(fair_values=tuple(values)):
            series = {(value.product, value.kind, value.expiry, value.strike, value.version) for value in values}
            if len(series) < len(set(values)):
                raise Implausible("one series has two different fair values")
    if event.ratio is not None and method_of(event) != "ratio":
        raise Implausible(f"it gives a ratio, which the {method_of(event)} method does not use")


def _check_complete(event: Event) -> None:
    match event.action:
        case actions.SpinOff(isin=None) if method_of(event) == "package":
            raise MissingTerms("the spun-off share's ISIN")
        case actions.Takeover(bidder_isin=None):
            raise MissingTerms("the bidder's ISIN, or a cash_settlement action if the offer is all cash")
        case actions.CashSettlement(fair_values=None, share_price=None):
            raise MissingTerms("the fair values or the share price")
        case actions.IsinChange() if event.new_isin is None:
            raise MissingTerms("the new ISIN")


def _ratio_effect(event: Event, price: Price | None, rules: Rules) -> Effect:
    if event.ratio is None:
        return _computed_effect(event, price, rules)
    published = _in_range(event.ratio, "the published ratio")
    formula, warnings = f"R = {plain(published)}, as published", {}
    try:
        ours = _computed_effect(event, price, rules)
    except (MissingClose, MissingTerms):
        return Effect("ratio", published, formula)
    except Implausible as cause:
        warnings["ratio_differs"] = f"the published ratio {plain(published)} is applied, but {cause}; check the terms"
    else:
        warnings = dict(ours.warnings)
        if ours.ratio != published:
            warnings["ratio_differs"] = (
                f"the published ratio {plain(published)} is applied, but the terms give {ours.formula}; "
                "check the terms and the close"
            )
    return Effect("ratio", published, formula, warnings=warnings)


def _computed_effect(event: Event, price: Price | None, rules: Rules) -> Effect:
    computed = computed_ratio(event, price, rules)
    if computed.value is None:
        return Effect("isin_change" if event.new_isin else None, formula=computed.formula)
    ratio = _in_range(rounded(computed.value, rules.ratio_decimals), computed.formula)
    warnings = {}
    if computed.cash_fraction > Fraction(rules.takeover_cash_limit):
        warnings["mostly_cash"] = (
            f"{plain(rounded(computed.cash_fraction * 100, 1))}% of the offer is cash, so the exchange may close the "
            "contracts instead; if it does, send a revision with a cash_settlement action"
        )
    return Effect("ratio", ratio, f"{computed.formula} = {plain(ratio)}", warnings=warnings)


def _in_range(ratio: Decimal, source: str) -> Decimal:
    if not 0 < ratio < 10**NUMBER_DIGITS:
        raise Implausible(f"{source} comes to {plain(ratio)}, which is no usable ratio")
    return ratio
