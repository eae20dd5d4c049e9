"""Raises and clears the exceptions that belong to no single position."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..schemas.adjustment import Finding
from ..schemas.outputs import ExceptionRecord
from ..schemas.topics import EXCEPTIONS, Partition
from ..schemas.wire import Wire
from .outbox import Outbox

INVALID_RECORD = "invalid_record"
BEYOND_RETENTION = "beyond_retention"
MAX_ORIGINAL_KEY = 1024
MAX_ORIGINAL_VALUE = 256 * 1024


class Refusal(NamedTuple):
    """An input record that cannot be used, and why."""

    offset: int
    key: bytes | None
    value: bytes | None
    cause: str
    stays_refused: bool = False
    """It would be taken if it were read afresh."""


@dataclass(frozen=True)
class ExceptionWriter:
    """Puts the exceptions of one input partition, at one planning step, in an outbox."""

    outbox: Outbox
    wire: Wire
    source: Partition
    step: int

    def write(self, name: str, finding: Finding, *, offset: int = -1, retracted: bool = False, **fields: Any) -> None:
        """Raises the exception with the id `name`, or clears it if `retracted`."""
        record = ExceptionRecord(
            **finding.__dict__,
            exception_id=name,
            source_topic=self.source.topic,
            source_partition=self.source.number,
            source_offset=offset,
            step=self.step,
            retracted=retracted,
            **fields,
        )
        self.outbox.add(EXCEPTIONS, record.account.encode() or None, self.wire.encode(EXCEPTIONS, record))

    def update(self, scope: str, before: Mapping[str, Finding], after: Mapping[str, Finding], offset: int = -1) -> None:
        """Clears the findings that have gone, and raises those that are new or have changed."""
        for name in sorted(before.keys() - after.keys()):
            self.write(f"{scope}/{name}", before[name], offset=offset, retracted=True)
        for name, finding in after.items():
            if before.get(name) != finding:
                self.write(f"{scope}/{name}", finding, offset=offset)

    def refuse(self, refusals: Iterable[Refusal], code: str = INVALID_RECORD) -> None:
        """Raises an exception for each refused record, with the start of its bytes."""
        for offset, key, value, cause, _ in refusals:
            place = f"{self.source} offset {offset}"
            self.write(
                f"{self.source}/{offset}",
                Finding(severity="held", code=code, message=f"{place}: {cause}"),
                offset=offset,
                original_key=None if key is None else key[:MAX_ORIGINAL_KEY],
                original_value=None if value is None else value[:MAX_ORIGINAL_VALUE],
                original_size=None if value is None else len(value),
            )
