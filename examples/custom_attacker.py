"""Score an attacker of your own beside a built-in one."""

import numpy as np

from dynveil.privacy import Knowledge, Smoother
from dynveil.scenarios import attack, run


class WarmingRooms:
    """Fits what the daily profile misses to each temperature and its next change, on the training days."""

    name = "warming rooms"

    def guess(self, released: np.ndarray, knowledge: Knowledge) -> np.ndarray:
        y, days = np.nan_to_num(released, nan=21.5), len(knowledge.training)
        clues = np.hstack([y - 21.5, np.diff(y, axis=0, append=y[-1:]), knowledge.profile])
        weights = np.linalg.lstsq(clues[:days], knowledge.training - knowledge.profile[:days], rcond=1e-6)[0]
        return knowledge.profile + clues @ weights


if __name__ == "__main__":
    for method in ("none", "decouple"):
        result = run("office", method=method, settings={"building.zones": 4})
        for attacker in (WarmingRooms(), Smoother()):
            print(f"{method}, {attacker.name}: skill {attack(result, [attacker]).headline.skill.value:.3f}")
