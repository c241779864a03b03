"""The fewest nonzeros that pass the exact audit.

If `(D(z) + F K) v = 0`, then `w = K v` solves `D(z) v + F w = 0`, and `K` has at least as many nonzeros
as `w`. One entry per row attains that. So the search is for the fewest rows of `K` whose solutions `v`
move every target: a covering problem, solved as a mixed-integer program. It is exact among designs that
the Lemma certifies at `z` when `D(z)` has full row rank, and works from sampled row groups otherwise.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.linalg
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
NEARER_Z = (0.9183, 0.9871, 0.9987)  # of the spectral radius; the audit cannot confirm a zero far from every pole
SAMPLED_BASES = 8
ATTEMPTS = 12
NODE_LIMIT = 2000
CUT_OFF = "the solver stopped at its limit"
SAMPLED = "the pencil lacks full row rank, so only a sample of the possible rows was searched"
REJECTED = "the cheapest choice of rows could not be read by the sensors or failed the audit"


def solve(
    problem: Problem,
    *,
    mask: ArrayLike | None = None,
    sensors: Selection | None = None,
    links: Iterable[tuple[str, str]] | None = None,
) -> Solution:
    if problem.rho is not None:
        raise InputError("sparse is judged by the exact audit: drop rho, or use the method l0-sdp")
    allowed, bare = _allowed(problem, mask, sensors, links), problem.audit(problem.zero(), problem.z)
    if protects(bare):
        return Solution(problem.zero(), problem.z, None, ("The targets meet Definition 1 with K = 0.",), bare)
    searches: list[_Search] = []
    for points in _points(problem, bare.zeros):
        searches += [_Search(problem, allowed, z) for z in points]
        if found := [(search.K, search.z) for search in searches if search.K is not None]:
            K, z = min(found, key=lambda pair: np.count_nonzero(pair[0]))
            return Solution(K, z, notes=_unproved(K, searches))
    raise InfeasibleError(_failure(allowed, searches))


def _points(problem: Problem, zeros: Array) -> Iterator[list[float]]:
    """Groups of `z`, each tried only if those before it gave nothing."""
    if problem.z is not None:
        yield [problem.z]
        return
    radius = spectral_radius(problem.net.A) or 1.0
    real = zeros.real[(zeros.imag == 0) & (np.abs(zeros) > 1e-6)]
    yield [GENERIC_Z * radius, *real[:5].tolist()]
    yield from ([share * radius] for share in NEARER_Z)


def _unproved(K: Array, searches: list[_Search]) -> tuple[str, ...]:
    gaps = sorted(set().union(*(search.gaps for search in searches)))
    count = np.count_nonzero(K)
    if count <= 1 or not gaps:  # K = 0 has failed, so one entry is the least
        return ()
    return (f"It is not proved that {count} nonzeros are the fewest: {'; '.join(gaps)}.",)


def _failure(allowed: Array, searches: list[_Search]) -> str:
    goal = "that protects every target and keeps controllability"
    if any(CUT_OFF in search.gaps for search in searches):
        return f"sparse found no K {goal} before {CUT_OFF}, though one may exist. Try the method l2, or fewer targets"
    if not allowed.all():
        return (
            f"no K on the available sensors, links and actuators was found {goal}. Allow more of them, or name fewer "
            "targets"
        )
    return f"sparse found no K {goal}, though no sensor or link is barred. Try the method l2, or another z"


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


@dataclass(frozen=True)
class _Search:
    """The search at one `z`, in balanced units. `gaps` collects the reasons why its answer may not be the least."""

    problem: Problem
    allowed: Array
    z: float
    gaps: set[str] = field(default_factory=set)

    @cached_property
    def D(self) -> Array:
        system = self.problem.balanced
        whole = np.block([[system.A, system.B], [system.C, system.D]])
        return pencil(whole, self.problem.net.n, float(np.ldexp(self.z, -system.scaling.time)))

    @cached_property
    def pushes(self) -> tuple[Array, Array]:
        """`F` with unit columns, and their lengths before."""
        F = np.ldexp(self.problem.F(self.problem.actuated), -self.problem.balanced.scaling.row[:, None])
        length = nonzero(np.linalg.norm(F, axis=0))
        return F / length, length

    @cached_property
    def K(self) -> Array | None:
        """`D v + F w = 0` holds for `v = response w + null c`, wherever `constraint w = 0`."""
        problem, F = self.problem, self.pushes[0]
        U, s, Vt = svd(self.D, full=True)
        rank = int((s > 1e-10).sum())
        response = -Vt[:rank].T @ (U[:, :rank].T @ F / s[:rank, None])
        constraint, null = U[:, rank:].T @ F, Vt[rank:].T
        goals = problem.balanced.scaling.functionals(problem.functionals)
        unmoved = np.linalg.norm(goals @ null, axis=1) <= COVERED
        moves = goals[unmoved] @ response
        if len(constraint):
            self.gaps.add(SAMPLED)

        usable = np.asarray(self.allowed.any(axis=1) & F.any(axis=0))
        price = np.where(np.arange(len(usable)) < len(problem.actuated), 1 + 0.5 / len(usable), 1.0)
        rng, fewest = np.random.default_rng(0), None
        for _ in range(ATTEMPTS + len(usable)):
            w = self.cover(_circuits(constraint, np.flatnonzero(usable), rng), moves, price, rng)
            if w is None or not w.any():
                return None
            v = response @ w + null @ rng.uniform(1, 2, null.shape[1])
            readable = self.allowed & (np.abs(v) > COVERED * np.abs(v).max())
            rows = np.flatnonzero(w)
            fewest = fewest or len(rows)
            if not (able := readable[rows].any(axis=1)).all():
                usable[rows[~able]] = False
                continue
            if _passes(problem, K := self.gain(w, v, readable)):
                K = _pruned(problem, K)
                self.gaps.update([REJECTED] if np.count_nonzero(K) > fewest else [])
                return K
            price[rows] += rng.uniform(0, 0.5, len(rows))  # steer the next attempt elsewhere
        self.gaps.add(REJECTED)
        return None

    def gain(self, w: Array, v: Array, readable: Array) -> Array:
        """A `K` with `K v = w`, and one entry in each row that needs any."""
        problem, (F, length) = self.problem, self.pushes
        receiver, sender = owners(problem.net)
        local = receiver[problem.rows(problem.actuated), None] == sender[problem.view.columns]
        gain = np.zeros(self.allowed.shape)
        for r in np.flatnonzero(w):
            # Best is a reading that the row then cancels outright, which holds at every z; then a local one.
            cancel = -F[:, r] @ self.D
            exact = np.isclose(cancel * v, w[r], rtol=1e-9, atol=0)
            j = int(np.lexsort((np.abs(v), local[r], exact, readable[r]))[-1])
            gain[r, j] = cancel[j] if exact[j] else w[r] / v[j]
        return problem.embed(problem.actuated, np.ldexp(gain / length[:, None], -problem.balanced.scaling.col))

    def cover(self, groups: Array, moves: Array, price: Array, rng: np.random.Generator) -> Array | None:
        """A mix `w` of the columns of `groups`, on the cheapest rows, with no zero in `moves w`.

        One binary variable stands for each row and each group. A group needs its rows, and a target needs a group.
        """
        from scipy.optimize import LinearConstraint, milp

        covers = np.abs(moves @ groups) > COVERED
        if not groups.size or not covers.any(axis=1).all():
            return None
        rows, count = groups.shape
        member, group = np.nonzero(groups)
        pairs = np.arange(len(member))
        signs, variables = np.repeat([1.0, -1.0], len(pairs)), np.concatenate([member, rows + group])
        at = (np.tile(pairs, 2).astype(np.int32), variables.astype(np.int32))  # older HiGHS takes no other type
        needs = [LinearConstraint(scipy.sparse.coo_array((signs, at), shape=(len(pairs), rows + count)), lb=0)]
        if len(covers):
            needs.append(LinearConstraint(np.pad(covers * 1.0, ((0, 0), (rows, 0))), lb=1))
        cost = np.concatenate([price, np.zeros(count)])
        result = milp(cost, constraints=needs, integrality=1, bounds=(0, 1), options={"node_limit": NODE_LIMIT})
        if result.status != 0:  # choosing every group is feasible, so this is never a proof that nothing is
            self.gaps.add(CUT_OFF)
        if result.x is None:
            return None
        chosen = result.x[rows:] > 0.5
        return np.asarray(groups @ (chosen * rng.uniform(1, 2, count)))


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
