"""`dynveil assess`, `protect`, `learn`, `sample` and `fit`."""

from __future__ import annotations

import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...privacy.clock import HOUR
from ...privacy.evaluate.conclusion import LEAKS
from ..logs.handover import ARCHIVE, RELEASED
from ..logs.results import Assessment
from ..reports import words
from ..reports.logs import log_answer, tables
from ..reports.page import REPORT
from ..runs.results import require_free
from ..runs.stages import READING
from .data_arguments import reading_options
from .shared import new_file, progress, say, say_json


def _arguments(args: Namespace) -> dict[str, Any]:
    names = ("private", "signals", "known", "plan", "dt", "out", "force")
    return {name: getattr(args, name) for name in names} | reading_options(args).model_dump(exclude_unset=True)


def _shared_out(args: Namespace) -> dict[str, Any]:
    return _arguments(args) | {"workers": args.workers, "scheduler": args.scheduler}


@contextmanager
def _telling_how(args: Namespace) -> Iterator[list[str]]:
    """Prints how the log was read, before the long work starts. Gives the lines."""
    stream, told = sys.stderr if args.json else sys.stdout, []

    class Teller(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            told.append(record.getMessage())
            say(told[-1:], stream)
            stream.flush()

    READING.setLevel(logging.INFO)
    READING.addHandler(teller := Teller())
    try:
        yield told
    finally:
        READING.removeHandler(teller)
        READING.setLevel(logging.NOTSET)


def _tell(found: Assessment, args: Namespace, *more: str) -> None:
    if args.json:
        return say_json(found.summary)
    say(["", *log_answer(found.summary, with_notes=False)])
    if args.verbose:
        say(line for title, *table in tables(found.summary) for line in ("", title, *words.table(*table)))  # type: ignore[arg-type]
    return say([*more, f"Report: {Path(args.out) / REPORT}"])


def assess_command(args: Namespace) -> None:
    from ..logs.assessing import assess

    with _telling_how(args), progress("Attacks") as show:
        found = assess(args.logs, max_skill=args.max_skill, progress=show, **_shared_out(args))
    _tell(found, args)


def protect_command(args: Namespace) -> int:
    from ..logs.protecting import protect

    with _telling_how(args), progress("Protecting") as show:
        own = {"max_skill": args.max_skill, "seed": args.seed, "state": args.state}
        found = protect(args.logs, progress=show, **own, **_shared_out(args))
    files = {"Release": Path(args.out) / RELEASED, "To hand over": Path(args.out) / ARCHIVE}
    _tell(found, args, *(f"{label}: {path}" for label, path in files.items() if path.exists()))
    return int(found.conclusion.outcome == LEAKS)


def learn_command(args: Namespace) -> None:
    from ..logs.learning import learn

    out = new_file(args.out, args.force)
    with _telling_how(args):
        learn(args.logs, args.plan, dt=args.dt, out=out, **reading_options(args).model_dump(exclude_unset=True))
    say([f"Wrote {out}. Pass it to protect with --plan, for the days that follow this log."])


def sample_command(args: Namespace) -> None:
    from ..logs.sample import write_sample

    log, plan = write_sample(require_free(args.folder, args.force), args.days, args.counts, args.seed)
    say([f"Wrote {log} and {plan}.", f"Next: dynveil protect {log} --plan {plan} --out protected"])


def fit_command(args: Namespace) -> None:
    from ..logs.fitting import fit

    new_file(args.out, args.force)
    with _telling_how(args) as told:
        found = fit(args.logs, controls=args.controls, order=args.order, **_arguments(args))
    if args.json:
        return say_json(found.to_dict())
    net, hours = found.network, found.hours
    ahead = {0: "one step", len(hours) - 1: f"{hours[-1]:g} h" if net.dt >= 60 else f"{hours[-1] * HOUR:g} s"}
    rows = [
        [name, label, *(float(found.errors[method][k, j]) for method in ("model", "persistence", "profile"))]
        for j, name in enumerate(net.outputs)
        for k, label in list(ahead.items())[0 if args.verbose else -1 :]
    ]
    say(
        [f"A model of order {found.order}, with its RMS error on {len(found.days['testing'])} days that chose nothing:"]
    )
    say(words.table(["Signal", "Ahead", "Model", "Persistence", "Daily profile"], rows))
    return say([*(note for note in found.notes if note not in told), net.caveats[0], f"Next: dynveil audit {args.out}"])
