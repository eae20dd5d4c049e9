"""Cash settlement: the contract is closed at its fair value, or at its intrinsic value."""

from fractions import Fraction

from ...schemas import actions
from ...schemas.position import Series
from ...schemas.rules import Rules
from ..contract import Cash, Change, Contract, Held, Rounding, intrinsic_value, price_of
from ..exact import payable
from .published import Published


def settled_in_cash(
    old: Contract, series: Series, action: actions.CashSettlement, rules: Rules, published: Published
) -> Change:
    """Closes a contract for its value. A future has had its last settlement price as margin already."""
    working = []

    def payment() -> Cash:
        per_share = _value_per_share(old, series, action)
        margined = Fraction(0) if series.is_option else Fraction(price_of(old, "its cash settlement"))
        exact = (per_share - margined) * Fraction(old.lot_size)
        amount, currency = payable(exact, series.currency, rules.payment_decimals)
        operands = (per_share, margined, old.lot_size)
        working.append(Rounding("cash settlement", "({} − {}) × {}", operands, exact, amount, rules.payment_decimals))
        return Cash("cash_settlement", amount, currency)

    cash = published.cash("cash_settlement", payment)
    return Change((old.closed(),), cash, working=tuple(working))


def _value_per_share(old: Contract, series: Series, action: actions.CashSettlement) -> Fraction:
    value = action.value_of(old.product, series.kind, series.expiry, old.strike, old.version)
    if value is not None:
        return Fraction(value)
    if action.share_price is not None and series.kind != "dividend_future" and not old.deliverable.is_package:
        return intrinsic_value(series.kind, old.strike, Fraction(action.share_price))
    raise Held("missing_fair_value", "the event gives it no fair value; add one in a higher revision")
