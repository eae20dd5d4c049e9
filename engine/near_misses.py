"""Rows that nearly match an event, and closes that the book itself puts in doubt. From arithmetic version 2."""

from fractions import Fraction
from unicodedata import normalize

from ..schemas.adjustment import Adjustment, Finding
from ..schemas.fields import plain
from ..schemas.position import OrderBook, Series
from .contract import Contract
from .exact import fixed_rate
from .methods.published import deliverable_for, figures_for, rows_beside
from .outcome import Outcome, finding_on

SINCE_ARITHMETIC = 2
DOUBTFUL_FACTOR = 2


def at_another_venue(series: Series, adjustments: list[Adjustment]) -> Outcome:
    """Holds or warns of a series on these events' share and last cum day, at a venue with no event of its own."""
    key = series.key
    for adjustment in adjustments:
        if any(series.product in text.products for text in adjustment.texts):
            message = (
                f"{key}: it is at {series.venue}, but has the product, share and day of {adjustment.event_id} at "
                f"{adjustment.venue}; correct the venue, or enter an event for {series.venue}"
            )
            return Outcome(
                key, adjustment.event_id, findings=(finding_on(adjustment, "held", "venue_mismatch", message),)
            )
    first = adjustments[0]
    message = (
        f"{key}: it is not adjusted, since {series.venue} has no event on {first.isin}, though {first.venue} has "
        f"{first.event_id}; enter {series.venue}'s own notice if there is one"
    )
    return Outcome(key, first.event_id, findings=(finding_on(first, "warning", "no_event_at_venue", message),))


def loosely(code: str) -> str:
    """A code without its case or punctuation, since one that differs only in those is a near miss too."""
    return "".join(filter(str.isalnum, normalize("NFKC", code).lower()))


def first_word(product: str) -> str:
    """The loose code that starts an order's product, which may be a series' name in a form that we do not know."""
    return loosely(product.split()[0])


def orders_left_standing(book: OrderBook, adjustment: Adjustment) -> Finding:
    """Warns of orders that nearly match an event and are not cancelled.

    An order names no share, and two venues may use one code for two companies, so this is only a warning.
    """
    message = (
        f"{adjustment.event_id}: orders in {book.product} at {book.venue} are not cancelled, though the event has such "
        f"a product at {adjustment.venue}; correct their product or venue, or enter that venue's own notice"
    )
    return finding_on(adjustment, "warning", "uncancelled_orders", message)


def published_for_another(adjustment: Adjustment, old: Contract, series: Series) -> Finding | None:
    """Warns if the exchange gives figures for this product and strike, but none for this expiry, version and lot."""
    event = adjustment.event
    if figures_for(event, old, series) or deliverable_for(event, old, series):
        return None
    if not any(row.kind in (None, series.kind) for row in rows_beside(event, old, series)):
        return None
    message = (
        f"{series.key}: our figures are booked, since the published rows for it all have another expiry, old version "
        "or old lot size; check the rows and the position"
    )
    return finding_on(adjustment, "warning", "not_published", message)


def doubt_about_close(series: Series, adjustment: Adjustment) -> Finding | None:
    """Warns of a close that is far from a future's price.

    A future trades near its share, so a close far from it is probably in another unit, or another share's.
    """
    if adjustment.arithmetic < SINCE_ARITHMETIC or series.kind != "future" or series.underlying != adjustment.isin:
        return None
    close = adjustment.cum_price
    currency = adjustment.cum_currency
    price = series.settlement_price
    rate = fixed_rate(currency or "", series.currency)
    if not (close and price and rate):
        return None
    close_over_price = Fraction(close) * rate / Fraction(price)
    if Fraction(1, DOUBTFUL_FACTOR) <= close_over_price <= DOUBTFUL_FACTOR:
        return None
    message = (
        f"{adjustment.event_id}: its cum price is {plain(close)} {currency}, but the book's future {series.key} is at "
        f"{plain(price)} {series.currency}; check the close and its currency"
    )
    return finding_on(adjustment, "warning", "doubtful_close", message)
