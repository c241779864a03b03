"""A study of your own loop: do the levels of a quadruple tank, under PI control, show who draws water from it?"""

import control
import numpy as np
from sklearn.neighbors import KNeighborsRegressor

from dynveil.scenarios import sweep

AREAS, HOLES, LEVELS = np.array([[28, 32, 28, 32], [0.071, 0.057, 0.071, 0.057], [12.4, 12.7, 1.8, 1.4]])  # cm2, cm
FLOWS = np.array([[2.33, 0, -1, 0], [0, 2.01, 0, -1], [0, 1.34, 0, 0], [1.0, 0, 0, 0]])  # cm3/s for each input


def rates(t, h, u, params):  # the levels, the pumps' volts and the draws all count from the operating point
    out = HOLES * np.sqrt(2 * 981) * (np.sqrt(np.maximum(LEVELS + h, 0)) - np.sqrt(LEVELS))
    return (FLOWS @ u - out + [out[2], out[3], 0, 0]) / AREAS


class Neighbours:
    name = "neighbours"

    def guess(self, released, knowledge):
        clues, taught = np.hstack([released, np.roll(released, -1, axis=0)]), knowledge.training
        return KNeighborsRegressor(10).fit(clues[: len(taught)], taught).predict(clues)


def pi(name, gain):
    matrices = (size * np.eye(2) for size in (0, 1, -gain / 40, -gain))
    return control.ss(*matrices, inputs=["h1", "h2"], outputs=["v1", "v2"], name=name)


names = {"inputs": ["v1", "v2", "draw1", "draw2"], "states": ["h1", "h2", "h3", "h4"], "outputs": ["h1", "h2"]}
tanks = control.nlsys(rates, lambda t, h, u, params: h[:2], **names)
site = {"dt": 10, "steps": 900, "model": {"controls": ["v1", "v2"]}, "sanitizer": {"rehearsal_days": 8}}
own = {"model": tanks.linearize(0, 0, copy_names=True), "plant": tanks, "attackers": [Neighbours()]}
grid = {"controller": [pi("gentle", 0.3), pi("tight", 1.5)], "sanitizer.level": [0.1, 0.3, 1]}
study = sweep(site, grid, seeds=3, design="none", sanitizer="noise", **own)
print(*study.paired("controller", "gentle", "tight", attacker="neighbours"), sep="\n")
study.plot().figure.savefig("quadruple_tank.png", dpi=200)
