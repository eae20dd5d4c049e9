"""What has been read so far, what is still open, and what a person has answered."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..schemas.errors import ExdateError, listed, quoted
from ..schemas.event import Event
from .source import Line

_LISTS = ("supersedes", "delisted")
_MAPS = ("products", "rename", "o_class")
_NOT_SET = ("action", "published", "accepted_lines", "product_isins", "fee_waiver", "revision")
_SETTABLE = (*(name for name in Event.model_fields if name not in _NOT_SET), "strike_decimals", "payment_sign")
_MOST_QUESTIONS = 30
_MOST_PLACES = 5
_LONGEST_ACCEPTED_LINE = 2000
_LONGEST_SHOWN_VALUE = 400


class Doubt(Exception):
    """Raised where the notice cannot be read for certain. It ends one part of the reading; the others go on."""

    def __init__(self, cause: str, lines: Sequence[Line] = (), answer: str = "") -> None:
        self.cause = cause
        self.lines = lines
        self.answer = answer


class Question(NamedTuple):
    """Something that a person must settle: where it stands, why it is open, and how to answer it."""

    place: str
    cause: str
    answer: str


def given_fields(texts: Iterable[str]) -> dict[str, Any]:
    """Parses the `--set FIELD=VALUE` options. An action's fields are under `action.`."""
    given: dict[str, Any] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not value or not (name in _SETTABLE or name.startswith("action.")):
            raise ExdateError(f"--set {quoted(text)}: expected action.FIELD=VALUE, or one of {', '.join(_SETTABLE)}")
        items = [item.strip() for item in value.split(",")]
        if name in _MAPS:
            if not all(item.count(":") == 1 for item in items):
                raise ExdateError(f"--set {quoted(text)}: expected pairs, as in products=AMS:option,AMSF:future")
            given[name] = dict(item.split(":") for item in items)
        elif name in _LISTS:
            given[name] = items
        elif value.lower() in ("tba", "null"):
            given[name] = None
        else:
            given[name] = value
    return given


def number_of(line: Line) -> str:
    """How `--accept` names a line: 14, or 2:14 on a PDF's second page or in a second file."""
    return ":".join(re.findall(r"\d+", line.place))


class Draft:
    """An event in the making: its fields so far, the lines they came from, and the open questions."""

    def __init__(self, source: str, given: Mapping[str, Any] | None = None, accepted: Iterable[str] = ()) -> None:
        self.source = source
        self.given = dict(given or {})
        self._accepting = set(accepted)
        self.fields: dict[str, Any] = {}
        self.evidence: dict[str, list[Line]] = {}
        self.questions: list[Question] = []
        self.warnings: list[str] = []
        self._accepted: dict[str, Line] = {}

    @property
    def accepted_lines(self) -> list[str]:
        """The doubted lines that a person has accepted, as the event records them."""
        texts = (f"{line.place}: {' '.join(line.text.split())}" for line in self._accepted.values())
        return ["".join(filter(str.isprintable, text))[:_LONGEST_ACCEPTED_LINE] for text in texts]

    def ask(self, cause: str, answer: str, lines: Sequence[Line] = ()) -> None:
        """Adds a question, unless it is there already or its line has one with the same answer."""
        question = Question(lines[0].place if lines else "", cause, answer)
        for asked in self.questions:
            has_the_same_remedy = asked.place == question.place and asked.answer == answer
            if asked == question or (lines and has_the_same_remedy):
                return
        self.questions.append(question)

    def doubt(self, cause: str, line: Line, otherwise: str = "") -> bool:
        """Asks about a line, unless a person has accepted it with `--accept`. True if one has."""
        if number_of(line) in self._accepting:
            self._accepted[number_of(line)] = line
            return True
        answer = f"--accept {number_of(line)}"
        if otherwise:
            answer += f", or {otherwise}"
        self.ask(cause, answer, [line])
        return False

    @contextmanager
    def asking(self, answer: str, *fields: str) -> Iterator[None]:
        """Turns a `Doubt` raised in the block into a question, unless `--set` has given all of `fields`."""
        try:
            yield
        except Doubt as doubt:
            if not fields or not self.given.keys() >= set(fields):
                self.ask(doubt.cause, doubt.answer or answer, doubt.lines)

    def close(self) -> None:
        """Raises an error that shows the draft if a question is open, or if an `--accept` was not needed."""
        if self.questions:
            raise ExdateError("\n".join(self._lines()))
        if needless := sorted(self._accepting - self._accepted.keys()):
            raise ExdateError(f"--accept {needless[0]}: the reader has no doubt about that line of {self.source}")

    def _lines(self) -> Iterator[str]:
        for place, cause, answer in self.questions[:_MOST_QUESTIONS]:
            where = f"{self.source} {place}" if place else self.source
            yield f"{where}: {cause}"
            yield f"    answer: {answer}"
        if len(self.questions) > _MOST_QUESTIONS:
            yield f"… and {len(self.questions) - _MOST_QUESTIONS:,} more questions"
        yield from (f"warning: {warning}" for warning in self.warnings)
        known = {
            name: value for name, value in self.fields.items() if value not in (None, [], {}) and name != "revision"
        }
        yield "no event was made. " + ("Read so far:" if known else "Nothing could be read")
        for name, value in known.items():
            shown = json.dumps(value, default=str, ensure_ascii=False)[:_LONGEST_SHOWN_VALUE]
            origin = self._origin_of(name)
            yield f"    {name} = {shown} ({origin})" if origin else f"    {name} = {shown}"

    def _origin_of(self, name: str) -> str:
        """Where a field came from: the places of its lines, or `--set`. Empty if neither."""
        places: list[str] = []
        for field, lines in self.evidence.items():
            if re.match(rf"{name}\b", field):
                places += [line.place for line in lines]
        if places:
            return listed(dict.fromkeys(places), _MOST_PLACES)
        return "--set" if name in self.given else ""
