"""`exdate completion`: prints the script that lets a shell complete commands, options and file names."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import shtab

from .parser import main_parser


def completion(options: Namespace) -> None:
    """Prints the script for one shell."""
    parser = main_parser()
    _mark_paths(parser)
    print(shtab.complete(parser, options.shell))


def _mark_paths(parser: ArgumentParser) -> None:
    for action in parser._actions:
        if action.type is Path:
            vars(action)["complete"] = shtab.DIRECTORY if action.metavar == "DIR" else shtab.FILE
        if isinstance(action.choices, dict):
            for command in action.choices.values():
                _mark_paths(command)
