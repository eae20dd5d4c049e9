"""What an event does to the shares that a contract is written on."""

from decimal import Decimal
from fractions import Fraction

from ..schemas import actions
from ..schemas.event import Event
from ..schemas.fields import package_parts, package_text
from ..schemas.rules import Rules
from .exact import rounded
from .ratios import share_ratio


def successor_isin(event: Event) -> str:
    """The share that stands in the old one's place from the effective date."""
    if isinstance(event.action, actions.Takeover) and event.action.bidder_isin:
        return event.action.bidder_isin
    return event.new_isin or event.isin


def spun_off(event: Event) -> dict[str, Fraction]:
    """One old share, as a package."""
    action = event.action
    assert isinstance(action, actions.SpinOff) and action.isin is not None
    return {successor_isin(event): Fraction(1), action.isin: Fraction(action.new) / Fraction(action.held)}


def rescaled(event: Event, ratio: Decimal, rules: Rules) -> dict[str, Fraction]:
    """One old share inside a package, after a ratio event."""
    exact = share_ratio(event.action)
    if exact is None or not rules.exact_package_weights or rounded(exact, rules.ratio_decimals) != ratio:
        exact = Fraction(ratio)
    return {successor_isin(event): 1 / exact}


def substituted(underlying: str, isin: str, replacement: dict[str, Fraction], rules: Rules) -> str:
    """The underlying, with each share of `isin` replaced."""
    weights: dict[str, Fraction] = {}
    for part, weight in package_parts(underlying):
        for share, count in (replacement if part == isin else {part: Fraction(1)}).items():
            weights[share] = weights.get(share, 0) + Fraction(weight) * count
    return package_text({share: rounded(weight, rules.weight_decimals) for share, weight in weights.items()})
