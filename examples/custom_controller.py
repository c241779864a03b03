"""Run the offices under a controller of your own: one PI loop per zone."""

import numpy as np

from dynveil.privacy import Network
from dynveil.scenarios import run


class ZonePI:
    """`run` calls the class with the perturbed network, and then `step` once per tick."""

    def __init__(self, net: Network) -> None:
        self.summed = np.zeros(len(net.controls))

    def step(self, k: int, measured: np.ndarray, known: np.ndarray, setpoint: np.ndarray) -> np.ndarray:
        error = np.nan_to_num(setpoint - measured)  # a reading that did not arrive is NaN
        self.summed += error
        return setpoint + 4.0 * error + 0.5 * self.summed  # supply air, degrees Celsius


if __name__ == "__main__":
    result = run("office", controller=ZonePI, settings={"building.zones": 4})
    print(result)
    print(f"Final error: {np.abs(result['x'][-1] - 21.5).max():.4f} K")
