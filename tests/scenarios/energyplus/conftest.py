import tempfile
import threading
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def huts(energyplus):
    """The [energyplus] section for a user's own small building."""
    return {"idf": str(Path(__file__).with_name("huts.idf")), "zones": ["north hut", "South Hut"], "identify_days": 6}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder for temporary files. A test that uses it must leave no file there, and no thread."""
    folder, threads = tmp_path / "scratch", threading.active_count()
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    yield folder
    assert list(folder.iterdir()) == [] and threading.active_count() <= threads
