"""Algorithm 1 of Lu and Zhu, with its search over `rho`.

`D(z) + F K = D(z) (I + pinv(D(z)) F K)`. With the SVD `pinv(D(z)) F = U S V'`, the gain `K = -V_k inv(S_k) U_k'` turns
the bracket into the projection `I - U_k U_k'`, which lowers the rank by `k`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..errors import InfeasibleError
from ..model.wiring import realise
from ..structure.linalg import norm2, rank_of, svd
from .problem import Problem, Solution, without_residue


@dataclass(frozen=True)
class Factors:
    """The SVD of `pinv(D(z)) F`, which serves every `rho`."""

    rank: int
    null: Array
    left: Array
    values: Array
    right: Array

    @classmethod
    def of(cls, D: Array, F: Array) -> Factors:
        U, s, Vt = svd(D, full=True)
        rank = rank_of(s)
        usable = np.eye(F.shape[1])
        if rank < len(D):  # keep the part of F within the range of D(z): the proof needs no more
            _, outside, directions = svd(U[:, rank:].T @ F, full=True)
            usable = directions[int((outside > 1e-12 * norm2(F)).sum()) :].T
        within_range = U[:, :rank].T @ F @ usable
        response = Vt[:rank].T @ (within_range / s[:rank, None])
        left, values, right = svd(response)
        scale = max(values.max(initial=0), norm2(F) / s[0] if rank else 0)
        count = int((values > 1e-13 * scale).sum())
        return cls(rank, Vt[rank:].T, left[:, :count], values[:count], usable @ right[:count].T)

    @property
    def least_rho(self) -> int:
        return self.rank - len(self.values) + 1

    def gain(self, rho: int) -> Array:
        k = max(0, self.rank - rho + 1)
        return np.asarray(-(self.right[:, :k] / self.values[:k]) @ self.left[:, :k].T)


def solve(problem: Problem) -> Solution:
    rho, z = problem.rho, problem.default_z if problem.z is None else problem.z
    try:
        return _solve(problem, problem.view.unknown, rho, z, ())
    except InfeasibleError:
        if np.array_equal(problem.actuated, problem.view.unknown):
            raise
    note = "The paper's F, on the unknown inputs, gave no usable K; F was built on the actuated inputs."
    return _solve(problem, problem.actuated, rho, z, (note,))


def _solve(problem: Problem, inputs: Array, rho: int | None, z: float, notes: tuple[str, ...]) -> Solution:
    D = problem.view.pencil(z)
    factors = Factors.of(D, problem.F(inputs))
    if factors.rank < len(D):
        notes += (
            f"D({z:.4g}) has rank {factors.rank} with {len(D)} rows, against the paper's assumption, so "
            "Algorithm 1 used only the part of F within its range.",
        )

    def build(rho: int) -> Array:
        return realise(problem.net, problem.embed(inputs, without_residue(factors.gain(rho))))

    if rho is not None:
        if rho < factors.least_rho:
            raise InfeasibleError(
                f"rho={rho} is infeasible for svd at z={z:.4g}: the least feasible rho is {factors.least_rho}"
            )
        return Solution(build(rho), z, rho, notes)
    needed = problem.first_cover(np.hstack([factors.null, factors.left]), z)
    if needed is not None:
        first = factors.rank + 1 - max(0, needed - factors.null.shape[1])
        for rho in range(first, factors.least_rho - 1, -1):
            K = build(rho)
            found = problem.audit(K, z)
            if all(found.lemma.values()) and problem.accepts(K, found):
                return Solution(K, z, rho, notes, found)
    raise InfeasibleError(
        f"svd covers the targets and keeps controllability at no rho down to {factors.least_rho}, the least "
        f"feasible at z={z:.4g}. Try another z, more actuated inputs, or the method l2"
    )
