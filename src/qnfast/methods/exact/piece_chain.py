"""The exact chain of a network with assembly, forks or a population: its layout, its cuts and its measures.

An unbounded queue is cut by blocking, since a piece that was lost would leave its partner waiting.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError, UnstableError
from ...model.graph import Floats, Integers
from ...model.lowering import Lowered
from ...model.network import Network
from ...model.ordered import Ordered, label_of, put_in_order
from ...model.pieces import keeps_order, population_of, within_population
from ...results.solution import Histograms, Solution
from ...results.totals import OneDesign
from .encoding import Encoding, count_stages, plan_encoding, read_field
from .pieces import PieceModel

_FIRST_PLACES = 12
_OUT_OF_ORDER = (
    "Parts can overtake each other here, and the lead time takes them to keep their order; a simulation does not."
)


class CutChain(NamedTuple):
    model: Ordered
    pieces: PieceModel
    encoding: Encoding


# Gives the keys and their probabilities, the iterations, the rates of drops and of rings, and the flows in no time.
Solver = Callable[[CutChain], tuple[Integers, Floats, int, dict[str, float], Any]]


class Cuts:
    """The size of each station and then of each arc's queue, which grow where they stand in for no limit."""

    def __init__(self, lowered: Lowered) -> None:
        self.lowered, layout, values = lowered, lowered.layout, lowered.values
        self.population, self.room = population_of(layout, values), layout.room(values)[0, layout.graph.user_station]
        if self.population.is_mixed:
            raise ModelError(
                "the exact method cannot tell a population's units from others that mix with them; simulate it"
            )
        bounded = within_population(layout, values)
        self.model = model = put_in_order(lowered.with_values(bounded))
        order, arcs = model.graph.user_station, model.graph.user_arc
        self.assembles = values.assembles[0, order] > 0
        self.inputs = layout.is_input[arcs]
        stations = np.where(
            self.assembles, values.servers[0, order], np.where(model.unbounded, math.inf, model.capacity)
        )
        if self.population.station >= 0:
            stations = np.where(model.is_delay & self.population.holds[order], values.population.min() + 1, stations)
        sizes = np.append(stations, np.where(self.inputs, bounded.input_places[0, arcs], -1))
        self.is_cut = sizes == math.inf
        first = _FIRST_PLACES + np.append(model.servers * ~model.is_delay, 0 * arcs)
        self.sizes = np.where(self.is_cut, first, sizes).astype(np.int64)

    def chain(self) -> CutChain:
        model, count, values = self.model, len(self.assembles), self.lowered.values
        graph, order, capacity, places = model.graph, model.graph.user_station, self.sizes[:count], self.sizes[count:]
        drops = (values.when_full[0, order] > 0) & (self.room < math.inf)
        drops |= self.assembles & (values.when_full[0, order] > 0)
        servers = np.where(model.is_delay, capacity, model.servers)
        model = model._replace(capacity=capacity, servers=servers, blocks=~drops & ~self.assembles)
        population = int(values.population.min()) if self.population.station >= 0 else 0
        encoding = plan_encoding(model, [*((places + servers[graph.source]) * self.inputs), population])
        forks = values.forks[0, order] > 0
        is_first = np.isin(np.arange(len(places)), graph.successor_arc[graph.successor_start[:-1][forks]])
        limited = int(np.argmax(order == self.population.station)) if population else -1
        pieces = PieceModel(
            *(graph, model.arrival_rate, model.service_rate, capacity, servers),
            *(
                model.routing * (is_first | ~forks[graph.source]),
                model.leaving,
                model.failure_rate,
                model.repair_phases,
            ),
            *(drops, self.assembles, forks, self.population.holds[order], places),
            *(int(encoding.stage_start[-1]), limited, population, self.population.is_closed),
        )
        return CutChain(model, pieces, encoding)


