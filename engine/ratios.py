"""The ratio R of each action, unrounded, with its formula for people to check."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import TypeVar, assert_never

from ..schemas import actions
from ..schemas.event import Event
from ..schemas.fields import SCALE, plain
from ..schemas.rules import Rules
from .exact import fixed_rate, rounded

T = TypeVar("T")


class Implausible(Exception):
    """The terms cannot be right."""


class MissingTerms(Exception):
    """A term is still to be announced. The message names it."""


class MissingClose(Exception):
    """The formula needs a close that has not come."""


@dataclass(frozen=True)
class Price:
    """A share's exact price."""

    value: Fraction
    currency: str


@dataclass(frozen=True)
class Ratio:
    """An unrounded ratio, with the formula that gave it."""

    value: Fraction | None
    """None if there is nothing to adjust for."""
    formula: str
    cash_fraction: Fraction = Fraction(0)
    """The part of a takeover's price that is cash."""


def stated(term: T | None) -> T:
    """A term of an event that has been found to lack none."""
    assert term is not None
    return term


def exact(term: Decimal | None) -> Fraction:
    """The same for a number, as a fraction."""
    return Fraction(stated(term))


def shown(value: Fraction | Decimal) -> str:
    """A number as it stands in a formula."""
    return plain(rounded(Fraction(value), SCALE))


def share_ratio(action: actions.Action) -> Fraction | None:
    """Old shares per new share, for the actions that only change the number of shares."""
    match action:
        case actions.Split() | actions.ReverseSplit() if action.old and action.new:
            return Fraction(action.old) / Fraction(action.new)
        case actions.BonusIssue() if action.held and action.new:
            return Fraction(action.held) / (Fraction(action.held) + Fraction(action.new))
        case _:
            return None


def computed_ratio(event: Event, price: Price | None, rules: Rules) -> Ratio:
    """R from the terms. `price` is the cum price, or for a takeover the bidder's close."""
    action = event.action
    match action:
        case actions.Split() | actions.ReverseSplit():
            return Ratio(
                share_ratio(action), f"R = old / new = {plain(stated(action.old))} / {plain(stated(action.new))}"
            )
        case actions.BonusIssue():
            held = plain(stated(action.held))
            new = plain(stated(action.new))
            return Ratio(share_ratio(action), f"R = held / (held + new) = {held} / ({held} + {new})")
        case actions.RightsIssue():
            return _rights_issue(action, _Quote.of(event, price, action.currency), rules)
        case actions.SpecialDividend():
            return _special_dividend(action, _Quote.of(event, price, action.currency))
        case actions.CapitalReturn():
            return _capital_return(action, _Quote.of(event, price, action.currency))
        case actions.SpinOff():
            if action.value is None or not rules.spin_off_ratio_from_value:
                raise MissingTerms("the published ratio" if action.value else "the spun-off value or the ratio")
            return _spin_off(action.value, _Quote.of(event, price, action.currency))
        case actions.Takeover():
            return _takeover(action, event, price)
        case actions.OtherAction() | actions.CashSettlement() | actions.IsinChange() | actions.SymbolChange():
            raise MissingTerms("the published ratio")
        case actions.CashMerger() | actions.CashInLieu() | actions.Removal():
            raise MissingTerms("the published ratio")
        case _:
            assert_never(action)


def share_of_price(event: Event, price: Price | None) -> Fraction:
    """A dividend, as a fraction of the cum price."""
    assert isinstance(event.action, actions.SpecialDividend)
    quote = _Quote.of(event, price, event.action.currency)
    return quote.amount(event.action.amount) / quote.close


@dataclass(frozen=True)
class _Quote:
    """A close, and the rate that turns the action's amounts into its currency."""

    close: Fraction
    rate: Fraction

    @staticmethod
    def of(event: Event, price: Price | None, currency: str | None) -> "_Quote":
        if price is None:
            raise MissingClose
        rate = fixed_rate(currency or price.currency, price.currency) or event.fx_rate
        if rate is None:
            raise Implausible(f"its amounts are in {currency} and the close is in {price.currency}, with no fx_rate")
        return _Quote(price.value, Fraction(rate))

    def amount(self, amount: Decimal | None) -> Fraction:
        return Fraction(amount or 0) * self.rate


