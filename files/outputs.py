"""The six output tables, in an order that depends only on their contents."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

from ..engine.outcome import record_id
from ..engine.packages import deliverable_words
from ..engine.planning import in_order_of_effect
from ..engine.results import Holding, Holdings, Payments, Results
from ..schemas.adjustment import Adjustment
from ..schemas.fields import venue_of
from ..schemas.memo import Memo
from ..schemas.position import Series, SeriesKey
from .book import PartialSeries
from .writing import cell, cells, money, money_from_units, table

ADJUSTMENT_COLUMNS = (
    *("event_id", "revision", "venue", "isin", "effective_date", "last_cum_date", "status", "method", "cum_price"),
    *("ratio", "package", "package_name", "index_isin"),
)
_BEFORE_COUNTS = ("venue", "product", "kind", "expiry", "strike", "version", "lot_size", "underlying", "currency")
_AFTER_COUNTS = (
    *("settlement_price", "flex", "lepo", "strike_decimals", "price_decimals", "revision", "event_id", "ratio"),
    *("old_product", "old_strike", "old_version", "old_lot_size", "old_underlying"),
)
US_OPTIONS = "OPRA"
_ROW_IN_SERIES = "row_in_series"
"""Once several expiries have become one, an account's rows can be alike in all else, and would pass for repeats."""
_NUMBERS = ("strike", "lot_size", "settlement_price")
_OLD_SERIES = ("venue", "product", "kind", "expiry", "strike", "version", "reason")
_CANCELLATION_COLUMNS = ("order_id", "account", "venue", "product", "event_id", "cancel_after", "resubmit_from")
_CACHE_LIMIT = 300_000
_OSI_ROOT_WIDTH = 6
_OSI_STRIKE_DIGITS = 8


def output_tables(results: Results, without_terms: Iterable[PartialSeries] = ()) -> dict[str, Iterator[str]]:
    """Gives the lines of each output file, by its name."""
    adjustments = sorted(results.adjustments, key=in_order_of_effect)
    by_order = attrgetter("cancel_after", "venue", "product", "account", "order_id")
    extra = _extra_columns(results)
    blanks = "," * len(extra)
    return {
        "adjustments.csv": _adjustments(adjustments),
        "positions.csv": chain(_positions(results.positions, extra), _partial_positions(without_terms, blanks)),
        "payments.csv": _payments(results.payments),
        "cancellations.csv": table(
            _CANCELLATION_COLUMNS, map(attrgetter(*_CANCELLATION_COLUMNS), sorted(results.cancellations, key=by_order))
        ),
        "instructions.csv": _instructions(adjustments),
        "exceptions.csv": exceptions_table(results),
    }


def _adjustments(adjustments: list[Adjustment]) -> Iterator[str]:
    def row(adjustment: Adjustment) -> tuple[object, ...]:
        figures = attrgetter(*ADJUSTMENT_COLUMNS)(adjustment)
        waiver = adjustment.fee_waiver
        free_days = (waiver.first_day, waiver.last_day) if waiver else (None, None)
        return *figures, *free_days, adjustment.formula, adjustment.waits_for, adjustment.event.conditions

    columns = (*ADJUSTMENT_COLUMNS, "fee_waiver_first_day", "fee_waiver_last_day", "formula", "waits_for", "conditions")
    return table(columns, map(row, adjustments))


def _instructions(adjustments: list[Adjustment]) -> Iterator[str]:
    rows = (
        (adjustment.event_id, adjustment.venue, each.product, each.instruction, each.details)
        for adjustment in adjustments
        for each in adjustment.instructions
    )
    return table(("event_id", "venue", "product", "instruction", "details"), rows)


class ExceptionRow(NamedTuple):
    """One line of exceptions.csv."""

    severity: str
    code: str
    event_id: str
    account: str
    message: str


def exception_rows(results: Results) -> list[ExceptionRow]:
    """Lists the exceptions: invalid records as they were read, since they may cause the rest; holds; then warnings."""
    rows = [
        ExceptionRow(finding.severity, finding.code, finding.event_id, account, finding.message)
        for finding, account in results.exceptions
    ]
    invalid = [row for row in rows if row.code == "invalid_record"]
    others = [row for row in rows if row.code != "invalid_record"]
    return invalid + sorted(others)


def exceptions_table(results: Results) -> Iterator[str]:
    """Yields the lines of exceptions.csv."""
    return table(ExceptionRow._fields, exception_rows(results))