def likely_extent(lowered: Lowered) -> tuple[float, float, bool]:
    """The states, seldom too few; the longest queue; and whether some queue is bounded by nothing.

    The first two are infinite where the chain would not give the true lead time.
    """
    population = population_of(lowered.layout, lowered.given)
    if population.is_mixed or not (population.is_closed or keeps_order(lowered.layout, lowered.given)):
        return math.inf, math.inf, False
    cuts = Cuts(lowered)
    model, pieces, _ = cuts.chain()
    sizes = np.where(cuts.is_cut, 8 * cuts.sizes, cuts.sizes) + 2.0
    sizes[: len(model.servers)][model.arrival_rate == math.inf] = 1
    states = math.prod(sizes.tolist())
    if pieces.population and not (pieces.assembles.any() or pieces.forks.any()):
        # Unless its pallets wait for arrivals, one station has all those that the others have not.
        free = len(model.servers) - (population.is_closed or bool((model.arrival_rate == math.inf).any()))
        can_block = bool((model.capacity < pieces.population).any())
        states = min(states, (1.0 + can_block) * min(math.comb(pieces.population + free, free), 10**99))
    stages = zip(count_stages(model).tolist(), model.servers.tolist())
    states *= math.prod(float(min(math.comb(count + servers - 1, servers), 10**9)) for count, servers in stages)
    return states, min(float(sizes.max()), pieces.population or math.inf), bool(cuts.is_cut.any())


def solve_with_pieces(lowered: Lowered, solver: Solver, tol: float) -> Solution:
    network, cuts = lowered.network, Cuts(lowered)
    tails, growing = np.full(len(cuts.sizes), np.inf), np.zeros(len(cuts.sizes), np.int64)
    count = len(network)
    while True:
        chain = cuts.chain()
        keys, probability, iterations, rates, instant_flow = solver(chain)
        states = _States(chain, keys, probability)
        last, tails = (
            tails,
            np.array([probability[level >= size].sum() for level, size in zip(states.levels, cuts.sizes)]),
        )
        is_short = cuts.is_cut & (tails * cuts.sizes.astype(float) ** 2 > 10 * tol)
        solution = _to_solution(cuts, states, iterations, rates, instant_flow)
        if not is_short.any():
            return solution
        # A queue that keeps up is at its cut half as often when that doubles, or less.
        growing = np.where(is_short & (tails > 0.8 * last) & (tails > 1e-3), growing + 1, 0)
        if (growing >= 3).any():
            _refuse_as_unstable(network, chain, solution, int(np.flatnonzero(growing >= 3)[-1]), tails, count)
        cuts.sizes = np.where(is_short, 2 * cuts.sizes, cuts.sizes)


def _refuse_as_unstable(
    network: Network, chain: CutChain, solution: Solution, queue: int, tails: Floats, count: int
) -> None:
    station = queue if queue < count else chain.model.graph.target[queue - count]
    flow = float(solution.station_throughput[chain.model.graph.user_station[station]])
    raise UnstableError(label_of(network, station), flow, flow / max(1 - tails[queue], 1e-3))


