"""One round of the iteration: forward for the offered rates, backward for the blocking delays.

There are two ways to find a station's flow, with the same fixed point. The paper adds up what flows in, which is
cheap, and quick under light load. Taking it from the station's own chain keeps every value positive and bounded
under any load.
"""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import inlined, loops_are_short, step
from ....kernels.lanes import Lanes, at_least, at_most, fma, rough_reciprocal, where
from ....kernels.rows import Row, by_precision, filled, row_count
from .omega import blocking_weight, update_delays
from .station import Weights, station_weights
from .workspace import PLACES_OFFSET, SINGLE_OFFSET, Workspace, any_unbounded

_STEEPEST = 0.5  # the slope that `_hasten` allows for


class Chain(NamedTuple):
    """A station's chain with its blocking states, which count as full."""

    weights: Weights
    occupied: Lanes  # over total, the share of servers that hold a unit
    total: Lanes
    just_full: Lanes  # with none blocked


@inlined
def per_server(station: Row, value: Lanes) -> Lanes:
    return value * station.per_server if station.most_servers > 1 else value


@inlined
def offered_load(space: Workspace, station: Row, departure_gap: Lanes) -> Lanes:
    """The load on each server, given the mean time between departures while all of them hold a unit."""
    offered_rate = station.arrival_rate if station.has_arrivals else filled(station, 0.0)
    for index in range(station.first_in, station.last_in):
        offered_rate += space.arcs[index].offered_rate
    return offered_rate * departure_gap


@inlined
def blocking_gap(station: Row, departure_gap: Lanes) -> Lanes:
    """Zero in unbounded lanes: they block nobody, and must not be rescaled for it."""
    return where(station.places_code >= np.inf, 0.0, departure_gap) if any_unbounded(station) else departure_gap


@inlined
def update_clearance_time(space: Workspace, station: Row, going_backward: bool) -> None:
    """Equation (10). The backward sweep uses the delays that it has just found."""
    clearance_time, position = station.service_time, station.last_out
    while position > station.first_out:  # the nearest is ready last
        position -= 1
        arc = space.arcs[space.successors[position].arc]
        clearance_time += arc.next_delay if going_backward else arc.delay
    station.clearance_time = clearance_time


@inlined
def solve_chain(space: Workspace, station: Row) -> Chain:
    """Equations (3) to (5)."""
    departure_gap = per_server(station, station.clearance_time)
    spare, queueing, full, spare_utilisation = station_weights(offered_load(space, station, departure_gap), station)
    just_full = full
    if station.sources:
        blocking, scale = blocking_weight(space, station, blocking_gap(station, departure_gap))
        spare, queueing, just_full, full = spare * scale, queueing * scale, full * scale, full * blocking
    all_in_use = queueing + full
    occupied = fma(spare, spare_utilisation, all_in_use)
    return Chain(Weights(spare, queueing, full, spare_utilisation), occupied, all_in_use + spare, just_full)


@inlined
def offer(space: Workspace, station: Row, departures: Lanes, duration: Lanes) -> None:
    """Equations (13) and (14), for servers that each pass on `departures` units in `duration`."""
    flow = departures * station.servers if station.most_servers > 1 else departures
    least_unblocked = departures * station.service_time  # rounding must not eat the service time
    for position in range(station.first_out, station.last_out):
        arc = space.arcs[space.successors[position].arc]
        arc.offered_rate = arc.routing * flow / at_least(fma(0.0 - departures, arc.delay, duration), least_unblocked)


@inlined
def forward_sweep(space: Workspace, from_inflow: bool) -> None:
    progress = space.progress[0]
    throughput, slack, peak_use = filled(progress, 0.0), filled(progress, 1.0), filled(progress, 0.0)
    for index in range(row_count(space.stations)):
        station = space.stations[index]
        update_clearance_time(space, station, False)
        flow = filled(progress, 0.0)
        departures, duration = flow, filled(progress, 1.0)
        if station.has_arrivals or not from_inflow:
            chain = solve_chain(space, station)
            if station.has_arrivals:
                flow = station.arrival_rate * ((chain.weights.spare + chain.weights.queueing) / chain.total)  # (11)
                throughput += flow
            if not from_inflow:
                departures, duration = chain.occupied, station.clearance_time * chain.total
                slack = fma(0.0, duration, slack)  # an overflow must show, and not pass for no flow
        if from_inflow:
            for position in range(station.first_in, station.last_in):
                arc = space.arcs[position]
                flow = fma(space.stations[arc.source].flow, arc.routing, flow)  # (12)
            station.flow = flow
            departures = per_server(station, flow)
            peak_use = at_least(departures * station.clearance_time, peak_use)
        offer(space, station, departures, duration)
        if any_unbounded(station):
            load = offered_load(space, station, per_server(station, station.clearance_time))
            slack = where(station.places_code >= np.inf, at_most(1.0 - load, slack), slack)
    progress.throughput, progress.slack, progress.peak_use = throughput, slack, peak_use


@inlined
def backward_station(space: Workspace, index: int) -> None:
    """Update the clearance time from the arcs out, then next_delay on the arcs in."""
    station = space.stations[index]
    update_clearance_time(space, station, True)
    if station.sources:
        departure_gap = per_server(station, station.clearance_time)
        spare, queueing, full, _ = station_weights(offered_load(space, station, departure_gap), station)
        update_delays(space, station, blocking_gap(station, departure_gap), spare + queueing, full)


@inlined
def _hasten(space: Workspace, index: int) -> None:
    """With the flow held, a longer delay raises its arc's offered rate, and so itself. Allow for that at once.

    It is a step of Newton's method for a lone server behind another, whose chance of being full grows about as the
    load to the power of three quarters of its capacity. It moves no fixed point.
    """
    station = space.stations[index]
    if station.last_in - station.first_in == 1 and station.sources:
        arc = space.arcs[station.first_in]
        power = 0.75 * (station.places_code - (by_precision(station, PLACES_OFFSET, SINGLE_OFFSET) - 1.0))
        if station.sources + station.most_servers + station.has_arrivals > 2:
            power = where(space.stations[arc.source].servers + station.servers > 2.0, 0.0, power)
            power = where(station.arrival_rate > 0.0, 0.0, power)
        slope = at_most(arc.next_delay * (arc.offered_rate * rough_reciprocal(arc.routing) * power), _STEEPEST)
        arc.next_delay = at_least(fma(arc.next_delay - arc.delay, slope, arc.next_delay), 0.0)


@step
def run_round(space: Workspace, from_inflow: bool) -> None:
    """From each arc's delay find its next_delay, and note in `progress` what the forward sweep saw."""
    loops_are_short()
    forward_sweep(space, from_inflow)
    for index in range(row_count(space.stations) - 1, -1, -1):
        backward_station(space, index)
        if from_inflow and index + 1 < row_count(space.stations):
            _hasten(space, index + 1)  # one station late, so that the sweep need not wait for it
