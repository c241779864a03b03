"""The command line's arguments. It uses argparse, which starts several times faster than its rivals."""

from __future__ import annotations

from argparse import SUPPRESS, Action, ArgumentParser
from typing import Any, NoReturn

from .data_arguments import add_data_commands, with_detail
from .feed_arguments import add_feed_commands
from .model_arguments import METHODS, add_model_commands, with_model


class Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


class Version(Action):
    def __call__(self, parser: ArgumentParser, *rest: Any, **more: Any) -> None:
        from importlib.metadata import version

        print(f"dynveil {version('dynveil')}")
        parser.exit()


def build_parser() -> Parser:
    parser = Parser(prog="dynveil", description="Audit, design and test private data release from linear networks.")
    parser.add_argument("--version", action=Version, nargs=0, default=SUPPRESS, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")

    run = _scenario(command("run", "run a scenario in closed loop and write a report"))
    _folder(run, required=True)
    run.add_argument("--method", help=METHODS)
    run.add_argument("--sanitizer", metavar="METHOD", help="none, blank, coarsen, noise, scrub or phantom")
    run.add_argument("--design", metavar="FILE", help="use a saved design")
    run.add_argument("--realtime", type=float, metavar="SECONDS_PER_TICK", help="pace the loop by the clock")
    run.add_argument("--overrun", choices=("catch-up", "stop"), default="catch-up", help="when a tick is a period late")
    run.add_argument("--stream", action="store_true", help="write each release to standard output as a JSON line")

    add_model_commands(command)

    attack = command("attack", "score attackers against a stored run")
    attack.add_argument("folder", metavar="DIR")
    attack.add_argument("--view", choices=("law", "controls", "blind"), help="what attackers know of the controls")
    attack.add_argument("--nominal", action="store_true", help="attackers know the model, not the true plant")
    with_detail(attack)

    compare = _scenario(command("compare", "find the release that keeps most within the budget"))
    _folder(compare, default="results/compare")
    compare.add_argument("--quick", action="store_true", help="only one tuning of the main methods")
    compare.add_argument("--workers", type=int, metavar="N", help="local processes (default: one per usable core)")

    sweep = _scenario(command("sweep", "run a grid of settings by seeds; run it again to resume"))
    _folder(sweep, required=True)
    sweep.add_argument(
        "--vary", action="append", default=[], metavar="KEY=A,B", help="an axis, such as design.method=none,svd"
    )
    sweep.add_argument("--seeds", type=int, default=5, metavar="N", help="seeds per combination (5)")
    sweep.add_argument("--release", choices=("released", "dp"), default="released", help="which release to judge")
    sweep.add_argument("--no-attack", action="store_true", help="measure the costs only")
    sweep.add_argument("--workers", type=int, metavar="N", help="local processes (default: one per usable core)")
    sweep.add_argument(
        "--paired", metavar="KEY=A,B", help="also give how B differs from A on the same seeds, for a key of --vary"
    )
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler")

    add_data_commands(command, with_model)
    add_feed_commands(command, commands.choices["release"], run)

    paper = command("paper", "regenerate the paper's case study")
    _folder(paper, default="results/paper")
    paper.add_argument("--seeds", type=int, default=10, metavar="N", help="how many random instances (10)")
    return parser


def _scenario(parser: ArgumentParser) -> ArgumentParser:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a TOML file, or maintenance, office, metered, energyplus, paper or grid"
    )
    parser.add_argument("--occupancy", nargs="+", action="extend", metavar="FILE", help="a table, or one per room")
    parser.add_argument("--column", nargs="+", action="extend", metavar="NAME", help="the columns with the counts")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--steps", type=int)
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any scenario key, such as dp.epsilon=2"
    )
    return with_detail(parser)


def _folder(parser: ArgumentParser, **options: Any) -> None:
    shown = f" ({options['default']})" if "default" in options else ""
    parser.add_argument("--out", metavar="DIR", help=f"the result folder{shown}", **options)
    parser.add_argument("--force", action="store_true", help="overwrite an earlier result there")