class _States:
    """Arrays over the states, by station or by arc."""

    def __init__(self, chain: CutChain, keys: Integers, probability: Floats) -> None:
        (model, pieces, encoding), self.probability = chain, probability
        graph, count = model.graph, len(model.servers)
        self.chain, self.counts = chain, [read_field(encoding, keys, station) for station in range(count)]
        queues = [read_field(encoding, keys, pieces.first_queue + arc) for arc in range(len(pieces.places) + 1)]
        self.pallets, self.levels = queues.pop(), self.counts + queues
        self.queued = [np.minimum(pieces_there, max(places, 0)) for pieces_there, places in zip(queues, pieces.places)]
        self.blocked = [length - queued for length, queued in zip(queues, self.queued)]
        for station in range(count):
            length, first = read_field(encoding, keys, count + station), graph.predecessor_start[station]
            fields = range(encoding.line_start[station], encoding.line_start[station + 1])
            for arc in range(first, graph.predecessor_start[station + 1]):
                waiting = [
                    (read_field(encoding, keys, field) == arc - first) & (place < length)
                    for place, field in enumerate(fields)
                ]
                self.blocked[arc] = self.blocked[arc] + (sum(waiting) if fields else length)
        self.stuck = [np.zeros_like(level) for level in self.counts]
        for source, blocked in zip(graph.source, self.blocked):
            self.stuck[source] = (np.maximum if pieces.forks[source] else np.add)(self.stuck[source], blocked)

    def means(self, values: list[Any]) -> Floats:
        return np.array([(self.probability * array).sum() for array in values])

    def open_units(self, supply: Floats) -> float:
        """The units of which some part has entered. Parts keep their order, so the longest input counts."""
        model, pieces, _ = self.chain
        graph, ahead = model.graph, [level.astype(np.float64) for level in self.counts]
        for _ in range(2000):
            before = self.means(ahead).sum()
            for station in range(len(ahead)):
                arcs = range(graph.predecessor_start[station], graph.predecessor_start[station + 1])
                ways = {
                    arc: model.routing[arc] * ahead[graph.source[arc]] + self.blocked[arc] + self.queued[arc]
                    for arc in arcs
                }
                inputs = [ways.pop(arc) for arc in arcs if pieces.places[arc] >= 0]
                coming = sum(ways.values()) + (np.maximum.reduce(inputs) if inputs else 0.0)
                ahead[station] = self.counts[station] - self.stuck[station] + supply[station] + coming
            if abs(self.means(ahead).sum() - before) <= 1e-13 * before:
                break
        return float(self.means(ahead) @ model.leaving)


def _to_solution(cuts: Cuts, states: _States, iterations: int, rates: dict[str, float], instant_flow: Any) -> Solution:
    (model, pieces, _), lowered, network, room = states.chain, cuts.lowered, cuts.lowered.network, cuts.room
    graph, order, count = model.graph, model.graph.user_station, len(network)
    supply = np.where(
        (model.arrival_rate == math.inf) & (network.population[order] == math.inf), room - model.capacity, 0
    )
    inside = [
        level + sum(states.queued[arc] for arc in np.flatnonzero(graph.target == station))
        for station, level in enumerate(states.counts)
    ]
    in_use = states.means([np.minimum(level, most) for level, most in zip(states.counts, model.servers)])
    blocked, held = states.means(states.stuck), states.means(states.blocked)
    busy, waiting = in_use - blocked, np.maximum(states.means(inside) - in_use, 0) + supply
    units = waiting + busy + np.bincount(graph.source, held, count)
    flow = busy * np.where(model.service_rate < math.inf, model.net_rate, 0.0) + instant_flow
    full = states.means([level + extra >= most for level, extra, most in zip(inside, supply, room)])
    is_shut = [
        (level >= most) | ((states.pallets == 0) & (station == pieces.limited))
        for station, (level, most) in enumerate(zip(inside, room))
    ]
    lost = np.where(model.arrival_rate < math.inf, model.arrival_rate, 0.0) @ states.means(is_shut)
    by_station = {"station_throughput": flow, "mean_number": units, "full_probability": full, "busy": busy}
    by_station |= {"blocked": blocked, "mean_waiting": waiting, "held": np.bincount(graph.target, held, count)}
    position = lowered.layout.position
    totals = OneDesign(lowered, {name: values[position] for name, values in by_station.items()})
    totals["exit_rate"] = flow @ (model.leaving + lowered.closed_at[0, order])
    totals |= {"loss_rate": lost + rates["drop_rate"], "drop_rate": rates["drop_rate"]}
    if not pieces.is_closed and (pieces.assembles.any() or pieces.forks.any()):
        totals["open_units"] = states.open_units(supply)
    occupancy = Histograms(
        [np.bincount(inside[station], states.probability).astype(np.float64) for station in position]
    )
    solution = Solution(network, "exact", iterations, totals, occupancy)
    if not pieces.is_closed and not keeps_order(lowered.layout, lowered.values):
        solution.remarks = (_OUT_OF_ORDER,)
    solution.states = len(states.probability)
    if lowered.layout.has_loops:
        solution.ring_rate = rates["ring_rate"]
    return solution
