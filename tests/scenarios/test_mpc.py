"""Predictive control as a scenario's controller."""

import numpy as np
import pytest

from dynveil.privacy import InputError
from dynveil.scenarios import run, run_batch

from helpers import SMALL

MPC = SMALL | {"controller.kind": "mpc", "attack.enabled": False}


def test_it_is_lqr_in_a_run_where_nothing_binds():
    """The perturbation cancels the people, so no load is left for the observer to add."""
    planned = run("office", settings=MPC | {"controller.band": 10.0})
    fed_back = run("office", settings=MPC | {"controller.kind": "feedback", "controller.integral": 0})
    assert np.ptp(planned["u"][:, 3:6]) > 1
    np.testing.assert_allclose(planned["u"], fed_back["u"], atol=1e-6)


@pytest.mark.parametrize("method", ["none", "decouple"])
def test_on_metered_it_has_less_discomfort_than_clipped_feedback_at_no_more_energy(method):
    settings = {"design.method": method, "attack.enabled": False, "steps": 96 * 3, "building.zones": 4}
    clipped, planned = (
        run("metered", settings=settings | {"controller.kind": kind}).summary["comfort"]["perturbed"]
        for kind in ("feedback", "mpc")
    )
    assert planned["discomfort_per_zone"] < clipped["discomfort_per_zone"]
    assert planned["energy_kwh"] <= clipped["energy_kwh"]


@pytest.mark.parametrize("preview", ["none", "known", "private"])
def test_both_engines_and_the_twin_see_the_same_future(preview):
    settings = MPC | {
        "controller.preview": preview,
        "design.method": "none",
        "controller.schedule": [[7, 21], [19, 24]],
    }
    done = run("metered", settings=settings)
    np.testing.assert_allclose(run_batch(done.scenario, [0])["u"][0], done["u"], atol=1e-9)
    np.testing.assert_allclose(done["u_baseline"], done["u"], atol=1e-9)
    assert (done["x"][27].mean() < 23) == (preview != "none")  # a quarter of an hour before the set-point falls


@pytest.mark.parametrize("preview", ["known", "private"])
def test_only_a_private_preview_moves_the_release_before_anyone_comes(preview):
    settings = MPC | {"controller.preview": preview, "design.method": "none", "building.size_air": False}
    crowds = (np.outer(np.arange(120) >= arrival, [15, 0, 0]) for arrival in (60, 100))
    with_crowd, quiet = (run("metered", occupancy=crowd, settings=settings) for crowd in crowds)
    assert np.array_equal(with_crowd["y_released"][:60], quiet["y_released"][:60]) == (preview == "known")
    assert any("previews the private" in line for line in with_crowd.summary["warnings"]) == (preview == "private")


def test_the_run_says_what_is_not_covered_and_claims_no_epsilon():
    found = run("office", settings=MPC).summary
    assert any(line.startswith("MPC is not linear") for line in found["conclusion"]["caveats"])
    assert found["dp"]["achieved_delta"] is None and found["fallbacks"] == {"failed": 0, "late": 0}


@pytest.mark.slow
def test_attackers_still_read_the_counts_from_an_exact_release():
    settings = MPC | {"attack.enabled": True, "steps": 96 * 6, "controller.price": 5.0, "building.zones": 2}
    assert run("office", method="none", settings=settings).skill > 0.9


def test_late_solves_and_lost_messages_keep_the_rooms_near_their_set_point():
    done = run("metered", settings=MPC | {"controller.deadline": 1e-9, "imperfection.loss": 0.2})
    assert done.summary["fallbacks"] == {"failed": 0, "late": 120}
    assert any("120 were late" in line for line in done.summary["warnings"])
    assert np.abs(done["x"][24:] - 21.5).max() < 1


def test_it_runs_on_a_model_that_tracks_nothing():
    assert np.isfinite(run("grid", steps=40, settings={"controller.kind": "mpc"})["y_released"]).all()


def test_what_it_cannot_do_is_refused():
    class Live:
        def at(self, k):
            return [0, 0, 0]

    with pytest.raises(InputError, match="places no poles"):
        run("office", settings=MPC | {"controller.poles": [0.5] * 6})
    with pytest.raises(InputError, match="live source"):
        run("office", occupancy=Live(), settings=MPC | {"controller.preview": "private"})
    with pytest.raises(InputError, match="power"):
        run("grid", settings={"controller.kind": "mpc", "controller.price": 1.0})
