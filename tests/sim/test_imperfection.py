import numpy as np
import pytest

from dynveil.scenarios import attack, run

from helpers import SMALL

LONG = {"building.zones": 3, "steps": 600}


@pytest.mark.parametrize("scenario", ["paper", "office"])
def test_under_20_percent_loss_no_unperturbed_value_is_released(scenario):
    result = run(scenario, method="svd", settings=LONG | {"imperfection.loss": 0.2})
    y, withheld, p = result["y_released"], result["withheld"], result["u"].shape[1]
    mu_u, mu_y = np.split(np.hstack([result["x"], result["u"]]) @ result["K"].T, [p], axis=1)
    whole = result["x"] @ result["C"].T + (result["u"] + mu_u) @ result["D"].T + mu_y
    np.testing.assert_array_equal(withheld, np.isnan(y))
    assert 0.2 < withheld.mean() < 0.95 and np.abs(mu_y[~withheld]).min() > 0
    np.testing.assert_allclose(y[~withheld], whole[~withheld], rtol=0, atol=1e-9)


@pytest.mark.slow
def test_the_log_marks_withheld_samples_and_attackers_cope(tmp_path):
    result = run("office", tmp_path, method="none", settings=LONG | {"imperfection.loss": 0.2})
    table = np.genfromtxt(tmp_path / "log.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table["withheld"], result["withheld"].sum(axis=1))
    assert result.summary["withheld_share"] == pytest.approx(0.2, abs=0.03)
    found = attack(result)
    assert all(np.isfinite(guess).all() for guess in found.guesses.values()) and found.headline.skill.value > 0.6


@pytest.mark.slow
def test_waiting_for_late_reports_saves_samples():
    late = SMALL | {"imperfection.late": 0.3, "imperfection.max_delay": 2}
    shares = [run("office", settings=late | {"imperfection.wait": w}).summary["withheld_share"] for w in (0, 1, 2)]
    assert shares[0] > shares[1] > shares[2] == 0


def test_with_every_message_lost_nothing_is_released_and_the_rooms_stay_safe():
    result = run("office", method="none", settings=SMALL | {"imperfection.loss": 1.0})
    assert result["withheld"].all() and np.abs(result["x"] - 21.5).max() < 4


def test_sensors_have_the_stated_noise_and_grid():
    noisy = run("office", method="none", settings=LONG | {"imperfection.sensor_noise": 0.05})
    assert (noisy["y_released"] - noisy["y_actual"]).std() == pytest.approx(0.05, rel=0.06)
    steps = run("office", method="svd", settings=SMALL | {"imperfection.quantum": 0.25})["y_released"] / 0.25
    np.testing.assert_array_equal(steps, np.round(steps))


@pytest.mark.parametrize("flaw", ["mismatch", "miscount", "heat_variation"])
def test_each_flaw_lets_occupancy_through_a_decoupled_release(flaw):
    class Empty:
        def at(self, k):
            return 0

    def trace(settings):
        busy, empty = (run("office", settings=settings, occupancy=source)["y_released"] for source in (None, Empty()))
        return np.abs(busy - empty).max()

    assert trace(SMALL) < 1e-11 and trace(SMALL | {f"imperfection.{flaw}": 0.2}) > 0.01


@pytest.mark.slow
def test_saturation_that_defeats_a_design_is_reported():
    result = run("office", settings=LONG | {"controller.limits": [19.5, 35]})
    assert result["u_applied"][:, 3:6].min() == 19.5
    assert "saturation defeats the design" in str(result) and "DP guarantee is void" in str(result)
    assert result.summary["attack"]["headline"]["skill"]["value"] > 0.2


def test_quantisation_voids_the_dp_bound_and_a_clean_run_has_no_warning():
    assert "void" in str(run("office", settings=SMALL | {"imperfection.quantum": 0.1}).summary["warnings"])
    assert run("office", settings=SMALL).summary["warnings"] == []


def test_a_setpoint_schedule_is_followed():
    x = run("office", settings=LONG | {"controller.schedule": [[7, 21.5], [19, 23.0]]})["x"]
    np.testing.assert_allclose([x[96 + 4 * 18], x[96 + 4 * 6]], [[21.5] * 3, [23.0] * 3], atol=0.1)
