"""Short ways to make valid inputs. The default is a Euronext event effective on Wednesday 12 June 2024."""

from datetime import date

from stdnum.isin import calc_check_digit

from exdate.engine import Close, Event, OpenInterest, Order, Position, apply, plan

CUM_DAY, EX_DAY = date(2024, 6, 11), date(2024, 6, 12)


def isin(number):
    body = f"XS{number:09d}"
    return body + calc_check_digit(body)


SHARE, OTHER_SHARE, THIRD_SHARE = isin(1), isin(2), isin(3)
PRODUCTS = {"OPT": "option", "FUT": "future", "DIV": "dividend_future"}


def split(old=1, new=2):
    return {"type": "split" if new > old else "reverse_split", "old": old, "new": new}


def dividend(amount="1", **fields):
    return {"type": "special_dividend", "amount": amount, "currency": "EUR", **fields}


def event(action=None, **fields):
    usual = {"event_id": "E1", "venue": "XEUE", "isin": SHARE, "effective_date": EX_DAY, "price_market": "XETR"}
    return Event(**{**usual, "products": PRODUCTS, "action": action or dividend(), **fields})


def close(price="30", **fields):
    return Close(**{"date": CUM_DAY, "isin": SHARE, "market": "XETR", "close": price, "currency": "EUR", **fields})


def open_interest(product, contracts, **fields):
    return OpenInterest(**{"date": CUM_DAY, "venue": "XEUE", "product": product, "open_interest": contracts, **fields})


def position(**fields):
    kind = fields.get("kind", "call")
    usual = {
        "business_date": CUM_DAY,
        "account": "A",
        "venue": "XEUE",
        "kind": kind,
        "expiry": date(2027, 12, 17),
        "lot_size": 100,
        "underlying": SHARE,
        "currency": "EUR",
        "long": 10,
        "short": 0,
        "settlement_price": "2.5",
        "product": {"future": "FUT", "dividend_future": "DIV"}.get(kind, "OPT"),
        "strike": 30 if kind in ("call", "put") else None,
    }
    return Position(**usual | fields)


def order(**fields):
    return Order(
        **{"business_date": CUM_DAY, "order_id": "O1", "account": "A", "venue": "XEUE", "product": "OPT", **fields}
    )


def adjusted(events, held=None, prices=(), rulebook=None):
    """The result for one position."""
    return apply(plan(events if isinstance(events, list) else [events], prices, rulebook), held or position())


def codes(found):
    return [finding.code for finding in found.findings]
