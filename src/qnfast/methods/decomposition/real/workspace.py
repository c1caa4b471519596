"""The tables of a real network, its unknowns, and how a design enters a lane.

The iteration takes each row of `arcs` as an unknown that is at least 0, and weighs it by the clearance time of its
`source`. After the arcs' delays come the other values that one round hands to the next. Those without a unit have as
source a last, idle station whose times are 1. A backward arc's rate is among them, since the forward sweep needs it
before it gets to the source.
"""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import zeros
from ....kernels.jit import allocating, inlined, int64, step
from ....kernels.lanes import Lanes
from ....kernels.rows import Rows, entry, lane_count, one_lane, row_count, table_of
from ....model.graph import Graph
from ..inputs import RealInputs
from ..paper.workspace import (
    SATURATING_RATE,
    count_sources,
    lay_out,
    link,
    listed_sources,
    load_sizes,
    most_servers,
)
from .cycles import NONE, read_plan

# What a station's sources see of it: the scv of its clearance time, and the mean length of a wait once it has begun.
# With breakdowns, also the share of that wait that is a long stop, and that share times the stop's length.
SCV, OVERSHOOT, STOP_SHARE, STOP_LENGTH = range(4)
# A station's `realism` is 1 from this probability of returning. Any steeper, and rework could seem to raise throughput.
_FULL_RETURN = 0.1
# A wait this faint counts as ordinary. Its share of long stops would be a quotient of next to nothing, and so a jump
# in the equations, which stalls the search for a loop's fixed point.
_FAINT_WAIT, _SOFT_WAIT = 1e-6, 1e-2

# The last four per lane belong to `feedback`, and the `seen_` fields to the search in `gridlock`.
_sides = table_of(
    per_lane="own_time own_scv own_stop own_stop_variance realism arrival_scv leaving visits "
    "effective_places blocked_stop_share residual_floor load extra_places spare all_in_use full occupied "
    "offered_rate gap idle_time idle_slope idle_fall echo push",
    shared="first_unknown is_delay drops is_bursty on_cycle seen_from seen_next",
)
# An arc's offered rate leaves out the units that pass in rings, and `full_rate` does not.
# The `prior_` fields hold the waits on the source's earlier arcs.
_streams = table_of(
    per_lane="scv stop_share stop_scv full_routing full_rate waiting_share ring_offer open_share "
    "prior_time prior_stop prior_stop_variance prior_mixed prior_spread prior_overlap",
    shared="target rate_unknown ring_unknown link on_cycle",
)
_scales = table_of(per_lane="flow stop softness faint_wait")
# A link's `slowness` and `openings` are sums over its `supply`, until its pivot turns them into means.
_links = table_of(per_lane="supply slowness openings left flow", shared="arc")
_pivots = table_of(per_lane="per_total", shared="first_in first_out last_out rings first_join")
_joins = table_of(per_lane="", shared="link")


class RealWorkspace(NamedTuple):
    stations: Rows
    arcs: Rows
    successors: Rows
    sources: Rows
    prefixes: Rows
    history: Rows
    progress: Rows
    report: Rows
    sides: Rows  # by station
    streams: Rows  # by arc
    scales: Rows  # one row: a typical flow, the longest repair, and what `soften` sets
    links: Rows  # these three hold the plan of `cycles`
    pivots: Rows
    joins: Rows
    has_stops: bool
    has_loops: bool
    cycles_overlap: bool


@step
def count_unknowns(inputs: RealInputs, graph: Graph) -> int:
    backward = 0
    for arc in range(len(graph.source)):
        backward += graph.source[arc] > graph.target[arc]
    per_station = 4 if inputs.has_stops else 2
    return len(graph.source) + len(graph.user_station) * per_station + read_plan(inputs.cycles).ring_arcs + backward


@inlined
def is_follower(space: RealWorkspace, row: int) -> bool:
    """What a station's sources see of it follows from the delays, and only blurs the fit of a mixture."""
    return 0 <= row - row_count(space.streams) < row_count(space.sides) * (4 if space.has_stops else 2)


