"""The quadratic program of predictive control, and its solver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..privacy.checks import Array

# The program is already scaled, and mostly starts near its solution, where strong over-relaxation only rings.
TUNING: dict[str, float] = {"rho": 3.0, "alpha": 1.2, "adaptive_rho_interval": 25, "adaptive_rho_tolerance": 2.0}
STOPPING = {"check_termination": 5, "check_dualgap": False}


@dataclass(frozen=True, eq=False)
class Program:
    """Over the stages `j = 0 .. horizon - 1`, with `x` and `u` as departures from their steady targets:

    minimise    sum  x[j+1]' Q x[j+1] + effort |u[j]|^2 + comfort |s[j]|^2 + price sum(e[j])
    subject to  x[j+1] - A x[j] - B u[j]   = drift
                low  <= applied (x[j], u[j]) <= high
                low  <= Z x[j+1] - s[j]      <= high
                -e[j] <= power (x[j], u[j]) + offset <= e[j]

    The last `Q` is the LQR's cost-to-go `P`, so the plan equals LQR while no bound is met (Rawlings, Mayne
    and Diehl, Model Predictive Control, section 2.5). Only the bounds change from tick to tick, so the
    solver keeps its factorisation. `x[0]` is zero: the caller moves its effect into the bounds.
    """

    A: Array
    B: Array
    Q: Array
    P: Array
    applied: Array
    Z: Array
    power: Array
    effort: float
    comfort: float
    price: float
    horizon: int

    def matrices(self) -> tuple[Any, Array, Any]:
        """The quadratic cost, the linear cost and the constraints, over `(u[j], x[j+1], s[j], e[j])` for each j."""
        from scipy import sparse

        (n, m), r, c = self.B.shape, len(self.Z), len(self.power)
        u, x, s, e = np.split(np.eye(m + n + r + c), np.cumsum([m, n, r]))
        applied, power = self.applied[:, n:] @ u, self.power[:, n:] @ u
        this = np.vstack([x - self.B @ u, applied, self.Z @ x - s, power - e, -power - e])
        on_state = [-self.A, self.applied[:, :n], np.zeros((r, n)), self.power[:, :n], -self.power[:, :n]]
        earlier = np.vstack(on_state) @ x
        rows = sparse.kron(sparse.eye(self.horizon), sparse.csc_matrix(this), "csc")
        rows += sparse.kron(sparse.eye(self.horizon, k=-1), sparse.csc_matrix(earlier), "csc")
        stage = self.effort * u.T @ u + self.comfort * s.T @ s
        running, last = (sparse.csc_matrix(2 * (stage + x.T @ weight @ x)) for weight in (self.Q, self.P))
        cost = sparse.block_diag([running] * (self.horizon - 1) + [last], "csc")
        return cost, np.tile(self.price * e.sum(axis=0), self.horizon), rows


class Unbounded:
    """The best plan if no bound binds and each power keeps the sign that it has at the steady target.

    The price is then a linear cost, and the optimality conditions are one linear system, factorised once.
    """

    def __init__(self, program: Program, cost: Any, rows: Any, fixed: Array) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._price, self._rows, self._columns, self._fixed = program.price, rows.tocsr(), rows.T.tocsr(), fixed
        self._energy = _stage_ends(rows.shape[1], program.horizon, len(program.power))
        both = _stage_ends(rows.shape[0], program.horizon, 2 * len(program.power))
        self._heating, self._cooling = np.split(both, 2, axis=1)
        self._exempt = fixed | np.isin(np.arange(len(fixed)), both)
        idle = sparse.diags(np.isin(np.arange(rows.shape[1]), self._energy).astype(float))  # `e` is set afterwards
        self._factors = splu(sparse.bmat([[cost + idle, rows[fixed].T], [rows[fixed], None]], "csc"))

    def solve(self, low: Array, high: Array) -> tuple[Array, Array] | None:
        """The variables and the multipliers, or None if that plan breaks what it assumes."""
        paying, dual = np.where(high[self._heating] < 0, self._heating, self._cooling), np.zeros(len(low))
        dual[paying] = self._price
        pull = -(self._columns @ dual)
        pull[self._energy] = 0
        solution = self._factors.solve(np.concatenate([pull, low[self._fixed]]))
        plan, dual[self._fixed] = solution[: len(pull)], solution[len(pull) :]
        values = self._rows @ plan
        plan[self._energy] = energy = values[paying] - high[paying]
        kept = (((low <= values) & (values <= high)) | self._exempt).all() and (energy >= 0).all()
        return (plan, dual) if kept else None


class Solver:
    """OSQP, started from the last plan moved on by one stage. It is skipped where `Unbounded` has the exact answer."""

    def __init__(self, program: Program, tolerance: float, deadline: float | None, iterations: int) -> None:
        import osqp
        from scipy import sparse

        cost, linear, rows = program.matrices()
        fixed = np.arange(rows.shape[0]) % (rows.shape[0] // program.horizon) < len(program.A)
        room = np.where(fixed, 0.0, 1.0)
        settings = TUNING | STOPPING | {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": iterations}
        if deadline is not None:
            settings["time_limit"] = deadline
        self._osqp, self._status = osqp.OSQP(), osqp.SolverStatus
        self._osqp.setup(sparse.triu(cost, format="csc"), linear, rows, -room, room, verbose=False, **settings)
        self._shifts = [_next_stage(size, program.horizon) for size in (rows.shape[1], rows.shape[0])]
        self._cold = self._last = np.zeros(rows.shape[1]), np.zeros(rows.shape[0])
        self._unbounded = Unbounded(program, cost, rows, fixed)

    def solve(self, low: Array, high: Array) -> Array | None:
        """The variables, stage after stage, or None if no solution was found."""
        found = self._unbounded.solve(low.ravel(), high.ravel()) or self._by_osqp(low.ravel(), high.ravel())
        self._last = found or self._cold
        return found[0] if found else None

    def _by_osqp(self, low: Array, high: Array) -> tuple[Array, Array] | None:
        self._osqp.update(l=low, u=high)
        self._osqp.warm_start(*(last[shift] for last, shift in zip(self._last, self._shifts)))
        result = self._osqp.solve(raise_error=False)
        if result.info.status_val == self._status.OSQP_SIGINT:  # OSQP takes Ctrl-C for itself while it works
            raise KeyboardInterrupt
        return (np.array(result.x), np.array(result.y)) if result.info.status_val == self._status.OSQP_SOLVED else None


def _stage_ends(size: int, stages: int, count: int) -> Array:
    """The last `count` positions of each stage, a row for each."""
    return np.arange(size).reshape(stages, -1)[:, size // stages - count :]


def _next_stage(size: int, stages: int) -> Array:
    """For each position, the same one a stage later. The last two stages stay, since the last has its own cost."""
    here, width = np.arange(size), size // stages
    return np.where(here < size - 2 * width, here + width, here)
