"""The strike method: a dividend is subtracted from strikes and from futures' prices. The lot stays."""

from decimal import Decimal
from fractions import Fraction

from ...schemas import actions
from ...schemas.adjustment import Adjustment
from ...schemas.deliverable import Deliverable
from ...schemas.position import Series
from ..contract import Change, Contract, Held, Rounding, price_of
from ..exact import fixed_rate, rounded
from .prices import on_tick, price_decimals, strike_decimals
from .published import Published


def less_the_dividend(
    old: Contract, new: Contract, series: Series, adjustment: Adjustment, published: Published
) -> Change:
    event, rules, working = adjustment.event, adjustment.rules, list[Rounding]()
    action = event.action
    assert rules is not None and isinstance(action, actions.SpecialDividend)
    # Where the venue could put the cash into the deliverable instead, only its memo says which it does.
    is_open = action.method is None and "deliverable" in rules.methods.values()
    ask = Held("missing_terms", "positions wait for the dividend's method, strike or deliverable", whole_event=True)

    def less(name: str, price: Decimal, places: int, tick: Decimal | None) -> Decimal:
        rate = fixed_rate(action.currency, series.currency) or event.fx_rate
        if rate is None:
            raise Held("implausible_terms", f"it is in {action.currency}, with no fx_rate", whole_event=True)
        if ":" in old.underlying and is_open:
            raise ask
        dividend = (
            Fraction(action.amount) * Fraction(rate) * Fraction(Deliverable.parse(old.underlying).weights[event.isin])
        )
        exact = Fraction(price) - dividend
        working.append(
            on_tick(Rounding(name, "{} − {}", (price, dividend), exact, rounded(exact, places), places), tick)
        )
        if working[-1].result <= 0:
            raise ask if is_open else Held("zero_strike", f"the dividend is not below its {name}; ask the exchange")
        return working[-1].result

    if series.kind == "dividend_future":
        raise Held("missing_terms", "dividend futures wait for a rule; adjust them by hand", whole_event=True)
    if (strike := old.strike) is not None:
        places, tick = strike_decimals(series, rules), event.strike_tick or rules.strike_tick
        new = new._replace(strike=published.figure("new_strike", lambda: less("strike", strike, places, tick)))
    else:
        places, tick = price_decimals(series, rules), event.price_tick or rules.price_tick
        price = published.figure(
            "new_settlement_price", lambda: less("settlement price", price_of(old, "its reference price"), places, tick)
        )
        new = new._replace(settlement_price=price)
    return Change((new,), working=tuple(working))
