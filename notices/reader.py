"""From a notice to an event, or to a draft with its open questions."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from pydantic import ValidationError

from ..engine.rulebook import Rulebook
from ..schemas.errors import ExdateError, describe
from ..schemas.event import Event
from ..schemas.fields import field_check
from ..schemas.rules import Rules
from . import checks
from .action import Action, ActionReader
from .draft import Doubt, Draft
from .extras import read_extras
from .formula import Formula, Printed, printed_formulas
from .heading import Heading, layout_of
from .page import parted
from .phrases import Money, is_british, patterns
from .result_post import ResultPost, read_result_post
from .revision import with_figures
from .source import Line, lines_of
from .text import Text
from .web_heading import web_heading

_STAND_INS = {
    "event_id": "?",
    "venue": "XEUR",
    "isin": "XS0000000009",
    "effective_date": None,
    "products": {"?": "option"},
}
"""For what is still open, so that the terms can be read and checked all the same."""
_OCC = re.compile(r"\bOCC\b|(?i:Options Clearing Corporation|theocc\.com)")
_MEMO_TERMS = re.compile(r"(?i)\b(?:option|new|adjusted) symbols?\b|\bdeliverable\b|\binformation memo")
_AS_JSON = "write the event as JSON"
_NOT_IN_THE_PROSE = (0, 0)
"""The span of a figure that comes from the page's result."""


class UnreadMemo(ExdateError):
    """The text is OCC's, and no answer to a question could make an event of it."""


@dataclass(frozen=True)
class Reading:
    """An event read from a notice, with the evidence for it and any warnings."""

    event: Event
    evidence: dict[str, list[Line]]
    """The lines that each field came from."""
    warnings: list[str]


def read_notice(
    data: bytes,
    source: str,
    *,
    revision: int = 1,
    encoding: str | None = None,
    given: Mapping[str, Any] | None = None,
    accepted: Iterable[str] = (),
) -> Reading:
    """Reads a notice into an event. If a question is open, it raises `ExdateError` with the draft."""
    draft = Draft(source, given, accepted)
    event = None
    with draft.asking(_AS_JSON):
        lines = lines_of(data, source, encoding)
        _refuse_an_occ_memo(lines, source)
        event = _read(lines, draft)
    draft.close()
    assert event is not None
    return finished(draft, dict(event) | {"revision": revision})


def _refuse_an_occ_memo(lines: list[Line], source: str) -> None:
    text = " ".join(line.text for line in lines)
    if _OCC.search(text) and _MEMO_TERMS.search(text):
        raise UnreadMemo(
            f"{source}: this is an OCC information memo, which exdate does not read. Write its event as JSON; "
            "docs/occ-memos.md has one for each common kind of memo"
        )


def finished(draft: Draft, fields: dict[str, Any]) -> Reading:
    """Closes the draft and validates the fields as an event, with the lines that a person has accepted."""
    draft.close()
    try:
        accepted_lines = (*fields["accepted_lines"], *draft.accepted_lines)
        event = Event.model_validate(fields | {"accepted_lines": accepted_lines})
    except ValidationError as error:
        raise ExdateError(f"{draft.source}: {describe(error)}") from None
    return Reading(event, draft.evidence, list(dict.fromkeys(draft.warnings)))


def _read(lines: list[Line], draft: Draft) -> Event | None:
    text = Text(lines, draft)
    result: list[Line] = []
    checks.check_language(text)
    if layout := layout_of(text):
        heading = layout(text)
    else:
        page = parted(lines)
        if not page.prose:
            raise Doubt("it has no terms of an action. If it is a result post, it needs its event", (), "--event FILE")
        text = Text([page.title, *page.prose] if page.title else page.prose, draft)
        result = page.result
        heading = web_heading(text, page)
    _take_given(draft, heading)
    for name in filter(None, heading.names):
        text.use_name(name, heading.body)
    for aside in text.find_all(patterns("no_terms")["asides"]):
        text.use(aside.span())
    checks.check_expressible(text, heading)
    with draft.asking(_AS_JSON):
        checks.check_one_event_will_do(text, heading)
    read_extras(text, heading)
    in_pence = is_british(str(draft.fields.get("isin")))
    post = read_result_post(result, draft, draft.fields.get("products", ()), in_pence)
    post.not_adjusted |= checks.products_left_alone(text, heading)
    draft.warnings += post.warnings_about(draft.fields.get("products", ()))
    event = _with_action(text, heading, post)
    if event is None:
        return None
    checks.check_no_basket_is_lost(text, result, event)
    checks.check_settlement_value(text, lines, event)
    rules = _rules(event)
    checks.check_method(text, heading, event)
    if "effective_date" in draft.fields:
        checks.check_dates(text, heading, event, rules)
    checks.check_nothing_is_left(text, heading, event, rules)
    checks.check_complete(text, heading)
    if post.rows and "products" in draft.fields:
        figures = with_figures(event, post, draft)
        return _event(text, dict(event) | {"published": figures["published"]})
    return event


