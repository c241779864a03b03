import io
import json

import numpy as np
import pytest
from rich.console import Console

from dynveil.privacy import InfeasibleError, InputError
from dynveil.scenarios import load_run, run
from dynveil.scenarios.cli.running import live_view
from dynveil.sim import Pacing

from helpers import SMALL


class Clock:
    """Moves only when slept on, and oversleeps by `extra`."""

    def __init__(self, extra=0.0):
        self.now, self.extra = 1000.0, extra

    def sleep(self, seconds):
        self.now += seconds + self.extra

    def pacing(self, overrun="catch-up"):
        return Pacing(2.0, overrun, lambda: self.now, self.sleep)

    def stall(self, k, y):
        self.now += 7.0 * (k == 10)


@pytest.mark.slow
def test_a_paced_run_gives_the_same_arrays_and_does_not_drift():
    clock, settings, ticks = Clock(extra=0.01), SMALL | {"imperfection.loss": 0.1}, []
    paced = run("metered", settings=settings, realtime=clock.pacing(), requester=lambda k, y: ticks.append(clock.now))
    for key, value in run("metered", settings=settings).arrays.items():
        np.testing.assert_array_equal(paced[key], value)
    np.testing.assert_allclose(ticks[1:], 1000.01 + 2 * np.arange(1, 120))
    np.testing.assert_allclose(paced["lateness"][1:], 0.01)
    assert paced.summary["timing"]["drift"] == pytest.approx(0, abs=1e-9) and paced["controller_seconds"].min() > 0


def test_overruns_are_counted_and_caught_up():
    clock = Clock()
    result = run("office", settings=SMALL, realtime=clock.pacing(), requester=clock.stall)
    np.testing.assert_allclose(result["lateness"][10:15], [0, 5, 3, 1, 0])
    assert result.summary["timing"]["overruns"] == 2 and clock.now == 1000 + 2 * 119


def test_the_stop_policy_ends_the_run_and_keeps_its_ticks(tmp_path):
    clock = Clock()
    with pytest.raises(InfeasibleError, match="tick 11 was 5 s late"):
        run("office", tmp_path, settings=SMALL, realtime=clock.pacing("stop"), requester=clock.stall)
    kept = load_run(tmp_path)
    assert not kept.complete and len(kept["x"]) == 11


@pytest.mark.parametrize("period", [0, -1, float("nan")])
def test_a_bad_period_is_refused(period):
    with pytest.raises(InputError, match="period"):
        run("office", realtime=period)


def test_the_live_view_shows_names_as_text():
    console = Console(file=io.StringIO(), force_terminal=True, width=100)
    with live_view(console, 2.0) as show:
        run("office", steps=5, settings={"building.zones": ["[red]a"]}, realtime=Clock().pacing(), progress=show)
    assert "Tick 1 of 5" in console.file.getvalue() and "temp_[red]a" in console.file.getvalue()


def test_the_stream_is_the_release_and_nothing_else(cli, tmp_path):
    flags = ("--steps", 12, "--set", "imperfection.loss=0.2", "--realtime", 1e-4, "--stream")
    status, out, err = cli("run", "office", "--out", tmp_path, *flags)
    lines = [json.loads(line) for line in out.splitlines()]
    assert status == 0 and "Real time" in err and [line["step"] for line in lines] == list(range(12))
    assert {key for line in lines for key in line} == {"step", "y"} and "null" in out
    np.testing.assert_array_equal(np.array([line["y"] for line in lines], float), load_run(tmp_path)["y_released"])
