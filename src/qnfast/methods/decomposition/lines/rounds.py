"""One round over a line's buffers, forward and back.

Each buffer lies between two stand-ins for all that is upstream and downstream of it. A stand-in is the real machine,
slowed and stopped by its other buffers.
"""

from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, at_least, at_most, fma, magnitude, square_root, where
from ....kernels.rows import Rows, filled, row_count
from .buffer import solve_buffer
from .workspace import MACHINE, MODES, OWN_MODES, LineSpace

_TINY = 1e-100
_LEAST_GAP = 0.01  # between a machine's two stops and their mean, as a share; it keeps the poles apart


@step
def run_round(space: LineSpace) -> None:
    count = row_count(space.buffers)
    for turn in range(2 * count):
        number, is_forward = (turn, True) if turn < count else (2 * count - 1 - turn, False)
        source, target = space.machines[space.buffers[number].source], space.machines[space.buffers[number].target]
        _set_machine(space, number, is_forward)
        # On the way back, only a buffer whose machine has changed and that has others waiting on it.
        if is_forward or (
            source.last_in > source.first_in and (target.out >= 0 or target.last_in > target.first_in + 1)
        ):
            solve_buffer(space, number)


@inlined
def _set_machine(space: LineSpace, number: int, is_upstream: bool) -> None:
    buffer, unknowns = space.buffers[number], space.mixer.unknowns
    index = buffer.source if is_upstream else buffer.target
    machine, count = space.machines[index], OWN_MODES
    time = machine.time
    for mode in range(OWN_MODES):
        own = space.own_modes[index * OWN_MODES + mode]
        space.gathered[mode].down, space.gathered[mode].stop = own.down, own.stop
    for other in range(machine.first_in, machine.last_in):
        if other != number:
            time, count = time + _pass_on(space, other, space.starved, space.upstream, unknowns, count), count + MODES
    if machine.out >= 0 and not is_upstream:
        time, count = time + _pass_on(space, machine.out, space.blocked, unknowns, space.upstream, count), count + MODES
    short_down, long_down, short_stop, long_stop = _two_modes(space.gathered, count, time * buffer.capacity)
    first = number * MACHINE
    if is_upstream:
        _set_rows(space.upstream, first, (time, short_down, long_down, short_stop, long_stop))
    else:
        _set_rows(unknowns, first, (time, short_down, long_down, short_stop, long_stop))
        weight = 1.0 / (time + short_down + long_down)
        unknowns[first].weight = unknowns[first + 1].weight = unknowns[first + 2].weight = weight
        unknowns[first + 3].weight, unknowns[first + 4].weight = (
            weight * short_down / short_stop,
            weight * long_down / long_stop,
        )


@inlined
def _set_rows(rows: Rows, first: int, values: tuple[Lanes, ...]) -> None:
    rows[first].value, rows[first + 1].value, rows[first + 2].value, rows[first + 3].value, rows[first + 4].value = (
        values
    )


@inlined
def _pass_on(space: LineSpace, number: int, lost: Rows, far: Rows, near: Rows, count: int) -> Lanes:
    """Gather the stops that reach a machine through a buffer, and give the time by which it is slowed.

    They come in bursts, since a buffer that has run out stays so for a while. That counts as longer stops.
    """
    first, first_lost = number * MACHINE + 1, number * (1 + MODES) + 1
    far_down = passed = near_down = filled(lost, _TINY)
    for mode in range(MODES):
        far_down, near_down = far_down + far[first + mode].value, near_down + near[first + mode].value
        passed += lost[first_lost + mode].value
    absorbed = at_least(far_down - passed, 0.0) / (far_down + near_down)
    longer = fma(space.burst, absorbed, 1.0)
    for mode in range(MODES):
        space.gathered[count + mode].down = lost[first_lost + mode].value
        space.gathered[count + mode].stop = far[first + MODES + mode].value * longer
    return lost[first_lost - 1].value


@inlined
def _two_modes(modes: Rows, count: int, cover: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The down times and then the stops of two that act like all these, on a buffer that lasts for the time `cover`.

    They are Gauss's two points for s / (s + cover). So short stops keep their variance, and long ones their frequency.
    """
    down = mean = highest = filled(modes, 0.0)
    lowest = filled(modes, 1.0)
    for index in range(count):
        mode = modes[index]
        mode.stop = mode.stop / (mode.stop + cover)
        down, mean = down + mode.down, fma(mode.down, mode.stop, mean)
        lowest, highest = at_most(lowest, mode.stop), at_least(highest, mode.stop)
    scale = 1.0 / down
    mean, variance, third = mean * scale, filled(modes, 0.0), filled(modes, 0.0)
    for index in range(count):
        deviation = modes[index].stop - mean
        square = modes[index].down * deviation * deviation
        variance, third = variance + square, fma(square, deviation, third)
    gap = _LEAST_GAP * lowest * (1.0 - highest)
    variance = fma(variance, scale, gap * gap)
    skew = 0.5 * third * scale / variance
    far = magnitude(skew) + square_root(fma(skew, skew, variance))
    near = variance / far
    below, above = where(skew > 0.0, near, far), where(skew > 0.0, far, near)
    share, short, long = down / (below + above), mean - below, mean + above
    return share * above, share * below, cover * short / (1.0 - short), cover * long / (1.0 - long)