def osi_symbol(series: Series) -> str:
    """Spells a US option's OSI symbol. It is empty for any other series, and for terms that do not fit a symbol."""
    thousandths = (series.strike or Decimal(0)).scaleb(3)
    strike_fits = 0 < thousandths < 10**_OSI_STRIKE_DIGITS and thousandths % 1 == 0
    if venue_of(series.venue) != US_OPTIONS or not strike_fits or len(series.product) > _OSI_ROOT_WIDTH:
        return ""
    root = series.product.ljust(_OSI_ROOT_WIDTH)
    strike = str(int(thousandths)).zfill(_OSI_STRIKE_DIGITS)
    return f"{root}{series.expiry:%y%m%d}{series.kind[0].upper()}{strike}"


def _extra_columns(results: Results) -> tuple[str, ...]:
    extra: tuple[str, ...] = ()
    if any(venue_of(series.venue) == US_OPTIONS for series, _ in results.positions):
        extra += ("osi_symbol", "deliverable")
    if any(adjustment.event.new_expiry for adjustment in results.adjustments):
        extra += (_ROW_IN_SERIES,)
    return extra


def _positions(groups: list[Holdings], extra: tuple[str, ...]) -> Iterator[str]:
    yield ",".join(("business_date", "account", *_BEFORE_COUNTS, "long", "short", *_AFTER_COUNTS, *extra)) + "\n"
    by_text: dict[tuple[SeriesKey, str, str], list[Holding]] = {}
    for series, rows in groups:
        before = cells(map(series.__dict__.get, _BEFORE_COUNTS))
        after = cells(map(series.__dict__.get, _AFTER_COUNTS))
        if "deliverable" in extra:
            after += "," + cells((osi_symbol(series), deliverable_words(series.underlying, series.lot_size)))
        by_text.setdefault((series.key, before, after), []).extend(rows)
    names = Memo(cell, _CACHE_LIMIT)
    so_far: Counter[tuple[SeriesKey, str]] = Counter()
    for (key, before, after), rows in sorted(by_text.items()):
        day = str(key.business_date)
        if _ROW_IN_SERIES not in extra:
            # One piece of text for a whole series is far quicker to write than a piece for each row.
            yield "".join(
                [f"{day},{names[account]},{before},{long},{short},{after}\n" for account, long, short in sorted(rows)]
            )
            continue
        for account, long, short in sorted(rows):
            so_far[key, account] += 1
            yield f"{day},{names[account]},{before},{long},{short},{after},{so_far[key, account]}\n"


def _partial_positions(groups: Iterable[PartialSeries], blanks: str) -> Iterator[str]:
    for series in groups:
        values = {name: Decimal(value) if name in _NUMBERS else value for name, value in series.values.items()}
        before = cells(map(values.get, _BEFORE_COUNTS))
        after = cells(map(values.get, _AFTER_COUNTS))
        for account, long, short in sorted(row for row in series.rows if row.long or row.short):
            yield f"{values['business_date']},{cell(account)},{before},{long},{short},{after}{blanks}\n"


class _PaymentOrder(NamedTuple):
    """Sorts payments. Those that are equal in all of it are written together, by account."""

    value_date: date | None
    event_id: str
    product: str
    kind: str
    expiry: date
    strike: Decimal
    id_suffix: str
    per_contract: Decimal
    venue: str
    currency: str
    reason: str


def _payments(groups: list[Payments]) -> Iterator[str]:
    columns = ("payment_id", "event_id", "account", *_OLD_SERIES, "net_contracts", "per_contract", "amount")
    yield ",".join((*columns, "currency", "value_date", "flex", "lepo")) + "\n"
    merged: dict[_PaymentOrder, Payments] = {}
    for terms, suffix, rows in groups:
        order = _PaymentOrder(
            value_date=terms.value_date,
            event_id=terms.event_id,
            product=terms.product,
            kind=terms.kind,
            expiry=terms.expiry,
            strike=terms.strike or Decimal(0),
            id_suffix=suffix,
            per_contract=terms.per_contract,
            venue=terms.venue,
            currency=terms.currency,
            reason=terms.reason,
        )
        merged.setdefault(order, Payments(terms, suffix, [])).rows.extend(rows)
    names = Memo(cell, _CACHE_LIMIT)
    amounts = Memo(money_from_units, _CACHE_LIMIT)
    for order in sorted(merged):
        terms, suffix, rows = merged[order]
        event = cell(terms.event_id)
        series = cells(attrgetter(*_OLD_SERIES)(terms))
        per_contract = cell(money(terms.per_contract))
        end = cells((terms.currency, terms.value_date, terms.flex, terms.lepo))
        id_end = record_id("", suffix)
        # For speed, a payment's id is escaped only if its account had to be.
        yield "".join(
            [
                f"{account + id_end if names[account] == account else cell(account + id_end)},"
                f"{event},{names[account]},{series},{net},{per_contract},{amounts[units]},{end}\n"
                for account, net, units in sorted(rows)
            ]
        )
