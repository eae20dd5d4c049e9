"""The strike method: a dividend is subtracted from strikes and from futures' prices. The lot stays."""

from decimal import Decimal
from fractions import Fraction

from ...schemas import actions
from ...schemas.adjustment import Adjustment
from ...schemas.position import Series
from ..arithmetic import has_third_rules
from ..contract import Change, Contract, Held, Rounding, price_of
from ..exact import fixed_rate
from ..ratios import exact, stated
from .prices import Grid, price_grid, strike_grid
from .published import Published


class StrikeMethod:
    """Takes a dividend off one contract, and keeps the working."""

    def __init__(self, old: Contract, series: Series, adjustment: Adjustment, published: Published) -> None:
        assert adjustment.rules and isinstance(adjustment.event.action, actions.SpecialDividend)
        self._old = old
        self._series = series
        self._event = adjustment.event
        self._dividend = adjustment.event.action
        self._rules = adjustment.rules
        self._has_third_rules = has_third_rules(adjustment)
        self._published = published
        self._working: list[Rounding] = []

    def change(self, relisted: Contract) -> Change:
        """`relisted` is the old contract under its new code, underlying and expiry. Raises `Held`."""
        if self._series.kind == "dividend_future":
            raise Held("missing_terms", "dividend futures wait for a rule; adjust them by hand", whole_event=True)
        if self._series.is_option:
            new = relisted._replace(strike=self._published.figure("new_strike", self._strike))
        else:
            new = relisted._replace(settlement_price=self._published.figure("new_settlement_price", self._price))
        return Change((new,), working=tuple(self._working))

    def _strike(self) -> Decimal:
        assert self._old.strike is not None
        return self._less_dividend("strike", self._old.strike, strike_grid(self._series, self._event, self._rules))

    def _price(self) -> Decimal:
        price = price_of(self._old, "its reference price")
        grid = price_grid(self._series, self._event, self._rules)
        if self._has_third_rules:
            grid = grid._replace(tick=self._event.price_tick)
        return self._less_dividend("settlement price", price, grid)

    def _less_dividend(self, name: str, figure: Decimal, grid: Grid) -> Decimal:
        dividend = self._dividend
        rate = fixed_rate(stated(dividend.currency), self._series.currency) or self._event.fx_rate
        if rate is None:
            raise Held("implausible_terms", f"it is in {dividend.currency}, with no fx_rate", whole_event=True)
        deliverable = self._old.deliverable
        if deliverable.is_package:
            self._require_a_named_method()
        shares = Fraction(deliverable.weights[self._event.isin])
        step = grid.less(name, figure, exact(dividend.amount) * Fraction(rate) * shares)
        self._working.append(step)
        if step.result <= 0:
            self._require_a_named_method()
            raise Held("zero_strike", f"the dividend is not below its {name}; ask the exchange")
        return step.result

    def _require_a_named_method(self) -> None:
        """Where the venue could put the cash into the deliverable instead, only its memo says which it does."""
        if self._dividend.method is None and "deliverable" in self._rules.methods.values():
            cause = "positions wait for the dividend's method, strike or deliverable"
            raise Held("missing_terms", cause, whole_event=True)
