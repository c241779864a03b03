"""The fewest nonzeros that pass the exact audit.

If `(D(z) + F K) v = 0`, then `w = K v` solves `D(z) v + F w = 0`, and `K` has at least as many nonzeros
as `w`. One entry per row attains that. So the search is for the fewest rows of `K` whose solutions `v`
move every target: a covering problem, solved as a mixed-integer program. It is exact among designs that
the Lemma certifies at `z` when `D(z)` has full row rank, and works from sampled row groups otherwise.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse
from numpy.typing import ArrayLike

from .. import checks
from ..audit.view import pencil
from ..checks import Array
from ..errors import InfeasibleError, InputError
from ..model.names import Selection, select
from ..model.wiring import PUBLIC, owners
from ..structure.linalg import nonzero, spectral_radius, svd
from .problem import COVERED, Problem, Solution, protects

GENERIC_Z = 0.6180339887  # at a round value, an entry of zI - A may vanish by accident
SAMPLED_BASES = 8
ATTEMPTS = 12


def solve(
    problem: Problem,
    *,
    mask: ArrayLike | None = None,
    sensors: Selection | None = None,
    links: Iterable[tuple[str, str]] | None = None,
) -> Solution:
    if problem.rho is not None:
        raise InputError("sparse is judged by the exact audit: drop rho, or use the method l0-sdp")
    z, allowed = problem.z, _allowed(problem, mask, sensors, links)
    bare = problem.audit(problem.zero(), z)
    if protects(bare):
        return Solution(problem.zero(), z, None, ("The targets meet Definition 1 with K = 0.",), bare)
    points = [z]
    if z is None:
        real = bare.zeros.real[(bare.zeros.imag == 0) & (np.abs(bare.zeros) > 1e-6)]
        points = [GENERIC_Z * (spectral_radius(problem.net.A) or 1.0), *real[:5].tolist()]
    found = [(K, at) for at in points if at is not None and (K := _at(problem, allowed, at)) is not None]
    if not found:
        raise InfeasibleError(
            "no K on the available sensors, links and actuators was found that protects every target and "
            "keeps controllability. Allow more of them, or name fewer targets"
        )
    K, z = min(found, key=lambda pair: np.count_nonzero(pair[0]))
    return Solution(K, z)


def _allowed(
    problem: Problem, mask: ArrayLike | None, sensors: Selection | None, links: Iterable[tuple[str, str]] | None
) -> Array:
    net, shape = problem.net, problem.zero().shape
    allowed = np.ones(shape, dtype=bool) if mask is None else checks.matrix("mask", mask, *shape) != 0
    if sensors is not None:
        readable = {*select("sensors", sensors, net.states + net.inputs), *net.controls}
        allowed &= np.array([name in readable for name in net.states + net.inputs])
    if links is not None:
        names = list(net.agents)
        receiver, sender = owners(net)
        reach = (receiver[:, None] == sender) | (sender == PUBLIC)
        for link in links:
            if isinstance(link, str) or len(link) != 2:
                raise InputError(f"links: {link!r} is not a pair (sender, receiver)")
            a, b = (names.index(checks.choice("agent", name, names)) for name in link)
            reach |= (receiver[:, None] == b) & (sender == a)
        allowed &= reach
    return np.asarray(allowed[np.ix_(problem.rows(problem.actuated), problem.view.columns)])


def _at(problem: Problem, allowed: Array, z: float) -> Array | None:
    system, scaling, n = problem.balanced, problem.balanced.scaling, problem.net.n
    whole = np.block([[system.A, system.B], [system.C, system.D]])
    D = pencil(whole, n, float(np.ldexp(z, -scaling.time)))
    F = np.ldexp(problem.F(problem.actuated), -scaling.row[:, None])
    length = nonzero(np.linalg.norm(F, axis=0))
    F = F / length
    U, s, Vt = svd(D, full=True)
    rank = int((s > 1e-10).sum())
    response = -Vt[:rank].T @ (U[:, :rank].T @ F / s[:rank, None])
    constraint, null = U[:, rank:].T @ F, Vt[rank:].T
    goals = scaling.functionals(problem.functionals)
    moves = goals[np.linalg.norm(goals @ null, axis=1) <= COVERED] @ response

    receiver, sender = owners(problem.net)
    local = receiver[problem.rows(problem.actuated), None] == sender[problem.view.columns]
    usable = np.asarray(allowed.any(axis=1) & F.any(axis=0))
    price = np.where(np.arange(len(usable)) < len(problem.actuated), 1 + 0.5 / len(usable), 1.0)
    rng = np.random.default_rng(0)
    for _ in range(ATTEMPTS + len(usable)):
        w = _cover(constraint, moves, usable, price, rng)
        if w is None or not w.any():
            return None
        v = response @ w + null @ rng.uniform(1, 2, null.shape[1])
        readable = allowed & (np.abs(v) > COVERED * np.abs(v).max())
        rows = np.flatnonzero(w)
        if not (able := readable[rows].any(axis=1)).all():
            usable[rows[~able]] = False
            continue
        gain = np.zeros(allowed.shape)
        for r in rows:
            # Best is a reading that the row then cancels outright, which holds at every z; then a local one.
            cancel = -F[:, r] @ D
            exact = np.isclose(cancel * v, w[r], rtol=1e-9, atol=0)
            j = int(np.lexsort((np.abs(v), local[r], exact, readable[r]))[-1])
            gain[r, j] = cancel[j] if exact[j] else w[r] / v[j]
        K = problem.embed(problem.actuated, np.ldexp(gain / length[:, None], -scaling.col))
        if _passes(problem, K):
            return _pruned(problem, K)
        price[rows] += rng.uniform(0, 0.5, len(rows))  # steer the next attempt elsewhere
    return None


def _cover(constraint: Array, moves: Array, usable: Array, price: Array, rng: np.random.Generator) -> Array | None:
    """A vector `w` on few usable rows with `constraint w = 0` and no zero in `moves w`."""
    groups = _circuits(constraint, np.flatnonzero(usable), rng)
    covers = np.abs(moves @ groups) > COVERED
    if not groups.size or not covers.any(axis=1).all():
        return None
    rows, count = groups.shape
    member, group = np.nonzero(groups)
    pairs = np.arange(len(member))
    implied = scipy.sparse.coo_array(
        (np.repeat([1.0, -1.0], len(pairs)), (np.tile(pairs, 2), np.concatenate([member, rows + group]))),
        shape=(len(pairs), rows + count),
    )
    needs = [scipy.optimize.LinearConstraint(implied, lb=0)]
    if len(covers):
        needs.append(scipy.optimize.LinearConstraint(np.pad(covers * 1.0, ((0, 0), (rows, 0))), lb=1))
    result = scipy.optimize.milp(
        np.concatenate([price, np.zeros(count)]),
        constraints=needs,
        integrality=1,
        bounds=(0, 1),
        options={"node_limit": 2000},
    )
    if result.x is None:
        return None
    return np.asarray(groups @ ((result.x[rows:] > 0.5) * rng.uniform(1, 2, count)))


def _circuits(constraint: Array, usable: Array, rng: np.random.Generator) -> Array:
    """Null vectors of `constraint` with minimal supports, one per column left out of a sampled basis."""
    found: dict[bytes, Array] = {}
    part = constraint[:, usable]
    for _ in range(SAMPLED_BASES if part.size else 1):
        order, rank, solved = np.arange(len(usable)), 0, np.zeros((0, len(usable)))
        if part.size:
            bias = rng.uniform(0.05, 1, len(usable))
            R, order = scipy.linalg.qr(part * bias, mode="r", pivoting=True)
            rank = int((np.abs(np.diag(R)) > 1e-11).sum())
            R = R / bias[order]
            solved = np.linalg.solve(R[:rank, :rank], R[:rank, rank:])
        vectors = np.zeros((constraint.shape[1], len(usable) - rank))
        vectors[usable[order]] = np.vstack([-solved, np.eye(len(usable) - rank)])
        vectors /= np.linalg.norm(vectors, axis=0)
        vectors[np.abs(vectors) < 1e-12] = 0
        found |= {(vector != 0).tobytes(): vector for vector in vectors.T}
    return np.array(list(found.values())).reshape(len(found), constraint.shape[1]).T


def _passes(problem: Problem, K: Array) -> bool:
    return protects(problem.audit(K)) and problem.keeps_controllability(K)


def _pruned(problem: Problem, K: Array) -> Array:
    """Drop entries that only the Lemma needed. Each trial is an audit, so large designs are left alone."""
    entries = np.argwhere(K)
    for i, j in entries if len(entries) <= 40 else ():
        trial = K.copy()
        trial[i, j] = 0
        if _passes(problem, trial):
            K = trial
    return K
