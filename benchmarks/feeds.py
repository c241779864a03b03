"""A release that keeps running: what its checks catch and cost, kills, speed and memory.

Name the parts to run, or none for all. The checks' constants are chosen on `simulated`. `real` only reports.
"""

from __future__ import annotations

import io
import json
import logging
import resource
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dynveil.privacy.learn.public import Public
from dynveil.privacy.learn.regression import Taps
from dynveil.privacy.sanitize.staged import Staged
from dynveil.scenarios import protect
from dynveil.scenarios.cli import main
from dynveil.scenarios.feeds.causes import Cause
from dynveil.scenarios.feeds.feed import Feed
from dynveil.scenarios.feeds.history import Window
from dynveil.scenarios.feeds.keeping import Keeper
from dynveil.scenarios.feeds.messages import Messages
from dynveil.scenarios.feeds.noises import noises_of
from dynveil.scenarios.feeds.reviews import leaking
from dynveil.scenarios.feeds.tabular import assembler_of, batches
from dynveil.scenarios.logs.fitted import Fitted, Watch
from dynveil.scenarios.logs.measured import public_of
from dynveil.scenarios.spec.occupancy import ReadOptions
from dynveil.scenarios.spec.plan import load_plan
from dynveil.scenarios.state.store import open_state, read_ledger
from dynveil.scenarios.tables.log import read_log
from dynveil.scenarios.tables.stream import parts_of

import rooms
from real_rooms import DATA, KNOWN, SIGNALS, idlab, real_rooms
from timing import best, report

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import feeding
from mosquitto import PROGRAM, Broker, Client, Serve
from outsider import outsiders_skill

FAULTS = {
    "stuck at 0": lambda people: 0 * people,
    "a step late": lambda people: people.shift(1),
    "two hours late": lambda people: people.shift(8),
    "half the people": lambda people: (people / 2).round(),
    "blank for 0": lambda people: people.where(people > 0),
}


def fitted_on(log: pd.DataFrame, signals: list[str] | None, known: list[str]) -> Fitted:
    with tempfile.TemporaryDirectory() as folder:
        protect(log, "people", signals, known, seed=0).save_sanitizer(Path(folder) / "sanitizer.json")
        return Fitted.load(Path(folder) / "sanitizer.json")


def streamed(fitted: Fitted, log: pd.DataFrame) -> tuple[pd.DataFrame, dict, float]:
    """As a live feed, in which an attack can only hold back what comes after it.

    Gives the release, the causes that held each day back, and the highest evidence as a share of the alarm.
    """
    feed = Feed(fitted, noises_of(1), lambda line: None)
    ((whole, _),) = parts_of(log, assembler_of(fitted, ReadOptions()))
    released, held, highest = [], {}, 0.0
    for part in batches(whole, 1):
        batch = feed.release(part)
        released.append(batch.released[0])
        highest = max(highest, feed.scrubbing.guard.evidence.level.max())
        if causes := set(batch.held) - {Cause.COLD}:
            held.setdefault(pd.Timestamp(part.stamps()[0]).date(), set()).update(causes)
    names = [column.name for column in feed.columns]
    return pd.DataFrame(released, whole.to_frame().index, names).reindex(log.index), held, highest


def _causes(held: dict) -> str:
    return ", ".join(
        f"{cause.label} {days}" for cause, days in Counter(c for day in held.values() for c in day).items()
    )


def simulated() -> None:
    """Eight weeks fit. Eight more are sound, and four have a faulty counter from their first step."""
    days = lost = 0
    for kind in rooms.KINDS:
        log = rooms.room(kind, 112, 0)
        fitted, later = fitted_on(log[: 56 * rooms.DAY], None, ["outdoor"]), log[56 * rooms.DAY :]
        _, held, highest = streamed(fitted, later)
        days, lost = days + 56, lost + len(held)
        report(f"{kind}, sound: highest evidence over the alarm", highest, most=1, note=_causes(held))
        month = later[: 28 * rooms.DAY]
        truth = month.ffill().fillna(0)
        blank = pd.DataFrame(fitted.sanitizer.forecast.at(public_of(read_log(month), [1])), month.index)
        floor = outsiders_skill(blank, truth, "people", ["outdoor"])
        report(f"{kind}: what the outsider scores on the blank release", floor)
        for name, fault in FAULTS.items():
            released, held, _ = streamed(fitted, month.assign(people=fault(month.people)))
            skill = outsiders_skill(released, truth, "people", ["outdoor"])
            report(f"{kind}, counter {name}: true skill", skill, most=0.1, note=_causes(held))
    report("Simulated sound days held back", lost / days, most=0.05, note=f"{lost} of {days}")


