"""The note in an offset's metadata: how far a partition has come."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any, Final, Literal

from pydantic import Field, ValidationError

from ...producers.topics import RECOVERY
from ...schemas.errors import ExdateError
from ...schemas.fields import Model
from ...schemas.topics import Partition
from .interface import Committed

FORMAT: Final = 4
# So many schemas fit well within the 4,096 bytes of metadata that brokers take.
_MAX_KNOWN = 40
_MAX_UNKNOWN = 40


class Rescan(Model):
    """A correction under way. Days before `day` are done, and so are that day's records before `offset`."""

    step: int
    day: date
    offset: int


class Note(Model):
    """What is stored beside an offset. Everything before that has been handled under the adjustments of `step`."""

    format: Literal[1, 2, 3, 4]
    partitions: int
    partitioner: str
    step: int
    rescan: Rescan | None = None
    days: dict[date, tuple[int, int]] = Field({})
    """Format 1 had no journal, and kept here where each recent business date's records start and end."""
    older: tuple[date, int, int] | None = None
    """The latest date that no longer fitted in `days`, and where all such dates start and end."""
    known: tuple[str, ...] = ()
    """Writer schemas other than ours that records were read with."""
    unknown: dict[str, int] = Field({})
    """Schemas that could not be found, with the last offset refused for it. Re-reading must refuse the same."""
    prices: int = 0
    """The planner's offset in the prices topic."""
    decisions: int = 0
    """The planner's offset in the decisions topic."""
    approval_after: int | None = None
    """The last step that needed no approval. Release 1.0.0 does not know the field, and so refuses the note."""
    format_1_end: int = 0
    """Release 1.0.0 handled the records before here. What it refused of them stays refused, as it was never paid."""
    format_2_end: int = 0
    """The same for release 1.1.0."""
    format_3_step: int = 0
    """The last step that a release before 1.3.0 planned. The audit judges those by the rules of their time."""
    checked: str = ""
    """The planner has checked every night as the books and adjustments were at this `Progress.books`."""
    snapshots: int = 0
    """An applier's offset in the snapshots topic."""

    @staticmethod
    def of(partition: Partition, committed: Committed) -> "Note":
        """Reads the note in a committed offset's metadata."""
        try:
            return Note.model_validate_json(committed.metadata)
        except ValidationError:
            raise ExdateError(
                f"the group's offset for {partition} has no note that this exdate can read: it was reset by hand, or "
                f"written by a newer release. Going on could pay twice. Upgrade, or: {RECOVERY}"
            ) from None

    @property
    def has_journal(self) -> bool:
        """False for a partition that only release 1.0.0 has handled."""
        return self.format > 1

    def text(self) -> str:
        """The note as it is stored."""
        return self.model_dump_json(exclude_defaults=True)

    def but(self, **fields: Any) -> "Note":
        """A copy with some fields changed."""
        return self.model_copy(update=fields)

    def having_met(self, known: Iterable[str], unknown: Mapping[str, int]) -> "Note":
        """A copy that also lists these schemas. Where there are too many, the oldest are dropped."""
        all_known = tuple(dict.fromkeys([*self.known, *known]))
        older_unknown = [(name, offset) for name, offset in self.unknown.items() if name not in unknown]
        all_unknown = [*older_unknown, *unknown.items()]
        return self.but(known=all_known[-_MAX_KNOWN:], unknown=dict(all_unknown[-_MAX_UNKNOWN:]))
