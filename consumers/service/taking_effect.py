"""Decides how each newly planned version takes effect: at once, after an approval, or not at all."""

from collections.abc import Iterator
from typing import NamedTuple

from ...engine import doubts
from ...engine.digests import terms_digest
from ...engine.schedule import cum_dates
from ...schemas.adjustment import Adjustment
from ...schemas.event import EventKey
from ..log.history import History
from ..log.version_state import VersionState
from .movements import Movements


class Planned(NamedTuple):
    """A version, with the marks that its record is to carry."""

    adjustment: Adjustment
    awaits_approval: bool = False
    nothing_had_moved: bool = False

    @property
    def state(self) -> VersionState:
        return VersionState.of(self.adjustment, awaits_approval=self.awaits_approval)


class TakingEffect:
    """Sets new versions beside those in force, and beside what the journal says has moved under those."""

    def __init__(self, history: History, movements: Movements, *, needs_approval: bool) -> None:
        self._history = history
        self._movements = movements
        self._needs_approval = needs_approval

    def of(self, group: list[Adjustment]) -> list[Planned]:
        """`group` holds the new version of each of some events that depend on each other."""
        guarded = [self.frozen_if_need_be(adjustment, group) for adjustment in group]
        if not self._needs_approval:
            return [Planned(adjustment) for adjustment in guarded]
        return [self._under_approval(adjustment, guarded) for adjustment in guarded]

    def frozen_if_need_be(self, new: Adjustment, group: list[Adjustment]) -> Adjustment:
        if new.status != "no_adjustment" and cum_dates(new):
            for event in self._earlier_names(new, group):
                lost = self._movements.days_beyond_correction(event) - cum_dates(new)
                if lost:
                    return doubts.held_as_paid_on_another_day(new, event.event_id, min(lost))
        if doubts.is_doubt(new) and any(self._would_undo(new, other) for other in group):
            return doubts.frozen(new)
        return new

    def _earlier_names(self, new: Adjustment, group: list[Adjustment]) -> Iterator[EventKey]:
        """The event itself if it has had another date, and the notices whose place it has taken."""
        versions = self._history.versions.get(new.key, ())
        if any(version.days != cum_dates(new) or version.state.is_frozen for version in versions):
            yield new.key
        yield from self._history.superseded_by(new, group)
        yield from self._history.called_off_twins(new, group, lambda key: bool(self._movements.days(key)))

    def _would_undo(self, doubt: Adjustment, other: Adjustment) -> bool:
        """Whether a doubt would take back what an event, which may be its own, has done on a day that it keeps."""
        in_force = self._history.in_force.at(other.key)
        if in_force is None or in_force.status != "final" or not doubts.keeps_the_day(in_force, other):
            return False
        return (other.key == doubt.key or doubts.meet(in_force, doubt)) and self._has_moved(in_force)

    def _under_approval(self, new: Adjustment, group: list[Adjustment]) -> Planned:
        in_force = self._history.in_force.at(new.key)
        if in_force is None or doubts.is_frozen(new):
            return Planned(new, awaits_approval=True)
        if self._is_called_off(in_force, new, group) and not self._has_moved(in_force):
            return Planned(new, awaits_approval=not doubts.is_off(new), nothing_had_moved=True)
        has_lepos = self._movements.has_lepos(in_force)
        is_the_same = terms_digest(new, has_lepos=has_lepos) == terms_digest(in_force, has_lepos=has_lepos)
        return Planned(new, awaits_approval=not is_the_same)

    @staticmethod
    def _is_called_off(in_force: Adjustment, new: Adjustment, group: list[Adjustment]) -> bool:
        """Whether the approved version should no longer be applied to its day, whatever is approved next."""
        if not cum_dates(in_force):
            return False
        if not doubts.keeps_the_day(in_force, new) or doubts.is_doubt(new):
            return True
        open_doubts = (each for each in group if doubts.is_doubt(each) and not doubts.is_frozen(each))
        return any(doubts.meet(in_force, each) for each in open_doubts)

    def _has_moved(self, in_force: Adjustment) -> bool:
        return in_force.last_cum_date in self._movements.days(in_force.key)
