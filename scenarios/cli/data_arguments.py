"""The arguments of the commands that start from a table.

`with_reading(parser)` adds a flag for each of the `ReadOptions`, and `reading_options(args)` collects them.
"""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

from .model_arguments import with_variables

if TYPE_CHECKING:
    from ..spec.occupancy import ReadOptions


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ArgumentTypeError(f"{text!r} must be true or false")
    return text.lower() == "true"


def _codes(text: str) -> list[str]:
    return [] if text.lower() == "none" else [code.strip() for code in text.split(",")]


SEED = "make the noise repeatable, and so no secret"
COLUMNS: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COL"}
YES_OR_NO = {"type": _truth, "nargs": "?", "const": True, "metavar": "true|false"}
READING: dict[str, dict[str, Any]] = {
    "time_column": {"metavar": "NAME", "help": "the time's column, several with commas, or none"},
    "room_column": {"metavar": "NAME", "help": "the column that names each row's room, or none"},
    "quantity_column": {"metavar": "NAME", "help": "the column that names what each row measures, or none"},
    "status_column": {"metavar": "NAME", "help": "the column that says whether a row is good, or none"},
    "end_column": {"metavar": "NAME", "help": "the column with the end of each booking, or none"},
    "sheet": {"metavar": "NAME", "help": "of a workbook"},
    "encoding": {"metavar": "NAME", "help": "such as cp1251"},
    "delimiter": {"metavar": "MARK", "help": "a character, tab or space"},
    "header_row": {"type": int, "metavar": "N", "help": "the row with the titles, from 1"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "the decimal mark"},
    "day_first": {**YES_OR_NO, "help": "whether 03/04 is 3 April"},
    "timezone": {"metavar": "NAME", "help": "such as Europe/Berlin"},
    "time_unit": {"choices": ("ms", "s", "min", "h", "d"), "help": "of times that are plain numbers"},
    "temperature_unit": {"type": str.lower, "choices": ("c", "f"), "help": "of a building's signals"},
    "changes_only": {**YES_OR_NO, "help": "whether a value holds until the next row, however late"},
    "max_hold": {"type": float, "metavar": "SECONDS", "help": "the silence after which a log of changes has a gap"},
    "error_codes": {
        "type": _codes,
        "metavar": "A,B",
        "help": "that mean missing, as in --error-codes=-999,255, or none",
    },
    "duplicates": {"choices": ("error", "first", "last"), "help": "which of the rows with one time to keep"},
}


def with_reading(parser: ArgumentParser, without: Collection[str] = ("temperature_unit",)) -> ArgumentParser:
    """Add the flags that settle how a table is read, except those named in `without`."""
    group = parser.add_argument_group("reading a table (each is detected unless given)")
    for name, options in READING.items():
        if name not in without:
            group.add_argument(f"--{name.replace('_', '-')}", **options)
    return parser


def reading_options(args: Namespace) -> ReadOptions:
    from ..spec.occupancy import read_options

    return read_options({name: value for name in READING if (value := getattr(args, name, None)) is not None})


def _with_log(parser: ArgumentParser, out: str, about: str) -> ArgumentParser:
    parser.add_argument("logs", nargs="+", metavar="LOG", help="a table, or one per quantity or room")
    parser.add_argument("--plan", metavar="FILE", help="how the log is read, its rooms and its signals' kinds")
    parser.add_argument("--private", **COLUMNS, help="the counts to keep secret (default: the plan's, or by title)")
    parser.add_argument("--signals", **COLUMNS, help="what would be released (default: all other columns)")
    parser.add_argument("--known", **COLUMNS, default=[], help="what is public anyway, such as the weather")
    parser.add_argument("--dt", type=float, metavar="SECONDS", help="resample to this step")
    if out == "DIR":
        parser.add_argument("--max-skill", type=float, default=0.05, metavar="SHARE", help="the budget (0.05)")
        parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one per usable core)")
        parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler")
    parser.add_argument("--out", required=True, metavar=out, help=about)
    parser.add_argument("--force", action="store_true", help="overwrite an earlier result there")
    return with_reading(with_detail(parser))


