"""Short names for the exact content of adjustments."""

from collections.abc import Iterable

from ..schemas.adjustment import Adjustment
from ..schemas.event import FOR_PEOPLE
from .arithmetic import PER_POSITION
from .outcome import digest

_INPUTS = {"event", "rival_texts", "closes", "open_interest", "rules"}
_EFFECT = {"status", "method", "ratio", "cum_price", "cum_currency", "package", "last_cum_date", "rules", "event"}


def version_digest(adjustment: Adjustment) -> str:
    """A digest of terms, close, ratio and rules, but not of wording or defaults, which a later release may change."""
    return digest(adjustment.model_dump_json(include=_INPUTS | _EFFECT, exclude_defaults=True), *_rounding(adjustment))


def terms_digest(adjustment: Adjustment) -> str:
    """The same as `version_digest`, but alike for two wordings of one revision."""
    text = adjustment.model_dump_json(include=_INPUTS | _EFFECT, exclude={"event": FOR_PEOPLE}, exclude_defaults=True)
    return digest(text)


def effect_digest(adjustment: Adjustment) -> str:
    """A digest that is the same for two versions that do the same to every position."""
    text = adjustment.model_dump_json(
        include=_EFFECT, exclude={"event": {"revision", *FOR_PEOPLE}}, exclude_defaults=True
    )
    return digest(text, *sorted(adjustment.idle_products), *_rounding(adjustment))


def _rounding(adjustment: Adjustment) -> tuple[str, ...]:
    """Of the arithmetic, only what a rulebook chooses counts, so that earlier releases' digests stay as they were."""
    return ("per position",) if adjustment.arithmetic == PER_POSITION else ()


def group_digest(version_digests: Iterable[str]) -> str:
    """What an approver signs: the versions of all the events that depend on each other."""
    return digest(*sorted(version_digests))
