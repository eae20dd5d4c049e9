"""`exdate notice`: prints the event that a notice announces, or the next revision that its result makes."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..engine.revisions import standing_texts
from ..files.reading.inputs import read_document
from ..files.reading.options import ReadOptions
from ..files.reading.table import refuse_bad_rows
from ..notices.draft import Draft, given_fields
from ..notices.phrases import is_british
from ..notices.reader import Reading, finished, read_notice
from ..notices.revision import with_figures
from ..schemas.errors import ExdateError, describe
from ..schemas.event import Event
from ..schemas.fields import field_check
from .final_terms import read_figures
from .reading import DECIMAL_MARKS, headings, read_events
from .terminal import harmless, note

_ALWAYS_SHOWN = ("event_id", "revision", "venue", "isin", "effective_date", "price_market", "products", "action")
_WITH_A_RESULT = ("ratio", "strike_decimals", "payment_sign")
_SHOWN_WITHOUT_CURRENCY = ("action.type", "action.isin", "action.bidder_isin")


def notice(options: Namespace) -> None:
    """Prints the event as JSON, and any warnings and evidence on standard error."""
    given = given_fields(options.set)
    path, *more = options.files
    if options.event:
        reading = _next_revision(options, given)
    elif more:
        raise ExdateError("several files are the parts of one result, which needs --event")
    else:
        revision = 1 if options.revision is None else options.revision
        reading = read_notice(
            read_document(path),
            str(path),
            revision=revision,
            encoding=options.encoding,
            given=given,
            accepted=options.accept,
        )
    whole = reading.event.model_dump(mode="json")
    stated = reading.event.model_dump(mode="json", exclude_defaults=True)
    document = {name: whole[name] for name in _ALWAYS_SHOWN} | stated
    document["action"] = {"type": whole["action"]["type"], **stated["action"]}
    print(json.dumps(document, indent=2), flush=True)
    for warning in reading.warnings:
        note(f"warning: {warning}")
    if options.explain:
        _explain(reading, document)


def _next_revision(options: Namespace, given: dict[str, Any]) -> Reading:
    event = _event_so_far(options.event, options.encoding)
    if strays := sorted(given.keys() - set(_WITH_A_RESULT)):
        raise ExdateError(f"--set {strays[0]}: with --event, only {', '.join(_WITH_A_RESULT)} can be set")
    draft = Draft(" and ".join(map(str, options.files)), given, options.accept)
    how = ReadOptions(
        options.encoding,
        DECIMAL_MARKS.get(options.decimal_mark),
        options.date_order,
        headings(options.columns),
        options.sheet,
        note=note,
    )
    post = read_figures(options.files, how, draft, event.products, is_british(event.isin))
    try:
        post.ratio = post.ratio or field_check(Event, "ratio")(given.get("ratio"))
    except ValidationError as error:
        raise ExdateError(f"--set ratio: {describe(error)}") from None
    if not (post.ratio or post.rows):
        raise ExdateError(f"{draft.source}: it has no R-factor and no adjusted figures")
    figures = with_figures(event, post, draft)
    draft.warnings += post.warnings_about(event.products)
    draft.fields |= {"ratio": post.ratio, "published": f"{len(figures['published']):,} rows"}
    draft.evidence["ratio"] = list(post.lines.values())
    revision = event.revision + 1 if options.revision is None else options.revision
    return finished(draft, dict(event) | figures | {"revision": revision})


def _event_so_far(path: Path, encoding: str | None) -> Event:
    read = read_events([path], ReadOptions(encoding))
    refuse_bad_rows(read.bad_rows, "no revision was made")
    texts_by_event = list(standing_texts(read.records).values())
    match texts_by_event:
        case [[event]]:
            return event
        case _:
            raise ExdateError(f"{path}: --event takes a file with one event, in one text at its highest revision")


def _explain(reading: Reading, document: dict[str, Any]) -> None:
    """Prints each field with the lines that it came from, the action's last."""
    action = document["action"]
    values = document | {f"action.{name}": value for name, value in action.items()}
    values["action, ratio of shares"] = {name: action[name] for name in ("old", "new", "held") if name in action}
    for field in sorted(reading.evidence, key=lambda name: name.startswith("action")):
        value = f" = {json.dumps(values[field], ensure_ascii=False)}" if field in values else ""
        if field.startswith("action.") and action.get("currency") and field not in _SHOWN_WITHOUT_CURRENCY:
            value += f" {action['currency']}"
        print(f"\n{harmless(field + value)}", file=sys.stderr)
        for line in reading.evidence[field]:
            print(f"    {line.place}: {harmless(' '.join(line.text.split()))}", file=sys.stderr)