def with_detail(parser: ArgumentParser) -> ArgumentParser:
    parser.add_argument("--verbose", "-v", action="store_true", help="print the details as well as the answer")
    parser.add_argument("--json", action="store_true", help="print everything as JSON")
    return parser


def add_data_commands(
    command: Callable[[str, str], ArgumentParser], with_model: Callable[[ArgumentParser], ArgumentParser]
) -> None:
    """`command(name, summary)` adds a command, and `with_model` gives one the arguments that read a model."""
    _with_log(command("assess", "find what a measured log gives away"), "DIR", "the result folder")
    protect = _with_log(
        command("protect", "release a measured log, with a guarantee or a measured claim"), "DIR", "the result folder"
    )
    protect.add_argument("--seed", type=int, help=SEED)
    protect.add_argument("--state", metavar="DIR", help="a private folder for the ledger of all that goes out")
    learn = command("learn", "tighten a plan's bounds from a spell of head counts")
    learn.add_argument("logs", nargs="+", metavar="LOG", help="a table with the counts")
    learn.add_argument("--plan", required=True, metavar="FILE", help="with each room's volume, count and signals")
    learn.add_argument("--dt", type=float, metavar="SECONDS", help="resample to this step")
    learn.add_argument("--out", required=True, metavar="FILE", help="the new plan")
    learn.add_argument("--force", action="store_true", help="overwrite that file")
    with_reading(learn).set_defaults(json=False)
    sample = command("sample", "make a log of three simulated rooms, and its plan, to try the commands on")
    sample.add_argument("folder", metavar="DIR")
    sample.add_argument("--days", type=int, default=56, metavar="N", help="its length (56)")
    sample.add_argument("--counts", action="store_true", help="give it head counts too")
    sample.add_argument("--seed", type=int, default=0, help="for other weather and other visitors")
    sample.add_argument("--force", action="store_true", help="overwrite an earlier one there")
    fit = _with_log(
        command("fit", "identify a linear model from a measured log"), "FILE", "the model, such as model.json"
    )
    fit.add_argument("--controls", **COLUMNS, default=[], help="the inputs that a controller sets")
    fit.add_argument("--order", type=int, help="the number of states (default: chosen on held-out days)")

    release = with_model(command("release", "apply a sanitizer, or an output-only design, to recorded signals"))
    release.epilog = "MODEL may also be the sanitizer.json that dynveil protect wrote."
    release.add_argument("data", nargs="+", metavar="DATA", help="a table, or - to stream standard input")
    release.add_argument("--design", metavar="FILE", help="needed with a model")
    release.add_argument("--seed", type=int, help=SEED)
    release.add_argument("--out", metavar="FILE", help="default: standard output")
    release.add_argument("--force", action="store_true", help="overwrite that file")
    with_reading(release, without=())

    inspect = command("inspect", "show how a table or a model file is read")
    inspect.add_argument("files", nargs="+", metavar="FILE", help="a table, - for standard input, or a model")
    inspect.add_argument("--dt", type=float, metavar="SECONDS", help="the step to resample or discretize to")
    inspect.add_argument("--write-plan", metavar="FILE", help="draft a plan for this log, such as plan.toml")
    inspect.add_argument("--private", **COLUMNS, default=[], help="for the plan: the counts (default: by title)")
    inspect.add_argument("--known", **COLUMNS, default=[], help="for the plan: what is public (default: by title)")
    inspect.add_argument("--force", action="store_true", help="overwrite an earlier plan")
    kind = inspect.add_mutually_exclusive_group()
    kind.add_argument("--continuous", action="store_true", default=None, help="if a model does not say which")
    kind.add_argument("--discrete", dest="continuous", action="store_false", default=None, help="likewise")
    with_variables(inspect)
    with_reading(inspect)
