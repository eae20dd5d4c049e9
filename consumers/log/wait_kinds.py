"""The kinds of thing that an event can wait for, in one table."""

from enum import Enum, StrEnum, auto
from typing import NamedTuple

from ...engine.doubts import PAID_ON_ANOTHER_DAY
from ...producers.exceptions import BEYOND_RETENTION, INVALID_RECORD

AWAITING_APPROVAL = "awaiting_approval"
BEHIND = "behind"
BOOKING_IN_DOUBT = "booking_in_doubt"
CASH_CHANGED = "cash_changed"
CHANGED_SINCE = "changed_since_acknowledged"
DATE_MOVED = "date_moved"
IN_NO_SNAPSHOT = "in_no_snapshot"
INPUT_LOST = "input_lost"
MISSING_CLOSE = "missing_close"
MISSING_POSITIONS = "missing_positions"
MISSING_SNAPSHOT = "missing_snapshot"
MISSING_TERMS = "missing_terms"
OTHER_EVENT = "other_event"
SHARE_CHANGED = "share_changed"
SNAPSHOT_MISMATCH = "snapshot_mismatch"
TWIN_IN_FORCE = "twin_in_force"


class Step(StrEnum):
    """The line of an event's checklist that a wait belongs on."""

    TERMS = "Terms"
    CLOSE = "Close"
    POSITIONS = "Positions"
    APPROVAL = "Approval"
    APPLIED = "Applied"


class Cure(StrEnum):
    """What ends a wait. The first three are files to publish."""

    EVENTS = "events"
    PRICES = "prices"
    POSITIONS = "positions"
    APPROVAL = "approval"
    MEMBER = "member"
    ACKNOWLEDGEMENT = "acknowledgement"


class Timing(Enum):
    """When a wait needs a person."""

    AT_ONCE = auto()
    WHEN_DUE = auto()
    """The input is expected to come by itself until then."""
    WHEN_CAUGHT_UP = auto()
    """The wait compares totals, which mean nothing while the group has some of the event's input in hand."""
    NEVER = auto()


class Kind(NamedTuple):
    """One row of the table."""

    code: str
    step: Step
    cure: Cure
    timing: Timing
    by_hand: bool
    """Whoever acknowledges it may have booked cash by hand."""


_KINDS = (
    Kind(MISSING_TERMS, Step.TERMS, Cure.EVENTS, Timing.WHEN_DUE, by_hand=True),
    Kind("conflicting_events", Step.TERMS, Cure.EVENTS, Timing.AT_ONCE, by_hand=True),
    Kind("implausible_terms", Step.TERMS, Cure.EVENTS, Timing.AT_ONCE, by_hand=True),
    Kind("unknown_venue", Step.TERMS, Cure.EVENTS, Timing.AT_ONCE, by_hand=True),
    Kind("unplannable", Step.TERMS, Cure.EVENTS, Timing.AT_ONCE, by_hand=True),
    Kind(PAID_ON_ANOTHER_DAY, Step.TERMS, Cure.ACKNOWLEDGEMENT, Timing.AT_ONCE, by_hand=True),
    Kind(SHARE_CHANGED, Step.TERMS, Cure.EVENTS, Timing.AT_ONCE, by_hand=False),
    Kind(MISSING_CLOSE, Step.CLOSE, Cure.PRICES, Timing.WHEN_DUE, by_hand=True),
    Kind(MISSING_POSITIONS, Step.POSITIONS, Cure.POSITIONS, Timing.WHEN_DUE, by_hand=True),
    Kind(MISSING_SNAPSHOT, Step.POSITIONS, Cure.POSITIONS, Timing.WHEN_DUE, by_hand=True),
    Kind(SNAPSHOT_MISMATCH, Step.POSITIONS, Cure.POSITIONS, Timing.WHEN_CAUGHT_UP, by_hand=True),
    Kind(IN_NO_SNAPSHOT, Step.POSITIONS, Cure.POSITIONS, Timing.WHEN_CAUGHT_UP, by_hand=False),
    Kind(INVALID_RECORD, Step.POSITIONS, Cure.POSITIONS, Timing.AT_ONCE, by_hand=False),
    Kind("missing_settlement_price", Step.POSITIONS, Cure.POSITIONS, Timing.AT_ONCE, by_hand=True),
    Kind("venue_mismatch", Step.POSITIONS, Cure.POSITIONS, Timing.AT_ONCE, by_hand=True),
    Kind("underlying_mismatch", Step.POSITIONS, Cure.POSITIONS, Timing.AT_ONCE, by_hand=True),
    Kind("out_of_range", Step.POSITIONS, Cure.POSITIONS, Timing.AT_ONCE, by_hand=True),
    Kind(OTHER_EVENT, Step.POSITIONS, Cure.EVENTS, Timing.AT_ONCE, by_hand=True),
    Kind(BEYOND_RETENTION, Step.POSITIONS, Cure.ACKNOWLEDGEMENT, Timing.AT_ONCE, by_hand=True),
    Kind(INPUT_LOST, Step.POSITIONS, Cure.ACKNOWLEDGEMENT, Timing.AT_ONCE, by_hand=False),
    Kind(DATE_MOVED, Step.POSITIONS, Cure.ACKNOWLEDGEMENT, Timing.AT_ONCE, by_hand=False),
    Kind(CHANGED_SINCE, Step.POSITIONS, Cure.ACKNOWLEDGEMENT, Timing.WHEN_CAUGHT_UP, by_hand=False),
    Kind(BOOKING_IN_DOUBT, Step.POSITIONS, Cure.ACKNOWLEDGEMENT, Timing.WHEN_CAUGHT_UP, by_hand=False),
    Kind(TWIN_IN_FORCE, Step.APPROVAL, Cure.APPROVAL, Timing.AT_ONCE, by_hand=False),
    Kind(AWAITING_APPROVAL, Step.APPROVAL, Cure.APPROVAL, Timing.AT_ONCE, by_hand=False),
    Kind(CASH_CHANGED, Step.APPROVAL, Cure.APPROVAL, Timing.WHEN_CAUGHT_UP, by_hand=False),
    Kind(BEHIND, Step.APPLIED, Cure.MEMBER, Timing.NEVER, by_hand=False),
)
_BY_CODE = {kind.code: kind for kind in _KINDS}


def kind_of(code: str) -> Kind:
    """A code's row. Every other code is a hold that the engine puts on positions, such as `zero_strike`."""
    return _BY_CODE.get(code) or Kind(code, Step.POSITIONS, Cure.EVENTS, Timing.AT_ONCE, by_hand=True)
