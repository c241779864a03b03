"""From a record to a network: fit on some days, choose the order on others, and test on the rest."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..clock import DAY, HOUR
from ..errors import InfeasibleError, InputError, listing
from ..model.modelfile import OFFSET
from ..model.names import Selection, select, signal_names
from ..model.network import Network
from .model import Model
from .record import CHOOSING, FITTING, TESTING, Record, held
from .result import Fit
from .scoring import Trial
from .subspace import Subspace, measured_model, regress

PASTS = (2, 4, 8, 16, 32)
ROWS_PER_WEIGHT = 4
MOST_WEIGHTS = 1200
GOOD_ENOUGH = 1.02  # the lowest order within this factor of the least error wins
FITTED = "The verdicts hold for the fitted model only. The real system may reveal what this model hides."


def identify(
    y: ArrayLike,
    u: ArrayLike,
    days: ArrayLike,
    *,
    dt: float,
    outputs: Iterable[str] | None = None,
    inputs: Iterable[str] | None = None,
    controls: Selection = (),
    known: Selection = (),
    disturbances: Selection = (),
    direct: Selection = (),
    order: int | None = None,
    states: Iterable[str] | None = None,
    horizon: float = 6 * HOUR,
    slots: ArrayLike | None = None,
) -> Fit:
    """A stable linear model of the outputs `y`, driven by the inputs `u` and a constant.

    Rows are `dt` seconds apart, NaN marks what is missing, and `days` numbers each row's day. A control may
    answer the outputs of its own row, so it is taken to act from the next row on, except on the outputs in
    `direct`. Naming `states`, one per output, makes the outputs the states. Otherwise the `order` is the
    one that forecasts up to `horizon` seconds ahead best. `slots` is each row's step of the day, for the
    daily profile; by default the days must start at midnight, except for the first.
    """
    Y, U, day = _columns("y", y), _columns("u", u), checks.real_array("days", days)
    if day.shape != (len(Y),) or len(U) != len(Y) or not Y.size:
        raise InputError(f"y, u and days need a row for each step, but have shapes {Y.shape}, {U.shape}, {day.shape}")
    dt = checks.number("dt", dt, above=0)
    steps = max(1, min(round(checks.number("horizon", horizon, above=0) / dt), len(Y) // 8))
    outs, ins = signal_names("outputs", outputs, Y.shape[1], "y"), signal_names("inputs", inputs, U.shape[1], "u")
    if OFFSET in ins:
        raise InputError(f"no input may be named {OFFSET!r}: the model's constant takes that name")
    steering = select("controls", controls, ins)
    instant = np.isin(outs, select("direct", direct, outs))[:, None] | ~np.isin([*ins, OFFSET], steering)
    if order is not None and checks.whole("order", order, 1) != len(outs) and states is not None:
        raise InputError(f"order is {order}, but naming the states makes it {len(outs)}: one per output")

    record = Record(Y, U, day, outs + ins)
    if states is None:
        model, orders = _choose(record, Trial(record, CHOOSING, steps), instant, order)
    else:
        rows = np.flatnonzero((record.part == FITTING) & record.exact & record.observed)
        rows = rows[1:][np.diff(rows) == 1]
        if len(rows) < ROWS_PER_WEIGHT * len(outs + ins):
            raise _too_short(len(outs + ins))
        model, orders = measured_model(record.y, record.u, rows), {}

    roles = {"controls": steering, "actuated": steering, "disturbances": select("disturbances", disturbances, ins)}
    roles |= {"known": (*select("known", known, ins), OFFSET), "inputs": (*ins, OFFSET), "outputs": outs}
    still = [name for name, fixed in zip(outs + ins, record.constant) if fixed]
    unseen = [f"{listing(still)} never changed on the fitting days, so the model knows nothing of their effects."]
    net = _network(model, record, states, dt=dt, caveats=[FITTED, *unseen * bool(still)], **roles)
    test, scale = Trial(record, TESTING, steps), record.scale[: len(outs)]
    errors = {"model": test.model(model), "persistence": test.persistence()}
    errors["profile"] = test.profile(_slots(slots, day, dt))
    parts = {"fitting": FITTING, "choosing": CHOOSING, "testing": TESTING}
    return Fit(
        net,
        {method: rms * scale for method, rms in errors.items()},
        orders,
        {name: np.unique(day[record.part == part]).astype(int).tolist() for name, part in parts.items()},
        np.linalg.solve(np.eye(net.n) - net.A, net.B @ np.append(record.mean[len(outs) :], 1)),
        (*net.caveats[1:], *_notes(record, net, errors, still)),
    )


def _choose(record: Record, trial: Trial, direct: Array, order: int | None) -> tuple[Model, dict[int, float]]:
    """The model of least error, as a mean over the outputs and steps ahead, and the least error of each order."""
    outputs, width = record.y.shape[1], record.y.shape[1] + record.u.shape[1]
    ladder = {1, 2, 3, 4, 5, 6, 8, 10, 12, 16, outputs, 3 * outputs // 2, 2 * outputs, 3 * outputs}
    best: dict[int, tuple[float, Model]] = {}
    for past in PASTS:
        rows = record.rows(past, 2 * ROWS_PER_WEIGHT * past * width)
        if len(rows) < ROWS_PER_WEIGHT * past * width or (best and past * width > MOST_WEIGHTS):
            if past == PASTS[0]:
                raise _too_short(width - 1)
            break
        # Gaps in the outputs are filled from earlier rows only, so that no regressor knows its own target.
        y = held(record.y)
        if best:
            guide = min(best.values(), key=lambda found: found[0])[1]
            y = np.where(np.isnan(record.y), guide.follow(record.y, record.u) @ guide.C.T + record.u @ guide.D.T, y)
        subspace = Subspace(y, record.u, rows, past, direct)
        for size in sorted({order} if order else ladder):
            if size > subspace.most:
                break
            try:
                model = subspace.model(size)
                error = float(np.nanmean(trial.model(model)))
            except (ValueError, np.linalg.LinAlgError):  # no Kalman predictor exists for this candidate
                continue
            if error < best.get(size, (np.inf,))[0]:
                best[size] = error, model
    if not best:
        raise InfeasibleError(f"the record supports no model{f' of order {order}' * bool(order)}: too little varies")
    errors = {size: best[size][0] for size in sorted(best)}
    chosen = min(size for size, error in errors.items() if error <= GOOD_ENOUGH * min(errors.values()) + 1e-6)
    return best[chosen][1], errors


def _network(model: Model, record: Record, states: Iterable[str] | None, **options: Any) -> Network:
    """The model in the signals' own units. Their means move into the column of the constant."""
    count = len(model.C)
    mean, scale = record.mean[:count], record.scale[:count, None]
    to_scaled = np.diag(np.append(1 / record.scale[count:], 1))
    to_scaled[:-1, -1] = -record.mean[count:] / record.scale[count:]
    A, B, C, D = model.A, model.B @ to_scaled, scale * model.C, scale * model.D @ to_scaled
    if states is None:
        D[:, -1] += mean
    else:
        A, B, C = scale * A / scale.T, scale * B, np.eye(count)
        B[:, -1] += mean - A @ mean
    return Network(A, B, C, D, states=states, **options)


