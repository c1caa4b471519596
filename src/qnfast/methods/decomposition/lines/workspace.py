"""The tables of a fluid line, and how a design gets into its lane.

All is counted in units of the line's output, so scrap only scales the times and the buffers.
"""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import allocating, inlined, int64, step
from ....kernels.lanes import Lanes
from ....kernels.rows import Rows, one_lane, row_count, table_of
from ....model.graph import Floats, Integers
from ..blocks.mixing import Mixer, place_mixer

MODES = 2  # of failure, for each machine
POLES = 2 * MODES
TERMS = POLES + 1  # of the density of a buffer's level
# A machine is so many rows: its time for a unit, each mode's down time for a unit, and each mode's mean stop.
MACHINE = 1 + 2 * MODES
OWN_MODES = 3  # a real machine's: its repairs, and the short and the long stops that stand for a varying cycle
REPORTED = ("flow", "level", "starved", "blocked", "empty", "full")  # and then each term's probability and exponent

_machines = table_of("time", "first_in last_in out")
_modes = table_of("down stop")
_buffers = table_of("capacity flow level empty full", "source target")
_numbers = table_of("value")
_poles = table_of("position down weight")
_brackets = table_of("low high root is_open")
_stopped = table_of("empty full")
_terms = table_of("root exponent flow mass moment stopped_full stopped_empty coefficient")


class LineInputs(NamedTuple):
    """In the graph's order. Each machine but the last has one buffer after it, and those are sorted by target."""

    machines: Floats  # (designs or 1, machines, the time and then each own mode's down time and stop)
    capacities: Floats  # (designs, buffers)
    source: Integers
    target: Integers
    burst: float


class LineSpace(NamedTuple):
    mixer: Mixer  # its unknowns are each buffer's downstream machine
    machines: Rows
    own_modes: Rows
    buffers: Rows
    upstream: Rows  # each buffer's machine
    starved: Rows  # as a machine's first rows: the time that a buffer's target loses for a unit, by the cause
    blocked: Rows  # and its source
    terms: Rows  # by buffer
    poles: Rows
    brackets: Rows
    stopped: Rows  # by term and mode: the probability at each end with a machine down
    equations: Rows
    gathered: Rows  # the modes that merge into a machine's
    burst: float


@step
def _placed(address: int, inputs: LineInputs, zero: Lanes) -> tuple[LineSpace, int]:
    count = len(inputs.source)
    mixer, end = place_mixer(address, count * MACHINE, 1.0, zero)  # short steps only slow a line down
    machines, end = _machines(end, count + 1, zero)
    own_modes, end = _modes(end, (count + 1) * OWN_MODES, zero)
    buffers, end = _buffers(end, count, zero)
    upstream, end = _numbers(end, count * MACHINE, zero)
    starved, end = _numbers(end, count * (1 + MODES), zero)
    blocked, end = _numbers(end, count * (1 + MODES), zero)
    terms, end = _terms(end, count * TERMS, zero)
    poles, end = _poles(end, int64(POLES), zero)
    brackets, end = _brackets(end, int64(POLES), zero)
    stopped, end = _stopped(end, int64(TERMS * MODES), zero)
    equations, end = _numbers(end, int64(TERMS * TERMS), zero)
    gathered, end = _modes(end, OWN_MODES + MODES * count, zero)
    tables = (
        machines,
        own_modes,
        buffers,
        upstream,
        starved,
        blocked,
        terms,
        poles,
        brackets,
        stopped,
        equations,
        gathered,
    )
    return LineSpace(mixer, *tables, inputs.burst), end


@allocating
def allocate(inputs: LineInputs, zero: Lanes) -> tuple[LineSpace, np.ndarray]:
    memory = np.zeros(_placed(int64(0), inputs, zero)[1] + 64, np.uint8)
    space = _placed(int64(memory.ctypes.data), inputs, zero)[0]
    space.machines[len(inputs.source)].out = -1
    for number in range(len(inputs.source) - 1, -1, -1):
        buffer, target = space.buffers[number], space.machines[inputs.target[number]]
        buffer.source, buffer.target, space.machines[inputs.source[number]].out = (
            inputs.source[number],
            inputs.target[number],
            number,
        )
        target.first_in, target.last_in = number, max(target.last_in, number + 1)
    return space, memory


@step
def load_design(space: LineSpace, inputs: LineInputs, design: int, lane: int) -> None:
    """With no time lost to any buffer."""
    for index in range(row_count(space.machines)):
        values = inputs.machines[design if len(inputs.machines) > 1 else 0, index]
        one_lane(space.machines[index], lane).time = values[0]
        for mode in range(OWN_MODES):
            own = one_lane(space.own_modes[index * OWN_MODES + mode], lane)
            own.down, own.stop = values[1 + 2 * mode], values[2 + 2 * mode]
    for number in range(row_count(space.buffers)):
        one_lane(space.buffers[number], lane).capacity = inputs.capacities[design, number]
        target, down, variance = space.buffers[number].target, 0.0, 0.0
        for mode in range(target * OWN_MODES, (target + 1) * OWN_MODES):
            own = one_lane(space.own_modes[mode], lane)
            down, variance = down + own.down, variance + own.down * own.stop
        time, stop = one_lane(space.machines[target], lane).time, variance / down
        for row, value in enumerate((time, down / 2, down / 2, 0.9 * stop, 1.1 * stop)):
            one_lane(space.mixer.unknowns[number * MACHINE + row], lane).value = value
    for index in range(row_count(space.terms)):
        one_lane(space.terms[index], lane).root = np.nan


@step
def store_design(space: LineSpace, lane: int, found: Floats) -> None:
    """REPORTED, by buffer."""
    for number in range(row_count(space.buffers)):
        buffer = one_lane(space.buffers[number], lane)
        found[number, 0], found[number, 1], found[number, 4], found[number, 5] = (
            buffer.flow,
            buffer.level,
            buffer.empty,
            buffer.full,
        )
        found[number, 2], found[number, 3] = _lost(space.starved, number, lane), _lost(space.blocked, number, lane)
        for index in range(TERMS):
            term = one_lane(space.terms[number * TERMS + index], lane)
            found[number, len(REPORTED) + index] = term.coefficient * term.mass
            found[number, len(REPORTED) + TERMS + index] = term.exponent


@inlined
def _lost(times: Rows, number: int, lane: int) -> float:
    total = 0.0
    for cause in range(1 + MODES):
        total += one_lane(times[number * (1 + MODES) + cause], lane).value
    return total
