"""The sanitizers `scrub` and `noise`: some stages, then noise, then a smoother."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..checks import Array
from ..learn.forecast import Forecast, RunningForecast
from ..learn.memory import Arrays, Remembering, part_of, under
from ..learn.public import Public
from ..learn.regression import Filter, Taps
from ..learn.series import rms_of
from ..noise import NoiseSource, Seeded
from ..structure.linalg import nonzero
from .calibration import allowed_shares, is_harmless, left_by_scrubbing, skills_alone, tighten
from .cleaning import filling, scrubbing, unusual_occupants
from .protocol import Now, Surprises, Training, with_presence
from .smoothing import bounds_of, followers, smoother
from .spectra import Spectra
from .stages import AddNoise, Clip, Decorrelate, Fill, Stage, Surprise

DRAWS = 4  # of the noise, so that the smoother is not fitted to one of them
CLEANING = {"noise": filling, "scrub": scrubbing}


@dataclass
class Staged(Remembering):
    """The release is the blank one plus a filter of the `exposed` signals, which are what the stages give.

    `level` is the noise over the signal that it is added to, in RMS. Without it, each signal is calibrated to the
    budget, and one that is within the budget as it stands goes out `untouched`.
    """

    MEMORY: ClassVar = {"blank": "_blank", "usual": "_usual", "smoother": "_smooth"}
    name: str = "scrub"
    level: float | None = None
    forecast: Forecast = field(init=False, repr=False)
    habits: Forecast = field(init=False, repr=False)
    stages: list[Stage] = field(init=False, repr=False)
    untouched: Array = field(init=False, repr=False)
    smoother: Taps = field(init=False, repr=False)
    bounds: Array = field(init=False, repr=False)

    def fit(self, record: Training) -> Staged:
        """Fit the stages, and choose the noise."""
        self.forecast, self.habits, self._record = record.forecast, record.habits, record
        self._cleaning, news = CLEANING[self.name](record), record.outputs - record.blank
        self._cleaned, self._harmless = self._rehearsed(self._cleaning, news), np.zeros(len(record.names), dtype=bool)
        if self.level is not None:
            self._settle(1.0 * ~record.barred, self.level * rms_of(self._cleaned))
            return self
        raw = skills_alone(record, news)
        shares, self._harmless = allowed_shares(record, raw), is_harmless(record, raw)
        if self.name == "scrub" and not self._harmless.all():
            hidden = left_by_scrubbing(record, self._rehearsed(self._cleaning[:-1], news), raw)
            shares = allowed_shares(record, skills_alone(record, self._cleaned), hidden)
        tighten(record, np.maximum(self._harmless, shares), self.allow)
        return self

    def allow(self, shares: Array) -> tuple[Array, Array]:
        """Set the noise that lets these `shares` through. Gives the release of the fitted days, and what it exposes."""
        return self._settle(shares, Spectra.of(self._record, self._cleaned).noise_for(shares))

    def _settle(self, shares: Array, spreads: Array) -> tuple[Array, Array]:
        record, self.untouched = self._record, self._harmless & (shares == 1)
        draws = range(DRAWS if spreads.any() else 1)
        noised = (self._rehearsed([AddNoise(spreads, shares > 0)], self._cleaned, draw) for draw in draws)
        trials = [np.where(self.untouched, record.outputs - record.blank, one) for one in noised]
        (self.smoother,) = smoother(record, trials, self.name == "scrub")
        # What is an actuator's own is its saturation. If that leaks at all, it leaks far more once a fault strains it.
        if (strained := followers(self.smoother) & (shares > 0) & (shares < 1)).any():
            return self._settle(shares * ~strained, spreads)
        # A signal that no filter uses could only leak.
        passed = self.untouched | np.isin(
            np.arange(len(shares)), self.smoother.sources[self.smoother.weights.any(axis=2)]
        )
        self.shares, self.noise = shares * passed, AddNoise(spreads * passed, passed)
        self._trials = [trial * passed for trial in trials]
        self.stages, self.bounds = [*self._cleaning, self.noise], bounds_of(record, self.smoother)
        self.reset()
        smoothed = Filter(self.smoother)(np.nan_to_num(self._trials[0]))
        return self._finished(record.outputs, record.blank, smoothed), self._trials[0]

    def _rehearsed(self, stages: list[Stage], signals: Array, draw: int = 0) -> Array:
        """On the fitted days, with noise that is always the same. So no secret draw changes what is chosen."""
        for stage in stages:
            stage.reset()
        noise = Seeded(np.random.default_rng([self._record.seed, len(stages), draw]))
        return _through(stages, signals, unusual_occupants(self._record), noise)

    @property
    def silent(self) -> Array:
        """The signals that go out blank."""
        return np.asarray(~self.smoother.weights.any(axis=(1, 2)) & ~self.untouched)

    def reset(self) -> None:
        """Forget the steps so far."""
        self._blank, self._usual = RunningForecast(self.forecast), RunningForecast(self.habits)
        self._smooth = Filter(self.smoother)
        for stage in self.stages:
            stage.reset()

    def state(self) -> Arrays:
        """With that of each stage."""
        found = super().state()
        for k, stage in enumerate(self.stages):
            found |= under(f"stage{k}", stage.state())
        return found

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from a `state`."""
        super().restore(state)
        for k, stage in enumerate(self.stages):
            stage.restore(part_of(f"stage{k}", state))

    def step(self, y: Array, now: Now, muted: Array | None = None) -> Array:
        """The release of the next step. The surprises of the signals in the mask `muted` are taken as missing."""
        blank, usual = (one.step(now.slot, now.weekday, now.known) for one in (self._blank, self._usual))
        news, occupants = (y - blank)[None], (with_presence(now.private) - usual)[None]
        signals = self._errors = news
        for stage, normal in zip(self.stages, _draws(self.stages, news, now.noise)):
            if isinstance(stage, Clip):
                signals = self._errors = signals if muted is None else np.where(muted, np.nan, signals)
            signals = stage(signals, occupants, normal)
        exposed = np.where(self.untouched, news, signals)
        self.exposed = exposed[0]
        return self._finished(y, blank, self._smooth(np.nan_to_num(exposed))[0])

    def surprises(self) -> Surprises:
        """Of the latest `step` of `scrub`."""
        counted, usual = np.zeros(self._errors.shape), np.ones(len(self.untouched))
        for stage in self.stages:
            if isinstance(stage, Surprise):
                counted = stage.occupants_part()[None]
            elif isinstance(stage, Decorrelate):
                counted = stage(counted, np.zeros(0), np.zeros(0))
            elif isinstance(stage, Fill):
                usual = stage.spreads
        return Surprises(*(np.where(usual > 0, one[0] / nonzero(usual), np.nan) for one in (self._errors, counted)))

    def at_once(
        self, outputs: Array, private: Array, public: Public, noise: NoiseSource, *, hindsight: bool = False
    ) -> tuple[Array, Array]:
        """The release of a whole log, and its exposed signals. They are those that `step` would give.

        With `hindsight`, the release is smoothed with its future too.
        """
        self.reset()
        blank = self.forecast.at(public)
        exposed = self._exposed(outputs - blank, with_presence(private) - self.habits.at(public), noise)
        self.reset()
        filters = [self.smoother]
        if hindsight:
            filters = smoother(self._record, self._trials, self.name == "scrub", hindsight=True)
        sides = zip(filters, (slice(None), slice(None, None, -1)))
        smoothed = sum(Filter(taps)(np.nan_to_num(exposed)[order])[order] for taps, order in sides)
        return self._finished(outputs, blank, smoothed * ~self.silent), exposed

    def _exposed(self, news: Array, occupants: Array, noise: NoiseSource) -> Array:
        return np.where(self.untouched, news, _through(self.stages, news, occupants, noise))

    def _finished(self, outputs: Array, blank: Array, smoothed: Array) -> Array:
        return np.where(self.untouched & ~np.isnan(outputs), outputs, np.clip(blank + smoothed, *self.bounds))


def _through(stages: list[Stage], signals: Array, occupants: Array, noise: NoiseSource) -> Array:
    for stage, normal in zip(stages, _draws(stages, signals, noise)):
        signals = stage(signals, occupants, normal)
    return signals


def _draws(stages: list[Stage], signals: Array, noise: NoiseSource) -> list[Array]:
    """Each stage's noise. It is drawn row by row, so it does not depend on how many rows come at a time."""
    rows, width, random = *signals.shape, sum(stage.random for stage in stages)
    draws = iter(noise.normal(rows * random * width).reshape(rows, random, width).swapaxes(0, 1))
    return [next(draws) if stage.random else np.zeros(0) for stage in stages]
