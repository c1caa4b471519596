"""Weighs the two by counts and never by the clock, so that one call always takes the same way.

Costs are in the time that the event engine takes for one service.
"""

import contextlib
import math
from typing import Any

import numpy as np

from ...errors import ConvergenceError, TooLargeError
from ...model.designs import Designs
from ...model.network import Network, core_of
from ...model.ordered import put_in_order
from ...results.solution import Solution
from ..chains.truncation import likely_cuts
from ..exact import driver as exact
from ..exact.counting import count_states
from ..exact.piece_chain import likely_states
from ..registry import METHODS, Request, honours_all
from ..simulation import driver as simulation
from ..watch import Watch

_CHAIN_OVERHEAD = 20_000
_COST_PER_STATE_AND_STATION = 5
_SOLVES_WITH_CUTS = 3
_SHORTEST_SIMULATION = 120_000
_SAMPLED_DESIGNS = 5


def solve_one(
    network: Network, tol: float, max_iter: int | None, max_states: int = exact.MAX_STATES, **options: Any
) -> Solution | None:
    cost = math.inf
    if METHODS["exact"].honours >= core_of(network).features.keys():
        states, cost = size_and_cost(network, max_states)
    # The start of a simulation tells how long the rest would be.
    if cost > _SHORTEST_SIMULATION and (
        solution := simulation.solve_one(network, tol, max_iter, worth=cost, **options)
    ):
        return solution
    with contextlib.suppress(TooLargeError, ConvergenceError):
        return exact.solve_one(network, tol, max_iter, min(max_states, max(8 * states, 10_000)))
    return simulation.solve_one(network, tol, max_iter, **options)


def prepare(designs: Designs, request: Request, watch: Watch) -> Request:
    """One method for the whole sweep, so that its designs can be compared."""
    max_states, cost = request.options.get("max_states", exact.MAX_STATES), math.inf
    if honours_all(designs, "exact"):
        rows = np.unique(np.linspace(0, designs.count - 1, _SAMPLED_DESIGNS).astype(np.int64)).tolist()
        models = [designs.design(row) for row in rows]
        cost = float(np.mean([size_and_cost(model, max_states)[1] for model in models]))
    exactly = request._replace(method="exact", options={"max_states": max_states})
    if cost * designs.count <= _SHORTEST_SIMULATION and _all_fit(designs, max_states):
        return exactly
    options = {name: request.options[name] for name in METHODS["simulation"].options}
    simulated = simulation.prepare(
        designs, request._replace(method="simulation", options=options), watch, cost < math.inf
    )
    return exactly if cost < simulated.options["plan"].cost and _all_fit(designs, max_states) else simulated


def size_and_cost(network: Network, max_states: int) -> tuple[int, float]:
    model = put_in_order(network)
    if core_of(network).has_pieces:
        states = int(min(likely_states(network), 1e18))
    else:
        states, is_exact = count_states(likely_cuts(model))
        states *= 1 if is_exact else 2
    if states > max_states:
        return states, math.inf
    solves = _SOLVES_WITH_CUTS * int(model.unbounded.sum()) or 1
    return states, solves * (_CHAIN_OVERHEAD + _COST_PER_STATE_AND_STATION * states * max(len(model.servers), 3))


def _all_fit(designs: Designs, max_states: int) -> bool:
    return all(size_and_cost(designs.design(row), max_states)[1] < math.inf for row in range(designs.count))
