"""Weighs the two by counts and never by the clock, so that one call always takes the same way.

Costs are in the time that the event engine takes for one service.
"""

import math

import numpy as np

from ...errors import ConvergenceError, TooLargeError
from ...model.designs import Designs
from ...model.lowering import Lowered, lower
from ...model.span import LONG_RUN
from ...results.solution import Solution
from ..exact import driver as exact
from ..exact.stationary import OVERRUN, elimination_cost, krylov_cost
from ..protocol import Prepared, Request
from ..registry import METHODS
from ..simulation import driver as simulation
from ..watch import Watch

_CHAIN_OVERHEAD = 12_000
_COST_PER_STATE, _COST_PER_STATE_AND_STATION = 5, 1.6
_SOLVES_WITH_CUTS = 3
_SHORTEST_SIMULATION = 120_000
# Times a short run's cost. The first look takes most of such a run, so at this cost a chain loses as much by waiting
# for that look as it can lose by not waiting.
_AT_ONCE = 1.5
_LEAST_PROBE = 1_000_000  # the rest of a simulation, beside which a vain try at the chain is brief
_FEW_STATES, _GROWTH = 20_000, 4
_SAMPLED_DESIGNS = 5


def solve(model: Lowered, request: Request, watch: Watch) -> Solution:
    if request.span != LONG_RUN:
        return simulation.solve(model, request, watch)
    chain = _Chain(model, request, watch)
    if chain.cost <= _SHORTEST_SIMULATION and (solution := chain.if_worth(_SHORTEST_SIMULATION)):
        return solution
    is_close = _SHORTEST_SIMULATION < chain.cost <= _LEAST_PROBE
    if is_close and (solution := chain.if_worth(_AT_ONCE * simulation.short_run_cost(model))):
        return solution
    # The start of a simulation tells how long the rest would be.
    return simulation.solve(model, request, watch, chain.if_worth)


class _Chain:
    """Its size may be far less than it seems. So a long simulation also tries it within a share of its own cost."""

    def __init__(self, model: Lowered, request: Request, watch: Watch) -> None:
        self._model, self._request, self._watch = model, request, watch
        self._size, self._most = _size_of(model), request.max_states or exact.MAX_STATES
        self.cost = self._cost_with(self._size.states, self._most)
        self._tried = 0  # states, which were too few

    def _cost_with(self, states: int, most: int) -> float:
        """It does without elimination where that is dear."""
        size, stations = self._size._replace(states=states), len(self._model.network)
        return min(_cost_of(size, stations, most), _cost_of(size._replace(narrow_cut=0), stations, most))

    def if_worth(self, worth: float) -> Solution | None:
        size = self._size
        may_be_less = not size.is_counted and (worth >= _LEAST_PROBE or self.cost <= _GROWTH * worth)
        if size.states == exact.UNTOLD or not (self.cost <= worth or may_be_less):
            return None
        affordable = int(min(_FEW_STATES * worth / self._cost_with(_FEW_STATES, _FEW_STATES), self._most))
        states = min(max(2 * size.states, affordable, _FEW_STATES), self._most) if self.cost <= worth else affordable
        if states <= self._tried or (states < _GROWTH * self._tried and states < self._most):
            return None
        try:
            return exact.solve(self._model, self._request._replace(max_states=states), self._watch, worth)
        except TooLargeError:
            self._tried = states
        except ConvergenceError:
            self.cost, self._size, self._tried = _GROWTH * OVERRUN * worth, size._replace(is_counted=True), 0
        return None


def prepare(designs: Designs, request: Request, watch: Watch) -> Prepared:
    """One method for the whole sweep, so that its designs can be compared."""

    def cost_of(row: int) -> float:
        return size_and_cost(lower(designs.design(row)), request.max_states)[1]

    def all_fit() -> bool:
        return all(cost_of(row) < math.inf for row in range(designs.count))

    if request.span != LONG_RUN:
        return simulation.prepare(designs, request._replace(method="simulation"), watch)
    rows = np.unique(np.linspace(0, designs.count - 1, _SAMPLED_DESIGNS).astype(np.int64)).tolist()
    cost = float(np.mean([*map(cost_of, rows)])) if designs.are_taken(METHODS["exact"].taker) else math.inf
    exactly = exact.prepare(designs, request._replace(method="exact", seed=None), watch)
    if cost * designs.count <= _SHORTEST_SIMULATION and all_fit():
        return exactly
    simulated = simulation.prepare(designs, request._replace(method="simulation"), watch, cost < math.inf)
    return exactly if cost < simulated.plan.cost and all_fit() else simulated


def size_and_cost(model: Lowered, max_states: int | None = None) -> tuple[int, float]:
    """Of the exact chain. The cost is infinite if that cannot take the design."""
    size = _size_of(model)
    return size.states, _cost_of(size, len(model.network), max_states or exact.MAX_STATES)


def _size_of(model: Lowered) -> exact.Size:
    is_taken = model.traits.keys() <= METHODS["exact"].takes
    return exact.likely_size(model) if is_taken else exact.Size(exact.UNTOLD, False, False, 0, math.inf)


def _cost_of(size: exact.Size, stations: int, max_states: int) -> float:
    if size.states > max_states:
        return math.inf
    building = _CHAIN_OVERHEAD + size.states * (_COST_PER_STATE + _COST_PER_STATE_AND_STATION * stations)
    solving = elimination_cost(size.states, size.narrow_cut) or krylov_cost(size.states, size.steps)
    return (_SOLVES_WITH_CUTS if size.has_cuts else 1) * (building + solving)
