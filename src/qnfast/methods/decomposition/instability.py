"""Names the station that cannot keep up, from the fixed point of an unstable network."""

import math

import numpy as np

from ...errors import UnstableError
from ...model.graph import DELAY_SOURCES, Floats, Graph
from ...model.lowering import Lowered
from .fixed_point.convergence import LEAST_SLACK
from .inputs import real_inputs_of


def instability(model: Lowered, graph: Graph, measured: dict[str, Floats], unknowns: Floats) -> UnstableError:
    """An unbounded station that is overloaded; or else the delay that is overloaded by the most."""
    network = model.network
    most = network.servers / measured["clearance_time"]
    overloaded = (network.capacity == math.inf) & (network.servers < math.inf) & (1.0 - measured["load"] <= LEAST_SLACK)
    for station in graph.user_station[overloaded[graph.user_station]].tolist():
        return UnstableError(
            network.labels[station], float(most[station]), float(measured["load"][station] * most[station])
        )
    flow = measured["station_throughput"]
    station, excess = (
        _most_blocked(model, graph, flow, unknowns) if model.layout.has_loops else _most_sent(model, flow, most)
    )
    return UnstableError(network.labels[station], float(flow[station] / excess), float(flow[station]))


def _most_sent(model: Lowered, flow: Floats, most: Floats) -> tuple[int, float]:
    """By what delays send to a station, over the most that it can clear."""
    network, source, target = model.network, model.layout.source, model.layout.target
    sent = model.values.routing[0] * flow[source] * (network.servers == math.inf)[source]
    excess = np.bincount(target, sent, len(network)) / most * (network.when_full == "block")
    return int(source[np.argmax(sent * (target == excess.argmax()))]), excess.max()


def _most_blocked(model: Lowered, graph: Graph, flow: Floats, unknowns: Floats) -> tuple[int, float]:
    """By the share of its sources that an arc would block, since rings take some of what a station in a loop clears."""
    network, source = model.network, graph.user_station[graph.source]
    passing = flow * (1.0 - real_inputs_of(model).repeating[0]) * (network.servers == math.inf)
    excess = passing[source] * unknowns[: len(source)] / DELAY_SOURCES
    return int(source[excess.argmax()]), max(excess.max(), 1.0)
