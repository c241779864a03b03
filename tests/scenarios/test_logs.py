"""assess, protect, release and fit."""

import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.signal

from dynveil.privacy import InfeasibleError, InputError, load_network
from dynveil.scenarios import assess, fit, protect

from helpers import markov
from outsider import outsiders_skill

ROLES = {"private": "people", "signals": ["temp", "hum"], "known": "outdoor"}
OU44 = {"private": "people_*", "signals": ["temp_*", "co2_*"], "known": ["outdoor", "sun"]}


def log_of(days, seed=0, start="2024-01-01"):
    """Half-hourly. The temperature feels the people, the weather and a load. The humidity feels none of them."""
    rng, time = np.random.default_rng(seed), pd.date_range(start, periods=48 * days, freq="30min", name="time")
    people = rng.poisson(3 * ((time.hour > 7) & (time.hour < 18)))
    outdoor, load, hum = scipy.signal.lfilter([0.4], [1, -0.9], rng.standard_normal((3, len(time))))
    temp = 20 + scipy.signal.lfilter([0, 0.2], [1, -0.8], people + outdoor + 1.5 * load)
    return pd.DataFrame(
        {"people": people, "temp": temp + 0.01 * rng.standard_normal(len(time)), "hum": 40 + hum, "outdoor": outdoor},
        time,
    )


@pytest.fixture(scope="module")
def protected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protected")
    return protect(log_of(30), **ROLES, out=folder, seed=1), folder


@pytest.mark.slow
def test_assess_blames_the_right_signal_and_hours(tmp_path):
    found = assess(log_of(21), **ROLES, out=tmp_path)
    alone, hours = found.to_frame()["people"], np.array(found.summary["hours"]["people"])
    assert found.conclusion.outcome == "leaks" and alone["temp"] > 0.5 and alone["hum"] < 0.03
    assert hours[8:18].sum() > 0.5 and abs(hours[:7].sum()) < 0.1
    assert found.summary["coarser"][-1]["skill"]["value"] < 0.1 and "lower bound" in str(found)
    assert json.loads((tmp_path / "summary.json").read_text())["attack"]["headline"]["skill"]["value"] == found.skill


@pytest.mark.slow
def test_a_short_or_rarely_occupied_log_is_not_assessed_and_goes_out_blank():
    rare = log_of(21).assign(people=lambda frame: frame.people * (frame.index.day < 3))
    assert "too short" in str(assess(log_of(5), "people", "hum").conclusion)
    assert "too rarely occupied" in str(assess(rare, "people", "hum").conclusion)
    found = protect(rare, **ROLES)
    assert found.conclusion.outcome == "not assessed" and found.summary["sanitizer"]["blank"] == ["temp", "hum"]
    with pytest.raises(InfeasibleError, match="too short"):
        assess(log_of(1)[:20], **ROLES)


@pytest.mark.slow
def test_a_known_column_that_tells_of_the_people_is_flagged():
    frame = log_of(14).assign(lights=lambda frame: frame.people * 10.0 + frame.hum)
    assert "make them signals" in " ".join(assess(frame, "people", "hum", "lights").conclusion.caveats)


@pytest.mark.slow
def test_no_private_column_is_released_by_default_or_by_name():
    frame = log_of(3).assign(occupant_presence=lambda frame: 1 * (frame.people > 0))
    assert list(protect(frame, "people").released) == ["temp", "hum", "outdoor"]
    with pytest.raises(InputError, match="both private and signals"):
        protect(frame, "people", ["temp", "people"])


@pytest.mark.slow
def test_protect_holds_against_an_attacker_written_apart(protected):
    (found, folder), frame = protected, log_of(30)
    released = pd.read_csv(folder / "released.csv", index_col="time", parse_dates=True)
    assert list(released) == ["temp", "hum"] and released.index.equals(frame.index) and released.notna().all().all()
    assert outsiders_skill(frame[["temp", "hum"]], frame, "people", "outdoor") > 0.25
    assert outsiders_skill(released, frame, "people", "outdoor") <= 0.05
    assert found.conclusion.outcome == "no leak found" and found.kept["temp"] > 0.5 and found.kept["hum"] > 0.9
    assert found.skill <= 0.05 < found.summary["raw"]["skill"]["value"]
    np.testing.assert_allclose(found.released, released, rtol=1e-8)


@pytest.mark.slow
def test_the_reporting_days_choose_nothing(protected, tmp_path):
    frame = log_of(30)
    other = pd.concat([frame[: 48 * 20], log_of(30, 1)[48 * 20 :]])
    ours, theirs = (
        json.loads((folder / "sanitizer.json").read_text())["sanitizer"]
        for folder in (protected[1], protect(other, **ROLES, out=tmp_path, seed=1) and tmp_path)
    )
    assert ours == theirs


