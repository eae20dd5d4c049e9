"""Short names for the exact content of adjustments."""

from collections.abc import Iterable

from ..schemas.adjustment import Adjustment
from ..schemas.event import FOR_PEOPLE
from .arithmetic import oldest_alike, rounds_per_position
from .outcome import digest

_INPUTS = {"event", "rival_texts", "closes", "open_interest", "rules"}
_EFFECT = {"status", "method", "ratio", "cum_price", "cum_currency", "package", "last_cum_date", "rules", "event"}
_CLOSE = {"cum_price", "cum_currency"}


def version_digest(adjustment: Adjustment) -> str:
    """A digest of terms, close, ratio and rules, but not of wording or defaults, which a later release may change."""
    return digest(adjustment.model_dump_json(include=_INPUTS | _EFFECT, exclude_defaults=True), *_rounding(adjustment))


def inputs_digest(adjustment: Adjustment) -> str:
    """A digest of what a version was planned from. It is alike for two wordings of one revision."""
    text = adjustment.model_dump_json(include=_INPUTS | _EFFECT, exclude={"event": FOR_PEOPLE}, exclude_defaults=True)
    return digest(text)


def terms_digest(adjustment: Adjustment, *, has_lepos: bool) -> str:
    """A digest of all that decides new terms and cash. The close counts only through the ratio, but for LEPOs."""
    fields = _EFFECT | {"exact_ratio"} if has_lepos else _EFFECT - _CLOSE | {"exact_ratio"}
    text = adjustment.model_dump_json(
        include=fields, exclude={"event": {"revision", *FOR_PEOPLE}}, exclude_defaults=True
    )
    return digest(text, *sorted(adjustment.idle_products), oldest_alike(adjustment))


def effect_digest(adjustment: Adjustment) -> str:
    """A digest of a version's terms and close, by which the journal knows what a closed day was adjusted under."""
    text = adjustment.model_dump_json(
        include=_EFFECT, exclude={"event": {"revision", *FOR_PEOPLE}}, exclude_defaults=True
    )
    return digest(text, *sorted(adjustment.idle_products), *_rounding(adjustment))


def _rounding(adjustment: Adjustment) -> tuple[str, ...]:
    """Of the arithmetic, only what a rulebook chooses counts, so that earlier releases' digests stay as they were."""
    return ("per position",) if rounds_per_position(adjustment) else ()


def group_digest(version_digests: Iterable[str]) -> str:
    """What an approver signs: the versions of all the events that depend on each other."""
    return digest(*sorted(version_digests))
