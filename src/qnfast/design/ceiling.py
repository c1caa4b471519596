"""The most throughput that any buffers give, and what holds it there."""

import numpy as np

from ..display.units import figure_text
from ..errors import ModelError
from ..model.graph import Integers
from ..model.ordered import unblocked_throughput
from ..solving.single import solve
from .judges import Judge, objective_goal
from .space import AMPLE

_LADDER = np.array([AMPLE, 10**5, 10**4, 1000, 100, 32, 16, 8, 4, 2, 1, 0])


def roomiest(judge: Judge) -> Integers:
    """The allocation with the most throughput. With several entries, fewer places at one can give more."""
    space, goal, count = judge.space, objective_goal("throughput"), len(judge.space.stations)
    candidates, best, best_score = np.repeat(_LADDER[:, None], count, axis=1), space.least, -np.inf
    while True:
        candidates = np.clip(candidates, space.least, space.most)
        scores = judge.scores(goal, candidates)
        if not scores.max() > best_score + 1e-6:
            return best
        best, best_score = candidates[scores.argmax()], scores.max()
        if np.count_nonzero(space.network.arrival_rate) == 1 and (space.most >= AMPLE).all():
            return best
        candidates = np.tile(best, (len(_LADDER) * count, 1))
        candidates[np.arange(len(candidates)), np.repeat(np.arange(count), len(_LADDER))] = np.tile(_LADDER, count)


def unreachable(judge: Judge, target: float, places: Integers, most: float | None = None) -> ModelError:
    """The error for a target above `most`, which is by default the decomposition's throughput with these places."""
    network = judge.space.network.replace(capacity=judge.space.capacity(places))
    solution = solve(network)
    busiest = int(solution.busy_fraction.round(6).argmax())
    limit = f"station {network.labels[busiest]!r}, busy {solution.busy_fraction[busiest]:.0%} of the time"
    if solution.throughput > (1 - 1e-6) * unblocked_throughput(network):
        limit = f"the arrivals, which are all served; the busiest is {limit}"
    wanted, best = (
        figure_text("throughput", each, network.time_unit) for each in (target, most or solution.throughput)
    )
    return ModelError(
        f"a throughput of {wanted} cannot be reached: the most that any allowed buffers give is "
        f"{best}, and the bottleneck is {limit}"
    )
