"""Which designs of a sweep are simulated, and how."""

import numpy as np

from ...errors import Status
from ...kernels.blas import worker_pool
from ...model.designs import Designs
from ...model.graph import Integers
from ...model.lowering import Lowered, lower
from ...results.measures import MORE_IS_BETTER, NETWORK_MEASURES, Block, joined_blocks
from ..protocol import Request
from ..simulation.driver import Simulator
from ..simulation.events.engine import EventEngine
from ..simulation.planning import make_plan
from ..simulation.schemes import CLOCK, EVENTS, Settings, cohort_of
from ..simulation.stopping import Goal
from ..simulation.trials import Batch
from ..watch import Watch, awaited

POOL = 2**14  # designs drawn at random, among which the sample is chosen
_LEEWAY = 3.0  # throughput is the measure that is wanted closest, and the cheapest
_LONGEST_RUN = 8  # over a typical design's


def child_seed(seed: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed.entropy, spawn_key=key)


def pool_rows(count: int, seed: np.random.SeedSequence) -> Integers:
    if count <= POOL:
        return np.arange(count)
    return np.sort(np.random.default_rng(child_seed(seed, 0)).choice(count, POOL, replace=False, shuffle=False))


class Chooser:
    """Most designs are typical. The rest lie in the corners, where errors are worst, and among the best."""

    def __init__(self, features: np.ndarray, estimates: Block, typical: int, request: Request) -> None:
        """The first `typical` designs of the pool are drawn evenly from the sweep."""
        self._random = np.random.default_rng(child_seed(request.seeds, 1))
        self._points, self._typical = features.T.copy(), self._random.permutation(typical)
        self._norms = (self._points**2).sum(axis=1)
        self._distance, self._is_free = np.full(len(self._points), np.inf), np.ones(len(self._points), bool)
        self._rankings = [
            np.argsort(estimates.values[name] * (-1 if name in MORE_IS_BETTER else 1), kind="stable")
            for name in request.measures
            if name in NETWORK_MEASURES and np.ptp(estimates.values[name]) > 0
        ]

    def choose(self, count: int) -> Integers:
        """Further designs, in a random order."""
        chosen = self._take(self._typical, count * 5 // 8)
        for ranking in self._rankings:
            quota = count // 8 // len(self._rankings)
            chosen += self._take(self._random.permutation(ranking[self._is_free[ranking]][: 3 * quota]), quota)
        self._approach(chosen)
        while len(chosen) < count and self._is_free.any():
            chosen += self._take(np.array([np.where(self._is_free, self._distance, -np.inf).argmax()]), 1)
            self._approach(chosen[-1:])
        return self._random.permutation(chosen)

    def _take(self, rows: Integers, count: int) -> list[int]:
        rows = rows[self._is_free[rows]][:count]
        self._is_free[rows] = False
        return rows.tolist()

    def _approach(self, rows: list[int]) -> None:
        for first in range(0, len(rows), 64):
            part = rows[first : first + 64]
            squares = self._norms[part, None] - 2 * self._points[part] @ self._points.T
            self._distance = np.minimum(self._distance, squares.min(axis=0) + self._norms)


def _start_share(pilots: Designs, services: float) -> float:
    """What is left of the start, as a share of a run's variance. It is alike in all runs, so no fit averages it.

    A replication of so many rounds of its busy servers keeps one part in that many of its start, and has one over
    their root as its scatter. Only the scatter falls with the number of replications.
    """
    rows = np.linspace(0, pilots.count - 1, 5).astype(np.int64).tolist()
    at_work = max(cohort_of(lower(pilots.design(row))).mean_at_work.sum() for row in rows)
    return min(1.0, EventEngine.replications**2 * float(at_work) / max(services, 1))


class SampleRuns:
    """Short runs, in groups that each have a seed of their own. The fit averages what is left of their noise."""

    def __init__(self, pilots: Designs, request: Request, watch: Watch) -> None:
        self._request, self._watch, self._groups = request, watch, 0
        precision, settings = request.precision, Settings(request.seeds, watch, request.measures, span=request.span)
        goal = Goal(precision, request.precise_measures, leeway=_LEEWAY)
        plan = make_plan(pilots, goal, settings, True)
        # The clock costs the same for one design as for all its lanes, and events gain nothing from sharing a seed.
        self.group_size = 1 if EVENTS in plan.services else 128 if CLOCK in plan.services else 32
        self.first_round = 256 if self.group_size == 1 else 512
        # The noise that a group shares falls only with the number of groups.
        sharpening = min(1.0, 0.3 * (self.first_round / self.group_size) ** 0.5)
        self._plan = plan._replace(
            goals={
                scheme: goal._replace(
                    precision=precision * sharpening,
                    least_length=goal.least_length / sharpening**2,
                    max_services=min(
                        goal.max_services, _LONGEST_RUN * plan.services.get(scheme, np.inf) / sharpening**2
                    ),
                )
                for scheme, goal in plan.goals.items()
            }
        )
        self.cost = plan.cost / sharpening**2
        has_a_start = EVENTS in plan.services and not request.span.has_horizon
        self.start_share = _start_share(pilots, plan.services[EVENTS]) if has_a_start else 0.0

    def run(self, model: Lowered, threads: int) -> Block:
        """Beside each measure and its half-width, the block has its `_folds`; and each design's `seed`."""
        groups = np.array_split(np.arange(model.count), -(-model.count // self.group_size))
        pool = worker_pool(threads)
        try:
            with self._watch.stopping_on_error():
                numbers = range(self._groups, self._groups + len(groups))
                tasks = [pool.submit(self._run, model.take(group), number) for group, number in zip(groups, numbers)]
                self._groups += len(groups)
                return joined_blocks([awaited(task) for task in tasks])
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _run(self, model: Lowered, group: int) -> Block:
        request = self._request._replace(method="simulation", seed=child_seed(self._request.seeds, 2, group))
        block = Batch(Simulator(request, self._plan)).run(model, self._watch)
        block.values["seed"] = np.full(model.count, group)
        is_known = [
            np.isfinite(column).reshape(len(column), -1).all(axis=1)
            for column in (block.values[name] for name in request.columns)
        ]
        block.status[(block.status == Status.OK) & ~np.all(is_known, axis=0)] = Status.NOT_CONVERGED
        return block
