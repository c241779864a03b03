"""The child process in which EnergyPlus runs. It is a script, and imports nothing of dynveil, to start quickly.

Standard input brings one line of JSON, then a row of doubles for each step: people, supply temperatures and
loads, by zone. Standard output carries the zones' volumes and the first state, then the state after each step.
Each of those messages starts with the byte `MORE`, and `NO_MORE` follows the last. Closing the pipe would not do: on
Windows, a virtual environment's launcher holds it open too.
When standard input closes, for whatever reason, the process removes its scratch folder and ends.
"""

from __future__ import annotations

import json
import math
import os
import queue
import shutil
import signal
import struct
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

MORE, NO_MORE = b"+", b"."
OWN_ERROR = "dynveil: "  # marks this script's errors among the engine's output
WEATHER_RUN = 3  # EnergyPlus's kind of simulation, as against design days and sizing
WIDE_OPEN = (-60.0, 100.0)  # thermostat settings at which the file's own heating and cooling never start
SETPOINTS = ("Heating Setpoint", "Cooling Setpoint")


class Overruled(Exception):
    """The engine's step or clock is not the run's."""


class Stepper:
    """Waits for a row of inputs before each zone step, and sends the state after it."""

    def __init__(self, job: dict[str, Any], rows: queue.SimpleQueue[tuple[float, ...]], out: BinaryIO) -> None:
        from pyenergyplus.api import EnergyPlusAPI

        self.job, self.rows, self.out, self.zones = job, rows, out, job["zones"]
        self.api = EnergyPlusAPI()
        self.data, self.engine = self.api.exchange, self.api.state_manager.new_state()
        self.sensors: list[int] = []
        self.state: list[float] = []
        self.started = False
        self.tick = 0

    def run(self, arguments: list[str]) -> None:
        for variable in self.job["variables"]:
            for zone in self.zones:
                self.data.request_variable(self.engine, variable, zone)
        runtime = self.api.runtime
        runtime.set_console_output_status(self.engine, False)
        runtime.callback_begin_zone_timestep_before_init_heat_balance(self.engine, self._guarded(self._before))
        runtime.callback_end_zone_timestep_after_zone_reporting(self.engine, self._guarded(self._after))
        runtime.run_energyplus(self.engine, arguments)

    def _guarded(self, action: Callable[[], None]) -> Callable[[Any], None]:
        """Act only in the run itself. An error must end it here, since ctypes would swallow it."""

        def callback(engine: Any) -> None:
            try:
                if self.started or self._running():
                    action()
            except Exception as error:
                give_up(self.out, error)

        return callback

    def _running(self) -> bool:
        return bool(self.data.api_data_fully_ready(self.engine) and self.data.kind_of_sim(self.engine) == WEATHER_RUN)

    def _connect(self) -> None:
        data, engine = self.data, self.engine

        def found(handle: int, what: str) -> int:
            if handle < 0:
                raise LookupError(f"EnergyPlus has no {what}")
            return handle

        def actuator(kind: str, control: str, name: str) -> int:
            return found(data.get_actuator_handle(engine, kind, control, name), f"{kind} object named {name!r}")

        self.people = [[actuator("People", "Number of People", name) for name in own] for own in self.job["people"]]
        self.heaters = [actuator("OtherEquipment", "Power Level", name) for name in self.job["heaters"]]
        self.thermostats = [
            [data.get_actuator_handle(engine, "Zone Temperature Control", side, zone) for side in SETPOINTS]
            for zone in self.zones
        ]
        self.sensors = [
            found(data.get_variable_handle(engine, variable, zone), f"{variable} for the zone {zone!r}")
            for variable in self.job["variables"]
            for zone in self.zones
        ]
        volumes = [data.get_internal_variable_handle(engine, "Zone Air Volume", zone) for zone in self.zones]
        self.volumes = [data.get_internal_variable_value(engine, found(one, "zone volume")) for one in volumes]

    def _require_step(self) -> None:
        """EnergyPlus overrules the step for some buildings, with no more than a warning."""
        asked, taken = 3600 / self.job["per_hour"], 3600 / self.data.num_time_steps_in_hour(self.engine)
        if taken != asked:
            raise Overruled(
                f"It takes steps of {taken:g} s in this building, but dt is {asked:g} s. Set dt to {taken:g}, or "
                "remove what overrules it, such as ConductionFiniteDifference or PerformancePrecisionTradeoffs."
            )

    def _require_clock(self) -> None:
        """The step that is about to be taken must be the one that the inputs are for, on standard time."""
        data, engine, per_hour = self.data, self.engine, self.job["per_hour"]
        day, step = divmod(self.tick, 24 * per_hour)
        wanted = (*self.job["days"][day], step)
        step = data.hour(engine) * per_hour + data.zone_time_step_number(engine) - 1
        found = (data.month(engine), data.day_of_month(engine), step)
        if found != wanted:
            raise Overruled(f"Its clock is at {found} as (month, day, step of the day), but the run is at {wanted}.")
        if data.daylight_savings_time_indicator(engine) or data.holiday_index(engine):
            raise Overruled(
                f"It keeps daylight saving or a holiday on {found[:2]} as (month, day), and the run does not."
            )

    def _before(self) -> None:
        if not self.sensors:
            self._require_step()
            self._connect()
        if not self.started:
            if self.data.warmup_flag(self.engine):
                if (hold := self.job["hold"]) is not None:
                    for thermostat in self.thermostats:
                        self._set(thermostat, (hold - 0.05, hold + 0.05))
                return
            self.started = True
            self._send(self.volumes + self.state)
        self._require_clock()
        self.tick += 1
        row, count = self.rows.get(), len(self.zones)
        for i in range(count):
            people, supply, heat = row[i::count]
            self._set(self.people[i], None if math.isnan(people) else [people] + [0.0] * len(self.people[i]))
            self._set(self.thermostats[i], None if math.isnan(supply) else WIDE_OPEN)
            if not math.isnan(supply):
                heat += self.job["supply_per_volume"] * self.volumes[i] * (supply - self.state[i])
            self.data.set_actuator_value(self.engine, self.heaters[i], heat)

    def _after(self) -> None:
        self.state = [self.data.get_variable_value(self.engine, sensor) for sensor in self.sensors]
        if self.started:
            self._send(self.state)

    def _set(self, actuators: list[int], values: Any) -> None:
        """Override these actuators, or with None hand them back to the file. A zone may have no thermostat."""
        for i, actuator in enumerate(actuators):
            if actuator >= 0 and values is None:
                self.data.reset_actuator(self.engine, actuator)
            elif actuator >= 0:
                self.data.set_actuator_value(self.engine, actuator, values[i])

    def _send(self, values: list[float]) -> None:
        self.out.write(MORE + struct.pack(f"{len(values)}d", *values))
        self.out.flush()


