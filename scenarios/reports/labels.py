"""Settings and measures in plain words, with their units, for the axes and legends of figures."""

from __future__ import annotations

import textwrap
from typing import Any

LONGEST = 32  # characters of a label on one line
GROUPS = {"temp": ("temperature", "K"), "power": ("power", "kW"), "co2": ("CO\N{SUBSCRIPT TWO}", "ppm")}
SIGNALS = {"temp": "Temperature (\N{DEGREE SIGN}C)", "power": "Power (kW)", "co2": "CO\N{SUBSCRIPT TWO} (ppm)"}
SKILL = "Attacker's skill (share of squared error removed)"
SETTINGS = {
    "dt": "Step (s)",
    "steps": "Length of the run (steps)",
    "design.method": "Design",
    "design.rho": "Rank bound \N{GREEK SMALL LETTER RHO}",
    "design.hidden": "Hidden inputs",
    "design.noise_epsilon": "\N{GREEK SMALL LETTER EPSILON} of the added noise",
    "sanitizer.method": "Sanitizer",
    "sanitizer.max_skill": "Budget of skill",
    "sanitizer.level": "Sanitizer's noise level",
    "sanitizer.period_hours": "Averaging period (h)",
    "sanitizer.rehearsal_days": "Rehearsal (days)",
    "dp.epsilon": "Privacy loss \N{GREEK SMALL LETTER EPSILON}",
    "dp.delta": "Privacy parameter \N{GREEK SMALL LETTER DELTA}",
    "dp.mechanism": "DP mechanism",
    "dp.noise": "DP noise",
    "dp.adjacency": "Span that DP protects",
    "imperfection.mismatch": "Model error (relative)",
    "imperfection.sensor_noise": "Sensor noise (RMS, in each signal's unit)",
    "imperfection.quantum": "Sensor resolution (in each signal's unit)",
    "imperfection.miscount": "Chance of a miscount",
    "imperfection.heat_variation": "Variation of a person's heat (relative)",
    "imperfection.loss": "Share of messages lost",
    "imperfection.late": "Share of messages late",
    "imperfection.max_delay": "Longest delay (steps)",
    "imperfection.wait": "Aggregator's wait (steps)",
    "building.zones": "Zones",
    "building.capacity": "Heat capacity (J/K)",
    "building.conductance": "Conductance between zones (W/K)",
    "building.envelope": "Conductance to outdoors (W/K)",
    "building.airflow": "Supply air (kg/s)",
    "building.heat_per_person": "Heat per person (W)",
    "building.outdoor_mean": "Mean outdoor temperature (\N{DEGREE SIGN}C)",
    "building.outdoor_swing": "Daily outdoor swing (K)",
    "building.release": "Released signals",
    "disturbances.load": "Unknown load (RMS; W in a building)",
    "disturbances.memory_hours": "Memory of the loads (h)",
    "occupancy.people_per_zone": "People per zone",
    "occupancy.spread": "Spread of the private inputs",
    "occupancy.memory": "Memory of the private inputs",
    "controller.kind": "Controller",
    "controller.effort": "Weight on control effort",
    "controller.integral": "Weight on integral action",
    "controller.setpoint": "Set-point",
    "controller.horizon": "Horizon (steps)",
    "controller.price": "Price of energy (per kWh)",
    "energyplus.air_changes": "Air changes (per hour)",
    "attack.view": "Attacker's view",
}
MEASURES = {
    "skill": SKILL,
    "exact": "Occupied steps counted exactly (share)",
    "exact_control": "Counted exactly without the release (share)",
    "variance_share": "Variance left to the attacker (share)",
    "discomfort_per_zone": "Discomfort per zone (K h)",
    "energy_kwh": "Energy (kWh)",
    "peak_power_kw": "Peak power (kW)",
    "nonzeros": "Nonzero gains in K",
    "links": "Links between agents",
    "saturated_share": "Steps in saturation (share)",
    "withheld_share": "Values withheld (share)",
}
BY_GROUP = {
    "kept_": "Kept, of {name} (share)",
    "daily_kept_": "Kept, of daily {name} (share)",
    "ceiling_": "Ceiling on kept, of {name} (share)",
    "distortion_actual_": "Distortion of {name} ({unit})",
    "distortion_true_": "Distortion of {name} against nominal inputs ({unit})",
    "distortion_baseline_": "Distortion of {name} against the twin ({unit})",
}


def setting(key: str) -> str:
    """What a figure calls a scenario's key."""
    return SETTINGS.get(key) or _sentence(key)


def choice(key: str, value: Any) -> str:
    """A setting with its value, for a legend."""
    return f"{setting(key)}: {value}"


def measure(name: str) -> str:
    """What a figure calls a measure."""
    for prefix, form in BY_GROUP.items():
        if name.startswith(prefix):
            group = name.removeprefix(prefix)
            words, unit = GROUPS.get(group, (group, ""))
            return form.format(name=words, unit=f"{unit} RMS".strip())
    return MEASURES.get(name) or _sentence(name)


def signal(name: str, in_building: bool) -> str:
    """The quantity and unit of a released signal. Only a building's are known."""
    return SIGNALS.get(name.partition("_")[0], "Output") if in_building else "Output"


def upright(label: str) -> str:
    """A long label for a vertical axis, on two lines."""
    words, bracket, unit = label.partition(" (")
    if len(label) <= LONGEST:
        return label
    return textwrap.fill(label, LONGEST) if len(words) > LONGEST or not bracket else f"{words}\n({unit}"


def _sentence(name: str) -> str:
    words = name.replace(".", " ").replace("_", " ")
    return words[:1].upper() + words[1:]
