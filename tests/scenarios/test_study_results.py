"""Scores by attacker, paired differences, and figures."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from dynveil.privacy import InputError
from dynveil.scenarios import Sweep, attack, compare, load_scenario, run, sweep

BASE = load_scenario("metered", {"building.zones": 2, "steps": 192})
GRID = {"design.method": ["none", "decouple"], "imperfection.mismatch": [0.0, 0.2]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("study")


@pytest.fixture(scope="module")
def study(folder):
    return sweep(BASE, GRID, folder, seeds=3, workers=1)


@pytest.mark.slow
def test_each_attacker_and_target_has_the_score_of_a_run(study, folder):
    alone = attack(run(BASE, seed=2, method="decouple", settings={"imperfection.mismatch": 0.2}))
    expected = {(one.attacker, one.target): one.skill.value for one in alone.scores if one.attacker != "control"}
    table = pd.read_csv(folder / "scores.csv", index_col=[0, 1, 2, 3, 4]).sort_index()
    assert table.loc["decouple", 0.2, 2]["skill"].to_dict() == pytest.approx(expected, abs=1e-6)
    assert sweep(BASE, GRID, folder, seeds=3, progress=lambda *_: 1 / 0).scores == study.scores


def test_attackers_are_pooled_over_the_seeds(study, folder):
    by = [*GRID, "attacker", "target"]
    skills = pd.DataFrame(study.scores).groupby(by)["skill"]
    table = pd.read_csv(folder / "attackers.csv", index_col=by).sort_index()
    np.testing.assert_allclose(table["mean"], skills.mean(), rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(table["high"], skills.mean() + scipy.stats.t.ppf(0.975, 2) * skills.sem(), 1e-8, 1e-10)


@pytest.mark.parametrize(
    ("measure", "whose"),
    [("energy_kwh", {}), ("skill", {"attacker": "smoother"}), ("skill", {"attacker": "trees", "target": "V_zone2"})],
)
def test_a_paired_difference_is_the_paired_t_interval(study, measure, whose):
    rows = pd.DataFrame(study.scores if whose else study.cells)
    for column, name in (whose | {"imperfection.mismatch": 0.2}).items():
        rows = rows[rows[column] == name]
    table = rows.pivot_table(measure, "seed", "design.method", aggfunc="max")
    expected = scipy.stats.ttest_rel(table["decouple"], table["none"]).confidence_interval()
    found = study.paired("design.method", "none", "decouple", measure, **whose)[1]
    assert found["imperfection.mismatch"] == 0.2
    assert (found["low"], found["high"]) == pytest.approx(expected, rel=1e-7)


def test_a_seed_that_failed_on_one_side_is_left_out_of_both():
    cells = [{"way": "a", "seed": seed, "skill": value} for seed, value in enumerate([0.1, 0.9, 0.3])]
    cells += [{"way": "b", "seed": 0, "skill": 0.2}, {"way": "b", "seed": 1, "error": "lost"}]
    cells += [{"way": "b", "seed": 2, "skill": 0.6}]
    (found,) = Sweep([{"measure": "skill"}], ["way"], cells).paired("way", "a", "b")
    assert found["seeds"] == 2
    assert found["mean"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("arguments", "whose", "message"),
    [
        (("design", "none", "decouple"), {}, "design.method"),
        (("design.method", "none", "svd"), {}, "never 'svd'"),
        (("design.method", "none", "decouple", "skil"), {}, "Did you mean 'skill'"),
        (("design.method", "none", "decouple"), {"attacker": "smother"}, "Did you mean 'smoother'"),
        (("design.method", "none", "decouple", "energy_kwh"), {"target": "V_zone1"}, "only skill"),
    ],
)
def test_a_pairing_that_the_sweep_lacks_is_named(study, arguments, whose, message):
    with pytest.raises(InputError, match=message):
        study.paired(*arguments, **whose)


@pytest.mark.slow
def test_the_command_gives_paired_differences(study, folder, cli, tmp_path):
    command = ["sweep", "metered", "--steps", 192, "--set", "building.zones=2", "--seeds", 3]
    command += ["--vary", "design.method=none,decouple", "--vary", "imperfection.mismatch=0.0,0.2"]
    paired = ["--out", folder, "--paired", "design.method=none,decouple"]
    assert "decouple less none, on the same seeds" in cli(*command, *paired)[1]
    found = json.loads(cli(*command, *paired, "--json")[1])["paired"]
    assert found[:2] == study.paired("design.method", "none", "decouple")
    assert cli(*command, "--out", tmp_path / "out", "--paired", "design.method=none,svd")[0] == 2
    assert not (tmp_path / "out").exists()


def test_a_sweeps_plot_has_plain_labels_its_budget_and_numbers_to_scale(study):
    ax = study.plot(Figure().subplots())
    lines = dict(zip(*reversed(ax.get_legend_handles_labels())))
    assert ax.get_xlabel() == "Model error (relative)"
    assert list(lines["Budget (0.05)"].get_ydata()) == [0.05, 0.05]
    assert list(lines["Design: decouple"][0].get_xdata()) == [0, 0.2]
    assert study.plot(Figure().subplots(), "distortion_actual_power").get_ylabel() == "Distortion of power (kW RMS)"


@pytest.mark.parametrize(
    ("values", "scale"), [([0, 1, 2], "linear"), ([100, 1, 10], "log"), ([0, 0.001, 0.1], "symlog"), ([5], "linear")]
)
def test_values_that_would_crowd_get_a_logarithmic_axis(values, scale):
    rows = [{"dp.epsilon": value, "measure": "skill", "mean": 0.5, "low": None, "high": None} for value in values]
    ax = Sweep(rows, ["dp.epsilon"]).plot(Figure().subplots())
    assert ax.get_xscale() == scale
    assert ax.get_xticks().tolist() == sorted(values)


def test_a_line_keeps_its_colour_where_another_lacks_the_measure():
    figures = {"mean": 0.5, "low": 0.4, "high": 0.6, "dt": 1}
    pairs = [("a", "skill"), ("b", "skill"), ("b", "kept_y")]
    rows = Sweep([{"way": way, "measure": measure} | figures for way, measure in pairs], ["way", "dt"])
    skill, kept = (rows.plot(Figure().subplots(), measure).containers[-1][0] for measure in ("skill", "kept_y"))
    assert skill.get_color() == kept.get_color()


@pytest.fixture(scope="module")
def results(study):
    result = run(BASE)
    return [study, compare(BASE, quick=True, workers=1), result, attack(result)]


@pytest.mark.slow
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_legend_is_beside_the_data_and_within_the_figure(results, layout):
    for result in results:
        figure = Figure(layout=layout)
        ax = result.plot(figure.subplots())
        FigureCanvasAgg(figure).draw()
        legend = ax.get_legend().get_window_extent()
        assert legend.x0 > ax.bbox.x1
        assert legend.x1 <= figure.bbox.x1
        assert ax.get_ylabel()
