"""Unbounded stations in a finite chain: a test of stability, then a cut that moves out until it does not matter."""

import math
from collections.abc import Callable

import numpy as np

from ...errors import UnstableError
from ...model.graph import Floats
from ...model.network import Network
from ...model.ordered import Ordered, label_of
from .steady import Steady

_FIRST_PLACES = 12

Solver = Callable[[Ordered], Steady]


def solve_truncated(network: Network, model: Ordered, solver: Solver, tol: float) -> Steady:
    """Solve with ever longer queues. The solver's own limit on size ends a search that does not settle."""
    unbounded = np.flatnonzero(model.unbounded).tolist()
    model = model._replace(capacity=np.where(model.unbounded, model.servers + _FIRST_PLACES, model.capacity))
    unsettled, last_excess = unbounded, dict.fromkeys(unbounded, -math.inf)
    while True:
        for station in unsettled:
            offered, sustainable = _rates_when_saturated(model, station, solver)
            excess = offered / sustainable - (1 - 10 * tol)
            # The other stations' cuts bias the test, so with several it must hold steady as they move.
            if excess > 0 and (len(unbounded) == 1 or abs(excess - last_excess[station]) < excess / 1000 + tol):
                raise UnstableError(label_of(network, station), sustainable, offered)
            last_excess[station] = excess
        capacity = model.capacity.copy()
        if any(last_excess[station] > 0 for station in unsettled):
            capacity[unbounded] += (capacity - model.servers)[unbounded] // 2
        else:
            steady = solver(model)
            for station in unbounded:
                capacity[station] += _further_places(steady.distributions[station], tol)
            if (capacity == model.capacity).all():
                return steady
            unsettled = np.flatnonzero(capacity != model.capacity).tolist() if len(unbounded) > 1 else []
        model = model._replace(capacity=capacity)


def _rates_when_saturated(model: Ordered, station: int, solver: Solver) -> tuple[float, float]:
    """What a station is offered and what it passes on while its queue is long: it is stable if the first is less."""
    arrival_rate, capacity = model.arrival_rate.copy(), model.capacity.copy()
    arrival_rate[station], capacity[station] = math.inf, model.servers[station]
    flow = solver(model._replace(arrival_rate=arrival_rate, capacity=capacity)).busy * model.service_rate
    return float(model.arrival_rate[station] + model.inflow(flow, station)), float(flow[station])


def _further_places(distribution: Floats, tol: float) -> int:
    """How far to move the cut so that the geometric tail beyond it is below tol of the mean number."""
    cut = len(distribution) - 1
    allowed = tol * max(1.0, (np.arange(cut + 1) * distribution).sum())
    if distribution[-1] * cut**2 < 1e-3 * allowed:
        return 0
    decay = distribution[-4] / distribution[-5]
    if decay >= 1:
        return cut

    def tail(extra: int) -> float:
        return distribution[-1] * decay**extra * (cut + extra + 1 / (1 - decay)) / (1 - decay)

    if tail(0) <= allowed:
        return 0
    extra = 4
    while tail(extra) > allowed / 4 and extra < 64 * cut:
        extra += 1 + extra // 10
    return extra
