"""The exact chain of a network with assembly, forks or a population: its layout, its cuts and its measures.

An unbounded queue is cut by blocking, since a piece that was lost would leave its partner waiting.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError, UnstableError
from ...model.graph import Floats, Integers
from ...model.lowering import as_routed
from ...model.network import Network, core_of
from ...model.ordered import Ordered, label_of, order_core
from ...model.pieces import is_input, keeps_order, population_of, station_room, within_population
from ...results.measures import STORED_STATION_MEASURES, share
from ...results.solution import Histograms, Solution
from .encoding import Encoding, count_stages, plan_encoding, read_field
from .pieces import PieceModel

_FIRST_PLACES = 12
_OUT_OF_ORDER = (
    "Parts can overtake each other here, and the lead time takes them to keep their order; a simulation does not."
)


class Layout(NamedTuple):
    model: Ordered
    pieces: PieceModel
    encoding: Encoding


# Gives the keys and their probabilities, the iterations, the rates of drops and of rings, and the flows in no time.
Solver = Callable[[Layout], tuple[Integers, Floats, int, dict[str, float], Any]]


class Cuts:
    """The size of each station and then of each arc's queue, which grow where they stand in for no limit."""

    def __init__(self, network: Network) -> None:
        self.core = core = core_of(network)
        self.given = each = as_routed(core, core.parameters)
        self.population = population_of(core.checker, each)
        if self.population.is_mixed:
            raise ModelError(
                "the exact method cannot tell a population's units from others that mix with them; simulate it"
            )
        bounded = within_population(core.checker, each)
        self.model = model = order_core(core._replace(parameters=bounded), is_routed=True)
        order, arcs = model.graph.user_station, model.graph.user_arc
        self.assembles = each.assembles[0, order] > 0
        self.inputs = is_input(core.checker, each)[arcs]
        stations = np.where(self.assembles, each.servers[0, order], np.where(model.unbounded, math.inf, model.capacity))
        if self.population.station >= 0:
            stations = np.where(model.is_delay & self.population.holds[order], each.population.min() + 1, stations)
        sizes = np.append(stations, np.where(self.inputs, bounded.input_places[0, arcs], -1))
        self.is_cut = sizes == math.inf
        first = _FIRST_PLACES + np.append(model.servers * ~model.is_delay, 0 * arcs)
        self.sizes = np.where(self.is_cut, first, sizes).astype(np.int64)

    def layout(self) -> Layout:
        model, count, each = self.model, len(self.assembles), self.given
        graph, order, capacity, places = model.graph, model.graph.user_station, self.sizes[:count], self.sizes[count:]
        drops = (each.when_full[0, order] > 0) & (station_room(self.core.checker, each)[0, order] < math.inf)
        drops |= self.assembles & (each.when_full[0, order] > 0)
        servers = np.where(model.is_delay, capacity, model.servers)
        model = model._replace(capacity=capacity, servers=servers, blocks=~drops & ~self.assembles)
        population = int(each.population.min()) if self.population.station >= 0 else 0
        encoding = plan_encoding(model, [*((places + servers[graph.source]) * self.inputs), population])
        forks = each.forks[0, order] > 0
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
        return Layout(model, pieces, encoding)


def likely_states(network: Network) -> float:
    """Seldom too few. Infinite where the chain would not give the true lead time."""
    core = core_of(network)
    if population_of(core.checker, core.parameters).is_mixed or not keeps_order(core.checker, core.parameters):
        return math.inf
    cuts = Cuts(network)
    model, pieces, _ = cuts.layout()
    sizes = np.where(cuts.is_cut, 8 * cuts.sizes, cuts.sizes) + 2.0
    sizes[: len(model.servers)][model.arrival_rate == math.inf] = 1
    states = math.prod(sizes.tolist())
    if pieces.population and not (pieces.assembles.any() or pieces.forks.any()):
        states = min(states, 2.0 * min(math.comb(pieces.population + len(model.servers), len(model.servers)), 10**99))
    stages = zip(count_stages(model).tolist(), model.servers.tolist())
    return states * math.prod(float(min(math.comb(count + servers - 1, servers), 10**9)) for count, servers in stages)


def solve_with_pieces(network: Network, solver: Solver, tol: float) -> Solution:
    cuts = Cuts(network)
    tails, growing = np.full(len(cuts.sizes), np.inf), np.zeros(len(cuts.sizes), np.int64)
    count = len(network)
    while True:
        layout = cuts.layout()
        keys, probability, iterations, rates, instant_flow = solver(layout)
        states = _States(layout, keys, probability)
        last, tails = (
            tails,
            np.array([probability[level >= size].sum() for level, size in zip(states.levels, cuts.sizes)]),
        )
        is_short = cuts.is_cut & (tails * cuts.sizes.astype(float) ** 2 > 10 * tol)
        solution = _to_solution(network, cuts, states, iterations, rates, instant_flow)
        if not is_short.any():
            return solution
        # A queue that keeps up is at its cut half as often when that doubles, or less.
        growing = np.where(is_short & (tails > 0.8 * last) & (tails > 1e-3), growing + 1, 0)
        if (growing >= 3).any():
            _refuse_as_unstable(network, layout, solution, int(np.flatnonzero(growing >= 3)[-1]), tails, count)
        cuts.sizes = np.where(is_short, 2 * cuts.sizes, cuts.sizes)


