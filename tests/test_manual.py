"""The manual's examples run, and what it lists is what exists."""

import importlib
import re
import shlex
import subprocess
import sys

import pytest

from dynveil.scenarios.cli.parser import build_parser
from dynveil.scenarios.spec import plan, schema

from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SAVED_AS = {
    ("hand-over", "toml"): "room.toml",
    ("research", "json"): "tanks.json",
    ("research", "toml"): "site.toml",
    ("plans", "toml"): "plan.toml",
    ("feeds", "ini"): "dynveil.service",
}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def wording(text):
    """Without the figures, which secret noise moves, and the breaks of the lines."""
    return " ".join(re.sub(r"-?\d[\d.]*\d|-?\d", "#", text).split())


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_the_examples_of_a_page_run_in_order(page, cli, capsys, tmp_path, monkeypatch):
    """A `text` block is the output of the block before it. Of a `console` block only the flags are checked."""
    monkeypatch.chdir(tmp_path)
    out, names = "", {}
    for kind, text in blocks(page):
        lines = [
            shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines() if "dynveil " in line
        ]
        commands = [words[1:] for words in lines if words[:1] == ["dynveil"]]
        if kind == "python":
            exec(text, names)
            out = capsys.readouterr().out
        elif kind == "sh":
            for command in commands:
                status, out, err = cli(*command)
                assert status == 0, err
        elif kind == "text":
            parts = re.split(r"\.\.\.|(?<=\.)\n", text)
            assert [part for part in parts if wording(part) not in wording(out)] == []
        elif kind == "console":
            assert all(build_parser().parse_args(command) for command in commands)
        else:
            (tmp_path / SAVED_AS[page.stem, kind]).write_text(text, encoding="utf-8")


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles], anchor


def test_every_scenario_key_and_exported_name_is_documented():
    reference = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    api = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    keys = {
        key
        for section in (
            *schema.Section.__subclasses__(),
            schema.OccupancySpec,
            plan.Reading,
            plan.Hide,
            schema.SanitizerSpec,
        )
        for key in section.model_fields
    }
    assert [key for key in keys if f"`{key}`" not in reference and f"## {key}\n" not in reference] == []
    for package in ("privacy", "controllers", "sim", "scenarios"):
        names = importlib.import_module(f"dynveil.{package}").__all__
        assert [name for name in names if not re.search(rf"`{name}[`(]", api)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("custom_controller", r"Final error: 0\.00"),
        ("scenario_script", r"100%\. Safe but useless.*\n.*90%\. Leaks"),
        (
            "closed_loop_experiment",
            r"coarsen: .* at 2[3-9]\.\d.* says 2[3-9]\.\d\nscrub: .* at 2[3-9]\.\d.* says 2[3-9]\.\d",
        ),
        ("inference_study", r"0\.01 K: Attack\(leaks: skill 0\.[2-7].*by warming.*leaks: skill (0\.9|1).*by smoother"),
        ("own_sanitizer", r"rounding +your own +0\.(0[6-9]|[1-9]\d?) +0\.\d+ +leaks"),
        ("remote_plant", r"built-in plant: (0\.0e\+00|\S+e-1\d) K"),
        ("quadruple_tank", r"(\{'sanitizer.level': \S+ 'measure': 'skill', 'mean': -?0\.\d+, .*'seeds': 3\}\n){3}"),
        ("headline", r"Wrote headline\.png"),
    ],
)
def test_the_example_scripts(script, expected, tmp_path):
    command = [sys.executable, ROOT / "examples" / f"{script}.py"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0 and "Traceback" not in done.stderr and re.search(expected, done.stdout)


@pytest.mark.slow
def test_the_notebook_runs_and_shows_its_results(monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=600).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in data for data in shown) == 2
    assert any("Leaks: an attacker" in data.get("text/html", "") for data in shown)


def test_the_manuals_plan_is_valid(tmp_path):
    (tmp_path / "plan.toml").write_text(dict(blocks(ROOT / "docs" / "plans.md"))["toml"])
    assert plan.load_plan(tmp_path / "plan.toml").rooms["hall"].signals["kwh_hall"].most == 12
