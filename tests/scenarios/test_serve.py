"""`dynveil serve`, against a real broker."""

import json
import re
import shutil
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from dynveil.scenarios import protect
from dynveil.scenarios.feeds.messages import Messages
from dynveil.scenarios.feeds.punctual import Punctual
from dynveil.scenarios.feeds.tabular import assembler_of
from dynveil.scenarios.logs.fitted import Fitted
from dynveil.scenarios.spec.occupancy import ReadOptions

from feeding import DAY, PLAN, Site, fitted_log, room
from helpers import ROOT
from mosquitto import MISSING, PROGRAM, Broker, Client, Serve

pytest.importorskip("paho.mqtt", reason="these tests need the extra mqtt")
needs_broker = [pytest.mark.skipif(not PROGRAM, reason=MISSING), pytest.mark.slow]


def with_broker(test):
    return needs_broker[0](needs_broker[1](test))


@pytest.fixture
def site(tmp_path, cli, monkeypatch):
    return Site(tmp_path, cli, monkeypatch)


def frame_from(rows):
    """With each time once. One that came with two values is there twice."""
    frame = pd.DataFrame(rows).drop_duplicates()
    return frame.set_index(pd.to_datetime(frame.pop("time"))).sort_index()


def with_plan(site, **keys):
    stored = json.loads(site.sanitizer.read_text())
    site.sanitizer.write_text(json.dumps(stored | {"plan": stored["plan"] | keys}))


@pytest.mark.slow
@with_broker
def test_it_gives_the_rows_of_release_through_bad_messages_a_kill_and_a_restart_of_the_broker(site):
    log = room(2)
    with Broker(site.folder) as broker, Client(broker) as client, Serve(site.folder, broker, "--seed", 3) as serve:
        client.send_rows(log[:10])
        for bad in ("21.4", b"\xff\0", '{"time": "soon", "temp": 987.65}', '{"time": "2025-02-17T10:00", "x": 1}'):
            client.send("raw/rows", bad)
        client.send_rows(log[8:9])
        client.send_rows(log[10:11].shift(365, "D"))
        client.send_rows(log[10:20])
        serve.until(lambda: len(client.times) == 20)
        serve.kill()
        client.send_rows(log[20:30])
        serve.start()
        broker.stop()
        broker.start()
        client.send_rows(log[30:])
        serve.until(lambda: client.status.get("last") == "2025-02-18T23:00:00")
        health = client.status
        serve.process.terminate()
        assert serve.process.wait() == 0
    expected = site.release(log, state="whole", seed=3)
    assert_frame_equal(frame_from(client.rows), expected, check_index_type=False, check_exact=True)
    assert health["status"] == "ok"
    assert (health["set_aside"]["malformed"], health["set_aside"]["far off in time"]) == (4, 1)
    assert not re.search(r"987|21\.4|\b\d{2,4}\.\d\d\b(?!\.)", serve.log.read_text())


@pytest.mark.slow
@with_broker
def test_the_status_tells_of_a_fallback_of_bad_input_and_of_a_death(site):
    with Broker(site.folder) as broker, Client(broker) as client, Serve(site.folder, broker) as serve:
        client.send_rows(room(3).assign(people=0))
        serve.until(lambda: len(client.times) == 3 * DAY and client.status["status"] == "fallback")
        assert "temp" in client.status["held_back"]["stuck counter"]
        for _ in range(10):
            client.send("raw/rows", "no row")
        serve.until(lambda: client.status["status"] == "bad input")
        serve.kill()
        while client.status["status"] == "bad input":
            time.sleep(0.02)
    assert client.status == {"status": "offline"}
    assert "looks stuck" in serve.log.read_text()
    assert set(client.rows[-1]) == {"time", "temp", "co2", "kwh"}


