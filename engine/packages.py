"""What an event does to the shares that a contract is written on."""

from decimal import Decimal
from fractions import Fraction

from ..schemas import actions
from ..schemas.deliverable import Deliverable, is_cash
from ..schemas.event import Event
from ..schemas.fields import plain
from ..schemas.rules import Rules
from .exact import rounded
from .ratios import exact, share_ratio, stated

_SHARE_DECIMALS = 4
_CASH_DECIMALS = 2
_DRIFT = Fraction(1, 1000)


def successor_isin(event: Event) -> str:
    """The share that stands in the old one's place from the effective date."""
    if isinstance(event.action, actions.Takeover) and event.action.bidder_isin:
        return event.action.bidder_isin
    return event.new_isin or event.isin


def spun_off(event: Event) -> dict[str, Fraction]:
    """One old share, as a package."""
    action = event.action
    assert isinstance(action, actions.SpinOff) and action.isin is not None
    return {successor_isin(event): Fraction(1), action.isin: exact(action.new) / exact(action.held)}


def one_share_becomes(event: Event) -> dict[str, Fraction]:
    """What one old share becomes, by ISIN and currency. Cash in lieu is left out, as it depends on the contract."""
    action = event.action
    share = successor_isin(event)
    match action:
        case actions.SpinOff():
            return spun_off(event)
        case actions.SpecialDividend():
            return {share: Fraction(1), stated(action.currency): exact(action.amount)}
        case actions.Takeover():
            cash = {action.currency: Fraction(action.cash)} if action.cash and action.currency else {}
            return {share: Fraction(action.new or 0) / Fraction(action.held or 1), **cash}
        case actions.CashMerger():
            return {stated(action.currency): exact(action.amount)}
        case actions.Removal():
            return {}
        case _:
            return {share: 1 / (share_ratio(action) or Fraction(1))}


def shares_given(event: Event) -> list[str]:
    """The shares that come in new numbers. A parent that only stays beside its spin-off or its dividend is not one."""
    shares = [name for name in one_share_becomes(event) if not is_cash(name)]
    if isinstance(event.action, actions.SpinOff | actions.SpecialDividend):
        return [share for share in shares if share != successor_isin(event)]
    return shares


def joining(event: Event) -> str | None:
    """Another company's share, which the event brings into a deliverable."""
    match event.action:
        case actions.SpinOff(isin=share) | actions.Takeover(bidder_isin=share):
            return share
    return None


def rescaled(event: Event, ratio: Decimal, rules: Rules) -> dict[str, Fraction]:
    """One old share inside a package, after a ratio event."""
    exact = share_ratio(event.action)
    if exact is None or not rules.exact_package_weights or rounded(exact, rules.ratio_decimals) != ratio:
        exact = Fraction(ratio)
    return {successor_isin(event): 1 / exact}


def substituted(underlying: str, isin: str, replacement: dict[str, Fraction], rules: Rules) -> str:
    """The underlying, with each share of `isin` replaced."""
    weights: dict[str, Fraction] = {}
    for part, weight in Deliverable.parse(underlying).weights.items():
        becomes = replacement if part == isin else {part: Fraction(1)}
        for share, count in becomes.items():
            weights[share] = weights.get(share, 0) + Fraction(weight) * count
    return str(Deliverable({share: rounded(weight, rules.weight_decimals) for share, weight in weights.items()}))


def nearly_whole(shares: Fraction) -> Fraction:
    """A number of shares, less the drift that a rounded weight gives it."""
    whole = round(shares)
    return Fraction(whole) if whole and abs(shares - whole) <= _DRIFT else shares


def with_whole_shares(underlying: str, before: str, lot_size: Decimal, rules: Rules) -> str:
    """Mends the weights that an event has changed: 1 for 3 and then 300 for 1 gives 10,000 shares, not 9,999.9999."""
    if underlying == before or ":" not in underlying:
        return underlying
    weights = dict(Deliverable.parse(underlying).weights)
    earlier = Deliverable.parse(before).weights
    for name, weight in weights.items():
        if not is_cash(name) and weight != earlier.get(name) and weight != 1:
            shares = nearly_whole(Fraction(lot_size) * Fraction(weight))
            weights[name] = rounded(shares / Fraction(lot_size), rules.weight_decimals)
    return str(Deliverable(weights))


def per_contract(lot_size: Decimal, weight: Decimal) -> Fraction:
    """How much of one part a contract delivers.

    A third is held as 0.33333333, and 300 of those are 100 shares, not 99 and a fraction.
    """
    count = Fraction(lot_size) * Fraction(weight)
    whole = round(count)
    if whole and rounded(count, _SHARE_DECIMALS) == whole:
        return Fraction(whole)
    return count


def deliverable_words(underlying: str, lot_size: Decimal) -> str:
    """What one contract delivers, as a person would say it: "214 shares + 850.85 USD"."""
    deliverable = Deliverable.parse(underlying)
    has_several_shares = len(deliverable.shares) > 1
    words = []
    for name, weight in deliverable.weights.items():
        exact = per_contract(lot_size, weight)
        if is_cash(name):
            words.append(f"{rounded(exact, _CASH_DECIMALS):.{_CASH_DECIMALS}f} {name}")
        else:
            count = rounded(exact, _SHARE_DECIMALS)
            shares = "1 share" if count == 1 else f"{plain(count)} shares"
            words.append(f"{shares} of {name}" if has_several_shares else shares)
    return " + ".join(words)
