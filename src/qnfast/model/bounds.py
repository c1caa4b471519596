"""What follows from a network's mean rates and its room alone, whichever method solves it."""

import math

import numpy as np

from .lowering import Lowered, lower
from .network import Network, core_of
from .ordered import label_of, put_in_order
from .parameters import Parameters
from .pieces import has_pieces, population_of, within_population
from .traits import ROUTES, TIMES


def conserves_units(network: Network) -> bool:
    """Whether each unit that finds room enters, and leaves as one."""
    return core_of(network).traits.keys() <= TIMES | ROUTES


def bounding(model: Lowered, has_horizon: bool = False) -> Parameters:
    """Values whose arrivals and capacities do bound the measures, also where units are made, split or joined."""
    if has_horizon:  # no mean rate binds, and no queue has the time to grow without end
        values, endless = bounding(model), np.full((1, len(model.network)), math.inf)
        return values.changed(arrival_rate=endless, service_rate=endless, capacity=np.minimum(values.capacity, 1e299))
    if model.has_steps:  # a class may be quicker than any mean
        return bounding(model.outline).changed(service_rate=np.full((1, len(model.network)), math.inf))
    if not has_pieces(model.given).any():
        return model.given
    values, count = within_population(model.layout, model.given.spread()), len(model.network)
    return values.changed(
        arrival_rate=np.full((1, count), math.inf), capacity=values.capacity * (1 + values.forks * count)
    )


def most_units(model: Lowered, station: int) -> float:
    """That a station of the first design can hold."""
    layout, values = (model := model.outline).layout, model.given
    room = layout.room(values)[0, station]
    if room < math.inf or not population_of(layout, values).bounds(station):
        return room
    return values.population.min() * max((layout.is_input & (layout.target == station)).sum(), 1)


def unblocked_throughput(network: Network) -> float:
    """If every arrival were served."""
    if not network.scrap.any() or (network.arrival_rate == np.inf).any():
        return float(network.arrival_rate.sum())
    model = put_in_order(lower(network))
    return float(model.flows(model.arrival_rate) @ (model.leaving - network.scrap[model.graph.user_station]))


def throughput_bound(network: Network) -> tuple[float, str | int | None]:
    """The most that the mean rates allow, by linear programming; and the station that binds, unless the arrivals do."""
    from scipy import optimize, sparse

    if not conserves_units(network):
        return np.inf, None
    model = put_in_order(lower(network))
    count, graph, drops = len(network), model.graph, ~model.blocks & ~model.unbounded
    with np.errstate(over="ignore"):
        rates = np.where(model.is_delay, np.inf, model.servers * model.net_rate)
    finite = np.concatenate([rates, model.arrival_rate])
    unit = finite[(finite > 0) & (finite < np.inf)].min(initial=1e18)
    # The unknowns are each station's flow, what it accepts from outside, and what it drops.
    identity, passing = (
        sparse.eye_array(count),
        sparse.csr_array((model.routing, (graph.target, graph.source)), (count,) * 2),
    )
    most = np.concatenate([rates / unit, model.arrival_rate / unit, np.where(drops, np.inf, 0.0)])
    gain = np.pad(model.leaving - network.scrap[graph.user_station], (0, 2 * count))
    balance = sparse.hstack([identity - passing, -identity, identity])
    found = optimize.linprog(-gain, A_eq=balance, b_eq=np.zeros(count), bounds=np.column_stack([0 * gain, most]))
    if not found.success:
        return np.inf, None
    prices = found.upper.marginals[:count]
    return -found.fun * unit, label_of(network, prices.argmin()) if prices.min() < -1e-9 else None


def fillable_ring(model: Lowered) -> list[int]:
    """Stations that can all be full and wait for each other, in any of the designs; or none."""
    if not model.layout.outline.has_loops or not model.count:
        return []
    layout, values = (model := model.outline).layout, model.values
    from scipy import sparse
    from scipy.sparse import csgraph

    source, target, room = layout.source, layout.target, values.capacity.min(axis=0)
    blocks = (room < math.inf) & (values.when_full[0] == 0) & (values.assembles[0] + values.forks[0] == 0)
    blocks[list(layout.unreached(values.changed(routing=values.routing.max(axis=0, keepdims=True))))] = False
    arcs = (values.routing > 0).any(axis=0) & blocks[source] & blocks[target] & (source != target)
    graph = sparse.csr_array((room[target[arcs]], (source[arcs], target[arcs])), (len(room),) * 2)
    for arc in np.flatnonzero(arcs & (layout.position[source] > layout.position[target])).tolist():
        first, last = layout.pairs[arc][::-1]
        held, before = csgraph.dijkstra(graph, indices=first, return_predecessors=True)
        most = values.population.min(axis=1).max() if model.population.bounds(first) else math.inf
        if math.inf > held[last] and held[last] + room[first] <= most:
            ring = [last]
            while ring[-1] != first:
                ring.append(int(before[ring[-1]]))
            return ring[::-1]
    return []
