"""A closed-loop experiment: a process of your own jams the supply air. Which release lets the contractor see it?"""

from dynveil.scenarios import run


def jam(env, bus):
    yield env.timeout(96 * 7)  # ticks; from day 7 on, the first zone's supply air stays at 24 degrees
    while True:
        message = yield bus.receive("commands")
        bus.send("commands", [24.0, *message.values[1:]])


site = {"seed": 0, "building.zones": 2, "disturbances.faults": 0, "sanitizer.rehearsal_days": 28}
# Without a seed, the noise of a release that a process can hear is secret, and differs from run to run.
for sanitizer in ("coarsen", "scrub"):
    result = run("maintenance", steps=96 * 9, settings=site, sanitizer=sanitizer, processes=[jam])
    last_day = result.to_frame().xs("temp_zone1", axis=1, level=1).tail(96).mean()
    print(f"{sanitizer}: the room is at {last_day['y_actual']:.1f}, and the release says {last_day['y_released']:.1f}")
