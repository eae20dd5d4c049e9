"""The ratio method: strikes and prices are multiplied by the ratio R, and the lot is divided by it.

The lot comes first, in `lots`. What its rounding adds or removes is paid for, in `equalisation`. The strike and the
price follow. The exchange's published figure replaces any of them.
"""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ...schemas.adjustment import Adjustment
from ...schemas.fields import plain
from ...schemas.position import Series
from ..arithmetic import has_third_rules, rounds_per_position
from ..contract import Cash, Change, Contract, Held, Rounding, price_of
from ..exact import exactly, fixed_rate, payment_currency, rounded
from ..planning import close_wanted
from ..scaling import ShapeScalings
from . import lots
from .equalisation import Equalisation, RoundedLot, equalisation_formula
from .prices import price_grid, strike_grid
from .published import Published

_CENT = Decimal("0.01")
_ONE_SHARE = Decimal(1)


class Factors(NamedTuple):
    """What strikes and prices are multiplied by, and what the lot is divided by."""

    price: Fraction
    lot: Fraction


class RatioMethod:
    """Adjusts one contract by a ratio, and keeps the working."""

    def __init__(self, old: Contract, series: Series, adjustment: Adjustment, published: Published) -> None:
        assert adjustment.ratio and adjustment.rules
        self._old = old
        self._series = series
        self._adjustment = adjustment
        self._event = adjustment.event
        self._ratio = adjustment.ratio
        self._rules = adjustment.rules
        self._published = published
        self._treatment = lots.lot_treatment(self._event, self._rules)
        self._holds_mistyped_figures = has_third_rules(adjustment)
        self._keeps_its_strike = series.lepo and self._rules.lepo_keeps_strike
        self._strikes = strike_grid(series, self._event, self._rules)
        self._prices = price_grid(series, self._event, self._rules)
        self._working: list[Rounding] = []
        self._equalisation: Equalisation | None = None
        """`_payment` sets it, and `_scalings` then reads it."""
        self._factors = self._choose_factors()

    def change(self, relisted: Contract) -> Change:
        """`relisted` is the old contract under its new code, underlying and expiry. Raises `Held`."""
        self._check_there_is_a_rule()
        lot = self._booked_lot()
        if not lot and self._rules.zero_lot == "hold":
            raise Held("zero_lot", "its lot size rounds to zero; close the position by hand")
        cash = self._published.cash("equalisation", lambda: self._payment(lot), self._furthest_payment())
        if not lot:
            return Change((self._old.closed(),), cash, self._ratio, tuple(self._working))
        new = relisted._replace(
            strike=self._figure("new_strike", self._strike, max(self._strikes.smallest, _CENT)),
            version=self._version(),
            lot_size=lot,
            settlement_price=self._figure(
                "new_settlement_price", self._settlement_price, max(self._prices.smallest, _CENT)
            ),
        )
        contracts = lots.held_as(self._old, new, self._series, self._event, self._rules)
        return Change(contracts, cash, self._ratio, tuple(self._working), scalings=self._scalings())

    def _figure(self, name: str, ours: Callable[[], Decimal | None], tolerance: Decimal) -> Decimal | None:
        """The exchange's figure, else ours. Raises `Held` if the two are over 5% and over `tolerance` apart."""
        return self._published.figure(name, ours, tolerance if self._holds_mistyped_figures else None)

    def _furthest_payment(self) -> Fraction | None:
        """How far from ours a published payment can be: the price of one share, which is all that rounding moves."""
        if self._old.settlement_price is None or not self._holds_mistyped_figures:
            return None
        _, rate = payment_currency(self._series.currency)
        return max(exactly(self._old.settlement_price) * rate, exactly(_CENT))

    def _choose_factors(self) -> Factors:
        if self._keeps_its_strike and self._rules.lepo_own_factor:
            own = self._lepo_factor()
            return Factors(price=own, lot=own)
        ratio = exactly(self._ratio)
        if self._adjustment.exact_ratio is None:  # Euronext and Eurex apply the rounded R to everything.
            return Factors(price=ratio, lot=ratio)
        unrounded = Fraction(self._adjustment.exact_ratio)
        if self._rules.exact_share_ratio:  # OCC and NSE apply a split's own ratio.
            return Factors(price=unrounded, lot=unrounded)
        return Factors(price=ratio, lot=unrounded)  # ASX's theoretical size comes before its rounded factor.

    def _lepo_factor(self) -> Fraction:
        """A low exercise price option keeps its strike X, so its lot takes the change: (P × R − X) / (P − X)."""
        adjustment = self._adjustment
        if adjustment.cum_price is None or adjustment.cum_currency is None:
            wanted = close_wanted(adjustment, adjustment.isin)
            raise Held("missing_close", f"LEPO positions wait for {wanted}; publish it", whole_event=True)
        rate = fixed_rate(adjustment.cum_currency, self._series.currency)
        if rate is None:
            cause = "a LEPO needs the close in its own currency; correct the close or the price_market"
            raise Held("implausible_terms", cause, whole_event=True)
        cum_price = exactly(adjustment.cum_price) * rate
        exact = exactly(self._ratio) * cum_price
        places = self._rules.ratio_decimals
        step = Rounding("ex price", "{} × {}", (self._ratio, cum_price), exact, rounded(exact, places), places)
        ex_price = Fraction(self._noted(step))
        strike = Fraction(self._old.strike or 0)
        if min(cum_price, ex_price) <= strike:
            cause = "the share's price is not above a LEPO's strike; check the close, or adjust the LEPO by hand"
            raise Held("implausible_terms", cause, whole_event=True)
        return (ex_price - strike) / (cum_price - strike)

    def _check_there_is_a_rule(self) -> None:
        if self._series.is_option or self._rules.futures_by_ratio:
            return
        if not self._published.figures.keys() >= {"new_lot_size", "new_settlement_price"}:
            cause = "futures wait for their published lot size and settlement price, as no rule for them is known"
            raise Held("missing_terms", cause, whole_event=True)

    def _booked_lot(self) -> Decimal:
        """The whole new lot, before a treatment spreads it over several contracts."""
        spreads_the_lot = self._treatment in ("o_class", "multiply_positions")
        if not (spreads_the_lot and self._published.figures.get("new_lot_size") == self._old.lot_size):
            return self._figure("new_lot_size", self._lot, _ONE_SHARE) or Decimal(0)
        # The exchange publishes an unchanged lot, which is that of the first contract alone.
        try:
            whole = self._lot()
        except Held:
            if not has_third_rules(self._adjustment):
                raise
            self._figure("new_lot_size", self._lot, _ONE_SHARE)  # We have no lot of our own, so the exchange's stands.
            return self._old.lot_size
        first, *_ = lots.held_as(self._old, self._old._replace(lot_size=whole), self._series, self._event, self._rules)
        self._figure("new_lot_size", lambda: first.lot_size, _ONE_SHARE)  # It notes any difference from ours.
        return whole if first.lot_size == self._old.lot_size else self._old.lot_size

    def _lot(self) -> Decimal:
        lot = self._noted(lots.new_lot(self._old.lot_size, self._factors.lot, self._series, self._event, self._rules))
        if self._treatment == "keep_standard" and self._series.is_option:
            return self._old.lot_size
        return lot

    def _is_equalised(self, lot: Decimal) -> bool:
        if not self._series.is_option:
            return False
        if not lot or self._treatment == "keep_standard":  # More than a rounding is lost, so every venue pays.
            return True
        if self._keeps_its_strike and not self._rules.lepo_equalisation:
            return False
        return self._rules.equalisation

    def _payment(self, lot: Decimal) -> Cash | None:
        rounded_lot = RoundedLot(self._old.lot_size, lot, self._factors.price)
        if not self._is_equalised(lot) or not rounded_lot.shares_lost:
            return None
        price = price_of(self._old, "its equalisation payment")
        formula = equalisation_formula(self._rules)
        self._equalisation = formula(price, self._series.currency, rounded_lot, self._adjustment)
        self._working.append(self._equalisation.working)
        return self._equalisation.cash

    def _strike(self) -> Decimal | None:
        if self._old.strike is None or self._keeps_its_strike:
            return self._old.strike
        strike = self._noted(self._strikes.times("strike", self._old.strike, self._factors.price))
        if strike:
            return strike
        if self._rules.zero_strike == "smallest":
            return self._strikes.smallest
        cause = f"its strike × {plain(self._ratio)} rounds to zero; ask the exchange, then restate strike_decimals"
        raise Held("zero_strike", cause)

    def _version(self) -> int:
        only_rounds_the_lot = self._ratio == 1 and has_third_rules(self._adjustment)
        if self._series.is_option and self._rules.new_option_version and not only_rounds_the_lot:
            return self._old.version + 1
        return self._old.version

    def _settlement_price(self) -> Decimal | None:
        if self._series.is_option and self._old.settlement_price is None:
            return None
        price = price_of(self._old, "its reference price")
        return self._noted(self._prices.times("settlement price", price, self._factors.price))

    def _scalings(self) -> ShapeScalings | None:
        if self._keeps_its_strike:
            return None
        factor = self._factors.price
        scalings = ShapeScalings(strike=self._strikes.scaling(factor), price=self._prices.scaling(factor))
        if self._equalisation is None:
            return scalings
        if self._equalisation.scaling is None:
            return None
        is_per_position = rounds_per_position(self._adjustment)
        return scalings._replace(payment=self._equalisation.scaling, is_paid_per_position=is_per_position)

    def _noted(self, step: Rounding) -> Decimal:
        self._working.append(step)
        return step.result
