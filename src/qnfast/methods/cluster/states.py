"""The joint states of one cluster: code = Σ stride_j · (the number of x_j), over its members j.

A code is a possible state if, at every member, f ≥ 0 and the blocked units add up:

    0  ≤  w_j - Σ (b_ij over the cluster's own arcs into j)  ≤  the servers on other clusters' arcs into j
"""

from typing import NamedTuple

from ...kernels.jit import inlined, step
from ...model.graph import Integers
from ...model.ordered import Ordered
from .plan import FIRST_BLOCK, Seating


class View(NamedTuple):
    """The state in hand. The arrays go by station, and hold for the cluster's members only."""

    seat: Integers
    stride: Integers
    local: Integers
    level: Integers
    free: Integers  # servers at work
    own_waiting: Integers  # of the units that the station blocks, those on this cluster's arcs
    other_sources: Integers  # upstream servers on other clusters' arcs


@inlined
def fan_out(model: Ordered, station: int) -> int:
    return model.graph.successor_start[station + 1] - model.graph.successor_start[station]


@inlined
def table_columns(model: Ordered, station: int) -> int:
    return FIRST_BLOCK + 2 * fan_out(model, station)


@inlined
def pattern_row(model: Ordered, plan: Seating, station: int, local: int, rank: int) -> int:
    return plan.pattern_start[station] + local % plan.patterns[station] * fan_out(model, station) + rank


@inlined
def table_row(model: Ordered, plan: Seating, view: View, station: int) -> int:
    """Where the row for the station's present state begins, in its seat's table."""
    return plan.table_start[view.seat[station]] + view.local[station] * table_columns(model, station)


@step
def enter_cluster(model: Ordered, plan: Seating, view: View, cluster: int) -> int:
    """Set the view to a cluster, and return the number of its codes."""
    codes = 1
    for seat in range(plan.seat_start[cluster + 1] - 1, plan.seat_start[cluster] - 1, -1):
        station = plan.seat_station[seat]
        view.seat[station], view.stride[station] = seat, codes
        codes *= plan.local_states[station]
        view.other_sources[station] = 0
        for arc in range(model.graph.predecessor_start[station], model.graph.predecessor_start[station + 1]):
            if plan.arc_cluster[arc] != cluster:
                view.other_sources[station] += model.servers[model.graph.source[arc]]
    return codes


@step
def decode(model: Ordered, plan: Seating, view: View, cluster: int, code: int) -> int:
    """Set the view to a code. Return 0 if it is a possible state, or else how many codes to skip."""
    for seat in range(plan.seat_start[cluster], plan.seat_start[cluster + 1]):
        station = plan.seat_station[seat]
        local = view.local[station] = code // view.stride[station] % plan.local_states[station]
        level = view.level[station] = plan.lowest_level[station] + local // plan.patterns[station]
        free = min(level, model.servers[station])
        first_row = pattern_row(model, plan, station, local, 0)
        for rank in range(fan_out(model, station)):
            free -= plan.pattern_table[first_row + rank, 0]
        own_waiting = 0
        for arc in range(model.graph.predecessor_start[station], model.graph.predecessor_start[station + 1]):
            if plan.arc_cluster[arc] == cluster:
                source = model.graph.source[arc]
                row = pattern_row(model, plan, source, view.local[source], plan.arc_rank[arc])
                own_waiting += plan.pattern_table[row, 0]
        view.free[station], view.own_waiting[station] = free, own_waiting
        others_waiting = max(level - model.capacity[station], 0) - own_waiting
        if free < 0 or not 0 <= others_waiting <= view.other_sources[station] + plan.spare_place[station]:
            return view.stride[station]
    return 0
