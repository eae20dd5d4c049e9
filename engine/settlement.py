"""What adjusted contracts settle to: variation margin, final settlement prices and deliveries."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from operator import attrgetter

from pydantic import TypeAdapter

from ..schemas import actions
from ..schemas.adjustment import Adjustment
from ..schemas.deliverable import Deliverable, is_cash
from ..schemas.errors import ExdateError
from ..schemas.event import Event, EventKey
from ..schemas.fields import SCALE, NotNegative, venue_of
from ..schemas.market import Close, Dividend
from ..schemas.position import Position, Series
from ..schemas.rules import Rules
from .application import following_the_share
from .calendars import third_friday
from .contract import intrinsic_value
from .exact import fixed_rate, payable, rounded
from .packages import per_contract, successor_isin
from .planning import in_order_of_effect
from .rulebook import Rulebook

_PRICE = TypeAdapter[Decimal](NotNegative)


class CannotSettle(ExdateError):
    """An input that the figure needs is missing or unusable. `code` names the kind of cause."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class Money:
    """An amount of cash, which is positive if the account receives it."""

    amount: Decimal
    currency: str


@dataclass(frozen=True)
class Delivery:
    """The shares and cash that change hands, signed from the account's side: positive is received."""

    shares: Mapping[str, int]
    payment_for_shares: Money
    cash_for_fractions: Money
    cash_delivered: Money | None = None
    """Where the deliverable itself holds cash."""


def variation_margin(position: Position, settlement_price: Decimal, rulebook: Rulebook | None = None) -> Money:
    """A future's margin at a new price, against the position's own, which after an event is the reference price."""
    if position.is_option:
        raise CannotSettle("not_a_future", "an option has no variation margin")
    if position.settlement_price is None:
        raise CannotSettle("missing_settlement_price", "it has no reference price; restate the position with one")
    move = Fraction(_PRICE.validate_python(settlement_price)) - Fraction(position.settlement_price)
    net_contracts = position.long - position.short
    return _for_position(move * Fraction(position.lot_size), net_contracts, position, position.business_date, rulebook)


def final_settlement_price(series: Series, closes: Mapping[str, Close], rulebook: Rulebook | None = None) -> Decimal:
    """The weighted sum of the parts' closes. `closes` gives the last trading day's close of each ISIN."""
    return rounded(_underlying_value(series, closes), _price_decimals(series, rulebook))


def is_in_the_money(option: Series, closes: Mapping[str, Close]) -> bool:
    """Whether an option has any intrinsic value at these closes."""
    return intrinsic_value(option.kind, option.strike, _underlying_value(option, closes)) > 0


def _underlying_value(series: Series, closes: Mapping[str, Close]) -> Fraction:
    parts = Deliverable.parse(series.underlying).weights.items()
    return sum((Fraction(weight) * _close_of(isin, series, closes) for isin, weight in parts), Fraction(0))


def dividend_settlement_price(
    series: Series,
    dividends: Iterable[Dividend],
    adjustments: Iterable[Adjustment] = (),
    rulebook: Rulebook | None = None,
) -> Decimal:
    """The weighted sum of the parts' ordinary dividends in the reference period, each × the ratios since it."""
    first_day, last_day = reference_period(series.expiry, _rules(series, rulebook))
    paid = [dividend for dividend in dividends if first_day <= dividend.ex_date <= last_day]
    standing = [
        adjustment
        for adjustment in sorted(adjustments, key=in_order_of_effect)
        if adjustment.key.venue == venue_of(series.venue)
        and adjustment.status not in ("withdrawn", "superseded", "no_adjustment")
        and (adjustment.effective_date or date.max) <= series.expiry
    ]
    ours = _events_listing(series.product, standing)
    _check_no_parts_merged(series, ours, first_day)
    in_period = [adjustment for adjustment in standing if first_day <= (adjustment.effective_date or date.max)]
    for adjustment in in_period:
        if adjustment.key in ours:
            paid = _ordinary_ones(paid, adjustment.event)
    oldest_first = []
    for _, one_day in groupby(in_period, attrgetter("effective_date")):
        for adjustment in following_the_share(one_day):
            # A contract that was always on the bidder is not changed by its takeover of another company.
            if adjustment.key in ours or not isinstance(adjustment.event.action, actions.Takeover):
                oldest_first.append(adjustment)
    latest_first = oldest_first[::-1]
    total = Fraction(0)
    for isin, weight in Deliverable.parse(series.underlying).weights.items():
        for dividend in paid:
            if factor := _dividend_factor(dividend, isin, latest_first):
                total += Fraction(weight) * factor * _converted(dividend.amount, dividend.currency, series)
    return rounded(total, _price_decimals(series, rulebook))


