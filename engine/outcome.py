"""What becomes of one series, and so of any position in it."""

from dataclasses import dataclass
from hashlib import blake2b
from typing import Literal, NamedTuple

from ..schemas.adjustment import Adjustment, Finding
from ..schemas.fields import MAX_COUNT, as_text, from_units
from ..schemas.outputs import AdjustedPosition, AdjustedSeries, Payment, PaymentTerms
from ..schemas.position import SeriesKey
from .contract import Rounding


def digest(*parts: object) -> str:
    """A short id that depends only on what it names."""
    return blake2b("\x1f".join(map(str, parts)).encode(), digest_size=12).hexdigest()


def series_id(key: SeriesKey) -> str:
    return digest(as_text(key.business_date), key.venue, key)


def record_id(account: str, suffix: str) -> str:
    return f"{account}/{suffix}"


def finding_on(adjustment: Adjustment, severity: Literal["held", "warning"], code: str, message: str) -> Finding:
    return Finding(
        severity=severity, code=code, venue=adjustment.key.venue, event_id=adjustment.event_id, message=message
    )


def new_contracts(multiple: int, long: int, short: int) -> tuple[int, int]:
    """The stream calls this and `owed` with whole columns of numbers, so they must stay plain arithmetic."""
    return long * multiple, short * multiple


def owed(units: int, multiple: int, long: int, short: int) -> tuple[int, int]:
    """The net contracts, and their amount at `units` each. Longs receive and shorts pay."""
    net = (long - short) * multiple
    return net, net * units


class Leg(NamedTuple):
    """One new series. Each old contract becomes `multiple` contracts of it."""

    series: AdjustedSeries
    multiple: int
    id_suffix: str


class Due(NamedTuple):
    """One payment per contract."""

    terms: PaymentTerms
    units: int
    """`terms.per_contract`, in the smallest units that a record carries."""
    multiple: int
    id_suffix: str


@dataclass(frozen=True)
class Result:
    """What one position becomes. A held position has findings and nothing else."""

    positions: tuple[AdjustedPosition, ...] = ()
    payments: tuple[Payment, ...] = ()
    findings: tuple[Finding, ...] = ()


class Outcome(NamedTuple):
    key: SeriesKey
    event_id: str
    legs: tuple[Leg, ...] = ()
    dues: tuple[Due, ...] = ()
    findings: tuple[Finding, ...] = ()
    """Raised for each position."""
    waits: tuple[Finding, ...] = ()
    """Raised once for the event, while any position has them."""
    working: tuple[tuple[str, Rounding], ...] = ()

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
        outcome = self.sized_for(long, short)
        positions, payments = [], []
        for leg in outcome.legs:
            new_long, new_short = new_contracts(leg.multiple, long, short)
            ids = {"account": account, "position_id": record_id(account, leg.id_suffix)}
            positions.append(AdjustedPosition(**leg.series.__dict__, **ids, long=new_long, short=new_short))
        for due in outcome.dues if long != short else ():
            net, units = owed(due.units, due.multiple, long, short)
            ids = {"account": account, "payment_id": record_id(account, due.id_suffix)}
            payments.append(Payment(**due.terms.__dict__, **ids, net_contracts=net, amount=from_units(units)))
        return Result(tuple(positions), tuple(payments), outcome.findings + outcome.waits)
