"""A study of your own loop: do the levels of Johansson's quadruple tank, under PI control, show who draws water?"""

import control
import numpy as np
import pandas as pd
from sklearn.neighbors import KNeighborsRegressor

from dynveil.scenarios import sweep


def rates(t, h, u, params):  # levels in cm, pumps in V and draws in cm3/s, all from the operating point
    out = np.array([0.071, 0.057] * 2) * np.sqrt(2 * 981 * np.maximum([12.4, 12.7, 1.8, 1.4] + h, 0))
    out -= np.array([0.071, 0.057] * 2) * np.sqrt(2 * 981 * np.array([12.4, 12.7, 1.8, 1.4]))
    pumped = np.array([0.7 * 3.33 * u[0], 0.6 * 3.35 * u[1], 0.4 * 3.35 * u[1], 0.3 * 3.33 * u[0]])
    return (pumped - out + np.append(out[2:] - u[2:], [0, 0])) / [28, 32, 28, 32]


class Neighbours:
    name = "neighbours"

    def guess(self, released, knowledge):
        clues, taught = np.hstack([released, np.roll(released, -1, axis=0) - released]), knowledge.training
        return KNeighborsRegressor(10).fit(clues[: len(taught)], taught).predict(clues)


names = {"inputs": ["v1", "v2", "draw1", "draw2"], "states": ["h1", "h2", "h3", "h4"], "outputs": ["h1", "h2"]}
tanks = control.nlsys(rates, lambda t, h, u, params: h[:2], **names)
pi = control.ss(np.zeros((2, 2)), np.eye(2), np.diag([-0.05, -0.035]), np.diag([-1.5, -1.35]), inputs=["h1", "h2"])
pi.update_names(outputs=["v1", "v2"])
site = {"dt": 10, "steps": 1200, "model": {"controls": ["v1", "v2"]}, "design": {"method": "none"}}
parts = {"model": tanks.linearize(0, 0, copy_names=True), "plant": tanks, "controller": pi, "attackers": [Neighbours()]}
study = sweep(site, {"sanitizer": ["noise", "scrub"], "sanitizer.level": [0.3, 1, 3]}, seeds=3, **parts)
print(pd.DataFrame(study.attackers).query("attacker == 'neighbours'").round(2))
print(pd.DataFrame(study.paired("sanitizer", "noise", "scrub", attacker="neighbours")).round(2))
study.plot().figure.savefig("quadruple_tank.png", dpi=200)
