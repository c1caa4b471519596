"""Spread a budget of waiting places."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..display.tables import Table, Tabular
from ..errors import ModelError
from ..model.graph import Floats, Integers
from ..model.network import Network
from ..results.solution import Solution
from .judges import Judge, objective_goal
from .search import enumerate_budget, search_budget, should_enumerate
from .search import refine as refine_winner
from .space import Space

_OTHER_OBJECTIVES = 'use allocate_buffers with objective="lead_time" or "work_in_process"'


@dataclass(frozen=True, repr=False, eq=False)
class Allocation(Tabular):
    """A choice of buffers. `solution` and `throughput` come from the refining method, if there was one."""

    solution: Solution
    cost: float  # of the chosen stations' waiting places
    evaluations: int
    exhaustive: bool  # the decomposition scored every allocation

    @property
    def network(self) -> Network:
        return self.solution.network

    @property
    def capacity(self) -> Floats:
        return self.network.capacity

    @property
    def throughput(self) -> float:
        return self.solution.throughput

    def _table(self, shown: int | None = None) -> Table:
        summary = {name: getattr(self.solution, name) for name in ("throughput", "work_in_process", "lead_time")}
        summary |= {"cost": self.cost, "evaluations": self.evaluations, "exhaustive": self.exhaustive}
        places = self.network.waiting_places
        columns = {"station": self.network.labels, "capacity": self.capacity, "waiting_places": places}
        return Table(f"Allocation ({self.solution.method})", columns, summary)


def allocate_buffers(
    network: Network,
    budget: float,
    *,
    stations: Any = None,
    objective: str = "throughput",
    min_places: Any = 0,
    max_places: Any = None,
    cost: Any = 1,
    exhaustive: bool | None = None,
    refine: str | None = None,
    seed: int | None = 0,
    precision: float = 0.005,
    threads: int | None = None,
) -> Allocation:
    """Spend the budget on waiting places, which replace those that the chosen stations have.

    stations: by default all that are bounded and not saturated.
    objective: the most "throughput", or the least "lead_time" or "work_in_process".
    min_places, max_places, cost: one value, one per chosen station, or a mapping by station. With costs, the
        budget is in their unit.
    exhaustive: True enumerates and False searches; by default it enumerates up to three million allocations.
    refine: "cluster", "exact" or "simulation" re-ranks the finalists and improves the winner.
    seed, precision: for the simulation.
    """
    space, goal = Space(network, stations, min_places, max_places, cost), objective_goal(objective)
    budget = space.check_budget("budget", budget)
    if objective == "throughput":
        check_throughput_can_change(space)
    judge = Judge(space, threads, refine, seed, precision)
    enumerates = should_enumerate(space, budget, True, exhaustive)
    finalists = (enumerate_budget if enumerates else search_budget)(judge, goal, budget)
    places, _ = refine_winner(judge, goal, budget, finalists)
    return to_allocation(judge, places, enumerates)


def to_allocation(judge: Judge, places: Integers, exhaustive: bool) -> Allocation:
    # Where even the best has no answer, solving it again raises the error that says why.
    solution = judge.solution(places) or judge.solve(places)
    return Allocation(solution, float(judge.space.spent(places)), judge.evaluations, exhaustive)


def has_fixed_throughput(space: Space) -> bool:
    can_lose = (space.network.arrival_rate > 0) | (np.array(space.network.when_full) == "drop")
    return bool((space.capacity(space.least)[can_lose] == math.inf).all())


def check_throughput_can_change(space: Space, advice: str = _OTHER_OBJECTIVES) -> None:
    network = space.network
    entries = np.flatnonzero(network.arrival_rate > 0).tolist()
    if not entries:
        raise ModelError("no station has arrivals, so the throughput is 0 whatever the buffers")
    if has_fixed_throughput(space):
        raise ModelError(
            f"the entry station {', '.join(repr(network.labels[entry]) for entry in entries)} is unbounded and loses "
            f"nothing, so the throughput is fixed at {network.arrival_rate.sum():g} whatever the buffers; {advice}"
        )
