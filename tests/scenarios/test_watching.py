import logging
import re

import pytest

from dynveil.scenarios import run
from dynveil.scenarios.cli import shared

from helpers import SMALL


@pytest.mark.slow
def test_a_run_names_its_stages_in_order(caplog, tmp_path):
    with caplog.at_level(logging.INFO, "dynveil.stages"):
        run("office", tmp_path / "out", sanitizer="blank", settings=SMALL)
    words = dict.fromkeys(record.getMessage().split()[0] for record in caplog.records)
    wanted = ["Building", "Rehearsing", "Fitting", "Steps", "Attacking", "Writing"]
    assert [word for word in words if word in wanted] == wanted


@pytest.mark.slow
def test_the_command_says_what_takes_long_on_standard_error(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(shared, "QUIET_SECONDS", 0.005)
    status, out, err = cli("run", "office", "--set", "building.zones=3", "--steps", 1200, "--out", tmp_path / "out")
    assert status == 0
    assert re.search(r"^Attacking the release, \d+ s into the run$", err, re.MULTILINE)
    assert re.search(r"^Steps: [\d,]+ of 1,200, about \d+ s left$", err, re.MULTILINE)
    assert "into the run" not in out
    assert not logging.getLogger("dynveil.stages").handlers
