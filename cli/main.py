"""The `exdate` command. Each command's module is loaded only when it runs."""

import atexit
import gc
import os
import shlex
import sys
from collections.abc import Sequence
from importlib import import_module
from io import TextIOWrapper

from ..schemas.errors import ExdateError, NeedsOptions
from .parser import parse

DONE = 0
ATTENTION = 1
COULD_NOT_RUN = 2
INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit code. An error that a user can cure is printed with no traceback."""
    # Books are millions of small tuples with no cycles. At its default the collector would go over them all the time.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)  # Nor need it go over them once more as the program ends.
    # exdate does no linear algebra, for which numpy would start a thread on every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        options = parse(arguments)
        module, function = options.run.split(":")
        run_command = getattr(import_module(f"{__package__}.{module}"), function)
        needs_attention = run_command(options)
        sys.stdout.flush()
        return ATTENTION if needs_attention else DONE
    except BrokenPipeError:
        # Python flushes standard output again as it exits, which would fail with a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return COULD_NOT_RUN
    except NeedsOptions as error:
        command = shlex.join(["exdate", *(sys.argv[1:] if arguments is None else arguments), *error.words])
        return _fail(f"{error}\ntry: {command}")
    except ExdateError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        _fail("interrupted")
        return INTERRUPTED


def _fail(message: str) -> int:
    for line in message.splitlines():
        print(f"exdate: {line}", file=sys.stderr)
    return COULD_NOT_RUN
