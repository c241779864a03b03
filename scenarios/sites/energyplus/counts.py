"""Recorded head counts, fitted to the zones and the clock of an EnergyPlus building."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....privacy import InputError
from ....privacy.checks import Array
from ....privacy.clock import DAY, HOUR
from ....privacy.errors import listing
from ....privacy.structure.linalg import nonzero
from ...tables.cells import key
from ...tables.timeline import Recording

WEEK = 7


def from_midnight(recording: Recording, dt: float) -> Recording:
    """With every day whole, since the engine starts at midnight and its clock never jumps."""
    if recording.clock is None:
        return recording
    period = round(DAY / dt)
    slots = np.floor(recording.clock / dt + 1e-6).astype(int) % period
    turned = np.diff(recording.clock) < -2 * HOUR  # the end of daylight saving is no new day
    if recording.weekday is not None:
        turned |= np.diff(recording.weekday) != 0
    ticks = np.append(0, np.cumsum(turned)) * period + slots
    counts = np.zeros((ticks.max() + 1, len(recording.names)))
    counts[ticks] = recording.counts
    notes, filled = list(recording.notes), len(np.unique(ticks))
    if added := len(counts) - filled:
        notes.append(f"EnergyPlus runs whole days from midnight, so {added:,} steps with nobody in were added.")
    if repeated := len(ticks) - filled:
        notes.append(f"EnergyPlus keeps standard time, so {repeated:,} steps of a repeated hour were left out.")
    return replace(recording, counts=counts, clock=None, weekday=None, notes=notes)


def by_zone(recording: Recording, zones: tuple[str, ...], peaks: Array | None, dt: float, where: str) -> Recording:
    """With a column for each zone: by name, or in order if no column has a zone's name.

    With `peaks`, the counts are another building's. They are scaled, and used again where there are more zones.
    """
    counts, names, notes = recording.counts, recording.names, list(recording.notes)
    column = {key(name): j for j, name in enumerate(names)}
    absent = [zone for zone in zones if key(zone) not in column]
    if not absent:
        counts = counts[:, [column[key(zone)] for zone in zones]]
    elif len(absent) < len(zones):
        raise InputError(f"{where}: has no column for {listing(absent)}, only {listing(names)}")
    elif len(names) > len(zones):
        raise InputError(
            f"{where}: has {len(names)} rooms, but the building has {len(zones)} zones. Name the columns after the "
            f"zones ({listing(zones)}), or choose some with occupancy.column"
        )
    else:
        pairs = listing((f"{name} for {zone}" for name, zone in zip(names, zones)), len(names))
        notes.append(f"No column has a zone's name, so they were taken in order: {pairs}.")
        week = WEEK * round(DAY / dt) * (peaks is not None)
        rounds = [np.roll(counts, -week * i, axis=0) * (not i or bool(week)) for i in range(len(zones))]
        counts = np.hstack(rounds[: -(-len(zones) // len(names))])[:, : len(zones)]
        if rest := listing(zones[len(names) :]):
            how = "use those columns again, from a week later" if week else "are empty; see energyplus.peak_people"
            notes.append(f"The other zones ({rest}) {how}.")
    if peaks is not None:
        counts = np.rint(counts * peaks / nonzero(counts.max(axis=0)))
        notes.append("The counts were scaled to energyplus.peak_people, and rounded.")
    return replace(recording, names=zones, counts=counts, notes=notes)
