"""Completes the series in a row: its expiry from a contract month, its terms from the reference, and the defaults."""

import re
from datetime import date, timedelta
from decimal import Decimal
from functools import partial

from ...engine import calendars
from ...schemas.errors import Fault
from ...schemas.fields import plain, venue_of
from .reference import Reference
from .spelling import ANY_FUTURE, Month
from .symbols import root_in
from .table import CURRENCY_SIGN, BadCells, Table, Values

_EUREX = "XEUR"
_LEPO_STRIKE = Decimal("0.01")
_DIVIDEND_FUTURE_DECIMALS = 3
_USUAL_WEEK = 3
ADJUSTED_ROOT_OF = "adjusted_root_of"
_ADJUSTED_ROOT = re.compile(r"[A-Z.]+[0-9]")
_NOT_ON_FRIDAYS = ("XASX", "XNSE")
_WITH_LEPOS = {_EUREX: "a Eurex", "XASX": "an ASX"}


class UnknownExpiryDay(BadCells):
    """The row has only a contract month, and no rule gives its day."""


class SeriesReader:
    """Completes the rows of one table, and tells the user once of each thing that it assumes."""

    def __init__(self, table: Table, reference: Reference | None = None) -> None:
        self._table = table
        self.reference = reference or Reference(table.options)
        self._said: set[str] = set()
        self._is_a_brokers = bool(table.layout.recognised_by)

    def completed(self, row: Values) -> Values:
        """Adds the expiry day and the reference's terms to the row. Raises `BadCells`."""
        if "strike" in row and row.get("kind") not in ("call", "put") and not Decimal(row["strike"]):
            del row["strike"]
        names_only_a_share = self._take_root_from_symbol(row)
        self.reference.fill_venue(row)
        self.with_expiry_day(row)
        is_us = row.get("venue", "OPRA" if row.get("is_osi") else "") == "OPRA"
        if names_only_a_share and is_us and _ADJUSTED_ROOT.fullmatch(row.get("product", "")):
            _set_the_share_aside(row)
        day_of = partial(self._day_of, row.get("venue"), row.get("product", ""))
        self.reference.fill(row, day_of, names_only_a_share=self._is_a_brokers)
        sign = row.pop(CURRENCY_SIGN, None)
        if sign and sign != row.get("currency", sign):
            raise BadCells(Fault("currency", f"a number is marked {sign}, but the reference says {row['currency']}"))
        if row.get("kind") == ANY_FUTURE:
            row["kind"] = "dividend_future" if row.get("product") in self._table.options.dividend_futures else "future"
        return row

    def _take_root_from_symbol(self, row: Values) -> bool:
        """Says whether the row's own cells name only the share, as a broker's do."""
        product = row.get("product", "")
        if "series_symbol" in row:
            row["product"] = root_in(row.pop("series_symbol"), product)
            return bool(row["product"] != product)
        return self._is_a_brokers or ("is_osi" in row and "product" not in self._table.places)

    def with_expiry_day(self, row: Values) -> Values:
        """Turns the row's contract month, if it has one, into a day. Raises `BadCells`."""
        day = row.pop("expiry_day", None)
        week = row.pop("expiry_week", None) or _USUAL_WEEK
        month = row.get("expiry")
        if isinstance(month, Month):
            try:
                day_of = partial(self._day_of, row.get("venue"), row.get("product", ""))
                row["expiry"] = date(*month, day) if day else day_of(month, week)
            except (ValueError, OverflowError):
                raise BadCells(Fault("expiry", f"{month.year}-{month.month:02} has no such day or week")) from None
        return row

    def with_defaults(self, row: Values) -> Values:
        """Fills in the usual values of what neither the file nor the reference has a column for."""
        lacks = partial(self._lacks, row)
        if row.pop("is_osi", False) and (lacks("venue") or lacks("currency")):
            self._say("a series with an OSI symbol is taken to be at OCC, in US dollars")
            row.setdefault("venue", "OPRA")
            row.setdefault("currency", "USD")
        if lacks("version"):
            self._say("it has no version, so every series is taken as version 0")
        venue = venue_of(row.get("venue", ""))
        if venue not in _WITH_LEPOS:
            return row
        if lacks("lepo") and row.get("kind") == "call" and Decimal(row.get("strike", 0)) == _LEPO_STRIKE:
            self._say(f"it has no lepo column, so {_WITH_LEPOS[venue]} call struck at 0.01 is taken as a LEPO")
            row["lepo"] = True
        if venue == _EUREX and lacks("price_decimals") and row.get("kind") == "dividend_future":
            self._say("it has no price_decimals column, so a Eurex dividend future's price is given 3")
            row["price_decimals"] = _DIVIDEND_FUTURE_DECIMALS
        return row

    def _lacks(self, row: Values, column: str) -> bool:
        return column not in row and column not in self._table.stated

    def _day_of(self, venue: str | None, product: str, expiry: date | Month, week: int = _USUAL_WEEK) -> date:
        if isinstance(expiry, date):
            return expiry
        if venue in _NOT_ON_FRIDAYS:
            day = self.reference.expiry_in(product, expiry)
            if day is None:
                cause = (
                    f"give its day, here or in a --reference, as contracts at {venue} do not expire on third Fridays"
                )
                raise UnknownExpiryDay(Fault("expiry", cause))
            return day
        self._say("a contract month is taken as its third Friday, or the trading day before if the venue is shut then")
        friday = calendars.third_friday(*expiry) + timedelta(weeks=week - _USUAL_WEEK)
        if friday.month != expiry.month:
            raise ValueError
        rules = self._table.options.rulebook.rules(venue or _EUREX, friday)
        if rules and calendars.is_trading_day(friday, rules) is False:
            return calendars.previous_trading_day(friday, rules) or friday
        return friday

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._table.options.note(f"{self._table.name}: {text}")


def _set_the_share_aside(row: Values) -> None:
    """An adjusted root may deliver anything. Only the reference can say what, unless the row has a package."""
    if ":" not in row.get("underlying", ""):
        row[ADJUSTED_ROOT_OF] = tuple(filter(None, (row["product"][:-1], row.pop("underlying", None))))


def contracts_in(shares: int, lot_size: Decimal) -> int:
    """A quantity in shares, as contracts. Raises `BadCells`."""
    numerator, denominator = lot_size.as_integer_ratio()
    contracts, left_over = divmod(shares * denominator, numerator)
    if left_over:
        cause = f"{shares:,} shares are no whole number of lots of {plain(lot_size)}; check the lot and quantity_unit"
        raise BadCells(Fault("quantity", cause))
    return contracts
