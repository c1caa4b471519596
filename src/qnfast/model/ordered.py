"""One design in topological order, without the arcs that no unit takes."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, SupportsIndex

import numpy as np

from .graph import Floats, Graph, Integers, all_upstream_servers, build_graph
from .network import Network, core_of


class Ordered(NamedTuple):
    graph: Graph
    arrival_rate: Floats
    service_rate: Floats
    # A saturated station holds only its servers' units here, since the rest never change; an unreached one holds none.
    capacity: Integers
    servers: Integers
    routing: Floats
    leaving: Floats  # the probability of leaving the network after service
    unbounded: np.ndarray  # such a station blocks nobody: what exceeds `capacity` is dropped

    def sources(self) -> Integers:
        """The upstream servers that each station can block."""
        servers = self.servers[np.argsort(self.graph.user_station)]
        return np.where(self.unbounded, 0, all_upstream_servers(self.graph, servers))

    def flows(self, accepted: Floats) -> Floats:
        """Each station's throughput, given the outside arrivals that it accepts."""
        flow = accepted.copy()
        for source, target, probability in zip(self.graph.source, self.graph.target, self.routing):
            flow[target] += flow[source] * probability
        return flow

    def inflow(self, flow: Floats, station: int) -> float:
        """What a station receives from the others, given their throughputs."""
        return (flow[self.graph.source] * self.routing)[self.graph.target == station].sum()


NO_LIMIT = 2**62


def label_of(network: Network, station: SupportsIndex) -> str | int:
    """The user's name or index for a station counted in topological order."""
    return network.labels[core_of(network).graph.user_station[station]]


def blocking_patterns(blockers: Sequence[int], servers: int) -> Iterator[tuple[int, ...]]:
    """Each way in which some of a station's servers can be blocked, as a blocker for each; fewest first."""
    for blocked in range(servers + 1 if blockers else 1):
        yield from itertools.combinations_with_replacement(blockers, blocked)


def put_in_order(network: Network) -> Ordered:
    graph, parameters = core_of(network).graph, core_of(network).parameters
    rows = (parameters.arrival_rate, parameters.service_rate, parameters.capacity, parameters.servers)
    arrival_rate, service_rate, capacity, servers = (row[0, graph.user_station] for row in rows)
    routing = parameters.routing[0, graph.user_arc]
    reached = arrival_rate > 0
    taken = routing > 0
    for arc, (source, target) in enumerate(zip(graph.source.tolist(), graph.target.tolist())):
        taken[arc] &= reached[source]
        reached[target] |= taken[arc]
    if not taken.all():
        arcs = list(zip(graph.source[taken].tolist(), graph.target[taken].tolist()))
        graph = build_graph(range(len(network)), arcs)._replace(user_station=graph.user_station)
    leaving = 1 - np.bincount(graph.source, routing[taken], len(network))
    held = np.where(arrival_rate == np.inf, servers, np.minimum(capacity, NO_LIMIT)) * reached
    return Ordered(
        graph,
        arrival_rate,
        service_rate,
        held.astype(np.int64),
        servers.astype(np.int64),
        routing[taken],
        np.where(leaving > 1e-12, leaving, 0.0),
        (capacity == np.inf) & reached,
    )
