"""Weighs the two by counts and never by the clock, so that one call always takes the same way.

Costs are in the time that the event engine takes for one service.
"""

import contextlib
import math

import numpy as np

from ...errors import ConvergenceError, TooLargeError
from ...model.designs import Designs
from ...model.lowering import Lowered, lower
from ...results.solution import Solution
from ..exact import driver as exact
from ..protocol import Prepared, Request
from ..registry import METHODS
from ..simulation import driver as simulation
from ..watch import Watch

_CHAIN_OVERHEAD = 20_000
_COST_PER_STATE_AND_STATION = 5
_SOLVES_WITH_CUTS = 3
_SHORTEST_SIMULATION = 120_000
_SAMPLED_DESIGNS = 5


def solve(model: Lowered, request: Request, watch: Watch) -> Solution:
    states, cost = size_and_cost(model, request.max_states)
    # The start of a simulation tells how long the rest would be.
    if cost > _SHORTEST_SIMULATION and (solution := simulation.solve_if_worth(cost, model, request, watch)):
        return solution
    with contextlib.suppress(TooLargeError, ConvergenceError):
        max_states = min(request.max_states or exact.MAX_STATES, max(8 * states, 10_000))
        return exact.solve(model, request._replace(max_states=max_states), watch)
    return simulation.solve(model, request, watch)


def prepare(designs: Designs, request: Request, watch: Watch) -> Prepared:
    """One method for the whole sweep, so that its designs can be compared."""

    def cost_of(row: int) -> float:
        return size_and_cost(lower(designs.design(row)), request.max_states)[1]

    def all_fit() -> bool:
        return all(cost_of(row) < math.inf for row in range(designs.count))

    rows = np.unique(np.linspace(0, designs.count - 1, _SAMPLED_DESIGNS).astype(np.int64)).tolist()
    cost = float(np.mean([*map(cost_of, rows)])) if designs.are_taken(METHODS["exact"].taker) else math.inf
    exactly = exact.prepare(designs, request._replace(method="exact", seed=None), watch)
    if cost * designs.count <= _SHORTEST_SIMULATION and all_fit():
        return exactly
    simulated = simulation.prepare(designs, request._replace(method="simulation"), watch, cost < math.inf)
    return exactly if cost < simulated.plan.cost and all_fit() else simulated


def size_and_cost(model: Lowered, max_states: int | None = None) -> tuple[int, float]:
    """Of the exact chain. The cost is infinite if that cannot take the design."""
    if not model.traits.keys() <= METHODS["exact"].takes:
        return 0, math.inf
    states, cuts = exact.likely_size(model)
    if states > (max_states or exact.MAX_STATES):
        return states, math.inf
    solves = _SOLVES_WITH_CUTS * cuts or 1
    return states, solves * (_CHAIN_OVERHEAD + _COST_PER_STATE_AND_STATION * states * max(len(model.network), 3))
