"""The columns of each kind of table, with the other headings that people give them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

CellType = Literal[
    "name",
    "code",
    "venue",
    "market",
    "currency",
    "number",
    "whole_number",
    "day",
    "expiry",
    "flag",
    "kind",
    "side",
    "unit",
]


@dataclass(frozen=True)
class Column:
    """One of our columns: its name, how its cells are read, and its other headings."""

    name: str
    cell_type: CellType
    synonyms: str = ""
    """Separated by commas. Case, spaces and punctuation do not count."""
    required: bool = True


@dataclass(frozen=True)
class TableKind:
    """The columns of one kind of table, such as positions or prices."""

    name: str
    """As `--set` and a layout's `table` call it."""
    what: str
    """As a message calls it."""
    columns: tuple[Column, ...]
    either: tuple[tuple[str, ...], ...] = ()
    """One of these sets of columns must be there as well."""


def _optional(column: Column) -> Column:
    return replace(column, required=False)


_BUSINESS_DATE = Column("business_date", "day", "date, position date, trade date, as of date, as of, cob, cob date")
_DATE = Column("date", "day", "business date, trade date, trading day, price date, as of date, as of, cob date")
_ACCOUNT = Column("account", "name", "account id, account no, account number, account name, acct, acc, portfolio")
_VENUE = Column("venue", "venue", "exchange, market, mic, exchange code")
_PRODUCT = Column("product", "name", "product code, product id, contract, contract code, symbol, ticker")
_KIND = Column(
    "kind", "kind", "type, call put, call put flag, put call, cp, pc, option type, contract type, instrument type"
)
_EXPIRY = Column(
    "expiry",
    "expiry",
    "expiry date, expiration, expiration date, maturity, maturity date, contract date, contract month",
)
_STRIKE = Column("strike", "number", "strike price, exercise price")
_VERSION = Column("version", "whole_number", "version number, version no, series version, ver")
_CURRENCY = Column("currency", "currency", "ccy, curr, cur, currency code")
_ISIN = Column("isin", "code", "isin code, underlying, underlying isin, share")
_SETTLEMENT_PRICE = Column(
    "settlement_price", "number", "settlement, settle price, settle, daily settlement price, dsp"
)
_REVISION = Column("revision", "whole_number", "rev", required=False)
_SIDE = Column("side", "side", "buy sell, bs, long short, ls, direction", required=False)
_QUANTITY = Column(
    "quantity", "whole_number", "qty, net, net quantity, net qty, position, net position", required=False
)
_FLEX = Column("flex", "flag", "flexible, is flex, flex flag", required=False)
_LEPO = Column("lepo", "flag", "is lepo, lepo flag", required=False)

ORIGIN = ("old_product", "old_strike", "old_version", "row_in_series")
"""In adjusted positions, these tell apart the rows that have landed on one series."""
TERMS = ("venue", "underlying", "currency", "lot_size")
"""What a row needs beyond its series' name, if an event touches it."""
_FILLED = (
    *map(_optional, (_VENUE, _CURRENCY, _SETTLEMENT_PRICE, _FLEX, _LEPO)),
    Column("lot_size", "number", "contract size, multiplier, trading unit, lot", required=False),
    Column("underlying", "code", "isin, underlying isin", required=False),
    Column("strike_decimals", "whole_number", required=False),
    Column("price_decimals", "whole_number", required=False),
)
FILLED = tuple(column.name for column in _FILLED)
"""What a reference table can fill in."""
LAYOUT_COLUMNS = (
    Column("is_index", "flag", required=False),
    Column("is_osi", "flag", required=False),
    Column("is_lot", "flag", required=False),
    Column("expiry_day", "whole_number", required=False),
    Column("expiry_week", "whole_number", required=False),
    Column("series_symbol", "name", required=False),
    Column("ticker", "code", required=False),
)
"""Only a layout gives these."""

