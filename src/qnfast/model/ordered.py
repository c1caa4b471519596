"""One design in the graph's order, without the arcs that no unit takes."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, SupportsIndex

import numpy as np

from .fields import FIELDS
from .graph import Floats, Graph, Integers, all_upstream_servers, has_loops, with_arcs
from .lowering import Lowered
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
    unbounded: np.ndarray
    blocks: np.ndarray  # a unit that finds any other station at its `capacity` is dropped
    is_delay: np.ndarray  # its `servers` stand for as many as it holds
    scv: Floats
    failure_rate: Floats
    repair_rate: Floats
    repair_phases: Integers

    @property
    def net_rate(self) -> Floats:
        """A server's rate, repairs included."""
        return self.service_rate / (1 + self.failure_rate / self.repair_rate)

    @property
    def repeating(self) -> np.ndarray:
        """The probability of being served again at once."""
        return np.bincount(self.graph.source, self.routing * (self.graph.source == self.graph.target), len(self.scv))

    def sources(self) -> Integers:
        """The upstream servers that each station can block."""
        servers = self.servers[np.argsort(self.graph.user_station)]
        return all_upstream_servers(self.graph, servers) * self.blocks

    def flows(self, accepted: Floats) -> Floats:
        """Each station's throughput, given the outside arrivals that it accepts, if none is dropped."""
        if has_loops(self.graph):
            from scipy import sparse
            from scipy.sparse import linalg

            passing = sparse.csc_array((self.routing, (self.graph.target, self.graph.source)), (len(accepted),) * 2)
            return linalg.spsolve(sparse.eye_array(len(accepted), format="csc") - passing, accepted)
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
    return network.labels[core_of(network).layout.graph.user_station[station]]


def blocking_patterns(blockers: Sequence[int], servers: int) -> Iterator[tuple[int, ...]]:
    """Each way in which some of a station's servers can be blocked, as a blocker for each; fewest first."""
    for blocked in range(servers + 1 if blockers else 1):
        yield from itertools.combinations_with_replacement(blockers, blocked)


def put_in_order(model: Lowered) -> Ordered:
    """Of the first design."""
    graph, routing = model.layout.graph, model.values.routing[0, model.layout.graph.user_arc]
    row = {name: getattr(model.values, name)[0, graph.user_station] for name in FIELDS}
    reached = np.isin(graph.user_station, list(model.layout.unreached(model.values)), invert=True)
    taken = (routing > 0) & reached[graph.source]
    if not taken.all():
        graph = with_arcs(graph, taken)
    leaving = 1 - np.bincount(graph.source, routing[taken], len(reached))
    leaving = np.where(row["forks"] > 0, row["scrap"], leaving)
    servers = np.minimum(row["servers"], NO_LIMIT)
    held = (
        np.where(
            (row["arrival_rate"] == np.inf) & (row["population"] == np.inf),
            servers,
            np.minimum(row["capacity"], NO_LIMIT),
        )
        * reached
    )
    unbounded = (row["capacity"] == np.inf) & reached
    repair_phases = np.ones(len(reached), np.int64)
    for (word, station), shape in model.shapes.items():
        if word == "mttr" and (phases := shape.phases):
            repair_phases[station] = len(phases.initial)
    return Ordered(
        graph,
        row["arrival_rate"],
        row["service_rate"],
        held.astype(np.int64),
        np.where(reached | (servers < NO_LIMIT), servers, 1).astype(np.int64),
        routing[taken],
        np.where(leaving > 1e-12, leaving, 0.0),
        unbounded,
        ~unbounded & (row["when_full"] == 0),
        (servers == NO_LIMIT) & reached,
        np.where(row["service_rate"] < np.inf, row["service_scv"], 1.0),
        1 / row["mttf"],
        1 / np.where(row["mttr"] > 0, row["mttr"], 1.0),
        repair_phases[graph.user_station],
    )
