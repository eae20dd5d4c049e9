"""Each venue's rules by date, read from TOML."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from re import fullmatch
from typing import Any

from pydantic import ValidationError

from ..schemas.errors import ExdateError, faults, quoted
from ..schemas.fields import M, venue_of
from ..schemas.rules import Practice, Rules
from . import calendars
from .arithmetic import chosen_by

_MAX_CHARACTERS = 1_000_000
_REPLACEABLE = ("OPRA", "XASX", "XNSE")
"""Release 1.0.0 did not know these, so a user's rulebook may define them in full. It then replaces ours."""
_DATED_DAYS = ("closures", "sessions")
_NEARBY = timedelta(days=31)
_SETTINGS = (*Rules.model_fields, *Practice.model_fields)


@dataclass(frozen=True)
class _Layer:
    """Settings that apply from a date, over whatever the layers before them say."""

    since: date
    settings: Mapping[str, Any]


@dataclass(frozen=True)
class Rulebook:
    """The venues that exdate knows. Start from `Rulebook.standard()`."""

    _layers: Mapping[str, tuple[_Layer | str, ...]] = field(default_factory=dict)
    """A string stands for all the layers of the venue that it names."""

    @staticmethod
    @cache
    def standard() -> "Rulebook":
        """The built-in rules: Euronext Amsterdam, Paris and Brussels; Eurex; OCC; ASX; NSE."""
        book = Rulebook()
        for name in ("euronext.toml", "eurex.toml", "occ.toml", "asx.toml", "nse.toml"):
            book = book._with((files(__package__) / "rulebooks" / name).read_text("utf-8"), name)
        return book

    def extended(self, toml: str, source: str = "rulebook") -> "Rulebook":
        """This rulebook with a TOML text's venues and settings on top. Raises `ExdateError`, naming `source`."""
        book = self._with(toml, source)
        for venue in book._layers:
            for since in sorted({date.min, *(layer.since for layer in book._flattened(venue))}):
                book._check(venue, since, f"{source}, venues.{venue}")
        return book

    def __contains__(self, venue: object) -> bool:
        return venue_of(str(venue)) in self._layers

    def rules(self, venue: str, effective_date: date) -> Rules | None:
        """The rules in force on an effective date; None for an unknown venue."""
        return self._in_force(Rules, venue, effective_date) if venue in self else None

    def practice(self, venue: str, day: date) -> Practice:
        """A venue's settings on a day that no adjustment depends on; the defaults for an unknown venue."""
        return self._in_force(Practice, venue, day)

    def arithmetic(self, venue: str, effective_date: date | None) -> int:
        """The version of the arithmetic that a new adjustment is planned under."""
        return chosen_by(self.practice(venue, effective_date or date.min))

    def _in_force(self, model: type[M], venue: str, day: date) -> M:
        settings: dict[str, Any] = {}
        for layer in self._flattened(venue_of(venue)):
            if layer.since > day:
                continue
            for name, value in layer.settings.items():
                is_table = isinstance(value, dict) and isinstance(settings.get(name), dict)
                if name in _DATED_DAYS:
                    _add_days(settings, name, value, day)
                else:
                    settings[name] = settings[name] | value if is_table else value
        return model.model_validate({name: settings[name] for name in settings.keys() & model.model_fields.keys()})

    def _flattened(self, venue: str) -> list[_Layer]:
        layers: list[_Layer] = []
        for layer in self._layers.get(venue, ()):
            layers += self._flattened(layer) if isinstance(layer, str) else [layer]
        return layers

    def _check(self, venue: str, since: date, place: str) -> None:
        if since != date.min:
            place += f" from {since}"
        try:
            rules = self.rules(venue, since)
            self.practice(venue, since)  # Only to validate it.
        except ValidationError as error:
            raise ExdateError("\n".join(f"{place}, {name}: {cause}" for name, cause in faults(error))) from None
        if rules and not calendars.is_known(rules.calendar):
            raise ExdateError(f"{place}, calendar: the holidays library has no calendar {quoted(rules.calendar)}")

    def _with(self, toml: str, source: str) -> "Rulebook":
        layers = dict(self._layers)
        for code, table in _venue_tables(toml, source).items():
            place = f"{source}, venues.{code}"
            venue = venue_of(code)
            if not fullmatch("[A-Z0-9]{4}", code) or not isinstance(table, dict):
                raise ExdateError(f"{place}: a venue is a table named by its four-character market identifier code")
            if venue in _REPLACEABLE and venue in layers and _is_a_definition(table):
                del layers[venue]
            parent = table.pop("extends", None)
            if parent is not None:
                if venue in layers or not isinstance(parent, str) or venue_of(parent) not in layers:
                    raise ExdateError(f"{place}, extends: only a new venue can extend, and only one defined before it")
                layers[venue] = (venue_of(parent),)
            changes = _changes(table.pop("changes", []), place)
            layers[venue] = (*layers.get(venue, ()), _Layer(date.min, _settings(table, place)), *changes)
        return Rulebook(layers)


