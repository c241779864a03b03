"""Small independent computations that several test files use."""

import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
DYNVEIL = [sys.executable, "-m", "dynveil.scenarios.cli"]
SMALL = {"building.zones": 3, "steps": 120}


def stable_system(rng, n, p, q, radius=0.9):
    A = rng.standard_normal((n, n))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    return A, rng.standard_normal((n, p)), rng.standard_normal((q, n)), rng.standard_normal((q, p))


def pencil(net, z, K=None):
    """The paper's D(z) + F K on the states and the private inputs, straight from its definition."""
    D = np.block([[z * np.eye(net.n) - net.A, -net.B], [net.G, net.H]])
    F = np.block([[-net.B, np.zeros((net.n, len(net.C)))], [net.H, net.Pi]])
    keep = np.concatenate([np.arange(net.n), net.n + net.index(net.private)])
    return (D if K is None else D + F @ K)[:, keep]


def markov(A, B, C, D, count):
    """The impulse response, as [step, output, input]."""
    out = [D]
    for _ in range(count - 1):
        out.append(C @ B)
        B = A @ B
    return np.array(out)


def transfer_to_release(net, K, names, count=300):
    """The largest entry of the impulse response from the named inputs to the release, under K."""
    n, p, j = net.n, net.p, net.index(names)
    through = np.eye(p) + K[:p, n:]
    A, B = net.A + net.B @ K[:p, :n], net.B @ through
    C, D = net.G + net.H @ K[:p, :n] + net.Pi @ K[p:, :n], net.H @ through + net.Pi @ K[p:, n:]
    return np.abs(markov(A, B[:, j], C, D[:, j], count)).max()


def same_points(found, expected, tol):
    from scipy.optimize import linear_sum_assignment

    if len(found) != len(expected):
        return False
    apart = np.abs(np.subtract.outer(np.asarray(found), np.asarray(expected)))
    return apart[linear_sum_assignment(apart)].max(initial=0) <= tol


def assert_obeys_the_paper(run, tol=1e-8):
    """The perturbed state and output equations, from nothing but the arrays of run.npz."""
    A, B, C, D, Pi, K, x, u = (run[key] for key in ("A", "B", "C", "D", "Pi", "K", "x", "u"))
    mu_u, mu_y = np.split(np.hstack([x, u]) @ K.T, [B.shape[1]], axis=1)
    pairs = [
        (run["u_applied"], u + mu_u),
        (x[1:], (x @ A.T + (u + mu_u) @ B.T)[:-1]),
        (run["y_released"], (x @ C.T + (u + mu_u) @ D.T + mu_y) @ Pi.T),
        (run["y_true"], (x @ C.T + u @ D.T) @ Pi.T),
        (run["y_actual"], (x @ C.T + (u + mu_u) @ D.T) @ Pi.T),
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, rtol=0, atol=tol)


def wait_until(condition, process, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None, "the process ended early"
        assert time.monotonic() < deadline, "the process made no progress"
        time.sleep(0.02)


def listen():
    """For `preexec_fn`: a test runner started in the background passes on an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def record_of(counts, outputs, public):
    """All days report, the blank release is zero, and no signal has a room."""
    from dynveil.privacy.evaluate.record import Record
    from dynveil.privacy.learn.split import Splitter

    names = tuple(f"y{j}" for j in range(outputs.shape[1]))
    return Record(
        split=Splitter(public),
        dt=86400 / public.period,
        targets=tuple(f"room{j}" for j in range(counts.shape[1])),
        truth=counts,
        names=names,
        honest=outputs,
        blank=np.zeros(outputs.shape),
        groups={name: np.array([j]) for j, name in enumerate(names)},
        same_room=np.zeros((counts.shape[1], len(names)), dtype=bool),
    )


def read_steps(source, names, dt, options=None, *, row_step=None):
    """The parts in which a feed reads a source, each with the notes that are new."""
    from dynveil.scenarios.spec.occupancy import ReadOptions
    from dynveil.scenarios.tables.aside import Aside
    from dynveil.scenarios.tables.columns import Column
    from dynveil.scenarios.tables.steps import Assembler
    from dynveil.scenarios.tables.stream import for_new_rows, parts_of

    columns, notes = [Column(one, one) if isinstance(one, str) else one for one in names], []
    steps = Assembler(columns, dt, for_new_rows(options or ReadOptions(), columns), row_step, Aside())
    for part, new in parts_of(source, steps):
        notes += new
        if part:
            yield replace(part, notes=notes)
            notes = []
