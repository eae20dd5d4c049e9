"""The state in which a hold was acknowledged."""

from typing import NamedTuple

from ...engine.outcome import digest

_UNDER = " under "
_BY_HAND = "by hand "


class HoldState(NamedTuple):
    """What was held, and what the event did at the time. What is booked by hand goes by both."""

    cause: str
    effect: str

    @staticmethod
    def of(effect: str, *cause: object) -> "HoldState":
        return HoldState(digest(*cause), effect)

    @staticmethod
    def parse(stored: str) -> "HoldState | None":
        """None if the closure is of something that nobody books by hand."""
        cause, under, effect = stored.partition(_UNDER)
        return HoldState(cause, effect) if under else None

    def __str__(self) -> str:
        return f"{self.cause}{_UNDER}{self.effect}"


class AgedState(NamedTuple):
    """The state of a hold on records that have aged out."""

    cause: str
    is_by_hand: bool
    """True if their day is closed, so that only a booking by hand can correct it."""

    @staticmethod
    def parse(stored: str) -> "AgedState":
        return AgedState(stored.removeprefix(_BY_HAND), stored.startswith(_BY_HAND))

    def __str__(self) -> str:
        return _BY_HAND + self.cause if self.is_by_hand else self.cause
