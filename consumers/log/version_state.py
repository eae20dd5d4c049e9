"""The state of one version of an event. Nothing else decides which version is in force."""

from enum import Enum, auto

from ...engine.doubts import is_doubt, is_frozen
from ...schemas.adjustment import Adjustment


class VersionState(Enum):
    """How a version takes effect."""

    IN_FORCE = auto()
    """Positions follow the version."""
    HOLDING = auto()
    """The version cannot be applied, and is in force: it holds its positions."""
    AWAITING_APPROVAL = auto()
    """The version could be applied, and nobody has approved it."""
    AWAITING_CORRECTION = auto()
    """The version cannot be applied, so nobody may approve it."""
    FROZEN = auto()
    """The version cannot be applied, and positions have moved under the one before, which stays in force."""

    @staticmethod
    def of(adjustment: Adjustment, *, awaits_approval: bool) -> "VersionState":
        """The state that a record of the adjustments topic stands for."""
        if is_frozen(adjustment):
            return VersionState.FROZEN
        if is_doubt(adjustment):
            return VersionState.AWAITING_CORRECTION if awaits_approval else VersionState.HOLDING
        return VersionState.AWAITING_APPROVAL if awaits_approval else VersionState.IN_FORCE

    @property
    def is_in_force(self) -> bool:
        """Whether the version replaces the one before it, for positions and payments."""
        return self in (VersionState.IN_FORCE, VersionState.HOLDING)

    @property
    def can_be_applied(self) -> bool:
        """False while a term, a close or a correction is needed."""
        return self in (VersionState.IN_FORCE, VersionState.AWAITING_APPROVAL)

    @property
    def awaits_approval(self) -> bool:
        return self is VersionState.AWAITING_APPROVAL

    @property
    def is_frozen(self) -> bool:
        return self is VersionState.FROZEN
