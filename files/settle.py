"""Settles a book of adjusted positions: variation margin, final settlement prices and deliveries."""

from calendar import SATURDAY
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import partial

from ..engine import calendars, settlement
from ..engine.chain import Became, Night, carried, first_codes, nights_of
from ..engine.results import Holding, Raised, Results
from ..engine.rulebook import Rulebook
from ..engine.schedule import products_of
from ..engine.settlement import CannotSettle
from ..schemas.adjustment import Adjustment, Finding
from ..schemas.deliverable import Deliverable
from ..schemas.fields import LAST_DATE, venue_of
from ..schemas.market import Close, Dividend, SettlementPrice
from ..schemas.memo import Memo
from ..schemas.position import Position, Series
from .book import Book
from .outputs import US_OPTIONS, exceptions_table
from .writing import money, table

_SERIES = ("venue", "product", "kind", "expiry", "strike", "version")
_MOST_DAYS = 1000
Line = tuple[object, ...]


@dataclass(frozen=True)
class Request:
    """What to settle, and the prices and events to settle it with."""

    day: date
    """Contracts that expire by this day are settled."""
    exercise: bool
    physical: frozenset[str]
    closes: Sequence[Close]
    dividends: Sequence[Dividend] | None
    settlement_prices: Sequence[SettlementPrice] | None
    adjustments: list[Adjustment]
    has_events: bool
    rulebook: Rulebook


@dataclass
class Settlement:
    """The rows that settling a book gives, and its exceptions."""

    results: Results
    margins: list[Line] = field(default_factory=list)
    final_prices: dict[Line, None] = field(default_factory=dict)
    """Only the keys count: each price once, in the order found."""
    deliveries: list[Line] = field(default_factory=list)
    applied: set[str] = field(default_factory=set)
    """The events that some series went through on the way."""

    def tables(self) -> dict[str, Iterator[str]]:
        """Gives the lines of each output file, by its name."""
        margin = ("date", "account", *_SERIES, "lot_size", "net_contracts", "reference_price", "settlement_price")
        final = ("venue", "product", "kind", "expiry", "underlying", "final_settlement_price", "currency")
        delivered = ("date", "account", *_SERIES, "net_contracts", "item", "isin", "shares", "amount", "currency")
        return {
            "variation-margin.csv": table((*margin, "amount", "currency"), self.margins),
            "final-prices.csv": table(final, self.final_prices),
            "deliveries.csv": table(delivered, self.deliveries),
            "exceptions.csv": exceptions_table(self.results),
        }


def settle_book(book: Book, request: Request) -> Settlement:
    """Works out each series' margin and expiry. A series that cannot be settled is held, and the rest go on."""
    settler = _Settler(request, book)
    for series, rows in sorted(book.by_series(), key=lambda holdings: holdings.series.key):
        rows.sort()
        for step in (settler.margin, settler.expiry):
            try:
                step(series, rows)
            except CannotSettle as cause:
                finding = Finding(severity="held", code=cause.code, message=f"{series.key}: {cause}")
                settler.done.results.exceptions += [Raised(finding, account) for account, _, _ in rows]
    return settler.done


