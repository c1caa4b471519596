"""The throughput alone of a line of single exponential servers, by bisection. Searches on long lines use it.

Every station of a line carries the throughput X, so for a given X the equations can be solved from the last station
back. One with clearance time T and capacity N is idle 1 - X T of the time, which fixes its load:

    1 + ρ + ... + ρ^(N + 1) = 1 / (1 - X T)

and equation (13) then gives the delay that it causes, 1 / X - T / ρ. X is too high if any X T reaches 1, or if the
entry admits less. That takes a fixed number of passes, where the rounds of a long line take ever more.
"""

import math

import numpy as np

from ....kernels.jit import inlined, int64, kernel
from ....kernels.lanes import WIDTH, Lanes, at_least, at_most, fma, lane_bits, magnitude, vector_zero, where
from ....kernels.rows import Row, Rows, filled, keep_alive, one_lane, row_count, table_of
from ....model.graph import Floats, is_line
from ....model.network import Network, core_of

_LARGEST_CAPACITY = 100  # the sum takes a step for each place
_LEAST_USE = 1e-4  # of the fastest station; with less, its delay would be lost in rounding
_FINEST = 2.0**-37  # of the slowest rate
_LAST_STEP = 1e-7  # Newton's method squares it
_LEAST_IDLE = 1e-14
_DESIGNS_PER_CALL = 32 * WIDTH  # between looks at Ctrl-C

_stations = table_of(per_lane="capacity service_time load", shared="most_capacity")


def line_throughputs(network: Network, capacity: Floats) -> Floats | None:
    """Of designs that differ in capacity; None unless they are such a line, bounded throughout."""
    core = core_of(network)
    order, values = core.layout.graph.user_station, core.parameters
    if core.traits or not is_line(core.layout.graph) or (values.routing != 1).any() or (values.servers != 1).any():
        return None
    arrival_rate, capacity = values.arrival_rate[0, order], np.ascontiguousarray(capacity[:, order], np.float64)
    if arrival_rate[0] == math.inf:
        capacity[:, 0] = 1
    if arrival_rate[1:].any() or not arrival_rate[0] or capacity.max(initial=1) > _LARGEST_CAPACITY:
        return None
    if min(arrival_rate[0], values.service_rate.min()) < _LEAST_USE * values.service_rate.max():
        return None
    throughput = np.empty(len(capacity))
    for start in range(0, len(capacity), _DESIGNS_PER_CALL):
        rows = slice(start, start + _DESIGNS_PER_CALL)
        _bisect(arrival_rate[0], values.service_rate[0, order], capacity[rows], throughput[rows])
    return throughput


@inlined
def _geometric_sum(load: Lanes, station: Row, beyond: int) -> tuple[Lanes, Lanes]:
    """1 + ρ + ... + ρ^(capacity + beyond), and its derivative."""
    total, slope = filled(station, 1.0), filled(station, 0.0)
    for power in range(station.most_capacity + beyond):
        is_term = station.capacity > power - beyond
        slope = where(is_term, fma(slope, load, total), slope)
        total = where(is_term, fma(total, load, 1.0), total)
    return total, slope


@inlined
def _find_load(station: Row, wanted: Lanes) -> Lanes:
    """Newton's method from the last load. The sum is convex, so only a step upward can overshoot."""
    load, growth = station.load, 1.0 + 4.0 / station.capacity
    while True:
        total, slope = _geometric_sum(load, station, 1)
        change = (wanted - total) / slope
        load = at_most(load + change, at_least(load, 0.5) * growth)
        if not lane_bits(magnitude(change) > fma(load, _LAST_STEP, _LEAST_IDLE)):
            return load


@inlined
def _entry_flow(stations: Rows, arrival_rate: float, throughput: Lanes) -> Lanes:
    """What the entry admits if the rest carry this throughput; 0 if they cannot."""
    gap, delay, is_possible = 1.0 / throughput, filled(stations, 0.0), throughput > 0.0
    for index in range(row_count(stations) - 1, 0, -1):
        station = stations[index]
        clearance_time = station.service_time + delay
        idle = 1.0 - throughput * clearance_time
        is_possible = is_possible & (idle > _LEAST_IDLE)
        # A lane that has failed keeps its load, and so takes no steps.
        load = _find_load(station, where(is_possible, 1.0 / idle, _geometric_sum(station.load, station, 1)[0]))
        station.load = load
        delay = at_least(gap - clearance_time / load, 0.0)
    clearance_time = stations[0].service_time + delay
    idle = 1.0 / _geometric_sum(arrival_rate * clearance_time, stations[0], 0)[0]
    return where(is_possible, (1.0 - idle) / clearance_time, 0.0)


@kernel
def _bisect(arrival_rate: float, service_rate: Floats, capacity: Floats, throughput: Floats) -> None:
    memory = np.zeros(_stations(int64(0), len(service_rate), vector_zero())[1] // 8 + 8)
    stations = _stations(int64(memory.ctypes.data), len(service_rate), vector_zero())[0]
    most, guess, spread = min(arrival_rate, service_rate.min()), 0.5, 0.5
    for first in range(0, len(capacity), WIDTH):
        for index in range(len(service_rate)):
            station = stations[index]
            station.service_time, station.load, station.most_capacity = 1.0 / service_rate[index], 0.5, 0
            for lane in range(WIDTH):
                size = capacity[min(first + lane, len(capacity) - 1), index]
                one_lane(station, lane).capacity = size
                station.most_capacity = max(station.most_capacity, int(size))
        # A search's designs are alike, so the last ones suggest a bracket, which widens until it holds.
        low = filled(stations, guess - spread)
        while spread < guess and (
            lane_bits(_entry_flow(stations, arrival_rate, low * most) < low * most)
            or lane_bits(_entry_flow(stations, arrival_rate, (low + 2 * spread) * most) >= (low + 2 * spread) * most)
        ):
            spread *= 8
            low = filled(stations, guess - spread)
        if spread >= guess:
            low, spread = filled(stations, 0.0), 0.5
        while spread >= _FINEST:
            middle = (low + spread) * most
            low, spread = where(_entry_flow(stations, arrival_rate, middle) >= middle, low + spread, low), spread / 2
        stations[0].load, guess, spread = low, 0.0, _FINEST
        for lane in range(min(WIDTH, len(capacity) - first)):
            share = one_lane(stations[0], lane).load
            throughput[first + lane], guess = (share + _FINEST / 2) * most, guess or share
            while spread < 3 * abs(share - guess):
                spread *= 2
    keep_alive(memory)
