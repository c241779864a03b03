"""The exact optimum of Lu and Zhu's l2 problem: minimise `norm2(W F K)` with `rank(D(z) + F K) < rho`.

For fixed `z`, a rank below `rho` means `k` null vectors `V`. They must satisfy `D(z) V in range(F)`,
and cost at least `norm2(W D(z) V)`. The `k` smallest right singular vectors attain that bound (Courant-Fischer).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import InfeasibleError
from ..structure.linalg import complement, nonzero, norm2, rank_of, spectral_radius, svd
from .problem import Problem, Solution, without_residue

SEARCH_LIMIT = 300  # pencil columns; each z costs an SVD, so larger models use tr(A)/n unless given z


@dataclass(frozen=True)
class Candidate:
    z: float
    vectors: Array  # every feasible null vector, cheapest first
    count: int
    cost: float
    effort: float


@dataclass(frozen=True)
class Optimum:
    problem: Problem
    weight: float
    rho: int | None

    @cached_property
    def actuators(self) -> tuple[Array, Array]:
        """The pseudo-inverse of the actuated columns of `B`, and the state directions they cannot push."""
        B = self.problem.net.B[:, self.problem.actuated]
        size = nonzero(np.linalg.norm(B, axis=0))
        U, s, Vt = svd(B / size)
        r = rank_of(s)
        return (Vt[:r].T / s[:r] / size[:, None]) @ U[:, :r].T, complement(U[:, :r].T).T

    def directions(self, z: float) -> tuple[Array, Array, Array]:
        """Feasible null vectors by rising cost, their costs, and the actuation that each takes."""
        n, D = self.problem.net.n, self.problem.view.pencil(z)
        inverse, stuck = self.actuators
        weighted = np.vstack([self.weight * D[:n], D[n:]]) if self.weight else D[n:]
        push = inverse @ D[:n]
        _, s, Vt = svd(stuck @ D[:n], full=True)
        out_of_reach = int((s > 1e-13 * np.abs(D[:n]).max()).sum())
        feasible = Vt[out_of_reach:].T
        costs, turn = _ascending(weighted @ feasible)
        V = feasible @ turn
        for tie in _ties(costs):
            efforts, turn = _ascending(push @ V[:, tie])
            for same in _ties(efforts):  # still tied: mix, so that the first vector moves many targets
                mix = np.random.default_rng(0).standard_normal((same.stop - same.start,) * 2)
                turn[:, same] = turn[:, same] @ np.linalg.qr(mix)[0]
            V[:, tie] = V[:, tie] @ turn
        return V, costs, push @ V

    def at(self, z: float) -> Candidate:
        V, costs, push = self.directions(z)
        k = self.problem.first_cover(V, z) if self.rho is None else max(0, len(V) - self.rho + 1)
        if k is None or k > V.shape[1]:
            return Candidate(z, V, V.shape[1] + 1, np.inf, np.inf)
        return Candidate(z, V, k, float(costs[:k].max(initial=0)), norm2(push[:, :k]))

    def gain(self, z: float, V: Array) -> Array:
        """`K = -pinv(F) D(z) V V'`, which makes the orthonormal columns of `V` null vectors."""
        problem, net = self.problem, self.problem.net
        D = problem.view.pencil(z)
        residual = D @ V
        residual[np.abs(residual) < 1e-15 * np.abs(D).max(axis=1, keepdims=True)] = 0
        on_inputs = self.actuators[0] @ residual[: net.n]
        on_outputs = -residual[net.n :] - net.H[:, problem.actuated] @ on_inputs
        if not net.releases_all:
            on_outputs = np.linalg.pinv(net.Pi) @ on_outputs
        return problem.embed(problem.actuated, without_residue(np.vstack([on_inputs, on_outputs]) @ V.T))

    def search(self) -> list[Candidate]:
        """Real `z` on a grid, at the model's own zeros and poles, and refined around the best; best first."""
        from scipy.optimize import minimize_scalar

        problem = self.problem
        reach = max(1.0, spectral_radius(problem.net.A))
        roots = np.concatenate([problem.audit(problem.zero()).zeros, np.linalg.eigvals(problem.net.A)])
        real = roots.real[(np.abs(roots.imag) < 1e-12) & (np.abs(roots) > 1e-6)]
        slowest = real[np.argsort(np.abs(np.abs(real) - 1))[:20]]
        grid = np.linspace(-reach, reach, 20)
        found = [self.at(float(z)) for z in (problem.default_z, *grid, *slowest)]
        scale = float(np.abs(problem.view.whole).max()) or 1.0

        def merit(candidate: Candidate) -> tuple[float, float]:
            return float(np.round(candidate.cost / scale, 11)), float(np.round(candidate.effort, 11))

        best = min(found, key=merit)
        if np.isfinite(best.cost):
            tied = sum(merit(candidate)[0] == merit(best)[0] for candidate in found) > 2
            around = np.maximum(abs(best.z) + np.array([-0.1, 0.1]) * reach, 0.02)
            low, high = sorted(np.sign(best.z) * around)
            polished = minimize_scalar(
                lambda z: min(merit(self.at(z))[tied], 1e100), bounds=(low, high), method="bounded"
            )
            found.append(self.at(float(polished.x)))
        return sorted(found, key=merit)


def _ascending(M: Array) -> tuple[Array, Array]:
    """All singular values of `M`, zeros included, from the smallest up, with right vectors as columns."""
    _, s, Vt = svd(M, full=len(M) < M.shape[1])
    return np.concatenate([s, np.zeros(M.shape[1] - len(s))])[::-1], Vt[::-1].T.copy()


def _ties(values: Array) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(values) > 1e-13 * values.max(initial=0)) + 1), len(values)]
    return [slice(a, b) for a, b in zip(edges, edges[1:]) if b - a > 1]  # noqa: RUF007


def solve(problem: Problem, *, actuation_weight: float = 0.0) -> Solution:
    rho, z = problem.rho, problem.z
    optimum = Optimum(problem, checks.number("actuation_weight", actuation_weight, least=0), rho)
    width, notes = len(problem.view.columns), tuple[str, ...]()
    if rho is None and problem.accepts(problem.zero(), found := problem.audit(problem.zero(), z)):
        return Solution(problem.zero(), z, None, ("The targets meet Definition 1 with K = 0.",), found)
    if z is None and width > SEARCH_LIMIT:
        z, notes = problem.default_z, ("The model is large, so z = tr(A)/n was used without a search.",)
    candidates = optimum.search() if z is None else [optimum.at(z)]
    for candidate in candidates:
        last = candidate.vectors.shape[1] if rho is None else min(candidate.count, candidate.vectors.shape[1])
        for k in range(candidate.count, min(last, candidate.count + 10) + 1):
            K = optimum.gain(candidate.z, candidate.vectors[:, :k])
            if rho is not None:
                if not problem.net.controls or problem.keeps_controllability(K):
                    return Solution(K, candidate.z, rho, notes)
            elif problem.accepts(K, found := problem.audit(K, candidate.z)):
                return Solution(K, candidate.z, width - k + 1, notes, found)
    least = width - max(candidate.vectors.shape[1] for candidate in candidates) + 1
    if rho is not None and rho < least:
        raise InfeasibleError(f"rho={rho} is infeasible with these actuators: the least feasible rho is {least}")
    raise InfeasibleError(
        f"no l2 design {'protects every target and ' * (rho is None)}keeps controllability"
        f"{f' at z={z:g}' if z is not None else ''}. Try another z, more actuated inputs or fewer targets"
    )
