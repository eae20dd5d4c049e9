"""What one final adjustment does to one contract. A rulebook says which method each action takes.

`ratio` scales prices and lots, `strike` subtracts from prices, `deliverable` changes what is delivered, and `cash`
closes the contract. Each asks `published` first, where the exchange's own figure is booked in place of ours.

A reversal is recomputed from the adjustment that was paid, so these results must never change. A fix applies from
a new version of the arithmetic, which `engine.arithmetic` lists.
"""

from fractions import Fraction

from ...schemas import actions
from ...schemas.adjustment import Adjustment
from ...schemas.event import Event
from ...schemas.position import Series
from .. import packages
from ..arithmetic import has_third_rules
from ..contract import Change, Contract, Held
from ..scaling import ShapeScalings
from .cash import settled_in_cash
from .deliverable import new_deliverable
from .published import Published
from .ratio import RatioMethod
from .strike import StrikeMethod


def adjust_contract(old: Contract, series: Series, adjustment: Adjustment) -> Change:
    """Applies one event to a contract. `old` is `series` after the day's earlier events. Raises `Held`."""
    assert adjustment.rules is not None
    event = adjustment.event
    published = Published(adjustment, old, series)
    is_only_stated = adjustment.method == "deliverable" and event.action.type == "other"
    if not is_only_stated and (event.isin in old.deliverable.weights or not published.states_the_deliverable):
        change = _by_its_method(old, series, adjustment, published)
        return published.booked(change, adjustment.rules, has_our_deliverable=True)
    if not published.states_the_deliverable:
        raise Held("missing_terms", f"no published row gives the new_deliverable of {old.product}; add one")
    return published.booked(Change((_renamed(old, event),)), adjustment.rules, has_our_deliverable=False)


def _by_its_method(old: Contract, series: Series, adjustment: Adjustment, published: Published) -> Change:
    assert adjustment.rules is not None
    action = adjustment.event.action
    if isinstance(action, actions.CashSettlement):
        return settled_in_cash(old, series, action, adjustment.rules, published)
    relisted = _relisted(old, series, adjustment)
    if adjustment.method == "strike":
        return StrikeMethod(old, series, adjustment, published).change(relisted)
    if adjustment.ratio and not old.deliverable.is_package:
        return RatioMethod(old, series, adjustment, published).change(relisted)
    return Change((relisted,), scalings=ShapeScalings())


def _renamed(old: Contract, event: Event) -> Contract:
    return old._replace(
        product=event.rename.get(old.product, old.product), expiry=min(old.expiry, event.new_expiry or old.expiry)
    )


def _relisted(old: Contract, series: Series, adjustment: Adjustment) -> Contract:
    """The contract under its new code, underlying and expiry, with its figures as they were."""
    assert adjustment.rules is not None
    underlying = _underlying(old, series, adjustment)
    if has_third_rules(adjustment):
        underlying = packages.with_whole_shares(underlying, old.underlying, old.lot_size, adjustment.rules)
    return _renamed(old, adjustment.event)._replace(underlying=underlying)


def _underlying(old: Contract, series: Series, adjustment: Adjustment) -> str:
    """Under the package method it gains a part. A package takes a ratio event in its weights, and not in its lot."""
    event = adjustment.event
    rules = adjustment.rules
    assert rules is not None
    if adjustment.method == "deliverable":
        return new_deliverable(old, series.currency, adjustment)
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
