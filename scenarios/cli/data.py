"""The commands that start from a table."""

from __future__ import annotations

import io
import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import cast

from ...privacy import InputError, load_design
from ...privacy.checks import readable_file
from ...privacy.files import write_text
from ...sim.log import csv_line
from .data_arguments import reading_options
from .models import network_of, variables_of
from .shared import new_file, say

MODEL_ENDINGS = (".mat", ".npz", ".json")


def release_command(args: Namespace) -> int | None:
    if not args.design:
        from .feeds import release_with_sanitizer

        if Path(args.model).suffix.lower() != ".json" or b'"dynveil-sanitizer"' not in _head(args.model):
            raise InputError(f"{args.model}: is no sanitizer from dynveil protect; a model needs --design FILE")
        return release_with_sanitizer(args)
    from ..logs.release import Releaser

    if len(args.data) > 1 or args.seed is not None:
        raise InputError("a design is applied to one table, and adds no noise that could take a --seed")
    if args.state or args.answers or args.after_gap:
        raise InputError("--state, --answers and --after-gap go with a sanitizer; a design has no memory and no noise")
    (args.data,) = args.data
    out = args.out and new_file(args.out, args.force)
    if out and out.exists() and any(Path(path).exists() and out.samefile(path) for path in (args.data, args.design)):
        raise InputError(f"{out}: is one of the inputs; choose another name")
    net, _, building = network_of(args)
    stored = load_design(args.design, net)
    releaser = Releaser(stored, None, ("T_", "Ts_", "temp_") * building, args.temperature_unit)
    if args.data == "-":
        rows = releaser.from_stream(cast(io.BufferedReader, sys.stdin.buffer), options=reading_options(args))
    else:
        rows = iter(releaser.from_file(args.data, options=reading_options(args)))
    header = next(rows)
    say(
        [
            *net.notes,
            *releaser.notes,
            *stored.audit.sentences(),
            "The verdicts hold as far as the recorded signals obey the model.",
        ],
        sys.stderr,
    )
    with ExitStack() as stack:
        sink = stack.enter_context(out.open("w", encoding="utf-8", newline="")) if out else sys.stdout
        print(csv_line(header), end="", file=sink, flush=True)
        for row in rows:
            print(csv_line(row), end="", file=sink, flush=args.data == "-")
    say((f"Warning: {warning}" for warning in releaser.warnings()), sys.stderr)
    return None


def _head(path: str) -> bytes:
    with readable_file(path).open("rb") as file:
        return file.read(1 << 20).replace(b"\0", b"")


def inspect_command(args: Namespace) -> None:
    from ...privacy.model import describe_model
    from ..tables.describe import describe_table

    if args.write_plan:
        return _write_plan(args)
    for k, path in enumerate(args.files):
        say([""] * bool(k))
        if Path(path).suffix.lower() in MODEL_ENDINGS:
            say(describe_model(path, args.dt, args.continuous, variables_of(args)))
        else:
            say(describe_table(path, reading_options(args), args.dt))
    return None


def _write_plan(args: Namespace) -> None:
    from ..logs.drafting import draft

    out = new_file(args.write_plan, args.force)
    if out.exists() and any(Path(path).exists() and out.samefile(path) for path in args.files):
        raise InputError(f"{out}: is one of the inputs; choose another name")
    reading = reading_options(args).model_dump(exclude_unset=True)
    text, notes = draft(args.files, args.private, args.known, args.dt, reading)
    write_text(out, text)
    say([*notes, f"Wrote {out}. Correct its guesses, and then pass it to assess or protect with --plan."])
