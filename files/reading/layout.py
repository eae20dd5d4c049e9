"""A layout: how one program's files are headed, and how their rows become ours. Layouts are TOML."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import cache, cached_property
from importlib.resources import files
from string import Formatter
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from ...schemas.errors import ExdateError, describe, listed, quoted
from ...schemas.fields import Model, Positive
from .columns import ALL_KINDS, KINDS, LAYOUT_COLUMNS, RECONCILED

OWN = "exdate"
MAX_CHARACTERS = 200_000
MAX_MATCHED = 200
"""A pattern sees only this many characters of a cell."""


def _compiled(text: object) -> re.Pattern[str]:
    try:
        return re.compile(str(text), re.IGNORECASE | re.DOTALL)
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"{quoted(text)} is not a regular expression ({error})") from None


Pattern = Annotated[re.Pattern[str], BeforeValidator(_compiled)]
Headings = Annotated[tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
Text = Annotated[str, BeforeValidator(lambda given: given if isinstance(given, dict | list) else str(given))]


class Rule(Model):
    """Fills in, passes over or refuses the rows in which every pattern of `when` matches its whole cell.

    The patterns' named groups and `set` fill in the columns that are blank. A group that is named after its own column
    replaces the cell.
    """

    when: dict[str, Pattern]
    set: dict[str, Text] = Field({})
    scale: dict[str, Positive] = Field({})
    pass_over: str | None = None
    refuse: str | None = None

    @property
    def gives(self) -> frozenset[str]:
        """The columns that it can fill in."""
        groups = [name for pattern in self.when.values() for name in pattern.groupindex]
        return frozenset((*self.set, *groups))

    @cached_property
    def reads(self) -> frozenset[str]:
        """The columns that it matches on, and those that `set` names in braces."""
        names = set(self.when)
        for template in self.set.values():
            names.update(name for _, name, _, _ in Formatter().parse(template) if name is not None)
        return frozenset(names)


class Lookup(Model):
    """Adds columns from the row of another section in which a `matches` heading has the value of our `key` heading."""

    section: str
    key: str
    matches: Headings
    take: dict[str, str]
    """The new heading, and the one in that section."""


class Layout(Model):
    """How to recognise one program's files, and how to turn their columns into ours."""

    name: str
    title: str = ""
    table: str = "positions"
    note: str = ""
    """Said whenever the layout is taken."""
    recognised_by: tuple[Headings, ...] = ()
    """The header has one heading from each list."""
    ruled_out_by: Headings = ()
    remedy: str = ""
    """Said of a file that is this program's but lacks something."""
    element: str = ""
    section_headers: Headings = ()
    opening: Pattern | None = None
    """If given, a file is read by its sections only if one of its first lines matches."""
    section_end: Pattern | None = None
    """A title after which no row counts until the next header."""
    titles: tuple[Pattern, ...] = ()
    lookups: tuple[Lookup, ...] = ()
    decimal_mark: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    single_precision: Headings = ()
    repeats_are_duplicates: bool = False
    rows_may_be_short: bool = False
    whole_market: bool = False
    """The file lists every series that exists, held or not."""
    columns: dict[str, Headings] = Field({})
    constants: dict[str, Text] = Field({})
    values: dict[str, dict[str, Text]] = Field({})
    rules: tuple[Rule, ...] = ()

    @model_validator(mode="after")
    def _names_what_exists(self) -> Self:
        """A misspelt name would otherwise make a filter pass everything, or a column go unread."""
        if self.table not in ALL_KINDS:
            raise ValueError(f"table must be one of {', '.join(KINDS)}")
        columns = [*ALL_KINDS[self.table].columns, *LAYOUT_COLUMNS]
        if self.table == "positions":
            columns += RECONCILED.columns
        ours = {column.name for column in columns}
        read = {name for rule in self.rules for name in rule.reads}
        known = ours | self.columns.keys() | self.gives
        if unknown := (read | self.values.keys() | set(self.single_precision)) - known:
            raise ValueError(f"nothing gives {listed(map(quoted, sorted(unknown)))}; add it to [columns]")
        if unread := (self.columns.keys() | self.gives) - ours - read:
            raise ValueError(
                f"{listed(map(quoted, sorted(unread)))} is no column of {self.table}, and no rule reads it"
            )
        if (self.titles or self.lookups or self.opening or self.section_end) and not self.section_headers:
            raise ValueError("titles, lookups, opening and section_end need section_headers")
        return self

    @cached_property
    def title_columns(self) -> tuple[str, ...]:
        """The columns that a statement's title lines give to the rows below them."""
        return tuple(dict.fromkeys(name for title in self.titles for name in title.groupindex))

    @cached_property
    def gives(self) -> frozenset[str]:
        """The columns that need no heading."""
        return frozenset((*self.constants, *self.title_columns, *(name for rule in self.rules for name in rule.gives)))

    def __str__(self) -> str:
        return f"{self.name} ({self.title})" if self.title else self.name