def _events_listing(product: str, adjustments: list[Adjustment]) -> dict[EventKey, Event]:
    """The events that list a product, under today's code or an earlier one."""
    codes = {product}
    found = {}
    for adjustment in reversed(adjustments):
        event = adjustment.event
        codes |= {old for old, new in event.rename.items() if new in codes}
        if codes & event.products.keys():
            found[adjustment.key] = event
    return found


def _check_no_parts_merged(series: Series, ours: Mapping[EventKey, Event], first_day: date) -> None:
    """Once one part of a package has taken over another, its weight no longer says whose dividends count how much."""
    deliverable = Deliverable.parse(series.underlying)
    if not deliverable.is_package:
        return
    parts: set[str | None] = set()
    for event in ours.values():
        if isinstance(event.action, actions.SpinOff):
            parts |= {event.isin, event.action.isin}
    has_one_part_left = len(deliverable.weights) == 1
    for event in ours.values():
        is_takeover = isinstance(event.action, actions.Takeover) and first_day <= (event.effective_date or date.max)
        if is_takeover and (successor_isin(event) in parts or has_one_part_left):
            raise CannotSettle("merged_package", f"{event.event_id} merged two parts of its package; settle it by hand")


def _ordinary_ones(paid: list[Dividend], event: Event) -> list[Dividend]:
    """Leaves out the dividend that caused an adjustment, and refuses a list that contradicts the event."""
    action = event.action
    day = event.effective_date or date.max
    changes_isin = event.new_isin not in (None, event.isin)
    if changes_isin and any(dividend.isin == event.isin and dividend.ex_date > day for dividend in paid):
        raise CannotSettle(
            "dividend_mismatch", f"a dividend is on {event.isin} after {event.event_id} replaced that ISIN"
        )
    if not isinstance(action, actions.SpecialDividend):
        return paid
    that_day = [
        dividend for dividend in paid if dividend.ex_date == day and dividend.isin in (event.isin, event.new_isin)
    ]
    if action.ordinary_dividend and not that_day:
        raise CannotSettle("dividend_mismatch", f"the dividends lack the ordinary one in {event.event_id}; add it")
    special = [each for each in that_day if each.amount == action.amount and each.currency == action.currency]
    ordinary = [dividend for dividend in paid if dividend not in special]
    if action.amount == action.ordinary_dividend:
        ordinary += special[:1]  # The two cannot be told apart, so one of that amount is taken for the ordinary one.
    return ordinary


def reference_period(expiry: date, rules: Rules) -> tuple[date, date]:
    """The first and last ex-dates whose dividends count for a dividend future of this expiry."""
    month = rules.dividend_year_end_month
    start_year = expiry.year - 1 if expiry.month <= month else expiry.year
    first_day = third_friday(start_year, month) + timedelta(days=1)
    last_day = third_friday(expiry.year, month) if expiry.month == month else expiry
    return first_day, last_day


