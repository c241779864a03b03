"""Plans: drafts, errors, and their use by the commands."""

import io
import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from dynveil.privacy import InputError
from dynveil.scenarios import assess, fit, protect, read_log
from dynveil.scenarios.logs.measured import Measured

PLAN = """\
known = ["outdoor"]

[read]
dt = 3600

[rooms.hall]
volume = 460
count = "n1"

[rooms.hall.signals]
a = { kind = "temperature", band = [21, 24] }
b = "co2"

[rooms.den]
count = "n2"
signals.c = { kind = "meter", most = 12 }
"""


def site(days=3):
    """Half-hourly, with titles that tell nothing."""
    rng, time = np.random.default_rng(0), pd.date_range("2025-03-03", periods=48 * days, freq="30min", name="time")
    table = {name: rng.poisson(2, len(time)) for name in ("n1", "n2")}
    table |= {name: (level + rng.standard_normal(len(time))).round(1) for name, level in (("a", 21), ("b", 500))}
    table |= {
        "c": rng.random(len(time)).cumsum().round(2),
        "outdoor": rng.random(len(time)),
        "spare": rng.random(len(time)),
    }
    return pd.DataFrame(table, time)


@pytest.fixture
def plan(tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN)
    site().to_csv(tmp_path / "log.csv")
    return tmp_path / "plan.toml"


def measured(frame, private=None, signals=None, plan=None):
    return Measured.read(frame, private, signals, (), None, {}, plan=plan)


def test_a_plan_gives_the_columns_the_rooms_and_the_step(plan):
    found = measured(site(), plan=plan)
    assert found.describe() == {"private": ("n1", "n2"), "signals": ("a", "b", "c"), "known": ("outdoor",)} | {
        "dt": 3600,
        "steps": 72,
        "days": 3,
    }
    assert found.rooms.tolist() == [0, 0, 1]


@pytest.mark.slow
def test_a_mapping_does_what_a_file_does_in_every_command(plan):
    mapping = tomllib.loads(PLAN)
    assert list(read_log(site(), plan=mapping)) == list(read_log(site(), plan=plan))
    assert set(read_log(site(), plan=plan)) == {"n1", "n2", "a", "b", "c", "outdoor"}
    assert list(assess(site(), plan=mapping).summary["signals"]) == ["a", "b", "c"]
    assert list(protect(site(), plan=mapping).released) == ["a", "b", "c"]
    assert fit(site(10), plan=mapping, order=1).network.outputs == ("a", "b", "c")


def test_arguments_overrule_the_plan_and_keep_its_kinds(plan):
    found = measured(site(), signals=["c", "spare"], plan=plan)
    assert found.names(found.signals) == ("c", "spare")
    assert found.kinds[0].most == 12


def test_an_identifier_stays_out_even_where_a_pattern_names_it():
    plan = {"rooms": {"hall": {"count": "n1"}}, "signals": {"spare": "identifier"}}
    found = measured(site(), signals="*", plan=plan)
    assert "spare" not in found.names(found.signals)


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ('b = "co2"', 'b = "c02"', "line 12: rooms.hall.signals.b: unknown kind 'c02'. Did you mean 'co2'"),
        ("volume = 460", "volumen = 460", "line 7: rooms.hall.volumen: unknown key 'volumen'. Did you mean 'volume'"),
        ("volume = 460", "volume = -1", "line 7: rooms.hall.volume: should be greater than 0"),
        ("most = 12", "mots = 12", "line 16: rooms.den.signals.c.mots: unknown key"),
        ("[21, 24]", "[24, 21]", "line 11: rooms.hall.signals.a: a band is"),
        ('count = "n2"', 'count = "n3"', "line 15: rooms.den.count: .*'n3'"),
        ('count = "n2"', 'count = "n1"', "line 15: rooms.den.count: 'n1' is already named under rooms.hall.count"),
        ('b = "co2"', 'n1 = "co2"', "line 12: rooms.hall.signals.n1: 'n1' is already named"),
        ('b = "co2"', 'b = "meter"', "line 12: rooms.hall.signals.b: 'b' often falls"),
        ('b = "co2"', 'b = "percent"', "line 12: rooms.hall.signals.b: 'b' does not keep between 0 and 100"),
        ('b = "co2"', 'b = "switch"', "line 12: rooms.hall.signals.b: 'b' does not keep to the values"),
        ("most = 12", "most = 0.5", "line 16: rooms.den.signals.c: .* would drop real use"),
        ('["outdoor"]', '[\n"outdoors",\n]', "line 1: known: .*'outdoors'"),
        ("dt = 3600", 'timezone = "Mars/Olympus"', "line 4: read.timezone"),
        ("dt = 3600", "dt = ", "not valid TOML.*line 4"),
        ("known =", "format_version = 3\nknown =", "line 1: format_version: .*upgrade dynveil"),
    ],
)
def test_a_wrong_plan_is_named_with_its_key_and_line(plan, right, wrong, said):
    plan.write_text(PLAN.replace(right, wrong))
    with pytest.raises(InputError, match=f"plan.toml.* {said}"):
        measured(site(), plan=plan)