def _take_given(draft: Draft, heading: Heading) -> None:
    """Puts the fields from `--set` on the draft.

    `--set` gives what the text lacks. It must not contradict what the text has.
    """
    fields = draft.fields
    for name, value in draft.given.items():
        if name in ("isin", "effective_date", "venue") and fields.get(name) and str(fields[name]) != value:
            cause = f"it gives {name} as {fields[name]}, and --set as {value}"
            draft.ask(cause, f"leave out --set {name}", draft.evidence.get(name, ()))
        elif name in Event.model_fields:
            try:
                fields[name] = field_check(Event, name)(() if value is None and name == "supersedes" else value)
            except ValidationError as error:
                raise ExdateError(f"--set {name}: {describe(error).removeprefix(': ')}") from None
            draft.evidence.pop(name, None)
    if "event_id" not in fields and "products" in fields and "effective_date" in fields:
        _make_event_id(draft, heading.issued)


def _make_event_id(draft: Draft, issued: date | None) -> None:
    """Names an event whose notice has no number after its first product and its effective date."""
    product = next(iter(draft.fields["products"]))
    day = draft.fields["effective_date"]
    if day:
        event_id = f"{product}-{day}"
    else:
        event_id = f"{product}-undated-{issued}" if issued else f"{product}-undated"
        draft.warnings.append(f"it has no date yet; read its next notice with --set event_id={event_id}")
    draft.fields["event_id"] = event_id
    draft.evidence["event_id"] = [*draft.evidence.get("products", [])[:1], *draft.evidence.get("effective_date", [])]


def _with_action(text: Text, heading: Heading, post: ResultPost) -> Event | None:
    """Reads the action and makes the event with it. None if the action leaves a question open."""
    draft = text.draft
    fields = text.draft.fields
    event = None
    given = {name.removeprefix("action."): value for name, value in draft.given.items() if name.startswith("action.")}
    reader = ActionReader(text, heading, given)
    with draft.asking(_AS_JSON):
        printed = printed_formulas(text, heading.body)
        if post.ratio:
            printed.ratios.append(Formula((post.ratio,), _NOT_IN_THE_PROSE))
            draft.evidence.setdefault("action, checked against", []).extend(post.lines.values())
        try:
            actions = reader.candidates(printed)
            _read_new_isin(text, heading, reader)
            event = _confirmed(text, actions, reader, printed, post)
        except Doubt as doubt:
            doubt.answer = doubt.answer or reader.answer()
            if reader.kinds:
                fields["action"] = {"type": " and ".join(sorted(reader.kinds)), **reader.seen()}
            raise
        fields["action"] = event.action.model_dump(mode="json", exclude_none=True)
        ratio = None if "ratio" in draft.given else checks.published_ratio(event, printed, _rules(event))
        if ratio:
            fields["ratio"] = ratio
            draft.evidence["ratio"] = draft.evidence["action, checked against"]
            event = _event(text, dict(event) | {"ratio": ratio})
    return event


def _read_new_isin(text: Text, heading: Heading, reader: ActionReader) -> None:
    with text.draft.asking("--set new_isin=ISIN, or --set new_isin=null", "new_isin"):
        given = text.draft.given.get("action.type")
        kinds = {given} if given else reader.kinds
        if kinds & {"spin_off", "takeover"}:
            return
        said = text.find(r"(?<!/)new ISIN|ISIN.{0,30} will (?:change|be)|\bISIN[- ]change")
        is_changed = said or heading.replaces_isin or "isin_change" in reader.kinds
        if heading.other_isin and not is_changed and not reader.kinds & {"split", "reverse_split"}:
            text.refuse("it gives a second ISIN, and does not say that it replaces the first", heading.other_isin)
        if is_changed or heading.other_isin:
            new = reader.other_share("new_isin")
            if not new:
                text.refuse("its new ISIN is still to be announced")
            text.draft.fields.setdefault("new_isin", new)


