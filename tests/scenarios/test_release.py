import io
import subprocess

import numpy as np
import pandas as pd
import pytest

from dynveil.privacy import design, load_network

from helpers import DYNVEIL

MODEL = """{"A": [[0.5, 0.1], [0.2, 0.4]], "B": [[1, 0], [0, 1]], "C": [[1, 2], [0, 1], [1, 0]], "dt": 60,
"D": [[0, 0], [0, 0], [3, 1]], "states": ["p", "q"], "inputs": ["u", "v"], "outputs": ["a", "b", "c"]}"""


@pytest.fixture
def case(tmp_path):
    """The command's arguments, the recorded signals, and the release that they must give."""
    (tmp_path / "model.json").write_text(MODEL)
    net = load_network(tmp_path / "model.json", actuated=[])
    made = design(net, "inputs", "l2")
    made.save(tmp_path / "design.json")
    xu = np.random.default_rng(0).integers(0, 40, (6, 4)) / 4
    y = xu @ np.hstack([net.C, net.D]).T
    signals = pd.DataFrame(np.hstack([xu, y]), columns=list("pquvabc")).assign(time=range(6), badge="secret")
    command = ["release", tmp_path / "model.json", "--design", tmp_path / "design.json"]
    assert made.K[2:].any()
    return command, signals, y + xu @ made.K[2:].T


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.to_csv(path, index=False),
        lambda table, path: table.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-8-sig"),
        lambda table, path: table.rename(columns=str.upper).to_csv(path, index=False, sep="\t", encoding="utf-16"),
        lambda table, path: path.write_text("Export\n\n" + table.iloc[:, ::-1].to_csv(index=False)),
        lambda table, path: table.drop(columns=list("abc")).to_csv(path, index=False),
    ],
    ids=["clean", "semicolons", "UTF-16", "title", "outputs from the model"],
)
@pytest.mark.parametrize("streamed", [False, True], ids=["file", "stream"])
def test_recorded_signals_get_the_output_perturbation(cli, case, tmp_path, monkeypatch, save, streamed):
    command, signals, expected = case
    save(signals, tmp_path / "data.csv")
    with (tmp_path / "data.csv").open() as file:
        monkeypatch.setattr("sys.stdin", file)
        status, out, err = cli(*command, "-" if streamed else file.name)
    found = pd.read_csv(io.StringIO(out)).rename(columns=str.lower)
    assert status == 0 and list(found) == ["time", "a", "b", "c"] and "requester" in err
    np.testing.assert_allclose(found[list("abc")], expected, atol=1e-9)


def test_a_stream_answers_each_line_before_the_next(case):
    command, signals, expected = case
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*DYNVEIL, *command, "-"], **pipes) as process:
        for line in signals.to_csv(index=False).splitlines()[:3]:
            print(line, file=process.stdin, flush=True)
            answer = process.stdout.readline()
    np.testing.assert_allclose(np.array(answer.split(","), float), [1, *expected[1]], atol=1e-9)


def test_a_value_whose_perturbation_is_missing_is_withheld(cli, case, tmp_path):
    command, signals, _ = case
    signals.loc[2, list("pquv")] = np.nan
    signals.to_csv(tmp_path / "data.csv", index=False)
    _, out, err = cli(*command, tmp_path / "data.csv")
    assert out.splitlines()[3] == "2,,," and "is missing: 3" in err


def test_a_missing_column_is_named(cli, case, tmp_path):
    command, signals, _ = case
    signals[list("abc")].to_csv(tmp_path / "data.csv", index=False)
    status, out, err = cli(*command, tmp_path / "data.csv")
    assert (status, out) == (2, "") and "no column for p" in err


def test_a_design_that_needs_actuation_is_refused(cli, tmp_path):
    cli("design", "office", "--out", tmp_path / "design.json")
    status, out, err = cli("release", "office", "--design", tmp_path / "design.json", "-")
    assert (status, out) == (1, "") and "perturbs the inputs Ts_zone1" in err and "--actuated none" in err


def test_an_output_that_strays_from_the_model_is_reported(cli, case, tmp_path):
    command, signals, _ = case
    signals.to_csv(tmp_path / "data.csv", index=False)
    assert "Warning" not in cli(*command, tmp_path / "data.csv")[2]
    signals.loc[3, "b"] += 7
    signals.to_csv(tmp_path / "data.csv", index=False)
    assert "no verdict covers it: b (up to 7)" in cli(*command, tmp_path / "data.csv")[2]
