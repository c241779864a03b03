"""`dynveil run`, with its live view."""

from __future__ import annotations

import json
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.files import plain
from ...sim import Pacing
from ...sim.log import Block
from ..reports.answer import run_answer
from ..reports.page import REPORT
from ..reports.words import figure
from ..runs.runner import run
from ..runs.writer import Progress
from .shared import say, say_json, settings_of
from .watching import watching

LIVE_OUTPUTS = 10
REDRAW_SECONDS = 0.25


def run_command(args: Namespace) -> None:
    if args.method and args.design:
        raise InputError("give either --method or --design, not both")
    if args.json and args.stream:
        raise InputError("--json holds private data, so it cannot share standard output with --stream")
    pacing = None if args.realtime is None else Pacing(args.realtime, args.overrun)
    live = pacing and sys.stderr.isatty() and not (args.stream and sys.stdout.isatty())
    with ExitStack() as stack:
        view = stack.enter_context(live_view(Console(stderr=True), args.realtime)) if live else None
        count = stack.enter_context(watching(steps=not live))
        progress = view or count
        if args.broker or args.publish:
            from .serving import as_building

            progress = stack.enter_context(as_building(args, progress))
        result = run(
            args.scenario,
            args.out,
            settings=settings_of(args),
            force=args.force,
            realtime=pacing,
            requester=_stream if args.stream else None,
            progress=progress,
        )
    if args.json:
        return say_json(result.summary)
    lines = str(result).split("\n") if args.verbose else run_answer(result.summary)
    return say([*lines, f"Report: {Path(args.out) / REPORT}"], sys.stderr if args.stream else None)


def _stream(k: int, y: Array) -> None:
    print(json.dumps({"step": k, "y": plain(y)}), flush=True)


@contextmanager
def live_view(console: Console, period: float) -> Iterator[Progress]:
    """Redraws in the slack after a tick. A refresh thread would hold up the next one."""
    drawn, overruns = -REDRAW_SECONDS, 0

    def show(done: int, total: int, block: Block) -> None:
        nonlocal drawn, overruns
        overruns += int((block["lateness"] >= period).sum())
        if time.monotonic() - drawn < REDRAW_SECONDS:
            return
        table = Table("Output", "Released", "True", "DP-noised", box=None)
        for j, name in enumerate(block["released"][:LIVE_OUTPUTS].tolist()):
            values = [figure(float(block[key][-1, j]), ".3f") for key in ("y_released", "y_true", "y_dp")]
            table.add_row(Text(name), "withheld" if block["withheld"][-1, j] else values[0], *values[1:])
        late, busy = (1000 * block[key][-1] for key in ("lateness", "controller_seconds"))
        status = f"Tick {done:,} of {total:,}   late {late:.2f} ms   controller {busy:.2f} ms   overruns {overruns}"
        live.update(Group(Text(status), table), refresh=True)
        drawn = time.monotonic()

    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield show
