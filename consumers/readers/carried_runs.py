"""What a replay takes over of the controls: every payment run, the opening balance, and each night's result."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from ...producers.balances import Balances
from ...producers.outbox import Outbox
from ...schemas.decisions import Opening
from ...schemas.topics import OPENING_BALANCE, OPENING_LOG, POSTING_LOG
from ...schemas.wire import Wire
from ..log.controls import Controls, outbox_of
from ..log.decisions import Decisions
from ..log.interface import Log, finish
from ..log.postings import damaged, outboxes_of, pieces_in, read_run, whole_runs

Pair = tuple[bytes | None, bytes | None]
"""A record's key and value."""
Write = Callable[[str, Mapping[int, Sequence[Pair]]], None]
"""Writes records to one of the new topics, by partition, in one transaction."""


def copy_runs(old: Log, new: Log, wire: Wire, decisions: Decisions, write: Write) -> Opening | None:
    """Copies the runs by their lines alone, so that the new topics' record of them is right whatever the old was."""
    if old.starts([POSTING_LOG])[POSTING_LOG]:
        raise damaged("postings have been deleted")
    for run, lines in whole_runs(pieces_in(old, wire, POSTING_LOG, 0, old.ends([POSTING_LOG])[POSTING_LOG])):
        moved = run.model_copy(update={"first_offset": new.ends([POSTING_LOG])[POSTING_LOG]})
        write_outboxes(write, [*outboxes_of(run, lines, wire), outbox_of(moved)])
    opening = decisions.opening
    if opening is None:
        return None
    lines = Balances()
    finish(read_run(old, wire, OPENING_LOG, opening.balance, lines, lambda _: True))
    write_outboxes(write, outboxes_of(opening.balance, lines, wire, OPENING_BALANCE))
    return opening.model_copy(update={"balance": opening.balance.model_copy(update={"first_offset": 0})})


def copy_nights(old: Log, wire: Wire, write: Write) -> None:
    """Copies the lapsed approvals, and each night's latest result. A night whose books remain is checked again."""
    controls = Controls(old, wire).load()
    nights = (each.model_copy(update={"books": ""}) for each in controls.nights.values())
    write_outboxes(write, [outbox_of(*controls.lapses, *nights)])


def write_outboxes(write: Write, outboxes: Iterable[Outbox]) -> None:
    """Writes each topic's records, to its only partition, in one transaction."""
    joined = Outbox()
    for outbox in outboxes:
        for topic, values in outbox.values.items():
            joined.extend(topic, outbox.keys[topic], values)
    for topic, values in joined.values.items():
        write(topic, {0: list(zip(joined.keys[topic], values, strict=True))})
