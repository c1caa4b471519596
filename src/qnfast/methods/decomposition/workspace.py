"""The memory that the iteration works in, and how designs enter its lanes."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import allocating, inlined, int64, step
from ...kernels.lanes import Lanes
from ...kernels.rows import Rows, lane_count, one_lane, row_count, table_of
from ...model.graph import Floats, Graph, upstream_servers
from .inputs import Inputs

# Adding this to a whole number leaves its binary digits in the low bits of the double.
PLACES_OFFSET = 2.0**52
# So far above any legal rate that the station is full to the last bit, and no equation needs a special case.
SATURATING_RATE = 1e80

# A shared field that describes the lanes holds the most that any of them needs; the extra work changes no bits.
_stations = table_of(
    per_lane="arrival_rate clearance_time service_time places_code flow",
    shared="first_in last_in first_out last_out places_bound servers sources few_sources has_arrivals any_unbounded",
)
# delay is r_ij w_ij, the arc's share of its source's clearance time, and offered_rate is λ*_ij.
_arcs = table_of(per_lane="delay next_delay offered_rate routing", shared="source")
_successors = table_of(per_lane="", shared="arc")
_sources = table_of(per_lane="load remainder scale")
_weights = table_of(per_lane="weight")
_history = table_of(per_lane="residual relaxed")
# slack is the least 1 - ρ of an unbounded station, and peak_use the most that inflow asks of any station's servers.
_progress = table_of(per_lane="design rounds last_round damping last_square throughput slack peak_use")
_report = table_of(per_lane="value")


step(upstream_servers)


class Workspace(NamedTuple):
    stations: Rows
    arcs: Rows
    successors: Rows
    sources: Rows  # the servers upstream of the station in hand
    prefixes: Rows  # a triangle: the Ω recurrence after each source
    history: Rows  # the last two rounds for each arc
    progress: Rows  # one row
    report: Rows  # the measures of the station in hand


@step
def _lay_out(address: int, stations: int, arcs: int, most_sources: int, zero: Lanes) -> tuple[Workspace, int]:
    station_rows, address = _stations(address, stations, zero)
    arc_rows, address = _arcs(address, arcs, zero)
    successors, address = _successors(address, arcs, zero)
    sources, address = _sources(address, most_sources + 1, zero)
    prefixes, address = _weights(address, most_sources * (most_sources + 1) // 2 + 1, zero)
    history, address = _history(address, 2 * arcs, zero)
    progress, address = _progress(address, 1, zero)
    report, address = _report(address, 13, zero)
    return Workspace(station_rows, arc_rows, successors, sources, prefixes, history, progress, report), address


@step
def _count_sources(graph: Graph, inputs: Inputs, station: int) -> int:
    """The servers that a station can block: none if it is unbounded in every design."""
    for design in range(len(inputs.capacity)):
        if inputs.capacity[design, graph.user_station[station]] < np.inf:
            return upstream_servers(graph, inputs.servers[0], station)
    return 0


@allocating
def allocate(graph: Graph, inputs: Inputs, zero: Lanes) -> tuple[Workspace, np.ndarray]:
    """A workspace with the first design in every lane, and the array that must outlive it.

    All designs must have the same servers.
    """
    stations, arcs = len(graph.user_station), len(graph.source)
    most_sources = 0
    for index in range(stations):
        most_sources = max(most_sources, _count_sources(graph, inputs, index))
    memory = np.zeros(_lay_out(0, stations, arcs, most_sources, zero)[1] // 8 + 8)
    space = _lay_out(int64(memory.ctypes.data), stations, arcs, most_sources, zero)[0]
    for index in range(stations):
        station = space.stations[index]
        station.first_in = graph.predecessor_start[index]
        station.last_in = graph.predecessor_start[index + 1]
        station.first_out = graph.successor_start[index]
        station.last_out = graph.successor_start[index + 1]
        station.servers = int(inputs.servers[0, graph.user_station[index]])
        station.sources = _count_sources(graph, inputs, index)
        station.few_sources = station.sources <= 4 and station.sources == station.last_in - station.first_in
    for index in range(arcs):
        space.arcs[index].source = graph.source[index]
        space.successors[index].arc = graph.successor_arc[index]
    for lane in range(lane_count(space.stations)):
        load_design(space, graph, inputs, 0, lane, True)
    return space, memory


@inlined
def _entry(values: Floats, design: int, column: int) -> float:
    return values[np.uint64(design if len(values) > 1 else 0), np.uint64(column)]


@step
def load_design(space: Workspace, graph: Graph, inputs: Inputs, design: int, lane: int, whole: bool) -> None:
    """Put a design into a lane. Unless `whole`, the parameters that all designs share are there already."""
    stations = space.stations
    if whole or len(inputs.capacity) > 1:
        for index in range(row_count(stations)):
            station = stations[index]
            places = _entry(inputs.capacity, design, graph.user_station[index]) - station.servers
            one_lane(station, lane).places_code = places + PLACES_OFFSET
            if places < np.inf:
                station.places_bound |= int(places)
            else:
                station.any_unbounded = 1
    if whole or len(inputs.service_rate) > 1:
        for index in range(row_count(stations)):
            service_rate = _entry(inputs.service_rate, design, graph.user_station[index])
            one_lane(stations[index], lane).service_time = 1.0 / service_rate
    if whole or len(inputs.arrival_rate) > 1:
        for index in range(row_count(stations)):
            station = stations[index]
            arrival_rate = _entry(inputs.arrival_rate, design, graph.user_station[index])
            one_lane(station, lane).arrival_rate = min(arrival_rate, SATURATING_RATE)
            station.has_arrivals |= int(arrival_rate > 0)
    if whole or len(inputs.routing) > 1:
        for index in range(row_count(space.arcs)):
            one_lane(space.arcs[index], lane).routing = _entry(inputs.routing, design, graph.user_arc[index])
