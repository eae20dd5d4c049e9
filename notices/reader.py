"""From a notice to an event, or to a refusal. There is nothing in between."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from pydantic import ValidationError

from ..engine.rulebook import Rulebook
from ..schemas.errors import describe
from ..schemas.event import Event
from ..schemas.rules import Rules
from . import checks
from .action import ActionReader
from .extras import read_extras
from .formula import Printed, printed_formulas
from .heading import Heading, read_heading
from .source import Line, lines_of
from .text import Text


@dataclass(frozen=True)
class Reading:
    event: Event
    evidence: dict[str, list[Line]]
    """The lines that each field came from."""


def read_notice(data: bytes, source: str, *, revision: int = 1, encoding: str | None = None) -> Reading:
    text = Text(lines_of(data, source, encoding), source)
    heading = read_heading(text)
    for name in filter(None, heading.names):
        text.use_name(name, heading.body)
    checks.check_expressible(text, heading)
    fields = heading.fields | read_extras(text, heading) | {"revision": revision}
    printed = printed_formulas(text, heading.body)
    reader = ActionReader(text, heading, printed)
    actions = reader.candidates()
    if not reader.kinds & {"spin_off", "takeover"} and _changes_isin(text, heading, reader.kinds):
        fields["new_isin"] = reader.other_share("new_isin") or text.refuse("its new ISIN is still to be announced")
    rules = Rulebook.standard().rules(fields["venue"], fields["effective_date"] or date.max)
    assert rules is not None
    event = _confirmed(text, [_event(text, fields | {"action": action}) for action in actions], reader, printed, rules)
    if ratio := checks.published_ratio(event, printed, rules):
        event = _event(text, dict(event) | {"ratio": ratio})
        text.evidence["ratio"] = text.evidence["action, checked against"]
    checks.check_method(text, heading, event)
    checks.check_dates(text, heading, event, rules)
    checks.check_nothing_is_left(text, heading, event, rules)
    checks.check_complete(text, heading)
    return Reading(event, text.evidence)


def _changes_isin(text: Text, heading: Heading, kinds: set[str]) -> bool:
    said = text.find(r"(?<!/)new ISIN|ISIN.{0,30} will (?:change|be)")
    if said or heading.replaces_isin or "isin_change" in kinds:
        return True
    if heading.other_isin and not kinds & {"split", "reverse_split"}:
        text.refuse("it gives a second ISIN, and does not say that it replaces the first", heading.other_isin)
    return heading.other_isin is not None


def _event(text: Text, fields: dict[str, Any]) -> Event:
    try:
        return Event.model_validate(fields)
    except ValidationError as error:
        text.refuse(describe(error))


def _confirmed(text: Text, events: list[Event], reader: ActionReader, printed: Printed, rules: Rules) -> Event:
    """The one reading of the prose that no printed formula contradicts. A bare "1:10" needs one to confirm it."""
    currency = getattr(events[0].action, "currency", None)
    close = reader.amounts.take("close", "action, checked against") or printed.close(currency)
    verdicts = [
        [checks.agrees(event, printed, formula, rules, close) for formula in printed.ratios] for event in events
    ]
    fitting = [(event, found) for event, found in zip(events, verdicts, strict=True) if False not in found]
    if not fitting:
        formula = printed.ratios[verdicts[0].index(False)]
        terms = ", ".join(f"{name} {value}" for name, value in events[0].action if value and name != "per")
        spans = [each.span for each in (*printed.definitions.values(), formula)]
        text.refuse(f"the printed formula or R-factor disagrees with the prose, which gives {terms}", spans[0])
    if len(reader.readings) > 1 and (len({event.action for event, _ in fitting}) > 1 or True not in fitting[0][1]):
        text.refuse("the ratio's direction is ambiguous, and no printed formula settles it", reader.readings[0].span)
    if len({formula.constant for formula in printed.ratios} - {None}) > 1 and None in fitting[0][1]:
        text.refuse("it prints two different ratios", printed.ratios[-1].span)
    return fitting[0][0]
