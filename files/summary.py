"""Cash and series in words, for the terminal, the report and the console."""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from ..engine.methods.published import AS_PUBLISHED
from ..engine.outcome import Leg, Outcome
from ..engine.packages import deliverable_words
from ..schemas.actions import (
    BonusIssue,
    CapitalReturn,
    CashInLieu,
    CashMerger,
    CashSettlement,
    ReverseSplit,
    RightsIssue,
    SpecialDividend,
    SpinOff,
    Split,
    Takeover,
)
from ..schemas.deliverable import Deliverable
from ..schemas.event import Event
from ..schemas.fields import plain, to_units, venue_of
from ..schemas.journal import Cash
from ..schemas.position import Series
from .outputs import US_OPTIONS, osi_symbol
from .writing import money_from_units


def grouped(amount: int | str | Decimal) -> str:
    """An amount with its thousands marked. A whole number is taken for units."""
    units = amount if isinstance(amount, int) else to_units(Decimal(amount))
    return f"{Decimal(money_from_units(units)):,f}"


def cash_words(cash: Cash) -> str:
    """What accounts receive and what they pay."""
    return f"+{grouped(cash.to_accounts)} −{grouped(cash.from_accounts)} {cash.currency}"


def action_words(event: Event) -> str:
    """What the company does, as its notice would say it."""
    action = event.action
    terms = {name: "TBA" if value is None else _in_words(value) for name, value in action}
    match action:
        case Split() | ReverseSplit():
            words = "{new} new for every {old} old"
        case BonusIssue():
            words = "{new} free for every {held} held"
        case RightsIssue():
            words = "holders may buy {new} new for every {held} held, at {subscription_price} {currency}"
        case SpecialDividend() | CapitalReturn() | CashMerger():
            words = "{amount} {currency} is paid on each share"
        case CashInLieu():
            words = "fractions of a share are paid for at {price} {currency} a share"
        case SpinOff(new=None, held=None):
            words = ""
        case SpinOff():
            words = "{new} of " + ("{isin}" if action.isin else "a new share") + " for every {held} held"
        case Takeover():
            words = "{new} of " + ("{bidder_isin}" if action.bidder_isin else "the bidder's shares")
            words += " for every {held} held" if action.held else " for each share"
            words += f", and {terms['cash']} {action.currency or 'in cash'} for each share" if action.cash else ""
        case CashSettlement() if action.share_price is not None:
            words = "the contracts are closed at a share price of {share_price}"
        case _:
            words = ""
    return words.format_map(terms)


def action_name(event: Event) -> str:
    """Its kind, as a person would say it. A listed dividend may be of any kind."""
    return "dividend" if getattr(event.action, "threshold", None) else event.action.type.replace("_", " ")


def contract_words(series: Series) -> str:
    """A series with what one contract delivers."""
    return f"{series.key}, on {deliverable_words(series.underlying, series.lot_size)}"


class SeriesRow(NamedTuple):
    """One new series beside the old one, in words."""

    product: str
    kind: str
    expiry: str
    strike: str
    lot_size: str
    version: str
    settlement_price: str
    per_long_contract: str
    positions: str
    remark: str


def series_rows(old: Series, outcome: Outcome | None, positions: int) -> Iterator[SeriesRow]:
    """A row for each new series that an old one becomes, or one row if it stays as it is."""
    if outcome is None or not outcome.legs:
        is_held = outcome is not None and not outcome.leaves_it_alone
        yield _side_by_side(old, old, positions)._replace(remark="held" if is_held else "unchanged")
        return
    payments = " ".join(f"{grouped(due.terms.per_contract)} {due.terms.currency}" for due in outcome.dues)
    for leg in outcome.legs:
        row = _side_by_side(old, leg.series, positions)
        yield row._replace(lot_size=_lot(old, leg), per_long_contract=payments, remark=_remark(leg.series, outcome))
        payments = ""  # They are for the old contract, and so stand once.


def _side_by_side(old: Series, new: Series, positions: int) -> SeriesRow:
    kind = [old.kind.replace("_", " ")]
    if old.flex:
        kind.append("flex")
    if old.lepo:
        kind.append("LEPO")
    return SeriesRow(
        product=arrow(old.product, new.product),
        kind=" ".join(kind),
        expiry=arrow(old.expiry, new.expiry),
        strike=arrow(old.strike, new.strike),
        lot_size=arrow(old.lot_size, new.lot_size),
        version=arrow(old.version, new.version),
        settlement_price=arrow(old.settlement_price or new.settlement_price, new.settlement_price),
        per_long_contract="",
        positions=f"{positions:,}",
        remark="",
    )


def _lot(old: Series, leg: Leg) -> str:
    if leg.multiple == 0:
        return "closed"
    lot = arrow(old.lot_size, leg.series.lot_size)
    return lot if leg.multiple == 1 else f"{lot} × {leg.multiple}"


def _remark(new: Series, outcome: Outcome) -> str:
    remarks = [osi_symbol(new)]
    if venue_of(new.venue) == US_OPTIONS or Deliverable.parse(new.underlying).has_cash:
        remarks.append(f"delivers {deliverable_words(new.underlying, new.lot_size)}")
    published = dict.fromkeys(step.name for _, step in outcome.working if step.how == AS_PUBLISHED)
    if published:
        remarks.append(f"the exchange's {', '.join(published)}")
    return "; ".join(remark for remark in remarks if remark)


def arrow(old: object, new: object) -> str:
    """A term, or its change."""
    before = _in_words(old)
    after = _in_words(new)
    return before if before == after else f"{before} → {after}"


def _in_words(term: object) -> str:
    if term is None:
        return "–"
    return plain(term) if isinstance(term, Decimal) else str(term)
