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


@pytest.mark.slow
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


TANKS = """{"A": [[0.8, 0.1], [0.1, 0.7]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1]], "dt": 60,
"states": ["a", "b"], "inputs": ["in_a", "in_b"], "outputs": ["level_a", "level_b"]}"""
CLASH = (
    """{"A": [[0.8]], "B": [[1, 1]], "C": [[1]], "dt": 60, "states": ["x"], "inputs": ["q", "r"], "outputs": ["Q"]}"""
)


@pytest.fixture
def release(cli, tmp_path, monkeypatch):
    """Releases a table unperturbed. Gives the status, the lines and the messages, which a stream must give too."""

    def call(model, text, *flags):
        (tmp_path / "model.json").write_text(model)
        (tmp_path / "data.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        design(load_network(tmp_path / "model.json"), "inputs", "none").save(tmp_path / "design.json")
        command = ["release", tmp_path / "model.json", "--design", tmp_path / "design.json"]
        status, out, err = cli(*command, tmp_path / "data.csv", *flags)
        with (tmp_path / "data.csv").open() as file:
            monkeypatch.setattr("sys.stdin", file)
            streamed = cli(*command, "-", *flags)
        assert streamed[0] == status and (status or streamed[1] == out)
        return status, (streamed[1] if status else out).splitlines(), err

    return call


@pytest.mark.parametrize("header", ["time,x,q,r", "time,X,Q,R"])
def test_an_input_spelt_like_an_output_does_not_leave(release, header):
    assert release(CLASH, f"{header}\n08:00,0,3,1\n08:01,4,7,2\n")[1] == ["time,Q", "08:00,0.0", "08:01,4.0"]


@pytest.mark.parametrize(
    ("titles", "rows", "passed"),
    [
        ("time,T,K", ["08:00,21.37,3", "08:01,22.91,7"], 1),
        ("T,K", ["21.37,3", "22.91,7"], 0),
        ("Time (UTC),arrival time", ["2024-03-14 08:00,07:41", "2024-03-14 08:01,07:55"], 1),
        ("Date,Time,step", ["14.03.2024,08:00,0", "14.03.2024,08:01,5"], 2),
        (",last_badge", ["2024-03-14 08:00,07:41", "2024-03-14 08:01,07:55"], 1),
        ("k,t", ["0,4", "1,9"], 1),
        ("t", ["0", "60"], 1),
    ],
)
def test_only_the_time_passes(release, titles, rows, passed):
    _, lines, err = release(TANKS, f"{titles},a,b\n" + "".join(f"{row},1,2\n" for row in rows))
    assert [line.split(",")[:-2] for line in lines] == [row.split(",")[:passed] for row in [titles, *rows]]
    assert err.startswith("Read ") and ("--time-column" in err) == (not passed)


@pytest.mark.parametrize(
    "text", ["k,a,b\n0,1,2\n37,1,2\n", "time,a,b\n08:00,1,2\n37 Ann,1,2\n", "time,a,b\n50,1,2\n60,1,2\n37,1,2\n"]
)
def test_a_column_that_is_no_time_after_all_leaves_only_on_request(release, text):
    status, lines, err = release(TANKS, text)
    assert status == 2 and "--time-column" in err and "37" not in "".join(lines)
    assert release(TANKS, text, "--time-column", text.split(",")[0])[1][-1].startswith("37")
    assert release(TANKS, text, "--time-column", "none")[1][-1] == "1.0,2.0"


def test_a_signal_cannot_be_chosen_as_the_time(release):
    status, lines, err = release(TANKS, "a,b\n1,2\n", "--time-column", "A")
    assert (status, lines) == (2, []) and "is a signal" in err


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("time;a;b\n08:00;1.234;2\n08:01;987,5;2\n", [1234, 987.5]),
        ("time;a;b\n08:00;1.234;2\n08:01;987.5;2\n", [1.234, 987.5]),
        ("time;a;b\n08:00;1,234;2\n08:01;7;2\n", [1.234, 7]),
        ("time\ta\tb\n08:00\t1,234\t2\n08:01\t7\t2.5\n", [1234, 7]),
        ('Export\n\ntime,a,b,note\n,m,m,\n08:00,1 m,2,"two\nlines"\ntime,a,b,note\n08:01,3,2,\nEnd of file\n', [1, 3]),
        ('"a" "b"\n"1" 5 2\n"2" 6 2\n', [5, 6]),
        ("Zeit;a;b;Büro\r08:00;1,5;2;ä\r".encode("cp1252"), [1.5]),
    ],
)
def test_a_file_and_a_stream_give_the_same_values(release, text, values):
    assert [float(line.split(",")[-2]) for line in release(TANKS, text)[1][1:]] == values


def test_a_number_that_reads_both_ways_to_the_end_is_refused(release):
    status, _, err = release(TANKS, text := "time\ta\tb\n08:00\t1,234\t2\n")
    assert status == 2 and "decimal" in err
    assert release(TANKS, text, "--decimal", ".")[1][1] == "08:00,1234.0,2.0"
