"""The exchange's own figures for one contract. They bind, so each is booked in place of ours."""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any, Literal

from ...schemas.adjustment import Adjustment
from ...schemas.deliverable import Deliverable, is_cash
from ...schemas.event import FIGURES, Event, PublishedRow
from ...schemas.fields import plain, to_units
from ...schemas.position import Series
from ...schemas.rules import Rules
from ..arithmetic import checks_published_payments
from ..contract import Cash, Change, Contract, Held, Rounding
from ..exact import payment_currency, rounded
from ..packages import deliverable_words, per_contract
from ..scaling import Scaling

AS_PUBLISHED = "as the exchange published it"
NAMES = {
    "new_strike": "strike",
    "new_lot_size": "lot size",
    "new_settlement_price": "settlement price",
    "per_contract": "payment",
}
_MOST_APART = Fraction(5, 100)
_CENT = Fraction(1, 100)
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


def deliverable_for(event: Event, old: Contract, series: Series) -> str | None:
    """What the published rows say that one contract will deliver. Raises `Held` if they disagree."""
    if not event.published:
        return None
    stated = {row.new_deliverable for row in rows_beside(event, old, series) if _matches(row, old, series)} - {None}
    if len({frozenset(Deliverable.parse(each).weights.items()) for each in stated if each}) > 1:
        raise Held("conflicting_events", "published rows give it two different deliverables; correct one")
    return min(filter(None, stated), default=None)


def _per_contract(deliverable: Deliverable, lot_size: Decimal) -> dict[str, Decimal]:
    """Cash to the cent, and shares to four decimals, as a memo prints them."""
    parts = deliverable.weights.items()
    return {name: rounded(per_contract(lot_size, weight), 2 if is_cash(name) else 4) for name, weight in parts}


def _matches(row: PublishedRow, old: Contract, series: Series) -> bool:
    return (
        row.kind in (None, series.kind)
        and row.expiry in (None, old.expiry)
        and row.version in (None, old.version)
        and row.lot_size in (None, old.lot_size)
    )


