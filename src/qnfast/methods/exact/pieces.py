"""What an event does to a state of a network with assembly, forks or a population.

An assembling station counts only its servers in use. Each of its inputs has a further field for its pieces, the blocked
ones included, and a last field has what is left of the population.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined, int64, step
from ...model.graph import Floats, Graph, Integers
from .encoding import Encoding, add, get
from .moves import DROPPED, LEAVES, MOVED, RING, Scratch, join_line, leave_line, move_ring, waiting_arc

OUTCOMES = 3  # each further piece that is dropped adds this to the outcome


class PieceModel(NamedTuple):
    """The fields of `Ordered` that the kernels read, and then its own. A fork has its routing on its first arc only."""

    graph: Graph
    arrival_rate: Floats
    service_rate: Floats
    capacity: Integers
    servers: Integers
    routing: Floats
    leaving: Floats
    failure_rate: Floats
    repair_phases: Integers
    drops: np.ndarray
    assembles: np.ndarray
    forks: np.ndarray
    holds: np.ndarray  # units of the population
    places: Integers  # by arc; -1 where it is no input
    first_queue: int  # the field of arc 0
    limited: int  # the station with the population, or -1
    population: int
    is_closed: bool


@inlined
def _pallets(model: PieceModel) -> int:
    return model.first_queue + len(model.places)


@step
def _blocked_on(model: PieceModel, encoding: Encoding, key: Integers, arc: int) -> int:
    if model.places[arc] >= 0:
        return max(get(encoding, key, model.first_queue + arc) - model.places[arc], 0)
    target, found = model.graph.target[arc], 0
    for place in range(get(encoding, key, len(model.servers) + target)):
        found += waiting_arc(model, encoding, key, target, place) == arc
    return found


@step
def _stuck(model: PieceModel, encoding: Encoding, key: Integers, station: int) -> int:
    """Pieces go on in order, so a fork holds as many units as the pieces of its slowest branch."""
    found = 0
    for position in range(model.graph.successor_start[station], model.graph.successor_start[station + 1]):
        blocked = _blocked_on(model, encoding, key, model.graph.successor_arc[position])
        found = max(found, blocked) if model.forks[station] else found + blocked
    return found


@step
def count_blocked(model: PieceModel, encoding: Encoding, key: Integers, blocked: Integers) -> None:
    for station in range(len(blocked)):
        blocked[station] = _stuck(model, encoding, key, station)


@step
def _assemble(model: PieceModel, encoding: Encoding, key: Integers, freed: Integers, station: int) -> None:
    first, end = model.graph.predecessor_start[station], model.graph.predecessor_start[station + 1]
    while get(encoding, key, station) < model.servers[station]:
        for arc in range(first, end):
            if model.places[arc] >= 0 and not get(encoding, key, model.first_queue + arc):
                return
        add(encoding, key, station, 1)
        for arc in range(first, end):
            if model.places[arc] >= 0:
                source = model.graph.source[arc]
                freed[source] += _stuck(model, encoding, key, source)
                add(encoding, key, model.first_queue + arc, -1)
                freed[source] -= _stuck(model, encoding, key, source)


@step
def _refill(model: PieceModel, encoding: Encoding, key: Integers) -> None:
    if model.limited >= 0 and (model.is_closed or model.arrival_rate[model.limited] == np.inf):
        room = model.capacity[model.limited] - get(encoding, key, model.limited)
        entering = min(room, get(encoding, key, _pallets(model)))
        add(encoding, key, model.limited, entering)
        add(encoding, key, _pallets(model), -entering)


@step
def _vacate(model: PieceModel, encoding: Encoding, key: Integers, freed: Integers) -> None:
    """Each freed server takes its next unit, which may free others."""
    station = len(freed) - 1
    while station >= 0:
        if not freed[station]:
            station -= 1
            continue
        freed[station] -= 1
        is_loading = model.is_closed and station == model.limited and get(encoding, key, _pallets(model)) > 0
        if get(encoding, key, len(freed) + station) and not is_loading:
            source = model.graph.source[waiting_arc(model, encoding, key, station, int64(0))]
            freed[source] += _stuck(model, encoding, key, source)
            leave_line(encoding, key, station, int64(0))
            freed[source] -= _stuck(model, encoding, key, source)
        elif model.arrival_rate[station] < np.inf or station == model.limited:
            add(encoding, key, station, -1)
            if model.assembles[station]:
                _assemble(model, encoding, key, freed, station)
        station = len(freed) - 1
    _refill(model, encoding, key)


@step
def _send(model: PieceModel, encoding: Encoding, key: Integers, arc: int) -> bool:
    """Returns whether the piece is dropped."""
    target = model.graph.target[arc]
    if model.assembles[target]:
        is_awaited = get(encoding, key, target) < model.servers[target]
        for other in range(model.graph.predecessor_start[target], model.graph.predecessor_start[target + 1]):
            is_awaited &= other == arc or model.places[other] < 0 or get(encoding, key, model.first_queue + other) > 0
        if model.drops[target] and get(encoding, key, model.first_queue + arc) >= model.places[arc] and not is_awaited:
            return True
        add(encoding, key, model.first_queue + arc, 1)
    elif get(encoding, key, target) < model.capacity[target]:
        add(encoding, key, target, 1)
    elif model.drops[target]:
        return True
    else:
        join_line(model, encoding, key, arc)
    return False


@step
def complete(model: PieceModel, encoding: Encoding, key: Integers, scratch: Scratch, station: int, arc: int) -> int:
    graph, freed, dropped = model.graph, scratch.awaited, 0
    target = station if arc == LEAVES else graph.target[arc]
    if arc != LEAVES and target == station:
        return MOVED
    may_ring = arc != LEAVES and not (model.forks[station] or model.assembles[target] or model.drops[target])
    if may_ring and get(encoding, key, target) >= model.capacity[target] and scratch.blocked[target]:  # noqa: SIM102
        if move_ring(model, encoding, key, scratch, station, target):
            return RING
    for other in range(len(freed)):
        freed[other] = 0
    freed[station] = 1 + _stuck(model, encoding, key, station)
    first, end = graph.successor_start[station], graph.successor_start[station + 1] * (arc != LEAVES)
    for position in range(first, end):
        if model.forks[station] or graph.successor_arc[position] == arc:
            dropped += _send(model, encoding, key, graph.successor_arc[position])
    freed[station] -= _stuck(model, encoding, key, station)
    if model.holds[station] and (arc == LEAVES or dropped):
        add(encoding, key, _pallets(model), 1)
    for position in range(first, end):
        if model.assembles[graph.target[graph.successor_arc[position]]]:
            _assemble(model, encoding, key, freed, graph.target[graph.successor_arc[position]])
    _vacate(model, encoding, key, freed)
    return DROPPED + OUTCOMES * (dropped - 1) if dropped else MOVED


@inlined
def can_arrive(model: PieceModel, encoding: Encoding, key: Integers, station: int) -> bool:
    has_pallet = station != model.limited or get(encoding, key, _pallets(model)) > 0
    return has_pallet and model.arrival_rate[station] > 0 and get(encoding, key, station) < model.capacity[station]


@inlined
def arrive(model: PieceModel, encoding: Encoding, key: Integers, station: int) -> None:
    add(encoding, key, station, 1)
    add(encoding, key, _pallets(model), -int64(station == model.limited))


@step
def begin(model: PieceModel, encoding: Encoding, key: Integers, scratch: Scratch) -> None:
    """A closed network is run at random until its whole population has come in."""
    graph, chance = model.graph, np.uint64(1)
    for station in range(len(model.servers)):
        if model.arrival_rate[station] == np.inf and station != model.limited:
            add(encoding, key, station, model.capacity[station])
    add(encoding, key, _pallets(model), model.population)
    _refill(model, encoding, key)
    for _ in range(10**8 * model.is_closed):
        if not get(encoding, key, _pallets(model)):
            break
        chance = chance * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        arc = int64(chance >> np.uint64(33)) % len(graph.source)
        station = graph.source[arc]
        if station != model.limited and can_arrive(model, encoding, key, station):
            arrive(model, encoding, key, station)
        count_blocked(model, encoding, key, scratch.blocked)
        if (
            model.routing[arc] > 0
            and min(get(encoding, key, station), model.servers[station]) > scratch.blocked[station]
        ):
            complete(model, encoding, key, scratch, station, arc)
