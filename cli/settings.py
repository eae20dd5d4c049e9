"""Argument types, and the rule that every option is also an EXDATE_* variable."""

import codecs
import os
import re
import shlex
from argparse import SUPPRESS, Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from datetime import date, time
from decimal import Decimal
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Any

_YES = ("1", "true", "yes", "on")
_NO = ("0", "false", "no", "off")


class _OneFile(Action):
    """Refuses a second file, which would otherwise replace the first and leave its rows unread."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, value: object, flag: str | None = None) -> None:
        if getattr(namespace, self.dest, value) != value:
            parser.error(f"{flag} takes one file; put the rows in one, or run the command for each")
        setattr(namespace, self.dest, value)


class Command:
    """Adds options to one command. A flag beats its variable, and the variable beats the default."""

    def __init__(self, parser: ArgumentParser, run: str) -> None:
        self.parser = parser
        self._options: list[tuple[Action, object, bool]] = []
        parser.set_defaults(run=run, command=self)

    @property
    def flags(self) -> list[str]:
        return [flag for action, _, _ in self._options for flag in action.option_strings]

    def option(self, flag: str, text: str, *, default: object = None, required: bool = False, **how: Any) -> None:
        """Adds an option with the help `text`. `how` goes to argparse."""
        if required:
            text += " (required)"
        elif default not in (None, (), False):
            text += f" (default: {default})"
        # With no default in argparse, `complete` can tell that no flag was given.
        action = self.parser.add_argument(flag, help=text.replace("%", "%%"), default=SUPPRESS, **how)
        self._options.append((action, default, required))

    def table(self, flag: str, text: str, *, required: bool = False) -> None:
        """Adds an option that takes one file."""
        self.option(flag, text, required=required, type=Path, metavar="FILE", action=_OneFile)

    def switch(self, flag: str, text: str) -> None:
        """Adds an option that takes no value."""
        self.option(flag, text, default=False, action="store_true")

    def several(self, flag: str, text: str, *, required: bool = False, **how: Any) -> None:
        """Adds an option that takes any number of values, and may be repeated."""
        self.option(flag, text, default=(), required=required, action="extend", nargs="+", **how)

    def complete(self, options: Namespace) -> Namespace:
        """Fills in each option that no flag gave, from its variable or its default."""
        for action, default, required in self._options:
            variable = "EXDATE_" + action.dest.upper()
            if hasattr(options, action.dest):
                continue
            if text := os.environ.get(variable):
                try:
                    value = _from_variable(action, text)
                except (ArgumentTypeError, ValueError) as error:
                    self.parser.error(f"{variable}: {error}")
            elif required:
                self.parser.error(f"{action.option_strings[0]} is required")
            else:
                value = _converted(action, default) if isinstance(default, str) else default
            setattr(options, action.dest, value)
        return options


def _from_variable(action: Action, text: str) -> object:
    if action.nargs == 0:
        if text.lower() not in _YES + _NO:
            raise ValueError("expected true or false")
        return text.lower() in _YES
    return [_converted(action, word) for word in shlex.split(text)] if action.nargs else _converted(action, text)


def _converted(action: Action, text: str) -> object:
    if action.choices and text not in action.choices:
        raise ValueError(f"expected one of {', '.join(action.choices)}")
    return action.type(text) if callable(action.type) else text


def between(lowest: int, highest: int) -> Callable[[str], int]:
    """The argument type of a whole number in a range, both ends included."""

    def whole_number(text: str) -> int:
        if not re.fullmatch("[0-9]{1,15}", text) or not lowest <= int(text) <= highest:
            raise ArgumentTypeError(f"expected a whole number from {lowest} to {highest:,}")
        return int(text)

    return whole_number


def kafka_name(text: str) -> str:
    """The argument type of a name that can be part of a topic's."""
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", text):
        raise ArgumentTypeError("use 1 to 200 letters, digits, dots, underscores and hyphens")
    return text


def day(text: str) -> date:
    """The argument type of an ISO date."""
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError("expected a date such as 2024-09-30") from None


def time_of_day(text: str) -> time:
    """The argument type of a time as HH:MM."""
    if not re.fullmatch(r"([01]\d|2[0-3]):[0-5]\d", text):
        raise ArgumentTypeError("expected a time such as 22:00")
    return time.fromisoformat(text)


def amount(text: str) -> Decimal:
    """The argument type of a decimal with no sign."""
    if not re.fullmatch(r"[0-9]{1,12}(\.[0-9]{1,10})?", text):
        raise ArgumentTypeError("expected a number such as 0.01")
    return Decimal(text)


def encoding(text: str) -> str:
    """The argument type of a text encoding's name."""
    try:
        "".encode(text)  # Refuses the codecs that are not for text, such as base64.
        return codecs.lookup(text).name
    except LookupError:
        raise ArgumentTypeError("expected an encoding such as utf-8, cp1250 or cp1252") from None


def network(text: str) -> IPv4Network | IPv6Network:
    """The argument type of an IP address, or of a network of them."""
    try:
        return ip_network(text)
    except ValueError:
        raise ArgumentTypeError("expected an address such as 10.0.0.7, or a network such as 10.0.0.0/28") from None
