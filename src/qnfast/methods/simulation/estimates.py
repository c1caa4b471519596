"""Means and 95% intervals of the measures."""

import functools
from typing import Any, cast

import numpy as np

from ...model.graph import Floats
from ...results.intervals import enclosing, scatter, skewed
from ...results.measures import STATION_MEASURES
from .cohort import Cohort
from .measures import Samples
from .starts import Starts
from .step_cohort import StepCohort
from .step_estimates import StepSamples, StepUnseen
from .unseen import Unseen
from .window import Window


class Estimates:
    """Results are (designs,), or (designs, stations) for a measure of a station.

    Where the two starts met before the window, all the replications are alike. Otherwise the steady state lies
    between the two halves, and the interval encloses both of theirs.
    """

    def __init__(self, cohort: Cohort, window: Window, starts: Starts) -> None:
        samples, unseen = cast(Any, (StepSamples, StepUnseen) if isinstance(cohort, StepCohort) else (Samples, Unseen))
        self.cohort, self.window, self.starts, self.unseen = cohort, window, starts, unseen(cohort, window, starts)
        self.warm_up = starts.length - sum(tally.lengths.sum() for tally in window.tallies)
        self.have_met = starts.met_at.max(axis=(1, 2)) <= self.warm_up * (1 + 1e-9)
        self._all, middle = samples(cohort, window), window.replications * self.window.stretches // 2
        self._halves = [samples(cohort, window, part) for part in (slice(middle), slice(middle, None))]
        self._widths: dict[str, Floats] = {}

    def mean(self, measure: str) -> Any:
        return _shaped(measure, self._mean(measure))

    def half_width(self, measure: str) -> Any:
        if measure not in self._widths:
            mean = self._mean(measure)
            floor = self.unseen.floor(measure, mean, self._apart)
            width = np.hypot(self._interval(self._all, measure)[1], floor)
            if not self.have_met.all():
                parts = [self._interval(half, measure) for half in self._halves]
                width = np.where(self.have_met[:, None], width, enclosing(mean, parts, floor))
            self._widths[measure] = _shaped(measure, width)
        return self._widths[measure]

    def noise(self, measure: str) -> Any:
        """The part of the half-width that falls with the square root of the length."""
        return _shaped(measure, scatter(self._all[measure], self.window.stretches))

    def folds(self, measure: str, count: int) -> Floats:
        """(designs, stations, count): independent estimates, each from replications of both starts."""
        samples = self._all[measure]
        return samples.reshape(*samples.shape[:2], -1, count, self.window.stretches).mean(axis=(2, 4))

    def _mean(self, measure: str) -> Floats:
        return np.clip(self._all[measure].mean(axis=2), 0, self._most(measure))

    def _most(self, measure: str) -> Any:
        if measure == "mean_number":
            return np.where(self.cohort.values.forks > 0, np.inf, self.cohort.values.capacity)
        return 1.0 if measure.endswith(("fraction", "probability")) else np.inf

    def _interval(self, samples: Samples, measure: str) -> tuple[Floats, Floats]:
        mean = samples[measure].mean(axis=2)
        return mean, skewed(
            scatter(samples[measure], self.window.stretches), np.minimum(mean, self._most(measure) - mean)
        )

    @functools.cached_property
    def _apart(self) -> Floats:
        if self.have_met.all():
            return np.zeros((self.cohort.count, 1))
        empty, full = (half["throughput"].mean(axis=2) for half in self._halves)
        return np.abs(full - empty) / np.maximum(np.maximum(empty, full), 1e-300) * ~self.have_met[:, None]


def _shaped(measure: str, values: Floats) -> Floats:
    return values if measure in STATION_MEASURES else values[:, 0]