def listen(width: int, rows: queue.SimpleQueue[tuple[float, ...]], folder: Path) -> None:
    row = struct.Struct(f"{width}d")
    while len(raw := sys.stdin.buffer.read(row.size)) == row.size:
        rows.put(row.unpack(raw))
    leave(folder)


def leave(folder: Path) -> NoReturn:
    for _ in range(20):  # EnergyPlus may be adding a file just now
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            break
    os._exit(0)


def give_up(out: BinaryIO, error: Exception | None) -> None:
    """Tell the parent that no more will come, and wait for it to read why."""
    if error:
        print(f"\n{OWN_ERROR}{error}", file=sys.stderr, flush=True)
    with suppress(OSError):  # the parent has left
        out.write(NO_MORE)
        out.flush()
    while True:
        time.sleep(1)


def main() -> None:
    if not (line := sys.stdin.buffer.readline()).endswith(b"\n"):
        return
    job = json.loads(line)
    folder, out = Path(job["folder"]), os.fdopen(os.dup(1), "wb")
    signal.signal(signal.SIGTERM, lambda *_: leave(folder))
    folder.mkdir(mode=0o700)
    rows: queue.SimpleQueue[tuple[float, ...]] = queue.SimpleQueue()
    try:
        console = os.open(folder / "console.txt", os.O_WRONLY | os.O_CREAT)
        for stream in (1, 2):
            os.dup2(console, stream)
        (folder / "in.idf").write_text(job["idf"], encoding="utf-8")
    except OSError:
        leave(folder)
    threading.Thread(target=listen, args=(3 * len(job["zones"]), rows, folder), daemon=True).start()
    try:
        Stepper(job, rows, out).run(["-d", str(folder), "-w", job["epw"], str(folder / "in.idf")])
    except Exception as error:
        give_up(out, error)
    give_up(out, None)


if __name__ == "__main__":
    main()
