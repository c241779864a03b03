"""Controllability, by three routes that must agree before the answer is yes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..checks import Array
from ..model.network import Network
from ..structure import modular
from ..structure.geometry import TOLERANCE, Balanced, cancelled
from ..structure.staircase import Judge, reachable
from .doubts import ALWAYS_EXACT, LEAST_MARGIN, MOST_EXACT
from .exact import state_equation

ALIASED = 1e-6  # of a turn per step


@dataclass(frozen=True)
class Reach:
    """`answer` is "yes", "no" or "doubtful". `dimension` is how many modes every route finds within reach."""

    answer: str
    dimension: int


def steering(net: Network) -> Array:
    """The positions of the controls, or of all inputs if the network names none."""
    return net.index(net.controls or net.inputs)


def reachable_dimension(net: Network) -> int:
    """By the staircase alone. The rank of `[B, AB, ...]` in floating point is wrong from ten zones on."""
    system = Balanced.of(*_pair(net))
    return int(reachable(system.A, system.B, Judge(TOLERANCE)).shape[1])


def only_feeds_back(net: Network, push: Array) -> bool:
    """Whether `push`, the input rows of a `K`, acts through the controls alone, which never changes what they reach."""
    steer = steering(net)
    if np.delete(push, steer, axis=0).any():
        return False
    mixing = push[np.ix_(steer, net.n + steer)]
    return not mixing.any() or bool(np.linalg.matrix_rank(np.eye(len(steer)) + mixing, tol=1e-8) == len(steer))


def reach(net: Network) -> Reach:
    """What the controls reach.

    Sampling keeps controllability unless it makes two poles coincide (Kalman, Ho and Narendra, 1963). So a sampled
    network is judged on its continuous model, where fast modes have not been rounded away.
    """
    if not (continuous := net.continuous):
        return _judged(*_pair(net))
    if _aliased(continuous[0], net.dt):
        found = _judged(*_pair(net), net)
        return found if found.answer == "no" else Reach("doubtful", found.dimension)
    if not all(only_feeds_back(net, push) for push in net.pushes):
        return _judged(*_pair(net), net)
    whole = np.hstack([continuous[0], continuous[1][:, steering(net)]])
    return _judged(whole, net.n, np.abs(whole))


def _pair(net: Network) -> tuple[Array, int, Array]:
    """`[A, B]` on the steering inputs, the number of states, and the sizes of its terms."""
    steer = steering(net)
    sizes = net.term_sizes()[: net.n, np.concatenate([np.arange(net.n), net.n + steer])]
    return np.hstack([net.A, net.B[:, steer]]), net.n, sizes


def _aliased(A: Array, dt: float) -> bool:
    poles = np.linalg.eigvals(A) * dt / (2 * np.pi)
    fast = poles[np.abs(poles.imag) > 0.4]
    apart = fast[:, None] - poles
    turns = np.rint(apart.imag)
    return bool(((turns != 0) & (np.abs(apart - 1j * turns) < ALIASED)).any())


def _judged(whole: Array, n: int, sizes: Array, sampled: Network | None = None) -> Reach:
    system, judge = Balanced.of(whole, n, sizes), Judge(TOLERANCE)
    stairs = reachable(system.A, system.B, judge).shape[1]
    close = any(decision.margin < LEAST_MARGIN for decision in judge.decisions)
    if stairs == n and len(judge.decisions) == 1 and judge.decisions[0].kept > 1e-6:
        return Reach("yes", n)  # B alone has full row rank, far beyond any doubt
    exact = _exact_rank(cancelled(whole, sizes), n, sampled) if n <= ALWAYS_EXACT or stairs < n <= MOST_EXACT else n
    if exact < n:
        return Reach("no", exact if close else min(exact, stairs))
    if stairs < n:
        return Reach("doubtful", stairs)
    missed = _missed_modes(system.A, system.B)
    return Reach("doubtful" if close or missed else "yes", n - missed)


def _exact_rank(whole: Array, n: int, sampled: Network | None) -> int:
    if sampled is None:
        return modular.reachable_rank(*np.split(modular.residues(whole), [n], axis=1))
    moves = state_equation(sampled, np.random.default_rng(0))
    return modular.reachable_rank(moves[:, :n], moves[:, n + steering(sampled)])


def _missed_modes(A: Array, B: Array) -> int:
    """How many left eigenvectors `w` have `w B = 0`: the test of Popov, Belevitch and Hautus.

    A little random feedback leaves those alone and moves the other poles, so that a repeated pole cannot mix the two.
    """
    feedback = 1e-2 * np.random.default_rng(0).standard_normal(B.T.shape) / np.sqrt(B.size)
    left = scipy.linalg.eig(A + B @ feedback, left=True, right=False)[1]
    return int((np.linalg.norm(left.conj().T @ B, axis=1) < TOLERANCE).sum())