def _add_days(settings: dict[str, Any], name: str, days: list[date], near: date) -> None:
    """Closures and sessions add up over the layers, and the last word on a day stands.

    Only those near the date are kept, so that a day added for another month changes no adjustment.
    """
    new = {day for day in days if abs(day - near) <= _NEARBY}
    for each in _DATED_DAYS:
        earlier = set(settings.get(each, ()))
        settings[each] = sorted(earlier | new if each == name else earlier - new)


def _is_a_definition(table: dict[str, Any]) -> bool:
    """Whether a table defines a whole venue, rather than overriding some of its settings."""
    required = [name for name, setting in Rules.model_fields.items() if setting.is_required()]
    return "extends" in table or all(name in table for name in required)


def _venue_tables(toml: str, source: str) -> dict[str, Any]:
    if len(toml) > _MAX_CHARACTERS:
        raise ExdateError(f"{source}: a rulebook has at most {_MAX_CHARACTERS:,} characters")
    try:
        document = tomllib.loads(toml, parse_float=Decimal)
    except (ValueError, RecursionError) as error:
        raise ExdateError(f"{source}: not valid TOML: {error}") from None
    venues = document.pop("venues", None)
    if document or not isinstance(venues, dict):
        stray = f"{quoted(next(iter(document)))} is out of place; " if document else ""
        raise ExdateError(f"{source}: {stray}settings go in tables such as [venues.XEUR]")
    return venues


def _is_a_change(table: object) -> bool:
    # Not isinstance, which would take a datetime for a date.
    return type(table) is dict and type(table.get("from")) is date


def _changes(changes: object, place: str) -> list[_Layer]:
    if not isinstance(changes, list) or not all(map(_is_a_change, changes)):
        raise ExdateError(f"{place}.changes: each change is a [[table]] with an unquoted date, as from = 2025-11-14")
    layers = [_Layer(change.pop("from"), _settings(change, f"{place}.changes")) for change in changes]
    return sorted(layers, key=lambda layer: layer.since)


def _settings(table: dict[str, Any], place: str) -> dict[str, Any]:
    for name in table:
        if name not in _SETTINGS:
            nearest = get_close_matches(name, _SETTINGS, n=1)
            hint = f"; did you mean {nearest[0]}?" if nearest else ""
            raise ExdateError(f"{place}: {quoted(name)} is not a setting{hint}")
    for name in _DATED_DAYS:
        days = table.get(name, [])
        if not isinstance(days, list) or any(type(day) is not date for day in days):
            raise ExdateError(f"{place}, {name}: give a list of unquoted dates, as [2026-02-01]")
    if both := set(table.get("closures", ())) & set(table.get("sessions", ())):
        raise ExdateError(f"{place}: {min(both)} is among both the closures and the sessions")
    return table
