"""How each station of a line answers a change in what its neighbours show it, or in its own values.

A station shows the one before it a delay, and the one after it a stream. Its `signals` are those two, in that order.
"""

import numpy as np

from ...kernels.jit import by_first_argument, inlined, int64, kernel, loops_are_short, stays_apart, step
from ...kernels.rows import keep_alive, row_count, store_apart
from ...model.graph import Floats, Graph
from .equations import AnyWorkspace, allocate, backward_station, load_design, measure_station, run_round
from .inputs import Inputs, RealInputs
from .paper.measuring import StationMeasures
from .paper.workspace import Workspace
from .real.sides import merged_stream
from .real.sweeps import forward_station
from .real.workspace import STOP_LENGTH, RealWorkspace

PROBE = 1e-5  # as a share of each value
SIGNALS = {Inputs: (1, 2), RealInputs: (5, 5)}  # so many backward, and so many forward
MEASURED = len(StationMeasures._fields)
_BENT, _ROUNDING = 1e-2, 1e-8  # by which the two sides' changes may differ: a share of the change, and of the value


@inlined
def _set_plain(space: Workspace, arc: int, signals: Floats, is_forward: bool) -> None:
    if is_forward:
        space.arcs[arc].offered_rate, space.stations[arc].flow = signals[len(signals) - 2], signals[len(signals) - 1]
    else:
        space.arcs[arc].delay = space.arcs[arc].next_delay = signals[0]


@inlined
def _get_plain(space: Workspace, arc: int, signals: Floats, is_forward: bool) -> None:
    if is_forward:
        signals[len(signals) - 2], signals[len(signals) - 1] = space.arcs[arc].offered_rate, space.stations[arc].flow
    else:
        signals[0] = space.arcs[arc].next_delay


@inlined
def _unit(space: RealWorkspace, unknown: int) -> float:
    """A stop's length is kept as a share of the design's longest, which another station's repairs can change."""
    return space.scales[0].stop if unknown == STOP_LENGTH else 1.0


@inlined
def _set_real(space: RealWorkspace, arc: int, signals: Floats, is_forward: bool) -> None:
    _set_plain(space, arc, signals, is_forward)  # type: ignore[arg-type]
    if is_forward:
        stream = space.streams[arc]
        stream.scv, stream.stop_share, stream.stop_scv = signals[5], signals[6], signals[7]
        return
    for unknown in range(4 if space.has_stops else 2):
        row = space.arcs[space.sides[arc + 1].first_unknown + unknown]
        row.delay = row.next_delay = signals[1 + unknown] / _unit(space, unknown)


@inlined
def _get_real(space: RealWorkspace, arc: int, signals: Floats, is_forward: bool) -> None:
    _get_plain(space, arc, signals, is_forward)  # type: ignore[arg-type]
    if is_forward:
        stream = space.streams[arc]
        signals[5], signals[6], signals[7] = stream.scv, stream.stop_share, stream.stop_scv
        return
    for unknown in range(4 if space.has_stops else 2):
        row = space.arcs[space.sides[arc + 1].first_unknown + unknown]
        signals[1 + unknown] = row.next_delay * _unit(space, unknown)


@inlined
def _forward_real(space: RealWorkspace, index: int) -> None:
    forward_station(space, index, merged_stream(space, index))


_set = by_first_argument({Workspace: _set_plain, RealWorkspace: _set_real})
_get = by_first_argument({Workspace: _get_plain, RealWorkspace: _get_real})
_forward = by_first_argument({Workspace: False, RealWorkspace: _forward_real})  # the paper's does so as it measures


@step
def _answer(space: AnyWorkspace, shown: Floats, found: Floats) -> None:
    """Each station's signals and then its measures, when its neighbours have the signals that are `shown`."""
    stays_apart()
    loops_are_short()
    arcs, signals = row_count(space.successors), shown.shape[1]
    for index in range(arcs + 1):
        for arc in range(max(index - 1, 0), min(index + 1, arcs)):
            _set(space, arc, shown[arc + (arc == index)], arc < index)
        _forward(space, index)
        backward_station(space, index)
        if index:
            space.arcs[index - 1].delay = space.arcs[index - 1].next_delay
        store_apart(space.report, int64(0), int64(1), measure_station(space, index)[:])
        for arc in range(max(index - 1, 0), min(index + 1, arcs)):
            _get(space, arc, found[index, :signals], arc == index)
        for row in range(MEASURED):
            found[index, signals + row] = space.report[row].value


@kernel
def local_slopes(graph: Graph, inputs: Inputs, unknowns: Floats, centre: Floats, slopes: Floats) -> bool:
    """False if some answer bends too much within a probe.

    The first design has these unknowns at its fixed point, and each pair after it has some values a probe higher and
    lower. `centre` gets the stations' answers. `slopes` gets, for each signal and then each pair, their changes over
    its relative change.
    """
    space, memory = allocate(inputs, graph, 0.0)
    (stations, answers), signals = centre.shape, centre.shape[1] - MEASURED
    fixed, shown = np.zeros((stations, signals)), np.zeros((stations, signals))
    lower, is_straight = np.zeros((stations, answers)), True
    for index in range(len(unknowns)):
        space.arcs[index].delay = unknowns[index]
    run_round(space, False)
    for index in range(stations):
        measure_station(space, index)
    for side in range(2 * stations - 2):
        _get(space, side >> 1, fixed[side + 1 >> 1], side & 1 == 0)
    _answer(space, fixed, centre)
    for cause in range(len(slopes)):
        for side in range(2):
            if cause >= signals:
                load_design(space, graph, inputs, 2 * (cause - signals) + 1 + side, int64(0), False)
            for index in range(stations):
                for signal in range(signals):
                    shown[index, signal] = fixed[index, signal] * (1.0 + (signal == cause) * (1 - 2 * side) * PROBE)
            _answer(space, shown, lower if side else slopes[cause])
        for index in range(stations):
            for answer in range(answers):
                high, middle, low = slopes[cause, index, answer], centre[index, answer], lower[index, answer]
                is_straight &= abs(high + low - 2.0 * middle) <= _BENT * abs(high - low) + _ROUNDING * abs(middle)
                slopes[cause, index, answer] = (high - low) * (0.5 / PROBE)
    keep_alive(memory)
    return is_straight