def _dividend_factor(dividend: Dividend, isin: str, latest_first: list[Adjustment]) -> Fraction:
    """What a dividend counts for per share of today's `isin`, found by following that share back to the ex-date."""
    factor = Fraction(1)
    names = {isin}
    for adjustment in latest_first:
        event = adjustment.event
        if dividend.ex_date > (adjustment.effective_date or date.max) or successor_isin(event) not in names:
            continue
        if adjustment.status != "final":
            raise CannotSettle("event_not_final", f"{event.event_id} is {adjustment.status}; complete it first")
        names = {event.isin} if isinstance(event.action, actions.Takeover) else {event.isin, *names}
        factor *= Fraction(adjustment.ratio or 1)
    return factor if dividend.isin in names else Fraction(0)


def delivery(position: Position, closes: Mapping[str, Close], rulebook: Rulebook | None = None) -> Delivery:
    """What changes hands if the whole net position is exercised, or a future is delivered.

    Options are paid for at the strike and futures at their final settlement price. Fractions of a share are
    counted per contract and settle at the close, which an option needs for nothing else.
    """
    if position.kind == "dividend_future":
        raise CannotSettle("not_deliverable", "a dividend future settles in cash")
    net_contracts = position.long - position.short
    bought = -net_contracts if position.kind == "put" else net_contracts
    price = Fraction(position.strike or final_settlement_price(position, closes, rulebook))
    lot = Fraction(position.lot_size)
    deliverable = Deliverable.parse(position.underlying)
    is_package = deliverable.is_package
    shares = {}
    value_of_fractions = Fraction(0)
    cash = Fraction(0)
    for isin, weight in deliverable.weights.items():
        count = per_contract(position.lot_size, weight) if is_package else lot
        if is_cash(isin):
            cash += count * _close_of(isin, position, closes)
            continue
        whole, fraction = divmod(count, 1)
        shares[isin] = whole * bought
        if fraction and is_package and not _rules(position, rulebook).package_fractions_in_cash:
            raise CannotSettle(
                "fractional_share", "a fraction in its package has no price yet; apply its cash in lieu first"
            )
        if fraction:
            value_of_fractions += fraction * _close_of(isin, position, closes)
    whole_lot, odd_lot = divmod(lot, 1)
    day = max([position.business_date, *(close.date for close in closes.values())])
    return Delivery(
        shares=shares,
        payment_for_shares=_for_position(-whole_lot * price, bought, position, day, rulebook),
        cash_for_fractions=_for_position(value_of_fractions - odd_lot * price, bought, position, day, rulebook),
        cash_delivered=_for_position(cash, bought, position, day, rulebook) if cash else None,
    )


def _for_position(each: Fraction, contracts: int, series: Series, day: date, rulebook: Rulebook | None) -> Money:
    """The cash for a number of contracts at `each` a contract, rounded as the venue does it."""
    places = _rules(series, rulebook).payment_decimals
    if (rulebook or Rulebook.standard()).practice(series.venue, day).cash_rounding == "whole_amount":
        return Money(*payable(each * contracts, series.currency, places))
    amount, currency = payable(each, series.currency, places)
    return Money(rounded(Fraction(amount) * contracts, SCALE), currency)


def _rules(series: Series, rulebook: Rulebook | None) -> Rules:
    rules = (rulebook or Rulebook.standard()).rules(series.venue, series.business_date)
    if rules is None:
        raise CannotSettle("unknown_venue", f"no rulebook covers {series.venue}; add one with --rulebook")
    return rules


def _price_decimals(series: Series, rulebook: Rulebook | None) -> int:
    return _rules(series, rulebook).price_decimals if series.price_decimals is None else series.price_decimals


def _close_of(isin: str, series: Series, closes: Mapping[str, Close]) -> Fraction:
    if is_cash(isin):
        return _converted(Decimal(1), isin, series)
    if isin not in closes:
        raise CannotSettle(
            "missing_close",
            f"it needs the day's close of {isin}, from the market that its events name if they do; add it",
        )
    return _converted(closes[isin].close, closes[isin].currency, series)


def _converted(amount: Decimal, currency: str, series: Series) -> Fraction:
    rate = fixed_rate(currency, series.currency)
    if rate is None:
        raise CannotSettle("currency_mismatch", f"it is in {series.currency} and an input is in {currency}; convert it")
    return Fraction(amount) * rate
