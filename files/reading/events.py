"""Reads events from JSON, with dates, venues and shares as people write them."""

import json
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...schemas.errors import ExdateError, describe, quoted
from ...schemas.event import Event
from . import markets, spelling
from .inputs import Read
from .options import ReadOptions
from .spelling import Ambiguous, Conventions
from .table import BadRow, with_isins

_DATES = ("effective_date", "last_cum_date", "new_expiry", "expiry", "first_day", "last_day")
_SHARES = ("isin", "new_isin", "bidder_isin", "new_deliverable")


def events_in(text: str, source: Path, options: ReadOptions) -> Read[Event]:
    """Reads one JSON object, a list of them, or JSON Lines."""
    read: Read[Event] = Read()
    for number, item in enumerate(_json_items(text, source), 1):
        name = f" ({quoted(item['event_id'])})" if isinstance(item, dict) and "event_id" in item else ""
        try:
            read.records.append(event_from(item, options))
        except ValueError as error:
            cause = describe(error) if isinstance(error, ValidationError) else error
            read.bad_rows.append(BadRow(f"{source} event {number}{name}, {cause}"))
    return read


def event_from(fields: Any, options: ReadOptions) -> Event:
    """An event from its fields, as JSON has them. Raises `ValueError`."""
    return Event.model_validate(_in_our_words(fields, options))


def _in_our_words(item: Any, options: ReadOptions) -> Any:
    """Venues and markets by their everyday names, and GBp for pence. A currency in any other spelling is refused."""
    if not isinstance(item, dict):
        return item
    if isinstance(venue := item.get("venue"), str):
        item["venue"] = markets.venue(venue, options.rulebook)
    if isinstance(market := item.get("price_market"), str):
        item["price_market"] = markets.market(market)
    if isinstance(action := item.get("action"), dict) and action.get("currency") == "GBp":
        action["currency"] = spelling.currency("GBp")
    parts = _parts_of(item)
    dates = [part[name] for part in parts for name in _DATES if isinstance(part.get(name), str)]
    conventions = Conventions(options, numbers=tuple, dates=lambda: dates)
    for part in parts:
        for name, value in part.items():
            try:
                if name in _DATES and isinstance(value, str):
                    part[name] = conventions.day(value[:100])
                elif name in _SHARES and isinstance(value, str):
                    part[name] = with_isins(value, options)
            except (ValueError, Ambiguous) as error:
                raise ValueError(f"{name}: {error}") from None
    return item


def _parts_of(event: dict[str, Any]) -> list[dict[str, Any]]:
    """The event, and each object in it that can have a date or a share."""
    action = event.get("action")
    lists = [event.get("published"), action.get("fair_values") if isinstance(action, dict) else None]
    rows = [row for each in lists if isinstance(each, list) for row in each]
    return [part for part in (event, action, event.get("fee_waiver"), *rows) if isinstance(part, dict)]


def _json_items(text: str, source: Path) -> Iterator[Any]:
    decoder = json.JSONDecoder(parse_float=Decimal, parse_constant=str, object_pairs_hook=_without_repeats)
    text = text.rstrip()
    at = 0
    while at < len(text):
        while text[at].isspace():
            at += 1
        try:
            value, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise ExdateError(
                f"{source} line {error.lineno} column {error.colno}: not valid JSON: {error.msg}"
            ) from None
        except RecursionError:
            raise ExdateError(f"{source}: the JSON is nested far deeper than an event's four levels") from None
        except (ValueError, ArithmeticError) as error:
            line = text.count("\n", 0, at) + 1
            raise ExdateError(f"{source}, from line {line}: not usable JSON: {str(error)[:100]}") from None
        yield from value if isinstance(value, list) else [value]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if values.setdefault(key, value) != value:
            raise ValueError(f"{quoted(key)} is given twice with different values")
    return values
