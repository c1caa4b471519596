"""Newton's step by elimination, for long and narrow networks, where GMRES needs as many rounds as there are stations.

A round's Jacobian is dense, but each station only links the arcs that touch it. So each arc gets two unknowns, the
change y in its log offered rate and the change w in the position that the round gives it. The step is
move = (drift + w) / (1 + inertia), and

    forward:   y[out] = Σ ∂offer/∂offered[in] · y[in] + Σ ∂offer/∂delay[out] · move[out]
    backward:  w[in]  = Σ ∂next/∂offered[in] · y[in]  + Σ ∂next/∂next[out] · w[out]

Arcs are sorted by target, which makes that a band matrix. Its entries are central differences at one station.
"""

import math

import numpy as np

from ....kernels.jit import inlined, step
from ....kernels.rows import Row, row_count
from ....model.graph import Floats
from ..paper.sweeps import backward_station, offer, solve_chain, update_clearance_time
from ..paper.workspace import Workspace

# A line's slowest mode is the square of its length slower than the rest, which one-sided differences would lose.
_PROBE = 1e-5
_WIDEST_SPAN = 12  # arcs
_LEAST_ARCS_PER_SPAN = 32
_OFFERED, _POSITION = 0, 1


@step
def half_band(space: Workspace) -> int:
    """The entries on each side of the diagonal; 0 for a network that is not long and narrow."""
    span = 0
    for index in range(row_count(space.stations)):
        station = space.stations[index]
        first, last = row_count(space.arcs), 0
        for place in range(_arcs_at(station)):
            arc = _arc_at(space, station, place)
            first, last = min(first, arc), max(last, arc)
        span = max(span, last - first)
    return (2 * span + 1) * (0 < span <= min(_WIDEST_SPAN, row_count(space.arcs) // _LEAST_ARCS_PER_SPAN))


@inlined
def _arcs_at(station: Row) -> int:
    return station.last_in - station.first_in + station.last_out - station.first_out


@inlined
def _arc_at(space: Workspace, station: Row, place: int) -> int:
    """The arcs in come first."""
    beyond = station.first_in + place - station.last_in
    return station.first_in + place if beyond < 0 else space.successors[station.first_out + beyond].arc


@step
def _add_slopes(space: Workspace, index: int, place: int, going_backward: bool, weight: float, slopes: Floats) -> None:
    """Nudge what one arc gives the station, and add `weight` times what the station then gives each arc."""
    station = space.stations[index]
    arcs_in, nudged = station.last_in - station.first_in, space.arcs[_arc_at(space, station, place)]
    kept = nudged.offered_rate, nudged.delay, nudged.next_delay
    nudge = math.copysign(_PROBE, weight)
    if place < arcs_in:
        nudged.offered_rate *= 1.0 + nudge
    else:
        nudged.delay += nudge * (station.service_time + nudged.delay)
        nudged.next_delay += nudge * (station.service_time + nudged.next_delay)
    for other in range(_arcs_at(station)):
        arc = space.arcs[_arc_at(space, station, other)]
        slopes[len(slopes) - 1 - other] = arc.next_delay if other < arcs_in else arc.offered_rate
    if going_backward:
        backward_station(space, index)
    else:
        update_clearance_time(space, station, False)
        chain = solve_chain(space, station)
        offer(space, station, chain.occupied, station.clearance_time * chain.total)
    for other in range(_arcs_at(station)):
        arc, before = space.arcs[_arc_at(space, station, other)], slopes[len(slopes) - 1 - other]
        if other < arcs_in:
            slopes[other] += weight * (arc.next_delay - before) / (space.stations[arc.source].service_time + before)
            arc.next_delay = before
        elif before > 0.0:
            slopes[other] += weight * (arc.offered_rate - before) / before
            arc.offered_rate = before
    nudged.offered_rate, nudged.delay, nudged.next_delay = kept


@step
def _assemble(space: Workspace, band: Floats, drift: Floats, share: float, slopes: Floats) -> None:
    """Row r holds its columns from r - half on, room for what pivoting adds, and last its right side."""
    half = (band.shape[1] - 2) // 3
    for row in range(len(band)):
        for column in range(band.shape[1]):
            band[row, column] = column == half
    for index in range(row_count(space.stations)):
        station = space.stations[index]
        arcs_in, arcs = station.last_in - station.first_in, _arcs_at(station)
        for place in range(arcs):
            for other in range(arcs):
                slopes[other] = 0.0
            for probe in range(4):
                _add_slopes(space, index, place, probe < 2, (probe % 2 - 0.5) / _PROBE, slopes)
            cause = _arc_at(space, station, place)
            column = 2 * cause + (_OFFERED if place < arcs_in else _POSITION)
            for other in range(arcs):
                row = 2 * _arc_at(space, station, other) + (_POSITION if other < arcs_in else _OFFERED)
                if place >= arcs_in and other >= arcs_in:
                    slopes[other] *= share
                    band[row, -1] += slopes[other] * drift[cause]
                band[row, half + column - row] -= slopes[other]


@step
def _eliminate(band: Floats) -> None:
    """Gaussian elimination with row exchanges. The solution replaces the right side."""
    half, size = (band.shape[1] - 2) // 3, len(band)
    for pivot in range(size):
        below, best = min(half, size - 1 - pivot), 0
        for down in range(1, below + 1):
            if abs(band[pivot + down, half - down]) > abs(band[pivot + best, half - best]):
                best = down
        top, chosen = band[pivot], band[pivot + best]
        for along in range(half, 3 * half + 1):
            top[along], chosen[along - best] = chosen[along - best], top[along]
        top[-1], chosen[-1] = chosen[-1], top[-1]
        for down in range(1, below + 1):
            row = band[pivot + down]
            factor = row[half - down] / top[half]
            if factor != 0.0:
                for along in range(half + 1, 3 * half + 1):
                    row[np.uint64(along - down)] -= factor * top[np.uint64(along)]
                row[-1] -= factor * top[-1]
    for pivot in range(size - 1, -1, -1):
        top = band[pivot]
        rest = top[-1]
        for down in range(1, min(2 * half, size - 1 - pivot) + 1):
            rest -= top[half + down] * band[pivot + down, -1]
        top[-1] = rest / top[half]


@step
def solve_move(space: Workspace, band: Floats, drift: Floats, inertia: float, move: Floats) -> None:
    """The workspace must hold the round that gave `drift`."""
    share = 1.0 / (1.0 + inertia)
    _assemble(space, band, drift, share, move)  # until the end, `move` is free to hold one station's slopes
    _eliminate(band)
    for arc in range(len(move)):
        move[arc] = share * (drift[arc] + band[2 * arc + _POSITION, -1])
