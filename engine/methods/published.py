"""The exchange's own figures for one contract. They bind, so each is booked in place of ours."""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any, Literal

from ...schemas.event import FIGURES, Event, PublishedRow
from ...schemas.fields import plain
from ...schemas.position import Series
from ..contract import Cash, Change, Contract, Held, Rounding
from ..exact import payment_currency

AS_PUBLISHED = "as the exchange published it"
NAMES = {
    "new_strike": "strike",
    "new_lot_size": "lot size",
    "new_settlement_price": "settlement price",
    "per_contract": "payment",
}
_CONTRACT_FIELDS = {"new_strike": "strike", "new_lot_size": "lot_size", "new_settlement_price": "settlement_price"}


def rows_beside(event: Event, old: Contract, series: Series) -> list[PublishedRow]:
    """The published rows with a series' product and flags, and with its strike or none."""
    product = old.product if old.product in event.products else series.product
    rows = event.published_for(product, old.strike)
    return [row for row in rows if row.lepo == series.lepo and row.flex == series.flex]


def figures_for(event: Event, old: Contract, series: Series) -> dict[str, Decimal]:
    """The figures of all the published rows that match a contract. Raises `Held` if they disagree."""
    figures: dict[str, Decimal] = {}
    for row in rows_beside(event, old, series):
        if not _matches(row, old, series):
            continue
        for name in FIGURES:
            value = getattr(row, name)
            if value is not None and figures.setdefault(name, value) != value:
                both = " and ".join(map(plain, sorted((figures[name], value))))
                raise Held("conflicting_events", f"published rows give its {NAMES[name]} as {both}; correct one")
    if "new_strike" in figures and old.strike is None:
        raise Held("conflicting_events", "a published row gives a strike to this future; correct the row")
    return figures


def _matches(row: PublishedRow, old: Contract, series: Series) -> bool:
    return (
        row.kind in (None, series.kind)
        and row.expiry in (None, old.expiry)
        and row.version in (None, old.version)
        and row.lot_size in (None, old.lot_size)
    )


class Published:
    """Chooses between the exchange's figures and ours for one contract, and notes where they differ."""

    def __init__(self, event: Event, old: Contract, series: Series) -> None:
        self.figures = figures_for(event, old, series) if event.published else {}
        self._currency = series.currency
        self._taken: set[str] = set()
        self._differences: list[str] = []

    def figure(self, name: str, ours: Callable[[], Decimal | None]) -> Decimal | None:
        """The exchange's figure if it gives one, even where we would have held the contract; otherwise ours."""
        if name not in self.figures:
            return ours()
        theirs = self.figures[name]
        self._taken.add(name)
        try:
            own = ours()
        except Held:
            return theirs
        if own is not None and own != theirs:
            self._differences.append(f"{NAMES[name]} {plain(theirs)} is booked, where ours is {plain(own)}")
        return theirs

    def cash(self, reason: Literal["equalisation", "cash_settlement"], ours: Callable[[], Cash | None]) -> Cash | None:
        """The exchange's payment if it gives one, and otherwise ours."""
        if "per_contract" not in self.figures:
            return ours()

        def our_amount() -> Decimal:
            cash = ours()
            return cash.per_contract if cash else Decimal(0)

        amount = self.figure("per_contract", our_amount) or Decimal(0)
        currency, _ = payment_currency(self._currency)
        return Cash(reason, amount, currency)

    def booked(self, change: Change) -> Change:
        """Adds to a change the published figures that its method had no cause to ask for."""
        if not self.figures:
            return change
        first, *others = change.contracts
        for name, field in _CONTRACT_FIELDS.items():
            if name in self.figures and name not in self._taken and not first.is_closed:
                values: dict[str, Any] = {field: self.figure(name, partial(getattr, first, field))}
                first = first._replace(**values)
        cash = change.cash
        if "per_contract" not in self._taken:
            cash = self.cash("equalisation", lambda: change.cash)
        steps = [self._step(name) for name in FIGURES if name in self._taken]
        return Change((first, *others), cash, change.ratio, (*change.working, *steps), tuple(self._differences))

    def _step(self, name: str) -> Rounding:
        figure = self.figures[name]
        return Rounding(NAMES[name], "", (), Fraction(figure), figure, 0, AS_PUBLISHED)
