"""An acknowledged cause, as the rest of exdate sees it. Earlier releases' closures are turned into this here."""

from typing import NamedTuple

from ...engine.outcome import digest
from ...producers.exceptions import BEYOND_RETENTION
from ...schemas.decisions import Closure, Decision
from .wait_kinds import CHANGED_SINCE, kind_of

_UNDER = " under "
_BY_HAND = "by hand "
_DIGEST_LENGTH = len(digest())


class Acknowledged(NamedTuple):
    """One closed cause of one event, and the event as it was then."""

    closure: Closure
    record: Decision
    offset: int
    state: str
    """The cause's state."""
    terms: str | None
    """A digest of the event's terms; None if that was not recorded."""
    positions: str | None
    """The same for its positions."""
    may_be_booked: bool
    """Cash may have been booked by hand for this cause."""

    @property
    def code(self) -> str:
        return self.closure.code

    @property
    def lacks_amounts(self) -> bool:
        """Cash may have been booked by hand for this cause, and nobody has said how much."""
        return self.may_be_booked and not self.closure.has_amounts


def after_closure(so_far: list[Acknowledged], closure: Closure, record: Decision, offset: int) -> list[Acknowledged]:
    """An event's acknowledged causes, once one more closure is taken in."""
    if not closure.terms:
        return _after_earlier_release(so_far, closure, record, offset)
    left = [each for each in so_far if each.closure.state not in closure.undoes and not _is_closed_again(each, closure)]
    may_be_booked = kind_of(closure.code).by_hand and not closure.is_warning
    new = Acknowledged(closure, record, offset, closure.state, closure.terms, closure.positions, may_be_booked)
    if closure.code != CHANGED_SINCE:
        return [*left, new]
    # This is the second look at all that was closed before, so further changes count from here.
    looked_at = [each for each in left if each.code != CHANGED_SINCE]
    return [*(each._replace(terms=new.terms, positions=new.positions, offset=offset) for each in looked_at), new]


def _is_closed_again(earlier: Acknowledged, closure: Closure) -> bool:
    return (earlier.code, earlier.state) == (closure.code, closure.state)


def _after_earlier_release(
    so_far: list[Acknowledged], closure: Closure, record: Decision, offset: int
) -> list[Acknowledged]:
    """Releases 1.1 and 1.2 recorded no positions, and kept the rest in the text of the state."""
    state, terms = _cause_and_terms(closure.state)
    new = Acknowledged(closure, record, offset, state, terms, None, kind_of(closure.code).by_hand)
    if closure.code == BEYOND_RETENTION:
        left = [each for each in so_far if each.code != BEYOND_RETENTION]
        return [*left, new._replace(state=state.removeprefix(_BY_HAND), may_be_booked=state.startswith(_BY_HAND))]
    if terms is None:
        return [*so_far, new]
    if closure.text:
        left = [each for each in so_far if each.closure.state not in closure.undoes]
    else:  # Release 1.1 went by the last closure of each code, under the terms that it last saw.
        left = [each for each in so_far if each.terms is None or (each.terms == terms and each.code != closure.code)]
    return left if closure.code == CHANGED_SINCE else [*left, new]


def _cause_and_terms(state: str) -> tuple[str, str | None]:
    """A hold's state was two digests. Any other is free text, which may name a source "assets under custody"."""
    cause, _, terms = state.partition(_UNDER)
    is_two_digests = len(cause) == len(terms) == _DIGEST_LENGTH and (cause + terms).isalnum()
    return (cause, terms) if is_two_digests else (state, None)