POSITIONS = TableKind(
    "positions",
    "positions",
    (
        *(_BUSINESS_DATE, _ACCOUNT, _PRODUCT, _KIND, _EXPIRY, _optional(_STRIKE), _optional(_VERSION), *_FILLED),
        Column("long", "whole_number", "long qty, long quantity, long position, longs", required=False),
        Column("short", "whole_number", "short qty, short quantity, short position, shorts", required=False),
        *(_QUANTITY, _SIDE, _REVISION),
        Column("quantity_unit", "unit", required=False),
        *(Column(name, "name", required=False) for name in (*ORIGIN, "event_id")),
    ),
    either=(("long", "short"), ("quantity",)),
)
REFERENCE = TableKind(
    "reference",
    "reference rows",
    (
        _PRODUCT,
        *map(_optional, (_DATE, replace(_KIND, cell_type="name"), _EXPIRY, _STRIKE, _VERSION)),
        *_FILLED,
    ),
    either=tuple((name,) for name in (*FILLED, "kind")),
)
ORDERS = TableKind(
    "orders",
    "orders",
    (
        *(_BUSINESS_DATE, _ACCOUNT, _VENUE, _PRODUCT, _SIDE, _QUANTITY),
        Column("order_id", "name", "order, order no, order number, order ref, id"),
        Column("price", "number", "limit, limit price", required=False),
    ),
)
PRICES = TableKind(
    "prices",
    "prices",
    (
        *(_DATE, _ISIN, _CURRENCY, _REVISION),
        Column("market", "market", "mic, exchange, venue, price market"),
        Column("close", "number", "closing price, close price, official close, price"),
    ),
)
OPEN_INTEREST = TableKind(
    "open_interest",
    "open interest",
    (_DATE, _VENUE, _PRODUCT, Column("open_interest", "whole_number", "oi, open int"), _REVISION),
)
DIVIDENDS = TableKind(
    "dividends",
    "dividends",
    (Column("ex_date", "day", "ex dividend date, date"), _ISIN, Column("amount", "number", "dividend"), _CURRENCY),
)
SETTLEMENT_PRICES = TableKind(
    "settlement_prices", "settlement prices", (_DATE, _VENUE, _PRODUCT, _EXPIRY, _SETTLEMENT_PRICE)
)