@pytest.mark.slow
@with_broker
def test_points_on_the_plans_topics_give_the_same_rows(site):
    log = room(1)
    with_plan(site, topics={f"points/{name}": name for name in log})
    with Broker(site.folder) as broker, Client(broker) as client, Serve(site.folder, broker, "--seed", 3) as serve:
        for (moment, name), value in log.stack().items():
            client.send(f"points/{name}", {"time": moment.isoformat(), "value": value})
        serve.until(lambda: len(client.times) == DAY)
    assert_frame_equal(frame_from(client.rows), site.release(log, state="whole", seed=3), check_index_type=False)


@pytest.mark.slow
@with_broker
def test_answers_come_on_their_own_topic(site):
    protect(fitted_log().drop(columns="people"), plan=PLAN, seed=0).save_sanitizer(site.sanitizer)
    with Broker(site.folder) as broker, Client(broker) as client, Serve(site.folder, broker) as serve:
        client.send_rows(room(2))
        serve.until(lambda: "out/rows/answers" in client.heard)
    first = client.heard["out/rows/answers"][0]
    assert (first["start"], first["end"]) == ("2025-02-17 00:00:00", "2025-02-19 00:00:00")


@pytest.mark.slow
@with_broker
def test_a_live_feed_sends_a_row_for_each_step_after_its_readings_stop(site):
    stored = json.loads(site.sanitizer.read_text())
    site.sanitizer.write_text(json.dumps(stored | {"dt": 0.5, "row_step": 0.5}))
    with_plan(site, topics={"points/temp": "temp"})
    with Broker(site.folder) as broker, Client(broker) as client, Serve(site.folder, broker) as serve:
        serve.until(lambda: client.send("points/temp", "21.5") or "is live" in serve.log.read_text())
        before = len(client.times)
        serve.until(lambda: len(client.times) > before + 4)
    assert frame_from(client.rows).index.to_series().diff().nunique() == 1


def certificate(folder, name):
    key, signed = folder / f"{name}.key", folder / f"{name}.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test"
    extension = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", signed]
    subprocess.run([*command.split(), *extension], check=True, capture_output=True)
    return signed, key


@pytest.mark.slow
@with_broker
@pytest.mark.skipif(not shutil.which("openssl"), reason="it takes openssl to make a certificate")
def test_tls_verifies_the_broker_and_the_password_comes_from_a_file(site):
    (signed, key), (other, _) = certificate(site.folder, "broker"), certificate(site.folder, "other")
    users, secret = site.folder / "users", site.folder / "secret"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "site", "sesame"], check=True)
    secret.write_text("sesame\n")
    with Broker(site.folder, f"certfile {signed}", f"keyfile {key}", f"password_file {users}") as broker:
        login = ("--username", "site", "--password-file", secret)
        for flags, problem in (
            (("--ca-file", other, *login), "could not be verified"),
            (("--tls", *login), "could not be verified"),
            (("--ca-file", signed, "--username", "site"), "refused the connection"),
        ):
            serve = Serve(site.folder, broker, *flags, env={"DYNVEIL_MQTT_PASSWORD": "wrong"})
            serve.start(wait=False)
            assert serve.process.wait(60) == 1
            assert problem in serve.log.read_text().splitlines()[-1]
        serve = Serve(site.folder, broker, "--ca-file", signed, *login)
        with Client(broker, ("site", "sesame"), signed) as client, serve:
            client.send_rows(room(1)[:2])
            serve.until(lambda: len(client.times) == 2)
    assert "sesame" not in serve.log.read_text()


@pytest.mark.slow
@with_broker
def test_rows_that_the_broker_refuses_are_not_lost(site):
    rules = site.folder / "rules"
    rules.write_text("topic readwrite raw/#\ntopic read out/#\ntopic write out/rows/status\n")
    with Broker(site.folder, "allow_anonymous true", f"acl_file {rules}") as broker, Client(broker) as client:
        with Serve(site.folder, broker) as serve:
            client.send_rows(room(1)[:3])
            assert serve.process.wait(60) == 1
        assert "refused a message on 'out/rows'" in serve.log.read_text()
        rules.write_text("topic readwrite #\n")
        broker.stop()
        broker.start()
        with Serve(site.folder, broker) as serve:
            serve.until(lambda: len(client.times) == 3)