@pytest.mark.slow
def test_gaps_that_follow_the_people_are_filled_and_hidden():
    frame = log_of(24)
    frame.loc[frame.people > 3, "hum"] = np.nan
    assert assess(frame, "people", "hum").conclusion.outcome == "leaks"
    released = protect(frame, "people", "hum", seed=0).released
    assert released.notna().all().all() and outsiders_skill(released, frame, "people", "outdoor") <= 0.05


def test_release_gives_the_same_from_a_file_and_a_pipe_and_leaves_no_gap_without_a_count(
    protected, cli, tmp_path, monkeypatch
):
    new, sanitizer = log_of(2, 1, "2024-03-04"), protected[1] / "sanitizer.json"
    new.iloc[30, 0] = np.nan
    new.to_csv(tmp_path / "new.csv")
    status, out, err = cli("release", sanitizer, tmp_path / "new.csv", "--seed", 3)
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO((tmp_path / "new.csv").read_bytes())))
    )
    assert status == 0 and cli("release", sanitizer, "-", "--seed", 3)[1] == out and "drifted" not in err
    released = pd.read_csv(io.StringIO(out), index_col="time")
    assert list(released) == ["temp", "hum"] and released.notna().all().all()


def test_release_warns_of_rows_that_protect_has_released(protected, cli, tmp_path):
    log_of(30)[:100].to_csv(tmp_path / "old.csv")
    _, _, err = cli("release", protected[1] / "sanitizer.json", tmp_path / "old.csv", "--seed", 1)
    assert "were in the fitted log" in err


@pytest.mark.parametrize(
    "change", [{"temp": lambda frame: frame.temp + 15}, {"people": lambda frame: 5 * frame.people}]
)
def test_release_warns_of_drift(protected, cli, tmp_path, change):
    log_of(3, 1, "2024-03-04").assign(**change).to_csv(tmp_path / "new.csv")
    assert (
        f"{next(iter(change))} has drifted" in cli("release", protected[1] / "sanitizer.json", tmp_path / "new.csv")[2]
    )


@pytest.mark.parametrize(
    "damage",
    [
        lambda s: s.pop("watch"),
        lambda s: s["sanitizer"]["bounds"].update(shape=[7]),
        lambda s: s["sanitizer"]["smoother"]["spans"].update(
            values=[0] * s["sanitizer"]["smoother"]["spans"]["shape"][0]
        ),
        lambda s: s.update(format_version=9),
    ],
)
def test_a_damaged_sanitizer_is_refused(protected, cli, tmp_path, damage):
    stored = json.loads((protected[1] / "sanitizer.json").read_text())
    damage(stored)
    (tmp_path / "s.json").write_text(json.dumps(stored))
    status, out, err = cli("release", tmp_path / "s.json", protected[1] / "released.csv")
    assert status == 2 and not out and "s.json" in err


@pytest.mark.slow
def test_fit_recovers_a_known_response_and_the_other_commands_take_it(cli, tmp_path):
    found = fit(log_of(60), "people", "temp", "outdoor", out=tmp_path / "model.json")
    net = load_network(tmp_path / "model.json")
    expected = np.append(0, 0.2 * 0.8 ** np.arange(11))
    np.testing.assert_allclose(markov(net.A, net.B, net.C, net.D, 12)[:, 0, 0], expected, atol=0.03)
    assert found.errors["model"][-1, 0] < found.errors["persistence"][-1, 0]
    for command in (
        ["audit"],
        ["design", "--method", "none"],
        ["run", "--method", "none", "--steps", 40, "--out", tmp_path / "run"],
    ):
        status, out, _ = cli(command[0], tmp_path / "model.json", *command[1:])
        assert status == 0 and "fitted model only" in out


@pytest.mark.slow
def test_ou44_leaks_unless_its_days_are_shuffled(data):
    frame = pd.read_csv(data / "logs" / "ou44.csv", index_col=0, parse_dates=True)
    skills = assess(frame, **OU44 | {"signals": "co2_*"}).summary["targets"]
    assert (
        skills["people_508"]["high"] > 0.36
        and skills["people_508"]["value"] > 0.25
        and skills["people_511"]["value"] > 0.75
    )
    people, order = ["people_508", "people_511"], np.random.default_rng(0).permutation(31)
    frame[people] = frame[people].to_numpy().reshape(31, 96, 2)[order].reshape(-1, 2)
    assert assess(frame, **OU44 | {"signals": "co2_*"}).conclusion.outcome != "leaks"


@pytest.mark.slow
def test_ou44_loses_most_of_its_leak_to_an_attacker_written_apart(data):
    frame = pd.read_csv(data / "logs" / "ou44.csv", index_col=0, parse_dates=True)
    found = protect(frame, "people_511", ["temp_511", "co2_511"], OU44["known"], seed=0)
    raw, released = (
        outsiders_skill(one, frame, "people_511", OU44["known"])
        for one in (frame[list(found.released)], found.released)
    )
    assert raw > 0.6
    assert released <= 0.05
    assert found.kept["temp_511"] > 0


