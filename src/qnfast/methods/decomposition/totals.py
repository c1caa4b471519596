"""The totals of the designs whose delays have converged."""

import numpy as np

from ...kernels.jit import inlined, kernel, loops_are_short
from ...kernels.lanes import where
from ...kernels.rows import (
    Rows,
    entry,
    filled,
    keep_alive,
    lane_count,
    one_lane,
    prefetch,
    row_count,
    store_apart,
    store_four,
    store_lanes,
)
from ...model.graph import Floats, Graph, Integers
from .equations import allocate, before_measuring, load_lanes, measure_station
from .inputs import Inputs
from .paper.workspace import STATION_ROWS, Workspace
from .widths import double_zero

# An array of (designs, stations) for each of STATION_ROWS, and of (designs, 1) for each of TOTAL_ROWS. Those that are
# not wanted are empty, or left off at the end.
Report = tuple[Floats, ...]
_WAIT_ROW = STATION_ROWS.index("admission_wait")  # the last before those of the occupancy
_OCCUPANCY_ROW, _ROWS, _LAST_ROW = _WAIT_ROW + 1, len(STATION_ROWS), len(STATION_ROWS) - 1


@inlined
def measure(space: Workspace, graph: Graph, with_occupancy: bool, streams: Integers | None, coming: int) -> None:
    """Fill the table `report` with STATION_ROWS by the user's stations, and then TOTAL_ROWS.

    `streams` has the address and the columns of some arrays. Their rows from `coming` on are fetched meanwhile.
    """
    report, stations = space.report, len(graph.user_station)
    before_measuring(space, False)
    loss = units = drops = rings = filled(report, 0.0)
    for index in range(stations):
        measures, column = measure_station(space, index), graph.user_station[index]
        wait = where(measures.station_throughput > 0.0, measures.ready / measures.station_throughput, 0.0)
        store_apart(report, column, stations, measures[:_WAIT_ROW] + (wait,))
        if with_occupancy:
            store_apart(report, _OCCUPANCY_ROW * stations + column, stations, measures[_WAIT_ROW:_LAST_ROW])
        if streams is not None:
            for stream in range(len(streams)):
                start = streams[stream, 0] + 8 * (coming * streams[stream, 1] + index * lane_count(report))
                for lane in range(0, lane_count(report), 8):
                    prefetch(start + 8 * lane)
        loss, units = loss + measures.loss_rate, units + measures.mean_number
        drops, rings = drops + measures.drop_rate, rings + measures.ring_rate
    totals = len(STATION_ROWS) * stations
    report[totals].value, report[totals + 1].value = loss, units
    report[totals + 2].value, report[totals + 3].value = drops, rings


@inlined
def _store(report: Rows, start: int, values: Floats, first: int, lanes: int) -> None:
    """Each design's row of `values`, from as many rows of the table."""
    columns = values.shape[1]
    if lanes == lane_count(report) and columns == 1:
        store_lanes(report[start].value, values.ctypes.data + 8 * first)
    elif lanes == lane_count(report) >= 4 and columns >= 4:
        for column in range(0, columns, 4):
            tile = min(column, columns - 4)
            store_four(report, start + tile, values.ctypes.data + 8 * (first * columns + tile), 8 * columns)
    else:
        for lane in range(lanes):
            for column in range(columns):
                values[np.uint64(first + lane), np.uint64(column)] = one_lane(report[start + column], lane).value


@inlined
def load_unknowns(space: Workspace, graph: Graph, inputs: Inputs, delay: Floats, first: int) -> int:
    """Put the designs from `first` on into the lanes, with their unknowns; and give their number."""
    lanes = min(lane_count(space.stations), len(delay) - first)
    load_lanes(space, graph, inputs, first, lanes)
    for index in range(row_count(space.arcs)):
        space.arcs[index].delay = entry(space.arcs, delay, first, index)
    return lanes


@inlined
def _report(
    space: Workspace, graph: Graph, inputs: Inputs, delay: Floats, out: Report, streams: Integers | None
) -> None:
    with_occupancy = False
    for row in range(_OCCUPANCY_ROW, min(_ROWS, len(out))):
        with_occupancy |= len(out[row]) > 0
    for first in range(0, len(delay), lane_count(space.stations)):
        lanes = load_unknowns(space, graph, inputs, delay, first)
        measure(space, graph, with_occupancy, streams, first + lanes)
        start = 0
        for values in out:
            if len(values):
                _store(space.report, start, values, first, lanes)
            start += values.shape[1]


@kernel
def report_singly(graph: Graph, inputs: Inputs, delay: Floats, out: Report) -> None:
    loops_are_short()
    space, memory = allocate(inputs, graph, 0.0)
    _report(space, graph, inputs, delay, out, None)
    keep_alive(memory)


@kernel
def report_in_lanes(graph: Graph, inputs: Inputs, delay: Floats, out: Report) -> None:
    loops_are_short()
    space, memory = allocate(inputs, graph, double_zero())
    streams, count = np.empty((_ROWS + 2, 2), np.int64), 0
    for values in (delay, inputs.capacity) + out[:_ROWS]:
        streams[count, 0], streams[count, 1] = values.ctypes.data, values.shape[1]
        count += len(values) > 1
    _report(space, graph, inputs, delay, out, streams[:count])
    keep_alive(memory)
