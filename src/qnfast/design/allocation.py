"""Spread a budget of waiting places."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..display.tables import Table, Tabular, to_repeat, with_interval
from ..display.units import figure_text
from ..errors import ModelError, UnstableError, warn
from ..methods.registry import seed_of
from ..model.graph import Floats, Integers
from ..model.network import Network
from ..model.ordered import unblocked_throughput
from ..results.solution import Solution
from .checked_buffers import best_for_budget
from .deciding import Decision
from .judges import Goal, Judge, objective_goal
from .search import enumerate_budget, search_budget, should_enumerate
from .search import refine as refine_winner
from .space import Space

_SUMMARY = ("throughput", "work_in_process", "lead_time")
_OTHER_OBJECTIVES = 'use allocate_buffers with objective="lead_time" or "work_in_process"'


@dataclass(frozen=True, repr=False, eq=False)
class Allocation(Tabular):
    """A choice of buffers. `solution` and `throughput` come from the refining method, if there was one."""

    solution: Solution
    cost: float  # of the chosen stations' waiting places
    evaluations: int
    exhaustive: bool  # the decomposition scored every allocation
    check: Solution | None = None  # by a true method, where `solution` is an estimate; the command adds it
    seed: int | None = None  # with `version`, repeats a search that may simulate
    version: str | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        return self.solution.notes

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
        summary: dict[str, Any] = {name: getattr(self.solution, name) for name in _SUMMARY}
        summary |= {"cost": self.cost, "evaluations": self.evaluations, "exhaustive": self.exhaustive}
        checked, prefix = (self.check, "checked_") if self.check else (self.solution, "")
        for name in _SUMMARY:
            summary |= with_interval(
                prefix + name, getattr(checked, name), checked.half_width and checked.half_width[name], shown
            )
        if self.check:
            summary["checked_by"] = self.check.method
        elif self.notes and shown is not None:
            summary["note"] = " ".join(self.notes)
        places = self.network.waiting_places
        columns = {"station": self.network.labels, "capacity": self.capacity, "waiting_places": places}
        return Table(
            f"Allocation ({self.solution.method})", columns, summary | to_repeat(self), time_unit=self.network.time_unit
        )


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
    refine: "auto", "cluster", "exact" or "simulation" re-ranks the finalists and improves the winner.
    seed, precision: for the simulation.
    """
    space, goal = Space(network, stations, min_places, max_places, cost), objective_goal(objective)
    budget = space.check_budget("budget", budget)
    if objective == "throughput":
        check_throughput_can_change(space)
    seed, repeating = seed_of(refine, seed)
    judge = Judge(space, threads, None if refine == "auto" else refine, seed, precision)
    enumerates = should_enumerate(space, budget, True, exhaustive)
    finalists = (enumerate_budget if enumerates else search_budget)(judge, goal, budget)
    if finalists.scores[0] == -math.inf:
        _suggest_spending_less(judge, goal, budget)
    if refine == "auto":
        decision = best_for_budget(space, objective, budget, finalists.places, refine, seed, precision, threads)
        return replace(checked_allocation(judge, decision, enumerates), **repeating)
    places, _ = refine_winner(judge, goal, budget, finalists)
    return replace(to_allocation(judge, places, enumerates), **repeating)


def _suggest_spending_less(judge: Judge, goal: Goal, budget: float) -> None:
    """Places ahead of an unbounded station let more in, which can overload it."""
    least = judge.space.spent(judge.space.least)
    for smaller in np.linspace(budget, least, min(int((budget - least) / judge.space.cost.min()), 20) + 1)[1:]:
        found = search_budget(judge, goal, smaller)
        if found.scores[0] > -math.inf:
            spent = judge.space.spent(found.places[0])
            try:
                judge.solve(search_budget(judge, goal, budget).places[0])
            except UnstableError as error:
                error.advice = f". That is with the whole budget; spending less, such as {spent:g}, is stable"
                raise


def checked_allocation(judge: Judge, decision: Decision, exhaustive: bool) -> Allocation:
    if decision.stopped_by:
        warn(f"The search was stopped by {decision.stopped_by}, and a better design may exist.", RuntimeWarning)
    cost = float(judge.space.spent(decision.picks))
    return Allocation(decision.solution, cost, judge.evaluations + decision.evaluations, exhaustive)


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
        fixed = figure_text("throughput", unblocked_throughput(network), network.time_unit)
        raise ModelError(
            f"the entry station {', '.join(repr(network.labels[entry]) for entry in entries)} is unbounded and loses "
            f"nothing, so the throughput is fixed at {fixed} whatever the buffers; {advice}"
        )
