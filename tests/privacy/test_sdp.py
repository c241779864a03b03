import numpy as np
import pytest

from dynveil.privacy import design
from dynveil.privacy.audit.targets import resolve
from dynveil.privacy.design.admm import Admm
from dynveil.privacy.design.duality import Dual
from dynveil.privacy.design.problem import Problem
from dynveil.privacy.design.program import solve_with_cvxpy
from dynveil.privacy.design.sdp import polish, program_for
from dynveil.scenarios import Building


def program(kind, seed=0, epsilon=0.1, z=None):
    net = Building.of(4).network(release="random", seed=seed).replace(actuated=None)
    return program_for(Problem(net, resolve(net, None), "unknown"), kind, epsilon, z)


@pytest.mark.parametrize("kind", ["l0", "l2"])
@pytest.mark.parametrize(
    ("c", "epsilon", "z"), [(0.5, 0.1, None), (2.0, 0.1, None), (4.0, 2.0, 0.5), (2.0, None, None)]
)
def test_admm_reaches_cvxpys_optimum_at_a_feasible_point(kind, c, epsilon, z):
    task = program(kind, epsilon=epsilon, z=z)
    ours, theirs = Admm(task).solve(c), solve_with_cvxpy(task, c)
    assert ours.converged and ours.objective == pytest.approx(theirs.objective, rel=1e-4)
    if epsilon:
        block = ours.K[:8, 4:]
        assert np.array_equal(block, block.T) and np.linalg.eigvalsh(np.eye(8) + block).min() >= epsilon - 1e-12


@pytest.mark.parametrize("iterations", [10, 30, 80])
def test_the_reported_gap_bounds_the_true_one_when_stopped_early(iterations):
    task = program("l0", seed=1)
    best, early = solve_with_cvxpy(task, 2.0).objective, Admm(task).solve(2.0, tol=0, max_iterations=iterations)
    assert not early.converged and (early.objective - best) / early.objective <= early.gap + 1e-7


@pytest.mark.parametrize("release", ["random", "temperature+power"])
@pytest.mark.parametrize(("epsilon", "z", "actuated"), [(0.1, None, None), (None, 0.5, None), (0.1, None, "Ts_zone1")])
def test_repaired_multipliers_never_prove_more_than_the_optimum(release, epsilon, z, actuated):
    net = Building.of(3).network(release=release).replace(actuated=actuated)
    task = program_for(Problem(net, resolve(net, None)), "l0", epsilon, z)
    optimum, solver, rng = solve_with_cvxpy(task, 2.0).objective, Admm(task), np.random.default_rng(0)
    solver.solve(2.0, tol=1e-7, max_iterations=500)
    _, Y, L, _ = solver.split(solver.root * (solver.s - solver.prox(solver.s)))
    assert Dual(task, 2.0, Y, L).proved() == pytest.approx(optimum, rel=1e-3)
    for noise in (1e-4, 1e-2, 1, 100):
        dual = Dual(task, 2.0, Y + noise * rng.standard_normal(Y.shape), L + noise * rng.standard_normal(L.shape))
        assert max(dual.proved(), dual.repaired(1e-6).proved()) <= optimum * (1 + 1e-7)


def test_the_l2_estimate_does_not_stop_on_an_early_small_gain():
    net = Building.of(6).network()
    task = program_for(Problem(net, resolve(net, None)), "l2", 0.1, None)
    assert Admm(task).solve(0.1).objective == pytest.approx(solve_with_cvxpy(task, 0.1).objective, rel=2e-4)


def test_a_warm_start_along_c_saves_iterations():
    solver = Admm(program("l0"))
    solver.solve(2.0)
    assert solver.solve(2.05).iterations < Admm(program("l0")).solve(2.05).iterations


def test_polishing_makes_the_rank_exact_and_keeps_the_support():
    task = program("l0")
    point = Admm(task).solve(6.0)
    K, z = polish(task, point)
    before, after = (np.linalg.svd(task.pencil(*at), compute_uv=False) for at in ((point.K, point.z), (K, z)))
    assert before[point.rank] > 1e-10 and after[point.rank] < 1e-13
    assert not K[point.K == 0].any()


def test_cvxpy_as_the_second_solver():
    net = Building.of(3).network()
    ours, theirs = (design(net, "inputs", "l0-sdp", c=3.0, solver=solver) for solver in ("admm", "cvxpy"))
    assert all(theirs.audit.protected.values())
    assert np.abs(theirs.K).sum() == pytest.approx(np.abs(ours.K).sum(), rel=1e-2)
