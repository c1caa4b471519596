"""The memory that the iteration works in, and how designs enter its lanes."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import zeros
from ....kernels.jit import allocating, inlined, int64, step
from ....kernels.lanes import Lanes, at_most, bits_of_any, lane_bits, where
from ....kernels.rows import Row, Rows, by_precision, entry, lane_count, one_lane, row_count, table_of
from ....model.graph import DELAY_SOURCES, Floats, Graph, upstream_servers
from ..inputs import Inputs

# Adding this to a whole number leaves its binary digits in the low bits of the double.
PLACES_OFFSET, SINGLE_OFFSET = 2.0**52, 2.0**23
# In single precision, more places than this would move no flow by a millionth.
_MOST_SINGLE_PLACES = 2.0**22
# So far above any legal rate that the station is full to the last bit, and no equation needs a special case.
SATURATING_RATE, _SINGLE_SATURATING_RATE = 1e80, 1e25
FEW_SOURCES = 4  # single servers, whose Ω fit in registers

# The rows of a report, which `results/totals.py` explains. The last four give the occupancy distribution.
STATION_ROWS = (
    *("station_throughput", "mean_number", "ready", "clearance_time", "full_probability"),
    *("busy_fraction", "blocked_fraction", "idle_fraction", "mean_waiting", "admission_wait"),
    *("load", "spare_probability", "queueing_probability", "queueing_ratio"),
)
TOTAL_ROWS = ("loss_rate", "work_in_process", "drop_rate", "ring_rate")

# A shared field that describes the lanes holds the most that any of them needs; the extra work changes no bits.
_stations = table_of(
    per_lane="arrival_rate clearance_time service_time places_code flow servers per_server",
    shared="first_in last_in first_out last_out code_bits most_servers sources few_sources has_arrivals",
)
# delay is r_ij w_ij, the arc's share of its source's clearance time, and offered_rate is λ*_ij.
_arcs = table_of(per_lane="delay next_delay offered_rate routing", shared="source")
_successors = table_of(per_lane="", shared="arc")
_sources = table_of(per_lane="load remainder scale")
_weights = table_of(per_lane="weight")
_history = table_of(per_lane="residual relaxed")
# slack is the least 1 - ρ of an unbounded station, and peak_use the most that inflow asks of any station's servers.
_progress = table_of(
    per_lane="design rounds last_round damping last_square recent_square recent_fit throughput slack peak_use"
)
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
    report: Rows  # STATION_ROWS by station, and then TOTAL_ROWS


@step
def lay_out(
    address: int, stations: int, arcs: int, unknowns: int, most_sources: int, zero: Lanes
) -> tuple[Workspace, int]:
    """The tables from this address on, and their end. The first `arcs` of the unknowns are the arcs' delays."""
    station_rows, address = _stations(address, stations, zero)
    arc_rows, address = _arcs(address, unknowns, zero)
    successors, address = _successors(address, arcs, zero)
    sources, address = _sources(address, most_sources + 1, zero)
    prefixes, address = _weights(address, most_sources * (most_sources + 1) // 2 + 1, zero)
    history, address = _history(address, 2 * unknowns, zero)
    progress, address = _progress(address, 1, zero)
    report, address = _report(address, stations * len(STATION_ROWS) + len(TOTAL_ROWS), zero)
    return Workspace(station_rows, arc_rows, successors, sources, prefixes, history, progress, report), address


@allocating
def most_servers(servers: Floats) -> Floats:
    """Of each station, in any design."""
    most = zeros(servers.shape[1])
    for design in range(len(servers)):
        for column in range(len(most)):
            most[column] = max(most[column], servers[design, column])
    return most


@step
def count_sources(graph: Graph, capacity: Floats, servers: Floats, station: int) -> int:
    """The servers that a station can block: none if it is unbounded in every design."""
    for design in range(len(capacity)):
        if capacity[design, graph.user_station[station]] < np.inf:
            return upstream_servers(graph, servers, station)
    return 0


@inlined
def listed_sources(graph: Graph, sources: int, station: int) -> int:
    """Those of a single arc are all alike, and need no table."""
    return sources * (graph.predecessor_start[station + 1] - graph.predecessor_start[station] > 1)


@inlined
def link(space: Workspace, graph: Graph, index: int, servers: float, sources: int) -> None:
    """Set what all lanes share of a station and its arcs."""
    station = space.stations[index]
    station.first_in, station.last_in = graph.predecessor_start[index], graph.predecessor_start[index + 1]
    station.first_out, station.last_out = graph.successor_start[index], graph.successor_start[index + 1]
    station.most_servers, station.sources = int(servers) if servers < np.inf else DELAY_SOURCES, sources
    station.few_sources = sources <= FEW_SOURCES and sources == station.last_in - station.first_in
    for position in range(station.first_out, station.last_out):
        space.successors[position].arc = graph.successor_arc[position]
        space.arcs[graph.successor_arc[position]].source = index


@allocating
def allocate(inputs: Inputs, graph: Graph, zero: Lanes) -> tuple[Workspace, np.ndarray]:
    """A workspace with the first design in every lane, and the array that must outlive it."""
    stations, arcs = len(graph.user_station), len(graph.source)
    servers, most_sources = most_servers(inputs.servers), 0
    for index in range(stations):
        sources = count_sources(graph, inputs.capacity, servers, index)
        most_sources = max(most_sources, listed_sources(graph, sources, index))
    memory = zeros(lay_out(int64(0), stations, arcs, arcs, most_sources, zero)[1] // 8 + 8)
    space = lay_out(int64(memory.ctypes.data), stations, arcs, arcs, most_sources, zero)[0]
    for index in range(stations):
        sources = count_sources(graph, inputs.capacity, servers, index)
        link(space, graph, index, servers[graph.user_station[index]], sources)
    for lane in range(lane_count(space.stations)):
        load_design(space, graph, inputs, int64(0), lane, True)
    return space, memory


@inlined
def load_sizes(stations: Rows, graph: Graph, inputs: Inputs, design: int, lane: int | None, whole: bool) -> None:
    """The servers and the waiting places."""
    new_servers = whole or len(inputs.servers) > 1
    for index in range(len(graph.user_station) if new_servers else 0):
        station = one_lane(stations[index], lane)
        servers = entry(station, inputs.servers, design, graph.user_station[index])
        servers = where(servers < np.inf, servers, DELAY_SOURCES)
        station.servers, station.per_server = servers, 1.0 / servers
    for index in range(len(graph.user_station) if new_servers or len(inputs.capacity) > 1 else 0):
        station = one_lane(stations[index], lane)
        places = entry(station, inputs.capacity, design, graph.user_station[index]) - station.servers
        if by_precision(stations, False, True):
            places = where(places < np.inf, at_most(places, _MOST_SINGLE_PLACES), places)
        station.places_code = places + by_precision(stations, PLACES_OFFSET, SINGLE_OFFSET)
        stations[index].code_bits |= bits_of_any(places + PLACES_OFFSET)


@inlined
def places_bound(station: Row) -> int:
    """It has the highest bit of any lane's finite places."""
    return station.code_bits & (2**52 - 1)


@inlined
def any_unbounded(station: Row) -> bool:
    """Infinity has a bit of the exponent that PLACES_OFFSET has not."""
    return station.code_bits & 2**61 != 0


@step
def load_design(space: Workspace, graph: Graph, inputs: Inputs, design: int, lane: int | None, whole: bool) -> None:
    """Put a design into a lane; or, for None, the designs from it on into all.

    Unless `whole`, the parameters that all designs share are there already.
    """
    stations = space.stations
    load_sizes(stations, graph, inputs, design, lane, whole)
    if whole or len(inputs.service_rate) > 1:
        for index in range(row_count(stations)):
            station = one_lane(stations[index], lane)
            station.service_time = 1.0 / entry(station, inputs.service_rate, design, graph.user_station[index])
    if whole or len(inputs.arrival_rate) > 1:
        for index in range(row_count(stations)):
            station = one_lane(stations[index], lane)
            arrival_rate = entry(station, inputs.arrival_rate, design, graph.user_station[index])
            most = by_precision(stations, SATURATING_RATE, _SINGLE_SATURATING_RATE)
            station.arrival_rate = at_most(arrival_rate, most)
            stations[index].has_arrivals |= lane_bits(arrival_rate > 0.0) > 0
    if whole or len(inputs.routing) > 1:
        for index in range(row_count(space.arcs)):
            arc = one_lane(space.arcs[index], lane)
            arc.routing = entry(arc, inputs.routing, design, graph.user_arc[index])


@inlined
def load_lanes(space: Workspace, graph: Graph, inputs: Inputs, first: int, lanes: int) -> None:
    load_design(space, graph, inputs, first, None, False)
