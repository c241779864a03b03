"""A wheel, a source archive and a git URL each work away from the checkout, even beside a user's own sim.py."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib

import pytest

from helpers import ROOT

pytestmark = pytest.mark.slow

PACKAGES = ("privacy", "controllers", "sim", "scenarios")
FOLDERS = (*PACKAGES, ".ci", "benchmarks", "docs", "examples", "tests")
FILES = ("pyproject.toml", "MANIFEST.in", "Makefile", "LICENSE", "README.md")
PIP = [sys.executable, "-m", "pip", "-q", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]  # the dependencies are those of this environment


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def files(root, folders):
    found = (path for name in folders for path in (root / name).rglob("*") if path.is_file())
    return {path.relative_to(root) for path in found if path.suffix != ".pyc"}


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    """A copy of the project, as a git repository."""
    tree = tmp_path_factory.mktemp("tree")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, tree / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in FILES:
        shutil.copy(ROOT / name, tree)
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "copy"]):
        call("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *step, cwd=tree)
    return tree


@pytest.fixture(scope="module")
def archive(tree):
    call(sys.executable, "-c", "from setuptools.build_meta import build_sdist; build_sdist('dist')", cwd=tree)
    return next(tree.glob("dist/*.tar.gz"))


@pytest.fixture(scope="module")
def wheel(archive):
    call(*PIP, "wheel", *OFFLINE, "--no-cache-dir", "-w", archive.parent, archive)
    return next(archive.parent.glob("*.whl"))


@pytest.fixture(scope="module")
def url(tree):
    return f"git+{tree.as_uri()}"


@pytest.mark.parametrize("source", ["wheel", "archive", "url"])
def test_an_installed_copy_runs_and_protects(source, tree, request, tmp_path):
    site, home = tmp_path / "site", tmp_path / "home"
    call(*PIP, "install", *OFFLINE, "--no-cache-dir", "--no-compile", "--target", site, request.getfixturevalue(source))
    assert files(site / "dynveil", PACKAGES) == files(tree, PACKAGES)
    assert list(site.glob("dynveil-*.dist-info/licenses/LICENSE"))

    home.mkdir()
    (home / "sim.py").write_text("raise SystemExit('shadowed')")
    options = {"cwd": home, "env": os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (home, site)))}}
    assert str(site) in call(sys.executable, "-c", "import dynveil.sim as s; print(s.__file__)", **options)

    def dynveil(line):
        return call(site / "bin" / "dynveil", *line.split(), **options)

    version = tomllib.loads((tree / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert dynveil("--version").split() == ["dynveil", version]
    assert "Skill: " in dynveil("run grid --steps 40 --out out")
    assert (home / "out" / "report.html").exists()
    dynveil("sample mine --days 7")
    dynveil("protect mine/log.csv --plan mine/plan.toml --out protected")
    assert (home / "protected" / "handover.zip").exists()


def test_the_source_archive_has_the_manual_the_examples_and_tests_that_run(tree, archive, tmp_path):
    with tarfile.open(archive) as packed:
        packed.extractall(tmp_path, filter="data")
    (unpacked,) = tmp_path.iterdir()
    assert files(unpacked, FOLDERS) == files(tree, FOLDERS)
    linked = re.findall(r"\]\((?!http)([^)#]+)", (unpacked / "README.md").read_text(encoding="utf-8"))
    assert [name for name in linked if not (unpacked / name).exists()] == []
    call(sys.executable, "-m", "pytest", "-q", "tests/privacy/test_model_objects.py", cwd=unpacked)
