"""An attacker-inference study: how does an attacker of your own fare as the sensors get noisier?"""

import numpy as np

from dynveil.privacy import Smoother
from dynveil.scenarios import attack, run


class Warming:
    name = "warming"

    def guess(self, released, knowledge):
        clues = np.hstack([released - 21.5, np.gradient(released, axis=0), knowledge.profile])
        return clues @ np.linalg.lstsq(clues[: len(knowledge.training)], knowledge.training)[0]


for noise in (0.01, 0.3):
    result = run("office", method="none", settings={"building.zones": 3, "imperfection.sensor_noise": noise})
    print(f"{noise} K:", attack(result, [Warming()]), attack(result, [Smoother()]))