def _rules(event: Event) -> Rules:
    book = Rulebook.standard()
    day = event.effective_date or date.max
    rules = book.rules(event.venue, day) or book.rules("XEUE", day)
    assert rules is not None
    return rules


def _event(text: Text, fields: dict[str, Any]) -> Event:
    """Makes an event of the fields, with stand-ins for those that are still open."""
    known = {name: value for name, value in fields.items() if value is not None or name in _STAND_INS}
    if "products" not in known:
        known = {name: value for name, value in known.items() if name not in ("product_isins", "rename")}
    try:
        return Event.model_validate(_STAND_INS | known | {"venue": known.get("venue") or "XEUE"})
    except ValidationError as error:
        text.refuse(describe(error))


class _Candidate(NamedTuple):
    """One reading of the prose."""

    event: Event
    verdicts: list[bool | None]
    """For each printed ratio, whether it agrees with this reading. None where that cannot be told."""


def _confirmed(text: Text, actions: list[Action], reader: ActionReader, printed: Printed, post: ResultPost) -> Event:
    """The one reading of the prose that no printed formula contradicts. A bare "1:10" needs one to confirm it."""
    events = [_event(text, text.draft.fields | {"action": action}) for action in actions]
    currency = getattr(events[0].action, "currency", None)
    rules = _rules(events[0])
    if post.close:
        close: Money | None = Money(post.close, post.currency or currency or "EUR", _NOT_IN_THE_PROSE)
    else:
        close = reader.amounts.take("close", "action, checked against") or printed.close(currency)
    candidates = []
    for event in events:
        verdicts = [checks.agrees(event, printed, formula, rules, close) for formula in printed.ratios]
        candidates.append(_Candidate(event, verdicts))
    fitting = [candidate for candidate in candidates if False not in candidate.verdicts]
    if not fitting:
        _question_the_disagreement(text, candidates, reader, printed, post)
        return events[0]
    chosen = fitting[0]
    fitting_actions = {candidate.event.action for candidate in fitting}
    if len(fitting_actions) > 1 or (reader.needs_confirming and True not in chosen.verdicts):
        if len({getattr(action, "per", None) for action in fitting_actions}) > 1:
            cause = "it is ambiguous whether the amount is per old or per new share"
            text.refuse(cause, None, "--set action.per=old_share, or new_share")
        text.refuse("the ratio's direction is ambiguous, and no printed formula settles it", reader.readings[0].span)
    constants = {formula.constant for formula in printed.ratios} - {None}
    if len(constants) > 1 and None in chosen.verdicts:
        text.refuse("it prints two different ratios", printed.ratios[-1].span)
    return chosen.event


def _question_the_disagreement(
    text: Text, candidates: list[_Candidate], reader: ActionReader, printed: Printed, post: ResultPost
) -> None:
    """Refuses a notice whose printed ratio fits no reading, or only doubts it where a person may accept that."""
    event, verdicts = candidates[0]
    is_the_only_reading = len(candidates) == 1
    formula = printed.ratios[verdicts.index(False)]
    terms = ", ".join(f"{name} {value}" for name, value in event.action if value and name != "per")
    cause = f"the printed formula or R-factor disagrees with the prose, which gives {terms}"
    ratio_line = post.lines.get("ratio")
    if ratio_line and is_the_only_reading and verdicts.count(False) == 1 and formula.span == _NOT_IN_THE_PROSE:
        # The exchange's ratio binds, and a page can leave out a term that went into it.
        may_lack_a_dividend = event.action.type in ("special_dividend", "capital_return")
        answer = "--set action.ordinary_dividend=AMOUNT" if may_lack_a_dividend else reader.answer()
        text.draft.doubt(cause, ratio_line, answer)
        return
    span = next(iter(printed.definitions.values()), formula).span
    if printed.mentions("ordinary", None) and not getattr(event.action, "ordinary_dividend", True):
        text.refuse(f"{cause}: it deducts a dividend with no amount", span, "--set action.ordinary_dividend=AMOUNT")
    if span == _NOT_IN_THE_PROSE:
        text.refuse(cause)
    has_given_terms = any(name.startswith("action.") for name in text.draft.given)
    if not (is_the_only_reading and has_given_terms):
        text.refuse(cause, span)
    text.doubt(cause, span)  # The terms are a person's, who can see what the reader cannot.
