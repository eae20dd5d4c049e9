"""A doubt freezes; only a decision reverses.

A **doubt** is a version of an event that names a day and cannot be applied to it. Where nothing has moved, it holds
that day's positions. Where something has, it is published **frozen**: the version that is in force stays in force.
"""

from ..schemas.adjustment import Adjustment
from .outcome import finding_on
from .roots import stand_apart
from .schedule import cum_dates, products_of

FROZEN = "frozen"
PAID_ON_ANOTHER_DAY = "paid_on_another_day"


def is_doubt(adjustment: Adjustment) -> bool:
    """True if the event is held, or is dated and lacks a term or a close."""
    if adjustment.status in ("awaiting_terms", "awaiting_price"):
        return bool(cum_dates(adjustment))
    return adjustment.status == "held"


def is_off(adjustment: Adjustment) -> bool:
    """True if the event has been withdrawn or superseded."""
    return adjustment.status in ("withdrawn", "superseded")


def keeps_the_day(old: Adjustment, new: Adjustment) -> bool:
    """False if a new version withdraws, supersedes, moves or undates the old one."""
    if new.status == "held" and not cum_dates(new):
        return new.effective_date == old.effective_date
    return old.last_cum_date in cum_dates(new)


def meet(one: Adjustment, other: Adjustment) -> bool:
    """Whether two events are about the same positions: at one venue on one day, and on one share or product."""
    if one.key.venue != other.key.venue or cum_dates(one).isdisjoint(cum_dates(other)):
        return False
    if stand_apart(one, other):
        return False
    return not (_shares(one).isdisjoint(_shares(other)) and products_of(one).isdisjoint(products_of(other)))


def frozen(adjustment: Adjustment) -> Adjustment:
    """The same version, marked as one that is not in force."""
    message = f"{adjustment.event_id}: this version is not in force; what has been adjusted and paid stands as it was"
    mark = finding_on(adjustment, "warning", FROZEN, message)
    return adjustment.model_copy(update={"findings": (*adjustment.findings, mark)})


def held_as_paid_on_another_day(adjustment: Adjustment, event_id: str, day: object) -> Adjustment:
    """The same version, frozen because its action was booked on a day that can no longer be corrected."""
    message = (
        f"{adjustment.event_id}: {event_id} was booked on {day}, whose records have aged out, so that cannot be "
        "reversed and nothing more is paid; run `exdate adjust` on the new day's files, book the difference, and "
        "acknowledge it"
    )
    hold = finding_on(adjustment, "held", PAID_ON_ANOTHER_DAY, message)
    return frozen(adjustment.model_copy(update={"findings": (*adjustment.findings, hold)}))


def is_frozen(adjustment: Adjustment) -> bool:
    """True if the version is marked as one that is not in force."""
    return any(finding.code == FROZEN for finding in adjustment.findings)


def unfrozen(adjustment: Adjustment) -> Adjustment:
    """The version as its inputs alone give it."""
    findings = tuple(each for each in adjustment.findings if each.code not in (FROZEN, PAID_ON_ANOTHER_DAY))
    return adjustment.model_copy(update={"findings": findings})


def _shares(adjustment: Adjustment) -> set[str]:
    return {isin for text in adjustment.texts for isin in (text.isin, text.new_isin) if isin}
