"""What becomes of one series, and so of any position in it."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from hashlib import blake2b
from typing import Literal, NamedTuple

from ..schemas.adjustment import Adjustment, Finding
from ..schemas.fields import MAX_COUNT, as_text, from_units
from ..schemas.outputs import AdjustedPosition, AdjustedSeries, Payment, PaymentTerms
from ..schemas.position import SeriesKey
from .contract import Rounding
from .exact import nearest
from .scaling import Rate, ShapeScalings

_SEPARATOR = "\x1f"


def digest(*parts: object) -> str:
    """A short id that depends only on what it names."""
    return _digest_of(_SEPARATOR.join(map(str, parts)))


def _digest_of(text: str) -> str:
    return blake2b(text.encode(), digest_size=12).hexdigest()


def series_id(key: SeriesKey) -> str:
    """Names an old series on its day. Every id of its results is made from this."""
    return digest(as_text(key.business_date), key.venue, key)


def series_ids_by_strike(key: SeriesKey) -> Callable[[Decimal], str]:
    """Gives `series_id` for the options that differ from this one in their strike alone, in a third of the time."""
    before, _, after = str(key).rpartition(f" {as_text(key.strike)} v")
    start = _SEPARATOR.join((as_text(key.business_date), key.venue, before))
    return lambda strike: _digest_of(f"{start} {as_text(strike)} v{after}")


def leg_id(series: str, number: int) -> str:
    """Names one of the new series that an old one becomes."""
    return f"{series}.{number}"


def payment_id(series: str, event_id: str, product: str) -> str:
    """Names an old series' payment under one event. An O class from earlier that day is paid under its own code."""
    return _digest_of(_SEPARATOR.join((series, event_id, product)))


def record_id(account: str, suffix: str) -> str:
    """The id of one account's result."""
    return f"{account}/{suffix}"


def old_series_in(position_id: str) -> str:
    """The `series_id` that an adjusted position's id was made from."""
    _, _, leg = position_id.rpartition("/")
    series, _, _ = leg.partition(".")
    return series


def finding_on(adjustment: Adjustment, severity: Literal["held", "warning"], code: str, message: str) -> Finding:
    """A hold or a warning about one event."""
    return Finding(
        severity=severity, code=code, venue=adjustment.key.venue, event_id=adjustment.event_id, message=message
    )


def new_contracts(multiple: int, long: int, short: int) -> tuple[int, int]:
    """The new long and short.

    The stream calls this and `owed` with whole columns of numbers, so they must stay plain arithmetic."""
    return long * multiple, short * multiple


def owed(rate: Rate, multiple: int, long: int, short: int) -> tuple[int, int]:
    """The net contracts, and their amount in units. Longs receive and shorts pay."""
    units, divisor, step = rate
    net = (long - short) * multiple
    return net, nearest(net * units, divisor) * step


class Leg(NamedTuple):
    """One new series. Each old contract becomes `multiple` contracts of it."""

    series: AdjustedSeries
    multiple: int
    id_suffix: str


class Due(NamedTuple):
    """One payment per contract."""

    terms: PaymentTerms
    rate: Rate
    multiple: int
    id_suffix: str


@dataclass(frozen=True)
class Result:
    """What one position becomes. A held position has findings and nothing else."""

    positions: tuple[AdjustedPosition, ...] = ()
    payments: tuple[Payment, ...] = ()
    findings: tuple[Finding, ...] = ()


class Outcome(NamedTuple):
    """What becomes of one series. It is held if it has no legs, unless it is only warned of."""

    key: SeriesKey
    event_id: str
    legs: tuple[Leg, ...] = ()
    dues: tuple[Due, ...] = ()
    findings: tuple[Finding, ...] = ()
    """Raised for each position."""
    waits: tuple[Finding, ...] = ()
    """Raised once for the event, while any position has them."""
    working: tuple[tuple[str, Rounding], ...] = ()
    """Each step of the arithmetic, with its event's id."""
    scalings: ShapeScalings | None = None
    """Given if other options of the same shape have this outcome too, with their own strike and price scaled."""

    @property
    def leaves_it_alone(self) -> bool:
        """It only warns: the series is neither adjusted nor held."""
        found = self.findings + self.waits
        return not self.legs and bool(found) and all(each.severity == "warning" for each in found)

    @property
    def most_contracts(self) -> int:
        """The largest position whose new counts still fit in a record."""
        return MAX_COUNT // max([1] + [leg.multiple for leg in self.legs] + [due.multiple for due in self.dues])

    def sized_for(self, long: int, short: int) -> "Outcome":
        """This outcome, unless the position is empty or too large for it."""
        if not (long or short):
            return Outcome(self.key, self.event_id)
        if max(long, short) <= self.most_contracts:
            return self
        message = f"{self.key}: it would become more than {MAX_COUNT:,} contracts; check the position and the terms"
        finding = Finding(
            severity="held", code="out_of_range", venue=self.key.venue, event_id=self.event_id, message=message
        )
        return Outcome(self.key, self.event_id, findings=(finding,))

    def result(self, account: str, long: int, short: int) -> Result:
        """What one account's position in the series becomes."""
        outcome = self.sized_for(long, short)
        positions = []
        for leg in outcome.legs:
            new_long, new_short = new_contracts(leg.multiple, long, short)
            ids = {"account": account, "position_id": record_id(account, leg.id_suffix)}
            positions.append(AdjustedPosition(**leg.series.__dict__, **ids, long=new_long, short=new_short))
        payments = []
        for due in outcome.dues:
            net, units = owed(due.rate, due.multiple, long, short)
            if units:
                ids = {"account": account, "payment_id": record_id(account, due.id_suffix)}
                payments.append(Payment(**due.terms.__dict__, **ids, net_contracts=net, amount=from_units(units)))
        return Result(tuple(positions), tuple(payments), outcome.findings + outcome.waits)