def _notes(record: Record, net: Network, errors: dict[str, Array], still: list[str]) -> Iterator[str]:
    rows, controls = record.rows(2, 0), net.index(net.controls)
    y, others = held(record.y), np.delete(record.u, controls, axis=1)
    causes = np.hstack([y[rows], y[rows - 1], others[rows], record.u[rows - 1]])
    commands = record.u[np.ix_(rows, controls)]
    own = (commands - causes @ regress(causes, commands).T).std(axis=0)
    if tied := [name for name, spread in zip(net.controls, own) if spread < 0.02 and name not in still]:
        yield (
            f"{listing(tied)} followed from the other signals almost exactly, so their own effect is uncertain. "
            "Vary the set-points, or list the outputs that meter them as direct."
        )
    beaten = errors["model"][-1] > np.minimum(errors["persistence"][-1], errors["profile"][-1])
    if poor := [name for name, lost in zip(net.outputs, beaten) if lost and name not in still]:
        yield f"At the longest horizon, persistence or the daily profile beats the model on {listing(poor)}."


def _slots(slots: ArrayLike | None, days: Array, dt: float) -> Array:
    if slots is not None:
        return np.unique(checks.vector("slots", slots, len(days)), return_inverse=True)[1]
    rows, starts = np.arange(len(days)), np.append(True, np.diff(days) != 0)
    counted = rows - np.maximum.accumulate(np.where(starts, rows, 0))
    first = np.cumsum(starts) == 1
    return np.asarray(counted + first * max(0, min(round(DAY / dt), counted.max() + 1) - first.sum()))


def _columns(name: str, values: ArrayLike) -> Array:
    table = checks.real_array(name, values, missing=True)
    if table.ndim not in (1, 2):
        raise InputError(f"{name} must have a row for each step and a column for each signal, not shape {table.shape}")
    return table[:, None] if table.ndim == 1 else table


def _too_short(signals: int) -> InputError:
    return InputError(
        f"the record has too few rows without gaps for {signals} signals; give more days or fewer signals"
    )