@pytest.mark.slow
@with_broker
def test_the_example_of_a_building_serve_and_a_requester(tmp_path):
    command = [sys.executable, ROOT / "examples" / "live_building.py"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "The requester got 96 rows, with y_actual:temp_zone1" in done.stdout


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        ("--subscribe site/# --publish site/out", "keep the two apart"),
        ("--subscribe + --publish out", "keep the two apart"),
        ("--subscribe out/status --publish out", "keep the two apart"),
        ("--subscribe $share/group/out --publish out", "shared subscription"),
        ("--subscribe raw --publish out/#", "cannot publish"),
        ("--subscribe raw/#/x --publish out", "cannot subscribe"),
        ("--subscribe raw --publish out --status out", "a topic of their own"),
        ("--publish out", "--subscribe"),
        ("--subscribe raw --publish out --broker site:sesame@127.0.0.1", "--password-file"),
        ("--subscribe raw --publish out --password sesame", "unrecognized"),
        ("--subscribe raw --publish out --broker 127.0.0.1:x", "HOST:PORT"),
    ],
)
def test_wrong_flags_are_refused_before_anything_is_opened(site, flags, problem):
    site.monkeypatch.setattr("dynveil.scenarios.cli.serving.open_state", lambda folder: pytest.fail("it went on"))
    status, _, err = site.cli("serve", site.sanitizer, "--state", site.state, "--broker", "127.0.0.1", *flags.split())
    assert status == 2
    assert problem in err


def reader(sanitizer, topics=(), **options):
    steps = assembler_of(Fitted.load(sanitizer), ReadOptions(**options))
    return Messages(steps, dict(topics), dated=True), steps


@pytest.mark.parametrize(
    "when", ["2025-07-01T10:00:00", "2025-07-01 10:00", "2025-07-01T08:00:00Z", 1751356800, 1751356800000, "1751356800"]
)
def test_each_way_to_write_a_time(site, when):
    messages, _ = reader(site.sanitizer, timezone="Europe/Berlin")
    row = messages.row("raw", json.dumps({"Timestamp": when, "temp": 20}).encode(), None)
    assert (row.seconds, row.offset) == (1751356800, 7200)


@pytest.mark.parametrize(
    ("column", "payload", "value"),
    [
        ("temp", b"21.5", 21.5),
        ("temp", b'{"value": "21.5"}', 21.5),
        ("temp", b"-999", np.nan),
        ("temp", b"unavailable", np.nan),
        ("temp", b'{"value": [1]}', np.nan),
        ("temp", b"1e999", np.nan),
        ("light", b"ON", 1),
        ("light", b'{"value": false}', 0),
        ("mode", b'"heat"', 1),
        ("mode", b"defrost", np.nan),
    ],
)
def test_each_way_to_write_a_point(column, payload, value):
    messages, _ = reader(Path(ROOT, "tests", "stored", "sanitizer-v2", "sanitizer.json"), {"point": column})
    np.testing.assert_array_equal(messages.row("point", payload, time.time()).values, [value])


def test_the_clock_waits_for_a_backlog_and_sets_the_future_aside(site):
    (messages, steps), noon = reader(site.sanitizer), (datetime(2025, 2, 17, 12) - datetime(1970, 1, 1)).total_seconds()
    clock = Punctual(steps, 60, lambda line: None)

    def arrives(hour, at):
        row = messages.row("raw", json.dumps({"time": f"2025-02-17T{hour}:00", "temp": hour}).encode(), None)
        steps.add([row] if clock.admits(row, noon + 3600 * (at - 12)) else [])

    arrives(12, at=12)
    arrives(13, at=13)
    arrives(18, at=13)
    arrives(14, at=17.5)
    clock.tick(noon + 5.5 * 3600, listened=1e3)
    arrives(15, at=17.5)
    clock.tick(noon + 5.6 * 3600, listened=1e3)
    np.testing.assert_array_equal(steps.take().values[:, 0], [12, 13, 14, 15, np.nan])
    assert str(steps.aside) == "1 far off in time"