@pytest.mark.slow
def test_a_draft_marks_its_guesses_and_reads_as_the_commands_would(cli, tmp_path):
    titles = {
        "n1": "people_508",
        "n2": "people_511",
        "a": 'temp "508"',
        "b": "CO₂ 511",
        "c": "kwh",
        "spare": "damper_511",
    }
    site().rename(columns=titles).to_csv(tmp_path / "log.csv", sep=";", decimal=",")
    assert cli("inspect", tmp_path / "log.csv", "--write-plan", tmp_path / "plan.toml")[0] == 0
    text = (tmp_path / "plan.toml").read_text(encoding="utf-8")
    drafted = tomllib.loads(text)
    kinds = {
        room: {name: one["kind"] for name, one in spec["signals"].items()} for room, spec in drafted["rooms"].items()
    }
    assert kinds == {"508": {'temp "508"': "temperature"}, "511": {"CO₂ 511": "co2", "damper_511": "percent"}}
    assert drafted["signals"]["kwh"]["kind"] == "meter"
    assert (drafted["known"], drafted["read"]["decimal"]) == (["outdoor"], ",")
    assert all("# guess" in line for line in text.splitlines() if "kind" in line or line.startswith("count"))
    assert cli("assess", tmp_path / "log.csv", "--plan", tmp_path / "plan.toml", "--out", tmp_path / "out")[0] == 0
    assert "already exists" in cli("inspect", tmp_path / "log.csv", "--write-plan", tmp_path / "plan.toml")[2]


@pytest.mark.parametrize(
    ("private", "signals", "rooms"),
    [
        (["people_508", "people_511"], ["co2_511", "temp_508", "boiler"], [1, 0, -1]),
        (["22-508-1", "22-511-2"], ["e22-511-2", "e22-508-1"], [1, 0]),
    ],
)
def test_without_a_plan_signals_find_their_rooms_by_name(private, signals, rooms):
    frame = site().iloc[:, : 2 + len(signals)].set_axis([*private, *signals], axis=1)
    assert measured(frame, private, signals).rooms.tolist() == rooms


def test_without_a_count_the_error_says_how_to_name_one():
    with pytest.raises(InputError, match="--private"):
        assess(site())


def test_the_reading_is_printed_before_the_long_work(cli, plan, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("dynveil.scenarios.logs.scrubbing.Staged.fit", interrupted)
    out = cli("protect", plan.with_name("log.csv"), "--plan", plan, "--out", plan.with_name("out"))[1]
    assert out.startswith("Read ")
    assert "Private: n1, n2. Signals: a (temperature), b (co2), c (meter). Known: outdoor." in out


def test_a_guarantee_that_cannot_be_given_is_not_passed_over():
    plan = {"hide": {"people": 1}, "rooms": {"hall": {"count": "n1", "signals": {"a": "other"}}}}
    with pytest.raises(InputError, match="rooms.hall.signals.a: under a guarantee, this needs least and most"):
        protect(site(30), plan=plan)


@pytest.mark.slow
def test_the_stored_plan_reads_a_later_file_that_alone_would_be_ambiguous(cli, tmp_path):
    site(14).to_csv(tmp_path / "log.csv", date_format="%d/%m/%Y %H:%M")
    site(1).to_csv(tmp_path / "new.csv", date_format="04/03/2025 %H:%M")
    protect(tmp_path / "log.csv", "n1", "a", out=tmp_path / "out")
    assert json.loads((tmp_path / "out" / "sanitizer.json").read_text())["plan"]["read"]["day_first"] is True
    out = cli("release", tmp_path / "out" / "sanitizer.json", tmp_path / "new.csv")[1]
    assert pd.read_csv(io.StringIO(out)).time[0] == "2025-03-04 00:00:00"


@pytest.mark.parametrize(("title", "words"), [("booked_by", ["ann", "bob"]), ("last", ["Ann Lee", "Bob Roy"])])
def test_names_of_people_stay_out_of_the_release_and_the_draft(cli, tmp_path, title, words):
    site()[["n1", "a"]].assign(**{title: np.resize(words, 144)}).to_csv(tmp_path / "log.csv")
    cli("inspect", tmp_path / "log.csv", "--private", "n1", "--write-plan", tmp_path / "plan.toml")
    assert words[0] not in (tmp_path / "plan.toml").read_text().split("\n", 4)[4]
    assert list(protect(tmp_path / "log.csv", "n1").released) == ["a"]