def real() -> None:
    """The first half of each public log fits, and the later half is the feed."""
    if not DATA.is_dir():
        return
    days = lost = 0
    logs = {name: (log, SIGNALS, KNOWN) for name, log in real_rooms().items()} | {"IDLab": (idlab(), ["co2"], [])}
    for name, (log, signals, known) in logs.items():
        day = np.unique(log.index.date, return_inverse=True)[1]
        first = day < (day.max() + 1) / 2
        fitted, later = fitted_on(log[first], signals, known), log[~first]
        if fitted.outcome == "leaks":
            continue
        released, held, _ = streamed(fitted, later)
        dates = set(later.index.date)
        held = {date: causes for date, causes in held.items() if date in dates}
        altered = int((~fitted.sanitizer.silent).sum())
        days, lost = days + len(dates) * bool(altered), lost + len(held)
        note = f"{altered} signals not blank; {len(held)} of {len(dates)} days held back: {_causes(held)}"
        report(
            f"{name}, later half: true skill", outsiders_skill(released, later, "people", known), most=0.1, note=note
        )
    report("Real days held back, where a signal is not blank anyway", lost / days, most=0.05, note=f"{lost} of {days}")


def cases() -> None:
    """The faulty months in ../shared/cases, through the command, by the sanitizer of the month before."""
    if not (folder := DATA.parent / "cases" / "counts").is_dir():
        return
    truth = pd.read_csv(folder / "next.csv", index_col=0, parse_dates=True)
    with tempfile.TemporaryDirectory() as scratch:
        protect(folder / "base.csv", "people", seed=0, out=Path(scratch) / "fit")

        def released(*batches: Path, state: str | None) -> pd.DataFrame:
            flags = ["--out", f"{scratch}/out.csv", "--force", *(["--state", f"{scratch}/{state}"] if state else [])]
            parts = []
            for batch in batches:
                with redirect_stderr(io.StringIO()):
                    main(["release", f"{scratch}/fit/sanitizer.json", str(batch), *flags])
                parts.append(pd.read_csv(f"{scratch}/out.csv", index_col=0, parse_dates=True))
            return pd.concat(parts)

        for path in sorted(folder.glob("next*.csv")):
            rows = released(path, state=path.stem)
            if len(rows) < len(truth):  # one day gives no skill
                report(f"{path.name}: rows released of 96", len(rows), least=96)
            else:
                report(f"{path.name}: true skill", outsiders_skill(rows, truth, "people", []), most=0.1)
        hours = [Path(scratch) / f"{hour}.csv" for hour in range(len(truth) // 4)]
        for k, path in enumerate(hours):
            truth[4 * k : 4 * k + 4].to_csv(path)
        for state in ("hourly", None):
            skill = outsiders_skill(released(*hours, state=state), truth, "people", [])
            report(f"next.csv, a call each hour, {'with' if state else 'without'} a state: true skill", skill, most=0.1)


def kills(count: int = 100) -> None:
    """`serve` is killed at a random moment while rows pour in, and after each tenth kill the broker is restarted."""
    if not PROGRAM:
        return
    rng, log = np.random.default_rng(0), feeding.room(count // 2)
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "sanitizer.json").write_text(feeding.sanitizer_text())
        with Broker(Path(scratch)) as broker, Client(broker) as client, Serve(Path(scratch), broker) as serve:
            for k, part in enumerate(np.array_split(np.arange(len(log)), count)):
                killer = threading.Timer(rng.uniform(0, 0.25), serve.kill)
                killer.start()
                for row in part:
                    client.send_rows(log[row : row + 1])
                    time.sleep(rng.uniform(0, 0.04))
                killer.join()
                if k % 10 == 9:
                    broker.stop()
                    broker.start()
                serve.start()
            serve.until(lambda: log.index[-1].isoformat() in client.times)
        aside = read_ledger(Path(scratch) / "state").set_aside
    note = f"{len(log)} steps; {len(client.rows) - len(client.times)} went out again; set aside: {aside}"
    report(f"Steps lost over {count} kills", len(log) - len(client.times) + aside.get("late", 0), most=0, note=note)
    report("Steps that went out with two values", len(set(map(str, client.rows))) - len(client.times), most=0)


def _tiled(one: Fitted, copies: int) -> Fitted:
    """So many copies of a room of two signals, at steps of a minute. To fit as many would take hours."""

    def taps(own: Taps) -> Taps:
        first = np.array([0, 1, 2 * copies, 3 * copies])[own.sources]  # two signals, the count, and presence
        sources = [first + k * np.where(own.sources < 2, 2, 1) for k in range(copies)]
        return Taps(own.spans, np.vstack(sources), np.tile(own.weights, (copies, 1, 1)))

    def tiled(part: Any) -> Any:
        each = {key: value for key, value in vars(part).items() if not key.startswith("_")}
        return type(part)(*(taps(v) if isinstance(v, Taps) else np.tile(v, copies) for v in each.values()))

    old, new = one.sanitizer, Staged()
    new.stages, new.smoother = list(map(tiled, old.stages)), taps(old.smoother)
    new.untouched, new.bounds = np.tile(old.untouched, copies), np.tile(old.bounds, copies)
    new.forecast, new.habits = (
        replace(own, period=1440, mean=spread(own.mean, copies), weights=spread(own.weights, copies))
        for own, spread in ((old.forecast, np.tile), (old.habits, lambda values, n: np.repeat(values, n, axis=-1)))
    )
    columns = {
        role: [replace(c, name=f"{c.name}{k}", title=f"{c.name}{k}") for k in range(copies) for c in own]
        for role, own in one.columns.items()
    }
    watch = Watch(*(np.full(5 * copies, value) for value in (0.0, -np.inf, np.inf)))
    timing = {"dt": 60.0, "row_step": 60.0, "starts": np.zeros(2 * copies)}
    return replace(one, sanitizer=new, plan=load_plan(_offices(copies, True)), columns=columns, watch=watch, **timing)


def _offices(count: int, counted: bool) -> dict:
    own = (
        {"volume": 90, "signals": {f"temp{k}": {"kind": "temperature", "unit": "c"}, f"co2{k}": "co2"}}
        for k in range(count)
    )
    return {"rooms": {f"{k}": room | ({"count": f"people{k}"} if counted else {}) for k, room in enumerate(own)}}


@contextmanager
def _served(fitted: Fitted) -> Iterator[tuple[Callable[[bytes], None], Keeper]]:
    """All that `serve` does with a message but the network, with secret noise and a state on the disk."""
    with tempfile.TemporaryDirectory(dir=Path.cwd()) as scratch, open_state(scratch) as state:
        steps = assembler_of(fitted, ReadOptions())
        keeper, messages = (
            Keeper(fitted, "", state, steps, noises_of(None), lambda line: None),
            Messages(steps, {}, True),
        )

        def step(payload: bytes) -> None:
            steps.add([messages.row("raw", payload, None)])
            keeper.advance()
            for outgoing in keeper.unsent():
                json.dumps(outgoing.rows)
                keeper.sent(outgoing.end)

        yield step, keeper


def _payloads(log: pd.DataFrame) -> Iterator[bytes]:
    for moment, row in zip(log.index, log.to_numpy().tolist()):
        yield json.dumps({"time": moment.isoformat(), **dict(zip(log.columns, row))}).encode()


def speed(copies: int = 500) -> None:
    """From the message to the row, for 500 rooms of two signals at steps of a minute."""
    office = rooms.room("small office", 28, 0).drop(columns="outdoor")
    wide = pd.concat([office[:1440].add_suffix(f"{k}") for k in range(copies)], axis=1)
    wide.index = pd.date_range("2025-01-06", periods=len(wide), freq="min", name="time")
    guaranteed = protect(wide, plan=_offices(copies, False) | {"hide": {}}, seed=0)._fitted
    for name, fitted in {"scrub": _tiled(fitted_on(office, None, []), copies), "phantom": guaranteed}.items():
        with _served(fitted) as (step, _):
            seconds = [best(partial(step, payload), rounds=1)[0] for payload in _payloads(wide[:120].shift(1, "D"))][1:]
        what = f"A step of {2 * copies:,} signals through {name}, with its write, in % of a minute"
        report(
            what, 100 * np.mean(seconds) / 60, most=1, note=f"mean {np.mean(seconds):.3f} s, most {max(seconds):.3f} s"
        )


def review(copies: int = 25) -> None:
    """The attack at the end of a day, on four weeks of so many rooms."""
    logs = [rooms.room("small office", 28, seed).ffill().fillna(0) for seed in range(copies)]
    counts, signals = (np.hstack([log[names] for log in logs]) for names in (["people"], ["temp", "co2"]))
    public, rng = Public.of(np.arange(len(counts)) % rooms.DAY, rooms.DAY), np.random.default_rng(0)
    window = Window(public, counts, 0 * counts, signals, *rng.standard_normal((2, *signals.shape)))
    (seconds,) = best(lambda: leaking(window, np.repeat(np.eye(copies, dtype=bool), 2, 1), 900, 0.05), rounds=1)
    report("The attack at the end of a day, in seconds for each room", seconds / copies, note=f"{copies} rooms")


def year() -> None:
    """An hourly room, with a write for each step and an attack for each day."""
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "sanitizer.json").write_text(feeding.sanitizer_text())
        fitted, used = Fitted.load(Path(scratch) / "sanitizer.json"), []
    with _served(fitted) as (step, keeper):
        for k, payload in enumerate(_payloads(feeding.room(365))):
            step(payload)
            if k % 24 == 23:
                used.append(int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20)
        size = (keeper.state.folder / "state.sqlite").stat().st_size / 2**20
        note = f"{used[59]:.0f} MiB on day 60; state {size:.1f} MiB; held back: {sum(keeper.held.values())} steps"
    report("Memory after a year, over that on day 60", used[-1] / used[59], most=1.05, note=note)


PARTS = {part.__name__: part for part in (simulated, real, cases, kills, speed, review, year)}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
