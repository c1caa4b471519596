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
    """From the rates between phases to the times in them, with the pivots of Grassmann, Taksar and Heyman.

    They go in pairs, which halves the stores.
    """
    matrices, phases = space.matrices, space.phases
    for first in range(0, size, 2):
        second = min(first + 1, size - 1)
        for pivot in range(first, second + 1):
            _take_pivot(space, start, size, stride, pivot, first + second - pivot)
        upper, lower = start + first * stride, start + second * stride
        for row in range(size):
            if row < first or row > second:
                other = start + row * stride
                rate, matrices[other + first].value = matrices[other + first].value, 0.0
                later_rate, matrices[other + second].value = matrices[other + second].value, 0.0
                phases[row].exit = fma(later_rate, phases[second].exit, fma(rate, phases[first].exit, phases[row].exit))
                for column in range(size):
                    entry = matrices[other + column]
                    entry.value = fma(
                        later_rate,
                        matrices[lower + column].value,
                        fma(rate, matrices[upper + column].value, entry.value),
                    )


@inlined
def _take_pivot(space: WardSpace, start: int, size: int, stride: int, pivot: int, partner: int) -> None:
    """Within its pair of rows, or alone."""
    matrices, phases, own, other = space.matrices, space.phases, start + pivot * stride, start + partner * stride
    leaving = phases[pivot].exit
    for column in range(pivot + 1, size):
        leaving += matrices[own + column].value
    time, rate = 1.0 / leaving, filled(phases, 0.0)
    if partner != pivot:
        rate, matrices[other + pivot].value = matrices[other + pivot].value, 0.0
    matrices[own + pivot].value, phases[pivot].exit = 1.0, phases[pivot].exit * time
    phases[partner].exit = fma(rate, phases[pivot].exit, phases[partner].exit)
    for column in range(size):
        matrices[own + column].value = scaled = matrices[own + column].value * time
        matrices[other + column].value = fma(rate, scaled, matrices[other + column].value)