def with_co2(days):
    frame = log_of(days)
    return frame.assign(people=1.0 * frame.people, co2=420.0 + 100 * frame.people + frame.hum)


@pytest.mark.parametrize(("column", "glitch"), [("people", 255), ("people", -999), ("co2", 3.4e38)])
def test_one_glitch_does_not_hide_a_leak(column, glitch):
    frame = with_co2(12)
    frame.loc[frame.index[20], column] = glitch
    assert assess(frame, "people", "co2", dt=3600).skill > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("early", [np.nan, 400.0])
def test_a_signal_that_was_never_seen_beside_the_counts_goes_out_blank(early):
    frame = with_co2(16)
    frame.loc[: frame.index[12 * 48 - 1], "co2"], frame.loc[frame.index[12 * 48] :, "people"] = early, np.nan
    assert assess(frame, "people", ["hum", "co2"]).conclusion.outcome == "not assessed"
    found = protect(frame, "people", ["hum", "co2"])
    assert "co2" in found.summary["sanitizer"]["blank"] and found.released["co2"].std() < 1


@pytest.mark.slow
def test_a_count_that_is_blank_for_nobody_is_not_taken_as_safe():
    frame = log_of(12).assign(
        light=lambda frame: 400.0 * (frame.people > 0), people=lambda frame: frame.people.replace(0, np.nan)
    )
    assert "if a blank means nobody" in assess(frame, "people", "light").conclusion.reason
    assert protect(frame, "people", "light").summary["sanitizer"]["blank"] == ["light"]


@pytest.mark.slow
def test_the_digits_do_not_show_which_values_were_filled_in():
    frame = log_of(14).round(1)
    frame.loc[frame.people == 0, "hum"] = np.nan
    tenths = 10 * protect(frame, "people", "hum").released["hum"]
    np.testing.assert_allclose(tenths, tenths.round())


@pytest.mark.parametrize(("outcome", "status", "said"), [("leaks", 1, "leaks"), ("not assessed", 0, "could not show")])
def test_release_remembers_what_protect_concluded(protected, cli, tmp_path, outcome, status, said):
    stored = json.loads((protected[1] / "sanitizer.json").read_text())
    (tmp_path / "s.json").write_text(json.dumps(stored | {"outcome": outcome}))
    log_of(1).to_csv(tmp_path / "new.csv")
    found = cli("release", tmp_path / "s.json", tmp_path / "new.csv")
    assert found[0] == status and said in found[2] and bool(found[1]) == (status == 0)


@pytest.mark.slow
def test_a_leak_that_only_the_reporting_days_show_is_not_released():
    frame = log_of(30)
    frame["hum"] += 3.0 * frame.people * (frame.index.day > 20)
    found = protect(frame, "people", "hum")
    assert found.summary["raw"]["skill"]["value"] > 0.3 and found.summary["sanitizer"]["blank"] == ["hum"]
    assert found.conclusion.outcome == "safe but useless"
    assert "failed its test" in found.conclusion.caveats[0]


@pytest.mark.slow
def test_a_signal_that_the_counts_move_never_goes_out_as_it_is_on_a_months_evidence():
    frame = log_of(30)
    frame["faint"] = frame.hum + 0.08 * scipy.signal.lfilter([1], [1, -0.5], frame.people)
    found = protect(frame, "people", ["faint"], seed=0)
    assert (found.released["faint"] - frame["faint"]).std() > 0.05 and found.kept["faint"] > 0.5
    for signal, budget in (("hum", 0.05), ("faint", 0.5)):
        assert protect(frame, "people", signal, max_skill=budget, seed=0).kept[signal] > 0.99


@pytest.mark.slow
def test_a_night_with_the_window_open_does_not_spoil_the_other_days():
    frame = log_of(30)
    usual = protect(frame, "people", "temp", "outdoor", seed=0).kept["temp"]
    frame.iloc[48 * 9 + 30 : 48 * 10, 1] -= 0.03 * np.arange(18) ** 2.5
    assert protect(frame, "people", "temp", "outdoor", seed=0).kept["temp"] > usual - 0.15 > 0


@pytest.mark.slow
@pytest.mark.parametrize("room", [1, 3])
def test_robod_rooms_that_seem_to_leak_little_hold_against_an_attacker_written_apart(data, room):
    frame = pd.read_csv(data / "occupancy" / f"combined_Room{room}.csv", index_col=0, parse_dates=True)
    signals, known = ["air_temperature", "indoor_co2"], ["dry_bulb_temp"]
    frame = frame[[*signals, *known, "occupant_count"]].tz_localize(None).resample("15min").mean().dropna()
    released = protect(frame, "occupant_count", signals, known, seed=0).released.loc[frame.index]
    raw, ours = (outsiders_skill(one, frame, "occupant_count", known) for one in (frame[signals], released))
    assert ours < 0.05 and raw > 0.1
