import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and tests run side by side

DATA = Path(os.environ.get("DYNVEIL_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
WHOLE_RUNS = {"compared", "study", "protected", "local", "cluster"}  # fixtures that make any test slow


def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.data)
        if WHOLE_RUNS & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"the public data folder {DATA} is absent; set DYNVEIL_DATA")
    return DATA


@pytest.fixture(scope="session")
def energyplus(tmp_path_factory):
    """The engine's folder of buildings and weather. Identified models are kept apart from the user's."""
    from dynveil.privacy import InputError
    from dynveil.scenarios.sites.energyplus.facility import engine_data

    try:
        folder = engine_data()
    except InputError as error:
        pytest.skip(str(error))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DYNVEIL_CACHE", str(tmp_path_factory.mktemp("models")))
        yield folder


@pytest.fixture
def cli(capsys):
    """Runs the command in this process. Gives (exit status, standard output, standard error)."""
    from dynveil.scenarios.cli import main

    def call(*args):
        try:
            status = main([str(arg) for arg in args])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call
