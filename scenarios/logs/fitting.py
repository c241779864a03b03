"""A linear model from a measured log."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from ...privacy import InputError
from ...privacy.identify import Fit, identify
from ...privacy.threads import one_thread
from .measured import Measured
from .planning import Names


def fit(
    log: Any,
    private: Names | None = None,
    signals: Names | None = None,
    known: Names = (),
    controls: Names = (),
    *,
    plan: Any = None,
    dt: float | None = None,
    order: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    **reading: Any,
) -> Fit:
    """Identify a model whose outputs are the `signals`, and whose inputs are the other columns that are named.

    The arguments are those of `assess`. `controls` are the inputs that a controller sets. The `order` is chosen on
    held-out days unless it is given. The result's `network` goes to `audit`, `design` and `run`, and to the file `out`.
    """
    if out is not None and Path(out).exists() and not force:
        raise InputError(f"{out}: already exists; choose another name, or pass --force")
    measured = Measured.read(log, private, signals, known, dt, reading, controls, plan=plan)
    table, inputs = measured.log, [*measured.private, *measured.controls, *measured.known]
    with one_thread():
        found = identify(
            measured.channels,
            table.values[:, inputs],
            table.day - table.day[0],
            dt=table.dt,
            outputs=measured.channel_names,
            inputs=measured.names(inputs),
            controls=measured.names(measured.controls),
            known=measured.names(measured.known),
            order=order,
            slots=table.clock // table.dt,
        )
    if out is not None:
        found.network.save(out)
    return replace(found, notes=(*measured.notes, *found.notes))
