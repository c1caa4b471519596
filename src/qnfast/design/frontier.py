"""The best throughput for every budget."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..display.tables import Table, Tabular, to_repeat
from ..errors import ModelError
from ..methods.registry import seed_of
from ..model.graph import Floats
from ..model.network import Network
from ..results.solution import Solution
from ..solving.many import solve_many
from .allocation import check_throughput_can_change
from .checked_buffers import best_for_budget
from .judges import TOLERANCE, Judge, objective_goal
from .search import enumerate_budget, rank, search_budget, should_enumerate
from .space import Space

_MOST_BUDGETS = 100_000
_MEASURES = ("throughput", "work_in_process", "lead_time")


@dataclass(frozen=True, repr=False, eq=False)
class Frontier(Tabular):
    """For each budget, the most throughput that it or less buys; NaN while no allocation is stable."""

    network: Network
    budget: Floats
    throughput: Floats
    capacity: Floats  # (budgets, stations)
    evaluations: int
    exhaustive: bool
    work_in_process: Floats
    lead_time: Floats
    half_width: Floats | None = None  # of throughput, if refined; 0 where the method is not a simulation
    work_in_process_half_width: Floats | None = None
    lead_time_half_width: Floats | None = None
    seed: int | None = None  # with `version`, repeats a search that may simulate
    version: str | None = None

    def _table(self, shown: int | None = None) -> Table:
        capacities = {f"capacity[{label}]": values for label, values in zip(self.network.labels, self.capacity.T)}
        columns = {"budget": self.budget, "throughput": self.throughput, **capacities}
        columns |= {"work_in_process": self.work_in_process, "lead_time": self.lead_time}
        if self.half_width is not None:
            widths = (self.half_width, self.work_in_process_half_width, self.lead_time_half_width)
            columns |= {f"{name}_half_width": each for name, each in zip(_MEASURES, widths)}
        summary = {"evaluations": self.evaluations, "exhaustive": self.exhaustive}
        return Table("Buffer frontier", columns, summary | to_repeat(self), time_unit=self.network.time_unit)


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
    refine: str | None = None,
    seed: int | None = 0,
    precision: float = 0.005,
) -> Frontier:
    """The best throughput for each budget up to `max_budget`. The arguments are those of `allocate_buffers`.

    Budgets rise by the greatest common divisor of the costs if those are whole, and otherwise by the least cost.
    """
    space, goal = Space(network, stations, min_places, max_places, cost), objective_goal("throughput")
    max_budget = space.check_budget("max_budget", max_budget)
    check_throughput_can_change(space)
    seed, repeating = seed_of(refine, seed)
    judge = Judge(space, threads, refine, seed, precision)
    step = math.gcd(*map(int, space.cost)) if (space.cost % 1 == 0).all() else space.cost.min()
    if (max_budget - space.spent(space.least)) / step > _MOST_BUDGETS:
        raise ModelError(
            f"max_budget={max_budget:g} makes over {_MOST_BUDGETS:,} budgets; use allocate_buffers for a few"
        )
    budgets = np.append(np.arange(space.spent(space.least), max_budget - space.slack, step), max_budget)
    enumerates = should_enumerate(space, max_budget, False, exhaustive)
    places, best, best_score, rows, checks = space.least, space.least, -math.inf, [], 0
    solution: Solution | None = None
    for budget in budgets:
        found = enumerate_budget(judge, goal, budget) if enumerates else search_budget(judge, goal, budget, near=places)
        if not enumerates and not space.has_even_costs:
            # A knapsack: the best of one budget need not grow from the last.
            found = rank([found, search_budget(judge, goal, budget)])
        places, score = found.places[0], found.scores[0]
        if refine is not None and score > -math.inf:
            decision = best_for_budget(space, "throughput", budget, found.places, refine, seed, precision, threads)
            if decision.stopped_by:
                raise KeyboardInterrupt
            checks += decision.evaluations
            if solution is None or decision.solution.throughput >= solution.throughput:
                best, solution = decision.picks, decision.solution
        elif refine is None and score >= best_score:
            best, best_score = places, score
        rows.append((best, solution))
    capacity = space.capacity(np.array([row[0] for row in rows]))
    if refine is None:
        results = solve_many(
            network, capacity=capacity, measures=_MEASURES, tol=TOLERANCE, threads=threads, progress=False
        )
        throughput, *others = (getattr(results, name) for name in _MEASURES)
        widths: list[Any] = []
    else:
        throughput, *others = (np.array([getattr(each, name, math.nan) for _, each in rows]) for name in _MEASURES)
        widths = [
            np.array([each.half_width[name] if each and each.half_width else 0.0 for _, each in rows])
            for name in _MEASURES
        ]
    figures: list[Any] = [throughput, capacity, judge.evaluations + checks, enumerates, *others, *widths]
    return Frontier(network, budgets, *figures, **repeating)