def _rights_issue(action: actions.RightsIssue, quote: _Quote, rules: Rules) -> Ratio:
    """P is the cum price, S the subscription price, d the dividend that a new share misses and E a right's value."""
    p = quote.close
    s = quote.amount(action.subscription_price)
    d = quote.amount(action.dividend_disadvantage if rules.deduct_dividend_disadvantage else None)
    right = (p - d - s) / (exact(action.held) / exact(action.new) + 1)
    names = "P − d − S" if d else "P − S"
    numbers = f"{shown(p)} − {shown(d)}" if d else shown(p)
    formula = (
        f"E = ({names}) / (held / new + 1) = ({numbers} − {shown(s)}) / "
        f"({plain(stated(action.held))} / {plain(stated(action.new))} + 1) = {shown(right)}"
    )
    if right <= 0:
        return Ratio(None, f"{formula}: the right has no value")
    return Ratio((p - right) / p, f"{formula}; R = (P − E) / P = ({shown(p)} − {shown(right)}) / {shown(p)}")


def _special_dividend(action: actions.SpecialDividend, quote: _Quote) -> Ratio:
    """P is the cum price, D the special dividend and O the ordinary one."""
    p = quote.close
    d = quote.amount(action.amount)
    o = quote.amount(action.ordinary_dividend)
    if not o:
        return Ratio((p - d) / p, f"R = (P − D) / P = ({shown(p)} − {shown(d)}) / {shown(p)}")
    if o >= p:
        raise Implausible(f"the ordinary dividend {shown(o)} is not below the cum price {shown(p)}")
    ex_ordinary = f"{shown(p)} − {shown(o)}"
    return Ratio((p - o - d) / (p - o), f"R = (P − O − D) / (P − O) = ({ex_ordinary} − {shown(d)}) / ({ex_ordinary})")


def _capital_return(action: actions.CapitalReturn, quote: _Quote) -> Ratio:
    """P is the cum price, C the cash per old share and O the ordinary dividend."""
    c = quote.amount(action.amount)
    o = quote.amount(action.ordinary_dividend)
    p = quote.close - o
    if o and p <= 0:
        raise Implausible(f"the ordinary dividend {shown(o)} is not below the cum price {shown(quote.close)}")
    name = "(P − O)" if o else "P"
    price = f"({shown(quote.close)} − {shown(o)})" if o else shown(p)
    if action.old is None or action.new is None:
        return Ratio((p - c) / p, f"R = ({name} − C) / {name} = ({price} − {shown(c)}) / {price}")
    old = Fraction(action.old)
    new = Fraction(action.new)
    cash = shown(c)
    if action.per == "new_share":
        c = c * new / old
        cash = f"{cash} × {shown(new)} / {shown(old)}"
    numbers = f"({price} − {cash}) / {price} × {shown(old)} / {shown(new)}"
    return Ratio((p - c) / p * old / new, f"R = ({name} − C) / {name} × old / new = {numbers}")


def _spin_off(value: Decimal, quote: _Quote) -> Ratio:
    """P is the cum price and V the value spun off per share."""
    p = quote.close
    v = quote.amount(value)
    return Ratio((p - v) / p, f"R = (P − V) / P = ({shown(p)} − {shown(v)}) / {shown(p)}")


def _takeover(action: actions.Takeover, event: Event, bidder_close: Price | None) -> Ratio:
    """For each share held, n is the number of the bidder's shares and C the cash."""
    if action.new is None:
        raise MissingTerms("the number of the bidder's shares")
    n = Fraction(action.new) / Fraction(action.held or 1)
    if not action.cash:
        return Ratio(1 / n, f"R = 1 / n = 1 / {shown(n)}")
    quote = _Quote.of(event, bidder_close, action.currency)
    c = quote.amount(action.cash)
    formula = f"R = 1 / (n + C / bidder's close) = 1 / ({shown(n)} + {shown(c)} / {shown(quote.close)})"
    return Ratio(1 / (n + c / quote.close), formula, cash_fraction=c / (c + n * quote.close))