_SERIES_NAMED = (_PRODUCT, _KIND, _EXPIRY, _optional(_STRIKE))
RECONCILED = TableKind(
    "positions",
    "positions or payments",
    (
        *_SERIES_NAMED,
        *(
            _optional(column)
            for column in POSITIONS.columns
            if column not in _SERIES_NAMED and column.name not in (*ORIGIN, "event_id")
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
RECONCILED_WITH_ORIGIN = replace(
    RECONCILED,
    columns=(
        *RECONCILED.columns,
        *(Column(name, "name", required=False) for name in ("old_product", "old_version", "event_id")),
    ),
)


def _old_and_new(name: str, *words: str) -> Iterator[Column]:
    """Yields a term's old, new and unmarked columns, each with every heading that its `words` can make."""
    for age, marks in (("old", "old previous current original existing"), ("new", "new adjusted adj revised final")):
        headings = (f"{mark} {word}, {word} {mark}" for mark in marks.split() for word in words)
        when = "before" if age == "old" else "after"
        extra = (f"{word} {when}, {word} {when} adjustment" for word in words)
        yield Column(f"{age}_{name}", "number", ", ".join((*headings, *extra)), required=False)
    yield Column(name, "number", ", ".join(words), required=False)


_PAYMENT = ("payment", "equalisation", "equalization", "equalisation payment", "equalization payment")
FINAL_TERMS = TableKind(
    "final_terms",
    "tables of old and new terms",
    (
        _optional(replace(_PRODUCT, synonyms=f"{_PRODUCT.synonyms}, trading code, class, old product, old code")),
        *map(
            _optional, (_KIND, _EXPIRY, replace(_VERSION, synonyms=f"{_VERSION.synonyms}, old version"), _FLEX, _LEPO)
        ),
        *_old_and_new("strike", "strike", "strike price", "exercise price"),
        *_old_and_new("lot_size", "lot size", "lot", "contract size", "trading unit", "multiplier"),
        *_old_and_new("settlement_price", "settlement price", "reference price", "daily settlement price"),
        Column(
            "per_contract",
            "number",
            ", ".join(f"{each}, {each} per contract, {each} per lot" for each in _PAYMENT),
            required=False,
        ),
        Column("ratio", "number", "r factor, adjustment ratio, adjustment factor", required=False),
    ),
    either=tuple(
        (name,)
        for name in ("new_strike", "new_lot_size", "new_settlement_price", "per_contract", "old_strike", "old_lot_size")
    ),
)
_OPTIONAL_IN_AN_EVENT: tuple[tuple[str, CellType, str], ...] = (
    ("company", "name", "company name, name, issuer"),
    ("old", "number", "old shares"),
    ("new", "number", "new shares"),
    ("held", "number", "shares held"),
    ("amount", "number", "dividend, special dividend, amount per share"),
    ("ordinary_dividend", "number", ""),
    ("subscription_price", "number", ""),
    ("dividend_disadvantage", "number", ""),
    ("cash", "number", "cash per share"),
    ("price", "number", "cash in lieu price"),
    ("value", "number", ""),
    ("share_price", "number", ""),
    ("spun_off_isin", "code", "spin off isin, spun off share, spun off cusip"),
    ("bidder_isin", "code", "bidder, bidder cusip, acquirer isin"),
    ("method", "name", ""),
    ("ratio", "number", ""),
    ("fx_rate", "number", ""),
    ("rename", "name", "new root, new symbol, new option symbol"),
    ("new_isin", "code", "new cusip"),
    ("new_deliverable", "name", "deliverable"),
    ("new_expiry", "day", ""),
    ("fractions", "name", ""),
    ("price_market", "market", ""),
    ("last_cum_date", "day", ""),
    ("sequence", "whole_number", ""),
    ("supersedes", "name", ""),
    ("withdrawn", "flag", ""),
    ("conditions", "name", ""),
)
SHARE_CODES = TableKind(
    "share_codes",
    "CUSIPs or tickers with their ISINs",
    (
        Column("cusip", "code", "cusip number, underlying cusip", required=False),
        Column("ticker", "code", "symbol", required=False),
        _ISIN,
    ),
    either=(("cusip",), ("ticker",)),
)
EVENTS = TableKind(
    "events",
    "events",
    (
        *(_VENUE, _REVISION, _optional(_CURRENCY)),
        Column("event_id", "name", "id, event, memo, memo number, memo no, notice, notice number"),
        Column("isin", "code", "isin code, underlying, underlying isin, share"),
        Column("effective_date", "day", "effective, ex date, date"),
        Column("products", "name", "product, root, roots, option root, option symbol, options"),
        Column("action", "name", "type, action type, event type, kind, corporate action"),
        *(Column(name, cell_type, synonyms, required=False) for name, cell_type, synonyms in _OPTIONAL_IN_AN_EVENT),
    ),
)
LISTED_ACTIONS = TableKind(
    "listed_actions",
    "an exchange's corporate actions",
    (
        Column("ticker", "code", "symbol, security name, short name"),
        Column("purpose", "name", "subject"),
        Column("ex_date", "day"),
        Column("company", "name", "company name, long name, comp", required=False),
        Column("face_value", "number", "face val", required=False),
    ),
)
BOOKED = TableKind(
    "booked",
    "amounts booked by hand",
    (_ACCOUNT, Column("amount", "number", "total, booked, cash"), _optional(_CURRENCY)),
)
KINDS = {
    kind.name: kind
    for kind in (POSITIONS, ORDERS, PRICES, OPEN_INTEREST, DIVIDENDS, SETTLEMENT_PRICES, REFERENCE, FINAL_TERMS, EVENTS)
}
ALL_KINDS = KINDS | {kind.name: kind for kind in (SHARE_CODES, LISTED_ACTIONS, BOOKED)}
"""No flag or layout names the further kinds."""
ALL_COLUMNS = sorted({column.name for kind in (*KINDS.values(), RECONCILED) for column in kind.columns})
