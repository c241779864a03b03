"""A run's data as typed objects. This is the one place that knows which arrays a stored run may lack."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...privacy import checks
from ...privacy.checks import Array
from ...privacy.evaluate.conclusion import MAX_SKILL
from ...privacy.evaluate.record import Record
from ...privacy.learn.forecast import Forecast
from ...privacy.learn.public import Public
from ...privacy.learn.split import Splitter
from ...privacy.model.names import output_groups, same_place
from ...sim.loop import Loop
from ...sim.stored import loop_from


class Loads(NamedTuple):
    """What is public of the disturbances: each is an autoregression about a daily profile."""

    profile: Array
    memory: Array
    spread: Array


@dataclass(frozen=True, eq=False)
class Setting:
    """The closed loop behind a release, from which an attacker's knowledge is drawn.

    `u` are its nominal inputs. It is expected to `start` at these states, give or take `spread`. The release carries
    `white` noise, and noise that is filtered by `taps` on the private inputs. `empty` is the release of the empty
    site, where a simulation gives it better than the linear loop does.
    """

    loop: Loop
    u: Array
    setpoint: Array
    public: Public
    start: Array
    spread: Array
    white: Array
    taps: Array
    limits: Array | None
    loads: Loads | None
    empty: Array | None

    @classmethod
    def of(cls, arrays: Mapping[str, Array], *, dp: bool = False, nominal: bool = False) -> Setting:
        """Of the release or of the `dp` baseline, on the true plant or the `nominal` model."""
        loop = loop_from(arrays, twin=dp, nominal=nominal)
        # A linear model can only take a sanitizer for noise.
        added = np.hypot(arrays["release_noise"], arrays.get("sanitizer_error", 0))
        loads = (arrays[f"disturbance_{key}"] for key in Loads._fields)
        return cls(
            loop=loop,
            u=arrays["u_baseline" if dp else "u"],
            setpoint=arrays["setpoint"],
            public=calendar_of(arrays),
            start=arrays["x_expected"],
            spread=arrays["x_spread"],
            white=arrays["dp_output"] if dp else added,
            taps=arrays["dp_taps"] if dp else np.zeros((0, 0)),
            limits=arrays.get("limits"),
            loads=Loads(*loads) if loop.net.disturbances else None,
            empty=arrays.get("y_empty_baseline" if dp else "y_empty"),
        )


@dataclass(frozen=True, eq=False)
class RunData:
    """One `release` of a run: "released", or "dp" for the baseline on the unperturbed twin.

    `raw` is what went into the sanitizer or else the twin's release, and `exposed` is what a sanitizer made before its
    filter. `rehearsed` is the blank release, if the rehearsal gave one. The `weights` make the `targets` of the private
    inputs. With an `own_controller`, the law is not known.
    """

    release: str
    setting: Setting
    x: Array
    released: Array
    honest: Array
    raw: Array
    exposed: Array | None
    rehearsed: Array | None
    targets: tuple[str, ...]
    weights: Array
    own_controller: bool

    @classmethod
    def of(cls, arrays: Mapping[str, Array], release: str = "released", nominal: bool = False) -> RunData:
        """From the arrays of run.npz, of any version."""
        dp = checks.choice("release", release, ("released", "dp")) == "dp"
        setting = Setting.of(arrays, dp=dp, nominal=nominal)
        x = arrays["x_baseline" if dp else "x"]
        return cls(
            release=release,
            setting=setting,
            x=x,
            released=arrays["y_dp" if dp else "y_released"],
            honest=setting.loop.honest(x, arrays["u_applied_baseline"]) if dp else arrays["y_actual"],
            raw=arrays.get("y_raw", arrays["y_baseline"]),
            exposed=None if dp else arrays.get("y_noised"),
            rehearsed=None if dp and arrays["K"].any() else arrays.get("y_blank"),
            targets=tuple(arrays["targets"].tolist()),
            weights=arrays["target_weights"],
            own_controller=bool(setting.loop.net.controls) and setting.loop.controller is None,
        )

    @property
    def diverged(self) -> bool:
        """Whether the state outgrew its first steps, and all that the inputs from outside the loop can add in one."""
        net, u = self.setting.loop.net, self.setting.u
        outside = ~np.isin(net.inputs, net.controls)
        usual = np.abs(self.x[:2]).max(initial=0) + np.abs(u[:, outside] @ net.B[:, outside].T).max(initial=0)
        return bool(np.abs(self.x).max(initial=0) > 1e6 * usual)

    @cached_property
    def split(self) -> Splitter:
        return Splitter.of_run(self.setting.public)

    @property
    def settling(self) -> int:
        """The first steps, in which the loop settles."""
        first, period = self.split.first_reporting, self.setting.public.period
        return period if first >= 3 * period else first // 8

    @cached_property
    def blank(self) -> Array:
        """That of the rehearsal, or else one that is learnt from the run's own training days."""
        if self.rehearsed is not None:
            return self.rehearsed
        public, rows = self.setting.public, self.split.fitting & (np.arange(len(self.x)) >= self.settling)
        return Forecast.fit(self.honest, public, rows).at(public)

    def record(self, max_skill: float = MAX_SKILL, unassessed: str | None = None) -> Record:
        """What this release is judged against."""
        loop = self.setting.loop
        return Record(
            split=self.split,
            dt=loop.net.dt,
            targets=self.targets,
            truth=self.setting.u[:, loop.private] @ self.weights.T,
            names=loop.net.released,
            honest=self.honest,
            blank=self.blank,
            groups=output_groups(loop.net.released),
            same_room=same_place(self.targets, loop.net.released),
            max_skill=max_skill,
            resolution=sensor_noise(loop),
            settling=self.settling,
            unassessed=unassessed,
        )


def calendar_of(arrays: Mapping[str, Array]) -> Public:
    """What everybody knows of a run: the time, the known inputs and the set-points."""
    known = [arrays["inputs"].tolist().index(name) for name in arrays["known"].tolist()]
    common = np.hstack([arrays["u"][:, known], arrays["setpoint"]])
    return Public.of(arrays["slot"], int(arrays["period"]), arrays.get("weekday"), common)


def sensor_noise(loop: Loop) -> Array:
    """The standard deviation of each released signal's noise and rounding."""
    flaws, (outputs, states) = loop.imperfection, loop.shared_sensors
    variance = flaws.output_noise**2 + flaws.output_quantum**2 / 12
    variance[outputs] += flaws.state_noise[states] ** 2
    return np.asarray(np.sqrt(loop.net.Pi**2 @ variance))