def _refuse_as_unstable(
    network: Network, layout: Layout, solution: Solution, queue: int, tails: Floats, count: int
) -> None:
    station = queue if queue < count else layout.model.graph.target[queue - count]
    flow = float(solution.station_throughput[layout.model.graph.user_station[station]])
    raise UnstableError(label_of(network, station), flow, flow / max(1 - tails[queue], 1e-3))


class _States:
    """Arrays over the states, by station or by arc."""

    def __init__(self, layout: Layout, keys: Integers, probability: Floats) -> None:
        (model, pieces, encoding), self.probability = layout, probability
        graph, count = model.graph, len(model.servers)
        self.layout, self.counts = layout, [read_field(encoding, keys, station) for station in range(count)]
        queues = [read_field(encoding, keys, pieces.first_queue + arc) for arc in range(len(pieces.places) + 1)]
        self.pallets, self.levels = queues.pop(), self.counts + queues
        self.queued = [np.minimum(each, max(places, 0)) for each, places in zip(queues, pieces.places)]
        self.blocked = [each - queued for each, queued in zip(queues, self.queued)]
        for station in range(count):
            length, first = read_field(encoding, keys, count + station), graph.predecessor_start[station]
            fields = range(encoding.line_start[station], encoding.line_start[station + 1])
            for arc in range(first, graph.predecessor_start[station + 1]):
                waiting = [
                    (read_field(encoding, keys, field) == arc - first) & (place < length)
                    for place, field in enumerate(fields)
                ]
                self.blocked[arc] = self.blocked[arc] + (sum(waiting) if fields else length)
        self.stuck = [np.zeros_like(each) for each in self.counts]
        for source, blocked in zip(graph.source, self.blocked):
            self.stuck[source] = (np.maximum if pieces.forks[source] else np.add)(self.stuck[source], blocked)

    def means(self, values: list[Any]) -> Floats:
        return np.array([(self.probability * each).sum() for each in values])

    def open_units(self, supply: Floats) -> float:
        """The units of which some part has entered. Parts keep their order, so the longest input counts."""
        model, pieces, _ = self.layout
        graph, ahead = model.graph, [each.astype(np.float64) for each in self.counts]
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


def _to_solution(
    network: Network, cuts: Cuts, states: _States, iterations: int, rates: dict[str, float], instant_flow: Any
) -> Solution:
    model, pieces, _ = states.layout
    graph, order, count = model.graph, model.graph.user_station, len(network)
    servers, scrap = network.servers[order], network.scrap[order]
    room = station_room(cuts.core.checker, cuts.given)[0, order]
    supply = np.where(
        (model.arrival_rate == math.inf) & (network.population[order] == math.inf), room - model.capacity, 0
    )
    inside = [
        each + sum(states.queued[arc] for arc in np.flatnonzero(graph.target == station))
        for station, each in enumerate(states.counts)
    ]
    in_use = states.means([np.minimum(each, most) for each, most in zip(states.counts, model.servers)])
    blocked, held = states.means(states.stuck), states.means(states.blocked)
    busy, waiting = in_use - blocked, np.maximum(states.means(inside) - in_use, 0) + supply
    units = waiting + busy + np.bincount(graph.source, held, count)
    flow = busy * np.where(model.service_rate < math.inf, model.net_rate, 0.0) + instant_flow
    full = states.means([each + extra >= most for each, extra, most in zip(inside, supply, room)])
    is_shut = [
        (each >= most) | ((states.pallets == 0) & (station == pieces.limited))
        for station, (each, most) in enumerate(zip(inside, room))
    ]
    lost = np.where(model.arrival_rate < math.inf, model.arrival_rate, 0.0) @ states.means(is_shut)
    throughput = flow[pieces.limited] if pieces.is_closed else flow @ (model.leaving - scrap)

    def time_spent(held_there: Floats) -> Floats:
        return np.divide(held_there, flow, out=1 / model.net_rate, where=flow > 0)

    values = {
        "station_throughput": flow,
        "mean_number": units,
        "sojourn_time": time_spent(units),
        "clearance_time": time_spent(in_use),
        "full_probability": full,
        "busy_fraction": busy / servers,
        "blocked_fraction": blocked / servers,
        "idle_fraction": np.maximum(1 - in_use / servers, 0),
        "mean_waiting": waiting,
        "admission_wait": share(waiting + np.bincount(graph.target, held, count), flow),
    }
    position, left = np.argsort(order), throughput + flow @ scrap + rates["drop_rate"]
    solution = Solution(
        network,
        "exact",
        iterations,
        (float(throughput), float(lost + rates["drop_rate"]), float(units.sum()), float(left)),
        [values[name][position] for name in STORED_STATION_MEASURES],
        Histograms([np.bincount(inside[station], states.probability).astype(np.float64) for station in position]),
    )
    if pieces.is_closed or pieces.assembles.any() or pieces.forks.any():
        solution.lead_time = float((pieces.population if pieces.is_closed else states.open_units(supply)) / left)
    if not pieces.is_closed and not keeps_order(cuts.core.checker, cuts.given):
        solution.remarks = (_OUT_OF_ORDER,)
    solution.states, solution.scrap_rate = len(states.probability), float(flow @ scrap)
    if "loops" in cuts.core.features:
        solution.ring_rate = rates["ring_rate"]
    return solution
