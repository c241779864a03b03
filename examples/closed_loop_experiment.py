"""A closed-loop experiment: a process of your own jams a damper, and the contractor looks for it in the release."""

from dynveil.scenarios import run


def jam(env, bus):
    yield env.timeout(96 * 7)  # ticks; from day 7 on, the first zone's supply air stays at 24 degrees
    while True:
        message = yield bus.receive("commands")
        bus.send("commands", [24.0, *message.values[1:]])


result = run("maintenance", steps=96 * 9, settings={"building.zones": 3, "disturbances.faults": 0}, processes=[jam])
daily = result.to_frame().resample("1D").mean()
print(daily.xs("temp_zone1", axis=1, level=1)[["y_actual", "y_released"]].round(1))
