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
    model = _cut_at(model, np.where(model.unbounded, _first_servers(model) + _FIRST_PLACES, model.capacity))
    graph = model.graph
    is_held_back = np.bincount(graph.source, model.blocks[graph.target], len(model.servers)) > 0
    takes_turns = ~model.is_delay & (model.service_rate < math.inf)
    testable = [station for station in unbounded if is_held_back[station] or takes_turns[station]]
    is_only_cut = len(unbounded) == 1 and not model.is_delay.any()
    unsettled, last_excess = testable, dict.fromkeys(unbounded, -math.inf)
    while True:
        for station in unsettled:
            offered, sustainable = _rates_when_saturated(model, station, solver)
            excess = offered / sustainable - (1 - 10 * tol)
            # A delay's own cut and those of other stations bias the test, so it must hold steady as they move.
            if excess > 0 and (is_only_cut or abs(excess - last_excess[station]) < excess / 1000 + tol):
                raise UnstableError(label_of(network, station), sustainable, offered)
            last_excess[station] = excess
        capacity = model.capacity.copy()
        if any(last_excess[station] > 0 for station in unsettled):
            capacity[unbounded] += (capacity - model.servers * ~model.is_delay)[unbounded] // 2
        else:
            steady = solver(model)
            for station in unbounded:
                capacity[station] += _further_places(steady.distributions[station], tol)
            if (capacity == model.capacity).all():
                return steady
            unsettled = [queue for queue in testable if capacity[queue] != model.capacity[queue] and not is_only_cut]
        model = _cut_at(model, capacity)


def likely_cuts(model: Ordered) -> Ordered:
    """About where the cuts will end, if no blocking adds to the loads."""
    if not model.unbounded.any():
        return model
    most = model.servers * model.net_rate
    load = _most_flows(model) / most
    tail = -25 / np.log(np.clip(1.1 * load, 1e-9, 0.98)) * (1 + model.scv) / 2  # which steady times shorten, by Kingman
    places = np.maximum(tail.astype(np.int64), _FIRST_PLACES)
    return _cut_at(model, np.where(model.unbounded, _first_servers(model) + places, model.capacity))


def _most_flows(model: Ordered) -> Floats:
    """If nothing were blocked; but a saturated entry that takes no time gives only what the others can take."""
    most = model.servers * model.net_rate
    entering = np.where(model.unbounded, model.arrival_rate, np.minimum(model.arrival_rate, most))
    takers = most[(most < math.inf) & ~model.unbounded]
    return model.flows(np.where(entering < math.inf, entering, takers.min(initial=math.inf)))


def _cut_at(model: Ordered, capacity: np.ndarray) -> Ordered:
    return model._replace(capacity=capacity, servers=np.where(model.is_delay, capacity, model.servers))


def _first_servers(model: Ordered) -> np.ndarray:
    """For a delay, the most units that it could have in service on average."""
    if not model.is_delay.any():
        return model.servers
    held = np.minimum(_most_flows(model) / model.net_rate, 1e9).astype(np.int64)
    return np.where(model.is_delay, held, model.servers)


def _rates_when_saturated(model: Ordered, station: int, solver: Solver) -> tuple[float, float]:
    """What a station is offered and what it passes on while its queue is long: it is stable if the first is less."""
    arrival_rate, capacity = model.arrival_rate.copy(), model.capacity.copy()
    arrival_rate[station], capacity[station] = math.inf, model.servers[station]
    flow = solver(model._replace(arrival_rate=arrival_rate, capacity=capacity)).flow(model)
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
