"""Reads librdkafka properties, taking secrets from the environment or from files."""

import os
import re
from pathlib import Path

from ..schemas.errors import ExdateError
from ..schemas.text import decoded
from .connection import FIXED

MAX_BYTES = 1024 * 1024
_REFERENCE = re.compile(r"\$\{(env|file):([^}]+)\}")
_SECRET_NAME = re.compile(r"password|secret|passphrase|\.key\.pem|private\.key|jaas|oauthbearer\.config|token$")


def read_properties(path: Path) -> tuple[dict[str, str], frozenset[str]]:
    """The properties, and those of their values that must never be shown. No error quotes a line."""
    properties = {}
    secrets = set()
    for number, line in enumerate(_text(path).splitlines(), 1):
        place = f"{path} line {number}"
        line = line.strip()
        if not line or line.startswith(("#", "!")):
            continue
        name, equals, value = (part.strip() for part in line.partition("="))
        if not equals or not re.fullmatch(r"[a-z0-9._]+", name):
            raise ExdateError(f"{place}: expected name=value")
        if name in FIXED:
            raise ExdateError(f"{place}: exdate sets {name} itself, because its guarantees rest on it")
        properties[name] = resolved(value, place)
        if properties[name] and _SECRET_NAME.search(name):
            secrets.add(properties[name])
    return properties, frozenset(secrets)


def resolved(value: str, place: str) -> str:
    """Fills in ${env:NAME} and ${file:PATH}."""

    def lookup(reference: re.Match[str]) -> str:
        kind, name = reference.groups()
        if kind == "file":
            return _text(Path(name)).rstrip("\r\n")
        if name not in os.environ:
            raise ExdateError(f"{place}: the environment variable {name} is not set")
        return os.environ[name]

    return _REFERENCE.sub(lookup, value)


def _text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        if len(data) <= MAX_BYTES:
            return decoded(data)
    except UnicodeError:
        pass
    raise ExdateError(f"{path}: expected a text file of at most 1 MiB")