@step
def _lay_out(
    address: int, inputs: RealInputs, graph: Graph, most_sources: int, zero: Lanes
) -> tuple[RealWorkspace, int]:
    stations, arcs, unknowns = len(graph.user_station), len(graph.source), count_unknowns(inputs, graph)
    plain, address = lay_out(address, stations + 1, arcs, unknowns, most_sources, zero)
    sides, address = _sides(address, stations, zero)
    streams, address = _streams(address, arcs, zero)
    scales, address = _scales(address, 1, zero)
    plan = read_plan(inputs.cycles)
    links, address = _links(address, len(plan.arc), zero)
    pivots, address = _pivots(address, len(plan.ins), zero)
    joins, address = _joins(address, len(plan.joined), zero)
    # Cycles that stand apart give each pivot one link in and one out.
    kinds = (inputs.has_stops, plan.ring_arcs > 0, len(plan.joined) > len(plan.ins))
    tables = plain[:] + (sides, streams, scales, links, pivots, joins) + kinds
    return RealWorkspace(*tables), address


@step
def _number_unknowns(space: RealWorkspace, graph: Graph) -> None:
    stations, row, per_station = row_count(space.sides), len(graph.source), 4 if space.has_stops else 2
    space.stations[stations].service_time = space.stations[stations].clearance_time = 1.0
    for index in range(row, row_count(space.arcs)):
        space.arcs[index].source = stations
    for index in range(stations):
        space.sides[index].first_unknown = row
        space.arcs[row + OVERSHOOT].source = index
        row += per_station
    for arc in range(len(graph.source)):
        space.streams[arc].target, space.streams[arc].ring_unknown = graph.target[arc], row
        row += space.streams[arc].on_cycle
        if graph.source[arc] > graph.target[arc]:
            space.streams[arc].rate_unknown = row
            row += 1


@step
def _copy_plan(space: RealWorkspace, graph: Graph, inputs: RealInputs) -> None:
    plan = read_plan(inputs.cycles)
    first_link = first_join = 0
    for index in range(len(plan.ins)):
        pivot = space.pivots[index]
        pivot.first_in, pivot.first_out = first_link, first_link + plan.ins[index]
        pivot.last_out = first_link = pivot.first_out + plan.outs[index]
        pivot.rings, pivot.first_join = plan.rings[index], first_join
        first_join += plan.ins[index] * plan.outs[index]
    for number in range(len(plan.arc)):
        space.links[number].arc = arc = plan.arc[number]
        if arc != NONE:
            space.streams[arc].link = number
            space.streams[arc].on_cycle = space.sides[graph.source[arc]].on_cycle = True
    for join in range(len(plan.joined)):
        space.joins[join].link = plan.joined[join]


@step
def soften(space: RealWorkspace, softness: float) -> None:
    """Smooth the equations for `path`, by an scv that every buffer sees on top of its own. With 0 they are restored."""
    space.scales[0].softness = softness
    space.scales[0].faint_wait = (_FAINT_WAIT + _SOFT_WAIT * min(softness, 1.0)) * space.has_loops


