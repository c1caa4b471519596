"""Which stations share a chain, and the states of each station by itself.

Station j, with capacity N and c servers, has the state x_j = (l, b):

    l     its level: min(l, N) units are there, and it blocks w = max(l - N, 0) more upstream
    b_k   its pattern: how many of its servers the k-th successor blocks
    f     = min(l, c) - Σ b_k servers are then at work

The order and origin of the w blocked units are not kept, since every order is about as likely (Theorem 2 of Lee and
Pollock). The state's number is (l - lowest level) * patterns + the number of b.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import TooLargeError
from ...model.graph import Integers
from ...model.network import Network
from ...model.ordered import Ordered, blocking_patterns, label_of

# Clusters join around triangles up to this many combinations of their stations' states.
LARGEST_JOINED = 20_000
LARGEST_TRIANGLE = 50_000
_COMBINATIONS_PER_STATE = 40  # most combinations contradict themselves, and cost only a test

# A seat's table has a row for each state x_j of its station. MASS is P(x_j), and the rest are means given x_j:
#   ROOM                 the other clusters' sources that can still send a unit here
#   ARRIVE               the rate at which units come, and enter or are blocked
#   DEPART               the rate at which units finish and move on at once
#   FIRST_BLOCK + 2k     the rate at which they finish and the k-th successor blocks them
#   FIRST_BLOCK + 2k + 1 the rate at which that successor takes a blocked one in
MASS, ROOM, ARRIVE, DEPART, FIRST_BLOCK = range(5)


class Seating(NamedTuple):
    """A seat is one station's place in one cluster. Each arc belongs to exactly one cluster."""

    # 1 where several clusters feed a station. They can disagree on which of their sources are blocked, and one
    # more place in its line lets each of them still take in all the flow that the others send.
    spare_place: Integers
    lowest_level: Integers
    patterns: Integers
    local_states: Integers
    pattern_start: Integers
    pattern_table: (
        Integers  # at pattern_start + pattern * fan-out + arc: servers blocked, pattern with one more, one less
    )
    arc_rank: Integers  # each arc's position among those out of its source
    arc_cluster: Integers
    seat_start: Integers  # by cluster
    seat_station: Integers
    table_start: Integers  # by seat
    station_seat_start: Integers
    station_seats: Integers


def make_plan(network: Network, model: Ordered, max_states: int) -> tuple[Seating, int]:
    """The plan, and the number of triangles that it has to leave split."""
    graph, sources = model.graph, model.sources()
    fan_out = np.diff(graph.successor_start)
    lowest_level = np.where(model.arrival_rate == np.inf, model.capacity, 0)
    levels = np.where(model.arrival_rate == np.inf, 1, model.capacity + sources + 1).tolist()
    can_block, bounds = (~model.unbounded[graph.target[graph.successor_arc]]).tolist(), graph.successor_start.tolist()
    shapes = [(servers, tuple(can_block[a:b])) for servers, a, b in zip(model.servers.tolist(), bounds, bounds[1:])]
    patterns = [math.comb(servers + sum(arcs), servers) for servers, arcs in shapes]
    local_states = [a * b for a, b in zip(levels, patterns)]

    # An unbounded station counts as a short one, so that moving its cut does not change the clusters.
    nominal_levels = np.where(model.unbounded, model.servers + 2, levels).tolist()

    def may_join(members: set[int]) -> bool:
        largest = LARGEST_TRIANGLE if len(members) == 3 else LARGEST_JOINED
        return math.prod(nominal_levels[station] * patterns[station] for station in members) <= min(largest, max_states)

    clusters, arc_cluster, split = _group_arcs(model, may_join)
    feeds = np.array(sorted(set(zip(graph.target.tolist(), arc_cluster))), dtype=np.int64).reshape(-1, 2)
    spare_place = ((np.bincount(feeds[:, 0], minlength=len(sources)) > 1) & ~model.unbounded).astype(np.int64)
    local_states = [states + spare * ways for states, spare, ways in zip(local_states, spare_place.tolist(), patterns)]
    for members in clusters:
        combinations = math.prod(local_states[station] for station in members)
        if (
            combinations > _COMBINATIONS_PER_STATE * max_states
            or max(patterns[member] for member in members) > max_states
        ):
            raise too_large(network, members, max_states)

    tables = [_pattern_table(*shape) for shape in shapes]
    seat_station = np.array([station for members in clusters for station in members], dtype=np.int64)
    station_seats = np.argsort(seat_station, kind="stable")
    plan = Seating(
        spare_place,
        lowest_level,
        np.array(patterns),
        np.array(local_states),
        _starts([len(table) for table in tables]),
        np.concatenate(tables),
        np.argsort(graph.successor_arc) - graph.successor_start[graph.source],
        np.array(arc_cluster, dtype=np.int64),
        _starts([len(members) for members in clusters]),
        seat_station,
        # Entry 0 is the constant 1, for the rates that depend on no other cluster.
        1 + _starts((np.array(local_states) * (FIRST_BLOCK + 2 * fan_out))[seat_station].tolist()),
        np.searchsorted(seat_station[station_seats], np.arange(len(sources) + 1)),
        station_seats,
    )
    return plan, split


