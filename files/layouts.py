"""The columns of each kind of table, with the other headings that people give them."""

from dataclasses import dataclass, replace
from typing import Literal

CellType = Literal["name", "code", "currency", "number", "whole_number", "day", "flag", "kind", "side"]


@dataclass(frozen=True)
class Column:
    name: str
    cell_type: CellType
    synonyms: str = ""
    """Separated by commas. Case, spaces and punctuation do not count."""
    required: bool = True


@dataclass(frozen=True)
class Layout:
    what: str
    columns: tuple[Column, ...]
    either: tuple[tuple[str, ...], ...] = ()
    """One of these sets of columns must be there as well."""


def _optional(column: Column) -> Column:
    return replace(column, required=False)


_BUSINESS_DATE = Column("business_date", "day", "date, position date, trade date, as of date, as of, cob, cob date")
_DATE = Column("date", "day", "business date, trade date, price date, as of date, as of, cob date")
_ACCOUNT = Column("account", "name", "account id, account no, account number, account name, acct, acc, portfolio")
_VENUE = Column("venue", "code", "exchange, market, mic, exchange code")
_PRODUCT = Column("product", "name", "product code, product id, contract, contract code, symbol, ticker")
_KIND = Column("kind", "kind", "type, call put, put call, cp, pc, option type, contract type, instrument type")
_EXPIRY = Column("expiry", "day", "expiry date, expiration, expiration date, maturity, maturity date")
_STRIKE = Column("strike", "number", "strike price, exercise price")
_VERSION = Column("version", "whole_number", "version number, version no, series version, ver")
_CURRENCY = Column("currency", "currency", "ccy, curr, cur, currency code")
_ISIN = Column("isin", "code", "isin code, underlying, underlying isin, share")
_SETTLEMENT_PRICE = Column(
    "settlement_price", "number", "settlement, settle price, settle, daily settlement price, dsp"
)
_REVISION = Column("revision", "whole_number", "rev", required=False)
_SIDE = Column("side", "side", "buy sell, bs, long short, ls, direction", required=False)
_QUANTITY = Column("quantity", "whole_number", "qty, net, net quantity, net qty, position, net position", False)
_FLEX = Column("flex", "flag", "flexible, is flex, flex flag", required=False)
_LEPO = Column("lepo", "flag", "is lepo, lepo flag", required=False)

ORIGIN = ("old_product", "old_strike", "old_version")
"""In adjusted positions, these tell apart the rows that have landed on one series."""

POSITIONS = Layout(
    "positions",
    (
        *(_BUSINESS_DATE, _ACCOUNT, _VENUE, _PRODUCT, _KIND, _EXPIRY, _STRIKE, _VERSION),
        Column("lot_size", "number", "contract size, multiplier, trading unit, lot"),
        Column("underlying", "code", "isin, underlying isin"),
        _CURRENCY,
        Column("long", "whole_number", "long qty, long quantity, long position, longs", required=False),
        Column("short", "whole_number", "short qty, short quantity, short position, shorts", required=False),
        *(_QUANTITY, _SIDE, _SETTLEMENT_PRICE, _FLEX, _LEPO, _REVISION),
        Column("strike_decimals", "whole_number", required=False),
        Column("price_decimals", "whole_number", required=False),
        *(Column(name, "name", required=False) for name in ORIGIN),
    ),
    either=(("long", "short"), ("quantity",)),
)
ORDERS = Layout(
    "orders",
    (
        *(_BUSINESS_DATE, _ACCOUNT, _VENUE, _PRODUCT, _SIDE, _QUANTITY),
        Column("order_id", "name", "order, order no, order number, order ref, id"),
        Column("price", "number", "limit, limit price", required=False),
    ),
)
PRICES = Layout(
    "prices",
    (
        *(_DATE, _ISIN, _CURRENCY, _REVISION),
        Column("market", "code", "mic, exchange, venue, price market"),
        Column("close", "number", "closing price, close price, official close, price"),
    ),
)
OPEN_INTEREST = Layout(
    "open interest", (_DATE, _VENUE, _PRODUCT, Column("open_interest", "whole_number", "oi, open int"), _REVISION)
)
DIVIDENDS = Layout(
    "dividends",
    (Column("ex_date", "day", "ex dividend date, date"), _ISIN, Column("amount", "number", "dividend"), _CURRENCY),
)
SETTLEMENT_PRICES = Layout("settlement prices", (_DATE, _VENUE, _PRODUCT, _EXPIRY, _SETTLEMENT_PRICE))

_SERIES_NAMED = (_PRODUCT, _KIND, _EXPIRY, _STRIKE)
RECONCILED = Layout(
    "positions or payments",
    (
        *_SERIES_NAMED,
        *(
            _optional(column)
            for column in POSITIONS.columns
            if column not in _SERIES_NAMED and column.name not in ORIGIN
        ),
        Column("amount", "number", "payment, cash, equalisation payment, equalization payment", required=False),
        Column("per_contract", "number", "payment per contract, amount per contract", required=False),
        Column("net_contracts", "whole_number", required=False),
        Column("value_date", "day", "payment date", required=False),
        Column("ratio", "number", "r factor, adjustment ratio, adjustment factor", required=False),
        Column("old_strike", "number", "old strike price, strike old, previous strike", required=False),
        Column("old_lot_size", "number", "old contract size, previous lot size", required=False),
    ),
)
ALL_COLUMNS = sorted(
    {column.name for layout in (ORDERS, PRICES, OPEN_INTEREST, DIVIDENDS, RECONCILED) for column in layout.columns}
)
