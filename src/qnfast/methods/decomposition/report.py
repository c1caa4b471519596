"""Every measure of the designs whose delays have converged."""

import numpy as np

from ...kernels.jit import inlined, kernel
from ...kernels.lanes import vector_zero
from ...kernels.rows import keep_alive, lane_count, one_lane, row_count
from ...model.graph import Floats, Graph
from .equations import allocate, before_measuring, load_design, measure_station
from .inputs import Inputs
from .paper.workspace import STATION_ROWS, TOTAL_ROWS, Workspace

LOSS, UNITS, DROPS = range(len(STATION_ROWS), len(STATION_ROWS) + len(TOTAL_ROWS))


@inlined
def report_lanes(
    space: Workspace, graph: Graph, first: int, lanes: int, rows: np.ndarray, out: Floats, totals: Floats
) -> None:
    """Write the chosen STATION_ROWS to out[row, design, station], and TOTAL_ROWS to totals[row, design]."""
    report = space.report
    before_measuring(space, False)
    report[LOSS].value = report[UNITS].value = report[DROPS].value = 0.0
    for index in range(len(graph.user_station)):
        measures = measure_station(space, index)
        for row in range(len(STATION_ROWS)):
            report[row].value = measures[row]
        report[LOSS].value += measures.loss_rate
        report[UNITS].value += measures.mean_number
        report[DROPS].value += measures.drop_rate
        column = np.uint64(graph.user_station[index])
        for position in range(len(rows)):
            values = report[rows[position]]
            for lane in range(lanes):
                out[np.uint64(position), np.uint64(first + lane), column] = one_lane(values, lane).value
    for row in range(len(TOTAL_ROWS)):
        for lane in range(lanes):
            totals[row, first + lane] = one_lane(report[LOSS + row], lane).value


@inlined
def _report(
    space: Workspace, graph: Graph, inputs: Inputs, delay: Floats, rows: np.ndarray, out: Floats, totals: Floats
) -> None:
    for first in range(0, len(delay), lane_count(space.stations)):
        lanes = min(lane_count(space.stations), len(delay) - first)
        for lane in range(lanes):
            load_design(space, graph, inputs, first + lane, lane, False)
            for index in range(row_count(space.arcs)):
                one_lane(space.arcs[index], lane).delay = delay[np.uint64(first + lane), np.uint64(index)]
        report_lanes(space, graph, first, lanes, rows, out, totals)


@kernel
def report_singly(graph: Graph, inputs: Inputs, delay: Floats, rows: np.ndarray, out: Floats, totals: Floats) -> None:
    space, memory = allocate(inputs, graph, 0.0)
    _report(space, graph, inputs, delay, rows, out, totals)
    keep_alive(memory)


@kernel
def report_in_lanes(graph: Graph, inputs: Inputs, delay: Floats, rows: np.ndarray, out: Floats, totals: Floats) -> None:
    space, memory = allocate(inputs, graph, vector_zero())
    _report(space, graph, inputs, delay, rows, out, totals)
    keep_alive(memory)
