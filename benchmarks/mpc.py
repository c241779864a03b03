"""A step of predictive control for ten zones, against the same program re-solved through CVXPY with parameters.

Both face the same day, on which a crowd drives the supply air to its limit, and solve to the same tolerance.
CVXPY is handed the targets and bounds ready-made, and compiles before the clock starts.
"""

import time

import cvxpy as cp
import numpy as np

from dynveil.controllers import predictive
from dynveil.controllers.program import Solver
from dynveil.scenarios import Building
from dynveil.scenarios.sites.occupancy import office

from timing import ratio, report

ZONES, STEPS, TOLERANCE = 10, 96, 1e-3  # the controller's default


def through_cvxpy(program):
    """A function from the bounds to the first move."""
    (n, m), N = program.B.shape, program.horizon
    u, x, s, e = (cp.Variable((N, size)) for size in (m, n, len(program.Z), len(program.power)))
    sizes = np.cumsum([n, m, len(program.Z), len(program.power)])
    low, high = cp.Parameter((N, sizes[2])), cp.Parameter((N, sizes[3] + len(program.power)))
    before = cp.vstack([np.zeros((1, n)), x[:-1]])
    both = cp.hstack([before, u])
    bounded = cp.hstack([both @ program.applied.T, x @ program.Z.T - s])
    rules = [x - before @ program.A.T - u @ program.B.T == low[:, :n]]
    rules += [low[:, n:] <= bounded, bounded <= high[:, n : sizes[2]]]
    cost = cp.sum_squares(x[:-1]) + cp.quad_form(x[-1], program.P)  # every state is tracked, so Q is the identity
    cost += program.effort * cp.sum_squares(u) + program.comfort * cp.sum_squares(s)
    if program.price:
        power = both @ program.power.T
        rules += [cp.hstack([power - e, -power - e]) <= high[:, sizes[2] :]]
        cost += program.price * cp.sum(e)
    problem = cp.Problem(cp.Minimize(cost), rules)

    def solve(lowest, highest):
        low.value, high.value = lowest[:, : sizes[2]], highest
        problem.solve(cp.OSQP, warm_start=True, eps_abs=TOLERANCE, eps_rel=TOLERANCE, polishing=False)
        return u.value[0]

    return solve


def timed(job, *arguments):
    began = time.process_time()
    return job(*arguments), time.process_time() - began


def day(controller, net, people):
    """Seconds spent in the controller at each step after its first."""
    x, spent, outdoor, setpoint = np.full(ZONES, 22.5), [], np.array([28.0]), np.full(ZONES, 21.5)
    for k, count in enumerate(people):
        command, seconds = timed(controller.step, k, x, outdoor, setpoint)
        spent.append(seconds)
        x = net.A @ x + net.B @ np.concatenate([count, command, outdoor])
    return spent[1:]


class Recorder(Solver):
    def solve(self, low, high):
        self.bound.append(self._unbounded.solve(low.ravel(), high.ravel()) is None)
        plan = super().solve(low, high)
        self.asked.append((low, high, plan[:ZONES]))
        return plan


if __name__ == "__main__":
    net = Building.of(ZONES, envelope=30.0).network(release="temperature+power")
    people = office(ZONES, 6, net.dt, 0).rows(0, STEPS)
    for name, price in (("limits and band", 0.0), ("with a price", 1.0)):
        controller = predictive(net, net.states, limits=(16, 35), band=0.25, price=price, tolerance=TOLERANCE)
        recorded = controller.fresh()
        recorded._solver = recorder = Recorder(controller.program, TOLERANCE, None, 4000)
        recorder.asked, recorder.bound = [], []
        day(recorded, net, people)
        peer, ours, theirs = through_cvxpy(controller.program), [], []
        for _ in range(3):
            ours.append(day(controller.fresh(), net, people))
            peer(*recorder.asked[0][:2])
            moves, spent = zip(*(timed(peer, low, high) for low, high, _ in recorder.asked[1:]))
            theirs.append(spent)
        ours, theirs, bound = np.min(ours, axis=0), np.min(theirs, axis=0), np.array(recorder.bound[1:])
        ratio(f"MPC step, 10 zones, {name}: CVXPY / ours", theirs.mean(), ours.mean(), least=5)
        ratio(f"The same on the {bound.mean():.0%} of steps that need OSQP", theirs[bound].mean(), ours[bound].mean())
        gap = max(np.abs(move - asked[2]).max() for move, asked in zip(moves, recorder.asked[1:]))
        report(f"MPC step, 10 zones, {name}: largest gap between the moves, K", gap, most=0.01)
