"""Scores for allocations: by the decomposition in batches, or by a closer method one at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import ConvergenceError, ModelError, UnstableError, nearest_hint
from ..methods.registry import REFINEMENTS, Request, check_honoured, find_driver
from ..model.arguments import check_threads, positive_number, seed_sequence
from ..model.designs import shaped_designs
from ..model.graph import Floats, Integers
from ..results.measures import MORE_IS_BETTER, check_measures
from ..results.solution import Solution
from ..solving.many import solve_designs
from ..solving.single import solve
from .space import Space

OBJECTIVES = ("throughput", "lead_time", "work_in_process")
# Tighter than the default, because neighbouring allocations can differ by little.
TOLERANCE = 1e-10
_LONG = 40  # stations; with more, a line may take hundreds of rounds to settle


class Goal(NamedTuple):
    """Limits on measures. The score is the least relative margin over them, so 0 or more meets them all."""

    limits: dict[str, float]

    def score(self, value_of: Callable[[str], Any]) -> Any:
        with np.errstate(divide="ignore"):
            margins = [
                np.log(value_of(name) / limit) * (1 if name in MORE_IS_BETTER else -1)
                for name, limit in self.limits.items()
            ]
        least = np.minimum.reduce(margins)
        return np.where(np.isnan(least), -math.inf, least)


def objective_goal(objective: Any) -> Goal:
    if objective not in OBJECTIVES:
        raise ModelError(f"unknown objective {objective!r}; {nearest_hint(objective, OBJECTIVES)}")
    return Goal({objective: 1.0})


class Judge:
    """Scores allocations of one space, and counts them."""

    def __init__(
        self, space: Space, threads: Any, refine: str | None = None, seed: Any = 0, precision: float = 0.005
    ) -> None:
        if refine is not None and refine not in REFINEMENTS:
            raise ModelError(f"unknown refine {refine!r}; {nearest_hint(refine, REFINEMENTS)}")
        try:
            check_honoured(space.network, refine or "decomposition")
        except ModelError as error:
            raise ModelError(f'{error}, so pass refine="simulation"') from None
        self.space, self.refine, self.threads = space, refine, check_threads(threads)
        self.evaluations = 0
        self._seed, self._precision = seed_sequence(seed), positive_number("precision", precision, below=1)
        self._centre: Integers | None = None
        self._start: dict[str, Any] = {}
        self._lengths: dict[str, float] = {}
        self._solutions: dict[bytes, Solution | None] = {}

    def scores(self, goal: Goal, places: Integers, bounded: bool = False) -> Floats:
        """By the decomposition; -inf without an answer. `bounded` cuts unbounded queues, so that all have one."""
        self.evaluations += len(places)
        capacity = self.space.capacity(places)
        if bounded:
            capacity = np.where(capacity == math.inf, self.space.network.servers + 100, capacity)
        start: dict[str, Any] = {}
        if len(self.space.network) > _LONG:
            driver = find_driver("decomposition")
            if (
                goal.limits.keys() == {"throughput"}
                and (found := driver.line_throughputs(self.space.network, capacity)) is not None
            ):
                return goal.score(lambda _: found)
            if self._centre is not None:
                self._start, self._centre = driver.warm_start(self.space.network_with(self._centre), TOLERANCE), None
            start = {} if bounded else self._start
        request = Request("decomposition", check_measures(goal.limits), TOLERANCE, None, start)
        designs = shaped_designs(self.space.network, {"capacity": capacity})
        results = solve_designs(designs, request, self.threads, progress=False)
        return goal.score(results.__getattribute__)

    def centre_on(self, places: Integers) -> None:
        """The next scores will be of allocations near this one."""
        self._centre = places

    def refined_score(self, goal: Goal, places: Integers, cautious: bool = False) -> float:
        """By the refining method. `cautious` takes the worse end of a simulation's intervals."""
        solution = self.solution(places)
        if solution is None:
            return -math.inf

        def value_of(name: str) -> float:
            width = solution.half_width[name] if cautious and solution.half_width else 0.0
            return max(getattr(solution, name) + (-width if name in MORE_IS_BETTER else width), 0.0)

        return float(goal.score(value_of))

    def solution(self, places: Integers) -> Solution | None:
        """By the refining method if there is one; None without an answer."""
        key = places.tobytes()
        if key not in self._solutions:
            self.evaluations += self.refine is not None
            try:
                self._solutions[key] = self.solve(places)
            except (UnstableError, ConvergenceError):
                self._solutions[key] = None
        return self._solutions[key]

    def solve(self, places: Integers) -> Solution:
        network = self.space.network_with(places)
        if self.refine != "simulation":
            return solve(network, method=self.refine or "decomposition", tol=1e-8 if self.refine else TOLERANCE)
        return find_driver("simulation").solve_one(
            network, 0.0, None, self._seed, self._precision, threads=self.threads, shared_lengths=self._lengths
        )
