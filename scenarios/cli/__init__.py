"""The `dynveil` command. Nothing heavy is imported until the arguments have been read."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from .parser import build_parser

__all__ = ["main"]

HOMES = {"audit": "models", "design": "models", "release": "data", "inspect": "data", "run": "running"}
HOMES |= dict.fromkeys(("assess", "protect", "fit", "learn", "sample"), "logs")
HOMES |= {"ledger": "feeds", "serve": "serving"}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 valid but cannot be met, 2 bad input, 130 or 143 interrupted."""
    _write_unicode()
    args = build_parser().parse_args(argv)
    from ...privacy import InfeasibleError, InputError
    from ...sim.interrupts import Terminated

    module = HOMES.get(args.command, "studies")
    try:
        return int(getattr(import_module(f".{module}", __name__), f"{args.command}_command")(args) or 0)
    except InputError as error:
        return _fail(str(error), 2)
    except InfeasibleError as error:
        return _fail(str(error), 1)
    except BrokenPipeError:  # the reader left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        where = error.filename2 or error.filename or getattr(args, "out", None) or "output"
        is_locked = isinstance(error, PermissionError) and os.path.isfile(where)
        hint = "; if it is open in another program, such as a spreadsheet, close it" if is_locked else ""
        return _fail(f"{where}: {error.strerror or error}{hint}", 1)
    except MemoryError:
        return _fail("out of memory; use fewer zones or steps", 1)
    except KeyboardInterrupt as error:
        kept = (
            f"; what was finished is in {args.out}"
            if args.command in ("run", "sweep") and os.path.isdir(args.out)
            else ""
        )
        return _fail(f"interrupted{kept}", 143 if isinstance(error, Terminated) else 130)


def _write_unicode() -> None:
    """What goes to a file or a pipe is UTF-8, as `--out` is. A terminal gets escapes for what it cannot show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")


def _fail(message: str, status: int) -> int:
    print(f"dynveil: {message}", file=sys.stderr)
    return status
