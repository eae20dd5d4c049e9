"""What one final adjustment does to one contract. A rulebook says which method each action takes.

`ratio` scales prices and lots, `strike` subtracts from prices, `deliverable` changes what is delivered, and `cash`
closes the contract. Each asks `published` first, where the exchange's own figure is booked in place of ours.

A reversal is recomputed from the adjustment that was paid, so these results must never change. A fix is a new
version, added to `ARITHMETIC` beside the old.
"""

from collections.abc import Callable
from fractions import Fraction

from ...schemas import actions
from ...schemas.adjustment import Adjustment
from ...schemas.position import Series
from .. import packages
from ..contract import Change, Contract, Held
from ..scaling import ShapeScalings
from .cash import settled_in_cash
from .deliverable import new_deliverable
from .published import Published
from .ratio import RatioMethod
from .strike import StrikeMethod


def adjust_contract(old: Contract, series: Series, adjustment: Adjustment) -> Change:
    """Applies one event to a contract. `old` is `series` after the day's earlier events. Raises `Held`."""
    published = Published(adjustment.event, old, series)
    return published.booked(_by_its_method(old, series, adjustment, published))


def _by_its_method(old: Contract, series: Series, adjustment: Adjustment, published: Published) -> Change:
    assert adjustment.rules is not None
    action = adjustment.event.action
    if isinstance(action, actions.CashSettlement):
        return settled_in_cash(old, series, action, adjustment.rules, published)
    relisted = _relisted(old, adjustment)
    if adjustment.method == "strike":
        return StrikeMethod(old, series, adjustment, published).change(relisted)
    if adjustment.ratio and not old.deliverable.is_package:
        return RatioMethod(old, series, adjustment, published).change(relisted)
    return Change((relisted,), scalings=ShapeScalings())


def _relisted(old: Contract, adjustment: Adjustment) -> Contract:
    """The contract under its new code, underlying and expiry, with its figures as they were."""
    event = adjustment.event
    return old._replace(
        product=event.rename.get(old.product, old.product),
        underlying=_underlying(old, adjustment),
        expiry=min(old.expiry, event.new_expiry or old.expiry),
    )


def _underlying(old: Contract, adjustment: Adjustment) -> str:
    """Under the package method it gains a part. A package takes a ratio event in its weights, and not in its lot."""
    event = adjustment.event
    rules = adjustment.rules
    assert rules is not None
    if adjustment.method == "deliverable":
        return new_deliverable(old, event, rules)
    is_package = old.deliverable.is_package
    successor = packages.successor_isin(event)
    if adjustment.method == "package":
        if is_package and not rules.extend_packages:
            raise Held("package_not_extended", "the rulebook does not add parts to a package; adjust it by hand")
        replacement = packages.spun_off(event)
    elif adjustment.ratio and is_package:
        replacement = packages.rescaled(event, adjustment.ratio, rules)
    elif successor != event.isin:
        replacement = {successor: Fraction(1)}
    else:
        return old.underlying
    return packages.substituted(old.underlying, event.isin, replacement, rules)


ARITHMETIC: dict[int, Callable[[Contract, Series, Adjustment], Change]] = dict.fromkeys((1, 2, 3), adjust_contract)
"""Version 2 adds the near misses. Version 3 adds the planning rules against booking one action twice."""
