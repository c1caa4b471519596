"""The first half of solving a station's chain: its levels are eliminated from the top.

Nothing is subtracted, so rates that lie far apart keep their digits.
"""

from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, at_least, fma, lane_bits, magnitude, where
from ....kernels.rows import Row, filled
from .levels import moves_at
from .workspace import LINGERING, TOP_PLACES, WORK_MATRICES, WardSpace

_FORGOTTEN = 1e-14  # the change in a probability from one level to the next


@step
def eliminate(space: WardSpace, station: Row, count: int, stride: int, replaced: Lanes) -> None:
    """Set each level's matrix to the time in each phase before the level below, by the phase of entry.

    The first matrix holds the phase in which the chain comes back from above. Once that no longer changes, all the
    `deep_places` below have the same matrix, which is left as the last of those to work in.
    """
    matrices, phases = space.matrices, space.phases
    for index in range(stride * stride):
        matrices[index].value = 0.0
    top, station.deep_places = station.most_servers + min(station.most_places, TOP_PLACES), 0.0
    is_changing = filled(station, 1.0)
    for index in range(count - 1, 0, -1):
        level, is_queue = space.levels[index], station.most_servers < index <= top
        if is_queue:
            level.is_used *= is_changing
        if not lane_bits(level.is_used > 0.0):
            continue
        size, start = level.phases, level.matrix
        for row in range(size):
            rates = space.rates[level.rates + row]
            rising, falling = moves_at(level, rates, replaced)
            for column in range(size):
                matrices[start + row * stride + column].value = rising * matrices[row * stride + column].value
            if max(row, LINGERING) + 1 < size:
                matrices[start + row * stride + max(row, LINGERING) + 1].value += rates.blocking
            if row == LINGERING:
                matrices[start + stride].value += station.easing
            elif row:
                matrices[start + row * stride + row - 1].value += rates.releasing * level.is_full * replaced
            phases[row].current, phases[row].following = falling, rates.releasing * (1.0 - level.is_full * replaced)
            phases[row].exit = falling + phases[row].following
        _invert(space, start, size, stride)
        is_used, change = level.is_used > 0.0, level.is_full
        for row in range(size):
            released = filled(level, 0.0)
            for column in range(size - 1, -1, -1):
                time, back = matrices[start + row * stride + column].value, matrices[row * stride + column]
                chance, released = fma(time, phases[column].current, released), time * phases[column].following
                change, back.value = (
                    at_least(change, magnitude(chance - back.value)),
                    where(is_used, chance, back.value),
                )
        if is_queue:
            is_changing = where(is_used & (change < _FORGOTTEN), 0.0, is_changing)
            station.deep_places = where(is_used, level.waiting - 1.0, station.deep_places)
            for entry in range(stride * stride):
                deep = matrices[(WORK_MATRICES - 1) * stride * stride + entry]
                deep.value = where(is_used, matrices[start + entry].value, deep.value)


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
