"""The first half of solving a station's chain: its levels are eliminated from the top.

Nothing is subtracted, so rates that lie far apart keep their digits.
"""

from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, fma, where
from ....kernels.rows import filled
from .levels import moves_at
from .workspace import LINGERING, WardSpace


@step
def eliminate(space: WardSpace, count: int, stride: int, replaced: Lanes, easing: Lanes) -> None:
    """Set each level's matrix to the time in each phase before the level below, by the phase of entry.

    The first matrix holds the phase in which the chain comes back from above.
    """
    matrices, phases = space.matrices, space.phases
    for index in range(stride * stride):
        matrices[index].value = 0.0
    for index in range(count - 1, 0, -1):
        level = space.levels[index]
        size, start = level.phases, level.matrix
        for row in range(size):
            rates = space.rates[level.rates + row]
            rising, falling = moves_at(level, rates, replaced)
            for column in range(size):
                matrices[start + row * stride + column].value = rising * matrices[row * stride + column].value
            if max(row, LINGERING) + 1 < size:
                matrices[start + row * stride + max(row, LINGERING) + 1].value += rates.blocking
            if row == LINGERING:
                matrices[start + stride].value += easing
            elif row:
                matrices[start + row * stride + row - 1].value += rates.releasing * level.is_full * replaced
            phases[row].current, phases[row].following = falling, rates.releasing * (1.0 - level.is_full * replaced)
            phases[row].exit = falling + phases[row].following
        _invert(space, start, size, stride)
        is_used = level.is_used > 0.0
        for row in range(size):
            released = filled(level, 0.0)
            for column in range(size - 1, -1, -1):
                time, back = matrices[start + row * stride + column].value, matrices[row * stride + column]
                back.value = where(is_used, fma(time, phases[column].current, released), back.value)
                released = time * phases[column].following


@inlined
def _invert(space: WardSpace, start: int, size: int, stride: int) -> None:
    """From the rates between phases to the times in them, with the pivots of Grassmann, Taksar and Heyman."""
    matrices, phases = space.matrices, space.phases
    for pivot in range(size):
        own, leaving = start + pivot * stride, phases[pivot].exit
        for column in range(pivot + 1, size):
            leaving += matrices[own + column].value
        time = 1.0 / leaving
        matrices[own + pivot].value, exits = 1.0, phases[pivot].exit * time
        for column in range(size):
            matrices[own + column].value *= time
        for row in range(size):
            if row != pivot:
                other = start + row * stride
                rate = matrices[other + pivot].value
                matrices[other + pivot].value, phases[row].exit = 0.0, fma(rate, exits, phases[row].exit)
                for column in range(size):
                    entry = matrices[other + column]
                    entry.value = fma(rate, matrices[own + column].value, entry.value)
