"""The network's arcs as CSR arrays in topological order."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import ModelError

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


class Graph(NamedTuple):
    """Stations are numbered so that every arc runs upward, and arcs are sorted by target."""

    user_station: Integers  # the user's index of each station
    user_arc: Integers  # each arc's position in Network.arcs
    source: Integers
    target: Integers
    predecessor_start: Integers  # the arcs into j are predecessor_start[j]:predecessor_start[j + 1]
    successor_start: Integers  # the arcs out of i are successor_arc[successor_start[i]:successor_start[i + 1]]
    successor_arc: Integers


def build_graph(labels: Sequence[str | int], arcs: Sequence[tuple[int, int]]) -> Graph:
    """Flatten arcs given by the user's indices. A cycle is a ModelError that shows its path."""
    stations = len(labels)
    order = np.array(_topological_order(labels, arcs), dtype=np.int64)
    source, target = np.argsort(order)[np.array(arcs, dtype=np.int64).reshape(-1, 2).T]
    user_arc = np.lexsort((source, target))
    source, target = source[user_arc], target[user_arc]
    successor_arc = np.argsort(source, kind="stable")
    bounds = np.arange(stations + 1)
    return Graph(
        order,
        user_arc,
        source,
        target,
        np.searchsorted(target, bounds),
        np.searchsorted(source[successor_arc], bounds),
        successor_arc,
    )


def upstream_servers(graph: Graph, servers: np.ndarray, station: int) -> int:
    """The servers that feed a station, and that it can block. `servers` is in the user's order.

    It is a plain loop, so that kernels can compile it too.
    """
    count = 0
    for arc in range(graph.predecessor_start[station], graph.predecessor_start[station + 1]):
        count += int(servers[graph.user_station[graph.source[arc]]])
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


def _topological_order(labels: Sequence[str | int], arcs: Sequence[tuple[int, int]]) -> list[int]:
    successors: list[list[int]] = [[] for _ in labels]
    unplaced_predecessors = [0] * len(labels)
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
    if len(order) < len(labels):
        path = " -> ".join(repr(labels[station]) for station in _find_cycle(arcs, set(order)))
        raise ModelError(f"routing has a cycle, and the model allows none: {path}")
    return order


def _find_cycle(arcs: Sequence[tuple[int, int]], placed: set[int]) -> list[int]:
    # Every unplaced station has an unplaced predecessor, so a walk backward must close.
    predecessor = {target: source for source, target in arcs if source not in placed}
    visited: dict[int, int] = {}
    station = min(predecessor)
    while station not in visited:
        visited[station] = len(visited)
        station = predecessor[station]
    return [station, *reversed(list(visited)[visited[station] :])]
