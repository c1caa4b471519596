"""Every measure of the designs whose delays have converged."""

import numpy as np

from ...kernels.jit import inlined, kernel
from ...kernels.lanes import Lanes, at_least, at_most, has_bit, vector_zero, where
from ...kernels.rows import Row, filled, keep_alive, lane_count, one_lane, row_count
from ...model.graph import Floats, Graph
from ...results.measures import STATION_MEASURES
from .inputs import Inputs
from .station import highest_bit
from .sweeps import offer, offered_load, per_server, solve_chain, update_clearance_time
from .workspace import PLACES_OFFSET, SATURATING_RATE, Workspace, allocate, load_design

# The rows of a report. The last three give the occupancy distribution.
STATION_ROWS = (*STATION_MEASURES, "load", "spare_probability", "queueing_probability")
TOTAL_ROWS = ("loss_rate", "work_in_process")


@inlined
def _mean_waiting(load: Lanes, station: Row) -> Lanes:
    """The mean number waiting, given that no server is idle and the station is not full; by doubling."""
    ratio = at_most(load, 1.0 / load)
    terms = total = moment = filled(station, 0.0)
    power = filled(station, 1.0)
    bit = highest_bit(station)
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
def _measure_station(space: Workspace, station: Row) -> None:
    """Fill space.report in the order of STATION_ROWS, and add to the two totals after them."""
    update_clearance_time(space, station, False)
    clearance_time = station.clearance_time
    (spare, queueing, full, spare_utilisation), occupied, total = solve_chain(space, station)
    offer(space, station, occupied, clearance_time * total)
    load = offered_load(space, station, per_server(station, clearance_time))
    spare, queueing, full, occupied = spare / total, queueing / total, full / total, occupied / total
    places = where(station.places_code >= np.inf, 0.0, station.places_code - PLACES_OFFSET)
    mean_number = occupied * station.servers + queueing * _mean_waiting(load, station) + full * places
    flow = occupied * station.servers / clearance_time
    blocked_time = filled(station, 0.0)
    for position in range(station.first_out, station.last_out):
        blocked_time += space.arcs[space.successors[position].arc].delay

    report = space.report
    report[0].value = flow
    report[1].value = mean_number
    report[2].value = where(flow > 0.0, mean_number / flow, clearance_time)
    report[3].value = clearance_time
    report[4].value = full
    report[5].value = occupied * (station.service_time / clearance_time)
    report[6].value = occupied * (blocked_time / clearance_time)
    report[7].value = spare * (1.0 - spare_utilisation)
    report[8].value = load
    report[9].value = spare
    report[10].value = queueing
    report[11].value += where(station.arrival_rate < SATURATING_RATE, station.arrival_rate * full, 0.0)
    report[12].value += mean_number


@inlined
def _report(
    space: Workspace, graph: Graph, inputs: Inputs, delay: Floats, rows: np.ndarray, out: Floats, totals: Floats
) -> None:
    for first in range(0, len(delay), lane_count(space.stations)):
        lanes = min(lane_count(space.stations), len(delay) - first)
        for lane in range(lanes):
            load_design(space, graph, inputs, first + lane, lane, False)
            for index in range(row_count(space.arcs)):
                one_lane(space.arcs[index], lane).delay = delay[first + lane, index]
        space.report[11].value = space.report[12].value = 0.0
        for index in range(row_count(space.stations)):
            _measure_station(space, space.stations[index])
            for position in range(len(rows)):
                row = space.report[rows[position]]
                for lane in range(lanes):
                    out[position, first + lane, graph.user_station[index]] = one_lane(row, lane).value
        for lane in range(lanes):
            totals[0, first + lane] = one_lane(space.report[11], lane).value
            totals[1, first + lane] = one_lane(space.report[12], lane).value


@kernel
def report_singly(graph: Graph, inputs: Inputs, delay: Floats, rows: np.ndarray, out: Floats, totals: Floats) -> None:
    """Write the chosen STATION_ROWS to out[row, design, station], and TOTAL_ROWS to totals[row, design]."""
    space, memory = allocate(graph, inputs, 0.0)
    _report(space, graph, inputs, delay, rows, out, totals)
    keep_alive(memory)


@kernel
def report_in_lanes(graph: Graph, inputs: Inputs, delay: Floats, rows: np.ndarray, out: Floats, totals: Floats) -> None:
    space, memory = allocate(graph, inputs, vector_zero())
    _report(space, graph, inputs, delay, rows, out, totals)
    keep_alive(memory)