class _Settler:
    """Settles one series at a time, and gathers the rows in `done`."""

    def __init__(self, request: Request, book: Book) -> None:
        self.request = request
        self.done = Settlement(Results(request.adjustments))
        dated = [each for each in request.adjustments if each.effective_date]
        self._nights_by: Memo[date, list[Night]] = Memo(partial(nights_of, dated), _MOST_DAYS)
        self._nights_after: Memo[date, list[Night]] = Memo(
            lambda day: nights_of((each for each in dated if (each.effective_date or day) > day), date.max), _MOST_DAYS
        )
        self._brings_expiries_forward = any(each.event.new_expiry for each in dated)
        self._first_code = first_codes(dated)
        self._snapshots: dict[tuple[str, str], set[date]] = defaultdict(set)
        for key in book.rows:
            self._snapshots[venue_of(key.venue), self._first_code(key.venue, key.product)].add(key.business_date)
        self._closes: dict[tuple[date, str], list[Close]] = defaultdict(list)
        for close in request.closes:
            self._closes[close.subject].append(close)
        self._prices: dict[tuple[object, ...], set[Decimal]] = defaultdict(set)
        for price in request.settlement_prices or ():
            self._prices[price.date, venue_of(price.venue), price.product, price.expiry].add(price.settlement_price)
        self._events: dict[tuple[str, str], list[Adjustment]] = defaultdict(list)
        for adjustment in request.adjustments:
            if adjustment.status in ("withdrawn", "superseded"):
                continue
            new_codes = *adjustment.event.rename.values(), *adjustment.event.o_class.values()
            for product in {*products_of(adjustment), *new_codes, adjustment.isin}:
                self._events[adjustment.key.venue, product].append(adjustment)

    def margin(self, series: Series, rows: list[Holding]) -> None:
        """Adds the margin at the end of the positions' own business date, which is the first day on the new terms."""
        day = series.business_date
        if series.is_option or day > self.request.day:
            return
        prices = self._prices[day, venue_of(series.venue), series.product, series.expiry]
        if not prices and series.expiry == day:
            prices = {self._final_price(series)}
        if not prices and self.request.settlement_prices is None:
            return
        if len(prices) != 1:
            raise CannotSettle("missing_settlement_price", f"it needs exactly one settlement price for {day}")
        (price,) = prices
        for position in _positions(series, rows):
            margin = settlement.variation_margin(position, price, self.request.rulebook)
            figures = series.lot_size, position.long - position.short, series.settlement_price, price
            self.done.margins.append((day, *_named(position), *figures, money(margin.amount), margin.currency))

    def expiry(self, series: Series, rows: list[Holding]) -> None:
        """Adds the final price and the deliveries of a series that has expired or is exercised."""
        request = self.request
        is_exercised = request.exercise and series.is_option
        if not (is_exercised or self._last_day(series) <= request.day):
            return
        day = min(series.expiry, request.day)
        if day < series.business_date:
            raise CannotSettle("stale_position", f"its terms are for {series.business_date}, after {day}; check --date")
        snapshots = self._snapshots[venue_of(series.venue), self._first_code(series.venue, series.product)]
        if later := [other for other in snapshots if series.business_date < other <= day]:
            cause = f"the file has {series.product}, or what it became, on {max(later)} too; give one snapshot"
            raise CannotSettle("stale_position", cause)
        for became in self._carried(series, day):
            multiplied = [
                Holding(account, long * became.multiple, short * became.multiple) for account, long, short in rows
            ]
            if became.multiple:
                self._settle(became.series, multiplied, min(became.series.expiry, day))

    def _last_day(self, series: Series) -> date:
        if series.expiry <= self.request.day or not self._brings_expiries_forward:
            return series.expiry
        return min(became.series.expiry for became in carried(series, self._nights_by[self.request.day]))

    def _carried(self, series: Series, day: date) -> list[Became]:
        """The series after the events up to its last day. An event may bring its expiry forward."""
        chain = carried(series, self._nights_by[day])
        for became in chain:
            if became.hold:
                raise CannotSettle(became.hold.code, f"{became.hold.event_id} comes first: {became.hold.message}")
            self.done.applied.update(became.event_ids)
        self._check_no_event_is_missed(series, day)
        return chain

    def _settle(self, series: Series, rows: list[Holding], day: date) -> None:
        closes = self._closes_on(series, day)
        if series.is_option:
            delivers = self.request.exercise or settlement.is_in_the_money(series, closes)
        else:
            self._add_final_price(series)
            delivers = series.product in self.request.physical
        if delivers:
            # The day of exercise decides how its cash is rounded.
            exercised = self._with_cash_in_lieu(series, day).model_copy(update={"business_date": day})
            for position in _positions(exercised, rows):
                self._add_delivery(position, day, closes)

    def _with_cash_in_lieu(self, series: Series, day: date) -> Series:
        """A fraction is often priced after the exercise. That price is paid, whatever else has happened since."""
        for night in self._nights_after[day]:
            still_listed = series.model_copy(update={"business_date": night.day, "expiry": LAST_DATE})
            became, *_ = carried(still_listed, [night])
            if not (became.event_ids or became.hold):
                continue
            actions = {each.event.action.type for each in night.adjustments if each.event_id in became.event_ids}
            if actions != {"cash_in_lieu"}:
                break
            self.done.applied.update(became.event_ids)
            series = series.model_copy(update={"underlying": became.series.underlying})
        return series

    def _add_final_price(self, series: Series) -> None:
        price = self._final_price(series)
        line = series.venue, series.product, series.kind, series.expiry, series.underlying, price, series.currency
        self.done.final_prices[line] = None
        if series.kind == "dividend_future" and self.request.dividends and not price:
            cause = f"{series.key}: it settles at 0, since no dividend given is on its share and in its period"
            warning = Finding(severity="warning", code="no_dividends", message=cause)
            self.done.results.exceptions.append(Raised(warning))

    def _add_delivery(self, position: Position, day: date, closes: dict[str, Close]) -> None:
        delivery = settlement.delivery(position, closes, self.request.rulebook)
        start = (day, *_named(position), position.long - position.short)
        for isin, shares in delivery.shares.items():
            if shares:
                self.done.deliveries.append((*start, "shares", isin, shares, None, None))
        amounts = {
            "cash": delivery.cash_delivered,
            "payment": delivery.payment_for_shares,
            "fractions": delivery.cash_for_fractions,
        }
        for item, cash in amounts.items():
            if cash and cash.amount:
                self.done.deliveries.append((*start, item, None, None, money(cash.amount), cash.currency))

    def _final_price(self, series: Series) -> Decimal:
        request = self.request
        if series.kind != "dividend_future":
            return settlement.final_settlement_price(series, self._closes_on(series, series.expiry), request.rulebook)
        if request.dividends is None:
            raise CannotSettle("missing_dividends", "it needs --dividends; give a file with no rows if none were paid")
        if not request.has_events:
            raise CannotSettle("missing_events", "it needs --events, for their ratios; give [] if there were none")
        return settlement.dividend_settlement_price(series, request.dividends, request.adjustments, request.rulebook)

    def _check_no_event_is_missed(self, series: Series, day: date) -> None:
        """Raises `CannotSettle` for an event whose last cum day is unknown, or is before the row's own date."""
        names = series.product, *Deliverable.parse(series.underlying).weights
        for later in (event for name in names for event in self._events[venue_of(series.venue), name]):
            is_in_between = series.business_date < (later.effective_date or date.max) <= day
            if (
                is_in_between
                and later.status != "no_adjustment"
                and (later.last_cum_date or date.min) < series.business_date
            ):
                cause = (
                    f"{later.event_id} changes it before {day}, and has no last cum day from {series.business_date} on"
                )
                raise CannotSettle("stale_position", f"{cause}; check the two dates")

    def _trading_day(self, series: Series, day: date) -> date:
        """Until February 2015, US options expired on a Saturday, on the last close before it."""
        rules = self.request.rulebook.rules(series.venue, day)
        if rules and day == series.expiry and day.weekday() == SATURDAY and venue_of(series.venue) == US_OPTIONS:
            return calendars.previous_trading_day(day, rules) or day
        return day

    def _closes_on(self, series: Series, day: date) -> dict[str, Close]:
        """Each part's close: on the market that the product's events name, or else on the only one there is."""
        day = self._trading_day(series, day)
        markets = {event.event.price_market for event in self._events[venue_of(series.venue), series.product]} - {None}
        found = {}
        for isin in Deliverable.parse(series.underlying).weights:
            closes = [close for close in self._closes[day, isin] if not markets or close.market in markets]
            if len(closes) == 1:
                found[isin] = closes[0]
        return found


def _positions(series: Series, rows: list[Holding]) -> Iterator[Position]:
    for account, long, short in rows:
        if long != short:
            yield Position.model_construct(None, **series.terms(), account=account, long=long, short=short)


def _named(position: Position) -> Line:
    return position.account, *(getattr(position, name) for name in _SERIES)
