"""The measures of a stretch of time in which Little's law does not hold: a horizon, a replication or a step.

Times are means of the spans that were summed, and losses are shares of the units that came.
"""

import math
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...model.graph import Floats
from ...results.times import RECORDED
from .cohort import Cohort
from .estimates import Estimates
from .measures import Samples
from .step_cohort import StepCohort
from .step_estimates import StepSamples, StepUnseen
from .tallies import Tally
from .unseen import Unseen
from .window import Window

RUNS = 24
_TIMES = (*RECORDED, "clearance_time")


class Counts(Window):
    """Areas as they were seen: (stretches of time, stations, samples). The stretches take the place of designs."""

    def __init__(self, areas: Mapping[str, Floats], duration: Floats, tallies: Sequence[Tally] = ()) -> None:
        self.areas, self.duration, self.tallies = areas, duration, tallies
        self.time, self.replications, self.stretches = duration.sum(axis=2), RUNS, duration.shape[2] // RUNS

    def has(self, name: str) -> bool:
        return name in self.areas

    def count(self, name: str) -> Floats:
        return self.areas[name].sum(axis=2)

    def area(self, name: str) -> Floats:
        return self.areas[name] if name in self.areas else np.zeros_like(self.duration)

    def total(self, name: str, weights: Floats | None = None) -> Floats:
        return (self.area(name) * (1.0 if weights is None else weights[..., None])).sum(axis=1, keepdims=True)


class _Transient(Samples):
    def _total(self, name: str) -> Floats:
        owner, _, measure = name.rpartition(".")
        if measure in _TIMES:
            return self._mean_time(owner, measure, name)
        if measure == "loss_fraction":
            lost = self[name.replace("_fraction", "_rate")]
            came = lost - self[name.replace("loss_fraction", "drop_rate")]
            return self.ratio(lost, came + self._own(owner, "admitted").sum(axis=1, keepdims=True), 0.0)
        if name in ("throughput", "scrap_rate") and self._window.has("good"):
            return self._summed_rate("good" if name == "throughput" else "scrapped")
        return super()._total(name)

    def _own(self, owner: str, area: str) -> Floats:
        """Of a class, or of all; by station, or as one for lead times."""
        if not owner:
            return self._rate(area)
        names = self.model.source.layout.classes.names
        by_class = self._rate(("class." if area.startswith("lead_time") else "step.") + area)
        return by_class.reshape(len(by_class), len(names), -1, by_class.shape[2])[:, names.index(owner)]

    def beyond(self, owner: str, measure: str) -> Floats:
        """The share of these times that were over their row's limit."""
        return self.ratio(self._own(owner, f"{measure}.beyond"), self._own(owner, f"{measure}.count"), math.nan)

    def _mean_time(self, owner: str, measure: str, name: str) -> Floats:
        """Where none can be spent it is 0, and where none has ended NaN."""
        source, values = self.model.source, self.model.values
        reach = source.steps.reach
        comes = (reach.served | reach.routed).reshape(-1, len(source.network))
        comes = comes[source.layout.classes.names.index(owner)] if owner else comes.any(axis=0)
        otherwise = np.where(comes.any() if measure == "lead_time" else comes, math.nan, 0.0).reshape(1, -1, 1)
        found = self.ratio(self._own(owner, f"{measure}.sum"), self._own(owner, f"{measure}.count"), otherwise)
        has_pieces = self.aligned((values.forks > 0) | (values.assembles > 0))
        if measure == "lead_time" or not has_pieces.any():
            return found
        # There the long run's figures add up all of a unit's pieces.
        return np.where(has_pieces, super()._total(name), found)


class _TransientSteps(_Transient, StepSamples):
    pass


def samples_of(cohort: Cohort, counts: Counts) -> _Transient:
    return _TransientSteps(cohort, counts) if isinstance(cohort, StepCohort) else _Transient(cohort, counts)


class _Floors:
    """A run without chance has seen all that there is. One step of several sees as much less as it is shorter."""

    def __init__(self, unseen: Any, cohort: Cohort, steps: int = 1) -> None:
        self._unseen, self._factor = unseen, math.sqrt(steps) * (not cohort.is_deterministic[0])
        self.time, self.may_fill = unseen.time * self._factor, unseen.may_fill

    def floor(self, measure: str, mean: Floats, apart: Floats) -> Floats:
        found = self._unseen.floor(measure, np.nan_to_num(mean), apart)
        return found * self._factor if self._factor else np.zeros_like(mean)


class TransientEstimates(Estimates):
    """Its replications are alike from their start."""

    def __init__(self, cohort: Cohort, counts: Counts, unseen: Any, starts: Any = None) -> None:
        self.cohort, self.window, self.unseen, self.starts = cohort, counts, unseen, starts
        self.have_met, self._all, self._widths = np.ones(1, bool), samples_of(cohort, counts), {}

    @classmethod
    def of_horizon(cls, cohort: Cohort, counts: Counts) -> "TransientEstimates":
        none, horizon = np.zeros((1, len(cohort.network))), cohort.span.horizon
        # A replication remembers its state for at most its own length.
        memory = none[..., None] + horizon * RUNS * horizon / counts.time.item()
        starts: Any = SimpleNamespace(start=none, length=2 * horizon, loaded_at=np.zeros(1), met_at=memory)
        starts.is_scattered = starts.is_unproven = none > 0
        unseen: Any = StepUnseen if isinstance(cohort, StepCohort) else Unseen
        return cls(cohort, counts, _Floors(unseen(cohort, counts, starts), cohort), starts)

    @classmethod
    def by_step(cls, whole: Estimates, edges: Floats) -> "TransientEstimates":
        parts, lengths = [tally.by_step for tally in whole.window.tallies], np.diff(edges)
        areas = {name: np.add.reduce([part[name][0] for part in parts]).swapaxes(0, 1) for name in parts[0]}
        time = (
            whole.window.duration.reshape(RUNS, -1).sum(axis=1)
            if whole.cohort.span.has_horizon
            else whole.window.time / RUNS
        )
        counts = Counts(areas, (lengths / lengths.sum())[:, None, None] * time * np.ones(RUNS))
        return cls(whole.cohort, counts, _Floors(whole.unseen, whole.cohort, len(lengths)))

    def share_beyond(self, owner: str, measure: str) -> tuple[Floats, Floats]:
        """With its half-width, by station."""
        samples: Any = {"beyond_fraction": self._all.beyond(owner, measure)}
        mean, width = self._interval(samples, "beyond_fraction")
        return mean, np.hypot(width, self.unseen.time)

    def _most(self, measure: str) -> Any:
        return np.inf if measure == "mean_number" else super()._most(measure)