def layout_in(toml: str, source: str) -> Layout:
    """Parses a layout and names it after its `source`. Raises `ExdateError`."""
    if len(toml) > MAX_CHARACTERS:
        raise ExdateError(f"{source}: a layout has at most {MAX_CHARACTERS:,} characters")
    try:
        return Layout.model_validate({**_extended(tomllib.loads(toml, parse_float=Decimal)), "name": source})
    except ValidationError as error:
        raise ExdateError(f"{source}: {describe(error)}") from None
    except (ValueError, TypeError, RecursionError) as error:
        raise ExdateError(f"{source}: not a layout in TOML: {error}") from None


def _extended(document: dict[str, Any]) -> dict[str, Any]:
    """A layout's own rules come before those of the one that it extends, and its own settings win."""
    if (parent := document.pop("extends", None)) is None:
        return document
    if parent not in _texts():
        raise ValueError(f"extends must be one of {', '.join(_texts())}")
    base = _extended(tomllib.loads(_texts()[parent], parse_float=Decimal))
    merged = {name: base.get(name, {}) | document.get(name, {}) for name in ("columns", "constants", "values")}
    return base | document | merged | {"rules": [*document.get("rules", ()), *base.get("rules", ())]}


@cache
def _texts() -> dict[str, str]:
    found = sorted((files(__package__) / "layouts").iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in found if file.name.endswith(".toml")}


@cache
def built_in() -> dict[str, Layout]:
    """The layouts that come with exdate, by name."""
    return {name: layout_in(text, name) for name, text in _texts().items()}


def matching(rules: Iterable[Rule], cells: dict[str, str], tidied: dict[str, str]) -> Iterator[Rule]:
    """Applies the rules in order, filling in both mappings, and gives each that matched."""
    for rule in rules:
        groups: dict[str, str] = {}
        # The patterns are tried in line, since a call for each rule would slow a large file down.
        for column, pattern in rule.when.items():
            found = pattern.fullmatch(tidied.get(column, "")[:MAX_MATCHED].replace("\xa0", " "))
            if not found:
                break
            groups |= found.groupdict("")
        else:
            _apply(rule, groups, cells, tidied)
            yield rule


def _apply(rule: Rule, groups: dict[str, str], cells: dict[str, str], tidied: dict[str, str]) -> None:
    given = list(groups.items())
    if rule.set:
        known = dict.fromkeys(rule.reads, "") | tidied | groups
        given += [(name, template.format_map(known)) for name, template in rule.set.items()]
    for name, text in given:
        replaces_its_cell = name in rule.when and name in groups
        if replaces_its_cell or not tidied.get(name):
            cells[name] = _scaled(text, rule.scale.get(name))
            tidied[name] = cells[name]


def _scaled(text: str, factor: Decimal | None) -> str:
    with suppress(ArithmeticError):
        return text if factor is None else format(Decimal(text.replace(",", ".")) * factor, "f")
    return text