class Published:
    """Chooses between the exchange's figures and ours for one contract, and notes where they differ."""

    def __init__(self, adjustment: Adjustment, old: Contract, series: Series) -> None:
        event = adjustment.event
        self._adjustment = adjustment
        self._old = old
        self.figures = figures_for(event, old, series) if event.published else {}
        self._deliverable = deliverable_for(event, old, series)
        self._currency = series.currency
        self._taken: set[str] = set()
        self._differences: list[str] = []

    @property
    def states_the_deliverable(self) -> bool:
        return self._deliverable is not None

    def figure(self, name: str, ours: Callable[[], Decimal | None], tolerance: Decimal | None = None) -> Decimal | None:
        """The exchange's figure if it gives one, even where we would have held the contract; otherwise ours.

        With a `tolerance`, it raises `Held` if the two are over 5% apart, and further than that.
        """
        if name not in self.figures:
            return ours()
        theirs = self.figures[name]
        self._taken.add(name)
        try:
            own = ours()
        except Held:
            return theirs
        if own is not None:
            furthest = None if tolerance is None else max(Fraction(own) * _MOST_APART, Fraction(tolerance))
            self._compare(name, own, furthest)
        return theirs

    def cash(
        self,
        reason: Literal["equalisation", "cash_settlement"],
        ours: Callable[[], Cash | None],
        furthest: Fraction | None = None,
    ) -> Cash | None:
        """The exchange's payment if it gives one, and otherwise ours. Raises `Held` past `furthest` from ours."""
        if "per_contract" not in self.figures:
            return ours()
        self._taken.add("per_contract")
        currency, _ = payment_currency(self._currency)
        theirs = self._in_whole_cents(Cash(reason, self.figures["per_contract"], currency))
        try:
            own = ours() or Cash(reason, Decimal(0), currency)
        except Held:
            return theirs
        if checks_published_payments(self._adjustment):
            self._check_sign(own, theirs)
            furthest = self._furthest_from(own) if furthest is None else furthest
        self._compare("per_contract", own.per_contract, furthest)
        # An exchange that rounds for the position prints the payment to the cent all the same.
        return theirs._replace(unrounded=own.unrounded) if own.per_contract == theirs.per_contract else theirs

    def _in_whole_cents(self, cash: Cash) -> Cash:
        """A figure with more decimals than the currency has is rounded once, for the whole position."""
        rules = self._adjustment.rules
        assert rules is not None
        is_whole = cash.per_contract == rounded(Fraction(cash.per_contract), rules.payment_decimals)
        if is_whole or not checks_published_payments(self._adjustment):
            return cash
        scaling = Scaling.by(Fraction(1), rules.payment_decimals)
        return cash._replace(unrounded=scaling.unrounded(to_units(cash.per_contract)))

    @staticmethod
    def _check_sign(own: Cash, theirs: Cash) -> None:
        if min(own.per_contract, theirs.per_contract) < 0 < max(own.per_contract, theirs.per_contract):
            cause = (
                f"the published payment is {plain(theirs.per_contract)} and ours is {plain(own.per_contract)}; give "
                "what a long contract receives, which is negative if it pays"
            )
            raise Held("implausible_terms", cause)

    def _furthest_from(self, own: Cash) -> Fraction:
        """5% of ours, or what a cent in the value of each share comes to."""
        _, rate = payment_currency(self._currency)
        return max(abs(Fraction(own.per_contract)) * _MOST_APART, Fraction(self._old.lot_size) * _CENT * rate, _CENT)

    def _compare(self, name: str, own: Decimal, furthest: Fraction | None) -> None:
        theirs = self.figures[name]
        if furthest is not None and abs(Fraction(theirs) - Fraction(own)) > furthest:
            source = "fair value" if self._adjustment.method == "cash_settlement" else "ratio"
            cause = (
                f"the published {NAMES[name]} is {plain(theirs)} and ours is {plain(own)}, which no rounding explains; "
                f"correct the row or, if it is right, give the event the {source} that leads to it"
            )
            raise Held("implausible_terms", cause)
        if own != theirs:
            self._differences.append(f"{NAMES[name]} {plain(theirs)} is booked, where ours is {plain(own)}")

    def _with_deliverable(self, new: Contract, rules: Rules, *, has_ours: bool) -> Contract:
        """The contract with the memo's deliverable, if it states one."""
        if self._deliverable is None:
            return new
        counts = Deliverable.parse(self._deliverable).weights
        weights = {
            name: rounded(Fraction(n) / Fraction(new.lot_size), rules.weight_decimals) for name, n in counts.items()
        }
        theirs = Deliverable(weights)
        if has_ours and _per_contract(theirs, new.lot_size) != _per_contract(new.deliverable, new.lot_size):
            words = (deliverable_words(str(each), new.lot_size) for each in (theirs, new.deliverable))
            self._differences.append("deliverable {} is booked, where ours is {}".format(*words))
        return new._replace(underlying=str(theirs))

    def booked(self, change: Change, rules: Rules, *, has_our_deliverable: bool) -> Change:
        """Adds to a change the published figures that its method had no cause to ask for."""
        if not (self.figures or self._deliverable):
            return change
        first, *others = change.contracts
        for name, field in _CONTRACT_FIELDS.items():
            if name in self.figures and name not in self._taken and not first.is_closed:
                values: dict[str, Any] = {field: self.figure(name, partial(getattr, first, field))}
                first = first._replace(**values)
        first = self._with_deliverable(first, rules, has_ours=has_our_deliverable)
        cash = change.cash
        if "per_contract" not in self._taken:
            cash = self.cash("equalisation", lambda: change.cash)
        steps = [self._step(name) for name in FIGURES if name in self._taken]
        return Change((first, *others), cash, change.ratio, (*change.working, *steps), tuple(self._differences))

    def _step(self, name: str) -> Rounding:
        figure = self.figures[name]
        return Rounding(NAMES[name], "", (), Fraction(figure), figure, 0, AS_PUBLISHED)
