"""The network's arcs as CSR arrays in topological order."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

# Gives each station's arrival rate, and then whatever else tells it from the others.
Marks = Callable[[], Sequence[tuple[float, ...]]]

# Where a pure delay's blocked units compete for a place, they count as this many servers'.
DELAY_SOURCES = 32
# Of the servers that feed a station which can fill. Past this, the paper's weights span more than a double does.
MOST_SOURCES = 2_000


class Graph(NamedTuple):
    """Stations are numbered so that an arc runs upward unless it closes a loop, and arcs are sorted by target."""

    user_station: Integers  # the user's index of each station
    user_arc: Integers  # each arc's position in Network.arcs
    source: Integers
    target: Integers
    predecessor_start: Integers  # the arcs into j are predecessor_start[j]:predecessor_start[j + 1]
    successor_start: Integers  # the arcs out of i are successor_arc[successor_start[i]:successor_start[i + 1]]
    successor_arc: Integers


def build_graph(stations: int, probabilities: Mapping[tuple[int, int], float], marks: Marks | None = None) -> Graph:
    """Flatten arcs given by the user's indices. The probabilities and the marks only guide the order in a loop."""
    arcs = list(probabilities)
    placed = _topological_order(list(range(stations)), arcs)
    if len(placed) < stations:
        placed = _topological_order(*_without_loops(probabilities, marks() if marks else [(0.0,)] * stations))
    order = np.array(placed, dtype=np.int64)
    source, target = np.argsort(order)[np.array(arcs, dtype=np.int64).reshape(-1, 2).T]
    user_arc = np.lexsort((source, target))
    return _indexed(order, user_arc, source[user_arc], target[user_arc])


def without_repeats(graph: Graph) -> Graph:
    return with_arcs(graph, graph.source != graph.target)


def with_arcs(graph: Graph, kept: np.ndarray) -> Graph:
    """The same order of stations, with only some of the arcs."""
    return _indexed(graph.user_station, graph.user_arc[kept], graph.source[kept], graph.target[kept])


def _indexed(order: Integers, user_arc: Integers, source: Integers, target: Integers) -> Graph:
    successor_arc = np.argsort(source, kind="stable")
    bounds = np.arange(len(order) + 1)
    return Graph(
        order,
        user_arc,
        source,
        target,
        np.searchsorted(target, bounds),
        np.searchsorted(source[successor_arc], bounds),
        successor_arc,
    )


def backward_arcs(graph: Graph) -> Integers:
    return np.flatnonzero(graph.source >= graph.target)


def has_loops(graph: Graph) -> bool:
    return bool((graph.source >= graph.target).any())


def is_line(graph: Graph) -> bool:
    return len(graph.source) == len(graph.user_station) - 1 and bool((graph.target == graph.source + 1).all())


def upstream_servers(graph: Graph, servers: np.ndarray, station: int) -> int:
    """The other stations' servers that feed a station, and that it can block.

    `servers` is in the user's order. It is a plain loop, so that kernels can compile it too.
    """
    count = 0
    for arc in range(graph.predecessor_start[station], graph.predecessor_start[station + 1]):
        if graph.source[arc] != station:
            upstream = servers[graph.user_station[graph.source[arc]]]
            count += int(upstream) if upstream < np.inf else DELAY_SOURCES
    return count


def all_upstream_servers(graph: Graph, servers: np.ndarray) -> Integers:
    """`upstream_servers` of every station, in the graph's order."""
    upstream = np.where(servers < np.inf, servers, DELAY_SOURCES)[graph.user_station[graph.source]]
    return np.bincount(graph.target, upstream * (graph.source != graph.target), len(servers)).astype(np.int64)


class Arcs:
    """For many walks over the same arcs."""

    def __init__(self, pairs: Iterable[tuple[int, int]]) -> None:
        self.successors: dict[int, list[int]] = defaultdict(list)
        self.predecessors: dict[int, list[int]] = defaultdict(list)
        for source, target in pairs:
            self.successors[source].append(target)
            self.predecessors[target].append(source)

    def after(self, starts: Iterable[int], avoided: Container[int] = ()) -> set[int]:
        """The starts, and the stations that they lead to without passing an avoided one."""
        return _walked(starts, self.successors, avoided)

    def ahead(self, starts: Iterable[int], avoided: Container[int] = ()) -> set[int]:
        """Likewise those that lead to them."""
        return _walked(starts, self.predecessors, avoided)


def _walked(starts: Iterable[int], neighbours: Mapping[int, list[int]], avoided: Container[int]) -> set[int]:
    found = set(starts)
    pending = list(found)
    while pending:
        fresh = [other for other in neighbours.get(pending.pop(), ()) if other not in found and other not in avoided]
        found.update(fresh)
        pending += fresh
    return found


def reachable(starts: Iterable[int], arcs: Iterable[tuple[int, int]]) -> set[int]:
    return Arcs(arcs).after(starts)


def _topological_order(preferred: Sequence[int], arcs: Sequence[tuple[int, int]]) -> list[int]:
    """As near to the preferred order as the arcs allow. It stops short where there is a loop."""
    rank = {station: position for position, station in enumerate(preferred)}
    successors: list[list[int]] = [[] for _ in preferred]
    unplaced_predecessors = [0] * len(preferred)
    for source, target in arcs:
        successors[source].append(target)
        unplaced_predecessors[target] += 1
    ready = [rank[station] for station in preferred if unplaced_predecessors[station] == 0]
    order = []
    while ready:
        order.append(preferred[heapq.heappop(ready)])
        for target in successors[order[-1]]:
            unplaced_predecessors[target] -= 1
            if unplaced_predecessors[target] == 0:
                heapq.heappush(ready, rank[target])
    return order


def _without_loops(
    probabilities: Mapping[tuple[int, int], float], marks: Sequence[tuple[float, ...]]
) -> tuple[list[int], list[tuple[int, int]]]:
    """The stations in the order found, and the arcs that close no loop, when the likeliest paths are taken first.

    So a faint arc is the one to close its loop, and the user's order matters only between stations that are alike.
    """
    successors: list[list[int]] = [[] for _ in marks]
    for source, target in probabilities:
        successors[source].append(target)
    # Each is the flow along a path, negated; its length; and its last arc, which from outside has the source -1.
    # A station without arrivals starts one last of all, if nothing has reached it.
    paths = [(-min(mark[0], 1e100) or 1.0, 0, mark, -1, -1, station) for station, mark in enumerate(marks)]
    heapq.heapify(paths)
    found: dict[int, int] = {}
    kept: list[tuple[int, int]] = []
    while paths:
        flow, length, _, _, source, station = heapq.heappop(paths)
        if source >= 0 and (station not in found or source not in reachable([station], kept)):
            kept.append((source, station))
        if station not in found:
            found[station] = len(found)
            for target in successors[station]:
                onward = min(flow, 0.0) * probabilities[station, target]
                heapq.heappush(paths, (onward, length + 1, marks[target], found[station], station, target))
    return list(found), kept
