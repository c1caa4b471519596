"""The designs that have been simulated, and the correction that they give."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError, Status
from ...kernels.blas import one_blas_thread
from ...model.arguments import check_threads
from ...model.bounds import bounding
from ...model.lowering import Lowered
from ...model.parameters import Parameters
from ...results.measures import Block, joined_blocks
from ..protocol import Request
from ..watch import Watch
from .bounds import unbounded_queues
from .correction import Correction, learn
from .sample import SampleRuns
from .survey import Features

LEAST_FITTED = 32
_MOST_FITTED = 4096  # runs; the fit's time grows as their cube
_MOST_REPEATS, _RUNS_TO_REFINE = 16, 256


class Learnt(NamedTuple):
    features: Features
    correction: Correction
    least_idle: np.ndarray  # by station: an unbounded one that is estimated to idle less may not keep up


class _Lesson(NamedTuple):
    points: np.ndarray
    estimates: Block
    simulated: Block
    least_idle: np.ndarray


@dataclass(frozen=True)
class Learner:
    request: Request
    features: Features
    runs: SampleRuns
    lessons: tuple[_Lesson, ...] = ()
    seeds: int | None = None  # those of the sample from all over the sweep, once others have been added

    @property
    def count(self) -> int:
        return sum(len(lesson.simulated.status) for lesson in self.lessons)

    @property
    def _seeds_used(self) -> int:
        return int(self.lessons[-1].simulated.values["seed"].max()) + 1 if self.lessons else 0

    def after(self, model: Lowered, estimates: Block, watch: Watch) -> "Learner":
        """Simulating these designs, with seeds of their own."""
        simulated = self.runs.run(model, self._seeds_used, check_threads(self.request.threads), watch)
        failed = np.flatnonzero(simulated.status != Status.OK)
        least_idle = _least_idle(bounding(model).take(failed), estimates.take(failed))
        lesson = _Lesson(self.features.of(model.given, estimates), estimates, simulated, least_idle)
        return dataclasses.replace(self, lessons=(*self.lessons, lesson))

    def fit(self, widths: tuple[float, ...]) -> Learnt | None:
        points, estimates, simulated, least_idle = zip(*self.lessons)
        estimates, simulated, request = joined_blocks(estimates), joined_blocks(simulated), self.request
        is_run = simulated.status == Status.OK
        if is_run.sum() < LEAST_FITTED:
            return None
        # A design that makes nothing has no relative error to learn from.
        is_telling = is_run & (estimates.values["throughput"] > 0)
        is_telling = is_telling if is_telling.sum() >= LEAST_FITTED else is_run
        known = (np.hstack(points)[:, is_telling], estimates.take(is_telling), simulated.take(is_telling))
        correction = learn(
            *known, request.measures, request.precise_measures, widths, self.runs.start_share, self.seeds
        )
        return Learnt(self.features, correction, np.max(least_idle, axis=0))

    @one_blas_thread()
    def refined(self, corrector: Any, model: Lowered, watch: Watch) -> tuple[Any, "Learner"]:
        """The fit weighs all runs alike, so a design counts for more by being run with several seeds."""
        estimates = corrector.estimator.evaluate(model, watch)
        if not len(rows := np.flatnonzero(estimates.status == Status.OK)):
            return corrector, self
        if (room := _MOST_FITTED - self.count) < len(rows):
            raise ModelError(
                f"a calibration holds {_MOST_FITTED:,} runs, and has room for {room:,} more, not {len(rows):,}"
            )
        learner = dataclasses.replace(self, seeds=self.seeds or self._seeds_used)
        for _ in range(max(min(_MOST_REPEATS, min(_RUNS_TO_REFINE, room) // len(rows)), 1)):
            learner = learner.after(model.take(rows), estimates.take(rows), watch)
        learnt = learner.fit((corrector.learnt.correction.regression.width,))
        calibration = dataclasses.replace(corrector.calibration, designs=corrector.calibration.designs + len(rows))
        return dataclasses.replace(corrector, learnt=learnt, calibration=calibration), learner


def _least_idle(failed: Parameters, estimates: Block) -> np.ndarray:
    """The most that was estimated for the busiest unbounded station of a design whose run found no steady state."""
    idle = np.where(unbounded_queues(failed), estimates.values["idle_fraction"], np.inf)
    return np.where((idle == idle.min(axis=1, keepdims=True)) & (idle < np.inf), idle, -1.0).max(axis=0, initial=-1.0)
