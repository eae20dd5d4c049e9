"""What the engine makes of one series, encoded once for all the accounts that hold it.

An output record is a **head**, with the account and its figures, and then a **tail**, with the series' terms. A
**template** is a record without its head.
"""

from dataclasses import dataclass
from datetime import date
from functools import cache, lru_cache
from typing import NamedTuple

from ..engine.outcome import Outcome, digest, record_id
from ..engine.scaling import Rate
from ..engine.schedule import Schedule, cancellation_of, doubt_about_orders
from ..schemas.adjustment import Finding
from ..schemas.avro_schemas import schema_of
from ..schemas.columnar.writer import ColumnWriter
from ..schemas.event import EventKey, event_ids_in
from ..schemas.fields import venue_of
from ..schemas.position import OrderBook
from ..schemas.topics import ADJUSTED_POSITIONS, CANCELLATIONS, MODELS, PAYMENTS


@cache
def writer_of(topic: str) -> ColumnWriter:
    """Encodes the heads and the tails of one topic's records."""
    return ColumnWriter(schema_of(topic), MODELS[topic].HEAD)  # type: ignore[attr-defined]


class Template(NamedTuple):
    """One output record, less its account and that account's figures."""

    id_end: bytes
    """What follows the account in the record's id."""
    tail: bytes
    multiple: int = 1
    """The new contracts for each old one."""
    units: int = 0
    divisor: int = 1
    step: int = 1
    """`units`, `divisor` and `step` are a payment's `Rate`, spread out so that each can be a column."""

    @property
    def rate(self) -> Rate:
        return Rate(self.units, self.divisor, self.step)


class NamedFinding(NamedTuple):
    """An exception for each holder of a series. The account and the suffix make its id."""

    id_suffix: str
    finding: Finding


class PaymentKind(NamedTuple):
    """What an account's payments are netted by."""

    event: EventKey
    currency: str
    value_date: date


class HoldCause(NamedTuple):
    """Why a position is neither adjusted nor left alone. Both are empty if its event has the status `held`."""

    code: str = ""
    event_id: str = ""


@dataclass(frozen=True, eq=False)
class Contribution:
    """What one row of a series adds to its events' totals, amounts aside.

    Most series contribute alike. `_contribution` makes equal ones the same object, so that they are counted together.
    """

    events: tuple[EventKey, ...] = ()
    positions: int = 0
    cancellations: int = 0
    payments: tuple[PaymentKind, ...] = ()
    waits: tuple[Finding, ...] = ()
    is_held_with_its_event: bool = False
    hold: HoldCause | None = None


_contribution = lru_cache(maxsize=100_000)(Contribution)


class Templates(NamedTuple):
    """All that an open position or order in one series gives."""

    positions: tuple[Template, ...] = ()
    payments: tuple[Template, ...] = ()
    cancellations: tuple[Template, ...] = ()
    findings: tuple[NamedFinding, ...] = ()
    contribution: Contribution = Contribution()


NOTHING = Templates()


def id_end(suffix: str) -> bytes:
    """What follows the account in a result's id."""
    return record_id("", suffix).encode()


def templates_of(outcome: Outcome, identity: bytes) -> Templates:
    """Encodes the engine's outcome for the series with this identity."""
    positions = tuple(
        Template(id_end(leg.id_suffix), writer_of(ADJUSTED_POSITIONS).tail(leg.series.__dict__), leg.multiple)
        for leg in outcome.legs
    )
    payments = tuple(
        Template(id_end(due.id_suffix), writer_of(PAYMENTS).tail(due.terms.__dict__), due.multiple, *due.rate)
        for due in outcome.dues
    )
    findings = tuple(
        NamedFinding(digest(identity.decode(), finding.event_id, finding.code), finding) for finding in outcome.findings
    )
    return Templates(positions, payments, (), findings, contribution_of(outcome))


def contribution_of(outcome: Outcome) -> Contribution:
    """What each position with this outcome adds to the totals."""
    holds = [each for each in (*outcome.findings, *outcome.waits) if each.severity == "held"]
    hold = None
    if not (outcome.legs or outcome.leaves_it_alone):
        hold = HoldCause(holds[0].code, holds[0].event_id) if holds else HoldCause()
    # A near miss's event is at another venue than the series, and the finding has the event's.
    venue = outcome.findings[0].venue if outcome.findings else outcome.key.venue
    return _contribution(
        events=tuple(EventKey(venue, event_id) for event_id in event_ids_in(outcome.event_id)),
        positions=len(outcome.legs),
        payments=tuple(
            PaymentKind(EventKey(venue, due.terms.event_id), due.terms.currency, due.terms.value_date)
            for due in outcome.dues
        ),
        waits=outcome.waits,
        is_held_with_its_event=hold is not None and not outcome.findings,  # Such a cause is in `waits`.
        hold=hold,
    )


def templates_of_orders(schedule: Schedule, book: OrderBook, identity: bytes) -> Templates:
    """Encodes the cancellation that each order in a book gets, if it gets one."""
    cancellation = cancellation_of(schedule, book)
    if cancellation:
        # The order id comes between the account and this, so the writer puts in the slashes.
        template = Template(identity, writer_of(CANCELLATIONS).tail(cancellation.__dict__))
        event = EventKey(venue_of(book.venue), cancellation.event_id)
        return Templates(cancellations=(template,), contribution=_contribution(events=(event,), cancellations=1))
    doubt = doubt_about_orders(schedule, book)
    return Templates(contribution=_contribution(waits=(doubt,))) if doubt else NOTHING


def templates_if_too_large(outcome: Outcome, contracts: int, identity: bytes) -> Templates:
    """The hold on a position whose new counts would not fit in a record."""
    return templates_of(outcome.sized_for(contracts, 0)._replace(waits=outcome.waits), identity)
