import csv
import json
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

from dynveil.scenarios import load_run, run

from helpers import SMALL

SHORT = ("--steps", 20, "--set", "building.zones=2")
HOSTILE = ["<script>alert(1)</script>", "=cmd|' /c calc'!A1", r"$\frac$ & 室"]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["paper", "office", "metered", "grid"])
def test_each_built_in_scenario_writes_its_four_files_and_states_both_verdicts(cli, tmp_path, scenario):
    status, out, _ = cli("run", scenario, "--steps", 40, "--out", tmp_path, "--verbose")
    page, summary = (tmp_path / "report.html").read_text(), json.loads((tmp_path / "summary.json").read_text())
    assert status == 0 and summary["complete"] and summary["format_version"] == 4
    assert {path.name for path in tmp_path.iterdir()} == {"summary.json", "log.csv", "report.html", "run.npz"}
    for text in (out, page):
        assert "knows the control law" in text and "knows the control inputs" in text
        assert not re.search(r"\b(is|are) private\b", text)
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_a_result_is_overwritten_only_by_force_and_other_files_stay(cli, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    status, _, err = cli("run", "office", *SHORT, "--out", tmp_path)
    assert status == 2 and "--force" in err
    assert cli("run", "office", *SHORT, "--out", tmp_path, "--force")[0] == 0
    assert cli("run", "office", "--method", "typo", "--out", tmp_path, "--force")[0] == 2
    assert load_run(tmp_path).complete and (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("args", "status", "message"),
    [
        (["run", "ofice", "--out", "x"], 2, "'ofice'.*office"),
        (["run", "office", "--out", "x", "--steps", "-3"], 2, "steps"),
        (["run", "office", "--out", "x", "--set", "dp"], 2, "KEY=VALUE"),
        (["run", "office", "--out", "x", "--occupancy", "absent.csv"], 2, "absent.csv"),
        (["run", "office"], 2, "--out"),
        (["audit", "absent.mat"], 2, "absent.mat"),
        (["audit", "office", "--targets", "V_zone0"], 2, "V_zone0"),
        (["audit", "office", "--witness", "V_zone1"], 2, "exposed"),
        (["attack", "."], 2, "not a result folder"),
        (["design", "office", "--method", "svd", "--hidden", "2"], 2, "hidden"),
        (["design", "office", "--method", "sparse", "--sensors", "T_out"], 1, "sensors|mask"),
        (["paper", "--seeds", "0"], 2, "seeds"),
    ],
)
def test_a_failure_is_one_line_and_leaves_nothing(cli, tmp_path, monkeypatch, args, status, message):
    monkeypatch.chdir(tmp_path)
    found, out, err = cli(*args)
    assert (found, out, err.count("\n")) == (status, "", 1) and re.search(message, err)
    assert not list(tmp_path.iterdir())


def test_a_saved_design_is_audited_run_and_refused_elsewhere(cli, tmp_path):
    saved = tmp_path / "design.json"
    K = json.loads(cli("design", "office", "--method", "sparse", "--out", saved, "--json")[1])["K"]
    found = json.loads(cli("audit", "office", "--design", saved, "--witness", "V_zone3", "--json")[1])
    assert found["protected"]["V_zone3"] and np.allclose(*found["witness"]["y"])
    assert not np.allclose(*found["witness"]["target"])
    assert cli("run", "office", "--design", saved, "--steps", 10, "--out", tmp_path / "run")[0] == 0
    np.testing.assert_array_equal(load_run(tmp_path / "run")["K"], K)
    status, _, err = cli("audit", "metered", "--design", saved)
    assert status == 2 and "another model" in err


@pytest.mark.slow
def test_attack_scores_a_stored_run_and_its_dp_baseline(cli, tmp_path):
    run("office", tmp_path, method="svd", settings=SMALL | {"steps": 96 * 5})
    found = json.loads(cli("attack", tmp_path, "--json")[1])
    assert found["released"]["headline"]["skill"]["value"] > 0.99 and found["dp"]["headline"]["skill"]["value"] < 0.2
    assert "Every attacker on the worst target" in cli("attack", tmp_path, "--verbose")[1]


@pytest.mark.slow
def test_users_names_stay_text_in_pages_and_tables(cli, tmp_path):
    names = ("--steps", 40, "--set", f"building.zones={json.dumps(HOSTILE)}", "--set", "name=<script>")
    assert cli("run", "office", *names, "--out", tmp_path / "run")[0] == 0
    assert cli("compare", "office", "--quick", *names, "--out", tmp_path / "compare")[0] == 0
    axis = ("--vary", f"name={json.dumps(HOSTILE)[1:-1]}", "--seeds", 1, "--workers", 1)
    assert cli("sweep", "office", *names, *axis, "--out", tmp_path / "sweep")[0] == 0
    for page in tmp_path.glob("*/report.html"):
        tags, parser = [], HTMLParser()
        parser.handle_starttag = lambda tag, attributes, tags=tags: tags.append(tag)
        parser.feed(page.read_text())
        assert "table" in tags and "script" not in tags and "&lt;script&gt;" in page.read_text()
    cells = [cell for path in tmp_path.glob("*/*.csv") for row in csv.reader(path.open()) for cell in row]
    assert "'" + HOSTILE[1] in cells and not any(cell.startswith("=") for cell in cells)


@pytest.mark.slow
def test_the_case_study_is_regenerated(cli, tmp_path):
    status, out, _ = cli("paper", "--seeds", 1, "--out", tmp_path)
    assert status == 0 and "ublished" in out and (tmp_path / "report.html").read_text().count("<figure") >= 2


def test_help_imports_nothing_heavy():
    code = "import sys; from dynveil.scenarios.cli import main; print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
