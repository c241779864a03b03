"""The attackers on a year of 15-minute data for ten zones, beside statsmodels' smoother on the same model."""

from __future__ import annotations

from functools import partial

import numpy as np

from dynveil.privacy import Attacker, Inversion, KalmanFilter, Knowledge, Smoother
from dynveil.privacy.attacks.attackers import informed
from dynveil.scenarios import load_scenario
from dynveil.scenarios.runs.data import Setting
from dynveil.scenarios.runs.experiment import Experiment
from dynveil.scenarios.runs.recorder import arrays_of
from dynveil.scenarios.runs.requester import knowledge_of
from dynveil.scenarios.sites.build import build_site

from timing import best, exponent, peak_gib, ratio, report

YEAR = 365 * 96
HORIZONS = [YEAR // 8, YEAR // 4, YEAR // 2, YEAR]
ATTACKERS = (KalmanFilter(), Smoother(), Inversion())


def scene(steps: int) -> tuple[np.ndarray, Knowledge]:
    """With no controller in the attacker's model, sensor noise is independent of process noise, as the peer needs."""
    settings = {"steps": steps, "design.method": "none", "imperfection.sensor_noise": 0.05}
    arrays = arrays_of(Experiment(build_site(load_scenario("office", settings))))
    return arrays["y_released"], knowledge_of(Setting.of(arrays), {}, view="controls")


def peer(released: np.ndarray, knowledge: Knowledge) -> np.ndarray:
    from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, KalmanSmoother

    c, public, picked = informed(knowledge, released)
    model = KalmanSmoother(*c.C.shape, design=c.C, transition=c.A, selection=np.eye(len(c.A)))
    model.bind(released - public @ c.Dk.T)
    model["state_cov"], model["obs_cov"], model["state_intercept"] = c.Bw @ c.Bw.T, c.Dw @ c.Dw.T, c.Bk @ public.T
    model.initialize_known(c.start, np.diag(c.spread**2))
    return np.asarray(knowledge.profile + model.smooth(SMOOTHER_STATE).smoothed_state[picked].T)


def a_year(attacker: Attacker) -> None:
    attacker.guess(*scene(YEAR))


if __name__ == "__main__":
    scenes = [scene(steps) for steps in HORIZONS]
    np.testing.assert_allclose(Smoother().guess(*scenes[0]), peer(*scenes[0]), atol=1e-6)
    for attacker in ATTACKERS:
        *times, theirs = best(*(partial(attacker.guess, *one) for one in scenes), partial(peer, *scenes[-1]))
        ratio(f"{attacker.name.capitalize()} / statsmodels' smoother, a year", times[-1], theirs, most=1)
        report(f"{attacker.name.capitalize()}, time exponent in the horizon", exponent(HORIZONS, times), most=1.1)
        report(f"{attacker.name.capitalize()}, a year, peak GiB", peak_gib(partial(a_year, attacker)), most=1)
