"""Reads a table with a row for each event. An action's terms are columns of their own."""

import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any, get_args

from ...schemas.actions import Action
from ...schemas.errors import Fault, quoted
from ...schemas.event import Event
from .columns import EVENTS
from .inputs import Read
from .options import ReadOptions
from .spelling import squeezed, tidy
from .table import BadCells, PassedOver, Table, Values, validated, with_isins

_ACTIONS = {model.model_fields["type"].default: model for model in get_args(get_args(Action)[0])}
_OTHER_NAMES = {
    "split": "stock split, forward split",
    "reverse_split": "reverse stock split, consolidation",
    "bonus_issue": "bonus, stock dividend",
    "rights_issue": "rights",
    "special_dividend": "special cash dividend",
    "capital_return": "return of capital",
    "spin_off": "demerger",
    "takeover": "merger for shares, merger for shares and cash, stock merger",
    "cash_merger": "merger for cash",
    "symbol_change": "new symbol",
}
_TYPES = {squeezed(name): kind for kind in _ACTIONS for name in (kind, *_OTHER_NAMES.get(kind, kind).split(","))}
_TERMS = {name for model in _ACTIONS.values() for name in model.model_fields} - {"type", "isin"} | {"spun_off_isin"}
_SHARES_IN_WORDS = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)[ -]*for[ -]*([0-9]{1,9})\s+(.*)", re.IGNORECASE)
_TO_BE_ANNOUNCED = {"tba", "tbd", "tobeannounced"}
_SEPARATOR = re.compile(r"[\s,;]+")
_COLON = re.compile(r" ?(?::|=|->|→) ?")


def read_event_table(path: Path, options: ReadOptions) -> Read[Event]:
    """A term that an action needs is still to be announced if its cell is blank, or says TBA."""
    table = Table(path, EVENTS, options)
    events = []
    for _, cells in table.rows():
        awaited = {name for name, at in table.places.items() if squeezed(cells[at]) in _TO_BE_ANNOUNCED}
        awaited -= {"products", "rename", "event_id", "company"}
        blanked = ["" if at in map(table.places.get, awaited) else cell for at, cell in enumerate(cells)]
        try:
            events.append(_event(table.row_values(blanked), awaited, options))
        except PassedOver as passed:
            table.passed_over[passed.reason] += 1
        except BadCells as bad:
            table.reject(cells, bad)
    return Read(events, table.bad_rows, table.rows_read)


def _event(values: Values, awaited: set[str], options: ReadOptions) -> Event:
    action = _action(values)
    for name in sorted(awaited - {"effective_date"}):
        if {"spun_off_isin": "isin"}.get(name, name) not in action or name == "isin":
            raise BadCells(Fault(name, "the event would be applied without it; leave the row out until it is known"))
    fields = {name: value for name, value in values.items() if name in Event.model_fields}
    fields |= {"action": action, "effective_date": values.get("effective_date")}
    products = fields["products"] = _pairs(values.get("products", ""), "products", lambda code: (code, "option"))
    if "rename" in values:
        fields["rename"] = _pairs(values["rename"], "rename", lambda code: (_only(products, "rename"), code))
    if "supersedes" in values:
        fields["supersedes"] = _SEPARATOR.split(values["supersedes"])
    if "fractions" in values:
        fields["fractions"] = values["fractions"].lower()
    try:
        for holder, name in ((fields, "new_isin"), (action, "isin"), (action, "bidder_isin")):
            if holder.get(name):
                holder[name] = with_isins(holder[name], options)
        if "new_deliverable" in values:
            deliverable = with_isins(values["new_deliverable"], options)
            fields["published"] = [{"product": _only(products, "new_deliverable"), "new_deliverable": deliverable}]
    except ValueError as error:
        raise BadCells(Fault("", str(error))) from None
    return validated(Event, fields)


def _action(values: Values) -> dict[str, Any]:
    """The action's type, each term that it needs, and any other that the row gives."""
    words = values.get("action", "")
    in_words = _SHARES_IN_WORDS.fullmatch(words)
    kind = _TYPES.get(squeezed(in_words[3] if in_words else words))
    if kind is None:
        raise BadCells(Fault("action", f"{quoted(words)} is none of {', '.join(_ACTIONS)}"))
    fields = _ACTIONS[kind].model_fields
    terms = {"isin" if name == "spun_off_isin" else name: value for name, value in values.items() if name in _TERMS}
    if in_words:
        for name, number in (("new", in_words[1]), ("old" if "old" in fields else "held", in_words[2])):
            if Decimal(str(terms.setdefault(name, number))) != Decimal(number):
                raise BadCells(Fault(name, f"it is {terms[name]}, and the action says {quoted(words)}"))
    if "currency" not in fields:  # A table may give one in every row.
        terms.pop("currency", None)
    if strays := sorted(terms.keys() - fields.keys()):
        has = ", ".join(name for name in fields if name in _TERMS) or "no terms"
        raise BadCells(Fault(strays[0], f"a {kind.replace('_', ' ')} has no such term; it has {has}"))
    if "method" in terms:
        terms["method"] = terms["method"].lower()
    return {"type": kind} | {name: None for name, each in fields.items() if each.is_required()} | terms


def _pairs(cell: str, column: str, of_a_lone_code: Callable[[str], tuple[str, str]]) -> dict[str, str]:
    """Reads `ABC:option, ABCF:future`."""
    pairs: dict[str, str] = {}
    for item in filter(None, _SEPARATOR.split(_COLON.sub(":", " ".join(tidy(cell).split())))):
        first, colon, second = item.partition(":")
        name, value = (first, second) if colon else of_a_lone_code(first)
        if pairs.setdefault(name, value) != value:
            raise BadCells(Fault(column, f"{quoted(name)} is given twice"))
    return pairs


def _only(products: dict[str, str], column: str) -> str:
    if len(products) != 1:
        raise BadCells(Fault(column, "it does not say which product it is for; give each product a row of its own"))
    return next(iter(products))
