"""The command list, grouped by task, and what is said of a mistyped word."""

from argparse import Action, ArgumentError, ArgumentParser
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

TASKS = {
    "Try it": ("demo",),
    "Work on files": ("notice", "adjust", "settle", "reconcile"),
    "Set up Kafka": ("topics", "schemas", "expect-snapshots", "run"),
    "See an event coming": ("upcoming", "amend", "statements"),
    "Work a night": ("publish", "status", "console", "preview", "approve", "acknowledge", "postings"),
    "Check and explain": ("verify", "audit", "explain", "export", "replay"),
    "In your shell": ("completion",),
}


class SuggestingParser(ArgumentParser):
    """Answers a mistyped command or choice with the nearest right one."""

    def _check_value(self, action: Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            advice = suggestion(value, action.choices) or f"choose from {', '.join(action.choices)}"
            raise ArgumentError(action, f"there is no {value!r}; {advice}")


class MainParser(SuggestingParser):
    """Lists its commands under the tasks that they serve."""

    commands: Any

    def format_help(self) -> str:
        summaries = {each.dest: each.help for each in self.commands._choices_actions}
        sections = [self.format_usage().rstrip(), self.description]
        for task, names in TASKS.items():
            lines = (f"  {name:<18}{summaries[name]}" for name in names)
            sections.append("\n".join([f"{task}:", *lines]))
        sections.append(f"`exdate COMMAND --help` describes one command.\n{self.epilog}\n")
        return "\n\n".join(map(str, sections))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that offers the nearest known word; empty if none is near."""
    nearest = get_close_matches(word.lower(), list(known), n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else ""
