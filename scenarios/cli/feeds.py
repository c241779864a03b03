"""`dynveil release` with a fitted sanitizer, and `dynveil ledger`."""

from __future__ import annotations

import itertools
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from ...privacy import InputError
from ...privacy.files import read_versioned, write_text
from ...privacy.jobs import Crew, at_work
from ...sim.log import csv_line
from ..feeds.noises import noises_of, throughout
from ..feeds.tabular import Lines, Tabular, assembler_of, digest_of
from ..logs.fitted import FORMAT_VERSION, Fitted
from ..logs.protecting import noise_source
from ..state.store import open_state, read_ledger
from ..state.telling import ledger_lines
from .data_arguments import reading_options
from .shared import new_file, progress, say, say_json

ANSWERS = csv_line(["start", "end", "signal", "question", "value", "low", "high"])
LAST_IN_SEQUENCE = 2  # the newest version of a sanitizer that drew its seeded noise in sequence


def release_with_sanitizer(args: Namespace) -> int:
    """Gives the exit status."""
    out, answers = args.out and _output(args.out, args.force, args), _answers_file(args)
    fitted = Fitted.load(args.model)
    steps = assembler_of(fitted, reading_options(args))
    steps.after_gap = args.after_gap
    version = read_versioned(args.model, "sanitizer", FORMAT_VERSION)["format_version"]
    repeats = args.seed is not None and not args.state and version <= LAST_IN_SEQUENCE  # as its rows always were
    noises = throughout(noise_source(args.seed)) if repeats else noises_of(args.seed)
    call = Tabular(fitted, steps, noises, lambda line: say([line], sys.stderr), leaves_gaps=repeats and version == 1)
    with ExitStack() as stack:
        if args.data != ["-"] and (out or not sys.stdout.isatty()):
            stack.enter_context(at_work(Crew(progress=stack.enter_context(progress("Releasing")))))
        if args.state:
            lines = call.kept_lines(args.data, stack.enter_context(open_state(args.state)), digest_of(args.model))
        else:
            lines = call.lines(args.data)
        first = _first(lines, fitted, args)
        sink = stack.enter_context(out.open("w", encoding="utf-8", newline="")) if out else sys.stdout
        told = -1
        for rows in itertools.chain([first], lines, [[]]):
            print("".join(map(csv_line, rows)), end="", file=sink, flush=True)
            if answers and told != len(call.answers):
                write_text(answers, ANSWERS + "".join(map(csv_line, call.answers)))
                told = len(call.answers)
    if call.answers and not answers:
        again = (
            "They are in the state, and --answers FILE writes them" if args.state else "Pass --answers FILE for them"
        )
        say([f"{len(call.answers):,} answers were not written. {again}."], sys.stderr)
    if out:
        due = f" {answers} has the {len(call.answers):,} answers of the periods that have closed." if answers else ""
        say([f"Wrote {call.rows:,} rows to {out}.{due}"], sys.stderr)
    return int(not call.close())


def _first(lines: Iterator[Lines], fitted: Fitted, args: Namespace) -> Lines:
    """Nothing is written until some rows have been read."""
    try:
        first = next(lines, None)
    except InputError as error:
        layout = fitted.plan.read.model_dump(include={"delimiter", "decimal", "header_row"}, exclude_none=True)
        stated = " ".join(f"--{key.replace('_', '-')} {value!r}" for key, value in layout.items())
        raise InputError(
            f"{error}. The sanitizer's plan says {stated}; flags overrule it" if stated else error
        ) from None
    if first is None:
        raise InputError(f"{args.data[0]}: has no rows to release")
    return first


def _output(path: str, force: bool, args: Namespace) -> Path:
    file = new_file(path, force)
    if file.exists() and any(Path(given).exists() and file.samefile(given) for given in (*args.data, args.model)):
        raise InputError(f"{file}: is one of the inputs; choose another name")
    if args.state and Path(args.state).resolve() in file.resolve().parents:
        raise InputError(f"{file}: is inside the state's folder, which is private; choose another place")
    if not file.resolve().parent.is_dir():
        raise InputError(f"{file}: its folder does not exist")
    return file


def _answers_file(args: Namespace) -> Path | None:
    """With a state it gets all answers so far, so an earlier one may be replaced."""
    if not args.answers:
        return None
    if args.out and Path(args.out).resolve() == Path(args.answers).resolve():
        raise InputError(f"{args.answers}: cannot hold both the rows and the answers; choose another name")
    file = Path(args.answers)
    is_earlier = bool(args.state) and file.is_file() and file.read_bytes().startswith(ANSWERS.encode().strip())
    return _output(args.answers, args.force or is_earlier, args)


def ledger_command(args: Namespace) -> None:
    """Print a state's ledger."""
    summary = read_ledger(args.state).summary()
    return say_json(summary) if args.json else say(ledger_lines(summary))
