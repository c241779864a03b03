"""An installed copy works away from the checkout, even beside a user's own sim.py."""

import os
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT

PACKAGES = ("privacy", "controllers", "sim", "scenarios")
PIP = [sys.executable, "-m", "pip", "-q", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs(source, tmp_path):
    tree, site, home = tmp_path / "tree", tmp_path / "site", tmp_path / "home"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, tree / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tree)
    if source == "wheel":
        call(*PIP, "wheel", *OFFLINE, "-w", tmp_path, tree)
        what = next(tmp_path.glob("*.whl"))
    else:
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "copy"]):
            call("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *step, cwd=tree)
        what = f"git+{tree.as_uri()}"
    call(*PIP, "install", *OFFLINE, "--target", site, what)

    def files(root):
        found = (path for name in PACKAGES for path in (root / name).rglob("*") if path.is_file())
        return {path.relative_to(root) for path in found if path.suffix != ".pyc"}

    assert files(site / "dynveil") == files(tree)
    home.mkdir()
    (home / "sim.py").write_text("raise SystemExit('shadowed')")
    options = {"cwd": home, "env": os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (home, site)))}}
    assert str(site) in call(sys.executable, "-c", "import dynveil.sim as s; print(s.__file__)", **options)
    assert "Skill: " in call(site / "bin" / "dynveil", "run", "grid", "--steps", "40", "--out", "out", **options)
    assert (home / "out" / "report.html").exists()