@allocating
def allocate(inputs: RealInputs, graph: Graph, zero: Lanes) -> tuple[RealWorkspace, np.ndarray]:
    """A workspace with the first design in every lane, and the array that must outlive it.

    All designs must have the same pure delays.
    """
    stations, servers, most_sources = len(graph.user_station), most_servers(inputs.servers), 0
    for index in range(stations):
        if not inputs.when_full[0, graph.user_station[index]]:
            sources = count_sources(graph, inputs.capacity, servers, index)
            most_sources = max(most_sources, listed_sources(graph, sources, index))
    memory = zeros(_lay_out(int64(0), inputs, graph, most_sources, zero)[1] // 8 + 8)
    space = _lay_out(int64(memory.ctypes.data), inputs, graph, most_sources, zero)[0]
    for index in range(stations):
        side, column = space.sides[index], graph.user_station[index]
        side.is_delay, side.drops = servers[column] == np.inf, inputs.when_full[0, column] > 0
        sources = 0 if side.drops else count_sources(graph, inputs.capacity, servers, index)
        link(space, graph, index, servers[column], sources)  # type: ignore[arg-type]
    _copy_plan(space, graph, inputs)
    _number_unknowns(space, graph)
    soften(space, 0.0)
    for lane in range(lane_count(space.stations)):
        load_design(space, graph, inputs, int64(0), lane, True)
    return space, memory


@inlined
def _load_station(space: RealWorkspace, inputs: RealInputs, design: int, lane: int, index: int, column: int) -> None:
    """A stop is long, and carried apart from ordinary time, unless failures are both frequent and brief."""
    side, station = one_lane(space.sides[index], lane), one_lane(space.stations[index], lane)
    work, scv = 1.0 / entry(side, inputs.service_rate, design, column), entry(side, inputs.service_scv, design, column)
    mttf, mttr = entry(side, inputs.mttf, design, column), entry(side, inputs.mttr, design, column)
    repairs = work * mttr / mttf
    brief = repairs * ((work / (work + mttf)) * (work / (work + mttr))) ** 2
    ordinary, stop, whole = work + brief, repairs - brief, work + repairs
    # Repeats make one service of a geometric number of visits.
    repeating = entry(side, inputs.repeating, design, column)
    side.visits = visits = 1.0 / (1.0 - repeating)
    station.service_time, side.own_time, side.own_stop = visits * whole, visits * ordinary, visits * stop
    side.own_scv = (scv + 2.0 * brief * mttr / (ordinary * ordinary)) * (1.0 - repeating) + repeating
    side.own_stop_variance = visits * (2.0 * stop * mttr + (scv + repeating * visits) * stop * (whole + ordinary))
    side.realism = abs(side.own_scv - 1.0) + side.own_stop_variance / (station.service_time * station.service_time)
    side.leaving = 1.0
    arrival_rate = entry(side, inputs.arrival_rate, design, column)
    station.arrival_rate = min(arrival_rate, SATURATING_RATE)
    side.arrival_scv = entry(side, inputs.arrival_scv, design, column) if 0.0 < arrival_rate < np.inf else 1.0
    space.stations[index].has_arrivals |= arrival_rate > 0.0
    space.sides[index].is_bursty |= side.arrival_scv != 1.0
    scale = one_lane(space.scales[0], lane)
    scale.flow += min(arrival_rate, np.inf if space.sides[index].is_delay else station.servers / station.service_time)
    if stop > 0.0:
        scale.stop = max(scale.stop, side.own_stop_variance / side.own_stop)


@step
def load_design(space: RealWorkspace, graph: Graph, inputs: RealInputs, design: int, lane: int, whole: bool) -> None:
    """Put a design into a lane. Unless `whole`, the parameters that all designs share are there already."""
    load_sizes(space.stations, graph, inputs, design, lane, whole)  # type: ignore[arg-type]
    rows = len(inputs.arrival_rate) * len(inputs.service_rate) * len(inputs.routing) * len(inputs.servers)
    if (
        not whole
        and rows == len(inputs.service_scv) == len(inputs.arrival_scv) == len(inputs.mttf) == len(inputs.mttr) == 1
    ):
        return
    scale = one_lane(space.scales[0], lane)
    scale.flow = scale.stop = 1e-100
    for index in range(row_count(space.sides)):
        _load_station(space, inputs, design, lane, index, graph.user_station[index])
    for arc in range(len(graph.source)):
        source = one_lane(space.sides[graph.source[arc]], lane)
        routing = entry(source, inputs.routing, design, graph.user_arc[arc]) * source.visits
        one_lane(space.arcs[arc], lane).routing = one_lane(space.streams[arc], lane).full_routing = routing
        source.leaving -= routing
        for index in range(graph.target[arc], graph.source[arc] + 1):
            one_lane(space.sides[index], lane).realism += routing / _FULL_RETURN
    for index in range(row_count(space.sides)):
        side = one_lane(space.sides[index], lane)
        side.realism, side.leaving = min(side.realism, 1.0), side.leaving if side.leaving > 1e-12 else 0.0


@inlined
def load_lanes(space: RealWorkspace, graph: Graph, inputs: RealInputs, first: int, lanes: int) -> None:
    for lane in range(lanes):
        load_design(space, graph, inputs, first + lane, lane, False)


@step
def weaken_loops(space: RealWorkspace, strength: float) -> None:
    """Let only this share of the units take the backward arcs."""
    for arc in range(row_count(space.streams)):
        if space.streams[arc].target < space.arcs[arc].source:
            space.arcs[arc].routing = strength * space.streams[arc].full_routing
