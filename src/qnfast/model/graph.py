"""The network's arcs as CSR arrays in topological order."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

# Where a pure delay's blocked units compete for a place, they count as this many servers'.
DELAY_SOURCES = 32


class Graph(NamedTuple):
    """Stations are numbered so that an arc runs upward unless it closes a loop, and arcs are sorted by target."""

    user_station: Integers  # the user's index of each station
    user_arc: Integers  # each arc's position in Network.arcs
    source: Integers
    target: Integers
    predecessor_start: Integers  # the arcs into j are predecessor_start[j]:predecessor_start[j + 1]
    successor_start: Integers  # the arcs out of i are successor_arc[successor_start[i]:successor_start[i + 1]]
    successor_arc: Integers


def build_graph(stations: int, probabilities: Mapping[tuple[int, int], float], entries: Sequence[int] = ()) -> Graph:
    """Flatten arcs given by the user's indices. The entries and the probabilities only guide the order in a loop."""
    arcs = list(probabilities)
    placed = _topological_order(stations, arcs)
    if len(placed) < stations:
        closing = _closing_arcs(stations, probabilities, entries)
        placed = _topological_order(stations, [arc for arc in arcs if arc not in closing])
    order = np.array(placed, dtype=np.int64)
    source, target = np.argsort(order)[np.array(arcs, dtype=np.int64).reshape(-1, 2).T]
    user_arc = np.lexsort((source, target))
    return _indexed(order, user_arc, source[user_arc], target[user_arc])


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
    return np.array([upstream_servers(graph, servers, station) for station in range(len(servers))], dtype=np.int64)


def reachable(starts: Iterable[int], arcs: Iterable[tuple[int, int]]) -> set[int]:
    """The starts, and the stations that arcs lead to from them."""
    successors = defaultdict(list)
    for source, target in arcs:
        successors[source].append(target)
    found = set(starts)
    pending = list(found)
    while pending:
        fresh = [target for target in successors[pending.pop()] if target not in found]
        found.update(fresh)
        pending += fresh
    return found


def _topological_order(stations: int, arcs: Sequence[tuple[int, int]]) -> list[int]:
    """It stops short where there is a loop."""
    successors: list[list[int]] = [[] for _ in range(stations)]
    unplaced_predecessors = [0] * stations
    for source, target in arcs:
        successors[source].append(target)
        unplaced_predecessors[target] += 1
    ready = [station for station, count in enumerate(unplaced_predecessors) if count == 0]
    order = []
    while ready:
        order.append(heapq.heappop(ready))
        for target in successors[order[-1]]:
            unplaced_predecessors[target] -= 1
            if unplaced_predecessors[target] == 0:
                heapq.heappush(ready, target)
    return order


def _closing_arcs(
    stations: int, probabilities: Mapping[tuple[int, int], float], entries: Sequence[int]
) -> set[tuple[int, int]]:
    """Those that lead back onto the path of a depth-first walk, which takes the likeliest arc first."""
    successors: list[list[int]] = [[] for _ in range(stations)]
    for source, target in sorted(probabilities, key=probabilities.__getitem__):
        successors[source].append(target)
    closing, on_path, seen = set(), set(), set()
    for start in (*entries, *range(stations)):
        path = [] if start in seen else [start]
        while path:
            seen.add(here := path[-1])
            on_path.add(here)
            if not successors[here]:
                on_path.remove(path.pop())
            elif (target := successors[here].pop()) in on_path:
                closing.add((here, target))
            elif target not in seen:
                path.append(target)
    return closing
