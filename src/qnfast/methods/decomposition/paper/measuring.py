"""The measures of a station in the paper's model, once the delays have converged."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from ....kernels.jit import inlined
from ....kernels.lanes import Lanes, at_least, at_most, fma, has_bit, lane_bits, magnitude, where
from ....kernels.rows import Row, filled
from .sweeps import offer, offered_load, per_server, solve_chain, update_clearance_time
from .workspace import PLACES_OFFSET, SATURATING_RATE, Workspace, places_bound

_NEAR_ONE = 1 / 64  # a load at which the closed form of a queue's mean cancels two digits


class StationMeasures(NamedTuple):
    """STATION_ROWS but for `admission_wait`, and then the station's parts of the rates of loss, drops and rings."""

    station_throughput: Lanes
    mean_number: Lanes
    ready: Lanes
    clearance_time: Lanes
    full_probability: Lanes
    busy_fraction: Lanes
    blocked_fraction: Lanes
    idle_fraction: Lanes
    mean_waiting: Lanes
    load: Lanes
    spare_probability: Lanes
    queueing_probability: Lanes
    queueing_ratio: Lanes
    loss_rate: Lanes
    drop_rate: Lanes
    ring_rate: Lanes


@inlined
def mean_waiting(load: Lanes, station: Row) -> Lanes:
    """The mean number waiting, given that no server is idle and the station is not full; by doubling."""
    ratio = at_most(load, 1.0 / load)
    terms = total = moment = filled(station, 0.0)
    power = filled(station, 1.0)
    bit = 1 << (63 - leading_zeros(places_bound(station) | 1))
    while bit:
        moment = moment + power * (moment + terms * total)
        total, power, terms = total + total * power, power * power, terms + terms
        odd = has_bit(station.places_code, bit)
        moment = where(odd, moment + terms * power, moment)
        total = where(odd, total + power, total)
        power = where(odd, power * ratio, power)
        terms = where(odd, terms + 1.0, terms)
        bit >>= 1
    mean = moment / at_least(total, 1.0)
    return where(station.places_code >= np.inf, load / (1.0 - load), where(load > 1.0, terms - 1.0 - mean, mean))


@inlined
def _share(part: Lanes, whole: Lanes, per_whole: Lanes) -> Lanes:
    """It spares a division, and is still exactly 1 for the whole and never more."""
    return where(part >= whole, 1.0, part * per_whole)


@inlined
def measure_station(space: Workspace, index: int) -> StationMeasures:
    """Stations must come in order, since each offers its flow to the later ones."""
    station = space.stations[index]
    update_clearance_time(space, station, False)
    clearance_time = station.clearance_time
    (spare, queueing, full, spare_utilisation), occupied, total, just_full = solve_chain(space, station)
    offer(space, station, occupied, clearance_time * total)
    load = offered_load(space, station, per_server(station, clearance_time))
    per_total, per_time = 1.0 / total, 1.0 / clearance_time
    spare, queueing = spare * per_total, queueing * per_total
    full, occupied = _share(full, total, per_total), _share(occupied, total, per_total)
    places = where(station.places_code >= np.inf, 0.0, station.places_code - PLACES_OFFSET)
    waiting = where(
        (places > 0.5) & (places < 1.5), 0.0, (load * queueing - places * (just_full * per_total)) / (1.0 - load)
    )
    loses_digits = magnitude(1.0 - load) < _NEAR_ONE
    if lane_bits(loses_digits):
        waiting = where(loses_digits, queueing * mean_waiting(load, station), waiting)
    waiting += full * places
    units, flow = occupied * station.servers + waiting, occupied * station.servers * per_time
    blocked_time = filled(station, 0.0)
    for position in range(station.first_out, station.last_out):
        blocked_time += space.arcs[space.successors[position].arc].delay
    station.flow, ready = flow, waiting
    for position in range(station.first_in, station.last_in):
        ready = fma(space.stations[space.arcs[position].source].flow, space.arcs[position].delay, ready)
    return StationMeasures(
        flow,
        units,
        ready,
        clearance_time,
        full,
        occupied * _share(station.service_time, clearance_time, per_time),
        occupied * (blocked_time * per_time),
        spare * (1.0 - spare_utilisation),
        waiting,
        load,
        spare,
        queueing,
        load,
        where(station.arrival_rate < SATURATING_RATE, station.arrival_rate * full, 0.0),
        filled(station, 0.0),
        filled(station, 0.0),
    )
