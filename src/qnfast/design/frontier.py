"""The best throughput for every budget."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..display.tables import Table, Tabular
from ..errors import ModelError
from ..model.graph import Floats
from ..model.network import Network
from .allocation import check_throughput_can_change
from .judges import Judge, objective_goal
from .search import enumerate_budget, search_budget, should_enumerate
from .space import Space

_MOST_BUDGETS = 100_000


@dataclass(frozen=True, repr=False, eq=False)
class Frontier(Tabular):
    """For each budget, the most throughput that it or less buys; NaN while no allocation is stable."""

    network: Network
    budget: Floats
    throughput: Floats
    capacity: Floats  # (budgets, stations)
    evaluations: int
    exhaustive: bool

    def _table(self, shown: int | None = None) -> Table:
        capacities = {f"capacity[{label}]": values for label, values in zip(self.network.labels, self.capacity.T)}
        columns = {"budget": self.budget, "throughput": self.throughput, **capacities}
        return Table("Buffer frontier", columns, {"evaluations": self.evaluations, "exhaustive": self.exhaustive})


def buffer_frontier(
    network: Network,
    max_budget: float,
    *,
    stations: Any = None,
    min_places: Any = 0,
    max_places: Any = None,
    cost: Any = 1,
    exhaustive: bool | None = None,
    threads: int | None = None,
) -> Frontier:
    """The best throughput for each budget up to `max_budget`. The arguments are those of `allocate_buffers`.

    Budgets rise by the greatest common divisor of the costs if those are whole, and otherwise by the least cost.
    """
    space, goal = Space(network, stations, min_places, max_places, cost), objective_goal("throughput")
    max_budget = space.check_budget("max_budget", max_budget)
    check_throughput_can_change(space)
    judge = Judge(space, threads)
    step = math.gcd(*map(int, space.cost)) if (space.cost % 1 == 0).all() else space.cost.min()
    if (max_budget - space.spent(space.least)) / step > _MOST_BUDGETS:
        raise ModelError(
            f"max_budget={max_budget:g} makes over {_MOST_BUDGETS:,} budgets; use allocate_buffers for a few"
        )
    budgets = np.append(np.arange(space.spent(space.least), max_budget - space.slack, step), max_budget)
    enumerates = should_enumerate(space, max_budget, False, exhaustive)
    places, best, best_score, rows = space.least, space.least, -math.inf, []
    for budget in budgets:
        found = enumerate_budget(judge, goal, budget) if enumerates else search_budget(judge, goal, budget, near=places)
        places = found.places[0]
        if found.scores[0] >= best_score:
            best, best_score = places, found.scores[0]
        rows.append((best, math.exp(best_score) if best_score > -math.inf else math.nan))
    allocations, throughput = map(np.array, zip(*rows))
    return Frontier(network, budgets, throughput, space.capacity(allocations), judge.evaluations, enumerates)
