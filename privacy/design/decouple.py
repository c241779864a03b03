"""Make the transfer from the target inputs to the release zero.

This is disturbance decoupling with a measured disturbance (Wonham, 1985, chapter 4). In the simplest case the actuated
inputs `a` cancel the targets `e` at once, with `B_a K_SI = -B_e`, and the outputs with `K_OI = -(D_e + D_a K_SI)`.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .. import checks
from ..checks import Array
from ..errors import InfeasibleError, InputError, listing
from ..model.network import Network
from ..structure.geometry import TOLERANCE, Balanced, Geometry
from ..structure.linalg import complement, nonzero, riccati_gain, solve_in_range, spectral_radius
from ..structure.local import times
from ..structure.staircase import Judge, reachable
from .problem import COVERED, Problem, Solution, without_residue

NOMINAL = (
    "Cancellation is exact on the nominal model only. On a real plant, what is left of the targets' trace "
    "must stay below the sensor noise or added noise."
)
PARTIAL = "The others are exposed, and with exact sensors they can give whole-number counts away."


def solve(problem: Problem, *, hidden: int | None = None) -> Solution:
    if problem.rho is not None:
        raise InputError("decouple solves no rank problem: drop rho, or use hidden=r or the method l2")
    net, z, K, notes = problem.net, problem.z, problem.zero(), [NOMINAL]
    involved = problem.functionals[:, net.n :].any(axis=0)
    e = problem.columns[net.n :][involved] - net.n
    if hidden is not None and checks.whole("hidden", hidden, 1) > len(e):
        raise InputError(f"hidden={hidden} is more than the {len(e)} target inputs")
    if len(e):
        K = _hide_inputs(problem, e, hidden or len(e), notes)
    if hidden is not None and hidden < len(e):
        notes.append(f"Only {hidden} of {len(e)} directions are hidden. {PARTIAL}")
    found = problem.audit(K, z)
    bare = [not (found.protected[name] or name in found.persistent) for name in problem.targets.names]
    if any(bare):
        K = _hide_states(problem, K, problem.targets.weights[bare, : net.n], notes)
        found = problem.audit(K, z)
    if weak := [name for name, lasting in found.persistent.items() if not lasting]:
        raise InfeasibleError(f"decouple leaves {listing(weak)} without persistent protection; hide more directions")
    return Solution(K, z, None, tuple(notes), found)


def _hide_inputs(problem: Problem, e: Array, count: int, notes: list[str]) -> Array:
    net, n, K = problem.net, problem.net.n, problem.zero()
    controls = np.intersect1d(problem.actuated, net.index(net.controls))
    for a in (np.setdiff1d(controls, e), problem.actuated):  # the controls alone, if they are enough
        forward, solved = solve_in_range(net.B[:, a], -net.B[:, e])
        if solved.all():
            break
    U = np.eye(len(e)) if count == len(e) else even_directions(forward.T @ forward, count)
    if count < len(e):
        forward, solved = solve_in_range(net.B[:, a], -net.B[:, e] @ U)
    if not solved.all():
        if (steered := _by_state_feedback(net, a, net.B[:, e] @ U)) is not None:
            K[a, :n], forward = steered
            notes.append("Feedforward alone cannot cancel the targets, so K also feeds back the state.")
        else:
            forward[:, ~solved] = 0
            K[net.p :, :n] = _by_outputs(net, net.B[:, e] @ U[:, ~solved], e)
            notes.append("Actuation cannot cancel the targets, so the states they reach were left out of y.")
    feedthrough = times(net.D[:, e], U) + times(net.D[:, a], forward)
    K[np.ix_(a, n + e)] = times(forward, U.T)
    K[net.p :, n + e] = -times(feedthrough, U.T)
    K[net.p :][~net.Pi.any(axis=0)] = 0
    return K


def even_directions(cost: Array, count: int) -> Array:
    """`count` orthonormal columns with rows of equal length, starting from the cheapest directions.

    Each plane rotation brings one row to the common length (Bendel and Mickey's construction), in
    whichever of the two ways costs less.
    """
    U = np.linalg.eigh(cost)[1][:, :count]
    share = count / len(U)
    for _ in range(len(U)):
        excess = (U * U).sum(axis=1) - share
        pair = [int(excess.argmin()), int(excess.argmax())]
        (low, high), cross = excess[pair], U[pair[0]] @ U[pair[1]]
        if high - low < 1e-13:
            break
        options = []
        for sign in (1, -1):
            tangent = (sign * np.sqrt(max(0, cross**2 - low * high)) - cross) / high
            turned = U.copy()
            turned[pair] = np.array([[1, tangent], [-tangent, 1]]) @ U[pair] / np.hypot(1, tangent)
            step = turned[pair] - U[pair]
            change = 2 * np.sum(step * (cost[pair] @ U)) + np.sum(step * (cost[np.ix_(pair, pair)] @ step))
            options.append((change, turned))
        U = min(options, key=lambda option: option[0])[1]
    return U


def _by_state_feedback(net: Network, a: Array, entry: Array) -> tuple[Array, Array] | None:
    """Disturbance decoupling with a measured disturbance and a stable result: `(K_SS, K_SI)` or None.

    The disturbance is steered into the largest output-nulling subspace whose dynamics can be stable.
    """
    n = net.n
    if not len(a):
        return None
    system = Balanced.of(np.block([[net.A, net.B[:, a]], [net.G, net.H[:, a]]]), n)
    g, scaling = Geometry(system), system.scaling
    rate = 2.0**scaling.time
    F, good = g.bounded_friend, np.zeros((g.dimension, 0))
    if g.dimension:
        _, basis, count = scipy.linalg.schur(
            rate * (g.A + g.B @ F), sort=lambda real, imag: np.hypot(real, imag) < 1 - 1e-9
        )
        good = basis[:, :count]
    V = g.V @ good
    rest = complement(V.T).T
    pushed = np.ldexp(entry, -scaling.row[:n, None])
    forward = -np.linalg.lstsq(rest @ system.B, rest @ pushed, rcond=1e-11)[0]
    left = np.linalg.norm(rest @ (system.B @ forward + pushed), axis=0)
    if (left > 1e-11 * np.linalg.norm(pushed, axis=0)).any():
        return None
    feedback = F @ good @ V.T
    outer = rate * rest @ system.A @ rest.T
    if spectral_radius(outer) >= 1 - 1e-9:
        with np.errstate(all="ignore"):
            steer = rate * rest @ system.B
            feedback -= riccati_gain(outer, steer, np.eye(len(rest)), np.eye(len(a))) @ rest
    if not np.isfinite(feedback).all() or spectral_radius(rate * (system.A + system.B @ feedback)) >= 1:
        return None
    units = scaling.col[n:, None]
    return np.ldexp(without_residue(feedback), units - scaling.col[:n]), np.ldexp(forward, units)


def _by_outputs(net: Network, entry: Array, e: Array) -> Array:
    """`K_OS` that removes from the outputs every state that `entry` can reach."""
    n = net.n
    system = Balanced.of(np.block([[net.A, entry], [net.G, np.zeros((net.q, entry.shape[1]))]]), n)
    R = reachable(system.A, system.B, Judge(TOLERANCE))
    emptied = np.abs(system.C - system.C @ R @ R.T).max() < TOLERANCE < np.abs(system.C).max()
    if emptied and not np.delete(net.H, e, axis=1).any():
        raise InfeasibleError(
            f"decouple cannot hide {listing(net.inputs[j] for j in e)}: the actuated inputs "
            f"({listing(net.actuated) or 'none'}) cannot keep them out of the release with a stable result, "
            "and they reach every released output, so perturbing the outputs would leave nothing. Actuate "
            "inputs that reach the outputs as fast as they do, or use the method l2 or sparse"
        )
    units = system.scaling.col[:n]
    reached = np.ldexp(net.C, units) @ R @ R.T
    return -without_residue(np.ldexp(reached, -units))


def _hide_states(problem: Problem, K: Array, wanted: Array, notes: list[str]) -> Array:
    """Project the traces of a few fast modes out of the release, so that `x(0)` can move along them.

    A projection of the release keeps every transfer that was zero at zero.
    """
    net, seen = problem.net, problem.net.perturbed(K)
    least = COVERED * np.linalg.norm(wanted, axis=1, keepdims=True)
    poles, modes = np.linalg.eig(seen.A)
    moved, chosen = np.abs(wanted @ modes) > 100 * least, []
    while moved.any():
        best = int(np.lexsort((np.abs(poles), -moved.sum(axis=0)))[0])
        chosen.append(best)
        moved[moved[:, best]] = False
    picked = modes[:, chosen]
    if len(chosen) > 1 and (made := _make_mode(problem, K, wanted, least[:, 0])) is not None:
        K, picked = made
        seen = net.perturbed(K)
    traces = seen.G @ np.hstack([picked.real, picked.imag])
    basis = scipy.linalg.orth(traces / nonzero(np.linalg.norm(traces, axis=0)), rcond=1e-13)
    out = K.copy()
    removed = basis.T @ np.hstack([seen.G, seen.H])
    on_outputs = np.linalg.lstsq(net.Pi, basis)[0]
    out[net.p :] -= on_outputs @ removed
    notes.append(
        f"To protect initial states, {basis.shape[1]} of {net.q} directions were removed from the release. "
        "Target only the inputs to avoid that distortion."
    )
    return out


def _make_mode(problem: Problem, K: Array, wanted: Array, least: Array) -> tuple[Array, Array] | None:
    """Where no one mode moves every target, make one by feeding back the release, which is decoupled."""
    net, seen, a = problem.net, problem.net.perturbed(K), problem.actuated
    push = (-1.0) ** np.arange(len(a)) / nonzero(np.linalg.norm(net.B[:, a], axis=0))
    for z in (0.37, -0.23) if len(a) else ():
        mode = np.linalg.solve(z * np.eye(net.n) - seen.A, net.B[:, a] @ push)
        trace = seen.G @ mode
        if (np.abs(wanted @ mode) > least * np.linalg.norm(mode)).all() and trace.any():
            out, feedback = K.copy(), np.outer(push, trace @ seen.G / (trace @ trace))
            out[a, : net.n] += feedback
            out[net.p :, : net.n] -= net.D[:, a] @ feedback
            if spectral_radius(seen.A + net.B[:, a] @ feedback) < 1:
                return out, mode[:, None]
    return None
