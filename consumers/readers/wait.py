"""One thing that an event waits for, with the commands that end it."""

from collections.abc import Sequence
from typing import NamedTuple

from ...engine.outcome import digest
from ..log.wait_kinds import BEHIND, Cure, Kind, kind_of
from . import advice
from .advice import Command
from .facts import EventFacts


class Wait(NamedTuple):
    """A cause that keeps an event from being applied, or a warning that does not."""

    code: str
    text: str
    """Follows "it waits for"."""
    cure: Command = ()
    """Supplies it; empty if no input can."""
    detail: str = ""
    acknowledge: Command = ()
    """Closes it; empty if a person cannot."""
    state: str | None = None
    """What an acknowledgement of the event would close."""
    digest: str = ""
    """Names the cause as it is now."""
    title: str = ""
    """The same as `text`, as a heading with no code in it."""
    accounts: tuple[str, ...] = ()
    """The first few that it is about."""
    held: int | None = None
    """How many positions, if it is a hold on some."""
    source: str = ""
    """The source whose snapshot it is about."""
    is_warning: bool = False

    @property
    def kind(self) -> Kind:
        return kind_of(self.code)

    @property
    def may_be_booked(self) -> bool:
        """Whether a person who acknowledges it may have booked cash by hand."""
        return self.kind.by_hand and self.state is not None and not self.is_warning

    @property
    def is_approval(self) -> bool:
        """Whether a person can end it now by approving."""
        return self.kind.cure is Cure.APPROVAL and bool(self.cure)

    @property
    def headline(self) -> str:
        return self.title or f"Waits for {self.text}"

    def closable(self, facts: EventFacts, state: object) -> "Wait":
        """The same wait, as one that a person may close while its cause has this state."""
        shown = [facts.terms_digest]
        if self.kind.by_hand and not self.is_warning:  # What a person books by hand depends on these too.
            figures = [(each.account, each.currency, each.amount) for each in facts.decisions.bookings([facts.key])]
            shown += [facts.positions_digest, digest(*figures)]
        name = digest(facts.key, self.code, state, *shown)
        return self._replace(state=str(state), digest=name, acknowledge=advice.acknowledge(self.code, name, facts.key))

    @property
    def before_acknowledging(self) -> str:
        """What a person does instead of the cure. Cash that is booked by hand must have a cause that can record it."""
        if self.kind.by_hand:
            return "If no input can cure it, deal with it by hand"
        return "Book no cash by hand for this. Once you have seen to it"

    def remedy(self, flags: Sequence[str] = ()) -> str:
        """One line for the shell: the cure, and then the acknowledgement as a comment."""
        commands = [advice.spelt(each, flags) for each in (self.cure, self.acknowledge) if each]
        when = "it is dealt with by hand" if self.kind.by_hand else "you have seen to it"
        return f"  # or, once {when}: ".join(commands)


CATCHING_UP = Wait(BEHIND, "the group to catch up", advice.RUN, title="Input is being read")
