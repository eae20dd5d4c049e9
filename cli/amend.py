"""`exdate amend`: publishes an event's next revision, with some fields changed."""

import json
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..consumers.log.kafka_log import KafkaLog
from ..consumers.readers.texts import texts_where
from ..engine.revisions import Texts
from ..files.reading.events import event_from
from ..files.reading.options import ReadOptions
from ..schemas.errors import ExdateError, describe, listed, quoted
from ..schemas.event import Event, EventKey
from ..schemas.fields import venue_of
from ..schemas.topics import EVENTS
from .kafka import connect, wire_of
from .loading import Load
from .publish import publish_loads
from .reading import read_rulebook
from .terminal import harmless

_FIXED = ("event_id", "venue", "revision", "listed")
_UNKNOWN = ("null", "tba", "")
_LONGEST_VALUE = 100_000


def amend(options: Namespace) -> None:
    """A command that changes nothing, as when a job is retried, publishes nothing."""
    if not (options.set or options.withdraw):
        raise ExdateError("say what changes, with --set FIELD=VALUE or --withdraw")
    connection = connect(options)
    wire = wire_of(options, connection)
    rulebook = read_rulebook(options.rulebook)
    with closing(KafkaLog(connection)) as log:
        old = _only_text(texts_where(log, wire, lambda key: _is_named(key, options)), options.event)
    changes = [*options.set, *(["withdrawn=true"] if options.withdraw else [])]
    new = amended(old, changes, ReadOptions(rulebook=rulebook, date_order=options.date_order))
    differences = list(_differences(old.model_dump(mode="json"), new.model_dump(mode="json")))
    if not differences:
        print(harmless(f"{old.event_id} is like that already, at revision {old.revision}, so nothing was published."))
        return
    new = new.model_copy(update={"revision": old.revision + 1})
    print(harmless(f"{old.event_id} at {old.key.venue}, revision {new.revision}:"))
    for line in differences:
        print(harmless(f"  {line}"))
    if new.withdrawn and not options.withdraw:
        print("It stays withdrawn. To bring it back, add --set withdrawn=false.")
    publish_loads([Load(Path("the amendment"), EVENTS, [new], [], wire, 1)], options, connection, rulebook)


def amended(old: Event, changes: list[str], how: ReadOptions) -> Event:
    """The event with each FIELD=VALUE. A new `action.type` starts an action with no terms."""
    fields = old.model_dump(mode="json")
    pairs = sorted(map(_pair, changes), key=lambda pair: pair[0] != ["action", "type"])
    for (*parents, name), value in pairs:
        holder = fields
        for parent in parents:
            if not isinstance(holder.get(parent) or {}, dict):
                raise ExdateError(f"--set: {parent} has no fields of its own; give all of it, as JSON")
            holder[parent] = holder.get(parent) or {}
            holder = holder[parent]
        if (parents, name) == (["action"], "type") and holder["type"] != value:
            holder.clear()
        holder[name] = value
        if value is None and parents and parents[0] != "action":
            del holder[name]
    try:
        return event_from(fields, how)
    except ValueError as error:
        cause = describe(error) if isinstance(error, ValidationError) else error
        raise ExdateError(f"--set: {cause}. Nothing was published") from None


def _is_named(key: EventKey, options: Namespace) -> bool:
    return bool(key.event_id == options.event and key.venue == venue_of(options.venue or key.venue))


def _only_text(found: dict[EventKey, Texts], name: str) -> Event:
    if not found:
        raise ExdateError(f"no event {quoted(name)} has been published; `exdate status --all` lists them")
    if len(found) > 1:
        raise ExdateError(f"{name} is an event at {listed(sorted(key.venue for key in found))}; add --venue")
    ((text, *rivals),) = found.values()
    if rivals:
        raise ExdateError(
            f"revision {text.revision} of {name} has different texts, so there is no one text to amend; publish the "
            "right one at a higher revision"
        )
    return text


def _pair(change: str) -> tuple[list[str], Any]:
    field, has_a_value, text = (part.strip() for part in change.partition("="))
    path = field.split(".", 1)
    if not has_a_value or path[0] not in Event.model_fields or len(text) > _LONGEST_VALUE:
        names = ", ".join(name for name in Event.model_fields if name not in _FIXED)
        raise ExdateError(
            f"--set {quoted(change)}: expected FIELD=VALUE, as action.amount=2.50, with FIELD among {names}"
        )
    if path[0] in _FIXED:
        raise ExdateError(f"--set {quoted(change)}: an amendment cannot change the {path[0]}")
    if not text.startswith(("[", "{")):
        return path, None if text.lower() in _UNKNOWN else text
    try:
        return path, json.loads(text, parse_float=Decimal, parse_constant=str)
    except (ValueError, RecursionError, ArithmeticError):
        raise ExdateError(f"--set {field}: {quoted(text)} is not valid JSON") from None


def _differences(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name in {**old, **new}:
        before, after = old.get(name), new.get(name)
        if isinstance(before, dict) and isinstance(after, dict):
            yield from _differences(before, after, f"{prefix}{name}.")
        elif before != after:
            yield f"{prefix}{name}: {_shown(before)} → {_shown(after)}"


def _shown(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)[:200]