def too_large(network: Network, members: list[int], max_states: int) -> TooLargeError:
    labels = " and ".join(repr(label_of(network, station)) for station in members)
    return TooLargeError(
        f"the cluster of station {labels} needs more than max_states={max_states:,} states, because of its capacities "
        "(unbounded queues cut as tol allows), servers or neighbours; use the decomposition or simulate, "
        "or raise max_states"
    )


def _group_arcs(model: Ordered, may_join: Callable[[set[int]], bool]) -> tuple[list[list[int]], list[int], int]:
    """Each cluster's stations, each arc's cluster, and the count of split triangles. Busy triangles join first."""
    ends = list(zip(model.graph.source.tolist(), model.graph.target.tolist()))
    owner = list(range(len(ends)))
    members = {arc: set(pair) for arc, pair in enumerate(ends)}
    owned = {arc: [arc] for arc in owner}
    triangles = _triangles(model, ends)
    for triangle in triangles:
        groups = sorted({owner[arc] for arc in triangle})
        joined = set().union(*(members[group] for group in groups))
        if may_join(joined):
            members[groups[0]] = joined
            for group in groups[1:]:
                del members[group]
                for arc in owned.pop(group):
                    owner[arc] = groups[0]
                    owned[groups[0]].append(arc)
    order = sorted(members, key=lambda group: sorted(members[group]))
    number = {group: position for position, group in enumerate(order)}
    lone = set(np.flatnonzero(model.capacity).tolist()).difference(*ends)
    clusters = [sorted(members[group]) for group in order] + [[station] for station in sorted(lone)]
    split = sum(len({owner[arc] for arc in triangle}) > 1 for triangle in triangles)
    return clusters, [number[group] for group in owner], split


def _triangles(model: Ordered, ends: list[tuple[int, int]]) -> list[tuple[int, int, int]]:
    arcs_out: list[dict[int, int]] = [{} for _ in model.servers]
    for arc, (source, target) in enumerate(ends):
        arcs_out[source][target] = arc
    triangles = [
        (arc, arcs_out[middle][last], arcs_out[first][last])
        for arc, (first, middle) in enumerate(ends)
        for last in sorted(arcs_out[first].keys() & arcs_out[middle].keys())
    ]
    if triangles:
        entering = np.minimum(model.arrival_rate, model.service_rate * model.servers)
        arc_flow = (model.flows(entering)[model.graph.source] * model.routing).tolist()
        triangles.sort(key=lambda triangle: -math.prod(arc_flow[arc] for arc in triangle))
    return triangles


@functools.lru_cache(maxsize=64)
def _pattern_table(servers: int, can_block: tuple[bool, ...]) -> Integers:
    blockers = [arc for arc, blocks in enumerate(can_block) if blocks]
    patterns = list(blocking_patterns(blockers, servers))
    number = {pattern: position for position, pattern in enumerate(patterns)}
    table = np.zeros((len(patterns), len(can_block), 3), np.int64)
    for position, pattern in enumerate(patterns):
        for arc in set(pattern):
            fewer = number[pattern[: pattern.index(arc)] + pattern[pattern.index(arc) + 1 :]]
            table[position, arc, 0], table[position, arc, 2], table[fewer, arc, 1] = pattern.count(arc), fewer, position
    return table.reshape(-1, 3)


def _starts(sizes: list[int]) -> Integers:
    return np.array([0, *itertools.accumulate(sizes)], dtype=np.int64)
