"""Each night's recorded check, beside what people have signed off."""

from typing import NamedTuple

from ...schemas.controls import NightBreak, NightCheck
from ...schemas.decisions import Closure, Decision
from ...schemas.errors import listed
from ..log.controls import Night
from ..log.decisions import Decisions
from . import advice
from .refusals import digest_of

UNCHECKED = "unchecked"


class NightStatus(NamedTuple):
    """Where one night stands."""

    check: NightCheck
    open: tuple[Closure, ...]
    """What a sign-off would close: each break, or the night's not being checked."""
    signed_off: tuple[Decision, ...]

    @staticmethod
    def of(check: NightCheck, decisions: Decisions) -> "NightStatus":
        closures = _closures_for(check)
        closings = [decisions.closing(each.subject, each.code, each.state) for each in closures]
        still_open = tuple(each for each, closing in zip(closures, closings, strict=True) if closing is None)
        return NightStatus(check, still_open, tuple(dict.fromkeys(filter(None, closings))))

    @property
    def night(self) -> Night:
        return Night(self.check.business_date, self.check.venue)

    @property
    def breaks(self) -> list[NightBreak]:
        """Those that nobody has signed off."""
        states = {each.state for each in self.open}
        return [each for each in self.check.breaks if each.digest in states]

    @property
    def is_red(self) -> bool:
        """A night that could not be checked is red only if a next book came, whole or in part."""
        return bool(self.open) and self.check.next_date is not None

    @property
    def is_settled(self) -> bool:
        """Whether it is confirmed or signed off."""
        return not self.open and self.check.state != "waiting"

    @property
    def digest(self) -> str:
        return digest_of(self.open)

    @property
    def sign_off(self) -> advice.Command:
        return advice.sign_off(self.night, self.digest) if self.open else ()

    def closures(self, product: str | None) -> list[Closure]:
        """What a sign-off closes, of one product or of all."""
        states = {each.digest for each in self.check.breaks if each.product == product}
        return [each for each in self.open if product is None or each.state in states]


def night_in_words(check: NightCheck) -> str:
    """What became of a night's check, as a sentence with no full stop."""
    lacking = f"the book of {check.next_date} is not whole without {listed(check.missing_sources)}"
    if check.state == "waiting":
        return f"It waits, as {lacking}" if check.missing_sources else "It waits for the next book"
    if check.state == "unchecked":
        if check.missing_sources:
            return f"It could not be checked, as {lacking}"
        if check.next_date:
            return "It could not be checked as it is now, since its books have aged out"
        return "It could not be checked, as no book followed within ten days"
    gap = ", across a gap" if check.has_gap else ""
    not_judged = f", and {check.not_judged:,} could not be" if check.not_judged else ""
    return f"It was checked against the book of {check.next_date}{gap}. Products judged: {check.judged:,}{not_judged}"


def _closures_for(check: NightCheck) -> list[Closure]:
    subject = str(Night(check.business_date, check.venue))
    if check.state == "unchecked":
        state = f"{check.next_date} {check.events}"
        return [Closure(subject=subject, code=UNCHECKED, state=state, text=f"the {subject}, unchecked")]
    return [
        Closure(
            subject=subject, code=each.code, state=each.digest, text=f"{each.code} in {each.product}, on the {subject}"
        )
        for each in check.breaks
    ]
