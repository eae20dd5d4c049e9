"""Reads vocabulary.toml."""

import tomllib
from functools import cache
from importlib.resources import files


@cache
def wordings(table: str) -> dict[str, list[str]]:
    """One table of the vocabulary: for each entry, the patterns by which notices say it."""
    found: dict[str, list[str]] = tomllib.loads((files(__package__) / "vocabulary.toml").read_text("utf-8"))[table]
    return found
