"""What the events to come would do to a book, untraded and at today's prices."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from ..engine.estimate import estimated_plan
from ..engine.instructions import cancels_orders_in
from ..engine.schedule import cum_dates
from ..schemas.adjustment import Adjustment
from ..schemas.errors import ExdateError, listed
from ..schemas.fields import venue_of
from ..schemas.market import Close
from ..schemas.position import Order
from .book import Book
from .job import Job
from .reading.inputs import Read
from .reading.table import BadRow
from .through import carry_book


class Estimate(NamedTuple):
    job: Job
    rests_on: list[str]
    """The book and each assumed close, in words."""


def estimate_book(
    adjustments: list[Adjustment], closes: Iterable[Close], book: Book, orders: Read[Order], bad_rows: Iterable[BadRow]
) -> Estimate:
    """Carries the book through every event from its own day on. Each order counts for its product's next event."""
    days = sorted({key.business_date for key in book.rows})
    if not days:
        raise ExdateError(f"{book.name} has no position that an estimate could start from")
    plan = estimated_plan((each for each in adjustments if max(cum_dates(each), default=date.max) >= days[0]), closes)
    last_day = max([days[-1], *(each.effective_date for each in plan.adjustments if each.effective_date)])
    on_their_eves = replace(orders, records=_on_their_eves(orders.records, plan.adjustments))
    job = carry_book(plan.adjustments, book, last_day, None, on_their_eves, bad_rows)
    assumed = sorted({str(close) for some in plan.closes.values() for close in some})
    return Estimate(job, [f"the book of {listed(days)}, untraded and at its own settlement prices", *assumed])


def _on_their_eves(orders: list[Order], adjustments: list[Adjustment]) -> list[Order]:
    eves: dict[tuple[str, str], list[date]] = {}
    for each in adjustments:
        for product in (*each.event.products, *each.event.delisted):
            if each.last_cum_date and cancels_orders_in(each, product):
                eves.setdefault((each.key.venue, product), []).append(each.last_cum_date)
    moved = []
    for order in orders:
        later = (day for day in eves.get((venue_of(order.venue), order.product), ()) if day >= order.business_date)
        moved.append(order.model_copy(update={"business_date": min(later, default=order.business_date)}))
    return moved
