"""The events to come, each with what it would touch in the latest book and what it still lacks."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date

from ...engine.instructions import may_cancel_orders_in
from ...engine.schedule import products_of
from ...engine.totals import by_currency
from ...producers.balances import Balances
from ...schemas.event import EventKey
from ...schemas.journal import Cash
from ..log.wait_kinds import Step
from ..service.runs import add_owed
from .event_status import EventStatus, Status
from .outlook import Basis, Outlook, book_before
from .status import Overview


@dataclass
class Exposure:
    """An estimate of what one event would touch."""

    event: EventStatus
    basis: Basis | None = None
    """None if it has no date, or its venue has no book."""
    accounts: set[bytes] = field(default_factory=set)
    positions: int = 0
    orders: int = 0
    owed: Balances = field(default_factory=Balances)

    @property
    def cash(self) -> tuple[Cash, ...]:
        return by_currency(cash for each in self.owed.totals() for cash in each.cash)

    @property
    def lacks(self) -> list[str]:
        """What could be supplied already. The close, the book and the approval of the cash belong to the night."""
        waits = (*self.event.waits, *self.event.warnings)
        return [
            wait.detail if wait.is_warning else wait.text
            for wait in waits
            if wait.is_warning or wait.kind.step is Step.TERMS
        ]


def upcoming(overview: Overview, status: Status, today: date) -> list[Exposure]:
    """In order of effect. An event is to come until its effective date, or while no book has reached its eve."""
    found = {each.key: Exposure(each) for each in status.events if _is_to_come(overview, each, today)}
    by_book: dict[tuple[str, date], dict[EventKey, Exposure]] = defaultdict(dict)
    for key, each in found.items():
        book = _book_for(overview, each.event, today)
        if book:
            by_book[key.venue, book][key] = each
    for (venue, book), some in by_book.items():
        last_eve = max(day for each in some.values() for day in each.event.acting.version.days)
        _add_up(Outlook(overview, venue, book, last_eve), some)
    return list(found.values())


def _is_to_come(overview: Overview, event: EventStatus, today: date) -> bool:
    version = event.acting
    if version.is_off or version.effective_date is None or version.effective_date > today:
        return not version.is_off
    eve = min(version.version.days, default=version.effective_date)
    return not any(eve <= day <= today and event.key.venue in totals.venues for day, totals in overview.days.items())


def _book_for(overview: Overview, event: EventStatus, today: date) -> date | None:
    eve = min(event.acting.version.days, default=None)
    has_its_own = eve is not None and event.key.venue in overview.days[eve].venues
    return eve if has_its_own else book_before(overview, event.key, today)


def _add_up(outlook: Outlook, exposures: dict[EventKey, Exposure]) -> None:
    for night, rows, cache in outlook.eves():
        templates = cache.for_rows(rows)
        for key in exposures.keys() & {each.key for each in night.adjustments}:
            own = rows.take(templates.touched_by([key]))
            exposures[key].positions += len(own)
            exposures[key].accounts.update(own.account.tolist())
            add_owed(exposures[key].owed, own, cache, [key])
    orders = outlook.orders()
    for key, exposure in exposures.items():
        exposure.basis = outlook.basis(key)
        for product in products_of(outlook.adjustments[key]) & orders.keys():
            if may_cancel_orders_in(outlook.adjustments[key], product):
                exposure.orders += len(orders[product])
