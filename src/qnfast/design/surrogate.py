"""What the checks so far say of every design's true scores."""

import math

import numpy as np

from ..methods.registry import Listing
from ..model.graph import Floats, Integers
from ..results.solution import Solution
from .climbing import Preference, Scored, keys_of
from .evaluation import Evaluator
from .kriging import Observations, Process, paired_noise
from .problem import ANSWERED

_REMEMBERED = 480  # checks; earlier ones are rougher and further away
_DRAWS = 100


class Surrogate:
    def __init__(self, evaluator: Evaluator, start: Scored, leaders: Scored) -> None:
        self._evaluator, self._random = evaluator, np.random.default_rng(0)
        self._known, self.solved = Scored.joined(start, leaders), leaders.take([])
        self._stand_in = np.nan_to_num(start.estimates[0, 0])  # for the objective of a design without an estimate
        self._batches: list[Observations] = []
        self._processes: list[Process] = []
        self._seen, self.best, self.checked = np.zeros(0, np.int64), start, 0
        self.batch_size = int(np.clip(4 * start.designs.shape[1], 16, 48))
        self._unit_widths = np.zeros((2, start.scores.shape[1] - 2))  # at an effort of 1, by the last batch and trial

    def known(self) -> Scored:
        return self.corrected(Scored.joined(self.best, self._known).distinct())

    def width(self, effort: float) -> Floats:
        """Of the margins in a trial. A short run's allows for what it has not seen, so the narrower is believed."""
        by_batch, by_trial = self._unit_widths
        return np.append(np.minimum(np.minimum(by_batch, by_trial + by_batch * (by_trial == 0)) / effort**0.5, 1), 0)

    def corrected(self, found: Scored) -> Scored:
        estimates = np.where(np.isnan(found.estimates), self._stand_in, found.estimates)
        scores = estimates.copy()
        for column, process in enumerate(self._processes):
            scores[:, column] = process.corrected(found.designs, estimates[:, column])
        scores[(found.designs > 2 * self.best.designs + 8).any(axis=1), -1] = -math.inf  # too far to be trusted
        rows, solved = np.nonzero(keys_of(found.designs)[:, None] == keys_of(self.solved.designs))
        scores[rows] = self.solved.scores[solved]
        return Scored(found.designs, scores, estimates)

    def draws(self, candidates: Scored) -> Floats:
        """Possible truths, as (designs, scores, draws)."""
        found = np.repeat(candidates.scores[..., None], _DRAWS, axis=2)
        is_open = ~self.has_seen(candidates.designs, True)[:, None]
        for column, process in enumerate(self._processes):
            normals = self._random.standard_normal((len(found), _DRAWS))
            found[:, column] += is_open * process.deviations(
                candidates.designs, candidates.estimates[:, column], normals
            )
        return found

    def has_seen(self, designs: Integers, exactly: bool) -> np.ndarray:
        return np.isin(keys_of(designs), keys_of(self.solved.designs) if exactly else self._seen)

    def most_telling(self, favourites: Scored, candidates: Scored, draws: Floats) -> Scored:
        """Thompson's sampling: the best of each draw, by turns among all and among those cheaper than the best."""
        is_free = ~self.has_seen(candidates.designs, True) & (candidates.scores[:, -1] > -math.inf)
        ceiling = favourites.scores[0, 0] if self._evaluator.problem.is_cost else math.inf
        rows = np.flatnonzero(is_free & np.isin(keys_of(candidates.designs), keys_of(favourites.designs))).tolist()
        is_free[rows] = False
        while len(rows) < self.batch_size and is_free.any():
            order = Preference(ceiling=ceiling if len(rows) % 3 else math.inf).order(draws[..., len(rows)])
            rows.append(order[is_free[order]][0])
            is_free[rows] = False
        return candidates.take(rows)

    def solve(self, batch: Scored, method: Listing, max_states: int | None) -> None:
        scores = self._evaluator.solve(batch.designs, method, max_states)
        failed = np.append(self._stand_in, np.full(scores.shape[1] - 1, -ANSWERED))
        self.solved = Scored.joined(self.solved, batch._replace(scores=np.where(np.isnan(scores), failed, scores)))
        self._observe(batch, scores, np.zeros((scores.shape[1], len(scores), len(scores))))

    def simulate(self, batch: Scored, effort: float) -> None:
        scores, folds, widths, single_effort = self._evaluator.simulate(batch.designs, effort)
        self._observe(batch, scores, paired_noise(batch.designs, folds, widths))
        self._unit_widths[0] = np.median(np.nan_to_num(widths[:, 1:-1], nan=1.0), axis=0) * single_effort**0.5

    def observe_run(self, candidate: Scored, solution: Solution, effort: float) -> None:
        margins, worst = (self._evaluator.problem.margins_of(solution, share) for share in (0, 1))
        self._unit_widths[1] = (margins - worst) * effort**0.5
        noise = np.array([0, *np.minimum(margins - worst, ANSWERED) / 2, 0]) ** 2
        self._observe(candidate, np.array([[math.nan, *margins, math.nan]]), noise[:, None, None])

    def _observe(self, batch: Scored, scores: Floats, noise: Floats) -> None:
        self._known, self._seen = Scored.joined(batch, self._known), np.append(self._seen, keys_of(batch.designs))
        self.checked += len(batch.designs)
        self._batches.append(Observations(batch.designs, batch.estimates, scores, noise))
        while sum(len(batch.designs) for batch in self._batches) > _REMEMBERED:
            del self._batches[0]
        spreads = [process.spread for process in self._processes] or [0.0] * scores.shape[1]
        self._processes = [Process(self._batches, column, spread) for column, spread in enumerate(spreads)]
