import pytest

from dynveil.privacy import InputError
from dynveil.scenarios import load_scenario, run

TEXT = '# Büro\nsteps = 50\n[building]\nzones = ["Büro", "lab"]\n[design]\nmethod = "svd"\n'


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n\r\n").encode("cp1252"),
        TEXT.replace("design", "Design").replace("method", "METHOD").replace("svd", "SVD").encode(),
    ],
    ids=["byte-order mark", "UTF-16", "Windows", "letter case"],
)
def test_a_scenario_file_reads_however_it_was_saved(tmp_path, content):
    path = tmp_path / "site.toml"
    path.write_bytes(TEXT.encode())
    clean = load_scenario(path)
    path.write_bytes(content)
    assert load_scenario(path) == clean and clean.building.zones == ["Büro", "lab"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[design]\nmetod = 'svd'", "design.metod.*method"),
        ("[buidling]\nzones = 3", "buidling.*building"),
        ("[design]\nsteps = 5", "'steps' belongs at the top"),
        ("[design]\nmethod = 'svdd'", "design.method.*svdd"),
        ("[dp]\nepsilon = nan", "dp.epsilon"),
        ("[dp]\nepsilon = 0,5", "line 2"),
        ("[building]\nzones = 3\ncapacity = [1e6, 2e6]", "building.capacity"),
        ("[design]\ntargets = ['V_zone99']", "V_zone99"),
        ("[design]\nmethod = 'svd'\nhidden = 2", "hidden"),
        ("[controller]\nsetpoint = 71", "controller.setpoint.*Fahrenheit.*temperature_unit"),
        ("[controller]\nlimits = [30, 10]", "controller.limits"),
        ("[imperfection]\nquantum = {tmp = 1}", "imperfection.quantum.*tmp"),
        ("[occupancy]\nfile = 'absent.csv'", "absent.csv"),
        ("steps = 1_000_000_000", "steps.*20000000"),
        ("[building]\nzones = 100_000", "building.zones"),
        ("steps = 20_000_000", "held in memory"),
        ("format_version = 4", "newer"),
        ("", "is empty"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        run(tmp_path / "site.toml")


def test_paths_are_relative_to_the_scenario_file(tmp_path):
    (tmp_path / "counts.csv").write_text("t,a\n08:00,1\n08:05,2\n")
    (tmp_path / "site.toml").write_text("[occupancy]\nfile = 'counts.csv'")
    assert run(tmp_path / "site.toml")["u"][:, 0].tolist() == [1, 2]


@pytest.mark.slow
def test_the_resolved_scenario_in_a_summary_repeats_the_run():
    first = run("metered", steps=30, seed=7)
    assert (run(first.summary["scenario"])["y_dp"] == first["y_dp"]).all()
