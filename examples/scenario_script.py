"""A scenario script: your own network, perturbation and private inputs, with no file."""

import numpy as np

from dynveil.privacy import Network
from dynveil.scenarios import run

names = {"inputs": ["in_a", "in_b", "pump_a", "pump_b"], "controls": "pump_*", "actuated": "pump_*"}
tanks = Network([[0.8, 0.1], [0.1, 0.7]], [[1, 0, -1, 0], [0, 1, 0, -1]], np.eye(2), dt=60, **names)
inflows = np.random.default_rng(0).poisson(3, (900, 2))

for share in (1.0, 0.9):
    K = np.zeros((6, 6))  # rows: the inputs, then the outputs; columns: the states, then the inputs
    K[2, 2] = K[3, 3] = share  # each pump cancels this share of its tank's inflow
    result = run({}, model=tanks, design=K, occupancy=inflows)
    print(f"Cancelling {share:.0%}. {result.conclusion}")
